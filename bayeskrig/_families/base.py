"""What every variogram family is."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import optimize

from bayeskrig._errors import InputError
from bayeskrig._parts import Part


@dataclasses.dataclass(frozen=True)
class Family(Part):
    """A variogram family: correlation as a function of distance over the practical range.

    To add one, subclass this as a frozen dataclass and write `correlation`.
    """

    #: The most dimensions in which the family is a valid covariance.
    max_dimensions: ClassVar[float] = math.inf
    # The step in log range at which kriging weights are first tabulated.
    _knot_spacing: ClassVar[float] = 0.25

    def correlation(self, lag: Any) -> Any:
        """Correlation at `lag`, a distance divided by the range: 1 at 0, and e⁻³ or 0 at 1."""
        raise NotImplementedError

    def covariance(
        self,
        input_dim: int,
        range: Any,
        partial_sill: Any = 1.0,
        active_dims: Sequence[int] | None = None,
    ) -> Any:
        """This family as a `pm.gp.cov.Covariance`, for a PyMC model of your own.

        `range` and `partial_sill` may be numbers or random variables.

        >>> cov = bk.Matern(nu=1.0).covariance(2, range=pm.LogNormal("range"))  # doctest: +SKIP
        >>> gp = pm.gp.Marginal(cov_func=cov)  # doctest: +SKIP
        """
        from bayeskrig._families.covariance import FamilyCovariance

        self._check_dimensions(input_dim if active_dims is None else len(active_dims))
        return FamilyCovariance(self, input_dim, range, partial_sill, active_dims)

    @property
    def _very_smooth(self) -> bool:
        """Whether the variogram leaves its parabola at the origin later than Matérn 5/2 does."""
        near, far = 1 - self.correlation(np.array([0.02, 0.04]))
        return bool(far > 3.975 * near)

    def _check_dimensions(self, dimensions: int) -> None:
        if dimensions > self.max_dimensions:
            raise InputError(
                f"{self} is a valid covariance in at most {self.max_dimensions:g} dimensions, and "
                f"these coordinates need {dimensions} (longitude and latitude count as 3). "
                "Use the Matérn or exponential family, which are valid in any number."
            )


def practical_range(correlation: Callable[[Any], Any]) -> float:
    """The least distance at which `correlation` falls to e⁻³."""
    distances = np.geomspace(1e-12, 1e12, 2000)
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
