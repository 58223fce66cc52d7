"""The linear predictor of survey rows whose responses are hidden, for model checks.

Given a draw it is normal. Both functions return means and variances, each `(rows, draws)`, of
the predictor that `Likelihood._log_density` takes: a Gaussian row's own noise is not in it.
"""

import numpy as np

from bayeskrig._inputs import Survey
from bayeskrig._prediction.kriging import Kriging
from bayeskrig._prediction.maps import over_targets
from bayeskrig._prediction.posterior import Posterior


def given_other_sites(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """For the fit's own rows, given every site but theirs. A site's rows share one deviate."""
    moments = Kriging(posterior.take(posterior.by_shape)).left_out()
    means, variances = (values[:, np.argsort(posterior.by_shape)] for values in moments)
    if posterior.latent is None:
        variances = np.maximum(variances - posterior.nugget / posterior.replicates[:, None], 0)
    survey, site = posterior.survey, posterior.survey.site
    means, variances = means[site] + posterior.row_trend(survey), variances[site]
    # An effect that no other site shares is as unknown as the site's own.
    if posterior.nugget_terms is not None:
        alone = _at_one_site(survey.location[site], site)
        means[alone] -= posterior.nugget_terms.T[survey.location[site[alone]]]
        variances[alone] += posterior.nugget
    if posterior.groups is not None:
        starts = np.cumsum([0, *map(len, survey.formula.groups.values())])
        for codes, start, variance in zip(
            survey.columns.groups.T, starts, posterior.group_variances, strict=False
        ):
            alone = _at_one_site(codes, site)
            means[alone] -= posterior.groups.T[start + codes[alone]]
            variances[alone] += variance
    return means, variances


def _at_one_site(levels: np.ndarray, site: np.ndarray) -> np.ndarray:
    """Which rows are of a level that is their whole site, and so can share its one deviate."""
    pairs = np.unique(np.column_stack([levels, site]), axis=0)
    return (np.bincount(pairs[:, 0])[levels] == 1) & (np.bincount(pairs[:, 1])[site] == 1)


def given_the_fit(posterior: Posterior, rows: Survey) -> tuple[np.ndarray, np.ndarray]:
    """For any rows in the fit's encoding. One at a surveyed site shares that site's effect."""
    target = "surface" if posterior.latent is None else "surveyed"
    result = np.empty((2, len(rows.site), len(posterior)))
    for batch, both in over_targets(posterior, rows.as_targets(), target, lambda _, *both: both):
        result[:, batch] = both
    if target == "surface" and posterior.groups is not None:
        result[1] += posterior.own_variance(rows.design) - posterior.nugget
    return result[0], result[1]
