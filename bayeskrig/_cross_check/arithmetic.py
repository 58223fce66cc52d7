"""Do the two predictors agree when they are given the same parameters?"""

import numpy as np
import pandas as pd

from bayeskrig._cross_check.twin import Twin
from bayeskrig._inputs import Targets
from bayeskrig._parameters import labelled
from bayeskrig._prediction.maps import over_targets
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.tiles import GLOBAL_SITES
from bayeskrig._sequential import JITTER
from bayeskrig.classical._kriging import krige_arrays

# In predictive standard deviations. Past `GLOBAL_SITES` the Bayesian side kriges tile by tile.
_TOLERANCE, _TILED_TOLERANCE = 0.01, 0.1
_MOST_TARGETS, _DRAWS = 200, 200
_MOST_GLOBAL_SITES, _NEIGHBORS = 3000, 500


def check_arithmetic(posterior: Posterior, targets: Targets) -> pd.DataFrame:
    """The largest disagreement in mean and in standard deviation, beside its tolerance."""
    posterior, survey = posterior.evenly(_DRAWS), posterior.survey
    some = np.unique(np.linspace(0, len(targets) - 1, _MOST_TARGETS).astype(int))
    points = Targets.at_points(
        targets.space, targets.coordinates[some], targets.design[some], pd.Index(some)
    )
    # All the draws go through the Bayesian side, so that its interpolation in shape is tested.
    ours = np.empty((2, len(some), _DRAWS))
    for batch, moments in over_targets(posterior, points, "new_site", lambda _, *both: both):
        ours[:, batch] = moments

    errors = []
    for draw in posterior.by_shape[[_DRAWS // 10, _DRAWS // 2, -_DRAWS // 10]]:
        mean, variance = _classical(posterior, draw, points)
        deviation = np.sqrt(variance)
        scale = np.sqrt(variance + 1e-3 * posterior.partial_sill[draw])  # 0 at an exact site
        errors.append([ours[0, :, draw] - mean, np.sqrt(ours[1, :, draw]) - deviation] / scale)
    tolerance = _TOLERANCE if len(survey.coordinates) <= GLOBAL_SITES else _TILED_TOLERANCE
    largest = np.abs(errors).max(axis=(0, 2))
    columns = {
        "largest difference": largest,
        "tolerance": tolerance,
        "passed": largest <= tolerance,
    }
    return pd.DataFrame(columns, ["mean", "standard deviation"])


def _classical(posterior: Posterior, draw: int, points: Targets) -> tuple[np.ndarray, np.ndarray]:
    """Kriging of one draw's residuals, or for counts of its values at the sites."""
    survey, field, one = posterior.survey, posterior.field, posterior.take(np.array([draw]))
    twin = Twin(field, {name: float(values[0]) for name, values in one.values.items()})
    if one.latent is None:
        sites, values = field.sites[survey.site], survey.response - _trend(one, survey.design)[0]
    else:
        sites, values = field.sites, one.latent[0].astype(float)
    # Where visits share a nugget term, the values at the sites are of the field alone.
    error = one.nugget[0] * (one.nugget_terms is None) + JITTER * one.partial_sill[0]
    level = int(field.intrinsic)  # which only ordinary kriging can do without
    estimate = krige_arrays(
        twin,
        sites,
        values,
        posterior.points(points),
        drift=np.ones((len(sites), level)),
        target_drift=np.ones((len(points), level)),
        error=error,
        neighbors=_NEIGHBORS if len(survey.coordinates) > _MOST_GLOBAL_SITES else None,
        metric=posterior.metric,
    )
    trend, unknown = _trend(one, points.design)
    return estimate.prediction + trend, estimate.variance + one.nugget[0] + unknown


def _trend(one: Posterior, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A single draw's known part of the mean, and the variance of the groups that are new."""
    formula, (intercept, *slopes) = one.survey.formula, one.effects[0]
    columns, start = formula.split(design), 0
    mean, variance = intercept + columns.terms @ slopes + columns.offset, np.zeros(len(design))
    for (name, levels), codes in zip(formula.groups.items(), columns.groups.T, strict=True):
        assert one.groups is not None
        mean[codes >= 0] += one.groups[0, start + codes[codes >= 0]]
        variance[codes < 0] += one.others[labelled("group_variance", name)][0]
        start += len(levels)
    return mean, variance
