"""A Gaussian linear model of the rows: the model itself, or pseudo-data for counts."""

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayeskrig._core.parameters import Values
from bayeskrig._field.vecchia import JITTER, Noise
from bayeskrig._inference.plan import Plan
from bayeskrig._model.priors.distribution import Prior

#: Log determinants and products, an entry for each set of parameters.
type Forms = tuple[np.ndarray, np.ndarray]
type Solve = Callable[[np.ndarray, np.ndarray, Noise], Forms]


@dataclasses.dataclass(frozen=True)
class PseudoData:
    """Each row as a normal observation of its predictor less its offset.

    It has a value and a precision. Sums of squares are taken of `columns`, which are orthonormal,
    so that covariates of any size lose no digits. The residual is `columns @ contrast(β)`.
    """

    plan: Plan
    values: np.ndarray
    precisions: np.ndarray

    @cached_property
    def _basis(self) -> tuple[np.ndarray, np.ndarray]:
        root = np.sqrt(self.precisions)[:, None]
        columns, triangle = np.linalg.qr(root * np.column_stack([self.plan.design, self.values]))
        return columns / root, triangle

    @property
    def triangle(self) -> np.ndarray:
        """`[design, values] = columns @ triangle`."""
        return self._basis[1]

    @cached_property
    def site_precisions(self) -> np.ndarray:
        return np.maximum(self.plan.summing @ self.precisions, 1e-100)

    @cached_property
    def site_columns(self) -> np.ndarray:
        """The precision-weighted mean of the columns at each place."""
        totals = self.plan.summing @ (self.precisions[:, None] * self._basis[0])
        return totals / self.site_precisions[:, None]

    @cached_property
    def within(self) -> np.ndarray:
        """Sums of squares and products of the columns about their site's mean."""
        deviations = self._basis[0] - self.site_columns[self.plan.place]
        return deviations.T @ (self.precisions[:, None] * deviations)

    @property
    def repeats(self) -> int:
        """How many rows beyond a site's first can tell about a Gaussian nugget."""
        return self.plan.has_nugget * (len(self.values) - len(self.site_precisions))

    def site_quadratic_forms(
        self, parameter_sets: np.ndarray, ratios: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`VecchiaFactor.quadratic_forms` of the site means, for the Gaussian likelihood."""
        noise = Noise(ratios, weights=1 / self.site_precisions)
        return self.plan.vecchia.quadratic_forms(self.site_columns, parameter_sets, noise)

    def quadratic_forms(self, values: Values, solve: Solve | None = None) -> Forms:
        """Log determinant of the rows' covariance, and the columns' products under its inverse.

        `solve` stands in for the Vecchia factor's `quadratic_forms`.
        """
        plan, sill, nugget = self.plan, values["partial_sill"], self.plan.site_nugget(values)
        parameter_sets, sites = plan.covariance.parameter_sets(values), len(self.site_precisions)
        solve = solve or plan.vecchia.quadratic_forms
        if plan.marginal:
            noise = Noise(nugget / sill, weights=1 / self.site_precisions)
            determinant, products = solve(self.site_columns, parameter_sets, noise)
            variance = nugget + JITTER * sill
            determinant = determinant + self.repeats * np.log(variance)
            within = self.within / variance[:, None, None]
        else:
            errors, shared = 1 / self.site_precisions, plan.nugget_by_location
            noise = Noise(nugget / sill, None, errors, 1 / sill, shared)
            determinant, products = solve(self.site_columns, parameter_sets, noise)
            within = self.within
        return determinant + sites * np.log(sill), products / sill[:, None, None] + within

    @cached_property
    def _effect_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """A normal approximation to their prior, `mean + root @ noise`, at unit group variance."""
        priors, size = self.plan.priors, self.plan.design.shape[1]
        quantiles = np.tile([-1.0, 0.0, 1.0], (size, 1))
        for row, prior in enumerate(priors.effects.values()):
            quantiles[row] = (
                prior.quantiles([0.16, 0.5, 0.84]) if isinstance(prior, Prior) else prior
            )
        uncentre = np.eye(size)
        uncentre[0, 1 : len(priors.effects)] = -np.array(priors.centre)
        return uncentre @ quantiles[:, 1], uncentre * (quantiles[:, 2] - quantiles[:, 0]) / 2

    def _roots(self, values: Values) -> np.ndarray:
        """The prior's root for each set of parameters."""
        scales = [np.ones_like(values["nugget"])] * len(self.plan.priors.effects)
        for group in self.plan.blocks:
            scales += [np.sqrt(group.variance(values))] * (group.wide * group.levels)
        return self._effect_prior[1] * np.column_stack(scales)[:, None, :]

    def contrast(self, effects: np.ndarray) -> np.ndarray:
        return self.triangle[:, -1] - self.triangle[:, :-1] @ effects

    def _effect_factor(self, products: np.ndarray, roots: np.ndarray) -> np.ndarray:
        """The triangular root of the quadratic form in the prior's noise, the constant last."""
        sizes, directions = np.linalg.eigh(products)
        root = np.sqrt(np.maximum(sizes, 0))[..., None] * np.swapaxes(directions, -1, -2)
        constant = np.tile(self.contrast(self._effect_prior[0])[:, None], (len(roots), 1, 1))
        contrasts = np.concatenate([-self.triangle[:, :-1] @ roots, constant], axis=2)
        prior = np.tile(np.eye(contrasts.shape[2])[:-1], (len(roots), 1, 1))
        return np.linalg.qr(np.concatenate([root @ contrasts, prior], axis=1), mode="r")

    def scaled_forms(self, values: Values, gains: np.ndarray) -> Forms:
        """`quadratic_forms`, with the precisions multiplied by `gains`."""
        relative = {name: gains * values[name] for name in ("partial_sill", "nugget")}
        determinant, products = self.quadratic_forms(values | relative)
        return determinant - self.plan.counts.sum() * np.log(gains), products * gains[:, None, None]

    def log_likelihood(self, values: Values, forms: Forms | None = None) -> np.ndarray:
        """Up to a constant, with field and effects integrated out."""
        determinant, products = forms or self.quadratic_forms(values)
        factor = self._effect_factor(products, self._roots(values))
        pivots = np.abs(np.diagonal(factor, axis1=1, axis2=2))
        total = -determinant / 2 - np.log(pivots[:, :-1]).sum(axis=1) - pivots[:, -1] ** 2 / 2
        return total + self.plan.covariance.log_correction(values)

    def effects(self, products: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The effects' conditional mean and a root of their covariance, for one set of values."""
        roots = self._roots(values)
        factor = self._effect_factor(products[None], roots)[0]
        root = roots[0] @ np.linalg.inv(factor[:-1, :-1])
        return self._effect_prior[0] - root @ factor[:-1, -1], root
