"""What a model expects before it is fitted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._arguments import as_seed, whole_number
from bayeskrig._checks.groups import prior_groups
from bayeskrig._errors import InputError
from bayeskrig._families import as_family
from bayeskrig._inference.defaults import choose_priors
from bayeskrig._inference.problem import Problem
from bayeskrig._inputs import prepare_survey
from bayeskrig._likelihoods import as_likelihood

_NEIGHBORS, _MOST_VALUES = 30, 2e8


def prior_predictive(
    data: Any,
    formula: str | None = None,
    *,
    trials: str | None = None,
    exposure: str | None = None,
    likelihood: Any = None,
    coords: Sequence[str] | None = None,
    crs: Any = None,
    covariates: Mapping[str, Any] | None = None,
    cov: Any = "matern",
    priors: Mapping[str, Any] | None = None,
    draws: int = 500,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Surveys simulated from the priors alone, at your sites, with no fit and no compiling.

    The arguments are those of `fit`; `draws` is the number of surveys.

    Returns
    -------
    xarray.DataTree
        For ArviZ: `prior`, and each site's `response` in `prior_predictive` and `observed_data`.

    Examples
    --------
    >>> expected = bk.prior_predictive(survey, priors={"partial_sill": 1})  # doctest: +SKIP
    >>> az.plot_ppc_dist(expected, group="prior_predictive", kind="ecdf")  # doctest: +SKIP
    """
    draws, generator = whole_number("draws", draws, 2), np.random.default_rng(as_seed(seed))
    family, chosen = as_family(cov), None if likelihood is None else as_likelihood(likelihood)
    survey = prepare_survey(
        data,
        formula,
        trials=trials,
        exposure=exposure,
        kind=chosen._kind if chosen else None,
        coords=coords,
        crs=crs,
        covariates=covariates,
    )
    if draws * len(survey.site) > _MOST_VALUES:
        most = int(_MOST_VALUES / len(survey.site))
        raise InputError(f"With {len(survey.site):,} rows, draws may be at most {most:,}.")
    chosen = chosen or as_likelihood(survey.kind)
    family._check_dimensions(survey.positions.shape[1])
    neighbors = min(_NEIGHBORS, len(survey.coordinates) - 1)
    problem = Problem(
        survey, family, chosen, choose_priors(survey, family, chosen, priors)[0], neighbors
    )
    return xr.DataTree.from_dict(prior_groups(problem, draws, generator, progress))
