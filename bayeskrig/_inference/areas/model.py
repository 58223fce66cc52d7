"""The field and the rows' predictor in a PyMC model where rows are areas.

Large counts pin an area's mean far more tightly than any of its parts, which the sweep
cannot express. So the field is drawn from its prior, and then moved in two steps that the pilot
fixes. Both have a constant Jacobian, so the posterior is the same for any pilot.
"""

import dataclasses
from collections.abc import Callable
from typing import Self

import numpy as np
import pytensor.tensor as pt

from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Values
from bayeskrig._inference.areas.pilot import AreaWorkingResponse
from bayeskrig._inference.field import position, sweep_inputs
from bayeskrig._inference.operations import Sweep, ToRows
from bayeskrig._inference.statements import latent, read, shared, standard_normal
from bayeskrig._inference.sweep import STEP
from bayeskrig._inference.tables import WeightTable

#: Pseudo-data of this precision hold the sweep at given values, and so yield their prior density.
_PINNED = 1e22


@dataclasses.dataclass(frozen=True, eq=False)
class Steering:
    """The arrays of the two steps. `factors` is the effects, then 1."""

    #: `(units, parts)`: the pilot's loading, as sites and their slopes; and which units are areas.
    sites: Number
    slopes: Number
    areas: Number
    #: Changes in the field, a row each, then a row of zeros. For each unit, what shrinks the prior
    #: to the pilot's posterior, and for each factor, that posterior's mean.
    shrinking: Number
    #: Likewise for each area, a smooth change that moves its loading alone, by 1.
    lifting: Number
    #: `(areas, factors)`: the pilot's mean of each area's loading, and of its predictor.
    levels: Number
    expected: Number
    #: `(areas, area rows)` averages an area's rows; `(areas, areas)` is how far data hold each.
    pooling: Number
    gain: Number
    #: Every site, in order.
    places: Number

    @classmethod
    def of(cls, working: AreaWorkingResponse) -> Self:
        plan, model = working.plan, working.pseudo_data
        units, loaded = working.units, working.loaded
        sill, nugget = working.parameters["partial_sill"][0], working.parameters["nugget"][0]
        scale, among = model.noise(nugget) ** -0.5, sill * loaded.among
        ratios, axes = np.linalg.eigh(scale[:, None] * among * scale)
        roots, axes = np.sqrt(1 + ratios.clip(min=0)), scale[:, None] * axes
        inverse = axes / roots**2 @ axes.T
        # Each unit's value less its trend, as a linear function of the factors.
        residuals = model.unit_columns @ model.triangle
        residuals[:, :-1] *= -1

        areas, rows = np.flatnonzero(~units.is_point), units.area_rows
        gain = among[areas] @ inverse[:, areas]
        levels = among[areas] @ inverse @ residuals
        pooling = (areas[:, None] == units.of_row[rows]) * units.shares(working.precisions)[rows]
        constant = working.remainder + plan.offset
        loading = model.loading.toarray()
        sites = np.argsort(-loading, axis=1, kind="stable")[:, : working.slopes.shape[1]]

        def changes(columns: np.ndarray) -> np.ndarray:
            return np.pad(sill * loaded.across(columns).T, [(0, 1), (0, 0)])

        return cls(
            sites,
            np.take_along_axis(loading, sites, axis=1),
            areas,
            changes(np.hstack([-axes / (roots * (1 + roots)) @ axes.T, inverse @ residuals])),
            changes(inverse[:, areas] @ np.linalg.inv(gain)),
            levels,
            levels + pooling @ np.column_stack([plan.design, constant])[rows],
            pooling,
            gain,
            np.arange(loading.shape[1], dtype=np.uint32),
        )

    def _moved(self, field: Number, changes: Number, amounts: Number) -> Number:
        """`field + amounts @ changes`, by our own kernel, which copies no matrix."""
        return ToRows()(field, amounts, changes, self.places)

    def _loaded(self, field: Number) -> Number:
        return (field[self.sites.ravel()].reshape(self.slopes.shape) * self.slopes).sum(axis=1)

    def steer(
        self, prior: Number, factors: Number, predictor: Callable[[Number], Number]
    ) -> Number:
        """The field for a draw from its prior. `predictor` gives the area rows' for a field."""
        field = self._moved(prior, self.shrinking, pt.concatenate([self._loaded(prior), factors]))
        return self._moved(field, self.lifting, self._shear(field, factors, predictor))

    def unsteer(
        self, field: Number, factors: Number, predictor: Callable[[Number], Number]
    ) -> Number:
        """The inverse of `steer`."""
        field = self._moved(field, self.lifting, -self._shear(field, factors, predictor))
        units = self.slopes.shape[0]
        field -= factors @ self.shrinking[units:-1]
        changes = (self.shrinking[:units, self.sites] * self.slopes).sum(axis=2)
        loaded = pt.linalg.solve(pt.eye(units) + changes.T, self._loaded(field))
        return field - loaded @ self.shrinking[:units]

    def _shear(
        self, field: Number, factors: Number, predictor: Callable[[Number], Number]
    ) -> Number:
        """The move along `lifting` that takes out what the predictor's curvature adds.

        It is a shear, because no move along `lifting` changes `reference`.
        """
        gaps = self.levels @ factors - self._loaded(field)[self.areas]
        reference = self._moved(field, self.lifting, gaps)
        misses = self.expected @ factors - self.pooling @ predictor(reference)
        return self.gain @ misses


def area_field(
    table: WeightTable, values: Values, effects: Number
) -> tuple[Number, Callable[[Number], Number]]:
    """Add the field. Return it, and what puts the areas right in a predictor of points."""
    working = table.pilot.working
    assert isinstance(working, AreaWorkingResponse)
    units, factors = working.units, pt.concatenate([effects, np.ones(1)])
    averaging = dataclasses.replace(units.averaging, **_shared(units.averaging.arrays))
    trend = shared("area_design", units.design) @ factors
    shifts = averaging.shifts(factors[shared("area_scattered", units.scattered)], values["nugget"])

    def over_areas(field: Number) -> Number:
        return averaging.predictor(averaging.inside(field, trend), shifts)

    steering = Steering(**_shared(vars(Steering.of(working))))
    field = _field(table, values, steering, factors, over_areas)
    rows = shared("area_rows", units.area_rows)
    return field, lambda predictor: predictor[rows].set(over_areas(field))


def _shared(arrays: dict[str, np.ndarray]) -> dict[str, Number]:
    return {name: shared(f"area_{name}", values) for name, values in arrays.items()}


def _field(
    table: WeightTable,
    values: Values,
    steering: Steering,
    factors: Number,
    predictor: Callable[[Number], Number],
) -> Number:
    """Add the steered field's prior, as a density of the standard normal steps behind it."""
    count, root = len(table.plan.vecchia), pt.sqrt(values["partial_sill"])
    reading, zeros = read(table, position(table, values)), shared("zeros", np.zeros(count))
    fixed = shared("variances", [1.0, 0.0]), shared("no_effects", np.empty(0))

    def swept(z: Number, shifts: Number, precision: float) -> Number:
        """At unit sill, with pseudo-data that depend on no effect."""
        laplace = shared("laplace", np.outer([precision, 0, 0, 0], np.ones(count)))
        return Sweep()(z, *sweep_inputs(table, reading, *fixed, shifts), laplace)

    def unconditional(z: Number) -> Number:
        return root * swept(z, shared("no_shifts", np.empty((2, 0))), 0.0)[0]

    def pinned(field: Number) -> Number:
        return swept(zeros, pt.stack([zeros, field / root]), _PINNED)

    def forward(z: Number) -> tuple[Number, Number]:
        field = steering.steer(unconditional(z), factors, predictor)
        # The first sweep's Jacobian, and the constant that pinning takes off.
        determinant = (reading.blend * reading.values[reading.rows].sum(axis=1)).sum()
        determinant += shared("unpinning", count * np.log(_PINNED))
        correction = table.plan.covariance.log_correction(values)
        return pinned(field)[1][0] + determinant / 2 + correction, field

    def draw() -> Number:
        field = unconditional(standard_normal(count))
        return pinned(steering.unsteer(field, factors, predictor))[2][STEP]

    return latent("z", count, forward, draw, "GaussianField")[0]
