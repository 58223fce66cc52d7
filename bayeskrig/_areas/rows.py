"""The linear predictor of a fit's own rows where some are areas, for model checks."""

import numpy as np

from bayeskrig._inference.areas.averaging import Averaging
from bayeskrig._inference.areas.linear import Loaded, Units
from bayeskrig._inference.problem import Problem
from bayeskrig._prediction.nodes import Nodes
from bayeskrig._prediction.posterior import Posterior

_TOLERANCE = 0.01  # in standard deviations, of interpolation between nodes
_LINEARISED_DRAWS = 50


def with_areas(posterior: Posterior, fields: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """`(rows, draws)` of predictors, with those of any areas put right from `(draws, sites)`."""
    survey = posterior.survey
    if survey.areas is None:
        return predictors
    rows, predictors = survey.areas.rows, predictors.copy()
    averaging = Averaging.of(survey, posterior.likelihood._link, rows)
    for draw, field in enumerate(fields):
        predictors[rows, draw] = averaging.predictor(*_parts(averaging, posterior, draw, field))
    return predictors


def row_predictors(posterior: Posterior) -> np.ndarray:
    """`(rows, draws)` as they were drawn."""
    survey = posterior.survey
    assert posterior.latent is not None
    at_sites = posterior.row_trend(survey) + posterior.site_effects(survey.site)
    return with_areas(posterior, posterior.latent, at_sites)


def _parts(
    averaging: Averaging, posterior: Posterior, draw: int, field: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    trend, shifts = averaging.trend(np.append(posterior.effects[draw], 1), posterior.nugget[draw])
    return averaging.inside(field, trend), shifts


def given_other_units(problem: Problem, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """As `given_other_sites`: each polygon or point, given the others' linearised predictors.

    Given the field just across its border too, an area's mean would be nearly known, and
    importance sampling could not take its data out. What curvature adds stays as it was drawn.
    """
    assert posterior.latent is not None
    units, survey = Units(problem.fresh()), posterior.survey
    problem, some = units.problem, posterior.evenly(_LINEARISED_DRAWS)
    assert some.latent is not None
    slopes = [
        units.averaging.loadings(*_parts(units.averaging, some, draw, field))
        for draw, field in enumerate(some.latent[:, problem.order])
    ]
    loading = units.loading(np.mean(slopes, axis=0))
    levels, nodes = loading @ posterior.latent[:, problem.order].T, Nodes.of(posterior, _TOLERANCE)
    errors, log_variances = np.zeros((2, *levels.shape))
    for loaded, blend in zip(Loaded.each(problem, loading, nodes.shapes), nodes.blend, strict=True):
        precision, draws = np.linalg.inv(loaded.among), np.flatnonzero(blend)
        diagonal = precision.diagonal()[:, None]
        errors[:, draws] += blend[draws] * (precision @ levels[:, draws]) / diagonal
        log_variances -= blend * np.log(diagonal)

    unit = np.searchsorted(units.places, np.argsort(problem.order)[survey.site])
    means, points = row_predictors(posterior) - errors[unit], survey.is_point
    if posterior.nugget_terms is not None:
        means[points] -= posterior.nugget_terms.T[survey.site[points]]
    variances = posterior.partial_sill * np.exp(log_variances[unit])
    return means, variances + np.outer(points, posterior.nugget)
