"""A far closer approximation than the Vecchia factor, at a far higher cost for each covariance.

Noise hides the field at a site's nearest neighbours, so that distant sites still count. Here the
field's values at some well-spread knots carry what those say. Given the knots, each block of
points is conditioned on the nearest earlier points.
"""

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayeskrig._core.progress import in_parallel, slices
from bayeskrig._field.covariance import Covariance
from bayeskrig._field.vecchia.factor import JITTER, Noise
from bayeskrig._field.vecchia.ordering import maximin_order

#: For each point that a block may hold: knots, neighbours, and points that are as cheap in one.
_KNOTS, _NEIGHBORS, _EXACT = 4, 2, 16
_KNOT_JITTER, _RUN, _PIECE = 1e-6, 16, 16_384


class BlockFactor:
    """The `chosen` points, in blocks of up to `size` that are close in `metric`."""

    def __init__(
        self,
        points: np.ndarray,
        covariance: Covariance,
        metric: np.ndarray,
        size: int,
        chosen: np.ndarray,
    ) -> None:
        self._points, self._covariance = points, covariance
        self.exact = len(chosen) <= _EXACT * size
        self._knots = points[
            chosen[maximin_order(metric[chosen])[: _KNOTS * size * (not self.exact)]]
        ]
        blocks = _halves(metric, chosen, len(chosen) if self.exact else size)
        order = np.concatenate(blocks)
        placed, done, sets = metric[order], 0, []
        for block in blocks:
            near = _nearest(placed[:done], metric[block], _NEIGHBORS * size)
            sets.append((order[near], block))
            done += len(block)
        self._runs = [sets[start : start + _RUN] for start in range(0, len(sets), _RUN)]

    def quadratic_forms(
        self, values: np.ndarray, parameter_sets: np.ndarray, noise: Noise
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `VecchiaFactor.quadratic_forms`."""
        knots = len(self._knots)

        def whole(number: int) -> tuple[float, np.ndarray]:
            parameters = parameter_sets[number]
            own = noise.diagonal(np.arange(len(values)), np.array([number]))[:, 0]
            shared = noise.shared * noise.ratios[number]
            among = self._between(self._knots, self._knots, parameters)
            root = np.linalg.cholesky(among + _KNOT_JITTER * np.eye(knots))
            determinant, products = 0.0, np.zeros((knots + values.shape[1],) * 2)
            for run in self._runs:
                more, white = self._whitened(run, values, parameters, own, shared, root)
                determinant, products = determinant + more, products + white.T @ white
            # The knots' values are integrated out.
            root = np.linalg.cholesky(products[:knots, :knots] + np.eye(knots))
            explained = _solve(root, products[:knots, knots:])
            determinant += 2 * np.log(root.diagonal()).sum()
            return determinant, products[knots:, knots:] - explained.T @ explained

        determinants, products = zip(*in_parallel(whole, range(len(parameter_sets))), strict=True)
        return np.array(determinants), np.array(products)

    def _whitened(
        self,
        run: list[tuple[np.ndarray, np.ndarray]],
        values: np.ndarray,
        parameters: np.ndarray,
        noise: np.ndarray,
        shared: float,
        root: np.ndarray,
    ) -> tuple[float, np.ndarray]:
        """These blocks' log determinant, and innovations: of the knots' loadings, then `values`."""
        used = np.unique(np.concatenate([part for pair in run for part in pair]))
        loadings = _solve(root, self._between(self._points[used], self._knots, parameters).T).T
        columns, determinant, white = np.hstack([loadings, values[used]]), 0.0, []
        for near, block in run:
            members = np.concatenate([near, block])
            own, points = columns[np.searchsorted(used, members)], self._points[members]
            matrix = self._between(points, points, parameters)
            matrix -= own[:, : len(root)] @ own[:, : len(root)].T
            matrix[np.diag_indices(len(members))] += noise[members] - shared + JITTER
            if shared:
                positions = points[:, : self._covariance.dimensions]
                matrix += shared * (cdist(positions, positions) == 0)
            factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
            determinant += 2 * np.log(factor.diagonal()[len(near) :]).sum()
            white.append(linalg.blas.dtrsm(1, factor, own.T, 1, 1, 1).T[len(near) :])
        return determinant, np.vstack(white)

    def _between(self, one: np.ndarray, other: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """A few rows at a time, which stay in the cache."""
        result, covariance = np.empty((len(one), len(other))), self._covariance
        for rows in slices(len(one), _PIECE // max(len(other), 1)):
            result[rows] = covariance.at(covariance.crossed(one[rows], other), parameters)
        return result


def _solve(root: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return linalg.solve_triangular(root, columns, lower=True, check_finite=False)


def _halves(metric: np.ndarray, chosen: np.ndarray, size: int) -> list[np.ndarray]:
    if len(chosen) <= size:
        return [chosen]
    chosen = chosen[metric[chosen, np.ptp(metric[chosen], axis=0).argmax()].argsort(kind="stable")]
    return [block for half in np.array_split(chosen, 2) for block in _halves(metric, half, size)]


def _nearest(earlier: np.ndarray, block: np.ndarray, count: int) -> np.ndarray:
    """Which of the `earlier` points are nearest to any in the block."""
    near = np.arange(len(earlier))
    if len(near) > 4 * count:
        gaps = np.square(earlier - block.mean(axis=0)).sum(axis=1)
        near = np.argpartition(gaps, 4 * count)[: 4 * count]
    return near[np.argsort(KDTree(block).query(earlier[near])[0], kind="stable")[:count]]
