"""A variogram with known parameters."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Self, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._core.arguments import number
from bayeskrig._core.errors import InputError
from bayeskrig._field.families import Family
from bayeskrig._inputs import Space
from bayeskrig.classical._structures import Custom, FamilyLike, PowerModel, Structure, simple_family


def positions_in(space: Space | None, coordinates: np.ndarray) -> np.ndarray:
    """Euclidean positions. Without a space, the coordinates are positions already."""
    return coordinates if space is None else space.positions(coordinates)


@dataclasses.dataclass(frozen=True, eq=False)
class VariogramFit:
    """How a variogram was fitted: the `fit` attribute of what `fit_variogram` returns."""

    method: str
    #: Each family tried, best first, with minus its log likelihood; or, fitted to an empirical
    #: variogram alone, with its weighted sum of squares.
    candidates: pd.DataFrame
    empirical: pd.DataFrame
    log_likelihood: float | None = None
    coefficients: pd.Series | None = None


class CovarianceModel:
    """What kriging needs of a covariance. A *point* is a row of whatever it depends on."""

    #: False where only differences have a variance, as with the power model.
    _bounded = True

    def _points(self, space: Space | None, coordinates: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Covariances without the nugget, of `(..., n, c)` with `(..., m, c)`, as `(..., n, m)`."""
        raise NotImplementedError

    def _nuggets(self, points: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _paired(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The covariance of each point of `first` with its own in `second`."""
        return self._between(first[:, None], second[:, None])[:, 0, 0]


class Variogram(CovarianceModel):
    """A variogram: a nugget, and one structure or a sum of them.

    Parameters
    ----------
    family
        `"matern"`, `"exponential"`, `"spherical"`, `"gaussian"`, a family object such as
        `bk.Matern(nu=1)`, `"power"`, or `"nugget"` for no spatial structure.
    nugget
        Variance that is independent from row to row.
    sill, partial_sill
        Give one of them. `sill = nugget + partial_sill`.
    range
        The practical range, along the major axis: correlation is e⁻³ there, or reaches 0.
    azimuth, ratio
        The major axis in degrees clockwise from north, and the minor range over the major.
    scale, exponent
        For the power model `scale · h^exponent`, which has no sill and no range.

    Attributes
    ----------
    fit
        How `fit_variogram` reached this variogram, or None.

    Examples
    --------
    >>> variogram = Variogram("spherical", nugget=0.05, sill=0.64, range=897)
    >>> variogram([0, 897])
    array([0.  , 0.64])
    >>> nested = variogram + Variogram("exponential", sill=0.1, range=3000)
    """

    fit: VariogramFit | None = None
    _nugget: float
    _structures: tuple[Structure, ...]

    def __init__(
        self,
        family: FamilyLike = "matern",
        *,
        nugget: float = 0.0,
        sill: float | None = None,
        range: float | None = None,
        partial_sill: float | None = None,
        azimuth: float = 0.0,
        ratio: float = 1.0,
        scale: float | None = None,
        exponent: float | None = None,
    ) -> None:
        self._nugget = number("nugget", nugget, 0)
        direction = number("azimuth", azimuth) % 180, number("ratio", ratio, 1e-6, 1)
        name = family.strip().lower() if isinstance(family, str) else None
        usual = {"sill": sill, "partial_sill": partial_sill, "range": range}
        power = {"scale": scale, "exponent": exponent}
        foreign = {"power": usual, "nugget": usual | power}.get(name or "", power)
        if given := [key for key, value in foreign.items() if value is not None]:
            raise InputError(
                f"The {family} variogram takes no {' or '.join(given)}. The power model takes "
                "scale and exponent, and the other families take a sill and a range."
            )
        if name == "nugget":
            self._structures = ()
        elif name == "power":
            shape = PowerModel(number("exponent", exponent, 0, 2, strict=True))
            self._structures = (Structure(shape, number("scale", scale, 0), 1.0, *direction),)
        else:
            if is_function(family):
                raise InputError("For a function of your own, use Variogram.from_covariance.")
            if (sill is None) == (partial_sill is None):
                raise InputError("Give either sill or partial_sill: sill = nugget + partial_sill.")
            if sill is not None:
                partial_sill = number("sill (which includes the nugget)", sill, nugget) - nugget
            sizes = number("partial_sill", partial_sill, 0), number("range", range, 0, strict=True)
            self._structures = (Structure(simple_family(family), *sizes, *direction),)

    @classmethod
    def from_covariance(
        cls, function: Callable[[np.ndarray], np.ndarray], *, nugget: float = 0.0
    ) -> Self:
        """A variogram from your own covariance, a function of distance.

        The function is judged on the kriging matrices that it produces, so it need not be valid
        for every layout of sites. It is much faster if it takes arrays.
        """
        shape = Custom(function)
        if not shape.correlation(np.zeros(2))[0] > 0:
            raise InputError(
                "A covariance must be positive at distance 0. If this function is a "
                "semivariance, give `sill - function(h)`."
            )
        return cls._of(number("nugget", nugget, 0), [Structure(shape)])

    @classmethod
    def _of(cls, nugget: float, structures: Iterable[Structure]) -> Self:
        variogram = object.__new__(cls)
        variogram._nugget, variogram._structures = nugget, tuple(structures)
        return variogram

    @property
    def nugget(self) -> float:
        """Variance that is independent from row to row."""
        return self._nugget

    @property
    def partial_sill(self) -> float:
        """The variance of all the structures together; infinite for the power model."""
        return float(self._along(np.zeros(1), None)[0]) if self._bounded else math.inf

    @property
    def sill(self) -> float:
        """`nugget + partial_sill`."""
        return self.nugget + self.partial_sill

    @property
    def range(self) -> float:
        """The longest structure's range; infinite for the power model or your own function."""
        ranges = [s.range if isinstance(s.family, Family) else math.inf for s in self._structures]
        return max(ranges, default=0.0)

    @property
    def structures(self) -> tuple["Variogram", ...]:
        """The terms of a sum, each without a nugget."""
        return tuple(self._of(0.0, [structure]) for structure in self._structures)

    @property
    def family(self) -> Family | str | Callable[[np.ndarray], np.ndarray]:
        """The family object, or `"power"`, `"nugget"`, or your own function."""
        if not self._structures:
            return "nugget"
        shape = self._only.family
        if isinstance(shape, PowerModel):
            return "power"
        return shape.function if isinstance(shape, Custom) else shape

    @property
    def azimuth(self) -> float:
        """The major axis, in degrees clockwise from north."""
        return self._only.azimuth

    @property
    def ratio(self) -> float:
        """The minor range over the major."""
        return self._only.ratio

    @property
    def exponent(self) -> float | None:
        """The power model's exponent."""
        return getattr(self._only.family, "exponent", None)

    @property
    def scale(self) -> float | None:
        """The power model's factor."""
        return None if self._bounded else self._only.partial_sill

    @property
    def _only(self) -> Structure:
        if len(self._structures) != 1:
            raise AttributeError("This belongs to a single structure. See `structures`.")
        return self._structures[0]

    def __call__(self, distance: ArrayLike, azimuth: ArrayLike | None = None) -> np.ndarray:
        """The semivariance at `distance`, toward `azimuth` or else along each major axis."""
        distance = np.abs(np.asarray(distance, dtype=float))
        return self._rise(distance, azimuth) + self.nugget * (distance > 0)

    def covariance(self, distance: ArrayLike, azimuth: ArrayLike | None = None) -> np.ndarray:
        """The sill minus the semivariance."""
        if not self._bounded:
            raise InputError("The power model has no sill, and so no covariance.")
        return self.sill - self(distance, azimuth)

    def __add__(self, other: object) -> "Variogram":
        if not isinstance(other, Variogram):
            return NotImplemented
        return self._of(self.nugget + other.nugget, self._structures + other._structures)

    def __radd__(self, other: object) -> "Variogram":
        return self if other == 0 else NotImplemented  # the start of `sum`

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Variogram) and self._structures == other._structures
        return same and self.nugget == getattr(other, "nugget", None)

    def __hash__(self) -> int:
        return hash((self.nugget, self._structures))

    def __repr__(self) -> str:
        terms = [structure.arguments() for structure in self._structures] or ["'nugget'"]
        terms[0] += f", nugget={self.nugget:.6g}"
        return " + ".join(f"Variogram({term})" for term in terms)

    @property
    def _bounded(self) -> bool:  # type: ignore[override]
        return not any(isinstance(structure.family, PowerModel) for structure in self._structures)

    def _along(self, distance: np.ndarray, azimuth: ArrayLike | None) -> np.ndarray:
        total = np.zeros(np.broadcast_shapes(distance.shape, np.asarray(azimuth).shape))
        for term in self._structures:
            turn = 0.0 if azimuth is None else np.radians(np.asarray(azimuth) - term.azimuth)
            lag = distance / term.range * np.hypot(np.cos(turn), np.sin(turn) / term.ratio)
            total += term.partial_sill * term.family.correlation(np.asarray(lag))
        return total

    def _rise(self, distance: np.ndarray, azimuth: ArrayLike | None) -> np.ndarray:
        """The semivariance without the nugget."""
        return self._along(np.zeros(1), None)[0] - self._along(distance, azimuth)

    def _points(self, space: Space | None, coordinates: np.ndarray) -> np.ndarray:
        directed = any(structure.ratio != 1 for structure in self._structures)
        if directed and coordinates.shape[1] < 2:
            raise InputError("Anisotropy needs two coordinates. Leave out azimuth and ratio.")
        if directed and space is not None and space.geographic:
            points = space.flatten(coordinates)
        else:
            points = positions_in(space, coordinates)
        for structure in self._structures:
            if isinstance(structure.family, Family):
                structure.family._check_dimensions(points.shape[1])
        return points

    def _between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        structures = self._structures or [Structure(PowerModel(1.0), 0.0)]  # which gives zeros
        return functools.reduce(operator.iadd, (s.between(first, second) for s in structures))

    def _nuggets(self, points: np.ndarray) -> np.ndarray:
        return np.full(len(points), self.nugget)


#: A model, a covariance function of distance, or a family that is yet to be fitted.
type VariogramLike = CovarianceModel | Callable[[np.ndarray], np.ndarray] | FamilyLike


def is_function(value: object) -> TypeGuard[Callable[[np.ndarray], np.ndarray]]:
    """Whether `value` is a plain function, rather than a variogram, a class or a PyMC object."""
    return (
        callable(value)
        and not isinstance(value, type | CovarianceModel)
        and not hasattr(value, "full")
    )
