"""The sampled field in a PyMC model, by the sweep. `fit` and `SpatialField` both use it."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Values
from bayeskrig._inference.operations import Sweep, Unsweep
from bayeskrig._inference.pilot import Pilot
from bayeskrig._inference.statements import TableReading, latent, read, shared, standard_normal
from bayeskrig._inference.tables import Correction, Table, WeightTable
from bayeskrig._inference.tables.emulator import Emulator

#: A normal term of variance v flattens the logistic curve by about `sqrt(1 + this * v)`.
_FLATTENING = 0.346


class Stretch(NamedTuple):
    """A linear map from what a sampler sees to `z`.

    It lengthens some orthonormal `directions`, a row each, by their `factors`; and then the mean of
    each value and its partner by `paired`.
    """

    directions: np.ndarray
    factors: np.ndarray
    partners: np.ndarray
    paired: float

    def forward(self, free: Number) -> Number:
        return self.in_pairs(self._along(free, self.factors), self.paired)

    def backward(self, z: Number) -> Number:
        return self._along(self.in_pairs(z, 1 / self.paired), 1 / self.factors)

    @property
    def log_determinant(self) -> float:
        pairs = (self.partners >= np.arange(len(self.partners))).sum()
        return np.log(self.factors).sum() + pairs * np.log(self.paired)

    def in_pairs(self, values: Number, factor: float) -> Number:
        return values + (factor - 1) / 2 * (values + values[..., self.partners])

    def _along(self, values: Number, factors: np.ndarray) -> Number:
        amounts = (values * self.directions).sum(axis=1) * (factors - 1)
        return values + (amounts[:, None] * self.directions).sum(axis=0)


def position(table: Table, values: Values) -> Number:
    return pt.stack(table.position(values, shared("ends", table.ends)))


def log_correction(correction: Correction | None, values: Values, effects: Number) -> Number:
    """What the Vecchia factor misses of the log likelihood."""
    if correction is None or correction.emulator is None:
        return 0
    point = pt.stack(correction.position(values, shared("ends", correction.table.ends)))
    row = Emulator(*(shared("emulator", part) for part in correction.emulator)).at(point)
    return row[0] + (row[1:] * (effects - shared("centre", correction.centre))).sum()


def sweep_inputs(
    table: WeightTable, reading: TableReading, variances: Number, effects: Number, shifts: Number
) -> list[Number]:
    """Those of `Sweep`, between `z` and the Laplace approximation."""
    tables = reading.weights, reading.values, shared("neighbors", table.neighbors)
    return [reading.blend, variances, effects, shifts, reading.rows, *tables]


def site_effects(
    table: WeightTable,
    values: Values,
    effects: Number,
    moved: Number | None = None,
    name: str = "z",
    dims: str | None = None,
    stretch: Stretch | None = None,
    along: tuple[np.ndarray, np.ndarray] | None = None,
    missed: Number = 0,
) -> Number:
    """Add the field and any nugget terms of single sites. Return their sum, in the plan's order.

    `moved` is what earlier outcomes or treatment add to each site. `_shifts` takes `along`.
    `missed` is any `log_correction`.
    """
    plan = table.plan
    variances = [values["partial_sill"], plan.site_nugget(values)]
    laplace = table.pilot.laplace
    if plan.nugget_in_factor:
        variances = [variances[0] + variances[1], 0.0]
    elif (noise := plan.noise) and not plan.has_nugget:
        # Rows hold the field tighter as their noise falls. With no `z` for nugget terms, the
        # sweep's nugget only loosens its guess, so it can take the place of the pilot's noise.
        share = 1 / np.median(plan.summing @ plan.counts)
        taken, laplace = share * table.pilot.working.parameters[noise], laplace.copy()
        rest, known = 1 / laplace[0] - taken, share * np.median(plan.rows.get("error", 0.0)) ** 2
        laplace[0] = 1 / np.maximum(
            np.where(rest > taken, rest, rest.clip(max=known)), 1e-6 * taken
        )
        variances[1] = shared("share_of_noise", share) * values[noise]
    shifts = (
        shared("no_shifts", np.empty((2, 0)))
        if moved is None
        else _shifts(table.pilot, moved, along)
    )
    reading = read(table, position(table, values))
    sizes = pt.stack(variances)
    if logs := [values[name] * shared("driver", at) for name, at in plan.scaling.items()]:
        sizes = pt.concatenate([sizes, pt.exp(sum(logs) / 2)])
    inputs = sweep_inputs(table, reading, sizes, _less_drift(table.pilot, values, effects), shifts)
    inputs.append(shared("laplace", laplace))

    def forward(z: Number) -> tuple[Number, Number]:
        effect, log_density, *_ = Sweep()(stretch.forward(z) if stretch else z, *inputs)
        if stretch:
            log_density += stretch.log_determinant
        return log_density[0] + plan.covariance.log_correction(values) + missed, effect

    def draw() -> Number:
        z = Unsweep()(standard_normal(plan.field_size), *inputs)
        return stretch.backward(z) if stretch else z

    return latent(name, plan.field_size, forward, draw, "GaussianField", dims)[0]


def _less_drift(pilot: Pilot, values: Values, effects: Number) -> Number:
    """The effects that the pseudo-data should answer to.

    With one result a site, more variance drives the intercept outward and leaves the share of
    positives as it was. Normal pseudo-data would pull every site back against that.
    """
    survey = pilot.plan.survey
    if survey.trials is None or np.bincount(survey.site, survey.trials).max() > 1:
        return effects
    level = special.logit((survey.response.sum() + 0.5) / (survey.trials.sum() + 1))
    taken = np.sqrt(1 + _FLATTENING * pilot.working.parameters["sill"][0])
    drift = pt.sqrt(1 + _FLATTENING * values["sill"]) - shared("taken", taken)
    return effects - shared("level", level * np.eye(1, pilot.plan.design.shape[1])[0]) * drift


def _shifts(pilot: Pilot, moved: Number, along: tuple[np.ndarray, np.ndarray] | None) -> Number:
    """How the Laplace approximation changes when `moved` is added to each site.

    A site's residual follows exactly. The later sites' score follows the part of the move that
    lies along the design's columns, for which the answer is known; or `along` other columns,
    given with their scores.
    """
    laplace, terms = pilot.laplace, pilot.plan.design.shape[1]
    scores, columns = along or (laplace[2 : 2 + terms], laplace[3 + terms : 3 + 2 * terms])
    sill = sum(pilot.working.parameters[name] for name in ("partial_sill", "nugget"))
    roots = np.sqrt(laplace[0] / (1 + sill * laplace[0]))
    lengths = np.linalg.norm(columns * roots, axis=1, keepdims=True) + 1e-100
    projection = np.linalg.pinv((columns * roots / lengths).T, rtol=1e-6) * roots / lengths
    amounts = (shared("projection", projection) * moved).sum(axis=1)
    return -pt.stack([(shared("scores", scores) * amounts[:, None]).sum(axis=0), moved])
