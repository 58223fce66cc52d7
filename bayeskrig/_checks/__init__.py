"""Can this map be trusted, and which model is better? The methods of `Fit` that answer."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeskrig._checks.by_outcome import ByOutcome
from bayeskrig._core.arguments import as_seed, probability, whole_number
from bayeskrig._core.errors import warn
from bayeskrig._inference.record import Fitted, Seed

if TYPE_CHECKING:
    from arviz_stats import ELPDData

    from bayeskrig._checks.cross_validation import CrossValidation
    from bayeskrig._checks.diagnosis import Diagnosis
    from bayeskrig._checks.folds import Folds

_REFIT_TUNE = 100


def loo(fit: Fitted, *, progress: bool | None = None) -> "ELPDData":
    """Leave-one-site-out cross-validation by importance sampling, with no refit.

    A site's field value and nugget term are integrated out, given all other sites. The rows of a
    site are left out together, so the score is for predicting a new place; with `time=`, a
    site is one visit to a place. A polygon is a site too. Of several outcomes, one at
    a time is left out, and the site's others stay in.

    Returns
    -------
    arviz.ELPDData
        `elpd`, `se`, and for each site `elpd_i` and `pareto_k`. `az.compare` takes it.

    Examples
    --------
    >>> fit.loo().elpd
    """
    from bayeskrig._checks.leave_one_out import LeftOut, elpd_of, unreliable

    elpd = elpd_of(LeftOut.each(fit._record.showing(progress)))
    if count := unreliable(elpd):
        warn(
            f"Leave-one-out is rough at {count:,} of {elpd.n_data_points:,} sites, whose "
            f"`pareto_k` is above {elpd.good_k:.2f}: each sways the fit too much to be left out by "
            "reweighting. If there are many, or a comparison is close, use fit.cross_validate()."
        )
    return elpd


def cross_validate(
    fit: Fitted,
    folds: "Folds" = 10,
    *,
    blocks: bool | float = False,
    buffer: float = 0,
    future: bool | str = False,
    interval: float = 0.95,
    baselines: bool = True,
    draws: int = 200,
    seed: Seed = 0,
    progress: bool | None = None,
) -> "CrossValidation | ByOutcome":
    """Refit without each fold in turn, and score the predictions of its rows.

    Of several outcomes, a fold leaves out all at its sites, and each is scored by itself.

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
        predicted from all before it. `True` uses the fit's `time`, or else an evident column of
        years or dates; any fit can name a column.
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
    >>> fit.cross_validate(3, blocks=True, buffer=20).scores
    """
    from bayeskrig._checks.cross_validation import run_folds
    from bayeskrig._checks.folds import make_folds

    record, seed, interval = fit._record, as_seed(seed), probability("interval", interval)
    draws = whole_number("draws", draws, 20, 10_000)
    settings = dataclasses.replace(
        record.settings, draws=draws, tune=_REFIT_TUNE, seed=seed, progress=False
    )
    surveys = [outcome.survey for outcome in record.model.outcomes]
    made = make_folds(surveys, folds, blocks, buffer, future, np.random.default_rng(seed))
    results = run_folds(record, made, settings, interval, baselines, fit._shows(progress))
    return record.joined(results, ByOutcome)


def diagnose(
    fit: Fitted, *, seed: Seed = None, progress: bool | None = None
) -> "Diagnosis | ByOutcome":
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
    >>> print(fit.diagnose())
    """
    from bayeskrig._checks.diagnosis import Diagnosis
    from bayeskrig._checks.residuals import Residuals

    record = fit._record.showing(progress)
    return record.joined([*map(Diagnosis, Residuals.each(record, fit._seed(seed)))], ByOutcome)


def to_arviz(fit: Fitted, *, seed: Seed = None, progress: bool | None = None) -> xr.DataTree:
    """A copy of `idata` with the prior, predictive, log-likelihood and log-prior groups.

    It holds up to 2,000 draws, and leaves out fixed parameters. `response` is each site's total
    count or mean measurement. In `posterior_predictive` and `log_likelihood` the site's own effect
    is integrated out, as leave-one-out needs; `ordinary_log_likelihood` is the model's own. So give
    `az.loo` and `az.compare` the argument `var_name="response"`: the `remainder` beside it is for
    `az.psense_summary`. Group variances lie along `grouping`, as ArviZ keeps the name `group`.

    Examples
    --------
    >>> idata = fit.to_arviz()
    >>> az.plot_loo_pit(idata), az.psense_summary(idata)
    """
    from bayeskrig._checks.groups import all_groups

    return all_groups(fit._record.showing(progress), np.random.default_rng(fit._seed(seed)))
