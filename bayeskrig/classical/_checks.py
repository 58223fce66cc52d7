"""Checks of the single numbers and words that users pass."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from bayeskrig._errors import InputError


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """`value` as a finite float from `low` to `high`; `strict` leaves the ends out."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    valid = isinstance(value, numbers.Real) and math.isfinite(value)
    if valid and (low < float(value) < high if strict else low <= float(value) <= high):
        return float(value)
    limits = [f" {'above' if strict else 'of at least'} {low:g}"] * math.isfinite(low)
    limits += [f" {'below' if strict else 'at most'} {high:g}"] * math.isfinite(high)
    raise InputError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")


def whole(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """`value` as an integer from `low` to `high`."""
    if isinstance(value, bool) or number(name, value, low, high) % 1:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def finite(name: str, values: Any) -> np.ndarray:
    """`values` as a float array of at least one dimension, with nothing missing."""
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {values!r:.80}.") from None
    if missing := np.count_nonzero(~np.isfinite(array)):
        raise InputError(f"{name} has {missing} missing or infinite values. Remove or fill them.")
    return array


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """`value`, which must be one of `choices`, whatever its case."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value.lower()
