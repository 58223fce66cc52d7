"""Covariates that change with time: a mapping by time, or a DataArray with a `time` dimension."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._errors import InputError
from bayeskrig._inputs.rasters import Raster
from bayeskrig._inputs.times import as_times


def layers(source: Any) -> dict[Any, Any] | None:
    """A stack's layers by time, or None for any other source."""
    if isinstance(source, Raster):
        stack = layers(source.source)
        return stack and {when: replace(source, source=each) for when, each in stack.items()}
    if isinstance(source, Mapping):
        return dict(source)
    if isinstance(source, xr.DataArray) and source.sizes.get("time", 1) > 1:
        return {when: source.isel(time=at) for at, when in enumerate(source["time"].values)}
    return None


def layer_at(source: Any, name: str, time: float | None) -> Any:
    """The layer of a stack that holds at one time; any other source as it is."""
    if (stack := layers(source)) is None:
        return source
    numbers, times = dict(zip(stack, itertools.count())), None if time is None else np.array([time])
    return list(stack.values())[through_time(numbers, name, times, lambda number, _: number)[0]]


def through_time(
    source: Any, name: str, times: np.ndarray | None, read: Callable[[Any, Any], Any]
) -> Any:
    """`read(layer, rows)` for all rows. Each layer holds from its own time until the next."""
    stack = layers(source)
    if stack is None:
        return read(source, slice(None))
    if times is None or not stack:
        raise InputError(f"{name!r} changes with time, which needs layers and a fit with time=.")
    starts = as_times(pd.Series(list(stack), name=f"the times of {name}"))[0].to_numpy()
    order = np.argsort(starts)
    starts, sources = starts[order], [list(stack.values())[at] for at in order]
    # The last layer lasts as long as the one before it.
    end = starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1e-9)
    if (beyond := (times < starts[0]) | (times >= end)).any():
        raise InputError(
            f"{name!r} has no layer for the time {times[beyond][0]:g}: its layers cover "
            f"{starts[0]:g} to {end:g}, not including the end. Add one."
        )
    which = np.where(np.isnan(times), -1, np.searchsorted(starts, times, side="right") - 1)
    parts = [
        pd.Series(read(sources[number], rows), rows)
        for number in np.unique(which[which >= 0])
        for rows in [np.flatnonzero(which == number)]
    ]
    return pd.concat(parts).reindex(range(len(times))).to_numpy() if parts else times
