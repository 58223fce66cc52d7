"""Weighted sums over each region's cells, for every joint draw. Here districts meet the model."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from itertools import batched

import numpy as np
from scipy import sparse

from bayeskrig._core.cluster import distribute, distribute_long
from bayeskrig._core.progress import in_parallel, progress_bar, slices
from bayeskrig._field.kriging.simulation import Advance
from bayeskrig._inputs.limits import MOST_POINTS
from bayeskrig._model.posterior import Posterior, total
from bayeskrig._model.simulation import Key, Simulation
from bayeskrig._model.terms.base import ByDraw
from bayeskrig._prediction import mixture
from bayeskrig._prediction.districts.cells import WeightedCells
from bayeskrig._prediction.districts.squares import Filling

#: The places in a worker's task and in a thread's, and the tasks that a cluster holds at once.
_PART, _PIECE, _WAVE = 2**17, 2**12, 32
_HELD_VALUES = 250_000

#: Some regions, and `(1 + thresholds, regions, draws)` to add to their sums.
type _Sums = tuple[np.ndarray, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Summing:
    """What each region sums: weight times value, then the weight above each threshold."""

    thresholds: np.ndarray
    #: Of each stratum, for each region.
    shares: np.ndarray

    def zeros(self, regions: int, draws: int) -> np.ndarray:
        return np.zeros((1 + len(self.thresholds), regions, draws))

    def over(
        self, posterior: Posterior, cells: WeightedCells, predictor: ByDraw, regions: np.ndarray
    ) -> np.ndarray:
        """The sums over some cells, whose weights have a row for each of these `regions`."""
        places, weights = cells.places, cells.weights
        link, factor = posterior.likelihood._link, posterior.factor(places)
        # A cell holds many communities, each with a nugget term and unnamed groups of its own.
        own = posterior.own_variance(places)
        own = posterior.whole(own, len(np.atleast_2d(own)))

        def expected(predictor: ByDraw) -> np.ndarray:
            means = posterior.whole(predictor, len(places))
            if curve := posterior.likelihood._curve(posterior.values):
                return mixture.mean_of(curve, means, own, link)
            values = mixture.by_draw(means, own, link)[0]
            return values if factor is None else values * factor

        def summed(weights: sparse.csc_array, values: np.ndarray) -> np.ndarray:
            above = (weights @ (values > cut) for cut in self.thresholds)
            return np.array([weights @ values, *above])

        if places.strata is None:
            return summed(weights, expected(predictor))
        strata = np.array([expected(predictor + shift) for shift in posterior.shifts(places)])
        sums, shares = self.zeros(len(regions), len(posterior)), self.shares[regions]
        for mix in np.unique(shares[weights.indices], axis=0):
            alike = (shares == mix).all(axis=1)
            sums[:, alike] = summed(weights[alike], np.tensordot(mix, strata, 1))
        return sums


def weighted_sums(
    posterior: Posterior, cells: WeightedCells, summing: Summing, seed: int, progress: bool
) -> np.ndarray:
    """`(1 + thresholds, regions, draws)`."""
    sums = summing.zeros(cells.weights.shape[0], len(posterior))
    places, nodes = cells.simulated(posterior)
    joint = Simulation([posterior], [places], seed, fields_only=True)
    work, count = partial(_batch, cells, nodes, summing, joint), len(joint.batches)
    steps = joint.steps + 1
    with progress_bar("Simulating", count * steps, progress) as bar:
        if count > 1 and len(cells) <= MOST_POINTS:
            batches = distribute_long("districts", work, range(count), bar.update, steps)
        else:  # a cluster shares out the cells instead, so that no worker holds them all
            batches = (work(number, bar.update) for number in range(count))
        for draws, batch in zip(joint.batches, batches, strict=True):
            sums[..., draws] = batch
    return sums


@dataclasses.dataclass(frozen=True, eq=False)
class _Share:
    """Some cells, with each field's draws at them, or at the `nodes` of their squares."""

    cells: WeightedCells
    nodes: np.ndarray
    fields: dict[Key, np.ndarray]


def _batch(
    cells: WeightedCells,
    nodes: np.ndarray,
    summing: Summing,
    joint: Simulation,
    number: int,
    advance: Advance,
) -> np.ndarray:
    [posterior], squares = joint.draws(number), cells.squares
    surfaces = joint.surfaces(number, [posterior], advance)
    fields = {key: np.asarray(surface(slice(None))) for key, surface in surfaces.items()}
    seeds = {part.key: joint.seed(number, part) for part in posterior.summands}
    fillings = {
        part.key: Filling.of(squares, part.owner.field, seeds[part.key])
        for part in posterior.fields
        if squares.stride > 1
    }

    def share(run: slice) -> _Share:
        if not fillings:
            return _Share(cells[run], nodes[:0], {key: at[run] for key, at in fields.items()})
        own, shape = squares.nodes_round(cells.cells[run]), (len(nodes), -1, len(posterior))
        rows = np.searchsorted(nodes, own)
        return _Share(cells[run], own, {key: at.reshape(shape)[rows] for key, at in fields.items()})

    sums = summing.zeros(cells.weights.shape[0], len(posterior))
    work = partial(_summed, posterior, seeds, fillings, summing)
    for runs in batched(cells.runs(_PART), _WAVE):
        results = distribute("districts", work, [*map(share, runs)])
        for run, (regions, found) in zip(runs, results, strict=True):
            sums[:, regions] += found
            advance((run.stop - run.start) / len(cells))
    return sums


def _summed(
    posterior: Posterior,
    seeds: dict[Key, tuple[int, ...]],
    fillings: dict[Key, Filling],
    summing: Summing,
    share: _Share,
) -> _Sums:
    fields = posterior.fields

    def in_runs(piece: slice, cells: WeightedCells) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """Runs of a piece's cells, with the draws of each field there."""
        if not fillings:
            for run in slices(len(cells), _HELD_VALUES // len(posterior)):
                yield run, [share.fields[at.key][piece][run] for at in fields]
            return
        where = cells.cells, cells.times, share.nodes
        each = [fillings[at.key].values(*where, share.fields[at.key]) for at in fields]
        for filled in zip(*each, strict=True):
            yield filled[0][0], [values for _, values in filled]

    def one(piece: slice) -> _Sums:
        cells = share.cells[piece]
        places, regions = cells.places, np.unique(cells.weights.indices)
        cells = dataclasses.replace(cells, weights=cells.weights[regions])
        sums = summing.zeros(len(regions), len(posterior))
        others = [
            (at, at.term.simulator(at.owner, places)(at.owner, seeds[at.key], lambda _: None))
            for at in posterior.summands
            if at.key not in share.fields
        ]
        for run, drawn in in_runs(piece, cells):
            terms = [at.weighted(values) for at, values in zip(fields, drawn, strict=True)]
            terms += [at.weighted(surface(run)) for at, surface in others]
            sums += summing.over(posterior, cells[run], total(terms), regions)
        return regions, sums

    regions = np.unique(share.cells.weights.indices)
    sums = summing.zeros(len(regions), len(posterior))
    for some, found in in_parallel(one, share.cells.runs(_PIECE)):
        sums[:, np.searchsorted(regions, some)] += found
    return regions, sums
