"""The analysis that a classical geostatistician would have made of the same survey."""

import dataclasses
import warnings

import numpy as np
import xarray as xr

from bayeskrig._inputs import Survey, Targets
from bayeskrig._inputs.wording import listed
from bayeskrig._prediction.posterior import Posterior
from bayeskrig.classical import Variogram
from bayeskrig.classical._fitting import fit_measurements
from bayeskrig.classical._kriging import Kriging
from bayeskrig.classical._measurements import Measurements, averaging, with_intercept
from bayeskrig.classical._summaries import Summary

_MOST_REML_ROWS = 1500
_MOST_GLOBAL_SITES, _NEIGHBORS = 3000, 60


def plug_in(
    posterior: Posterior, targets: Targets, progress: bool
) -> tuple[Variogram, str, xr.Dataset]:
    """The fitted variogram, how it was fitted in words, and the map. No draw is used."""
    survey = posterior.survey
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Counts are pooled by site")  # `_describe` says so
        rows = Measurements.from_survey(survey)
    kept, terms = rows.estimable, np.array(rows.terms)
    rows = dataclasses.replace(rows, drift=rows.drift[:, kept], terms=tuple(terms[kept]))
    method = "reml" if len(rows.values) <= _MOST_REML_ROWS else "least_squares"
    variogram = fit_measurements(
        rows, posterior.family, method=method, progress=progress, quiet=True
    )
    neighbors = _NEIGHBORS if len(survey.coordinates) > _MOST_GLOBAL_SITES else None
    kriging = Kriging(rows, variogram, neighbors=neighbors)
    drift = with_intercept(targets.design, survey.intercept)[:, kept]
    request = kriging.at_points(targets.coordinates, drift, "new_site")
    estimate = kriging.solve(request, progress=progress)
    summary = Summary.of(survey.formula.response, (), 0.95, survey.kind)
    dataset = summary.dataset(targets, summary.variables(estimate.prediction, estimate.variance))
    return variogram, _describe(survey, method, terms[~kept].tolist()), dataset


def site_targets(survey: Survey) -> Targets:
    """Each site once, with its mean covariates, under the label of its first row."""
    first = np.unique(survey.site, return_index=True)[1]
    return Targets.at_points(
        survey.space, survey.coordinates, _site_design(survey), survey.table.index[first]
    )


def _site_design(survey: Survey) -> np.ndarray:
    sizes = survey.exposure if survey.trials is None else survey.trials
    return averaging(survey.site, sizes) @ survey.design


def _describe(survey: Survey, method: str, dropped: list[str]) -> str:
    words = f"The plug-in variogram is fitted by {'REML' if method == 'reml' else 'least squares'}"
    if survey.kind == "gaussian":
        return f"{words}."
    value = "log rate" if survey.trials is None else "empirical logit"
    words += f" to each site's {value}, so its nugget and its variances include sampling noise."
    if not np.allclose(_site_design(survey)[survey.site], survey.design):
        words += " It sees only each site's mean covariates"
        words += f", and so cannot use {listed(dropped)}." if dropped else "."
    return words
