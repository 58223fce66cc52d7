"""The posterior as one joint normal on the link scale.

Correlations are those of kriging with the median variogram, in which each site is as noisy as its
sample makes it, plus those that come from the uncertainty of the coefficients.
"""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import linalg, sparse

from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import slices
from bayeskrig._field.vecchia import JITTER
from bayeskrig._inputs import Targets
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.support import support_of
from bayeskrig._prediction.design.samples import new_group_variance, row_information, sampling_noise

_MOST_SITES, _MOST_VALUES, _CHUNK = 5_000, 1e8, 500


def _field_covariance(owner: Posterior, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    covariance, matrix = owner.covariance, np.empty((len(one), len(other)))
    for rows in slices(len(one), _CHUNK):
        apart = covariance.crossed(one[rows], other)
        matrix[rows] = covariance.at(apart, owner.field.typical_parameters)
    matrix *= np.median(owner.field.partial_sill)
    return matrix


def _site_nugget(owner: Posterior) -> float:
    """The variance of a site's own term, which more people examined there do not average out."""
    return float(np.median(owner.values["nugget"] - owner.row_noise))


def _effects(posterior: Posterior, places: Places) -> sparse.csr_array:
    """A root of the prior covariance of the random effects."""
    roots = [
        sparse.csr_array(term.matrix(places)) * np.median(posterior.values[term.variance]) ** 0.5
        for term in posterior.outcome.random_effects
    ]
    return sparse.hstack([sparse.csr_array((len(places), 0)), *roots], format="csr")


def check_size(posteriors: Sequence[Posterior], candidates: int) -> None:
    sites = sum(len(posterior.outcome.measured.coordinates) for posterior in posteriors)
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
    places: Places
    explained: np.ndarray
    trend: np.ndarray
    deviation: np.ndarray

    def correlations(self, other: Self, chosen: slice = slice(None)) -> np.ndarray:
        """With those of `other` at the `chosen` places. No nugget term is shared."""
        posterior, both = self.posterior, (self.places, other.places[chosen])
        matrix = (_effects(posterior, both[0]) @ _effects(posterior, both[1]).T).toarray()
        for (_, owner, _), weight in zip(posterior.fields, _weights(posterior), strict=True):
            points = (places.points(owner.covariance) for places in both)
            matrix += _field_covariance(owner, *points) * weight**2
        for rows in slices(len(matrix), _CHUNK):
            matrix[rows] -= self.explained[:, rows].T @ other.explained[:, chosen]
            matrix[rows] += self.trend[:, rows].T @ other.trend[:, chosen]
        matrix /= self.deviation[:, None]
        matrix /= other.deviation[chosen]
        return matrix


def _weights(posterior: Posterior) -> np.ndarray:
    return np.median(posterior.weights, axis=1)


class JointNormal:
    """What the survey of every outcome has left unknown. A datum is one outcome at one site."""

    def __init__(self, posteriors: Sequence[Posterior]) -> None:
        self._posteriors = posteriors
        loadings, effects, designs, noise, weights, sites = [], [], [], [], [], []
        for posterior in posteriors:
            survey, information = posterior.survey, row_information(posterior)
            site, datum = np.unique(survey.site, return_inverse=True)
            totals = np.bincount(datum, information)
            shares = information / totals[datum]
            pooling = sparse.csr_array((shares, (datum, np.arange(len(datum)))))
            loadings.append(support_of(survey).loading(posterior)[site])
            effects.append(pooling @ _effects(posterior, Places.of_rows(survey)))
            designs.append(np.column_stack([np.ones(len(site)), pooling @ survey.columns.terms]))
            noise.append(sampling_noise(posterior, totals))
            own = np.pad(_weights(posterior), (0, len(posteriors) - len(posterior.fields)))
            weights.append(np.tile(own, (len(site), 1)))
            sites.append(np.where(np.isin(site, survey.site[survey.is_point]), site, -1))
        self._loading, self._weights = sparse.vstack(loadings, format="csr"), np.vstack(weights).T
        self._effects, self._sites = sparse.block_diag(effects, "csr"), np.concatenate(sites)
        self._locations = np.append(posteriors[0].survey.location, -1)[self._sites]
        self._jitter = JITTER * np.median(posteriors[0].field.partial_sill)
        matrix = np.diag(np.concatenate(noise) + self._jitter) + self._effects @ self._effects.T
        for owner, weight in zip(posteriors, self._weights, strict=True):
            own = _field_covariance(owner, owner.covariance.sites, owner.covariance.sites)
            own = self._loading @ (self._loading @ own).T
            own[self._sharing(owner, self._sites, self._locations)] += _site_nugget(owner)
            matrix += weight[:, None] * own * weight
        self._root = linalg.cholesky(matrix, lower=True, overwrite_a=True)
        self._designs = linalg.solve_triangular(self._root, linalg.block_diag(*designs), lower=True)
        widths = [[a.shape[1], b.shape[1]] for a, b in zip(designs, effects, strict=True)]
        self._ends = np.cumsum([[0, 0], *widths], axis=0)

    def _sharing(self, owner: Posterior, site: np.ndarray, location: np.ndarray) -> np.ndarray:
        """`(places, data)`: which have a nugget term in common. A polygon has none."""
        level = owner.outcome.nugget.level
        same = level(site, location)[:, None] == level(self._sites, self._locations)
        return same & (self._sites >= 0)

    def surface(self, outcome: int, targets: Targets) -> Unknowns:
        return self._unknowns(outcome, targets, own=False)

    def sites(self, outcome: int, targets: Targets) -> Unknowns:
        """With a nugget term and new groups' effects. A return to a site meets the same term."""
        return self._unknowns(outcome, targets, own=True)

    def _unknowns(self, outcome: int, targets: Targets, own: bool) -> Unknowns:
        posterior = self._posteriors[outcome]
        places = posterior.places(targets, "surveyed")
        start, stop = self._ends[outcome : outcome + 2]
        effects = _effects(posterior, places)
        across = (effects @ self._effects[:, start[1] : stop[1]].T).toarray()
        variance = (effects**2).sum(axis=1) + self._jitter
        variance += own * new_group_variance(posterior, targets)
        for owner, weight, weights in zip(
            self._posteriors, _weights(posterior), self._weights, strict=False
        ):
            points, nugget = places.points(owner.covariance), own * _site_nugget(owner)
            part = _field_covariance(owner, points, owner.covariance.sites) @ self._loading.T
            part[self._sharing(owner, places.site, places.location)] += nugget
            across += weight * weights * part
            prior = owner.covariance.variance(points, owner.field.typical_parameters)
            variance += weight**2 * (prior * np.median(owner.field.partial_sill) + nugget)
        explained = linalg.solve_triangular(self._root, across.T, lower=True, overwrite_b=True)
        design = np.vstack([np.ones(len(places)), places.columns.terms.T])
        centred = posterior.coefficients - posterior.coefficients.mean(axis=0)
        root = np.linalg.qr(centred / np.sqrt(len(centred)), mode="r")
        trend = root @ (design - self._designs[:, start[0] : stop[0]].T @ explained)
        variance -= np.einsum("sp,sp->p", explained, explained)
        variance = variance.clip(min=self._jitter) + np.square(trend).sum(axis=0)
        return Unknowns(posterior, places, explained, trend, np.sqrt(variance))
