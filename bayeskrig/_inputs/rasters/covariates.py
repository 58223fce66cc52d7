"""Raster covariates. At a site or a map's cell alike, the value is that of the cell under it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.progress import slices
from bayeskrig._inputs.coordinates.checks import look_like_degrees, within_degrees
from bayeskrig._inputs.rasters import Band, Raster, RasterLike, is_raster, open_raster
from bayeskrig._inputs.rasters.archives import plain_name
from bayeskrig._inputs.rasters.codes import warn_about_values
from bayeskrig._inputs.rasters.stacks import bounds_among
from bayeskrig._inputs.space import LONGITUDE_LATITUDE, crs_name, is_geographic, reproject
from bayeskrig._inputs.wording import counted

REACH = 3  # how many cells away a site with no data may look for some


def as_mapping(covariates: object) -> dict[str, RasterLike]:
    """`covariates=` by name. Files in a list go by their stem, and arrays by their name."""
    if covariates is None:
        return {}
    if isinstance(covariates, Raster) and isinstance(covariates.source, xr.Dataset):
        named = as_mapping(covariates.source)
        return {name: replace(covariates, source=source) for name, source in named.items()}
    if isinstance(covariates, xr.Dataset):
        bounds = bounds_among(covariates)
        scalars = [name for name, layer in covariates.data_vars.items() if not layer.dims]
        dataset = covariates.set_coords(scalars).reset_coords(set(bounds) & set(covariates.coords))
        names = [name for name in dataset.data_vars if name not in bounds]
        # Only a Dataset can hold a variable together with the bounds of its times.
        return {str(at): dataset[[at, *bounds]] if bounds else dataset[at] for at in names}
    if isinstance(covariates, Mapping):
        return {str(name): source for name, source in covariates.items()}
    named = {}
    for source in covariates if isinstance(covariates, list | tuple) else [covariates]:
        bare = source.source if isinstance(source, Raster) else source
        name = plain_name(Path(bare)).stem if isinstance(bare, str | os.PathLike) else None
        name = name or getattr(bare, "name", None)
        if not is_raster(source) or name is None or name in named:
            raise InputError(
                "covariates= gives each raster a name, as in covariates={'rain': 'rain.tif'}. "
                "Columns of the table go in the formula, as in 'positive ~ rain'."
            )
        named[str(name)] = source
    return named


def sample(
    source: RasterLike,
    name: str,
    places: np.ndarray,
    crs: str | None,
    noun: str,
    whole: bool = True,
) -> np.ndarray:
    """A raster's values at places, NaN where it has none.

    `noun` is what the places are. All but a map's "cell" may borrow a close cell's value.
    Unless they are the `whole` of what is wanted, they may all miss the raster.
    """
    values = np.full(len(places), np.nan)
    known = np.flatnonzero(np.isfinite(places).all(axis=1))
    if places.shape[1] < 2:
        raise InputError(f"The raster {name!r} needs two coordinates, and the survey has one.")
    with open_raster(source, f"The covariate {name!r}", key=name) as raster:
        own = raster_crs(raster, crs, f"The raster {name!r}")
        moved = reproject(places[known, :2], crs, own)
        cells = raster.cells(moved)
        found = raster.values_in(cells)
        empty = np.isnan(found)
        if noun != "cell" and empty.any():
            found[empty] = _closest_valid(raster, moved[empty])
            if borrowed := len(np.unique(moved[empty & ~np.isnan(found)], axis=0)):
                warn(
                    f"The raster {name!r} has no data under {counted(borrowed, noun)}, as happens "
                    f"at a coast. The closest valid cell was used, at most {REACH} cells away."
                )
        warn_about_values(raster, name, found, cells, noun)
        if whole and known.size and np.isnan(found).all() and noun != "point":
            raise _no_overlap(raster, name, places[known, :2], crs, noun)
    values[known] = found
    return values


def raster_crs(raster: Band, crs: str | None, subject: str) -> str | None:
    """The raster's CRS, or the obvious one if it has none and the survey has."""
    if raster.crs is not None or crs is None:
        return raster.crs
    west, south, east, north = raster.bounds
    corners = np.array([[west, south], [east, north], [raster.x[0], raster.y[0]]])
    if is_geographic(crs) and not within_degrees(corners * 0.99):
        raise InputError(f"{subject} has no CRS, and is not in degrees. Use .rio.write_crs().")
    assumed = LONGITUDE_LATITUDE if look_like_degrees(corners) and not is_geographic(crs) else crs
    warn(f"{subject} has no CRS, and is taken as {crs_name(assumed)}. Use .rio.write_crs().")
    return assumed


def _closest_valid(raster: Band, places: np.ndarray) -> np.ndarray:
    steps = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1).T
    steps = steps * np.sign([-raster.steps[1], raster.steps[0]]).astype(int)  # for equal ties
    distinct, back = np.unique(np.nan_to_num(places, nan=1e30), axis=0, return_inverse=True)
    values = np.full(len(distinct), np.nan)
    for some in slices(len(distinct), 20_000):
        part = distinct[some]
        cells = raster.cells(part)[:, None] + steps
        around = raster.values_in(cells.reshape(-1, 2)).reshape(len(part), -1)
        down, across = np.moveaxis(cells + 0.5 - raster.locate(part)[:, None], -1, 0)
        narrowing = np.cos(np.radians(part[:, 1:])) if is_geographic(raster.crs) else 1
        distance = np.hypot(down * raster.steps[1], across * raster.steps[0] * narrowing)
        distance = (distance / abs(raster.steps[1])).round(6)
        best = np.where(np.isnan(around), np.inf, distance).argmin(axis=1)
        values[some] = around[np.arange(len(part)), best]
    return values[back.ravel()]


def _no_overlap(
    raster: Band, name: str, places: np.ndarray, crs: str | None, noun: str
) -> InputError:
    swapped = raster.values_in(raster.cells(reproject(places[:1000, ::-1], crs, raster.crs)))
    if np.isfinite(swapped).mean() > 0.5:
        advice = "It would if x and y were swapped: longitude comes first."
    elif crs is None and raster.crs is not None:
        advice = f"It is in {crs_name(raster.crs)}, and the survey has no CRS: give crs=."
    else:
        advice = "Check the area and the CRS of both."
    west, south, east, north = raster.bounds
    return InputError(
        f"The raster {name!r} has no data at any {noun}. It covers x from {west:.6g} to "
        f"{east:.6g} and y from {south:.6g} to {north:.6g}. {advice}"
    )
