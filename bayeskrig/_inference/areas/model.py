"""The field and the rows' predictor in a PyMC model where rows are areas.

Large counts pin an area's mean far more tightly than any of its parts, which the sweep's guide
cannot express. So the field is drawn from its prior, and then moved in two steps that the pilot
fixes. Both have a constant Jacobian, so the posterior is the same for any pilot.
"""

import dataclasses
from collections.abc import Callable
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Values
from bayeskrig._inference.areas.pilot import AreaWorkingResponse
from bayeskrig._inference.operations import Sweep, ToRows
from bayeskrig._inference.tables import WeightTable
from bayeskrig._inference.variables import shared, unknowns

#: A guide of this precision holds the sweep at given values, and so yields their prior density.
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
        # An area's predictor is not linear. The last step takes out what the curvature adds, along
        # `lifting`. It is a shear, because no move along `lifting` changes `reference`.
        gaps = self.levels @ factors - self._loaded(field)[self.areas]
        reference = self._moved(field, self.lifting, gaps)
        misses = self.expected @ factors - self.pooling @ predictor(reference)
        return self._moved(field, self.lifting, self.gain @ misses)


def area_field(
    table: WeightTable, values: Values, effects: Number, terms: tuple[Number, Number]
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
    field = _field(table, values, terms, lambda prior: steering.steer(prior, factors, over_areas))
    rows = shared("area_rows", units.area_rows)
    return field, lambda predictor: predictor[rows].set(over_areas(field))


def _shared(arrays: dict[str, np.ndarray]) -> dict[str, Number]:
    return {name: shared(f"area_{name}", values) for name, values in arrays.items()}


def _field(
    table: WeightTable,
    values: Values,
    terms: tuple[Number, Number],
    steer: Callable[[Number], Number],
) -> Number:
    """Add the prior of `steer(field)`, as a density of the standard normal steps behind `field`."""
    count, (rows, blend) = len(table.plan.vecchia), terms
    tables = [
        shared("weight_table", table.weights),
        shared("variance_table", table.log_variances),
        shared("neighbors", table.neighbors),
    ]

    def swept(z: Number, shifts: Number, precision: float) -> Number:
        """At unit sill, with a guide that depends on no effect."""
        laplace = shared("guide", np.outer([precision, 0, 0, 0], np.ones(count)))
        fixed = shared("variances", [1.0, 0.0]), shared("no_effects", np.empty(0))
        return Sweep()(z, blend, *fixed, shifts, rows, *tables, laplace)

    z, root = unknowns("z", count), pt.sqrt(values["partial_sill"])
    field = steer(root * swept(z, shared("no_shifts", np.empty((2, 0))), 0.0)[0])
    zeros = shared("zeros", np.zeros(count))
    pinned = swept(zeros, pt.stack([zeros, field / root]), _PINNED)[1][0]
    # The first sweep's Jacobian, and the constant that pinning takes off.
    log_variances = shared("log_variances", table.log_variances.sum(axis=1))[rows]
    constant = shared("unpinning", count * np.log(_PINNED))
    pm.Potential("field", pinned + ((blend * log_variances).sum() + constant) / 2)
    return field
