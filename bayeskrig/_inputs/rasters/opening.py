"""A raster from a file or a DataArray, read a window at a time."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._errors import InputError
from bayeskrig._inputs.names import axis_of
from bayeskrig._inputs.paths import existing_file
from bayeskrig._inputs.rasters.description import Raster
from bayeskrig._inputs.space import LONGITUDE_LATITUDE, crs_text, is_geographic, wrap
from bayeskrig._inputs.wording import listed

_TILE = 1024
_FILTERS = threading.Lock()  # warning filters are shared by all threads


@dataclass(frozen=True, eq=False)
class Band:
    """One band on a regular grid. `read(rows, columns)` gives floats, NaN for no data."""

    x: np.ndarray
    y: np.ndarray
    steps: tuple[float, float]
    crs: str | None
    read: Callable[[slice, slice], np.ndarray]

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
        size = np.array([len(self.y), len(self.x)])
        on_rim = (np.abs(located) < 2e-6) | (np.abs(located - size) < 2e-6)
        cells = np.floor(located + nudge).astype(np.int64)
        return np.where(on_rim, cells.clip(0, size - 1), cells)

    def values_in(self, cells: np.ndarray) -> np.ndarray:
        """The values of cells, NaN off the raster. Only tiles that hold one are read."""
        values = np.full(len(cells), np.nan)
        inside = np.flatnonzero(((cells >= 0) & (cells < [len(self.y), len(self.x)])).all(axis=1))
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


@contextmanager
def open_raster(source: Any, name: str, *, any_band: bool = False) -> Iterator[Band]:
    """Open a path, DataArray or Dataset. Several bands are refused, unless `any_band` will do."""
    if isinstance(source, Raster):
        with open_raster(source.source, name, any_band=any_band) as band:

            def read(rows: slice, columns: slice) -> np.ndarray:
                values = band.read(rows, columns)
                return np.where(np.isin(values, source.missing or ()), np.nan, values)

            yield replace(band, read=read)
        return
    if isinstance(source, xr.Dataset | xr.DataArray):
        yield _from_array(source, name, any_band)
        return
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{name} must be the path of a raster or an xarray DataArray, "
            f"not {type(source).__name__}."
        )
    path = existing_file(source)
    with _opened(path) as opened:
        if isinstance(opened, xr.Dataset):
            yield _from_array(opened, str(path), any_band)
        else:
            yield _from_file(opened, path, any_band)


def _opened(path: Path) -> Any:
    import rasterio

    with path.open("rb") as file:
        signature = file.read(4)
    try:
        if signature in (b"\x89HDF", b"CDF\x01", b"CDF\x02"):
            engine = "scipy" if signature.startswith(b"CDF") else "h5netcdf"
            return xr.open_dataset(path, engine=engine, decode_times=False, cache=False)
        with _FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            return rasterio.open(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a raster: {error}") from None


def _from_file(file: Any, path: Path, any_band: bool) -> Band:
    import rasterio

    transform = file.transform
    if transform.is_identity:
        raise InputError(f"{path} is an image with no position on the ground. Use a GeoTIFF.")
    if transform.b or transform.d:
        raise InputError(f"The grid of {path} is rotated. Make it north-up, with gdalwarp.")
    bands = sum(role.name != "alpha" for role in file.colorinterp)
    if bands != 1 and not any_band:
        raise InputError(
            f"{path} has {bands} bands. Pick one, as in "
            f"rioxarray.open_rasterio({path.name!r}, masked=True).sel(band=1)."
        )

    def read(rows: slice, columns: slice) -> np.ndarray:
        window = rows.indices(file.height)[:2], columns.indices(file.width)[:2]
        try:
            values = file.read(1, window=window, masked=True)
        except rasterio.errors.RasterioIOError:
            raise InputError(f"{path} is damaged or cut short. Copy it again.") from None
        return _finite(values.astype(float).filled(np.nan)) * file.scales[0] + file.offsets[0]

    return Band(
        x=transform.c + transform.a * (np.arange(file.width) + 0.5),
        y=transform.f + transform.e * (np.arange(file.height) + 0.5),
        steps=(transform.a, transform.e),
        crs=crs_text(file.crs.to_wkt()) if file.crs else None,
        read=read,
    )


def _finite(values: np.ndarray) -> np.ndarray:
    """NaN also for the largest floats, which many programs write for no data without saying so."""
    return np.where(np.abs(values) < 1e36, values, np.nan)


def _from_array(source: Any, name: str, any_band: bool) -> Band:
    x, y = spatial_dimensions(source, name)
    if isinstance(source, xr.Dataset):
        layers = [key for key, layer in source.data_vars.items() if {x, y} <= set(layer.dims)]
        if len(layers) != 1 and not (layers and any_band):
            raise InputError(f"{name} has the layers {listed(layers)}. Pick one as a DataArray.")
        mappings = [key for key, value in source.data_vars.items() if not value.dims]
        source = source.set_coords(mappings)[layers[0]]
    others = {dim: size for dim, size in source.sizes.items() if dim not in (x, y)}
    if max(others.values(), default=1) > 1 and not any_band:
        raise InputError(f"{name} has several layers, along {others}. Pick one with .sel().")
    array = source.isel(dict.fromkeys(others, 0))
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers, not {array.dtype}. Give each class a code.")
    attrs = array.attrs
    codes = [attrs[key] for key in ("_FillValue", "missing_value", "nodata") if key in attrs]

    def read(rows: slice, columns: slice) -> np.ndarray:
        stored = _loaded(array.isel({y: rows, x: columns}).transpose(y, x))
        values = _finite(stored.astype(float))
        for code in codes:
            values[
                np.isin(
                    stored, np.asarray(code, stored.dtype if stored.dtype.kind == "f" else float)
                )
            ] = np.nan
        return values * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)

    across, step_x = _regular(array, x, name, 1)
    down, step_y = _regular(array, y, name, 5)
    crs = array_crs(array, x)
    return Band(across, down, (step_x, step_y), crs, read)


def _loaded(window: xr.DataArray) -> np.ndarray:
    """A chunked window is computed on this thread, which may itself be running a dask task."""
    if window.chunks is not None:
        import dask
        from distributed import futures_of

        if not futures_of(window.data):  # else it is held by a cluster
            window = window.compute(scheduler=dask.get)
    return window.to_numpy()


def spatial_dimensions(source: Any, name: str) -> tuple[str, str]:
    """The names of the dimensions that run east and north."""
    found = {}
    for dim in source.dims:
        axis = axis_of(str(dim)) or str(source[dim].attrs.get("axis", "")).lower()
        found[{"longitude": "x", "latitude": "y"}.get(axis, axis)] = dim
    if not all(axis in found and found[axis] in source.coords for axis in "xy"):
        raise InputError(
            f"{name} needs dimensions named x and y, or longitude and latitude, with coordinates. "
            f"It has {listed(source.dims)}."
        )
    return found["x"], found["y"]


def array_crs(array: Any, x: str) -> str | None:
    """The CRS as rioxarray finds it, or degrees if the x coordinate says so."""
    import rioxarray  # noqa: F401  (provides `.rio`)

    if array.rio.crs:
        return crs_text(array.rio.crs.to_wkt())
    in_degrees = axis_of(x) == "longitude" or str(array[x].attrs.get("units")).startswith("degree")
    return LONGITUDE_LATITUDE if in_degrees else None


def _regular(array: xr.DataArray, dim: str, name: str, entry: int) -> tuple[np.ndarray, float]:
    """An axis and its step. For a single cell, the step is that `entry` of the GeoTransform."""
    centres = array[dim].to_numpy().astype(float)
    if len(centres) == 1:
        for coordinate in array.coords.values():
            if "GeoTransform" in coordinate.attrs:
                return centres, float(coordinate.attrs["GeoTransform"].split()[entry])
    if len(centres) > 1:
        even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
        if np.abs(centres - even).max() < 0.05 * abs(step):
            return centres, float(step)
    raise InputError(
        f"{name} needs two or more evenly spaced cells along {dim!r}. Sort it, or interpolate it "
        "to a regular grid."
    )
