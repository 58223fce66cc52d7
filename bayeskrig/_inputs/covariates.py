"""Raster covariates. At a site or a map's cell alike, the value is that of the cell under it."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._errors import InputError, warn
from bayeskrig._inputs.coordinates import look_like_degrees, within_degrees
from bayeskrig._inputs.paths import existing_file
from bayeskrig._inputs.rasters import Band, Raster, is_raster, open_raster
from bayeskrig._inputs.space import LONGITUDE_LATITUDE, crs_name, is_geographic, reproject
from bayeskrig._inputs.wording import counted

REACH = 3  # how many cells away a site with no data may look for some


@dataclass(frozen=True)
class Source:
    """Where a fit's raster came from. A DataArray is kept in memory, but never saved."""

    path: str | None
    fingerprint: str | None
    replaced_column: bool
    array: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, raster: Any, replaced_column: bool) -> "Source":
        if isinstance(raster, xr.DataArray | xr.Dataset):
            return cls(None, None, replaced_column, raster.copy(deep=raster.nbytes < 2e8))
        if isinstance(raster, Raster):
            return cls(None, None, replaced_column, raster)
        if isinstance(raster, Mapping):  # layers by time
            return cls(None, None, replaced_column, dict(raster))
        path = existing_file(raster)
        return cls(str(path), _fingerprint(path), replaced_column)

    def stored(self) -> list[Any]:
        return [self.path, self.fingerprint, self.replaced_column]

    def recall(self) -> Any:
        """The raster, or None if it is gone or no longer what was fitted."""
        if self.path is None:
            return self.array
        readable = os.path.isfile(self.path) and os.access(self.path, os.R_OK)
        return self.path if readable and _fingerprint(Path(self.path)) == self.fingerprint else None

    def __str__(self) -> str:
        if self.path is None:
            return "a raster given as an array or by time, which is not saved with a fit"
        return f"the raster {self.path}, which has since moved or changed"


def _fingerprint(path: Path) -> str:
    """A digest of the file's size and of 64 pieces spread through it: all of a small file."""
    size = path.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for piece in range(64):
            file.seek(size * piece // 64)
            digest.update(file.read(min(1 << 18, size // 64 + 1)))
    return digest.hexdigest()


def as_mapping(covariates: Any) -> dict[str, Any]:
    """`covariates=` by name. Files in a list go by their stem, and arrays by their name."""
    if covariates is None:
        return {}
    if isinstance(covariates, xr.Dataset):
        scalars = [name for name, layer in covariates.data_vars.items() if not layer.dims]
        covariates = covariates.set_coords(scalars).data_vars
    if isinstance(covariates, Mapping):
        return {str(name): source for name, source in covariates.items()}
    named = {}
    for source in covariates if isinstance(covariates, list | tuple) else [covariates]:
        name = Path(source).stem if isinstance(source, str | os.PathLike) else None
        name = name or getattr(source, "name", None)
        if not is_raster(source) or name is None or name in named:
            raise InputError(
                "covariates= gives each raster a name, as in covariates={'rain': 'rain.tif'}. "
                "Columns of the table go in the formula, as in 'positive ~ rain'."
            )
        named[str(name)] = source
    return named


def sample(
    source: Any, name: str, places: np.ndarray, crs: str | None, noun: str, whole: bool = True
) -> np.ndarray:
    """A raster's values at places, NaN where it has none.

    `noun` is what the places are. All but a map's "cell" may borrow a close cell's value.
    Unless they are the `whole` of what is wanted, they may all miss the raster.
    """
    values = np.full(len(places), np.nan)
    known = np.flatnonzero(np.isfinite(places).all(axis=1))
    if places.shape[1] < 2:
        raise InputError(f"The raster {name!r} needs two coordinates, and the survey has one.")
    with open_raster(source, f"The covariate {name!r}") as raster:
        own = raster_crs(raster, crs, f"The raster {name!r}")
        moved = reproject(places[known, :2], crs, own)
        found = raster.values_in(raster.cells(moved))
        empty = np.isnan(found)
        if noun != "cell" and empty.any():
            found[empty] = _closest_valid(raster, moved[empty])
            if borrowed := len(np.unique(moved[empty & ~np.isnan(found)], axis=0)):
                warn(
                    f"The raster {name!r} has no data under {counted(borrowed, noun)}, as happens "
                    f"at a coast. The closest valid cell was used, at most {REACH} cells away."
                )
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
    for start in range(0, len(distinct), 20_000):
        part = distinct[start : start + 20_000]
        cells = raster.cells(part)[:, None] + steps
        around = raster.values_in(cells.reshape(-1, 2)).reshape(len(part), -1)
        down, across = np.moveaxis(cells + 0.5 - raster.locate(part)[:, None], -1, 0)
        narrowing = np.cos(np.radians(part[:, 1:])) if is_geographic(raster.crs) else 1
        distance = np.hypot(down * raster.steps[1], across * raster.steps[0] * narrowing)
        distance = (distance / abs(raster.steps[1])).round(6)
        best = np.where(np.isnan(around), np.inf, distance).argmin(axis=1)
        values[start : start + 20_000] = around[np.arange(len(part)), best]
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
