"""Do the two predictors agree when they are given the same parameters?"""

import numpy as np
import pandas as pd

from bayeskrig._inputs import Targets
from bayeskrig._prediction.maps import over_targets
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.tiles import GLOBAL_SITES
from bayeskrig._sequential import JITTER
from bayeskrig.classical import Variogram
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
    # All the draws go through the Bayesian side, so that its interpolation in range is tested.
    ours = np.empty((2, len(some), _DRAWS))
    for batch, moments in over_targets(posterior, points, "new_site", lambda _, *both: both):
        ours[:, batch] = moments

    errors = []
    for draw in np.argsort(posterior.range)[[_DRAWS // 10, _DRAWS // 2, -_DRAWS // 10]]:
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
    """Simple kriging of one draw's residuals, or for counts of its values at the sites."""
    survey, effects = posterior.survey, posterior.effects[draw]
    partial_sill = posterior.partial_sill[draw]
    variogram = Variogram(
        posterior.family,
        nugget=posterior.nugget[draw] + JITTER * partial_sill,
        partial_sill=partial_sill,
        range=posterior.range[draw],
    )
    if posterior.latent is None:
        positions = survey.positions[survey.site]
        values = survey.response - effects[0] - survey.design @ effects[1:]
    else:
        positions, values = survey.positions, posterior.latent[draw].astype(float)
    neighbors = _NEIGHBORS if len(survey.coordinates) > _MOST_GLOBAL_SITES else None
    estimate = krige_arrays(
        variogram, positions, values, points.positions, target="new_site", neighbors=neighbors
    )
    return estimate.prediction + effects[0] + points.design @ effects[1:], estimate.variance
