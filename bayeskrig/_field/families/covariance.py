"""A family declared as a PyMC covariance."""

from collections.abc import Sequence
from typing import Protocol

import pymc as pm
import pytensor.tensor as pt

from bayeskrig._core.math import Number


class Correlated(Protocol):
    """A `Family`, whose module imports this one."""

    def correlation(self, lag: Number) -> Number: ...


class FamilyCovariance(pm.gp.cov.Stationary):
    """`partial_sill · family.correlation(distance / range)`."""

    def __init__(
        self,
        family: Correlated,
        input_dim: int,
        range: Number,
        partial_sill: Number,
        active_dims: Sequence[int] | None,
    ) -> None:
        super().__init__(input_dim, ls=range, active_dims=active_dims)  # type: ignore[arg-type]
        self.family = family
        self.partial_sill = partial_sill

    def square_dist(self, X: Number, Xs: Number) -> Number:
        # PyMC expands the square, which cancels badly for coordinates in the millions.
        differences = X[:, None, :] - (X if Xs is None else Xs)[None, :, :]
        return pt.sum((differences / self.ls) ** 2, axis=-1)

    def full_from_distance(self, dist: Number, squared: bool = False) -> Number:
        apart = dist > 0
        lag = pt.where(apart, dist, 1.0)  # keeps the gradient finite at distance zero
        correlation = self.family.correlation(pt.sqrt(lag) if squared else lag)
        return self.partial_sill * pt.where(apart, correlation, 1.0)

    def diag(self, X: Number) -> Number:
        return self.partial_sill * super().diag(X)
