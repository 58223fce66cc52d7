"""A Gaussian linear model of the rows: the model itself, or a stand-in for counts."""

import dataclasses
from functools import cached_property

import numpy as np

from bayeskrig._inference.distribution import Prior
from bayeskrig._inference.problem import Problem
from bayeskrig._sequential import JITTER

#: `range`, `partial_sill` and `nugget`, an array each.
type Variograms = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class StandIn:
    """Each row as a normal observation of its predictor, with a value and a precision.

    Sums of squares are taken of `columns`, which are orthonormal, so that covariates of any
    size lose no digits. The residual for effects `β` is `columns @ contrast(β)`.
    """

    problem: Problem
    values: np.ndarray
    precisions: np.ndarray

    @cached_property
    def _basis(self) -> tuple[np.ndarray, np.ndarray]:
        root = np.sqrt(self.precisions)[:, None]
        columns, triangle = np.linalg.qr(root * np.column_stack([self.problem.design, self.values]))
        return columns / root, triangle

    @property
    def triangle(self) -> np.ndarray:
        """`[design, values] = columns @ triangle`."""
        return self._basis[1]

    @cached_property
    def site_precisions(self) -> np.ndarray:
        return self.problem.summing @ self.precisions

    @cached_property
    def site_columns(self) -> np.ndarray:
        """The precision-weighted mean of the columns at each place."""
        totals = self.problem.summing @ (self.precisions[:, None] * self._basis[0])
        return totals / self.site_precisions[:, None]

    @cached_property
    def within(self) -> np.ndarray:
        """Sums of squares and products of the columns about their site's mean."""
        deviations = self._basis[0] - self.site_columns[self.problem.place]
        return deviations.T @ (self.precisions[:, None] * deviations)

    @property
    def repeats(self) -> int:
        """How many rows beyond a site's first can tell about a Gaussian nugget."""
        without_nugget = self.problem.priors.variogram["nugget"] == 0
        return 0 if without_nugget else len(self.values) - len(self.site_precisions)

    def site_forms(self, ranges: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Chain.forms` of the site means, for the Gaussian likelihood."""
        counts = self.site_precisions[:, None]
        return self.problem.chain.forms(
            self.site_columns, ranges, lambda points, lanes: ratios[lanes] / counts[points]
        )

    def forms(self, variograms: Variograms) -> tuple[np.ndarray, np.ndarray]:
        """Log determinant of the rows' covariance, and the columns' products under its inverse."""
        ranges, sill, nugget = (variograms[name] for name in ("range", "partial_sill", "nugget"))
        sites, scale = len(self.site_precisions), sill[:, None, None]
        if self.problem.marginal:
            determinant, products = self.site_forms(ranges, nugget / sill)
            noise = nugget + JITTER * sill
            determinant = determinant + self.repeats * np.log(noise)
            within = self.within / noise[:, None, None]
        else:
            errors = 1 / self.site_precisions[:, None]
            determinant, products = self.problem.chain.forms(
                self.site_columns, ranges, lambda at, lane: (nugget[lane] + errors[at]) / sill[lane]
            )
            within = self.within
        return determinant + sites * np.log(sill), products / scale + within

    @cached_property
    def _effect_prior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A normal stand-in for the effects' prior: `β = mean + root @ noise`, and `contrast`."""
        priors = self.problem.priors
        quantiles = np.array(
            [
                prior.quantiles([0.16, 0.5, 0.84]) if isinstance(prior, Prior) else [prior] * 3
                for prior in priors.effects
            ]
        )
        uncentre = np.eye(len(quantiles))
        uncentre[0, 1:] = -np.array(priors.centre)
        mean = uncentre @ quantiles[:, 1]
        root = uncentre * (quantiles[:, 2] - quantiles[:, 0]) / 2
        return mean, root, np.column_stack([-self.triangle[:, :-1] @ root, self.contrast(mean)])

    def contrast(self, effects: np.ndarray) -> np.ndarray:
        return self.triangle[:, -1] - self.triangle[:, :-1] @ effects

    def _effect_factor(self, products: np.ndarray) -> np.ndarray:
        """The triangular root of the quadratic form in the prior's noise, the constant last."""
        sizes, directions = np.linalg.eigh(products)
        root = np.sqrt(np.maximum(sizes, 0))[..., None] * np.swapaxes(directions, -1, -2)
        contrasts = self._effect_prior[2]
        prior = np.eye(contrasts.shape[1])[:-1]
        prior = np.broadcast_to(prior, (*products.shape[:-2], *prior.shape))
        return np.linalg.qr(np.concatenate([root @ contrasts, prior], axis=-2), mode="r")

    def log_likelihood(self, variograms: Variograms) -> np.ndarray:
        """Up to a constant, with field and effects integrated out."""
        determinant, products = self.forms(variograms)
        pivots = np.abs(np.diagonal(self._effect_factor(products), axis1=1, axis2=2))
        return -determinant / 2 - np.log(pivots[:, :-1]).sum(axis=1) - pivots[:, -1] ** 2 / 2

    def effects(self, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The effects' conditional mean, and a root of their covariance."""
        factor = self._effect_factor(products)
        mean, root, _ = self._effect_prior
        root = root @ np.linalg.inv(factor[:-1, :-1])
        return mean - root @ factor[:-1, -1], root
