"""Maps out, as GeoTIFF."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeskrig._core.cluster import as_computed
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.files import replacing
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.rasters import Raster, described, open_raster, spatial_dimensions
from bayeskrig._inputs.rasters.arrays import across_the_seam
from bayeskrig._inputs.rasters.metadata import FILL_ATTRIBUTES, RANGE_ATTRIBUTES
from bayeskrig._inputs.rasters.provenance import array_encoding
from bayeskrig._inputs.space import is_geographic

if TYPE_CHECKING:
    from rasterio.io import DatasetWriter

_MOST_BANDS = 65_535  # the format's own limit
# What is written at once from a lazy map. Whole tiles, so that none is compressed twice.
_WINDOW = 64, 512, 512
_CACHE_BYTES = 100_000_000  # GDAL would otherwise keep tiles up to a twentieth of all memory

type _Decode = Callable[[np.ndarray], np.ndarray]


def to_geotiff(dataset: xr.Dataset | xr.DataArray | Raster, path: str | os.PathLike[str]) -> Path:
    """Write a map as a GeoTIFF, for QGIS, ArcGIS and the like.

    The file is north-up and compressed, with 32-bit floats, the map's CRS, and NaN for no data.
    Each variable is a named band. One with further dimensions gives a band for each of their
    values, such as `exceedance_0.2`. A lazy map is computed and written a chunk at a time.

    Parameters
    ----------
    dataset
        A map from `predict`, `simulate` or `krige`, or one of its variables. Predictions at
        points will do if the points are cells of a regular grid.
    path
        The file to write. An existing one is replaced only once the new one is whole.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> bk.to_geotiff(fit.predict("country.geojson"), "prevalence.tif")
    """
    import rasterio

    told = described(dataset)
    if not isinstance(given := told.source, xr.DataArray | xr.Dataset):
        raise InputError(
            f"to_geotiff takes an xarray map and then a path, not a {type(given).__name__}."
        )
    dataset = (
        given if isinstance(given, xr.Dataset) else given.to_dataset(name=given.name or "value")
    )
    if "point" in dataset.dims:
        dataset = as_grid(dataset.compute())
    x, y = spatial_dimensions(dataset, "The map")
    dataset = _sorted(_sorted(dataset, x, ascending=True), y, ascending=False)
    with open_raster(dataset, "The map", any_band=True) as raster:
        (across, down), (west, _, _, north) = np.abs(raster.steps), raster.bounds
        crs = raster.crs
    if is_geographic(crs):
        dataset = across_the_seam(dataset, x)
    if crs is None:
        warn("The map has no CRS, so GIS programs cannot place it. Give crs= when fitting.")
    bands = list(_bands(dataset, x, y, told))
    if len(bands) > _MOST_BANDS:
        raise InputError(f"The map has {len(bands):,} layers; a GeoTIFF holds {_MOST_BANDS:,}.")
    profile = {
        "driver": "GTiff",
        "height": dataset.sizes[y],
        "width": dataset.sizes[x],
        "count": len(bands),
        "dtype": "float32",
        "nodata": np.nan,
        "crs": crs,
        "transform": rasterio.Affine(across, 0, west, 0, -down, north),
        "compress": "deflate",
        "predictor": 3,
        "tiled": True,
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    with (
        replacing(path) as scratch,
        rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
        rasterio.open(scratch, "w", **profile) as file,
    ):
        file.update_tags(**_tags(dataset.attrs))
        if "time" in dataset.coords and not dataset["time"].dims:
            file.update_tags(time=str(dataset["time"].values))
        for number, (name, band, _) in enumerate(bands, start=1):
            file.set_band_description(number, name)
            file.update_tags(number, **_tags(band.attrs))
        _write(file, [(band.transpose(y, x), decode) for _, band, decode in bands])
    # GIS programs cache statistics beside a raster, and would colour the new map by the old.
    warn_about_side_files(Path(path).expanduser())
    return Path(path).expanduser()


def _sorted(dataset: xr.Dataset, dim: str, ascending: bool) -> xr.Dataset:
    """By a slice where that will do, which copies nothing and keeps a lazy map's chunks."""
    index = dataset.get_index(dim)
    if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        return dataset.sortby(dim, ascending=ascending)
    in_order = index.is_monotonic_increasing == ascending
    return dataset if in_order else dataset.isel({dim: slice(None, None, -1)})


def _write(file: "DatasetWriter", bands: list[tuple[xr.DataArray, _Decode]]) -> None:
    if all(band.chunks is None for band, _ in bands):
        for number, (band, decode) in enumerate(bands, start=1):
            file.write(decode(band.to_numpy()).astype(np.float32), number)
        return
    import dask.array

    def write(window: tuple[slice, ...], values: np.ndarray) -> None:
        numbers, *area = ((part.start, part.stop) for part in window)
        file.write(values, [number + 1 for number in range(*numbers)], window=tuple(area))

    # All the bands together, since one task of a lazy map gives them all.
    decoded = [dask.array.asarray(band.data).map_blocks(how, dtype=float) for band, how in bands]
    stack = dask.array.stack(decoded).astype(np.float32)
    as_computed(stack.rechunk(_WINDOW, method="tasks"), write)


def warn_about_side_files(path: Path) -> None:
    stale = [f"{path.name}{suffix}" for suffix in (".aux.xml", ".ovr")]
    if stale := [name for name in stale if path.with_name(name).exists()]:
        warn(f"{' and '.join(stale)} still describe the map that was replaced. Delete them.")


def _tags(attrs: dict) -> dict[str, str]:
    """Attributes worth keeping. GDAL would act on the others, or they no longer hold."""
    dropped = {"grid_mapping", "Conventions", "bidx", "ns", "scale_factor", "add_offset"}
    dropped |= {"_Unsigned", *FILL_ATTRIBUTES, *RANGE_ATTRIBUTES}
    return {str(key): str(value) for key, value in attrs.items() if key not in dropped}


def _bands(
    dataset: xr.Dataset, x: str, y: str, told: Raster
) -> Iterator[tuple[str, xr.DataArray, _Decode]]:
    for name, variable in dataset.data_vars.items():
        if not {x, y} <= set(variable.dims):
            continue
        if variable.dtype.kind not in "biuf":
            raise InputError(f"{name!r} does not hold numbers. Drop it from the map first.")
        encoding, warnings = array_encoding(variable, x, y, told)
        for warning in warnings:
            warn(f"The map's {name!r} {warning}")
        decode = replace(encoding, missing=tuple(told.missing or ())).decode
        others = [dim for dim in variable.dims if dim not in (x, y)]
        for index in np.ndindex(*(variable.sizes[dim] for dim in others)):
            band = variable.isel(dict(zip(others, index, strict=True)))
            labels = [str(variable[dim].values[i]) for dim, i in zip(others, index, strict=True)]
            yield "_".join([str(name), *labels]), band, decode


def as_grid(points: xr.Dataset) -> xr.Dataset:
    """Points that are cells of a regular grid, laid out on it."""
    refusal = InputError(
        "These predictions are at points that do not form a regular grid. Predict inside a "
        "boundary or on a raster's grid, or save the points with .to_dataframe().to_csv()."
    )
    if not {"x", "y"} <= set(points.coords) or "z" in points.coords:
        raise refusal
    points = points.isel(point=(points["x"].notnull() & points["y"].notnull()).values)
    axes, cells = {}, {}
    for axis in "xy":
        values = points[axis].to_numpy()
        gaps = np.diff(np.unique(values))
        gaps = gaps[gaps > 1e-9 * gaps.sum()]
        if not gaps.size:
            raise refusal
        count = int((gaps / gaps.min()).round().sum())
        exact = (values - values.min()) / np.ptp(values) * count
        if np.abs(exact - exact.round()).max() > 0.05 or count > 10 * len(gaps):
            raise refusal
        cells[axis] = exact.round().astype(int)
        axes[axis] = (axis, np.linspace(values.min(), values.max(), count + 1), points[axis].attrs)
    shape = len(axes["y"][1]), len(axes["x"][1])
    check_size(shape[0] * shape[1], "cells", "The map", "Write a smaller area.")
    source = np.full(shape, -1)
    source[cells["y"], cells["x"]] = np.arange(points.sizes["point"])
    if (source >= 0).sum() < points.sizes["point"]:
        raise refusal
    lookup = xr.DataArray(source, dims=("y", "x"))
    laid_out = points.drop_vars(["x", "y", "point"], errors="ignore").isel(point=lookup)
    return laid_out.where(lookup >= 0).assign_coords(axes)
