"""The field's mean and variance at new places, for every posterior draw.

Each draw's site effects are kriged with that draw's own variogram. An eigendecomposition at each
knot in range serves every nugget exactly, and results are interpolated between knots.
"""

import dataclasses
import threading
from collections import OrderedDict
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.tiles import Tiles
from bayeskrig._progress import in_parallel
from bayeskrig._sequential import JITTER
from bayeskrig._splines import Knots

_CACHE_BYTES = 3e8
#: Targets kriged together: enough for fast matrix products, few enough for the cache.
BATCH = 384


@dataclasses.dataclass(frozen=True)
class _System:
    """One tile at one knot, for the run of draws that the knot counts for."""

    range: float
    draws: slice
    #: `(sites, draws)`. Correlations times this give the knot's share of the mean.
    dual: np.ndarray
    #: Correlations times `vectors`, squared, times `damping` give the explained variance at
    #: a few nuggets, and `spread` carries that to the draws.
    vectors: np.ndarray
    damping: np.ndarray
    spread: np.ndarray
    #: The eigenvalues that go with `vectors`, and the knot's share in each draw.
    values: np.ndarray
    blend: np.ndarray


class Kriging:
    """Kriging of `data(sites)`, which has a column for each draw. Draws must be sorted by range."""

    def __init__(
        self, posterior: Posterior, data: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> None:
        self.tiles = Tiles(posterior.survey.positions)
        self._posterior, self._data = posterior, data or posterior.site_effects
        self._knots = posterior.range_knots()
        self._blend = self._knots.local_weights(np.log(posterior.range))
        self._ratios = posterior.nugget / posterior.partial_sill
        self._cache: OrderedDict[int, tuple[np.ndarray, list[_System]]] = OrderedDict()
        self._lock = threading.Lock()
        self._building: dict[int, threading.Lock] = {}

    def mean(self, positions: np.ndarray) -> np.ndarray:
        """`(positions, draws)`."""
        return self._krige(positions, with_variance=False)[0]

    def moments(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance, each `(positions, draws)`."""
        mean, explained = self._krige(positions, with_variance=True)
        variance = np.subtract(1.0, explained, out=explained)
        np.maximum(variance, 0, out=variance)
        variance *= self._posterior.partial_sill
        return mean, variance

    def left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance, each `(sites, draws)`, of a site's data given all other sites'."""
        positions = self._posterior.survey.positions

        def one(share: tuple[int, np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            tile, chosen, shares = share
            sites, systems = self._tile(tile)
            own = cdist(positions[chosen], sites).argmin(axis=1)
            part = np.zeros((2, len(chosen), len(self._posterior)))
            for system in systems:
                spectrum = 1 / (system.values + self._ratios[system.draws])
                variance = 1 / (np.square(system.vectors[own]) @ spectrum)
                part[0, :, system.draws] += system.dual[own] * variance
                part[1, :, system.draws] += system.blend * np.log(variance)
            return chosen, part * shares[:, None]

        total = np.zeros((2, len(positions), len(self._posterior)))
        for chosen, part in in_parallel(one, self.tiles.shares(positions)):
            total[:, chosen] += part
        means = self._data(np.arange(len(positions))) - total[0]
        return means, np.exp(total[1]) * self._posterior.partial_sill

    def _krige(self, positions: np.ndarray, with_variance: bool) -> np.ndarray:
        shape = 1 + with_variance, len(positions), len(self._posterior)
        total = np.zeros(shape)
        for tile, chosen, shares in self.tiles.shares(positions):
            sites, systems = self._tile(tile)
            distances = cdist(positions[chosen], sites)
            alone = len(chosen) == len(positions) and (shares == 1).all()
            part = total if alone else np.zeros((shape[0], len(chosen), shape[2]))
            for system in systems:
                correlations = self._posterior.family.correlation(distances / system.range)
                part[0, :, system.draws] += correlations @ system.dual
                if with_variance:
                    explained = np.square(correlations @ system.vectors) @ system.damping
                    part[1, :, system.draws] += explained @ system.spread
            if not alone:
                part *= shares[:, None]
                total[:, chosen] += part
        return total

    def _tile(self, number: int) -> tuple[np.ndarray, list[_System]]:
        with self._lock:
            building = self._building.setdefault(number, threading.Lock())
        with building:
            found = self._cache.get(number) or self._build(number)
            with self._lock:
                self._cache[number] = found
                self._cache.move_to_end(number)
                size = sum(system.dual.nbytes + system.vectors.nbytes for system in found[1])
                while len(self._cache) > max(_CACHE_BYTES // size, 4):
                    self._cache.popitem(last=False)
        return found

    def _build(self, number: int) -> tuple[np.ndarray, list[_System]]:
        posterior, sites = self._posterior, self.tiles.neighborhood(number)
        positions, root = posterior.survey.positions[sites], np.sqrt(posterior.replicates[sites])
        distances, data = cdist(positions, positions), self._data(sites)
        systems = []
        for range_, blend in zip(np.exp(self._knots.values), self._blend, strict=True):
            if not (used := np.flatnonzero(blend)).size:
                continue
            draws = slice(used[0], used[-1] + 1)
            matrix = posterior.family.correlation(distances / range_) + JITTER * np.eye(len(sites))
            values, vectors = np.linalg.eigh(root[:, None] * matrix * root)
            values, vectors = values.clip(min=JITTER / 2)[:, None], root[:, None] * vectors
            ratios = self._ratios[draws]
            dual = vectors @ (vectors.T @ data[:, draws] * (blend[draws] / (values + ratios)))
            # Above the least eigenvalue, the explained variance is smooth in this logarithm.
            logs = np.log(ratios + values[0])
            nuggets = Knots.spanning(logs.min(), logs.max(), spacing=0.15)
            damping = 1 / (values - values[0] + np.exp(nuggets.values))
            spread = nuggets.local_weights(logs) * blend[draws]
            systems.append(_System(range_, draws, dual, vectors, damping, spread, values, blend[draws]))
        return positions, systems
