"""Overlapping tiles, each kriged from the sites in and around it, blended so that no seam shows.

The tiles depend on the sites alone, so a prediction does not depend on the other targets.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

#: Up to this many sites there is one tile, and kriging is exact.
GLOBAL_SITES = 600
_TILE_SITES = 160
_AROUND_SITE, _AROUND_PROBE, _PROBES_A_SIDE = 24, 40, 7


@dataclasses.dataclass(frozen=True)
class _Tile:
    number: int
    sites: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclasses.dataclass(frozen=True)
class _Split:
    """Weight passes from `below` to `above` between `start` and `stop` along `axis`."""

    axis: int
    start: float
    stop: float
    below: "_Split | _Tile"
    above: "_Split | _Tile"


class Tiles:
    """A partition of unity over all of space. `halo` multiplies the sites taken round a tile."""

    def __init__(self, sites: np.ndarray, halo: int = 1) -> None:
        self._halo = halo
        # Principal axes lay a patch of the globe flat, and a narrow country straight.
        self._axes = np.linalg.eigh(np.atleast_2d(np.cov(sites.T)))[1]
        self._sites = sites @ self._axes
        self._tree = KDTree(self._sites)
        self._tiles: list[_Tile] = []
        low, high = self._sites.min(axis=0), self._sites.max(axis=0)
        largest = GLOBAL_SITES if len(sites) <= GLOBAL_SITES else _TILE_SITES
        self._root = self._divide(np.arange(len(sites)), low, high, largest)

    def _divide(
        self, sites: np.ndarray, low: np.ndarray, high: np.ndarray, largest: int
    ) -> _Split | _Tile:
        if len(sites) > largest:
            axis = int(np.ptp(self._sites[sites], axis=0).argmax())
            values = self._sites[sites, axis]
            overlap = 0.1 * np.sqrt(largest / len(sites))
            start, stop = np.quantile(values, [0.5 - overlap, 0.5 + overlap])
            if stop == start:  # on a lattice, many sites share the value
                gaps = np.abs(values - start)
                start, stop = start + gaps[gaps > 0].min() * np.array([-0.5, 0.5])
            below, above = sites[values < stop], sites[values > start]
            if max(len(below), len(above)) == len(sites):  # most sites lie at one end
                start, stop = values.min() + np.ptp(values) * np.array([0.45, 0.55])
                below, above = sites[values < stop], sites[values > start]
            chosen = np.arange(len(low)) == axis
            return _Split(
                axis,
                start,
                stop,
                self._divide(below, low, np.where(chosen, stop, high), largest),
                self._divide(above, np.where(chosen, start, low), high, largest),
            )
        self._tiles.append(_Tile(len(self._tiles), sites, low, high))
        return self._tiles[-1]

    def neighborhood(self, number: int) -> np.ndarray:
        """A tile's sites, those near them, and those nearest to its empty parts."""
        tile = self._tiles[number]
        if len(self._tiles) == 1:
            return tile.sites
        sides = tile.high - tile.low
        counts = np.ceil(_PROBES_A_SIDE * sides / sides.max()).clip(min=1).astype(int)
        shares = np.indices(tuple(counts)).reshape(len(counts), -1).T
        probes = tile.low + sides * np.where(counts > 1, shares / np.maximum(counts - 1, 1), 0.5)
        near_sites = self._tree.query(self._sites[tile.sites], self._halo * _AROUND_SITE)[1]
        return np.union1d(near_sites, self._tree.query(probes, self._halo * _AROUND_PROBE)[1])

    def shares(self, positions: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each tile that counts at any positions: its number, which ones, and its weights."""
        points = positions @ self._axes
        waiting = [(self._root, np.arange(len(points)), np.ones(len(points)))]
        while waiting:
            node, chosen, weights = waiting.pop()
            if isinstance(node, _Tile):
                yield node.number, chosen, weights
                continue
            along = points[chosen, node.axis]
            across = np.clip((along - node.start) / (node.stop - node.start), 0, 1)
            across = across**2 * (3 - 2 * across)
            for child, share in ((node.above, across), (node.below, 1 - across)):
                if (counts := share > 0).any():
                    waiting.append((child, chosen[counts], (weights * share)[counts]))

    def batches(self, positions: np.ndarray, size: int) -> list[np.ndarray]:
        """Indices of the positions in groups that need the same few tiles."""
        first, last = np.full(len(positions), -1), np.empty(len(positions), int)
        for number, chosen, _ in self.shares(positions):
            first[chosen], last[chosen] = np.where(first[chosen] < 0, number, first[chosen]), number
        return np.split(np.lexsort([first, last]), np.arange(size, len(positions), size))
