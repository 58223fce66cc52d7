"""What every variogram family is, and what a sum of them is."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy import optimize

from bayeskrig._core import conflicts
from bayeskrig._core.errors import InputError
from bayeskrig._core.math import Number
from bayeskrig._core.parts import Part
from bayeskrig._core.state import State

if TYPE_CHECKING:
    from pymc.gp.cov import Covariance

_MOST_PARTS = 3


@dataclasses.dataclass(frozen=True)
class Family(Part):
    """A variogram family: correlation as a function of distance over the practical range.

    To add one, subclass this as a frozen dataclass and write `correlation`. Every family takes
    the keywords below, and families can be added: `bk.Matern() + bk.Exponential()` is a nested
    variogram, with the shorter range first.

    Parameters
    ----------
    anisotropic
        Whether the range depends on direction. It adds `azimuth` and `ratio`.
    varying
        `"position"`, or up to two terms of the formula, with which range and partial sill vary.
    by
        A term of the formula whose coefficient varies in space by this field, as in
        `bk.Matern() + bk.Matern(by="rain")`.
    """

    anisotropic: bool = dataclasses.field(default=False, kw_only=True, repr=False)
    varying: str | Sequence[str] = dataclasses.field(default=(), kw_only=True, repr=False)
    by: str | None = dataclasses.field(default=None, kw_only=True, repr=False)

    #: The most dimensions in which the family is a valid covariance.
    max_dimensions: ClassVar[float] = math.inf
    # The step in log range at which kriging weights are first tabulated.
    _knot_spacing: ClassVar[float] = 0.25
    # How many times the usual number of sites a prediction needs round it.
    _halo: ClassVar[int] = 1
    # Whether it has no sill, so that only differences of the field have a variance.
    _intrinsic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        names = [self.varying] if isinstance(self.varying, str) else self.varying
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise InputError(f'varying= must be "position" or names of terms, not {names!r}.')
        object.__setattr__(self, "varying", tuple(names))
        if not isinstance(self.anisotropic, bool | np.bool_) or not isinstance(self.by, str | None):
            raise InputError("anisotropic= must be True or False, and by= the name of a term.")
        conflicts.refuse_conflicts(self._features)

    @property
    def _features(self) -> set[str]:
        """What it has that some other options rule out."""
        present = {
            conflicts.VARYING: self.varying,
            conflicts.BY: self.by,
            conflicts.POWER: self._intrinsic,
            conflicts.BOUNDED: self.max_dimensions < math.inf,
        }
        return {feature for feature, used in present.items() if used}

    def __add__(self, other: "Family") -> "Family":
        return Nested(self._parts + other._parts) if isinstance(other, Family) else NotImplemented

    @property
    def _parts(self) -> tuple["Family", ...]:
        return (self,)

    def _check_simple(self, use: str, advice: str = "") -> None:
        """Refuse options that only `bk.fit` has parameters for."""
        extras = self.anisotropic or self.varying or self.by or self._sampled or self._intrinsic
        if extras or len(self._parts) > 1:
            raise InputError(
                f"{use} takes one family with a sill and fixed settings, and {self} is for bk.fit."
                + advice
            )

    def correlation(self, lag: Number) -> Number:
        """Correlation at `lag`, a distance divided by the range: 1 at 0, and e⁻³ or 0 at 1."""
        raise NotImplementedError

    def covariance(
        self,
        input_dim: int,
        range: Number,
        partial_sill: Number = 1.0,
        active_dims: Sequence[int] | None = None,
    ) -> "Covariance":
        """This family as a `pm.gp.cov.Covariance`, for a PyMC model of your own.

        `range` and `partial_sill` may be numbers or random variables.

        >>> with pm.Model():
        ...     cov = bk.Matern(nu=1.0).covariance(2, range=pm.LogNormal("range"))
        ...     gp = pm.gp.Marginal(cov_func=cov)
        """
        from bayeskrig._field.families.covariance import FamilyCovariance

        self._check_simple("covariance()")
        self._check_dimensions(input_dim if active_dims is None else len(active_dims))
        return FamilyCovariance(self, input_dim, range, partial_sill, active_dims)

    @property
    def _very_smooth(self) -> bool:
        """Whether the variogram leaves its parabola at the origin later than Matérn 5/2 does."""
        if self._sampled or self._intrinsic:
            return False
        near, far = 1 - self.correlation(np.array([0.02, 0.04]))
        return bool(far > 3.975 * near)

    def _check_dimensions(self, dimensions: int) -> None:
        if dimensions > self.max_dimensions:
            raise InputError(
                f"{self} is a valid covariance in at most {self.max_dimensions:g} dimensions, and "
                f"these coordinates need {dimensions} (longitude and latitude count as 3). "
                "Use the Matérn or exponential family, which are valid in any number."
            )


@dataclasses.dataclass(frozen=True)
class Nested(Family):
    """Independent fields added together, each with a range and a partial sill of its own."""

    parts: tuple[Family, ...]

    def __post_init__(self) -> None:
        # A file holds each part's state.
        parts = (Family._restore(part) if isinstance(part, dict) else part for part in self.parts)
        object.__setattr__(self, "parts", tuple(parts))
        if len(self.parts) > _MOST_PARTS:
            raise InputError(f"At most {_MOST_PARTS} families can be added, not {len(self.parts)}.")
        for part in self.parts:
            conflicts.refuse_conflicts({conflicts.SUM, *part._features})

    @property
    def _parts(self) -> tuple[Family, ...]:
        return self.parts

    def correlation(self, lag: Number) -> Number:
        raise InputError(f"{self} has several ranges. Use each of its parts by itself.")

    def __repr__(self) -> str:
        return " + ".join(map(str, self.parts))

    __str__ = __repr__

    def _sampling(self) -> "Nested":
        return Nested(tuple(part._sampling() for part in self.parts))

    def _state(self) -> State:
        parts = [part._state() for part in self.parts]
        return {"class": "Nested", "parameters": {"parts": parts}}


#: What `cov=None` stands for: a sum of no fields.
NO_FAMILY = Nested(())


def practical_range(correlation: Callable[[Number], Number]) -> float:
    """The least distance at which `correlation` falls to e⁻³."""
    distances = np.geomspace(1e-12, 1e12, 600)
    below = np.flatnonzero(correlation(distances) <= math.exp(-3))
    if below.size == 0 or below[0] == 0:
        raise InputError(
            "This covariance has no range: its correlation does not fall from 1 to 0.05. "
            "Use one that decays with distance."
        )
    return optimize.brentq(
        lambda distance: correlation(np.array([distance]))[0] - math.exp(-3),
        distances[below[0] - 1],
        distances[below[0]],
        xtol=1e-300,
    )
