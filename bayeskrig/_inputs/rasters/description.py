"""What counts as a raster, and what a user may say of one."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayeskrig._errors import InputError

RASTER_SUFFIXES = (
    *(".tif", ".tiff", ".geotiff", ".gtif", ".nc", ".nc4", ".asc", ".img", ".grd", ".bil"),
    *(".vrt", ".flt", ".sdat", ".rst", ".jp2", ".adf"),
)

type Array = xr.DataArray | xr.Dataset
#: A path, an array, a list of tiles, layers by time, or any of these with a description.
type RasterLike = (
    str | os.PathLike[str] | Array | Raster | Sequence[RasterLike] | Mapping[Hashable, RasterLike]
)


@dataclass(frozen=True, eq=False)
class Raster:
    """A raster, with what its own metadata does not say. It is taken wherever a raster is.

    Parameters
    ----------
    source
        A path, a DataArray, a list of tiles, or layers by time.
    missing
        Codes that stand for no value, besides those that the raster declares. `[]` says that
        there are none, so that a value such as -9999 is real.
    density
        For a population: True for people per km², False for people in each cell.

    Examples
    --------
    >>> rain = bk.Raster("rain.tif", missing=[-9999])
    >>> people = bk.Raster("people.tif", density=True)
    """

    source: RasterLike
    _: KW_ONLY
    missing: Sequence[float] | None = None
    density: bool | None = None

    def __post_init__(self) -> None:
        if self.missing is not None:
            try:
                codes = tuple(np.asarray(self.missing, float).ravel().tolist())
            except (TypeError, ValueError):
                raise InputError(
                    f"A raster's missing= is a list of numbers, not {self.missing!r}."
                ) from None
            object.__setattr__(self, "missing", codes)
        if self.density not in (None, True, False):
            raise InputError(f"density= must be True or False, not {self.density!r}.")
        if isinstance(inner := self.source, Raster):
            for name, value in vars(inner).items():
                if name == "source" or getattr(self, name) is None:
                    object.__setattr__(self, name, value)


def described(source: RasterLike) -> Raster:
    return source if isinstance(source, Raster) else Raster(source)


def with_missing(source: RasterLike, codes: Sequence[float]) -> Raster:
    """The raster, or stack of them, with these codes for no value as well as any it had."""
    raster, added = described(source), Raster(source, missing=codes).missing
    return replace(raster, missing=[*(raster.missing or ()), *(added or ())])


def is_raster(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in RASTER_SUFFIXES
    if isinstance(source, xr.Dataset | xr.DataArray):
        return len(source.dims) > 1 and "point" not in source.dims
    return isinstance(source, Raster)
