"""What counts as a raster, and what a user may say of one."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Literal, TypeGuard

import numpy as np
import xarray as xr

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.rasters.archives import located, names_a_raster
from bayeskrig._inputs.rasters.band import Band

type Array = xr.DataArray | xr.Dataset
type Part = str | os.PathLike[str] | Array | Band
#: A path, an array, a list of tiles, layers by time, or any of these with a description.
type RasterLike = Part | Raster | StackLayer | Sequence[RasterLike] | Mapping[Hashable, RasterLike]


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
    packed
        Whether `scale_factor` and `add_offset` have yet to be applied to the numbers.
    stamped
        For layers by time: whether each one's time is the `"start"`, `"middle"` or `"end"` of
        the period that it stands for.

    Examples
    --------
    >>> rain = bk.Raster("rain.tif", missing=[-9999])
    >>> people = bk.Raster("people.tif", density=True)
    """

    source: RasterLike
    _: KW_ONLY
    missing: Sequence[float] | None = None
    density: bool | None = None
    packed: bool | None = None
    stamped: Literal["start", "middle", "end"] | None = None

    def __post_init__(self) -> None:
        inner = self.source if isinstance(self.source, Raster) else None
        if self.missing is not None:
            try:
                codes = np.asarray(self.missing, float).ravel().tolist()
            except (TypeError, ValueError):
                raise InputError(
                    f"A raster's missing= is a list of numbers, not {self.missing!r}."
                ) from None
            earlier = inner.missing if inner and inner.missing else ()
            object.__setattr__(self, "missing", tuple(dict.fromkeys([*earlier, *codes])))
        for name in ("density", "packed"):
            if not isinstance(value := getattr(self, name), bool | None):
                raise InputError(f"{name}= must be True or False, not {value!r}.")
        if self.stamped not in (None, "start", "middle", "end"):
            raise InputError(f"stamped= is 'start', 'middle' or 'end', not {self.stamped!r}.")
        for name, value in vars(inner).items() if inner else ():
            if name == "source" or getattr(self, name) is None:
                object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False)
class StackLayer:
    """One of the times of an array or a netCDF file."""

    source: RasterLike
    index: int


def described(source: RasterLike) -> Raster:
    return source if isinstance(source, Raster) else Raster(source)


def is_raster(source: object) -> TypeGuard[RasterLike]:
    if isinstance(source, str | os.PathLike):
        return names_a_raster(Path(source))
    if isinstance(source, xr.Dataset | xr.DataArray):
        return len(source.dims) > 1 and "point" not in source.dims
    if isinstance(source, list | tuple):
        return bool(source) and all(map(is_raster, source))
    return isinstance(source, Raster | StackLayer | Band)


def is_layer(source: object) -> bool:
    """Whether a covariate is given as a raster, rather than as a value."""
    if isinstance(source, str):  # a path, or the name of a category
        return is_raster(source) or os.path.isfile(source)
    return isinstance(source, os.PathLike) or is_raster(source)


def with_parts(source: RasterLike, change: Callable[[Part], Part]) -> RasterLike:
    """The same source with each of its paths and arrays changed."""
    if isinstance(source, Raster | StackLayer):
        return replace(source, source=with_parts(source.source, change))
    if isinstance(source, str | os.PathLike | xr.DataArray | xr.Dataset | Band):
        return change(source) if is_layer(source) else source
    if isinstance(source, Mapping):
        return {when: with_parts(layer, change) for when, layer in source.items()}
    tiles = source if is_raster(source) and isinstance(source, Sequence) else ()
    return [with_parts(tile, change) for tile in tiles] or source


def parts_of(source: RasterLike) -> list[Part]:
    parts: list[Part] = []

    def note(part: Part) -> Part:
        parts.append(part)
        return part

    with_parts(source, note)
    return parts


def anchored(source: RasterLike) -> RasterLike:
    """With paths that hold in any working directory."""

    def anchor(part: Part) -> Part:
        return Path(*located(part)) if isinstance(part, str | os.PathLike) else part

    return with_parts(source, anchor)
