"""Checks of the numbers that users pass."""

import math
import numbers

import numpy as np

from bayeskrig._core.errors import InputError


def number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """`value` as a finite float from `low` to `high`; `strict` leaves the ends out."""
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value).item()
    real = float(value) if isinstance(value, numbers.Real) else math.nan
    if math.isfinite(real) and (low < real < high if strict else low <= real <= high):
        return real
    limits = [f" {'above' if strict else 'of at least'} {low:g}"] * math.isfinite(low)
    limits += [f" {'below' if strict else 'at most'} {high:g}"] * math.isfinite(high)
    raise InputError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")


def finite(name: str, values: object) -> np.ndarray:
    """`values` as a float array of at least one dimension, with nothing missing."""
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {values!r:.80}.") from None
    if missing := np.count_nonzero(~np.isfinite(array)):
        raise InputError(f"{name} has {missing} missing or infinite values. Remove or fill them.")
    return array
