"""The posterior as one joint normal on the link scale.

Correlations are those of kriging with the median variogram, in which each site is as noisy as its
sample makes it, plus those that come from the uncertainty of the coefficients.
"""

import dataclasses
from typing import Self

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from bayeskrig._design.samples import row_information, sampling_noise
from bayeskrig._errors import InputError
from bayeskrig._inputs import Targets
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._sequential import JITTER

_MOST_SITES, _MOST_VALUES, _CHUNK = 5_000, 1e8, 500


def _field_covariance(posterior: Posterior, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    covariance = np.empty((len(one), len(other)))
    for start in range(0, len(one), _CHUNK):
        lags = cdist(one[start : start + _CHUNK], other) / np.median(posterior.range)
        covariance[start : start + _CHUNK] = posterior.family.correlation(lags)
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
    positions: np.ndarray
    explained: np.ndarray
    trend: np.ndarray
    deviation: np.ndarray

    def correlations(self, other: Self, chosen: slice = slice(None)) -> np.ndarray:
        """With those of `other` at the `chosen` places. No nugget term is shared."""
        matrix = _field_covariance(self.posterior, self.positions, other.positions[chosen])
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
        columns = (np.bincount(survey.site, information * x) / totals for x in survey.design.T)
        design = np.column_stack([np.ones(len(totals)), *columns])

        matrix = _field_covariance(posterior, survey.positions, survey.positions)
        self._sill = matrix[0, 0] * (1 + JITTER)
        noise = _site_nugget(posterior) + sampling_noise(posterior, totals)
        np.fill_diagonal(matrix, self._sill + noise)
        self._root = linalg.cholesky(matrix, lower=True, overwrite_a=True)
        self._design = linalg.solve_triangular(self._root, design, lower=True)
        effects = posterior.effects - posterior.effects.mean(axis=0)
        self._effects_root = np.linalg.qr(effects / np.sqrt(len(effects)), mode="r")

    def surface(self, targets: Targets) -> Unknowns:
        return self._unknowns(targets, 0.0)

    def sites(self, targets: Targets) -> Unknowns:
        """With each site's own nugget term. A return to a surveyed site meets the same term."""
        return self._unknowns(targets, _site_nugget(self._posterior))

    def _unknowns(self, targets: Targets, nugget: float) -> Unknowns:
        posterior = self._posterior
        across = _field_covariance(posterior, targets.positions, posterior.survey.positions)
        surveyed = posterior.site_at(targets.positions)
        across[surveyed >= 0, surveyed[surveyed >= 0]] += nugget
        explained = linalg.solve_triangular(self._root, across.T, lower=True, overwrite_b=True)
        design = np.vstack([np.ones(len(targets)), targets.design.T])
        trend = self._effects_root @ (design - self._design.T @ explained)
        variance = self._sill + nugget - np.einsum("sp,sp->p", explained, explained)
        variance = variance.clip(min=JITTER * self._sill) + np.square(trend).sum(axis=0)
        return Unknowns(posterior, targets.positions, explained, trend, np.sqrt(variance))
