"""A band of a DataArray or Dataset, which is also how netCDF is read."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.names import axis_of, match_column
from bayeskrig._inputs.rasters.band import Band
from bayeskrig._inputs.rasters.description import Array, Raster
from bayeskrig._inputs.rasters.metadata import labels_in
from bayeskrig._inputs.rasters.provenance import array_encoding, computed_from_a_file
from bayeskrig._inputs.space import LONGITUDE_LATITUDE, crs_text, is_geographic, parsed_crs
from bayeskrig._inputs.wording import listed

_METRES = {"m": 1, "meter": 1, "metre": 1, "km": 1000, "kilometer": 1000, "kilometre": 1000}
_FARTHEST = 7e7  # metres from any projection's origin


@dataclass(frozen=True, eq=False)
class ArrayWindows:
    """The `Windows` of an array over (y, x)."""

    array: xr.Variable

    def __call__(self, window: tuple[slice, slice]) -> np.ndarray:
        return self.array[window].to_numpy()


def array_band(
    source: Array, raster: Raster, name: str, key: str, layer: int | None, any_band: bool
) -> Band:
    """`layer` counts along the time dimension."""
    x, y = spatial_dimensions(source, name)
    array = _variable_of(source, name, key, any_band)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers, not {array.dtype}. Give each class a code.")
    chosen = {dim: 0 for dim in array.dims if dim not in (x, y)}
    others = {dim: array.sizes[dim] for dim in chosen}
    if layer is not None:
        chosen[time_dimension(array)] = layer
        del others[time_dimension(array)]
    if max(others.values(), default=1) > 1 and not any_band:
        raise InputError(f"{name} has several layers, along {others}. Pick one with .sel().")
    encoding, warnings = array_encoding(array, x, y, raster)
    computed, crs = computed_from_a_file(array), _crs(array, x)
    array = array.isel(chosen)
    if is_geographic(crs):
        array = across_the_seam(array, x)
    (across, step_x), (down, step_y) = _regular(array, x, name, 1), _regular(array, y, name, 5)
    if crs and not is_geographic(crs):
        east, north = (_to_unit_of(crs, array[dim]) for dim in (x, y))
        across, step_x, down, step_y = across * east, step_x * east, down * north, step_y * north
        crs = crs if east == 1 else _crs(_with_origin_scaled(array, east), x)
    stored = ArrayWindows(array.variable.transpose(y, x))
    labels = labels_in(array.attrs)
    return Band(
        across, down, (step_x, step_y), crs, stored, encoding, "", labels, computed, warnings
    )


def _variable_of(source: Array, name: str, key: str, any_band: bool) -> xr.DataArray:
    """A Dataset's only raster, or the one named `key`."""
    if isinstance(source, xr.DataArray):
        return source
    axes = set(spatial_dimensions(source, name))
    layers = {str(at): at for at, layer in source.data_vars.items() if axes <= set(layer.dims)}
    chosen = match_column(layers, key) if key else None
    if not chosen and len(layers) != 1 and not (layers and any_band):
        raise InputError(f"{name} has the layers {listed(layers)}. Pick one as a DataArray.")
    mappings = [at for at, value in source.data_vars.items() if not value.dims]
    return source.set_coords(mappings)[layers[chosen or next(iter(layers))]]


def time_dimension(array: Array) -> str | None:
    """The dimension along which there are several times, if there is one."""
    for dim in array.dims:
        axis = array[dim]
        marks = dim, axis.attrs.get("standard_name"), axis.attrs.get("axis")
        named = {str(mark).lower() for mark in marks} & {"time", "valid_time", "year", "t"}
        dated = axis.dtype.kind == "M" or " since " in str(axis.attrs.get("units"))
        if axis.size > 1 and (named or dated):
            return str(dim)
    return None


def spatial_dimensions(source: Array, name: str) -> tuple[str, str]:
    """The names of the dimensions that run east and north."""
    found = {}
    for dim in source.dims:
        axis = axis_of(str(dim)) or str(source[dim].attrs.get("axis", "")).lower()
        found[{"longitude": "x", "latitude": "y"}.get(axis, axis)] = str(dim)
    if not all(axis in found and found[axis] in source.coords for axis in "xy"):
        raise InputError(
            f"{name} needs dimensions named x and y, or longitude and latitude, with coordinates. "
            f"It has {listed(source.dims)}."
        )
    return found["x"], found["y"]


def _crs(array: xr.DataArray, x: str) -> str | None:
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


def across_the_seam[Kind: (xr.DataArray, xr.Dataset)](array: Kind, x: str) -> Kind:
    """A crop that has longitudes from both ends of the globe, as one run from west to east."""
    longitude = array[x].to_numpy().astype(float)
    steps = np.abs(np.diff(longitude))
    if not steps.size or steps.max() < 1.5 * steps.min():
        return array
    order = np.argsort(longitude)
    gaps = np.diff(longitude[order], prepend=longitude.max() - 360)
    if not (first := int(gaps.argmax())) and steps.max() < 180:
        return array
    order = np.roll(order, -first)
    run = np.unwrap(longitude[order], period=360)
    return array.isel({x: order}).assign_coords({x: run - 360 * (run[0] > 180)})


def _to_unit_of(crs: str, axis: xr.DataArray) -> float:
    """What takes an axis from its own `units` to those of the CRS."""
    metres = _METRES.get(str(axis.attrs.get("units")).strip().lower().removesuffix("s"))
    # Units outlive arithmetic, so an axis that was multiplied by 1,000 still says "km".
    if metres is None or np.abs(axis.to_numpy()).max() * float(metres) > _FARTHEST:
        return 1.0
    return metres / parsed_crs(crs).axis_info[0].unit_conversion_factor


def _with_origin_scaled(array: xr.DataArray, factor: float) -> xr.DataArray:
    """CF gives a false easting and northing in the axes' unit, and pyproj takes them as metres."""
    if (mapping := array.coords.get(array.rio.grid_mapping)) is None:
        return array
    origin = {at: mapping.attrs.get(at, 0) * factor for at in ("false_easting", "false_northing")}
    if max(map(abs, origin.values())) > _FARTHEST:
        return array
    return array.assign_coords({mapping.name: mapping.assign_attrs(origin)})
