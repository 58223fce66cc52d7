"""Covariates that change with time: a mapping by time, or an array or netCDF file over time."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.errors import InputError, warn_once
from bayeskrig._inputs.paths import existing_file
from bayeskrig._inputs.rasters import Raster, RasterLike, described, is_layer
from bayeskrig._inputs.rasters.archives import plain_files
from bayeskrig._inputs.rasters.arrays import time_dimension
from bayeskrig._inputs.rasters.description import Array, StackLayer
from bayeskrig._inputs.rasters.files import netcdf_engine, open_netcdf
from bayeskrig._inputs.rasters.periods import Periods, between, decoded, periods_of


def layers(source: RasterLike) -> dict[Hashable, RasterLike] | None:
    """A stack's layers, or None for any other source."""
    if isinstance(source, Raster):
        stack = layers(source.source)
        return stack and {
            when: replace(source, source=layer) if is_layer(layer) else layer
            for when, layer in stack.items()
        }
    if isinstance(source, Mapping) and not isinstance(source, xr.Dataset):
        return dict(source)
    with _as_array(source) as array:
        if array is None or (dim := time_dimension(array)) is None:
            return None
        return {at: StackLayer(source, at) for at in range(array.sizes[dim])}


@contextmanager
def _as_array(source: RasterLike) -> Iterator[Array | None]:
    if isinstance(source, str | os.PathLike) and is_layer(source):
        paths = plain_files(source)
        if len(paths) == 1 and netcdf_engine(paths[0]):
            with open_netcdf(paths[0]) as dataset:
                yield dataset
            return
    yield source if isinstance(source, xr.DataArray | xr.Dataset) and is_layer(source) else None


def periods(source: RasterLike, name: str) -> Periods:
    """When each of a stack's `layers` starts and ends."""
    raster = described(source)
    with _as_array(raster.source) as array:
        if array is None:
            return periods_of(list(layers(source) or ()), raster.stamped, name, by_hand=True)
        axis = array[time_dimension(array)]
        if raster.stamped is None and (bounds := _bounds(array, axis, name)):
            return bounds
        return periods_of(decoded(axis.to_numpy(), axis, name), raster.stamped, name)


def _bounds_name(axis: xr.DataArray) -> str | None:
    return axis.attrs.get("bounds") or axis.encoding.get("bounds")


def bounds_among(dataset: xr.Dataset) -> list[str]:
    """The variable that holds the bounds of a Dataset's times, if there is one."""
    if (dim := time_dimension(dataset)) is None:
        return []
    names = _bounds_name(dataset[dim]), f"{dim}_bnds", f"{dim}_bounds"
    return [name for name in names if name and name in dataset.variables][:1]


def _bounds(array: Array, axis: xr.DataArray, name: str) -> Periods | None:
    """CF's time bounds. A DataArray cannot hold them, so they are sought in its file."""
    if isinstance(array, xr.Dataset) and (held := bounds_among(array)):
        limits = array[held[0]].transpose(axis.name, ...).to_numpy()
        return between(decoded(limits[:, 0], axis, name), decoded(limits[:, -1], axis, name), name)
    path = axis.encoding.get("source") or array.encoding.get("source")
    if not (stated := _bounds_name(axis)):
        return None
    stamps = pd.Index(decoded(axis.to_numpy(), axis, name))
    with suppress(InputError, OSError, KeyError), open_netcdf(existing_file(path or "")) as dataset:
        own = dataset[axis.name]
        if bounds_among(dataset) and (whole := _bounds(dataset, own, name)):
            at = pd.Index(decoded(own.to_numpy(), own, name)).get_indexer(stamps)
            # Stamps that are not a run of the file's own may be those of a resampling.
            own_run = (at >= 0).all() and 1 in np.abs(np.diff(at))
            return (whole[0][at], whole[1][at]) if own_run else None
    warn_once(
        f"stamps of {name}",
        f"The times of {name!r} had the bounds {stated!r}, which are not with it, so its periods "
        "are judged by their stamps. Give the Dataset, or bk.Raster(..., stamped='start'), "
        "'middle' or 'end'.",
    )
    return None


def _holding(source: RasterLike, name: str, times: np.ndarray | None) -> np.ndarray:
    """The number of the layer whose period holds each time, and -1 where there is no time."""
    if times is None or not layers(source):
        raise InputError(
            f"{name!r} has several layers and changes with time, which needs a fit with time=. "
            "Otherwise pick one layer, or average them."
        )
    starts, ends = periods(source, name)
    order = np.argsort(starts, kind="stable")
    which = order[np.searchsorted(starts[order], times, side="right") - 1]
    if (beyond := (times < starts[which]) | (times >= ends[which])).any():
        raise InputError(
            f"{name!r} has no layer for the time {times[beyond][0]:g}: its layers run from "
            f"{starts.min():g} to {ends.max():g}, not including the end. Add one."
        )
    return np.where(np.isnan(times), -1, which)


def layer_at(source: RasterLike, name: str, time: float | None) -> RasterLike:
    """The layer of a stack that holds at one time; any other source as it is."""
    if (stack := layers(source)) is None:
        return source
    times = None if time is None else np.array([time])
    return list(stack.values())[_holding(source, name, times)[0]]


def through_time(
    source: RasterLike,
    name: str,
    times: np.ndarray | None,
    read: Callable[[RasterLike, slice | np.ndarray], np.ndarray],
) -> np.ndarray:
    """`read(layer, rows)` for all rows, each from the layer whose period holds its time."""
    if (stack := layers(source)) is None:
        return read(source, slice(None))
    which, sources = _holding(source, name, times), list(stack.values())
    parts = [
        pd.Series(read(sources[number], rows), rows)
        for number in np.unique(which[which >= 0])
        for rows in [np.flatnonzero(which == number)]
    ]
    return pd.concat(parts).reindex(range(len(which))).to_numpy() if parts else which * np.nan
