"""Checks of simple arguments."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from bayeskrig._core.errors import InputError


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def whole_number(name: str, value: Any, least: int, most: float = np.inf) -> int:
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    if not whole or not least <= value <= most:
        span = f"of at least {least}" if most == np.inf else f"from {least} to {most:,.0f}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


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


def probability(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def as_seed(seed: object) -> int:
    """An integer seed, drawn afresh for None and from the generator for a NumPy generator."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    return whole_number("seed", seed, 0)
