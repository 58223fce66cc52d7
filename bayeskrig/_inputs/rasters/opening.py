"""Opening a raster in any of its forms."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import xarray as xr

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.rasters.archives import plain_files
from bayeskrig._inputs.rasters.arrays import array_band
from bayeskrig._inputs.rasters.band import Band
from bayeskrig._inputs.rasters.description import Raster, RasterLike, StackLayer, described
from bayeskrig._inputs.rasters.files import file_band, netcdf_engine, open_netcdf, open_with_gdal
from bayeskrig._inputs.rasters.tiles import MOST_TILES, mosaic


@contextmanager
def open_raster(
    source: RasterLike, name: str, *, key: str = "", any_band: bool = False
) -> Iterator[Band]:
    """One band. Of several variables `key` chooses; else they are refused, unless `any_band`."""
    with ExitStack() as files:
        yield _band(described(source), name, key, any_band, files)


def _band(raster: Raster, name: str, key: str, any_band: bool, files: ExitStack) -> Band:
    source = raster.source
    layer = source.index if isinstance(source, StackLayer) else None
    source = source.source if isinstance(source, StackLayer) else source
    if isinstance(source, str | os.PathLike):
        paths = plain_files(source)
        source = paths if len(paths) > 1 else paths[0]
    if isinstance(source, list | tuple) and source:
        if len(source) > MOST_TILES:
            raise InputError(
                f"{name} has {len(source):,} tiles; the limit is {MOST_TILES}. Join them with "
                "gdalbuildvrt."
            )
        tiles = (replace(raster, source=tile) for tile in source)
        return mosaic([_band(tile, name, key, any_band, files) for tile in tiles], name)
    if isinstance(source, Band):
        band = source
    elif isinstance(source, xr.Dataset | xr.DataArray):
        band = array_band(source, raster, name, key, layer, any_band)
    elif not isinstance(source, os.PathLike):
        raise InputError(
            f"{name} must be the path of a raster, an xarray DataArray or a list of tiles, "
            f"not {type(source).__name__}."
        )
    elif netcdf_engine(path := paths[0]):
        dataset = files.enter_context(open_netcdf(path))
        band = array_band(dataset, raster, str(path), key, layer, any_band)
        band = replace(band, origin=path.name)
    else:
        file = files.enter_context(open_with_gdal(path))
        band = replace(file_band(file, path, raster.packed, any_band), origin=path.name)
    if raster.missing is not None:
        codes = (*(band.missing or ()), *raster.missing)
        encoding = replace(band.encoding, missing=(*band.encoding.missing, *raster.missing))
        band = replace(band, encoding=encoding, missing=codes)
    return band if raster.density is None else replace(band, density=raster.density)
