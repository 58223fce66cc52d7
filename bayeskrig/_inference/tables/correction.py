"""How far conditioning on neighbours moves the posterior, and a term that moves it back.

The Vecchia factor is cheap enough to fill a table. What it misses of the likelihood is small and
smooth, so a few dozen solutions by exact algebra, or by a `BlockFactor`, serve to interpolate that.
"""

import math
from functools import cached_property, partial

import numpy as np
from scipy import special

from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import Values
from bayeskrig._core.progress import slices
from bayeskrig._field.vecchia import maximin_order
from bayeskrig._field.vecchia.blocks import BlockFactor
from bayeskrig._field.vecchia.simd import LANES
from bayeskrig._inference.tables.base import Table
from bayeskrig._inference.tables.emulator import Emulator
from bayeskrig._inference.tables.latent import latent_forms

#: In posterior standard deviations: the shift that is warned of, and the one that is sought.
MOST_SHIFT, _IDEAL = 0.1, 0.05
_MOST_IMPROVEMENTS, _SIZES = 3, (32, 64, 128, 256)
_FEW_SITES, _MOST_ANCHORS = 2000, 150
#: How far below its peak the log density is at the farthest anchors.
_DEEPEST = 12


class Correction:
    """The log of the close likelihood over the factor's, as `level + slopes @ (effects - centre)`.

    Level and slopes are functions of the parameters. They are 0 until `fill` is called.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.plan = table, table.plan
        self.centre, self._effect_root = table.pilot.effects()
        self.emulator: Emulator | None = None
        self._size, self._block_error, self._improvements = _SIZES[1], 0.0, 0
        self._error: float | None = None

    def position(self, values: Values, ends: Number) -> list[Number]:
        """The correlation parameters, any share of the nugget, and the sill; NumPy or PyTensor."""
        axes = self.plan.covariance.correlation_parameters(values)
        axes += self.table.position(values, ends)[len(axes) :]
        return [*axes, namespace(axes[0]).log(values["partial_sill"] + values["nugget"])]

    def fill(self) -> None:
        """Anchor it over the pilot's posterior, and any longer tails that the likelihood has."""
        pilot = self.table.pilot
        cloud = self._coordinates(pilot.variograms())
        axes = _whitened(cloud).shape[1]
        count = self._afforded(math.comb(axes + 2, 2) * 3 // 2 + 3 * (not axes))
        steps = np.random.default_rng(0).normal(size=(3 * count, len(pilot.mode)))
        steps[::2] *= 2
        draws, logs = pilot.scored(steps @ pilot.covariance_root.T)
        logs = np.nan_to_num(logs, nan=-np.inf)
        draws = _take(draws, logs >= min(logs.max() - _DEEPEST, np.median(logs)))
        points = self._coordinates(draws)
        chosen = _spread(points, count)
        first, rest = np.split(chosen, [axes + 3])
        found = self._choose_size(_take(draws, first), _whitened(points, cloud)[first])
        more = self._differences(_take(draws, rest))[0]
        self._known = points[chosen], np.vstack([found, more])
        self.emulator = Emulator.through(*self._known)

    def error(self, draws: Values) -> float:
        """The estimated shift that is left, in posterior standard deviations."""
        if self._error is None:
            points = self._coordinates(draws)
            white = _whitened(points)
            chosen = np.linspace(0, len(white) - 1, self._afforded(white.shape[1] + 5)).astype(int)
            found, offsets = self._differences(some := _take(draws, chosen))
            self._checked = points[chosen], found
            self._error = self._shift(white[chosen], found - self.at(some), offsets)
        return math.hypot(self._error, self._block_error)

    def suits(self, draws: Values) -> bool:
        """Whether more anchors would not be worth another run."""
        if self._improvements >= _MOST_IMPROVEMENTS:
            return True
        return self.error(draws) <= max(_IDEAL, self._block_error) * math.sqrt(2)

    def improve(self, draws: Values) -> bool:
        """Add as anchors the draws that were checked, and where that is cheap, far-flung ones."""
        if self.emulator is None:
            self.fill()
        points, checked = self._coordinates(draws), len(self._checked[0])
        chosen = _spread(points, self._afforded(checked) - checked)
        more = points[chosen], self._differences(_take(draws, chosen))[0]
        points, found = map(np.vstack, zip(self._known, self._checked, more, strict=True))
        self._known, self.emulator = (points, found), Emulator.through(points, found)
        self._improvements, self._error = self._improvements + 1, None
        return True

    def _afforded(self, fewest: int) -> int:
        """A small survey's posterior is wide, and its solutions are cheap."""
        factor = np.clip(_FEW_SITES / len(self.plan.order), 1, 4 if self.plan.marginal else 2)
        return min(int(fewest * factor), _MOST_ANCHORS)

    def _choose_size(self, values: Values, white: np.ndarray) -> np.ndarray:
        """Double the blocks until that changes little. Return `_differences` at that size."""
        if self._blocks.exact:
            return self._differences(values)[0]
        earlier = None
        for size in _SIZES:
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
        own = None if self.plan.marginal else partial(latent_forms, self.plan)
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
        """Reweighting the draws moves a mean by the weights' slope, in standard deviations."""
        gains = missed[:, 0] + (missed[:, 1:] * offsets).sum(axis=1)
        weights = len(gains) * special.softmax(gains)
        slopes = np.linalg.lstsq(white - white.mean(axis=0), weights - 1, rcond=1e-6)[0]
        root = self._effect_root[: len(self.plan.priors.effects)]
        moves = root @ (self._effect_root.T @ missed[:, 1:].mean(axis=0))
        moves = np.abs(moves) / (np.linalg.norm(root, axis=1) + 1e-300)
        return float(max(np.linalg.norm(slopes), moves.max(initial=0)))

    def _coordinates(self, values: Values) -> np.ndarray:
        return np.column_stack(self.position(values, self.table.ends))

    def at(self, values: Values) -> np.ndarray:
        """A row of level and slopes for each draw."""
        if self.emulator is None:
            return np.zeros((len(values["nugget"]), 1 + len(self.centre)))
        return np.array([*map(self.emulator.at, self._coordinates(values))])


def _take(values: Values, chosen: np.ndarray | slice | list[int]) -> Values:
    return {name: draws[chosen] for name, draws in values.items()}


def _spread(points: np.ndarray, count: int) -> np.ndarray:
    return maximin_order(np.pad(_whitened(points), [(0, 0), (0, 1)]))[:count]


def _whitened(points: np.ndarray, cloud: np.ndarray | None = None) -> np.ndarray:
    """Along the axes in which they, or the cloud, vary at all."""
    sizes, axes = np.linalg.eigh(np.cov((points if cloud is None else cloud).T))
    return points @ axes[:, sizes > 1e-12] / np.sqrt(sizes[sizes > 1e-12])
