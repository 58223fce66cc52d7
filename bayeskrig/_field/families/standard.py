"""The built-in variogram families."""

import dataclasses
import numbers
from functools import cached_property, partial
from typing import ClassVar

from bayeskrig._core.errors import InputError
from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import POSITIVE, Parameter, Support
from bayeskrig._field.families.base import Family, practical_range
from bayeskrig._field.families.bessel import matern


@dataclasses.dataclass(frozen=True)
class Exponential(Family):
    """The exponential family, `exp(-3 h / range)`: a rough surface."""

    def correlation(self, lag: Number) -> Number:
        return namespace(lag).exp(-3.0 * lag)


@dataclasses.dataclass(frozen=True)
class Gaussian(Family):
    """The Gaussian family, `exp(-3 (h / range)²)`: an infinitely smooth surface."""

    _knot_spacing = 0.125

    def correlation(self, lag: Number) -> Number:
        return namespace(lag).exp(-3.0 * lag**2)


@dataclasses.dataclass(frozen=True)
class Spherical(Family):
    """The spherical family, `1 - 1.5 h / range + 0.5 (h / range)³`, and 0 past the range."""

    max_dimensions = 3
    _knot_spacing = 0.0625  # the bend at the range makes kriging weights less smooth
    _halo = 4  # and near sites screen far ones poorly

    def correlation(self, lag: Number) -> Number:
        lag = namespace(lag).minimum(lag, 1.0)
        return 1.0 - lag * (1.5 - 0.5 * lag**2)


@dataclasses.dataclass(frozen=True)
class Matern(Family):
    """The Matérn family, `2^(1-nu) / Γ(nu) · u^nu · K_nu(u)`, with `u` proportional to distance.

    `u` is scaled so that correlation is e⁻³ at the range, whatever `nu`.

    Parameters
    ----------
    nu
        Smoothness, from 0.05 to 50. 0.5 is the exponential family; larger is smoother. A PyMC
        `.dist()` samples it, and so does None, under a log-normal prior round 1.
    """

    nu: Number = 1.5
    _parameters: ClassVar = {"nu": Parameter(POSITIVE, ("LogNormal", 0.0, 0.7), (0.05, 50.0))}

    def __post_init__(self) -> None:
        super().__post_init__()
        fixed = isinstance(self.nu, numbers.Real) and 0.05 <= float(self.nu) <= 50
        if not self._sampled and not fixed:
            raise InputError(
                f"nu must be a number from 0.05 to 50, or a prior, not {self.nu!r}. "
                'For a smoother surface than that, use cov="gaussian".'
            )

    def correlation(self, lag: Number) -> Number:
        return matern(float(self.nu), self._scale * lag)

    @cached_property
    def _scale(self) -> float:
        """The Bessel argument at the practical range."""
        return practical_range(partial(matern, float(self.nu)))


@dataclasses.dataclass(frozen=True)
class Power(Family):
    """The power variogram, `scale · h^exponent`, for a field that has no sill and no range.

    Parameters
    ----------
    exponent
        Between 0 and 2: 1 is Brownian motion, and larger is smoother. A number fixes it. By
        default it is sampled, under a uniform prior from 0.05 to 1.95.
    """

    exponent: Number = None
    _intrinsic = True
    _parameters: ClassVar = {
        "exponent": Parameter(Support(0.0, 2.0), ("Uniform", 0.05, 1.95), (0.01, 1.99))
    }
    # A variance for the field's level so large that only differences count.
    _LEVEL: ClassVar[float] = 1e5

    def __post_init__(self) -> None:
        super().__post_init__()
        fixed = isinstance(self.exponent, numbers.Real) and 0.01 <= float(self.exponent) <= 1.99
        if not self._sampled and not fixed:
            raise InputError(
                f"exponent must be a number from 0.01 to 1.99, or a prior, not {self.exponent!r}."
            )

    def correlation(self, lag: Number) -> Number:
        """A covariance with the same variogram: a constant less `lag^exponent`."""
        return self._LEVEL - lag**self.exponent
