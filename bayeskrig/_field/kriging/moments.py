"""The field's mean and variance at new places, for every posterior draw.

Each draw's site effects are kriged with that draw's own variogram. An eigendecomposition at each
node serves every nugget exactly, and results are interpolated between nodes.
"""

import dataclasses
import threading
from collections import OrderedDict

import numpy as np

from bayeskrig._core.progress import in_parallel
from bayeskrig._field.interpolation import Knots
from bayeskrig._field.kriging.draws import FieldDraws
from bayeskrig._field.kriging.nodes import Nodes
from bayeskrig._field.kriging.tiles import Tiles
from bayeskrig._field.vecchia import JITTER

_CACHE_BYTES = 3e8
#: The error of interpolation, in predictive standard deviations, with one axis and with more.
#: It is a mean over draws, and the cross-check allows 0.01 in any one.
_TOLERANCES = 0.001, 0.003
#: Targets kriged together: enough for fast matrix products, few enough for the cache.
BATCH = 384


@dataclasses.dataclass(frozen=True)
class _NodeSystem:
    """One tile at one node, for the run of draws that the node counts for."""

    parameters: np.ndarray
    draws: slice
    #: `(sites, draws)`. Covariances times this give the node's share of the mean.
    dual: np.ndarray
    #: Covariances times `vectors`, squared, times `damping` give the explained variance at
    #: a few nuggets, and `to_draws` carries that to the draws.
    vectors: np.ndarray
    damping: np.ndarray
    to_draws: np.ndarray
    #: The eigenvalues that go with `vectors`, and the node's share in each draw.
    values: np.ndarray
    blend: np.ndarray


class PosteriorKriging:
    """Kriging of the site effects, whose draws are best in the order `by_parameters`.

    With `part`, what is predicted is that one structure of a sum, rather than the whole field.
    """

    def __init__(self, field: FieldDraws, part: int | None = None) -> None:
        self._field, self._part = field, part
        self._covariance = covariance = field.covariance
        halo = max(family._halo for family in covariance.family._parts)
        self.tiles = Tiles(field.metric(covariance.sites), halo)
        self._nodes = Nodes.of(field, _TOLERANCES[not covariance.plain])
        self._ratios = field.noise / field.partial_sill
        self._cache: OrderedDict[int, tuple[np.ndarray, list[_NodeSystem]]] = OrderedDict()
        self._lock = threading.Lock()
        self._building: dict[int, threading.Lock] = {}

    def batches(self, points: np.ndarray) -> list[np.ndarray]:
        """Indices of the points, in groups that are best kriged together."""
        return self.tiles.batches(self._field.metric(points), BATCH)

    def mean(self, points: np.ndarray) -> np.ndarray:
        """`(points, draws)`."""
        return self._krige(points, with_variance=False)[0]

    def moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance, each `(points, draws)`."""
        mean, variance = self._krige(points, with_variance=True)
        np.maximum(variance, 0, out=variance)
        variance *= self._field.partial_sill
        return mean, variance

    def left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Error and variance, each `(sites, draws)`, of a site's effect kriged from all others."""
        metric = self._field.metric(self._covariance.sites)

        def one(share: tuple[int, np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            tile, chosen, shares = share
            sites, systems = self._tile(tile)
            own = np.searchsorted(sites, chosen).clip(max=len(sites) - 1)
            part = np.zeros((2, len(chosen), len(self._field)))
            for system in systems:
                spectrum = 1 / (system.values + self._ratios[system.draws])
                variance = 1 / (np.square(system.vectors[own]) @ spectrum)
                part[0, :, system.draws] += system.dual[own] * variance
                part[1, :, system.draws] += system.blend * np.log(variance)
            return chosen, part * shares[:, None]

        total = np.zeros((2, len(metric), len(self._field)))
        for chosen, part in in_parallel(one, self.tiles.shares(metric)):
            total[:, chosen] += part
        return total[0], np.exp(total[1]) * self._field.partial_sill

    def _krige(self, points: np.ndarray, with_variance: bool) -> np.ndarray:
        covariance, size = self._covariance, (1 + with_variance, len(points), len(self._field))
        total = np.zeros(size)
        for tile, chosen, shares in self.tiles.shares(self._field.metric(points)):
            sites, systems = self._tile(tile)
            apart = covariance.crossed(points[chosen], covariance.sites[sites])
            alone = len(chosen) == len(points) and (shares == 1).all()
            part = total if alone else np.zeros((size[0], len(chosen), size[2]))
            for system in systems:
                covariances = covariance.at(apart, system.parameters, self._part)
                part[0, :, system.draws] += covariances @ system.dual
                if with_variance:
                    own = covariance.variance(points[chosen], system.parameters, self._part)
                    explained = np.square(covariances @ system.vectors) @ system.damping
                    left = np.reshape(own, (-1, 1)) - explained
                    part[1, :, system.draws] += left @ system.to_draws
            if not alone:
                part *= shares[:, None]
                total[:, chosen] += part
        return total

    def _tile(self, number: int) -> tuple[np.ndarray, list[_NodeSystem]]:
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

    def _build(self, number: int) -> tuple[np.ndarray, list[_NodeSystem]]:
        covariance, nodes, sites = self._covariance, self._nodes, self.tiles.neighborhood(number)
        root, data = np.sqrt(self._field.replicates[sites]), self._field.site_effects(sites)
        apart, systems = covariance.crossed(covariance.sites[sites], covariance.sites[sites]), []
        for parameters, blend, run in zip(
            nodes.parameter_sets, nodes.blend, nodes.runs, strict=True
        ):
            draws = slice(*run)
            matrix = covariance.at(apart, parameters) + JITTER * np.eye(len(sites))
            values, vectors = np.linalg.eigh(root[:, None] * matrix * root)
            values, vectors = values.clip(min=JITTER / 2)[:, None], root[:, None] * vectors
            ratios, blend = self._ratios[draws], blend[draws]
            dual = vectors @ (vectors.T @ data[:, draws] * (blend / (values + ratios)))
            # Above the least eigenvalue, the explained variance is smooth in this logarithm.
            logs = np.log(ratios + values[0])
            nuggets = Knots.spanning(logs.min(), logs.max(), spacing=0.15)
            damping = 1 / (values - values[0] + np.exp(nuggets.values))
            to_draws = nuggets.local_weights(logs) * blend
            systems.append(
                _NodeSystem(parameters, draws, dual, vectors, damping, to_draws, values, blend)
            )
        return sites, systems
