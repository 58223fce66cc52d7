"""Can this map be trusted, and which model is better? The methods of `Fit` that answer."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayeskrig._arguments import as_seed, probability, whole_number
from bayeskrig._errors import warn
from bayeskrig._inference.areas.limits import refuse_areas

if TYPE_CHECKING:
    from bayeskrig._checks.cross_validation import CrossValidation
    from bayeskrig._checks.diagnosis import Diagnosis
    from bayeskrig._fit import Fit
    from bayeskrig._record import Record

_REFIT_TUNE = 100


def loo(fit: "Fit", *, progress: bool | None = None) -> Any:
    """Leave-one-site-out cross-validation by importance sampling, with no refit.

    A site's field value and nugget term are integrated out, given all other sites. The rows of a
    site are left out together, so the score is for predicting a new place; with `time=`, a
    site is one visit to a place. A polygon is a site too.

    Returns
    -------
    arviz.ELPDData
        `elpd`, `se`, and for each site `elpd_i` and `pareto_k`. `az.compare` takes it.

    Examples
    --------
    >>> fit.loo().elpd  # doctest: +SKIP
    """
    from bayeskrig._checks.leave_one_out import LeftOut, unreliable

    elpd = LeftOut.of(_showing(fit, progress)).elpd()
    if count := unreliable(elpd):
        warn(
            f"Leave-one-out is rough at {count:,} of {elpd.n_data_points:,} sites, whose "
            f"`pareto_k` is above {elpd.good_k:.2f}: each sways the fit too much to be left out by "
            "reweighting."
            + " If there are many, or a comparison is close, use fit.cross_validate()."
            * (fit._record.problem.survey.areas is None)
        )
    return elpd


def cross_validate(
    fit: "Fit",
    folds: Any = 10,
    *,
    blocks: bool | float = False,
    buffer: float = 0,
    future: bool | str = False,
    interval: float = 0.95,
    baselines: bool = True,
    draws: int = 200,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
) -> "CrossValidation":
    """Refit without each fold in turn, and score the predictions of its rows.

    Parameters
    ----------
    folds
        How many folds to make, keeping each place's rows together; or your own, as a column's
        name or a label for each row.
    blocks
        `True` makes each fold one compact region. A distance deals squares of that side to the
        folds. By default sites are dealt at random.
    buffer
        Sites within this distance of a fold's sites are left out of its refit too. Distances are
        kilometres for longitude/latitude, else the coordinates' unit.
    future
        Forecast instead: the times are cut into `folds + 1` periods, and each but the first is
        predicted from all before it. `True` uses the fit's `time`; any fit can name a column.
    interval
        The probability between `lower` and `upper`.
    baselines
        Whether to score the model without spatial correlation, and classical kriging, too.
    draws
        Draws a chain in each refit.
    seed
        Decides the folds. It is not the fit's seed, so that different fits share their folds.
    progress
        Whether to show a progress bar. By default, as in the fit.

    Returns
    -------
    CrossValidation
        Prints as a short table. It has `scores`, `predictions`, `baselines` and `plot()`, and
        `bk.compare` takes it.

    Examples
    --------
    >>> fit.cross_validate(5, blocks=True, buffer=20).scores  # doctest: +SKIP
    """
    from bayeskrig._checks.cross_validation import run_folds
    from bayeskrig._checks.folds import make_folds

    refuse_areas(fit._record.problem.survey, "cross_validate", "Use fit.loo() or fit.diagnose().")
    record, seed, interval = fit._record, as_seed(seed), probability("interval", interval)
    draws = whole_number("draws", draws, 20, 10_000)
    settings = dataclasses.replace(
        record.settings, draws=draws, tune=_REFIT_TUNE, seed=seed, progress=False
    )
    made = make_folds(
        record.problem.survey, folds, blocks, buffer, future, np.random.default_rng(seed)
    )
    return run_folds(record, made, settings, interval, baselines, fit._shows(progress))


def diagnose(
    fit: "Fit", *, seed: int | np.random.Generator | None = None, progress: bool | None = None
) -> "Diagnosis":
    """Check the sampler, the priors and the residuals, and say what to try where a check fails.

    Parameters
    ----------
    seed
        For the simulations behind the residuals. By default, the fit's seed.
    progress
        Whether to show a progress bar. By default, as in the fit.

    Returns
    -------
    Diagnosis
        Prints as a short list. It has `passed`, `failed`, `verdict`, `checks` and `residuals`.

    Examples
    --------
    >>> print(fit.diagnose())  # doctest: +SKIP
    """
    from bayeskrig._checks.diagnosis import Diagnosis
    from bayeskrig._checks.residuals import Residuals

    return Diagnosis(Residuals.of(_showing(fit, progress), fit._seed(seed)))


def to_arviz(
    fit: "Fit", *, seed: int | np.random.Generator | None = None, progress: bool | None = None
) -> xr.DataTree:
    """A copy of `idata` with the prior, predictive, log-likelihood and log-prior groups.

    It holds up to 2,000 draws, and leaves out fixed parameters. `response` is each site's total
    count or mean measurement. In `posterior_predictive` and `log_likelihood` the site's own effect
    is integrated out, as leave-one-out needs; `ordinary_log_likelihood` is the model's own.

    Examples
    --------
    >>> idata = fit.to_arviz()  # doctest: +SKIP
    >>> az.plot_loo_pit(idata), az.psense_summary(idata)  # doctest: +SKIP
    """
    from bayeskrig._checks.groups import all_groups

    return all_groups(_showing(fit, progress), np.random.default_rng(fit._seed(seed)))


def _showing(fit: "Fit", progress: bool | None) -> "Record":
    settings = dataclasses.replace(fit._record.settings, progress=fit._shows(progress))
    return dataclasses.replace(fit._record, settings=settings)
