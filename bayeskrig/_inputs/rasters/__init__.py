"""Rasters, from files or arrays, read a window at a time as floats with NaN for no data."""

from bayeskrig._inputs.rasters.arrays import spatial_dimensions
from bayeskrig._inputs.rasters.band import Band
from bayeskrig._inputs.rasters.description import (
    Raster,
    RasterLike,
    anchored,
    described,
    is_layer,
    is_raster,
)
from bayeskrig._inputs.rasters.opening import open_raster

__all__ = [
    "Band",
    "Raster",
    "RasterLike",
    "anchored",
    "described",
    "is_layer",
    "is_raster",
    "open_raster",
    "spatial_dimensions",
]
