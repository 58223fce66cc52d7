"""One band of an open raster."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeskrig._inputs.rasters.encoding import Encoding
from bayeskrig._inputs.space import is_geographic, wrap

_TILE = 1024
_SMALL, _PATCHES, _PATCH_SIDE = 1_000_000, 6, 96

#: Gives the stored numbers in some rows and columns, perhaps as a masked array.
type Windows = Callable[[tuple[slice, slice]], np.ndarray]


@dataclass(frozen=True, eq=False)
class Band:
    """Numbers on a regular grid, with what is known of them."""

    x: np.ndarray
    y: np.ndarray
    steps: tuple[float, float]
    crs: str | None
    stored: Windows
    encoding: Encoding
    #: The name of its file, if it has one.
    origin: str = ""
    #: Its units, and then its descriptions.
    labels: tuple[str, ...] = ()
    #: Whether it was computed from a file's raster, whose attributes it may have outlived.
    computed: bool = False
    #: What cannot be told of its values, to be said if they are used.
    warnings: tuple[str, ...] = ()
    #: As in `Raster`.
    missing: tuple[float, ...] | None = None
    density: bool | None = None
    #: The top, left, bottom and right of each tile, in cells, if it is made of tiles.
    tiles: tuple[tuple[int, int, int, int], ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    def named(self, subject: str) -> str:
        return f"{subject} ({self.origin})" if self.origin else subject

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """Floats, NaN for no data."""
        return self.encoding.decode(self.stored((rows, columns)))

    @cached_property
    def sample(self) -> np.ndarray:
        """The values in all of a small raster, or in patches of a large one."""
        windows = patches(*self.shape)
        values = np.concatenate([self.read(*window).ravel() for window in windows])
        return values[~np.isnan(values)]

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        across, down = np.abs(self.steps) / 2
        x, y = self.x, self.y
        return x.min() - across, y.min() - down, x.max() + across, y.max() + down

    def locate(self, places: np.ndarray) -> np.ndarray:
        """Row and column of places in the raster's CRS, counted in cells from its corner."""
        x, y = places[:, 0], places[:, 1]
        if is_geographic(self.crs):
            x = wrap(x, (self.x[0] + self.x[-1]) / 2)
        rows, columns = (y - self.y[0]) / self.steps[1], (x - self.x[0]) / self.steps[0]
        return np.column_stack([rows, columns]) + 0.5

    def cells(self, places: np.ndarray) -> np.ndarray:
        """Row and column of the cell that holds each place."""
        # A place on an edge belongs to the cell east or south of it, however the rows are stored.
        nudge = 1e-6 * np.sign([-self.steps[1], self.steps[0]])
        located = np.nan_to_num(self.locate(places), nan=-1e9).clip(-1e9, 1e9)
        size = np.array(self.shape)
        on_rim = (np.abs(located) < 2e-6) | (np.abs(located - size) < 2e-6)
        cells = np.floor(located + nudge).astype(np.int64)
        return np.where(on_rim, cells.clip(0, size - 1), cells)

    def values_in(self, cells: np.ndarray) -> np.ndarray:
        """The values of cells, NaN off the raster. Only tiles that hold one are read."""
        values = np.full(len(cells), np.nan)
        inside = np.flatnonzero(((cells >= 0) & (cells < self.shape)).all(axis=1))
        if not inside.size:
            return values
        tiles = (cells[inside] // _TILE) @ [len(self.x), 1]
        order = np.argsort(tiles, kind="stable")
        for members in np.split(inside[order], np.flatnonzero(np.diff(tiles[order])) + 1):
            rows, columns = cells[members].T
            top, left = rows.min(), columns.min()
            window = self.read(slice(top, rows.max() + 1), slice(left, columns.max() + 1))
            values[members] = window[rows - top, columns - left]
        return values

    def covers(self, cells: np.ndarray) -> np.ndarray:
        """Which of these cells of the grid are not in a gap between tiles."""
        covered = np.full(len(cells), not self.tiles)
        if self.tiles and len(cells):
            tiles = np.reshape(self.tiles, (-1, 2, 2))
            near = (tiles[:, 0] <= cells.max(axis=0)) & (tiles[:, 1] > cells.min(axis=0))
            for first, beyond in tiles[near.all(axis=1)]:
                covered |= ((cells >= first) & (cells < beyond)).all(axis=1)
        return covered


def patches(height: int, width: int) -> list[tuple[slice, slice]]:
    """Windows that stand for a raster: all of a small one."""

    def along(length: int) -> list[slice]:
        if height * width <= _SMALL or length <= _PATCHES * _PATCH_SIDE:
            return [slice(0, length)]
        starts = np.linspace(0, length - _PATCH_SIDE, _PATCHES).astype(int).tolist()
        return [slice(start, start + _PATCH_SIDE) for start in starts]

    return list(itertools.product(along(height), along(width)))
