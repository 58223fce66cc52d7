"""Rasters that dask holds. Their blocks are inputs of the tasks that read them.

A task that computed them itself would start one dask computation inside another.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeskrig._core.errors import gathered
from bayeskrig._inputs import Grid, Survey
from bayeskrig._inputs.chunks.sizes import is_chunked
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.rasters import Band, RasterLike, described, open_raster
from bayeskrig._inputs.rasters.arrays import ArrayWindows
from bayeskrig._inputs.rasters.covariates import raster_crs
from bayeskrig._inputs.rasters.description import Part, with_parts
from bayeskrig._inputs.space import is_geographic, reproject, same_crs

if TYPE_CHECKING:
    import dask.array

#: A block's key in dask's graph: its array's name, its row and its column.
type Key = tuple[str, int, int]

_given: ContextVar[dict[Key, np.ndarray]] = ContextVar("blocks")
_POINTS_A_SIDE, _MOST_POINTS = 17, 4_000_000


@contextmanager
def given(keys: Sequence[Key], blocks: Sequence[np.ndarray]) -> Iterator[None]:
    """Let this thread read these blocks."""
    token = _given.set(dict(zip(keys, blocks, strict=True)))
    try:
        yield
    finally:
        _given.reset(token)


@dataclasses.dataclass(frozen=True, eq=False)
class _Blocks:
    """The `Windows` of a dask array. Blocks that the task was not given have no data."""

    name: str
    edges: tuple[np.ndarray, np.ndarray]
    dtype: np.dtype

    def spanned(self, first: Sequence[int], last: Sequence[int]) -> list[Key]:
        """The blocks that hold the cells from one corner to another, inclusive."""
        spans = (
            range(max(int(np.searchsorted(at, low, "right")) - 1, 0), int((at[:-1] <= high).sum()))
            for at, low, high in zip(self.edges, first, last, strict=True)
        )
        return [(self.name, row, column) for row, column in itertools.product(*spans)]

    def __call__(self, window: tuple[slice, slice]) -> np.ndarray:
        ranges = [part.indices(at[-1])[:2] for part, at in zip(window, self.edges, strict=True)]
        low, high = np.transpose(ranges)
        values = np.ma.array(np.zeros(high - low, self.dtype), mask=True)
        for key in self.spanned(low, high - 1):
            if (block := _given.get().get(key)) is not None:
                corner = np.array([self.edges[0][key[1]], self.edges[1][key[2]]])
                start, stop = np.maximum(low, corner), np.minimum(high, corner + block.shape)
                own = block[*map(slice, start - corner, stop - corner)]
                values[*map(slice, start - low, stop - low)] = own
        return values


@dataclasses.dataclass(frozen=True, eq=False)
class Feed:
    """A dask array, and the band that stands in for it inside tasks."""

    array: "dask.array.Array"
    blocks: _Blocks
    band: Band

    def under(self, grid: Grid, rows: Sequence[slice], columns: Sequence[slice]) -> list[list[Key]]:
        """The blocks under each window of a grid, where the windows go row by row."""
        with gathered():
            crs = raster_crs(self.band, grid.crs, "A raster in chunks")
        curved = not same_crs(crs, grid.crs)
        room = int(np.sqrt(_MOST_POINTS / len(rows) / len(columns)))
        count = min(_POINTS_A_SIDE, room) if curved else 3
        x, y = (
            np.array([np.linspace(axis[at][0], axis[at][-1], count) for at in windows])
            for axis, windows in ((grid.x, columns), (grid.y, rows))
        )
        places = np.stack(np.broadcast_arrays(x[None, :, None], y[:, None, :, None]), axis=-1)
        located = self.band.locate(reproject(places.reshape(-1, 2), grid.crs, crs))
        located = located.reshape(-1, count, count, 2)
        first, last = located.min(axis=(1, 2)), located.max(axis=(1, 2))
        # Between the points an edge may bulge. A centre on a cell's side may fall either way.
        margin = curved * ((last - first).max(axis=1, keepdims=True) / count + 1) + 1e-3
        first, last = first - margin, last + margin
        if is_geographic(crs):  # across the seam of the longitudes, both ends are needed
            leaps = [np.abs(np.diff(located[..., 1], axis=at)).max(axis=(1, 2)) for at in (1, 2)]
            seam = np.maximum(*leaps) * abs(self.band.steps[0]) > 90
            first[seam, 1], last[seam, 1] = 0, len(self.band.x)
        first, last = np.nan_to_num(first, nan=0), np.nan_to_num(last, nan=np.inf)
        return [
            [] if (low >= self.band.shape).any() else self.blocks.spanned(low, high)
            for low, high in zip(first, last, strict=True)
        ]

    def bytes_of(self, keys: Sequence[Key]) -> int:
        heights, widths = self.array.chunks
        cells = sum(heights[row] * widths[column] for _, row, column in keys)
        return cells * self.array.dtype.itemsize


def fed(source: RasterLike, name: str, feeds: list[Feed], any_band: bool = False) -> RasterLike:
    """One layer, with a stand-in for each part that dask holds. Those are added to `feeds`."""
    if not is_chunked(source):
        return source
    raster = described(source)
    if isinstance(raster.source, list | tuple):
        tiles = (dataclasses.replace(raster, source=tile) for tile in raster.source)
        return [fed(tile, name, feeds, any_band) for tile in tiles]
    with open_raster(source, f"The raster {name!r}", key=name, any_band=any_band) as band:
        assert isinstance(band.stored, ArrayWindows)
        if band.stored.array.chunks is None:  # another of a Dataset's variables is in chunks
            return band
        array = band.stored.array.data
    edges = np.cumsum([0, *array.chunks[0]]), np.cumsum([0, *array.chunks[1]])
    blocks = _Blocks(array.name, edges, array.dtype)
    feeds.append(Feed(array, blocks, dataclasses.replace(band, stored=blocks)))
    return feeds[-1].band


def in_memory(survey: Survey) -> Survey:
    """With its rasters computed, for tasks that read them at places of their own choosing."""

    def load(part: Part) -> Part:
        if not (isinstance(part, xr.DataArray | xr.Dataset) and is_chunked(part)):
            return part
        check_size(part.nbytes, "bytes", "A covariate in chunks", "Give it as a file.")
        return part.compute()

    rasters = {
        name: dataclasses.replace(source, raster=with_parts(source.raster, load))
        for name, source in survey.rasters.items()
        if source.raster is not None
    }
    return dataclasses.replace(survey, rasters=rasters)
