"""Python objects as JSON and back. Only the types listed here are ever built."""

import datetime as dt
import uuid
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import shapely

type Json = bool | int | float | str | list[Json] | None


def to_json(value: object) -> Json:
    """A value that JSON has a type for, or else a tag and its parts. The unknown becomes text."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufc":
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    for tag, (kind, parts, _) in _TYPES.items():
        if isinstance(value, kind):
            return [tag, *map(to_json, parts(value))]
    return str(value)


def from_json(stored: Json) -> Any:
    if not isinstance(stored, list):
        return stored
    tag, *parts = stored
    return _TYPES[str(tag)][2](*map(from_json, parts))


def _zoned(moment: dt.datetime) -> tuple[str, str | None]:
    return moment.isoformat(), getattr(moment.tzinfo, "key", None)


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _text(value: object) -> list[str]:
    return [str(value)]


def _array(dtype: str, items: object) -> np.ndarray:
    if dtype == "object" and isinstance(items, list):  # whose items may be ragged
        return np.fromiter(items, object, len(items))
    return np.array(items, dtype)


def _counted(value: np.datetime64 | np.timedelta64) -> tuple[int, str]:
    return int(value.view("i8")), str(value.dtype)


#: A tag's type, how a value is taken apart, and how it is put together. Subclasses come first.
_TYPES: dict[str, tuple[Any, Callable[[Any], Any], Callable[..., object]]] = {
    "NA": (type(pd.NA), lambda _: (), lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda _: (), lambda: pd.NaT),
    "bytes": (bytes | bytearray, lambda value: [value.hex()], bytes.fromhex),
    "decimal": (Decimal, _text, Decimal),
    "fraction": (Fraction, Fraction.as_integer_ratio, Fraction),
    "complex": (complex, _text, complex),
    "uuid": (uuid.UUID, _text, uuid.UUID),
    "timestamp": (pd.Timestamp, _zoned, _timestamp),
    "datetime": (dt.datetime, _zoned, lambda *parts: _timestamp(*parts).to_pydatetime()),
    "date": (dt.date, _text, dt.date.fromisoformat),
    "time": (dt.time, _text, dt.time.fromisoformat),
    "duration": (pd.Timedelta, lambda value: [value.to_timedelta64()], pd.Timedelta),
    "timedelta": (dt.timedelta, lambda at: (at.days, at.seconds, at.microseconds), dt.timedelta),
    "ticks": (np.datetime64 | np.timedelta64, _counted, lambda n, unit: np.int64(n).view(unit)),
    "period": (pd.Period, lambda at: (at.ordinal, at.freqstr), lambda n, f: pd.Period(None, f, n)),
    "interval": (pd.Interval, lambda at: (at.left, at.right, at.closed), pd.Interval),
    "geometry": (shapely.Geometry, lambda shape: [shape.wkb], shapely.from_wkb),
    "tuple": (tuple, iter, lambda *items: items),
    "list": (list, iter, lambda *items: list(items)),
    "set": (set, iter, lambda *items: set(items)),
    "frozenset": (frozenset, iter, lambda *items: frozenset(items)),
    "dict": (dict, dict.items, lambda *items: dict(items)),
    "array": (np.ndarray, lambda array: (str(array.dtype), array.tolist()), _array),
}
