"""The analysis that a classical geostatistician would have made of the same survey."""

import warnings

import xarray as xr

from bayeskrig._inputs import Targets
from bayeskrig._prediction.posterior import Posterior
from bayeskrig.classical import Variogram
from bayeskrig.classical._fitting import fit_measurements
from bayeskrig.classical._kriging import Kriging
from bayeskrig.classical._measurements import Measurements, with_intercept
from bayeskrig.classical._summaries import Summary

_MOST_REML_ROWS = 1500
_MOST_GLOBAL_SITES, _NEIGHBORS = 3000, 60


def plug_in(
    posterior: Posterior, targets: Targets, progress: bool
) -> tuple[Variogram, str, xr.Dataset]:
    """The fitted variogram, how it was fitted in words, and the map. No draw is used."""
    survey = posterior.survey
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Counts are pooled by site")  # the words below say so
        rows = Measurements.from_survey(survey)
    by_likelihood = len(rows.values) <= _MOST_REML_ROWS
    method = "reml" if by_likelihood else "least_squares"
    variogram = fit_measurements(rows, posterior.family, method=method, quiet=True)
    neighbors = _NEIGHBORS if len(survey.coordinates) > _MOST_GLOBAL_SITES else None
    kriging = Kriging(rows, variogram, neighbors=neighbors)
    drift = with_intercept(targets.design, survey.intercept)
    request = kriging.at_points(targets.coordinates, drift, "new_site")
    estimate = kriging.solve(request, progress=progress)
    summary = Summary.of(survey.formula.response, (), 0.95, survey.kind)
    dataset = summary.dataset(targets, summary.variables(estimate.prediction, estimate.variance))
    values = f"each site's empirical {posterior.likelihood._link.name}"
    words = f"{'REML' if by_likelihood else 'least squares'} on "
    return variogram, words + ("the measurements" if posterior.latent is None else values), dataset
