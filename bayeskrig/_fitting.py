"""`fit`: check everything the user gave, then sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._arguments import as_seed, whole_number
from bayeskrig._errors import InputError, warn
from bayeskrig._families import Borrowed, as_family
from bayeskrig._fit import Fit
from bayeskrig._inference.priors import choose_priors
from bayeskrig._inference.problem import Problem, Settings
from bayeskrig._inputs import Survey, prepare_survey
from bayeskrig._likelihoods import Normal, as_likelihood
from bayeskrig._record import Record
from bayeskrig._sequential import extent

_NEIGHBORS, _MOST_NEIGHBORS = 30, 200
_EXACT_GAUSSIAN_SITES, _MOST_EXACT_SITES = 300, 2000
_MOST_LATENT_SITES = 200_000
_MOST_STORED_VALUES = 1e9


def fit(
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
    neighbors: int | str | None = None,
    draws: int | None = None,
    chains: int = 2,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Fit:
    """Fit a geostatistical model by NUTS.

    Parameters
    ----------
    data
        A table, or the path of one: a row for each site, visit or person.
    formula
        Such as `"positive ~ elevation + C(soil)"`. Without one, the columns of positives and
        examined are recognised by name.
    trials, exposure
        The column of numbers examined (binomial), or of time or population at risk (Poisson).
    likelihood
        `"binomial"`, `"poisson"`, `"gaussian"`, or an object such as `bk.Binomial()`. By default
        binomial with trials or a 0/1 response, Poisson with an exposure, and else Gaussian.
    coords
        The coordinate columns, x or longitude first. By default recognised by name.
    crs
        The coordinates' reference system, such as `"EPSG:32632"`.
    covariates
        Rasters by name, as paths or DataArrays, for use in the formula.
    cov
        `"matern"` (`nu=1.5`), `"exponential"`, `"spherical"`, `"gaussian"`, a family such as
        `bk.Matern(nu=1)`, or a stationary PyMC covariance, of which only the shape is used.
    priors
        Maps `"nugget"`, `"range"`, `"partial_sill"` or `"sill"`, `"Intercept"` and
        `"coefficients"` to a PyMC `.dist()`, or to a number, which fixes the parameter.
    neighbors
        How many earlier sites each site is conditioned on; `"all"` is the exact model. By default
        30, or all for a Gaussian likelihood with up to 300 sites.
    draws
        Draws a chain. By default, enough for a bulk ESS of 400 and an R-hat of 1.01.
    chains
        How many chains to run.
    seed
        The same seed gives the same fit.
    progress
        Whether to say what was chosen, and show a progress bar.

    Examples
    --------
    >>> example = bk.example_survey()
    >>> fit = bk.fit(example.survey, cov="matern", seed=1)  # doctest: +SKIP
    >>> fit.predict(example.boundary)["prediction"].plot()  # doctest: +SKIP
    """
    family = as_family(cov)
    chosen = None if likelihood is None else as_likelihood(likelihood)
    settings = Settings(
        None if draws is None else whole_number("draws", draws, 4, 1_000_000),
        whole_number("chains", chains, 1, 64),
        as_seed(seed),
        progress,
    )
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
    chosen = chosen or as_likelihood(survey.kind)
    family._check_dimensions(survey.positions.shape[1])
    gaussian = isinstance(chosen, Normal)
    model_priors, notes = choose_priors(survey, chosen, priors)
    if isinstance(family, Borrowed):
        notes.append(f"{family} gives the shape; its length scale follows from the range.")
    if gaussian:
        _check_repeats(survey, without_nugget=model_priors.variogram["nugget"] == 0)
    else:
        _check_latent_size(survey, settings)
    problem = Problem(survey, family, chosen, model_priors, _neighbors(neighbors, survey, gaussian))
    notes = [*survey.notes, *notes]
    if progress:
        print("\n".join(notes))

    from bayeskrig._inference.sampling import sample_posterior

    sampled = sample_posterior(problem, settings)
    for doubt in sampled.doubts:
        warn(doubt)
    record = Record(problem.fresh(), settings, sampled.idata, tuple(notes), tuple(sampled.doubts))
    return Fit(record, sampled.model)


def _neighbors(asked: int | str | None, survey: Survey, gaussian: bool) -> int:
    sites = len(survey.coordinates)
    if asked is None:
        asked = "all" if gaussian and sites <= _EXACT_GAUSSIAN_SITES else _NEIGHBORS
    if isinstance(asked, str) and asked != "all":
        raise InputError(f'neighbors must be a whole number or "all", not {asked!r}.')
    count = sites - 1 if asked == "all" else min(whole_number("neighbors", asked, 1), sites - 1)
    if count > _MOST_NEIGHBORS and (count < sites - 1 or sites > _MOST_EXACT_SITES):
        raise InputError(
            f'neighbors may be at most {_MOST_NEIGHBORS}, or "all" for up to '
            f"{_MOST_EXACT_SITES:,} sites; this survey has {sites:,}. 30 to 60 is nearly exact."
        )
    return count


def _check_latent_size(survey: Survey, settings: Settings) -> None:
    sites = len(survey.coordinates)
    if sites > _MOST_LATENT_SITES:
        raise InputError(
            f"A model of counts takes at most {_MOST_LATENT_SITES:,} sites, and this survey has "
            f"{sites:,}. Fit a region at a time, or pool close sites."
        )
    if (values := sites * settings.chains * (settings.draws or 0)) > _MOST_STORED_VALUES:
        raise InputError(f"So many draws would take {4 * values / 1e9:,.0f} GB. Ask for fewer.")


def _check_repeats(survey: Survey, without_nugget: bool) -> None:
    """Measurements at one place must be free to differ, and should."""
    first = np.unique(survey.site, return_index=True)[1]
    if not without_nugget:
        repeated = len(survey.site) - len(first)
        if repeated and (survey.response == survey.response[first][survey.site]).all():
            warn(
                f"{repeated:,} rows repeat both the place and the value of another. Taken as "
                "measurements, they say that the nugget is 0. If they are copies, remove them."
            )
        return
    gaps, nearest = KDTree(survey.positions).query(survey.positions, k=[2])
    close = gaps[:, 0] < 1e-5 * extent(survey.positions)
    for twins in (
        first[survey.site],
        first[np.where(close, nearest[:, 0], range(len(first)))][survey.site],
    ):
        for row in np.flatnonzero(survey.response != survey.response[twins])[:1]:
            labels, values = (
                survey.table.index[[twins[row], row]],
                survey.response[[twins[row], row]],
            )
            raise InputError(
                f"Rows {labels[0]} and {labels[1]} are at the same place, or all but, and have "
                f"different values ({values[0]:g} and {values[1]:g}), which a nugget of 0 makes "
                "impossible. Let the nugget be estimated, or average such rows."
            )
