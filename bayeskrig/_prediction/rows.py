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
    by_range = np.argsort(posterior.range, kind="stable")
    moments = Kriging(posterior.take(by_range)).left_out()
    means, variances = (values[:, np.argsort(by_range)] for values in moments)
    if posterior.latent is None:
        variances = np.maximum(variances - posterior.nugget / posterior.replicates[:, None], 0)
    site = posterior.survey.site
    return means[site] + posterior.row_trend(posterior.survey), variances[site]


def given_the_fit(posterior: Posterior, rows: Survey) -> tuple[np.ndarray, np.ndarray]:
    """For any rows in the fit's encoding. One at a surveyed site shares that site's effect."""
    target = "surface" if posterior.latent is None else "surveyed"
    result = np.empty((2, len(rows.site), len(posterior)))
    for batch, both in over_targets(posterior, rows.as_targets(), target, lambda _, *both: both):
        result[:, batch] = both
    return result[0], result[1]
