"""What a raster's attributes or GDAL tags say, read as CF defines them."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace

import numpy as np

from bayeskrig._inputs.rasters.encoding import Encoding

type Attributes = Mapping[Hashable, object]

FILL_ATTRIBUTES = ("_FillValue", "missing_value", "nodata")
RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
#: More distinct values than this are measurements, not codes.
MOST_CODES = 12
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def labels_in(attributes: Attributes) -> tuple[str, ...]:
    """The units, which may be empty, and then the descriptions."""
    text = {str(key).lower(): value for key, value in attributes.items() if isinstance(value, str)}
    units = text.get("units") or text.get("unit") or text.get("unittype") or ""
    names = ("long_name", "description", "standard_name", "tifftag_imagedescription")
    return units, *(text[name] for name in names if text.get(name))


def numbers_of(value: object) -> list[float]:
    """An attribute's numbers. GDAL keeps them as text, such as "{0,100}"."""
    if value is None or isinstance(value, str):
        return [float(number) for number in _NUMBER.findall(value or "")]
    return [float(each) for each in np.ravel(np.asarray(value)) if isinstance(each, np.number)]


def stated_encoding(
    attributes: Attributes, storage: np.dtype, sample: Callable[[], np.ndarray]
) -> Encoding:
    """The attributes taken at their word. `sample` gives stored numbers, and is seldom called."""
    sign = {"true": "u", "false": "i"}.get(str(attributes.get("_Unsigned")).lower())
    flips = sign is not None and storage.kind in "iu"
    if flips:
        storage = np.dtype(f"{sign}{storage.itemsize}")

    def stored(*names: str) -> list[float]:
        numbers = [number for name in names for number in numbers_of(attributes.get(name))]
        numbers = [number for number in numbers if np.isfinite(number)]
        if flips:  # the attributes have the type that the data had on disk
            lowest, count = np.iinfo(storage).min, 256**storage.itemsize
            return [(number - lowest) % count + lowest for number in numbers]
        return numbers

    scale = (numbers_of(attributes.get("scale_factor")) or [1.0])[0]
    offset = (numbers_of(attributes.get("add_offset")) or [0.0])[0]
    encoding = Encoding(storage.name, scale, offset, empty=tuple(stored(*FILL_ATTRIBUTES)))
    limits = stored("valid_range")
    if len(limits) != 2:
        limits = [(stored("valid_min") or [-np.inf])[0], (stored("valid_max") or [np.inf])[0]]
    if not limits[0] <= limits[1] or np.isinf(limits).all():
        return encoding
    kinds = {np.asarray(attributes[at]).dtype.kind for at in RANGE_ATTRIBUTES if at in attributes}
    if encoding.packed and encoding.whole and not kinds <= set("iu"):
        limits = _in_stored_units(limits, encoding, sample)
    return replace(encoding, valid=(limits[0], limits[1]))


def _in_stored_units(
    limits: list[float], encoding: Encoding, sample: Callable[[], np.ndarray]
) -> list[float]:
    """Against CF, some producers give the limits unpacked. Then they are not whole numbers, or
    as stored numbers they would reject much that is measured."""
    given = np.array(limits)
    repacked = np.sort(encoding.repack(given))
    if (given[np.isfinite(given)] % 1).any():
        return repacked.tolist()
    if not all(map(encoding.holds, repacked[np.isfinite(repacked)])):
        return limits
    numbers = np.unique(sample())
    lost, otherwise = (
        ((numbers < low) | (numbers > high)).sum() for low, high in (given, repacked)
    )
    return repacked.tolist() if lost > otherwise + MOST_CODES else limits
