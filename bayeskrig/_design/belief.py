"""The posterior as one joint normal on the link scale.

Correlations are those of kriging with the median variogram, in which each site is as noisy as its
sample makes it, plus those that come from the uncertainty of the coefficients.
"""

import dataclasses
from typing import Self

import numpy as np
from scipy import linalg, sparse

from bayeskrig._design.samples import new_group_variance, row_information, sampling_noise
from bayeskrig._errors import InputError
from bayeskrig._inputs import Targets
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._sequential import JITTER

_MOST_SITES, _MOST_VALUES, _CHUNK = 5_000, 1e8, 500


def _field_covariance(posterior: Posterior, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    field, shape = posterior.field, np.median(posterior.shapes, axis=0)
    covariance = np.empty((len(one), len(other)))
    for start in range(0, len(one), _CHUNK):
        rows = slice(start, start + _CHUNK)
        covariance[rows] = field.covariance(field.crossed(one[rows], other), shape)
    covariance *= np.median(posterior.partial_sill)
    return covariance


def _site_nugget(posterior: Posterior) -> float:
    """The variance of a site's own term, which more people examined there do not average out."""
    return 0.0 if posterior.latent is None else float(np.median(posterior.nugget))


def check_size(posterior: Posterior, candidates: int) -> None:
    sites = len(posterior.survey.positions)
    if sites > _MOST_SITES or sites * candidates > _MOST_VALUES:
        raise InputError(
            f"Suggesting sites is limited to {_MOST_SITES:,} surveyed sites, and to "
            f"{_MOST_VALUES:,.0f} of those times candidates; this has {sites:,} and "
            f"{candidates:,}. Plan for a part of the area at a time."
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Unknowns:
    """The predictor at places. Its covariance is the prior's, less `explained`, plus `trend`."""

    posterior: Posterior
    points: np.ndarray
    explained: np.ndarray
    trend: np.ndarray
    deviation: np.ndarray

    def correlations(self, other: Self, chosen: slice = slice(None)) -> np.ndarray:
        """With those of `other` at the `chosen` places. No nugget term is shared."""
        matrix = _field_covariance(self.posterior, self.points, other.points[chosen])
        for start in range(0, len(matrix), _CHUNK):
            rows = slice(start, start + _CHUNK)
            matrix[rows] -= self.explained[:, rows].T @ other.explained[:, chosen]
            matrix[rows] += self.trend[:, rows].T @ other.trend[:, chosen]
        matrix /= self.deviation[:, None]
        matrix /= other.deviation[chosen]
        return matrix


class Belief:
    """What a survey has left unknown."""

    def __init__(self, posterior: Posterior) -> None:
        survey, self._posterior = posterior.survey, posterior
        information = row_information(posterior)
        totals = np.bincount(survey.site, information)
        places = survey.site, np.arange(len(information))
        pooling = sparse.csr_array((information / totals[survey.site], places))
        design = np.column_stack([np.ones(len(totals)), pooling @ survey.columns.terms])

        matrix = _field_covariance(posterior, posterior.field.sites, posterior.field.sites)
        self._jitter = JITTER * np.median(posterior.partial_sill)
        matrix[np.diag_indices(len(matrix))] += self._jitter + sampling_noise(posterior, totals)
        matrix[survey.location[:, None] == survey.location] += _site_nugget(posterior)
        for codes, variances in zip(
            survey.columns.groups.T, posterior.group_variances, strict=True
        ):
            levels = pooling @ sparse.csr_array((np.ones(len(codes)), (places[1], codes)))
            matrix += np.median(variances) * (levels @ levels.T).toarray()
        self._root = linalg.cholesky(matrix, lower=True, overwrite_a=True)
        self._design = linalg.solve_triangular(self._root, design, lower=True)
        effects = posterior.effects - posterior.effects.mean(axis=0)
        self._effects_root = np.linalg.qr(effects / np.sqrt(len(effects)), mode="r")

    def surface(self, targets: Targets) -> Unknowns:
        return self._unknowns(targets, 0.0, 0.0)

    def sites(self, targets: Targets) -> Unknowns:
        """With a nugget term and new groups' effects. A return to a site meets the same term."""
        posterior = self._posterior
        groups = new_group_variance(posterior, targets)
        return self._unknowns(targets, _site_nugget(posterior), groups)

    def _unknowns(self, targets: Targets, nugget: float, groups: np.ndarray | float) -> Unknowns:
        posterior, survey = self._posterior, self._posterior.survey
        points = posterior.points(targets)
        across = _field_covariance(posterior, points, posterior.field.sites)
        across[posterior.location_at(targets.positions)[:, None] == survey.location] += nugget
        explained = linalg.solve_triangular(self._root, across.T, lower=True, overwrite_b=True)
        design = np.vstack([np.ones(len(targets)), survey.formula.split(targets.design).terms.T])
        trend = self._effects_root @ (design - self._design.T @ explained)
        prior = posterior.field.variance(points, np.median(posterior.shapes, axis=0))
        variance = prior * np.median(posterior.partial_sill) + self._jitter + nugget + groups
        variance -= np.einsum("sp,sp->p", explained, explained)
        variance = variance.clip(min=self._jitter) + np.square(trend).sum(axis=0)
        return Unknowns(posterior, points, explained, trend, np.sqrt(variance))
