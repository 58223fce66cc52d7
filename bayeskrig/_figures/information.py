"""Where on a map the data say little."""

import dataclasses
import math

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._inputs import Survey
from bayeskrig._inputs.space import reproject
from bayeskrig._inputs.tables.times import as_times
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior, Summand
from bayeskrig._model.terms import Field, Iid

MOST_LEFT = 2 / 3
EXPLANATION = (
    "The data say little where the surface's remaining variance is over two thirds of its "
    "variance between the sites."
)
_MOST_CELLS, _MOST_SITES, _DRAWS = 15_000, 500, 200


def variance_left(posterior: Posterior, dataset: xr.Dataset, crs: str | None) -> np.ndarray:
    """At each value of a map, the surface's posterior variance over its variance between sites.

    Both are of the linear predictor at average covariates, with no nugget. The variance between
    sites stands for the sill, which a long range leaves unknown and a power variogram lacks. It is
    what the model expects, or what the draws show if that is less.
    """
    survey, shown = posterior.survey, dataset["prediction"]
    for part in posterior.covariance.structures:
        if dataset.attrs.get("quantity") == f"coefficient of {part.family.by}":
            return dataset["variance"].values / np.median(
                posterior.values[part.name("partial_sill")]
            )
    posterior = _at_medians(posterior.at_most(_DRAWS))
    some = slice(None, None, math.ceil(len(survey.footprint) / _MOST_SITES))
    sites = _places(survey, survey.footprint[some], survey.site_design[some, -1:])
    between = sum(np.mean(at.weighted(_expected(at, sites), 2)) for at in posterior.summands)
    if not between:  # no term of the model depends on the place
        return np.zeros(shown.shape)
    means, variances = posterior.moments(sites)
    between = min(between, means.var(axis=0).mean() + variances.mean())

    # The share changes slowly, so one cell stands for a block of them.
    axes = [name for name in shown.dims if name in ("x", "y")]
    step = math.ceil(math.sqrt(math.prod(shown.sizes[name] for name in axes) / _MOST_CELLS))
    blocks = shown.thin(dict.fromkeys(axes, step))
    x, y = (blocks[name].broadcast_like(blocks).values.ravel() for name in "xy")
    coordinates = reproject(np.column_stack([x, y]), crs, survey.space.crs)
    times = np.zeros(len(x))
    if survey.formula.time:
        times += survey.last_time
        if "time" in blocks.coords:
            stated = pd.Series(blocks["time"].broadcast_like(blocks).values.ravel())
            times = as_times(stated)[0].to_numpy()
    left = np.full(len(x), np.nan)
    known = np.flatnonzero(np.isfinite(coordinates.sum(axis=1) + times))
    places = _places(survey, coordinates[known], times[known, None])
    for batch in posterior.batches(places):
        means, variances = posterior.moments(places[batch])
        left[known[batch]] = (means.var(axis=1) + variances.mean(axis=1)) / between
    spread = {name: np.arange(shown.sizes[name]) // step for name in axes}
    return blocks.copy(data=left.reshape(blocks.shape)).isel(spread).values


def _at_medians(posterior: Posterior) -> Posterior:
    """The draws' effects under one variogram, which makes kriging quick."""
    values = {name: np.full(len(at), np.median(at)) for name, at in posterior.values.items()}
    earlier = tuple(map(_at_medians, posterior.earlier))
    return dataclasses.replace(posterior, values=values, earlier=earlier)


def _expected(part: Summand, sites: Places) -> float:
    """One term's variance between the sites. For a field, that is its mean semivariance."""
    term, owner, _ = part
    if isinstance(term, Field):
        among = np.asarray(term.prior_covariance(owner, sites))
        return among.diagonal().mean() - among.mean()
    if isinstance(term, Iid) and (term.codes(sites) >= 0).any():
        return owner.values[term.variance][0]
    return 0.0


def _places(survey: Survey, coordinates: np.ndarray, times: np.ndarray) -> Places:
    """With average covariates, and no group but those that are polygons."""
    formula = survey.formula
    design = formula.without_levels(np.tile(survey.design.mean(axis=0), (len(coordinates), 1)))
    if formula.time:
        design[:, -1:] = times
    zones = {
        name: layer.at(coordinates, survey.space.crs, reach=True)
        for name, layer in survey.zones.items()
        if name in formula.group_variables
    }
    return Places.new(survey, coordinates, formula.with_levels(design, pd.DataFrame(zones)))
