"""The analysis that a classical geostatistician would have made of the same survey."""

import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._figures.sites import site_means
from bayeskrig._inputs import Targets
from bayeskrig._inputs.wording import listed
from bayeskrig._model.likelihoods import IDENTITY
from bayeskrig._model.posterior import Posterior
from bayeskrig._prediction.options import Quantity
from bayeskrig.classical import Variogram
from bayeskrig.classical._fitting import plug_in_kriging
from bayeskrig.classical._measurements import Measurements, with_intercept
from bayeskrig.classical._summaries import Summary

_CORRECTED = "age", "reversion", "sensitivity", "specificity", "pool_size"


def plug_in(
    posterior: Posterior, targets: Targets, progress: bool
) -> tuple[Variogram, str, xr.Dataset]:
    """The fitted variogram, how it was fitted in words, and the map."""
    survey, rows = posterior.outcome.measured, _measurements(posterior)
    kept, terms = rows.estimable, np.array(rows.terms)
    rows = dataclasses.replace(rows, drift=rows.drift[:, kept], terms=tuple(terms[kept]))
    variogram, method, kriging = plug_in_kriging(rows, **_model(posterior), progress=progress)
    columns = survey.formula.split(targets.design)
    drift = with_intercept(columns.terms, survey.intercept)[:, kept]
    request = kriging.at_points(targets.coordinates, drift, "new_site")
    estimate = kriging.solve(request, progress=progress)
    quantity = Quantity.of(posterior)
    summary = Summary(quantity.link, quantity.name, np.empty(0), 0.95)
    variables = summary.variables(estimate.prediction + columns.offset, estimate.variance)
    words = " ".join(_describe(posterior, method, terms[~kept].tolist()))
    return variogram, words, summary.dataset(targets, variables)


def _measurements(posterior: Posterior) -> Measurements:
    """On the link scale, less any offset. The visits to a location are repeats of it."""
    survey, likelihood = posterior.outcome.measured, posterior.likelihood
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Counts are pooled by site")  # `_describe` says so
        rows = Measurements.from_survey(survey)
    if likelihood._link is IDENTITY:
        values = survey.response - survey.columns.offset
    else:
        pooled = likelihood._pooled(posterior.median_rows, survey.site, survey.row_weights)
        values = likelihood._empirical(pooled)[0]
        values = values - site_means(survey, survey.columns.offset)
    coordinates = survey.coordinates[np.unique(survey.location, return_index=True)[1]]
    site = survey.location[rows.site]
    return dataclasses.replace(rows, coordinates=coordinates, site=site, values=values)


def _model(posterior: Posterior) -> dict[str, Any]:
    """The nearest that `fit_measurements` has to the fit's family."""
    family = posterior.covariance.family
    parts = [p for p in posterior.covariance.structures if not p.family.by]
    options = {"anisotropy": any(part.family.anisotropic for part in parts)}
    if family._intrinsic:
        fixed = {} if family._sampled else {"exponent": family.exponent}  # type: ignore[attr-defined]
        return {"family": "power", "fixed": fixed} | options
    terms = []
    for part in parts or posterior.covariance.structures:
        held = {key: np.median(posterior.values[part.name(key)]) for key in part.family._sampled}
        plain = dataclasses.replace(part.family, anisotropic=False, varying=(), by=None, **held)
        terms.append(Variogram(plain, sill=1, range=1))
    return {"family": sum(terms)} | options


def _describe(posterior: Posterior, method: str, dropped: list[str]) -> Iterator[str]:
    survey = posterior.outcome.measured
    likelihood = posterior.likelihood
    covariance = posterior.covariance
    words = f"The plug-in variogram is fitted by {'REML' if method == 'reml' else 'least squares'}"
    if likelihood._link is IDENTITY:
        yield f"{words}."
    else:
        value = "log rate" if survey.exposure is not None else f"empirical {likelihood._link.name}"
        value += " force of infection" * ("age" in posterior.median_rows)
        words += f" to each site's {value}"
        yield f"{words}, so its nugget and its variances include sampling noise."
        if not np.allclose(
            site_means(survey, survey.columns.terms)[survey.site], survey.columns.terms
        ):
            unused = f", and so cannot use {listed(dropped)}" if dropped else ""
            yield f"It sees only each site's mean covariates{unused}."
    options = [
        *["age"] * ("age" in posterior.median_rows),
        *likelihood._given,
        *likelihood._sampled,
    ]
    corrected = [name for name in options if name in _CORRECTED]
    held = [name for name in corrected if name in likelihood._sampled]
    if not covariance.intrinsic:
        held += [part.name(name) for part in covariance.structures for name in part.family._sampled]
    if corrected:
        yield f"Those values are corrected for {' and '.join(corrected)}."
    if posterior.outcome.treatment:
        yield "Both maps are without treatment, whose median effect is taken out of those values."
    if held:
        yield f"It holds {' and '.join(held)} at the posterior median."
    lacking = [name for name in options if name not in corrected]
    lacking += [term.name for term in posterior.outcome.random_effects]
    lacking += ["censoring, and takes each limit as the value"] * survey.censored
    lacking += ["the other outcomes"] * (posterior.outcome.name is not None)
    lacking += ["polygons, which it takes as points"] * (not survey.is_point.all())
    lacking += [f"by={name!r}" for name in covariance.attributes.multipliers]
    lacking += ["varying="] * bool(covariance.family.varying) + ["time="] * covariance.timed
    if lacking:
        yield f"It has no counterpart of {', '.join(lacking)}, so the maps may well differ."
