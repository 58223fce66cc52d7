"""Whether an array's attributes still hold.

xarray keeps attributes through arithmetic, so `scale_factor` and `_FillValue` may describe numbers
that are gone. It drops the `encoding`, which is the sign that an array is no longer as it was read.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from bayeskrig._inputs.rasters.band import patches
from bayeskrig._inputs.rasters.codes import UNMISTAKABLE, codes_among, stands_apart
from bayeskrig._inputs.rasters.description import Raster
from bayeskrig._inputs.rasters.encoding import Encoding
from bayeskrig._inputs.rasters.metadata import MOST_CODES, stated_encoding
from bayeskrig._inputs.wording import counted

#: In the encoding of a variable that this package has itself just read from a file.
AS_STORED = "bayeskrig_as_stored"
_SAMPLED_LAYERS = 4
_STALE = "which may no longer hold, since the array is not as it was read from a file."

type _Sample = Callable[[], np.ndarray]


def computed_from_a_file(array: xr.DataArray) -> bool:
    axes_read = any("source" in axis.encoding for axis in array.coords.values())
    read = axes_read or "AREA_OR_POINT" in array.attrs
    return read and not {"source", AS_STORED} & set(array.encoding)


def array_encoding(
    array: xr.DataArray, x: str, y: str, raster: Raster
) -> tuple[Encoding, tuple[str, ...]]:
    """How to read the array, and what cannot be told. Values are looked at only if need be."""
    kept = array.encoding
    sample = cache(lambda: _sample(array, x, y))
    unpacking = {at: kept[at] for at in ("scale_factor", "add_offset") if at in kept}
    applied = bool(unpacking) and not unpacking.keys() & array.attrs.keys()
    attributes = {"_Unsigned": kept.get("_Unsigned")} | unpacking | array.attrs
    storage = np.dtype(array.dtype)
    if storage.kind == "f":
        storage = np.dtype(kept.get("rasterio_dtype") or kept.get("dtype") or storage)
    packing = stated_encoding({at: attributes[at] for at in unpacking}, storage, sample)
    numbers = (lambda: packing.repack(sample())) if applied else sample
    encoding = replace(stated_encoding(attributes, storage, numbers), applied=applied)
    if applied:  # a code among the attributes was put there after unpacking
        encoding = replace(encoding, empty=tuple(packing.repack(np.array(encoding.empty)).tolist()))
    if AS_STORED in kept:
        return encoding.as_told(raster.packed), ()

    intact = "source" in kept and not _changed_in_place(array, encoding, sample)
    computed = computed_from_a_file(array) or ("source" in kept and not intact)
    warnings, suspect = [], computed and bool(encoding.empty)
    if applied and not intact:
        encoding = Encoding(array.dtype.name, valid=encoding.valid)
    elif raster.packed is not None or array.dtype.kind == "b":
        encoding = encoding.as_told(bool(raster.packed))
    elif encoding.packed and not intact and (computed or array.dtype.kind == "f"):
        encoding, warning = _judge_packing(encoding, sample())
        warnings += warning
    if not intact and not (raster.packed and encoding.packed):
        # rioxarray keeps the link to a CRS in the encoding, so that is lost in arithmetic too.
        unlinked = "spatial_ref" in array.coords and "grid_mapping" not in kept | array.attrs
        encoding, warning = _judge_marks(encoding, sample, computed or unlinked)
        warnings += warning if raster.missing is None else []
    return replace(encoding, suspect=suspect), tuple(warnings)


def _sample(array: xr.DataArray, x: str, y: str) -> np.ndarray:
    """Of several layers, so that every layer of a stack is read alike."""
    steps = {dim: slice(None, None, -(-n // _SAMPLED_LAYERS)) for dim, n in array.sizes.items()}
    windows = (
        steps | {y: rows, x: columns} for rows, columns in patches(*array[y].shape, *array[x].shape)
    )
    values = np.concatenate([array.variable.isel(at).to_numpy().ravel() for at in windows])
    return values[np.isfinite(values)].astype(float)


def _changed_in_place(array: xr.DataArray, encoding: Encoding, sample: _Sample) -> bool:
    """As by `array -= 273.15`, which keeps the encoding."""
    testable = encoding.valid or (encoding.packed and not encoding.applied)
    if array.dtype.kind != "f" or not testable:
        return False
    numbers = sample()
    if encoding.applied:
        numbers = (numbers - encoding.offset) / encoding.scale
    if encoding.whole:
        return bool((np.abs(numbers - numbers.round()) > 0.1).any())
    low, high = encoding.valid or (-np.inf, np.inf)
    distinct = np.unique(numbers)
    return bool(((distinct < low) | (distinct > high)).sum() > max(MOST_CODES, len(distinct) / 2))


def _judge_packing(encoding: Encoding, numbers: np.ndarray) -> tuple[Encoding, list[str]]:
    """Packed numbers are whole, unless averaged; unpacked ones are not, unless rounded."""
    packed = not (numbers % 1).any()
    low, high = encoding.valid or (-np.inf, np.inf)
    if numbers.size and ((numbers < low) | (numbers > high)).all():
        return encoding.as_told(False), []
    warning = (
        f"has scale_factor={encoding.scale:.7g} and add_offset={encoding.offset:.7g}, {_STALE} Its "
        f"numbers are {'whole, and were unpacked' if packed else 'not whole, and were left alone'}"
        ". Say which is right with bk.Raster(..., packed=True) or packed=False."
    )
    return encoding.as_told(packed), [warning]


def _judge_marks(encoding: Encoding, sample: _Sample, computed: bool) -> tuple[Encoding, list[str]]:
    """Keep those codes and limits that cannot be masking real values."""
    sure = [code for code in encoding.empty if abs(code) >= UNMISTAKABLE]
    unsure = [code for code in encoding.empty if code not in sure]
    if not unsure and not encoding.valid:
        return encoding, []
    numbers, warnings = sample(), []
    others = numbers[~np.isin(numbers, encoding.empty)]
    for code in unsure:
        if computed and others.size:
            varied = len(np.unique(others[:100_000])) > 1
            real = not (varied and stands_apart(code, others))
        else:
            real = bool(others.size) and others.min() < code < others.max()
        if not real:
            sure.append(code)
        elif count := np.count_nonzero(numbers == code):
            warnings.append(
                f"has {code:g} as its _FillValue or nodata, {_STALE} So {code:g} was taken as "
                f"real, in at least {counted(int(count), 'cell')}. Settle it with "
                f"bk.Raster(..., missing=[{code:g}]), or missing=[] if it is real."
            )
    low, high = encoding.valid or (-np.inf, np.inf)
    outside = (others < low) | (others > high)
    beyond = set(np.unique(others[outside]).tolist())
    holds = beyond <= set(codes_among(others)) or (not computed and len(beyond) <= MOST_CODES)
    holds &= not (outside.all() and outside.size)
    if not holds and not outside.all():
        warnings.append(
            f"has a valid_range of {low:g} to {high:g}, {_STALE} So values outside it were taken "
            f"as real, in at least {counted(int(outside.sum()), 'cell')}. Empty them with "
            ".where(), or give bk.Raster(..., missing=[]) if they are real."
        )
    return replace(encoding, empty=tuple(sure), valid=encoding.valid if holds else None), warnings
