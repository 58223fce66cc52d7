"""The Matérn correlation for any smoothness, as a function of the Bessel argument."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from bayeskrig._core.math import Number, namespace

# Large arrays are read from a table in log argument, which is exact to about 1e-12.
_LOW, _HIGH, _STEPS = -12.0, 6.0, 128
_TABULATED_FROM = 2000


def matern(nu: float, argument: Number) -> Number:
    """`2^(1-nu) / Γ(nu) · u^nu · K_nu(u)`."""
    ops = namespace(argument)
    if nu == 0.5:
        return ops.exp(-argument)
    if nu == 1.5:
        result = ops.exp(-argument)
        result *= 1.0 + argument
        return result
    if nu == 2.5:
        return (1.0 + argument * (1.0 + argument / 3.0)) * ops.exp(-argument)
    if isinstance(argument, np.ndarray) and argument.size >= _TABULATED_FROM:
        return _tabulated(nu, argument)
    return _direct(nu, argument)


def _direct(nu: float, argument: Number) -> Number:
    ops = namespace(argument)
    # Below this the Bessel function overflows, and the series is exact to rounding.
    smallest = 10.0 ** (-200 / max(nu, 2.0))
    safe = ops.minimum(ops.maximum(argument, smallest), 1e4)
    log_factor = (1 - nu) * math.log(2) - math.lgamma(nu) + nu * ops.log(safe) - safe
    bessel = ops.minimum(ops.exp(log_factor) * ops.kve(nu, safe), 1.0)
    return ops.where(argument > smallest, bessel, 1.0 - argument**2 / (4 * max(nu - 1, 1)))


@lru_cache(maxsize=512)
def _pieces(nu: float) -> np.ndarray:
    """The coefficients of a cubic for each step, from the values and slopes at its ends."""
    argument = np.exp(np.arange(_LOW * _STEPS, _HIGH * _STEPS + 1) / _STEPS)
    values = _direct(nu, argument)
    with np.errstate(invalid="ignore"):
        ratio = special.kve(nu - 1, argument) / special.kve(nu, argument)
    ratio = np.where(ratio > 0, ratio, argument / (2 * max(nu - 1, 1)))  # where both overflow
    slopes = -values * argument * ratio / _STEPS
    rise, start, end = np.diff(values), slopes[:-1], slopes[1:]
    return np.array([start + end - 2 * rise, 3 * rise - 2 * start - end, start, values[:-1]])


def _tabulated(nu: float, argument: np.ndarray) -> np.ndarray:
    pieces, small = _pieces(nu), argument < math.exp(_LOW)
    place = np.log(argument.clip(math.exp(_LOW), math.exp(_HIGH - 1e-9)))
    place = (place - _LOW) * _STEPS
    with np.errstate(invalid="ignore"):
        step = place.astype(np.intp)
    place -= step
    result = pieces[0].take(step, mode="clip")
    for coefficients in pieces[1:]:
        result *= place
        result += coefficients.take(step, mode="clip")
    if small.any():
        result[small] = _direct(nu, argument[small])
    return result
