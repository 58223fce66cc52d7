"""Rasters, from files or arrays, read a window at a time as floats with NaN for no data."""

from bayeskrig._inputs.rasters.description import (
    Raster,
    RasterLike,
    described,
    is_raster,
    with_missing,
)
from bayeskrig._inputs.rasters.opening import Band, open_raster, spatial_dimensions

__all__ = [
    "Band",
    "Raster",
    "RasterLike",
    "described",
    "is_raster",
    "open_raster",
    "spatial_dimensions",
    "with_missing",
]
