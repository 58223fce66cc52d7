"""How far conditioning on neighbours moves the posterior, and a term that moves it back.

The Vecchia factor is cheap enough to fill a table. What it misses of the likelihood is small and
smooth, so a few dozen solutions by exact algebra, or by a `BlockFactor`, serve to interpolate that.
"""

import itertools
import math
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.distance import cdist

from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import Values
from bayeskrig._core.progress import slices
from bayeskrig._field.vecchia import Noise, maximin_order
from bayeskrig._field.vecchia.blocks import BlockFactor
from bayeskrig._field.vecchia.simd import LANES
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.tables.base import Table

#: In posterior standard deviations: the shift that is warned of, and the one that is sought.
MOST_SHIFT, _IDEAL = 0.1, 0.05
_MOST_IMPROVEMENTS, _SIZES, _MOST_WORK = 3, (32, 64, 128, 256), 2e9
#: Solutions beyond the fewest are worth having while they come to this many sites in all.
_SPARE_SITES = 15_000


class Correction:
    """The log of the close likelihood over the factor's, as `level + slopes @ (effects - centre)`.

    Level and slopes are inverse quadratic functions of the parameters, through some anchors. Until
    `fill` gives it those, the correction is 0.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.plan = table, table.plan
        self.centre, self._effect_root = table.pilot.effects()
        self.anchors: np.ndarray | None = None
        self._size, self._block_error, self._improvements = _SIZES[1], 0.0, 0
        self._error: float | None = None

    def position(self, values: Values, ends: Number) -> list[Number]:
        """The table's axes and the sill; NumPy or PyTensor."""
        sill = values["partial_sill"] + values["nugget"]
        return [*self.table.position(values, ends), namespace(sill).log(sill)]

    def fill(self) -> None:
        """Anchor it over the pilot's posterior."""
        draws = self.table.pilot.variograms()
        white = self._whitened(draws)
        axes = _axes(white)
        fewest = math.comb(axes + 2, 2) + 2
        count = int(np.clip(_SPARE_SITES // len(self.plan.order), fewest, 3 * fewest))
        chosen = maximin_order(white[: 5 * count])[:count]
        first, rest = np.split(chosen, [axes + 3])
        found = self._choose_size(_take(draws, first), white[first])
        more = self._differences(_take(draws, rest))[0]
        self._points, self._known = self._coordinates(draws)[chosen], np.vstack([found, more])
        self._interpolate(draws)

    def error(self, draws: Values) -> float:
        """The estimated shift that is left, in posterior standard deviations."""
        if self._error is None:
            white = self._whitened(draws)
            fewest = _axes(white) + 5
            count = int(np.clip(_SPARE_SITES // len(self.plan.order), fewest, 5 * fewest))
            chosen = np.linspace(0, len(white) - 1, count).astype(int)
            some = _take(draws, chosen)
            found, offsets = self._differences(some)
            self._checked = self._coordinates(some), found
            missed = found if self.anchors is None else found - self.at(some)
            self._error = self._shift(white[chosen], missed, offsets)
        return math.hypot(self._error, self._block_error)

    def suits(self, draws: Values) -> bool:
        """Whether more anchors would not be worth another run."""
        if self.anchors is None or self._improvements >= _MOST_IMPROVEMENTS:
            return True
        return self.error(draws) <= max(_IDEAL, self._block_error) * math.sqrt(2)

    def improve(self, draws: Values) -> None:
        """Add the draws that were checked to the anchors."""
        points, found = self._checked
        self._points, self._known = (
            np.vstack([self._points, points]),
            np.vstack([self._known, found]),
        )
        self._improvements, self._error = self._improvements + 1, None
        self._interpolate(draws)

    def _choose_size(self, values: Values, white: np.ndarray) -> np.ndarray:
        """Double the blocks until that changes little. Return `_differences` at that size."""
        if self._blocks.exact:
            return self._differences(values)[0]
        earlier = None
        for size in _SIZES:
            if size > _SIZES[1] and len(self.plan.order) * size**2 > _MOST_WORK:
                break
            self._resize(size)
            found, offsets = self._differences(values)
            if self._blocks.exact:
                self._block_error = 0.0
                break
            if earlier is not None:
                change = self._shift(white, found - earlier, offsets)
                if change <= _IDEAL:
                    self._resize(size // 2)
                    self._block_error = change
                    return earlier
                self._block_error = change / 2  # a doubling leaves a third or less, as a rule
                if self._block_error <= _IDEAL:
                    break
            earlier = found
        return found

    def _resize(self, size: int) -> None:
        self._size = size
        vars(self).pop("_blocks", None)

    @cached_property
    def _blocks(self) -> BlockFactor:
        pilot, covariance, points = self.table.pilot, self.plan.covariance, self.plan.vecchia.points
        metric = covariance.metric(points, covariance.parameter_sets(pilot.working.parameters)[0])
        return BlockFactor(points, covariance, metric, self._size, np.unique(self.plan.place))

    def _differences(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """A row of level and slopes for each draw; and its effects' mean, less `centre`.

        They make the parameters' likelihood and the effects' conditional mean the close ones.
        """
        data, rows, offsets = self.table.pilot.pseudo_data, [], []
        own = None if self.plan.marginal else partial(_latent_forms, self.plan)
        for some in slices(len(values["nugget"]), LANES):
            draws = _take(values, some)
            both = [data.quadratic_forms(draws, at) for at in (own, self._blocks.quadratic_forms)]
            gains = data.log_likelihood(draws, both[1]) - data.log_likelihood(draws, both[0])
            for at, (gain, rough, close) in enumerate(
                zip(gains, both[0][1], both[1][1], strict=True)
            ):
                means = [data.effects(each, _take(draws, [at]))[0] for each in (rough, close)]
                slopes = data.triangle[:, :-1].T @ (close - rough) @ data.contrast(means[1])
                offsets.append(np.mean(means, axis=0) - self.centre)
                rows.append(np.append(gain - slopes @ offsets[-1], slopes))
        return np.reshape(rows, (-1, 1 + len(self.centre))), np.array(offsets)

    def _shift(self, white: np.ndarray, missed: np.ndarray, offsets: np.ndarray) -> float:
        """A small term in the log density moves a mean by its slope, in standard deviations."""
        gains = missed[:, 0] + (missed[:, 1:] * offsets).sum(axis=1)
        slopes = np.linalg.lstsq(white - white.mean(axis=0), gains - gains.mean(), rcond=1e-6)[0]
        root = self._effect_root[: len(self.plan.priors.effects)]
        moves = root @ (self._effect_root.T @ missed[:, 1:].mean(axis=0))
        moves = np.abs(moves) / (np.linalg.norm(root, axis=1) + 1e-300)
        return float(max(np.linalg.norm(slopes), moves.max(initial=0)))

    def _coordinates(self, values: Values) -> np.ndarray:
        return np.column_stack(self.position(values, self.table.ends))

    def _whitened(self, values: Values) -> np.ndarray:
        points = self._coordinates(values)
        return (points - points.mean(axis=0)) @ _whitening(points).T

    def _interpolate(self, draws: Values) -> None:
        """With the width and the smoothing that make the anchors' levels most probable."""
        cloud = self._coordinates(draws)
        self.origin, matrix = cloud.mean(axis=0), _whitening(cloud)
        white = (self._points - self.origin) @ matrix.T
        squares, known = cdist(white, white, "sqeuclidean"), self._known.copy()
        self.level = known[:, 0].mean()
        known[:, 0] -= self.level

        def kernel(choice: tuple[float, float]) -> np.ndarray:
            return 1 / (1 + squares / choice[0] ** 2) + choice[1] * np.eye(len(white))

        def cost(choice: tuple[float, float]) -> float:
            size = known[:, 0] @ np.linalg.solve(kernel(choice), known[:, 0]) + 1e-300
            return len(white) * np.log(size) + np.linalg.slogdet(kernel(choice))[1]

        best = min(itertools.product([3.0, 6.0, 12.0, 24.0], 0.1 ** np.arange(1, 9)), key=cost)
        self.coefficients = np.linalg.solve(kernel(best), known)
        self.matrix, self.anchors = matrix / best[0], white / best[0]
        #: Farther out than this it is level, so that it can make no false mode.
        self.radius = (max(np.linalg.norm(white, axis=1).max(), 3) + 1) / best[0]

    @staticmethod
    def blend(point: Number, matrix: Number, radius: Number, anchors: Number) -> Number:
        """Each anchor's weight at a point, less `origin`; NumPy or PyTensor."""
        ops, white = namespace(point), (matrix * point).sum(axis=1)
        white = white * radius / ops.sqrt(ops.maximum((white**2).sum(), radius**2))
        return 1 / (1 + ((anchors - white) ** 2).sum(axis=1))

    def at(self, values: Values) -> np.ndarray:
        """A row for each draw: the level, less `level`, and then the slopes."""
        points, layout = self._coordinates(values), (self.matrix, self.radius, self.anchors)
        return np.array([self.blend(at, *layout) for at in points - self.origin]) @ self.coefficients


def _take(values: Values, chosen: np.ndarray | slice | list[int]) -> Values:
    return {name: draws[chosen] for name, draws in values.items()}


def _whitening(cloud: np.ndarray) -> np.ndarray:
    """A direction in which nothing varies gets a row of zeros."""
    sizes, axes = np.linalg.eigh(np.cov(cloud.T))
    return (axes / np.sqrt(np.where(sizes > 1e-12, sizes, np.inf))).T


def _axes(white: np.ndarray) -> int:
    return int(white.any(axis=0).sum())


def _latent_forms(
    plan: Plan, values: np.ndarray, parameter_sets: np.ndarray, noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """`quadratic_forms` of the sites with rows, where the field is sampled from the factor."""
    vecchia, count = plan.vecchia, len(values)
    sites, seen = np.arange(count), np.isin(np.arange(count), plan.place)
    # An exact measurement is its site's effect, which leaves only the other sites to solve for.
    loose = ~(seen & plan.outcome.exact & plan.nugget_in_factor)
    inside = noise.ratios * plan.nugget_in_factor
    errors = noise.diagonal(sites, np.arange(len(inside))).T - inside[:, None]
    solved = vecchia.conditionals(parameter_sets, Noise(inside))
    at = np.repeat(sites, vecchia.neighbors.shape[1]), vecchia.neighbors.ravel()
    determinants, products = [], []
    for weights, variances, own in zip(*solved, errors, strict=True):
        steps = sparse.eye_array(count) - sparse.csr_array((weights.ravel(), at), (count, count))
        steps = sparse.csc_array(steps / np.sqrt(variances)[:, None])
        free, precisions = steps[:, loose], (seen / own)[loose]
        matrix = (free.T @ free).toarray()
        matrix[np.diag_indices(len(matrix))] += precisions
        factor = linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)
        field = values * ~loose[:, None]
        score = precisions[:, None] * values[loose] - free.T @ (steps @ field)
        field[loose] = linalg.cho_solve(factor, score, check_finite=False)
        white = np.vstack([steps @ field, np.sqrt(precisions)[:, None] * (values - field)[loose]])
        logs = np.log(variances).sum() + np.log(own[seen & loose]).sum()
        determinants.append(logs + 2 * np.log(factor[0].diagonal()).sum())
        products.append(white.T @ white)
    return np.array(determinants), np.array(products)
