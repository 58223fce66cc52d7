"""The terms that a variogram sums, and the distances that they see."""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig._core.errors import InputError
from bayeskrig._field.families import Family, as_family

if TYPE_CHECKING:
    from pymc.gp.cov import Covariance

#: A name, one of our families, or a stationary PyMC covariance.
type FamilyLike = str | Family | Covariance


def simple_family(choice: FamilyLike) -> Family:
    """A family without the options of `bk.fit`, which these methods would misread."""
    family = as_family(choice)
    family._check_simple(
        "Classical kriging",
        ' Here, write "power" as text, add Variograms for a sum, give azimuth= and ratio= or '
        "anisotropy=True for direction, and use fit_local_variogram for a varying range.",
    )
    return family


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Distances between point sets `(..., n, d)` and `(..., m, d)`, as `(..., n, m)`."""
    if first.ndim == second.ndim == 2:
        return cdist(first, second)
    squares = (first[..., None, k] - second[..., None, :, k] for k in range(first.shape[-1]))
    return np.sqrt(np.asarray(sum(np.square(gap, out=gap) for gap in squares)))


@dataclasses.dataclass(frozen=True)
class PowerModel:
    """The power model, whose negative serves as a covariance where weights sum to one."""

    exponent: float

    def correlation(self, lag: np.ndarray) -> np.ndarray:
        return -(lag**self.exponent)


@dataclasses.dataclass(frozen=True)
class Custom:
    """A user's function of distance."""

    function: Callable[[np.ndarray], np.ndarray]

    def correlation(self, lag: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            try:
                values = np.asarray(self.function(lag), dtype=float).reshape(lag.shape)
            except (TypeError, ValueError):  # it takes one distance at a time
                values = np.fromiter(map(self.function, lag.flat), float).reshape(lag.shape)
        if not np.isfinite(values).all():
            raise InputError(
                f"The covariance function is not finite at distance "
                f"{lag[~np.isfinite(values)].flat[0]:g}. Define it for every distance from 0 up."
            )
        return values


@dataclasses.dataclass(frozen=True)
class Structure:
    """`partial_sill · family.correlation(distance / range)`.

    The power model keeps its scale in `partial_sill`. It and a user's function have `range` 1.
    """

    family: Family | PowerModel | Custom
    partial_sill: float = 1.0
    range: float = 1.0
    azimuth: float = 0.0
    ratio: float = 1.0

    def stretch(self, points: np.ndarray) -> np.ndarray:
        """Points in coordinates where the structure is isotropic with range 1."""
        scaled = points / self.range
        if self.ratio != 1:
            east, north = scaled[..., 0].copy(), scaled[..., 1].copy()
            sine, cosine = (f(math.radians(self.azimuth)) for f in (math.sin, math.cos))
            scaled[..., 0] = (east * cosine - north * sine) / self.ratio
            scaled[..., 1] = east * sine + north * cosine
        return scaled

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        lag = distances(self.stretch(first), self.stretch(second))
        return self.partial_sill * self.family.correlation(lag)

    def arguments(self) -> str:
        """The structure as the arguments of `Variogram`."""
        if isinstance(self.family, Custom):
            return getattr(self.family.function, "__name__", "function")
        if isinstance(self.family, PowerModel):
            text = f"'power', scale={self.partial_sill:.6g}, exponent={self.family.exponent:.6g}"
        else:
            text = f"{self.family}, partial_sill={self.partial_sill:.6g}, range={self.range:.6g}"
        if self.ratio != 1:
            text += f", azimuth={self.azimuth:.6g}, ratio={self.ratio:.6g}"
        return text
