"""The field and the rows' predictor in a PyMC model where rows are areas.

Large counts pin an area's mean far more tightly than any of its parts, which the sweep cannot
express. So the field is drawn from its prior, and then each mode of the units' means is drawn in
towards its data, as far as the current variances call for. The pilot fixes the modes. It changes
only the speed.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Values
from bayeskrig._field.interpolation import Knots, Splines
from bayeskrig._field.kriging.means import Loaded
from bayeskrig._inference.areas.pilot import AreaWorkingResponse
from bayeskrig._inference.field import position, sweep_inputs
from bayeskrig._inference.operations import Sweep, ToRows, basis_at
from bayeskrig._inference.statements import latent, read, shared, standard_normal
from bayeskrig._inference.sweep import STEP
from bayeskrig._inference.tables import WeightTable

#: Pseudo-data of this precision hold the sweep at given values, and so yield their prior density.
_PINNED = 1e22
#: A mode with less signal for its noise keeps its prior.
_LEAST_SIGNAL = 1e-3
#: A step reads every lifting four times, so past this many values there is only one.
_MOST_LIFTED = 4e5


@dataclasses.dataclass(frozen=True, eq=False)
class Steering:
    """The arrays of that move. `factors` is the effects, then 1."""

    #: `(units, parts)`: the pilot's loading, as sites and their slopes; and which units are areas.
    sites: Number
    slopes: Number
    areas: Number
    #: `(modes, units)`: sums of the loadings that the pilot finds independent, with unit noise.
    modes: Number
    #: At each of a few log ranges, the likeliest change in the field that moves one mode alone,
    #: by 1: a row for each, then a row of zeros. They are blended over a width of `spread`.
    ranges: Number
    spread: Number
    lifting: Number
    #: `(modes, factors)`: the pilot's mean of each; and `(units, factors)`, value less trend.
    levels: Number
    residuals: Number
    #: `(areas, area rows)` averages an area's rows; `(areas, factors)` is what the pilot added to
    #: their loading.
    pooling: Number
    trend: Number
    #: Every site, in order.
    places: Number

    @classmethod
    def of(cls, table: WeightTable, working: AreaWorkingResponse) -> Self:
        plan, model = working.plan, working.pseudo_data
        units, loaded = working.units, working.loaded
        sill, nugget = working.parameters["partial_sill"][0], working.parameters["nugget"][0]
        scale = model.noise(nugget) ** -0.5
        signals, axes = np.linalg.eigh(sill * scale[:, None] * loaded.among * scale)
        used = signals >= np.clip(_LEAST_SIGNAL, 1e-10 * signals[-1], signals[-1])
        signals, modes = signals[used], axes[:, used].T * scale
        residuals = model.unit_columns @ model.triangle
        residuals[:, :-1] *= -1
        areas, rows = np.flatnonzero(~units.is_point), units.area_rows
        pooling = (areas[:, None] == units.of_row[rows]) * units.shares(working.precisions)[rows]
        loading = model.loading.toarray()
        sites = np.argsort(-loading, axis=1, kind="stable")[:, : working.slopes.shape[1]]
        step = 3 * table.coordinates(table.pilot.variograms())[:, 0].std()
        several = step > 1e-9 and len(modes) * loading.shape[1] <= _MOST_LIFTED
        nodes = np.tile(table.mode, (3 if several else 1, 1))
        nodes[:, 0] += min(step, 1) * (np.arange(len(nodes)) - several)
        each = Loaded.each(plan.vecchia, sparse.csr_array(modes @ loading), nodes)
        lifting = np.vstack([at.across(np.linalg.inv(at.among)).T for at in each])
        return cls(
            sites,
            np.take_along_axis(loading, sites, axis=1),
            areas,
            modes,
            nodes[:, 0],
            0.8 * min(step, 1) if several else 1e3,
            np.pad(lifting, [(0, 1), (0, 0)]),
            (signals / (1 + signals))[:, None] * modes @ residuals,
            residuals,
            pooling,
            pooling @ np.column_stack([plan.design, working.remainder + plan.offset])[rows],
            np.arange(loading.shape[1], dtype=np.uint32),
        )

    def _loaded(self, field: Number) -> Number:
        return (field[self.sites.ravel()].reshape(self.slopes.shape) * self.slopes).sum(axis=1)

    def move(
        self,
        log_range: Number,
        factors: Number,
        predictor: Callable[[Number], Number],
        field: Number,
        to: Callable[[Number, Number], Number],
    ) -> Number:
        """The field with its modes set `to` a function of their values and their data.

        The data allow for what curvature adds to the area rows' `predictor`. That is taken at a
        reference that no mode's value changes, so the Jacobian is that of `to` alone.
        """
        own, levels = self.modes @ self._loaded(field), self.levels @ factors
        blend = pt.exp(-pt.minimum(((log_range - self.ranges) / self.spread) ** 2, 200))
        blend /= blend.sum()

        def lifted(start: Number, amounts: Number) -> Number:
            """By our own kernel, which copies no matrix."""
            return ToRows()(start, (blend[:, None] * amounts).ravel(), self.lifting, self.places)

        reference = lifted(field, levels - own)
        linear = self._loaded(reference)[self.areas] + self.trend @ factors
        misses = linear - self.pooling @ predictor(reference)
        data = self.modes @ (self.residuals @ factors)[self.areas].inc(misses)
        return lifted(reference, to(own, data) - levels)


def _kept(
    table: WeightTable, working: AreaWorkingResponse, modes: np.ndarray, values: Values
) -> Number:
    """About what share of each mode's prior variance its data leave, under these parameters."""
    plan, model, point = table.plan, working.pseudo_data, position(table, values)
    loading = sparse.csr_array(modes @ model.loading)

    def logs(points: np.ndarray) -> np.ndarray:
        each = Loaded.each(plan.vecchia, loading, points)
        return np.log([(loaded.root**2).sum(axis=0) for loaded in each])

    # Each correlation parameter is taken to scale the variances by itself.
    [usual], nodes = logs(table.mode[None]), table.basis.nodes
    total = shared("log_variances", usual) + pt.log(values["partial_sill"])
    for axis in np.flatnonzero(np.ptp(nodes, axis=0) > 1e-9):
        knots = Knots.spanning(nodes[:, axis].min(), nodes[:, axis].max(), 1.0)
        basis = Splines([knots], np.ones(1), np.empty((1, 2)), 0)
        line = np.where(np.arange(len(table.mode)) == axis, basis.nodes, table.mode)
        rows, blends = basis_at(basis, point[axis : axis + 1], shared("layout", basis.layout))
        changes = shared("changes", basis.coefficients(logs(line) - usual))
        total += (blends[0][:, None] * changes[rows]).sum(axis=0)

    parts = {"nugget": working.units.is_point} | working.spreads()
    noise = shared("least_noise", modes**2 @ parts.pop(""))
    for name, part in parts.items():
        noise += shared("noise", modes**2 @ part) * values[name]
    return noise / (noise + pt.exp(total))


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

    arrays, log_range = Steering.of(table, working), position(table, values)[0]
    move = partial(Steering(**_shared(vars(arrays))).move, log_range, factors, over_areas)
    field = _field(table, values, move, _kept(table, working, arrays.modes, values))
    rows = shared("area_rows", units.area_rows)
    return field, lambda predictor: predictor[rows].set(over_areas(field))


def _shared(arrays: dict[str, np.ndarray]) -> dict[str, Number]:
    return {name: shared(f"area_{name}", values) for name, values in arrays.items()}


def _field(table: WeightTable, values: Values, move: Callable[..., Number], kept: Number) -> Number:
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
        field = move(unconditional(z), to=lambda own, data: pt.sqrt(kept) * own + (1 - kept) * data)
        # The Jacobians of the first sweep and the move, and the constant that pinning takes off.
        determinant = (reading.blend * reading.values[reading.rows].sum(axis=1)).sum()
        determinant += shared("unpinning", count * np.log(_PINNED)) + pt.log(kept).sum()
        correction = table.plan.covariance.log_correction(values)
        return pinned(field)[1][0] + determinant / 2 + correction, field

    def draw() -> Number:
        field = unconditional(standard_normal(count))
        field = move(field, to=lambda own, data: (own - (1 - kept) * data) / pt.sqrt(kept))
        return pinned(field)[2][STEP]

    return latent("z", count, forward, draw, "GaussianField")[0]
