"""A smooth function at a map's cells, interpolated from some of them where checks allow it.

A square of cells two strides wide is interpolated from five by five nodes. One that fails a check
is cut in four. Squares are fixed to the whole map, so a cell's value does not depend on its chunk.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cache
from typing import Self

import numpy as np

from bayeskrig._core.progress import slices
from bayeskrig._inputs import Grid, Survey
from bayeskrig._inputs.grid import continued
from bayeskrig._inputs.regions.lattice import Lattice, from_keys, keys
from bayeskrig._inputs.space import is_geographic, reproject, wrap

#: A map with no more cells than this is quick enough in full.
_SMALL_MAP = 20_000
_STRIDES, _STRIDES_A_RANGE = (16, 8, 4, 2), 8
_NODES = np.arange(-1, 4)
#: Checks read a further ring of nodes, since one fourth difference is blind to some kinks.
_STENCIL = np.moveaxis(np.indices((7, 7)) - 2, 0, -1)
#: The share of a fourth difference that is taken for the error.
_KINK = 0.125
#: A peak could hide between nodes that differ by more than this many times the error allowed.
_STEEPEST = 1000
_CHECKED_DRAWS, _HELD_VALUES = 40, 400_000


@dataclasses.dataclass(frozen=True)
class Smooth:
    """A function of the coordinates, whose values are `(places, rows, draws)`."""

    values: Callable[[np.ndarray], np.ndarray]
    #: From values to the error allowed in each. It must hold for every row, on average over draws.
    allowed: Callable[[np.ndarray], np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Refinement:
    """`cells` and `sites` are a column and a row of `frame`, the whole map."""

    frame: Grid
    crs: str | None
    cells: np.ndarray
    sites: np.ndarray
    strides: list[int]

    @classmethod
    def of(cls, grid: Grid, survey: Survey, range_: float) -> Self | None:
        """For the active cells, unless the map is too small or too coarse to gain by it."""
        frame, space = grid.frame or grid, survey.space
        side = Lattice.of(frame).sides(space).max()
        strides = [stride for stride in _STRIDES if stride * side * _STRIDES_A_RANGE <= range_]
        if frame.active.size <= _SMALL_MAP or not strides or not grid.active.any():
            return None
        sites = reproject(survey.footprint, space.crs, frame.crs).copy()
        if is_geographic(frame.crs):
            sites[:, 0] = wrap(sites[:, 0], frame.x.mean())
        sites = np.round((sites - (frame.x[0], frame.y[0])) / frame.steps)
        sites = sites[(np.abs(sites) < 2**30).all(axis=1)].astype(np.int64)
        first = np.abs(frame.x - grid.x[0]).argmin(), np.abs(frame.y - grid.y[0]).argmin()
        cells = np.argwhere(grid.active)[:, ::-1] + first
        return cls(frame, space.crs, cells, from_keys(np.unique(keys(sites))), strides)

    def patches(self, chosen: np.ndarray, side: int) -> list[np.ndarray]:
        """The chosen cells, in groups that share their nodes."""
        patch = keys(self.cells[chosen] // side)
        order = np.argsort(patch, kind="stable")
        return np.split(chosen[order], np.unique(patch[order], return_index=True)[1])[1:]

    def over(self, chosen: np.ndarray, smooth: Smooth) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of the chosen cells, with their values. Cells that fail every check are left."""
        known = _Known(lambda cells: smooth.values(self._coordinates(cells)))
        low, high = self.cells[chosen].min(axis=0), self.cells[chosen].max(axis=0)
        reach = 3 * self.strides[0]
        sites = self.sites[((self.sites >= low - reach) & (self.sites <= high + reach)).all(axis=1)]
        for stride in self.strides:
            side, weights = 2 * stride, _weights(stride)
            squares, square = np.unique(keys(self.cells[chosen] // side), return_inverse=True)
            corners = from_keys(squares) * side
            nodes = known.rows(corners[:, None, None] + stride * _STENCIL)
            passed = _passing(known, nodes, corners, stride, sites, smooth)
            within = self.cells[chosen] % side @ (side, 1)
            order = np.argsort(square * side**2 + within)
            order, good = order[passed[square[order]]], np.flatnonzero(passed)
            rank, shape = np.searchsorted(good, square[order]), known.values.shape[1:]
            rows = rank * side**2 + within[order]
            for some in slices(len(good), _HELD_VALUES // (side**2 * known.values[0].size)):
                run = slice(*np.searchsorted(rank, [some.start, some.stop]))
                around = known.values[nodes[good[some], 1:-1, 1:-1]]
                values = weights @ around.reshape(-1, 25, np.prod(shape))
                values, wanted = values.reshape(-1, *shape), rows[run] - some.start * side**2
                yield chosen[order[run]], values if len(wanted) == len(values) else values[wanted]
            if not len(chosen := chosen[~passed[square]]):
                return

    def _coordinates(self, cells: np.ndarray) -> np.ndarray:
        """Nodes may lie beyond the map's edge."""
        frame = self.frame
        axes = [*map(continued, (frame.x, frame.y), frame.steps, cells.T)]
        return reproject(np.column_stack(axes), frame.crs, self.crs)


class _Known:
    """The values at the cells that have been worked out so far."""

    def __init__(self, work: Callable[[np.ndarray], np.ndarray]) -> None:
        self._work, self._keys, self.values = work, np.zeros(0, np.int64), np.zeros(0)

    def rows(self, cells: np.ndarray) -> np.ndarray:
        """Where `values` holds these cells."""
        wanted = keys(cells.reshape(-1, 2))
        if len(new := np.setdiff1d(wanted, self._keys)):
            values = self._work(from_keys(new))
            self.values = np.concatenate([self.values, values]) if len(self._keys) else values
            self._keys = np.append(self._keys, new)
        order = np.argsort(self._keys)
        return order[np.searchsorted(self._keys, wanted, sorter=order)].reshape(cells.shape[:-1])


def _passing(
    known: _Known,
    nodes: np.ndarray,
    corners: np.ndarray,
    stride: int,
    sites: np.ndarray,
    smooth: Smooth,
) -> np.ndarray:
    """Which squares have smooth nodes, and the right values at the cells nearest to any sites."""
    draws, side = slice(None, None, known.values.shape[-1] // _CHECKED_DRAWS + 1), 2 * stride
    values = known.values[..., draws][nodes]

    def within(errors: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        return ((np.abs(errors) / allowed).mean(axis=-1) <= 1).all(axis=-1)  # NaN fails

    with np.errstate(all="ignore"):
        allowed = smooth.allowed(values[:, 2:5, 2:5]).min(axis=(1, 2), keepdims=True)
        passed = np.ones(len(nodes), bool)
        for order, scale in ((4, 1 / _KINK), (1, _STEEPEST)):
            for axis, lines in ((1, values[:, :, 2:5]), (2, values[:, 2:5])):
                passed &= within(np.diff(lines, order, axis), scale * allowed).all(axis=(1, 2))
        # The field is least smooth at sites, and may be known so well there that little is allowed.
        good = np.flatnonzero(passed)
        offsets = sites - corners[good, None]
        square, site = np.nonzero(((offsets >= -stride / 2) & (offsets < 2.5 * stride)).all(axis=2))
        square, offsets = good[square], offsets[square, site].clip(0, side - 1)
        crowded = np.bincount(square, minlength=len(nodes)) > stride**2
        square, offsets = square[~crowded[square]], offsets[~crowded[square]]
        rows = known.rows(corners[square] + offsets)
        true = known.values[..., draws][rows]
        weights = _weights(stride)[offsets @ (side, 1)].reshape(-1, 5, 5)
        found = np.einsum("pxy,pxyrd->prd", weights, values[square, 1:-1, 1:-1])
        passed[square[~within(found - true, smooth.allowed(true))]] = False
    return passed & ~crowded


@cache
def _weights(stride: int) -> np.ndarray:
    """`(cells of a square, nodes)`: quartic along each axis."""
    along = np.vander(np.arange(2 * stride) / stride, 5) @ np.linalg.inv(np.vander(_NODES))
    return np.kron(along, along)
