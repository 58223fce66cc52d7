"""Raster files: netCDF through xarray, and every other kind through GDAL."""

import os
import threading
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.rasters.archives import archive_files, is_archive, names_a_raster
from bayeskrig._inputs.rasters.band import Band, patches
from bayeskrig._inputs.rasters.metadata import labels_in, stated_encoding
from bayeskrig._inputs.rasters.provenance import AS_STORED
from bayeskrig._inputs.space import crs_text

if TYPE_CHECKING:
    from rasterio import DatasetReader

_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}
_FILTERS = threading.Lock()  # warning filters are shared by all threads


def netcdf_engine(path: Path) -> str | None:
    with path.open("rb") as file:
        return _ENGINES.get(file.read(4))


def open_netcdf(path: Path) -> xr.Dataset:
    """With its variables as they are stored, and its coordinates unpacked."""
    try:
        stored = xr.open_dataset(path, engine=netcdf_engine(path), decode_cf=False, cache=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a raster: {error}") from None
    axes = xr.decode_cf(stored.coords.to_dataset(), decode_times=False, decode_timedelta=False)
    dataset = stored.assign_coords(axes.coords)
    for variable in dataset.data_vars.values():
        variable.encoding[AS_STORED] = True
    dataset.set_close(stored.close)
    return dataset


def open_with_gdal(path: Path) -> "DatasetReader":
    import rasterio

    try:
        with _FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            return rasterio.open(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a raster: {error}") from None


def files_of(path: Path) -> list[Path]:
    """Every file that a raster lives in: its header, its mask, a VRT's sources and theirs."""
    if is_archive(path):
        return archive_files(path)
    if netcdf_engine(path):
        return [path]
    found, waiting = {path: None}, [path]
    while waiting:
        with open_with_gdal(waiting.pop()) as file:
            others = [Path(at) for at in file.files if os.path.isfile(at) and Path(at) not in found]
            found |= dict.fromkeys(others)
            if file.driver == "VRT":
                waiting += [at for at in others if names_a_raster(at) and not netcdf_engine(at)]
    return list(found)


def file_band(file: "DatasetReader", path: Path, packed: bool | None, any_band: bool) -> Band:
    import rasterio
    from rasterio.enums import ColorInterp, MaskFlags

    transform = file.transform
    if transform.is_identity:
        raise InputError(f"{path} is an image with no position on the ground. Use a GeoTIFF.")
    if transform.b or transform.d:
        raise InputError(f"The grid of {path} is rotated. Make it north-up, with gdalwarp.")
    roles = dict(zip(file.indexes, file.colorinterp, strict=True))
    bands = [number for number in roles if roles[number] != ColorInterp.alpha] or [1]
    if len(bands) != 1 and not any_band:
        raise InputError(
            f"{path} has {len(bands)} bands. Pick one, as in "
            f"rioxarray.open_rasterio({path.name!r}, masked=True).sel(band=1)."
        )
    # GDAL heeds only one of a mask, a no-data value and alpha, and alpha only in two types.
    at, alphas = bands[0] - 1, [number for number in roles if number not in bands]
    masked = set(file.mask_flag_enums[at]) <= {MaskFlags.per_dataset}

    def stored(window: tuple[slice, slice]) -> np.ndarray:
        area = window[0].indices(file.height)[:2], window[1].indices(file.width)[:2]
        try:
            numbers = file.read(at + 1, window=area)
            shown = [file.read(number, window=area) > 0 for number in alphas]
            shown += [file.read_masks(at + 1, window=area) > 0] if masked else []
        except rasterio.errors.RasterioIOError:
            raise InputError(f"{path} is damaged or cut short. Copy it again.") from None
        return np.ma.array(numbers, mask=~np.all(shown, axis=0)) if shown else numbers

    def sample() -> np.ndarray:
        return np.concatenate([np.ravel(stored(each)) for each in patches(*file.shape)])

    own = {"units": file.units[at], "description": file.descriptions[at]}
    tags = file.tags() | file.tags(at + 1) | {key: text for key, text in own.items() if text}
    tags |= {"nodata": file.nodatavals[at], "scale_factor": file.scales[at]}
    tags |= {"add_offset": file.offsets[at]}
    encoding = stated_encoding(tags, np.dtype(file.dtypes[at]), sample)
    return Band(
        x=transform.c + transform.a * (np.arange(file.width) + 0.5),
        y=transform.f + transform.e * (np.arange(file.height) + 0.5),
        steps=(transform.a, transform.e),
        crs=crs_text(file.crs.to_wkt()) if file.crs else None,
        stored=stored,
        encoding=encoding.as_told(packed),
        labels=labels_in(tags),
    )
