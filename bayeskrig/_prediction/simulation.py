"""Joint posterior draws of the field, at a cost linear in the number of points.

A draw is an unconditional field, simulated along a chain through sites and targets, plus the
kriged difference between the posterior's site effects and that field's own.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayeskrig._compiled import kernel
from bayeskrig._errors import InputError
from bayeskrig._inputs import Targets
from bayeskrig._prediction.kriging import BATCH, Kriging
from bayeskrig._prediction.options import Quantity
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._progress import in_parallel, progress_bar
from bayeskrig._sequential import Chain, maximin_order

_NEIGHBORS, _EXACT_POINTS = 30, 500
_HELD_VALUES = 1e8  # of one batch of fields, in single precision
_GROUP = 32  # draws that move along the chain together
_MOST_VALUES = 1e9
MOST_POINTS = 3_000_000


def joint_fields(
    posterior: Posterior, positions: np.ndarray, seed: int, progress: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the indices of some draws, and their field `(positions, draws)`: no trend or nugget."""
    if len(positions) > MOST_POINTS:
        raise InputError(
            f"Joint draws are limited to {MOST_POINTS:,} cells or points, and this has "
            f"{len(positions):,}. Use a coarser resolution or a smaller area."
        )
    sites = posterior.survey.positions
    points, inverse = np.unique(np.vstack([sites, positions]), axis=0, return_inverse=True)
    order = maximin_order(points)
    site_places, places = np.split(np.argsort(order)[inverse], [len(sites)])
    neighbors = len(points) if len(points) <= _EXACT_POINTS else _NEIGHBORS
    prior = _Prior(Chain(points[order], posterior.family, neighbors, keep=False), posterior)
    by_range = np.argsort(posterior.range, kind="stable")
    batches = np.array_split(
        by_range, min(np.ceil(len(points) * len(posterior) / _HELD_VALUES), len(posterior))
    )
    with progress_bar("Simulating", 2 * len(posterior), progress) as bar:
        for number, draws in enumerate(batches):
            some = posterior.take(draws)
            field = np.empty((len(positions), len(draws)), np.float32)
            effects = np.empty((len(sites), len(draws)))
            for group, values in prior.fields(some, (seed, number, 0)):
                field[:, group], effects[:, group] = values[places], values[site_places]
                bar.update(values.shape[1])
            noise = np.random.default_rng((seed, number, 1)).normal(size=effects.shape)
            effects += noise * np.sqrt(some.nugget / some.replicates[:, None])
            for batch, correction in _corrections(some, effects, positions):
                field[batch] += correction
                bar.update(min(len(draws) * len(batch) / len(positions), bar.total - bar.n))
            yield draws, field


def _corrections(
    posterior: Posterior, simulated: np.ndarray, positions: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    kriging = Kriging(posterior, lambda sites: posterior.site_effects(sites) - simulated[sites])
    batches = kriging.tiles.batches(positions, BATCH)
    return in_parallel(lambda batch: (batch, kriging.mean(positions[batch])), batches)


@dataclasses.dataclass
class _Prior:
    """Unconditional fields. Weights are kept only at the knots that the current draws need."""

    chain: Chain
    posterior: Posterior
    _tables: dict[int, tuple[np.ndarray, np.ndarray]] = dataclasses.field(default_factory=dict)

    def fields(self, some: Posterior, seed: tuple[int, ...]) -> Iterator[tuple[slice, np.ndarray]]:
        knots = self.posterior.range_knots()
        blend = knots.local_weights(np.log(some.range))
        width = min(knots.count, 4)
        firsts = np.minimum((blend != 0).argmax(axis=0), knots.count - width)
        firsts = np.minimum.accumulate(firsts[::-1])[::-1]  # a draw on a knot has one weight only
        for first in np.unique(firsts):
            needed = [min(first + step, knots.count - 1) for step in range(4)]
            weights, log_variances = zip(*self._at(needed, np.exp(knots.values)), strict=True)
            local = np.zeros((4, len(some)))
            local[:width] = blend[first : first + width]

            def simulate(
                group: slice, weights=weights, log_variances=log_variances, local=local
            ) -> tuple[slice, np.ndarray]:
                values = np.exp(np.column_stack(log_variances) @ local[:, group] / 2)
                values *= np.random.default_rng((*seed, group.start)).normal(size=values.shape)
                _propagate_between(self.chain.neighbors, weights, local[:, group].copy(), values)
                values *= np.sqrt(some.partial_sill[group])
                return group, values

            start, stop = np.searchsorted(firsts, [first, first + 1])
            groups = [slice(at, min(at + _GROUP, stop)) for at in range(start, stop, _GROUP)]
            yield from in_parallel(simulate, groups)

    def _at(self, needed: list[int], ranges: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        self._tables = {knot: table for knot, table in self._tables.items() if knot >= needed[0]}
        if missing := [knot for knot in needed if knot not in self._tables]:
            ahead = np.arange(missing[0], min(missing[0] + 8, len(ranges)))  # eight cost as one
            weights, variances = self.chain.conditionals(ranges[ahead], dtype=np.float32)
            self._tables |= zip(ahead, zip(weights, np.log(variances), strict=True), strict=True)
        return [self._tables[knot] for knot in needed]


@kernel
def _propagate_between(
    neighbors: np.ndarray, tables: tuple[np.ndarray, ...], blend: np.ndarray, values: np.ndarray
) -> None:
    """`propagate`, with each column's weights blended from four tables."""
    total = np.empty(values.shape[1])
    for point in range(1, len(values)):
        total[:] = 0.0
        for place in range(min(point, neighbors.shape[1])):
            one, two = tables[0][point, place], tables[1][point, place]
            three, four = tables[2][point, place], tables[3][point, place]
            neighbor = neighbors[point, place]
            for draw in range(len(total)):
                weight = one * blend[0, draw] + two * blend[1, draw]
                weight += three * blend[2, draw] + four * blend[3, draw]
                total[draw] += weight * values[neighbor, draw]
        for draw in range(len(total)):
            values[point, draw] += total[draw]


def simulate(
    posterior: Posterior, targets: Targets, quantity: Quantity, seed: int, progress: bool
) -> xr.DataArray:
    """One surface for each of the posterior's draws."""
    size = len(posterior) * targets.layout.active.size
    if size > _MOST_VALUES:
        raise InputError(
            f"These draws would take {8 * size / 1e9:,.0f} GB. Ask for fewer draws or a coarser "
            "resolution, or use aggregate for totals over regions."
        )
    values = np.empty((len(posterior), len(targets)))
    surveyed = posterior.site_at(targets.positions)
    known = np.flatnonzero(surveyed >= 0) if quantity.target == "surveyed" else np.arange(0)
    # Points at one place share a site's nugget term, but a Gaussian nugget is each row's own.
    shared = np.unique(targets.positions, axis=0, return_inverse=True)[1]
    term = np.arange(len(targets)) if posterior.latent is None else shared
    generator = np.random.default_rng((seed, 2**32))
    for draws, fields in joint_fields(posterior, targets.positions, seed, progress):
        for start in range(0, len(draws), _GROUP):
            group = slice(start, start + _GROUP)
            some, predictor = posterior.take(draws[group]), fields[:, group].astype(float)
            if quantity.target != "surface":
                predictor += np.sqrt(some.nugget) * generator.normal(size=predictor.shape)[term]
            predictor[known] = some.site_effects(surveyed[known])
            values[draws[group]] = quantity.link.inverse(predictor + some.trend(targets.design)).T
    coords = {"draw": np.arange(len(posterior))}
    result = targets.dataset({"simulation": (("draw",), values)}, coords)["simulation"]
    return result.assign_attrs(quantity.attributes, long_name=quantity.name, seed=seed)
