"""Kriging many targets in chunks, from all the data or from each target's neighbours."""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bayeskrig._core.arguments import number, whole_number
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.progress import in_parallel, progress_bar, single_threaded, slices
from bayeskrig.classical._system import System, not_valid
from bayeskrig.classical._variogram import CovarianceModel

#: The most observations in one system: its matrix then takes 0.8 GB.
MAX_OBSERVATIONS = 10_000
#: How many numbers a working array holds.
CHUNK = 1_000_000


@dataclasses.dataclass(frozen=True)
class Problem:
    """The left side of the kriging system, a row an observation."""

    model: CovarianceModel
    points: np.ndarray
    noise: np.ndarray  # added to the diagonal
    drift: np.ndarray

    def matrix(self) -> np.ndarray:
        """The covariances among all observations."""
        count = len(self.points)
        check_matrix(count, "Krige in a moving neighbourhood, as with neighbors=50.")
        matrix = np.empty((count, count))
        for rows in slices(count, CHUNK // count):
            matrix[rows] = self.model._between(self.points[rows], self.points)
        matrix[np.diag_indices(count)] += self.noise
        return matrix

    def system(self) -> System:
        return System(self.matrix(), self.drift, self.model._bounded)

    def local_systems(self, index: np.ndarray, present: np.ndarray) -> System:
        """A system for each row of `index`."""
        used = np.zeros(len(self.points), dtype=bool)
        used[index] = True
        union = np.flatnonzero(used)
        if len(union) ** 2 < index.size * index.shape[1]:  # close targets share their neighbours
            shared = self.model._between(self.points[union], self.points[union])
            rank = np.empty(len(used), dtype=np.intp)
            rank[union] = np.arange(len(union))
            inverse = rank[index]
            matrix = shared.take(inverse[:, :, None] * len(union) + inverse[:, None, :])
        else:
            matrix = self.model._between(self.points[index], self.points[index])
        np.einsum("mii->mi", matrix)[:] += self.noise[index]
        return System(matrix, self.drift[index], self.model._bounded, present)


@dataclasses.dataclass(frozen=True)
class RightSide:
    """The right side of the kriging system, a row a target."""

    positions: np.ndarray  # where neighbours are sought
    drift: np.ndarray
    variance: np.ndarray
    #: Of the chosen targets `(m,)` with the observations in an index `(n,)` or `(m, n)`.
    covariance: Callable[[np.ndarray, np.ndarray], np.ndarray]


class Estimate(NamedTuple):
    """Kriging's answer. Targets are on the last axis."""

    prediction: np.ndarray
    variance: np.ndarray
    lagrange: np.ndarray  # the multipliers times the target's drift


def covariances(
    model: CovarianceModel, targets: np.ndarray, points: np.ndarray, index: np.ndarray
) -> np.ndarray:
    """A `RightSide.covariance` for targets that are points."""
    if index.ndim == 1:
        return model._between(targets, points[index])
    return model._between(targets[:, None], points[index])[:, 0]


class Neighbourhood:
    """Finds every observation at the `neighbors` nearest sites within `radius`.

    `site` is the site of each observation, and `first` the number of the first observation.
    """

    def __init__(
        self,
        sites: np.ndarray,
        site: np.ndarray,
        neighbors: int | None,
        radius: float | None,
        first: int = 0,
    ) -> None:
        self.radius = np.inf if radius is None else number("radius", radius, 0, strict=True)
        everyone = neighbors is None or str(neighbors) == "all"
        self._neighbors = len(sites) if everyone else whole_number("neighbors", neighbors, 1)
        self.holds_all = radius is None and self._neighbors >= len(sites)
        self._tree = KDTree(sites)
        # The tree reports an absent neighbour as one site past the last, which has no members.
        self._counts = np.bincount(site, minlength=len(sites) + 1)
        self._members = first + np.argsort(site, kind="stable")
        self._starts = np.cumsum(self._counts) - self._counts
        self._skipped = 0

    def without_nearest(self) -> "Neighbourhood":
        """The same search from a site, leaving that site out."""
        other = copy.copy(self)
        other._skipped = 1
        return other

    def find(self, positions: np.ndarray) -> np.ndarray:
        """A row of observations for each position, padded with -1."""
        skip, reach = self._skipped, np.nextafter(self.radius, np.inf)
        count = min(self._neighbors + skip, self._tree.n)
        if count == self._tree.n and np.isfinite(reach):
            count = self._tree.query_ball_point(positions, reach, return_length=True).max()
        ranks = range(1 + skip, max(count, 1 + skip) + 1)
        sites = self._tree.query(positions, list(ranks), distance_upper_bound=reach)[1]
        counts = self._counts[sites]
        if (counts == 1).all():
            return self._members[self._starts[sites]]
        totals, counts = counts.sum(1), counts.ravel()
        firsts = self._starts[sites].ravel() - (np.cumsum(counts) - counts)
        index = np.full((len(positions), max(totals.max(), 1)), -1)
        filled = np.arange(index.shape[1]) < totals[:, None]
        index[filled] = self._members[np.repeat(firsts, counts) + np.arange(counts.sum())]
        return index


def predict(
    problem: Problem,
    values: np.ndarray,
    request: RightSide,
    neighbourhoods: Sequence[Neighbourhood] = (),
    progress: bool = False,
    system: Callable[[], System] | None = None,
) -> Estimate:
    """Krige each row of `values`, `(vectors, observations)`, to the targets.

    `system` stands in for `problem.system`, where the factored system is kept between calls.
    """
    count = len(request.drift)
    estimate = Estimate(np.empty((len(values), count)), np.empty(count), np.empty(count))
    if not count:
        return estimate
    if neighbourhoods:
        work = _local(problem, values, request, neighbourhoods, estimate)
        order, step = KDTree(request.positions, 64, balanced_tree=False).indices, 1024
    else:
        with single_threaded():
            work = _global((system or problem.system)(), values, request, estimate)
        order, step = np.arange(count), min(CHUNK // max(values.shape), 16_384)
    with progress_bar("Kriging", count, progress) as bar:
        for done in in_parallel(work, (order[rows] for rows in slices(count, step))):
            bar.update(done)

    unsolved = np.isnan(estimate.variance)
    if unsolved.any():
        _report_unsolved(unsolved, neighbourhoods)
        estimate.prediction[:, unsolved] = np.nan
    return estimate._replace(variance=clip_variance(estimate.variance, request.variance))


def clip_variance(variance: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Set rounding's negative variances to zero, and refuse real ones."""
    size = max(prior.max(initial=0), np.nanmax(variance, initial=0))
    if prior.any() and (variance < -1e-6 * size).any():
        raise not_valid(f"it gives the kriging variance {np.nanmin(variance):.3g}")
    return np.maximum(variance, 0.0)


def _global(
    system: System, values: np.ndarray, request: RightSide, estimate: Estimate
) -> Callable[[np.ndarray], int]:
    whitened = system.whiten(values)
    trend = whitened @ system.basis
    everyone = np.arange(values.shape[1])

    def work(chosen: np.ndarray) -> int:
        solution = system.solve(request.covariance(chosen, everyone), request.drift[chosen])
        estimate.prediction[:, chosen] = whitened @ solution.whitened.T + trend @ solution.excess.T
        estimate.variance[chosen] = request.variance[chosen] - solution.reduction
        estimate.lagrange[chosen] = solution.lagrange
        return len(chosen)

    return work


def _local(
    problem: Problem,
    values: np.ndarray,
    request: RightSide,
    neighbourhoods: Sequence[Neighbourhood],
    estimate: Estimate,
) -> Callable[[np.ndarray], int]:
    columns = np.ascontiguousarray(values.T)

    def work(targets: np.ndarray) -> int:
        found = np.hstack([each.find(request.positions[targets]) for each in neighbourhoods])
        width = found.shape[1]
        check_matrix(width, "Use fewer neighbors or a smaller radius.")
        for rows in slices(len(targets), CHUNK // width**2):
            chosen, present = targets[rows], found[rows] >= 0
            index = np.where(present, found[rows], found[rows].max(1, keepdims=True, initial=0))
            system = problem.local_systems(index, present)
            covariance = request.covariance(chosen, index)
            solution = system.solve(covariance[:, None], request.drift[chosen, None])
            starts = width * np.arange(len(index) + 1)
            entries = system.weights(solution).ravel(), index.ravel(), starts
            weights = sparse.csr_array(entries, shape=(len(index), len(columns)))
            estimate.prediction[:, chosen] = (weights @ columns).T
            estimate.variance[chosen] = request.variance[chosen] - solution.reduction[:, 0]
            estimate.lagrange[chosen] = solution.lagrange[:, 0]
        return len(targets)

    return work


def _report_unsolved(unsolved: np.ndarray, neighbourhoods: Sequence[Neighbourhood]) -> None:
    share = f"{unsolved.sum():,} of the {len(unsolved):,} targets"
    if any(np.isfinite(each.radius) for each in neighbourhoods):
        warn(
            f"{share} have too few sites within the radius to estimate the mean, and are left "
            "empty (NaN). Widen the radius to fill them."
        )
    elif neighbourhoods:
        raise InputError(
            f"The drift is collinear among the neighbours of {share}: a term is constant there, "
            "or follows from the others. Use more neighbors, or fewer terms in the formula."
        )
    else:
        raise InputError(
            "The drift is collinear in the data: a term is constant, or follows from the others, "
            "or there are more terms than observations. Use fewer terms in the formula."
        )


def check_matrix(count: int, advice: str, limit: int = MAX_OBSERVATIONS) -> None:
    """Refuse a dense matrix of more than `limit` rows."""
    if count > limit:
        raise InputError(
            f"This needs a matrix of {count:,} rows, and the limit is {limit:,}. {advice}"
        )
