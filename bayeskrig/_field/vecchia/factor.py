"""The Vecchia factor's kriging weights and variances, for many covariances at once."""

import dataclasses
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg
from scipy.spatial.distance import squareform

from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import in_parallel
from bayeskrig._field.covariance import Covariance, Separations
from bayeskrig._field.vecchia.ordering import earlier_neighbors, vecchia_order
from bayeskrig._field.vecchia.recursion import innovations
from bayeskrig._field.vecchia.simd import LANES
from bayeskrig._field.vecchia.systems import distinct_pairs, interleave, solve_systems

#: Added to each correlation matrix's diagonal, so that near-duplicate sites stay solvable.
JITTER = 1e-8
_BLOCK_ENTRIES = 250_000
_KEPT_ENTRIES = 60_000_000
_PIECE = 8192  # pairs whose covariances stay in the cache


@dataclasses.dataclass(frozen=True)
class Noise:
    """Variance beside the field's, as a share of the partial sill, for each parameter set.

    It is `ratios · weights + errors · error_scales`. `weights` and `errors` have an entry a point.
    """

    ratios: np.ndarray
    weights: np.ndarray | None = None
    errors: np.ndarray | None = None
    error_scales: np.ndarray | None = None
    #: Whether points at one position, at different times, have the first part in common.
    shared: bool = False

    def diagonal(self, points: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        """`(points, lanes)`."""
        total = self.ratios[lanes] * (1.0 if self.weights is None else self.weights[points, None])
        if self.errors is not None and self.error_scales is not None:
            total = total + self.errors[points, None] * self.error_scales[lanes]
        return np.broadcast_to(total, (len(points), len(lanes)))


@dataclasses.dataclass(frozen=True)
class _ConditioningSets:
    """What the systems of some consecutive points need, whatever the correlation parameters."""

    apart: Separations
    entries: np.ndarray
    points: np.ndarray
    members: np.ndarray


class VecchiaFactor:
    """Points in a fixed order, each with its nearest earlier neighbours in `metric`.

    `parameter_sets` has a row of correlation parameters for each covariance to solve. `keep` trades
    memory for speed, where the factor is solved many times.
    """

    def __init__(
        self,
        points: np.ndarray,
        covariance: Covariance,
        neighbors: int,
        metric: np.ndarray | None = None,
        keep: bool = True,
    ) -> None:
        self.points = points
        self.covariance = covariance
        self.neighbors = earlier_neighbors(points if metric is None else metric, neighbors)
        #: Whether every earlier point is a neighbour, which is the exact Gaussian process.
        self.exact = self.neighbors.shape[1] >= len(points) - 1
        self._kept: dict[int, _ConditioningSets] = {}
        self._blocks_to_keep = keep * _KEPT_ENTRIES // _BLOCK_ENTRIES // max(points.shape[1] - 2, 1)

    @classmethod
    def over_sites(
        cls,
        covariance: Covariance,
        neighbors: int,
        parameters: np.ndarray,
        order: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Self]:
        """The survey's site at each place in the order, and the factor, at typical `parameters`."""
        metric = covariance.metric(covariance.sites, parameters)
        order = vecchia_order(metric) if order is None else order
        return order, cls(covariance.sites[order], covariance, neighbors, metric[order])

    def __len__(self) -> int:
        return len(self.points)

    def conditionals(
        self, parameter_sets: np.ndarray, noise: Noise | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weights `(sets, points, neighbours)` and variances `(sets, points)`, at unit sill."""
        return tuple(  # type: ignore[return-value]
            np.concatenate(parts, axis=1)
            for parts in list(zip(*self.pieces(parameter_sets, noise), strict=True))[1:]
        )

    def each(self, parameter_sets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """`conditionals` for one set after another, solved as many at a time as cost no more."""
        for start in range(0, len(parameter_sets), LANES):
            weights, variances = self.conditionals(parameter_sets[start : start + LANES])
            yield from zip(map(np.ascontiguousarray, weights), variances, strict=True)

    def pieces(
        self, parameter_sets: np.ndarray, noise: Noise | None = None
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """`conditionals` for one run of points after another."""

        def dense(lane: int) -> tuple[np.ndarray, np.ndarray]:
            factor = self._dense(parameter_sets, noise, lane)
            inverse = linalg.lapack.dtrtri(factor / factor.diagonal(), lower=1)[0]
            weights = -np.tril(inverse, -1)[:, : self.neighbors.shape[1]]
            return weights, factor.diagonal() ** 2

        def sparse(start: int) -> tuple[slice, np.ndarray, np.ndarray]:
            weights, variances = zip(*self._solve(start, parameter_sets, noise), strict=True)
            stacked = np.concatenate([part.transpose(2, 0, 1) for part in weights])
            return slice(start, start + stacked.shape[1]), stacked, np.hstack(variances).T

        if self.exact:
            parts = zip(*in_parallel(dense, range(len(parameter_sets))), strict=True)
            yield slice(0, len(self)), *map(np.array, parts)  # type: ignore[misc]
        else:
            yield from in_parallel(sparse, self._starts)

    def quadratic_forms(
        self, values: np.ndarray, parameter_sets: np.ndarray, noise: Noise
    ) -> tuple[np.ndarray, np.ndarray]:
        """`log det R` and `valuesᵀ R⁻¹ values` for each set, with `R` covariance plus noise."""

        def dense(lane: int) -> tuple[float, np.ndarray]:
            factor = self._dense(parameter_sets, noise, lane)
            white = linalg.solve_triangular(factor, values, lower=True, check_finite=False)
            return 2 * np.log(factor.diagonal()).sum(), white.T @ white

        def sparse(start: int) -> tuple[np.ndarray, np.ndarray]:
            determinants, products = [], []
            for weights, variances in self._solve(start, parameter_sets, noise):
                white = innovations(self.neighbors, start, weights, values)
                white /= np.sqrt(variances.T[:, :, None])
                determinants.append(np.log(variances).sum(axis=0))
                products.append(white.transpose(0, 2, 1) @ white)
            return np.concatenate(determinants), np.concatenate(products)

        def spectral(lanes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """One decomposition serves every ratio of a parameter set."""
            root = np.sqrt(noise.weights)[:, None]  # type: ignore[arg-type]
            sizes, axes = np.linalg.eigh(self._matrix(parameter_sets[lanes[0]]) / root / root.T)
            sizes = sizes.clip(min=JITTER / 2) + noise.ratios[lanes, None]
            white = axes.T @ (values / root) / np.sqrt(sizes)[..., None]
            determinants = np.log(sizes).sum(axis=1) + 2 * np.log(root).sum()
            return determinants, white.transpose(0, 2, 1) @ white

        if self.exact:
            changes = np.flatnonzero(np.diff(parameter_sets, axis=0).any(axis=1)) + 1
            runs = np.split(np.arange(len(parameter_sets)), changes)
            if (
                noise.weights is not None
                and len(parameter_sets) > 6 * len(runs)
                and not self.covariance.intrinsic
            ):
                determinant, product = map(
                    np.concatenate, zip(*in_parallel(spectral, runs), strict=True)
                )
            else:
                parts = zip(*in_parallel(dense, range(len(parameter_sets))), strict=True)
                determinant, product = map(np.array, parts)
            return determinant, product
        determinant, product = np.zeros(1), np.zeros(1)
        for more, products in in_parallel(sparse, self._starts):
            determinant, product = determinant + more, product + products
        return determinant, product

    @cached_property
    def _starts(self) -> range:
        # Few points are still cut in two, so that two cores share them.
        size = max(2 * _BLOCK_ENTRIES // self.neighbors.shape[1] ** 2, 1)
        return range(0, len(self), math.ceil(len(self) / 2 / math.ceil(len(self) / 2 / size)))

    @cached_property
    def _all_pairs(self) -> Separations:
        one, other = np.triu_indices(len(self), 1)
        return self.covariance.paired(self.points[one], self.points[other])

    def _block(self, start: int) -> _ConditioningSets:
        if start in self._kept:
            return self._kept[start]
        stop = min(start + self._starts.step, len(self))
        pairs, entries = distinct_pairs(self.neighbors, start, stop)
        apart = self.covariance.paired(*(self.points.take(pairs[end::2], axis=0) for end in (0, 1)))
        members = np.column_stack([self.neighbors[start:stop], np.arange(start, stop)])
        points, places = np.unique(members, return_inverse=True)
        block = _ConditioningSets(
            apart, entries, points, places.reshape(members.shape).astype(np.uint32)
        )
        if start // self._starts.step < self._blocks_to_keep:
            self._kept[start] = block
        return block

    def _solve(
        self, start: int, parameter_sets: np.ndarray, noise: Noise | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Weights `(points, neighbours, lanes)` and variances `(points, lanes)`, in runs."""
        block = self._block(start)
        covariances = np.empty((len(block.apart["distance"]), LANES))
        for first in range(0, len(parameter_sets), LANES):
            used = min(LANES, len(parameter_sets) - first)
            lanes = np.minimum(np.arange(first, first + LANES), len(parameter_sets) - 1)
            distinct, which = np.unique(parameter_sets[lanes], axis=0, return_inverse=True)
            for at in range(0, len(covariances), _PIECE):
                apart = {name: values[at : at + _PIECE] for name, values in block.apart.items()}
                rows = np.array([self.covariance.at(apart, parameters) for parameters in distinct])
                interleave(rows, which, covariances[at : at + _PIECE])
            diagonal = np.empty((len(block.points), LANES))
            for number, parameters in enumerate(distinct):
                own = self.covariance.variance(self.points[block.points], parameters)
                diagonal[:, which == number] = np.reshape(own + JITTER, (-1, 1))
            if noise is not None:
                diagonal += noise.diagonal(block.points, lanes)
                if noise.shared:
                    covariances[block.apart["distance"] == 0] += noise.ratios[lanes]
            weights, variances = solve_systems(
                self.neighbors, start, block.entries, covariances, diagonal, block.members
            )
            if not (variances > 0).all():
                raise self._invalid()
            yield np.ascontiguousarray(weights[..., :used]), variances[:, :used]

    def _matrix(self, parameters: np.ndarray) -> np.ndarray:
        matrix = squareform(self.covariance.at(self._all_pairs, parameters))
        np.fill_diagonal(matrix, self.covariance.variance(self.points, parameters) + JITTER)
        return matrix

    def _dense(self, parameter_sets: np.ndarray, noise: Noise | None, lane: int) -> np.ndarray:
        matrix = self._matrix(parameter_sets[lane])
        if noise is not None:
            own = noise.diagonal(np.arange(len(self)), np.array([lane]))[:, 0]
            matrix[np.diag_indices(len(self))] += own
            if noise.shared:
                matrix += noise.ratios[lane] * squareform(self._all_pairs["distance"] == 0)
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise self._invalid() from None

    def _invalid(self) -> InputError:
        return InputError(
            f"{self.covariance.family} is not a valid covariance at these sites: it gives a "
            "negative kriging variance. Use another family."
        )
