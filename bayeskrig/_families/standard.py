"""The built-in variogram families."""

import dataclasses
import math
import numbers
from functools import cached_property
from typing import Any

from bayeskrig._errors import InputError
from bayeskrig._families.base import Family, practical_range
from bayeskrig._math import namespace


@dataclasses.dataclass(frozen=True)
class Exponential(Family):
    """The exponential family, `exp(-3 h / range)`: a rough surface."""

    def correlation(self, lag: Any) -> Any:
        return namespace(lag).exp(-3.0 * lag)


@dataclasses.dataclass(frozen=True)
class Gaussian(Family):
    """The Gaussian family, `exp(-3 (h / range)²)`: an infinitely smooth surface."""

    _knot_spacing = 0.125

    def correlation(self, lag: Any) -> Any:
        return namespace(lag).exp(-3.0 * lag**2)


@dataclasses.dataclass(frozen=True)
class Spherical(Family):
    """The spherical family, `1 - 1.5 h / range + 0.5 (h / range)³`, and 0 past the range."""

    max_dimensions = 3
    _knot_spacing = 0.0625  # the bend at the range makes kriging weights less smooth

    def correlation(self, lag: Any) -> Any:
        lag = namespace(lag).minimum(lag, 1.0)
        return 1.0 - lag * (1.5 - 0.5 * lag**2)


@dataclasses.dataclass(frozen=True)
class Matern(Family):
    """The Matérn family, `2^(1-nu) / Γ(nu) · u^nu · K_nu(u)`, with `u` proportional to distance.

    `u` is scaled so that correlation is e⁻³ at the range, whatever `nu`.

    Parameters
    ----------
    nu
        Smoothness, from 0.05 to 50. 0.5 is the exponential family; larger is smoother.
    """

    nu: float = 1.5

    def __post_init__(self) -> None:
        if not isinstance(self.nu, numbers.Real) or not 0.05 <= self.nu <= 50:
            raise InputError(
                f"nu must be a number from 0.05 to 50, not {self.nu!r}. "
                'For a smoother surface than that, use cov="gaussian".'
            )

    def correlation(self, lag: Any) -> Any:
        return self._unscaled(self._scale * lag)

    @cached_property
    def _scale(self) -> float:
        """The Bessel argument at the practical range."""
        return practical_range(self._unscaled)

    def _unscaled(self, argument: Any) -> Any:
        ops, nu = namespace(argument), float(self.nu)
        if nu == 0.5:
            return ops.exp(-argument)
        if nu == 1.5:
            return (1.0 + argument) * ops.exp(-argument)
        if nu == 2.5:
            return (1.0 + argument * (1.0 + argument / 3.0)) * ops.exp(-argument)
        # Below this the Bessel function overflows, and the series is exact to rounding.
        smallest = 10.0 ** (-200 / max(nu, 2.0))
        safe = ops.minimum(ops.maximum(argument, smallest), 1e4)
        log_factor = (1 - nu) * math.log(2) - math.lgamma(nu) + nu * ops.log(safe) - safe
        bessel = ops.minimum(ops.exp(log_factor) * ops.kve(nu, safe), 1.0)
        return ops.where(argument > smallest, bessel, 1.0 - argument**2 / (4 * max(nu - 1, 1)))
