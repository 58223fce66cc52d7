"""Kriging weights and variances along the chain, for many variograms at once."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist, squareform

from bayeskrig._errors import InputError
from bayeskrig._families import Family
from bayeskrig._progress import in_parallel
from bayeskrig._sequential.lanes import LANES
from bayeskrig._sequential.ordering import earlier_neighbors
from bayeskrig._sequential.recursion import innovations
from bayeskrig._sequential.systems import distinct_pairs, solve_systems

#: Added to each correlation matrix's diagonal, so that near-duplicate sites stay solvable.
JITTER = 1e-8
_BLOCK_ENTRIES = 250_000
_KEPT_ENTRIES = 60_000_000

#: Extra diagonal, as a share of the partial sill: `(points, variograms)` for the points given
#: and a choice of the variograms.
type Noise = Callable[[np.ndarray, np.ndarray], np.ndarray]


def even_noise(ratios: np.ndarray) -> Noise:
    """The same noise at every point: one share of the partial sill for each variogram."""
    return lambda points, lanes: ratios[None, lanes]


@dataclasses.dataclass(frozen=True)
class _Block:
    """What the systems of some consecutive points need, whatever the variogram."""

    start: int
    distances: np.ndarray
    entries: np.ndarray
    points: np.ndarray
    members: np.ndarray


class Chain:
    """Points in a fixed order, each with its nearest earlier neighbours.

    `keep` trades memory for speed, where the chain is solved many times.
    """

    def __init__(
        self, positions: np.ndarray, family: Family, neighbors: int, keep: bool = True
    ) -> None:
        self.positions = positions
        self.family = family
        self.neighbors = earlier_neighbors(positions, neighbors)
        #: Whether every earlier point is a neighbour, which is the exact Gaussian process.
        self.exact = self.neighbors.shape[1] >= len(positions) - 1
        self._kept: dict[int, _Block] = {}
        self._blocks_to_keep = _KEPT_ENTRIES // _BLOCK_ENTRIES if keep else 0

    def __len__(self) -> int:
        return len(self.positions)

    def conditionals(
        self, ranges: np.ndarray, noise: Noise | None = None, dtype: type = float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weights `(ranges, points, neighbours)` and variances `(ranges, points)`, at unit sill."""
        weights: np.ndarray = np.empty((len(ranges), *self.neighbors.shape), dtype)
        variances = np.empty((len(ranges), len(self)))
        for points, lanes, some_weights, some_variances in self.pieces(ranges, noise):
            weights[lanes, points], variances[lanes, points] = some_weights, some_variances
        return weights, variances

    def pieces(
        self, ranges: np.ndarray, noise: Noise | None = None
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """`conditionals` bit by bit: the points and ranges of a piece, its weights and variances."""
        if self.exact:
            factors = in_parallel(lambda lane: self._dense(ranges, noise, lane), range(len(ranges)))
            for lane, factor in enumerate(factors):
                inverse = linalg.lapack.dtrtri(factor / factor.diagonal(), lower=1)[0]
                weights = -np.tril(inverse, -1)[:, : self.neighbors.shape[1]]
                yield slice(None), np.array([lane]), weights[None], factor.diagonal()[None] ** 2
            return
        for solved in in_parallel(lambda at: list(self._solve(at, ranges, noise)), self._starts):
            for start, lanes, weights, variances in solved:
                points = slice(start, start + len(weights))
                yield points, lanes, weights.transpose(2, 0, 1), variances.T

    def forms(
        self, values: np.ndarray, ranges: np.ndarray, noise: Noise
    ) -> tuple[np.ndarray, np.ndarray]:
        """`log det R` and `valuesᵀ R⁻¹ values` for each range, with `R` correlation plus noise."""

        def dense(lane: int) -> tuple[float, np.ndarray]:
            factor = self._dense(ranges, noise, lane)
            white = linalg.solve_triangular(factor, values, lower=True, check_finite=False)
            return 2 * np.log(factor.diagonal()).sum(), white.T @ white

        def sparse(start: int) -> tuple[np.ndarray, np.ndarray]:
            determinants, products = [], []
            for _, _, weights, variances in self._solve(start, ranges, noise):
                white = innovations(self.neighbors, start, weights, values)
                white /= np.sqrt(variances.T[:, :, None])
                determinants.append(np.log(variances).sum(axis=0))
                products.append(white.transpose(0, 2, 1) @ white)
            return np.concatenate(determinants), np.concatenate(products)

        if self.exact:
            parts = zip(*in_parallel(dense, range(len(ranges))), strict=True)
            determinant, product = map(np.array, parts)
        else:
            parts = zip(*in_parallel(sparse, self._starts), strict=True)
            determinant, product = (np.sum(part, axis=0) for part in parts)
        return determinant, product

    @cached_property
    def _starts(self) -> range:
        return range(0, len(self), max(2 * _BLOCK_ENTRIES // self.neighbors.shape[1] ** 2, 1))

    @cached_property
    def _all_distances(self) -> np.ndarray:
        return pdist(self.positions)

    def _block(self, start: int) -> _Block:
        if start in self._kept:
            return self._kept[start]
        stop = min(start + self._starts.step, len(self))
        pairs, entries = distinct_pairs(self.neighbors, start, stop)
        differences = self.positions[pairs[0::2]] - self.positions[pairs[1::2]]
        members = np.column_stack([self.neighbors[start:stop], np.arange(start, stop)])
        points, places = np.unique(members, return_inverse=True)
        distances = np.sqrt(np.einsum("ij,ij->i", differences, differences))
        block = _Block(start, distances, entries, points, places.reshape(members.shape))
        if start // self._starts.step < self._blocks_to_keep:
            self._kept[start] = block
        return block

    def _solve(
        self, start: int, ranges: np.ndarray, noise: Noise | None
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        block = self._block(start)
        for first in range(0, len(ranges), LANES):
            used = min(LANES, len(ranges) - first)
            lanes = np.minimum(np.arange(first, first + LANES), len(ranges) - 1)
            distinct, which = np.unique(ranges[lanes], return_inverse=True)
            correlations = np.empty((len(block.distances), LANES))
            for at in range(0, len(correlations), 4096):  # pieces that stay in the cache
                lags = block.distances[at : at + 4096] / distinct[:, None]
                correlations[at : at + 4096] = self.family.correlation(lags)[which].T
            diagonal = np.full((len(block.points), LANES), 1 + JITTER)
            if noise is not None:
                diagonal += noise(block.points, lanes)
            weights, variances = solve_systems(
                self.neighbors, start, block.entries, correlations, diagonal, block.members
            )
            if not (variances > 0).all():
                raise self._invalid()
            yield (
                start,
                lanes[:used],
                np.ascontiguousarray(weights[..., :used]),
                variances[:, :used],
            )

    def _dense(self, ranges: np.ndarray, noise: Noise | None, lane: int) -> np.ndarray:
        matrix = squareform(self.family.correlation(self._all_distances / ranges[lane]))
        extra = 0.0 if noise is None else noise(np.arange(len(self)), np.array([lane]))[:, 0]
        np.fill_diagonal(matrix, 1 + JITTER + extra)
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise self._invalid() from None

    def _invalid(self) -> InputError:
        return InputError(
            f"{self.family} is not a valid covariance at these sites: it gives a negative "
            "kriging variance. Use another family."
        )
