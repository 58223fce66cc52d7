"""How a result is cut into chunks."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayeskrig._core.arguments import whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import slices
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.rasters import Raster, RasterLike, described, is_raster, spatial_dimensions
from bayeskrig._inputs.rasters.description import StackLayer

#: Seconds of work and tens of megabytes, next to which a task's own cost is nothing.
SIDE = 512
MOST_CHUNKS = 200_000

type Sizes = tuple[int, ...]
type Chunks = int | str | Sequence[int | str] | Mapping[str, int | str] | None


def is_chunked(source: object) -> bool:
    """Whether dask holds any of this raster, or of these rasters by name or time."""
    if isinstance(source, Mapping):  # as a Dataset is
        return any(map(is_chunked, source.values()))
    if isinstance(source, Raster | StackLayer):
        return is_chunked(source.source)
    if isinstance(source, list | tuple):
        return any(map(is_chunked, source))
    return isinstance(source, xr.DataArray) and source.chunks is not None


def choose_chunks(chunks: Chunks, where: object, shape: dict[str, int], layers: int) -> list[Sizes]:
    """The sizes of the chunks along each dimension: as asked, or else those of `where`."""
    given = _given(chunks, list(shape))
    own = _own_chunks(where) if is_raster(where) and is_chunked(where) else {}
    sides, default = {}, SIDE ** (2 // len(shape))
    for dim, length in shape.items():
        side = given.get(dim, max(own[dim]) if dim in own else "auto")
        if isinstance(side, str) and side == "auto":
            side = default
        elif np.isscalar(side) and side == -1:
            side = length
        sides[dim] = min(whole_number("chunks", side, 1), length)
    count = layers * math.prod(-(-shape[dim] // side) for dim, side in sides.items())
    if count > MOST_CHUNKS:
        raise InputError(
            f"The result would have {math.prod(shape.values()):,} cells or points in {count:,} "
            f"chunks; the limit is {MOST_CHUNKS:,}. Give larger chunks=, or a coarser resolution=."
        )
    check_size(math.prod(sides.values()), "cells", "A chunk", "Give smaller chunks=.")
    return [
        own[dim]
        if dim not in given and sum(own.get(dim, ())) == length
        else tuple(run.stop - run.start for run in slices(length, sides[dim]))
        for dim, length in shape.items()
    ]


def _given(chunks: Chunks, dims: list[str]) -> dict[str, object]:
    if chunks is None:
        return {}
    if isinstance(chunks, Mapping) and set(chunks) <= set(dims):
        return dict(chunks)
    if isinstance(chunks, list | tuple) and len(chunks) == len(dims):
        return dict(zip(dims, chunks, strict=True))
    if isinstance(chunks, Mapping | list | tuple) or (isinstance(chunks, str) and chunks != "auto"):
        raise InputError(
            f"chunks= must be 'auto', a whole number, or a size for each dimension, as in "
            f"{dict.fromkeys(dims, 500)}; not {chunks!r}."
        )
    return dict.fromkeys(dims, chunks)


def _own_chunks(where: RasterLike) -> dict[str, Sizes]:
    if not isinstance(raster := described(where).source, xr.Dataset | xr.DataArray):
        return {}
    x, y = spatial_dimensions(raster, "The raster to predict on")
    layers = raster.values() if isinstance(raster, xr.Dataset) else [raster]
    for layer in layers:
        if {x, y} <= set(sizes := layer.variable.chunksizes):
            return {"y": sizes[y], "x": sizes[x]}
    return {}


def runs_of(sizes: Sizes) -> list[slice]:
    """Consecutive runs of these lengths."""
    return list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(sizes)])))
