"""Leave-one-site-out by importance sampling, with the site's own effect integrated out."""

import contextlib
import dataclasses
import warnings
from collections.abc import Sequence
from typing import Self

import numpy as np
import xarray as xr
from arviz_stats import ELPDData
from scipy import special

from bayeskrig._checks.integration import log_density
from bayeskrig._checks.predictive import Predictive
from bayeskrig._core.progress import progress_bar
from bayeskrig._inference.record import Record
from bayeskrig._model.layout import SAMPLE, scalar_draws
from bayeskrig._model.model import Outcome
from bayeskrig._model.posterior import Posterior, total
from bayeskrig._model.support import support_of

_MOST_DRAWS, _LEAST_DRAWS, _MOST_VALUES = 2000, 200, 4e7
_LEAST_FOR_A_TAIL, _BATCH = 30, 100


@dataclasses.dataclass(frozen=True, eq=False)
class LeftOut:
    """Each site of one outcome, given the parameters and the effects of all other sites."""

    #: That outcome of the fit, with only the draws that are used.
    record: Record
    posterior: Posterior
    predictive: Predictive
    #: `(sites, draws)`: the joint density of a site's rows.
    log_likelihood: np.ndarray

    @classmethod
    def each(cls, record: Record) -> list[Self]:
        record, found = thinned(record), []
        posteriors = record.posteriors
        moments = given_other_sites(posteriors)
        for at, own in zip(record.shown, record.each, strict=True):
            predictive = Predictive.of(posteriors[at], own.survey, *moments[at])
            densities = log_density(predictive.merged(own.survey), record.settings.progress)
            found.append(cls(own, posteriors[at], predictive, densities))
        return found


def given_other_sites(
    posteriors: Sequence[Posterior], whole_sites: bool = False
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each outcome's `(rows, draws)` of the predictor's mean and variance, without the row's site.

    A site's rows share one deviate. Its other outcomes are given, unless `whole_sites` go.
    """
    spatial = np.empty(
        (2, len(posteriors), len(posteriors[0].survey.coordinates), len(posteriors[0]))
    )
    for at, posterior in enumerate(posteriors):
        field = support_of(posterior.survey).field_left_out(posterior)
        nugget = posterior.outcome.nugget.left_out(posterior)
        spatial[0, at], spatial[1, at] = map(total, zip(field, nugget, strict=True))
    for some in np.array_split(np.arange(spatial.shape[2]), spatial.shape[2] // _BATCH + 1):
        given = np.full_like(some, -1) if whole_sites else some
        spatial[:, :, some] = _given_other_outcomes(posteriors, given, *spatial[:, :, some])
    moments = []
    for posterior, *both in zip(posteriors, *spatial, strict=True):
        rest = [term.left_out(posterior) for term in posterior.outcome.terms if not term.spatial]
        errors, variances = (np.asarray(total(parts)) for parts in zip(both, *rest, strict=True))
        drawn, site = support_of(posterior.survey).as_drawn(posterior), posterior.survey.site
        moments.append((drawn - errors[site], variances[site].clip(min=0)))
    return moments


def _given_other_outcomes(
    posteriors: Sequence[Posterior], sites: np.ndarray, errors: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """From the outcomes' own parts to their whole effects, given the others' at the same site.

    Only those that were measured there are given. An unmeasured one's effect would betray what is
    left out, and spoil the reweighting.
    """
    mixing = np.zeros((len(posteriors), len(posteriors), len(posteriors[0])))
    for at, posterior in enumerate(posteriors):
        mixing[at, : at + 1] = posterior.weights
    whole = np.einsum("ikd,ksd->isd", mixing, errors)
    joint = np.einsum("ikd,jkd,ksd->ijsd", mixing, mixing, variances)
    result = np.empty((2, *errors.shape))
    for at in range(len(posteriors)):
        left, covariances = whole, joint
        for other in set(range(len(posteriors))) - {at}:
            known = np.isin(sites, posteriors[other].survey.site)[:, None]
            gains = known * covariances[other] / covariances[other, other]
            left = left - gains * left[other]
            covariances = covariances - gains[:, None] * covariances[other]
        result[:, at] = left[at], covariances[at, at]
    return result


def by_site(left_out: Sequence[LeftOut], values: Sequence[np.ndarray]) -> xr.DataArray:
    """Each outcome's `(sites, draws)`, as ArviZ holds them."""
    draws = left_out[0].record.idata["posterior"].to_dataset()
    coords = {name: draws[name].values for name in SAMPLE}
    coords["site"] = site_labels([at.record.outcome for at in left_out])
    return xr.DataArray(
        np.vstack(values).T.reshape([*map(len, coords.values())]), coords, [*coords]
    )


def elpd_of(left_out: Sequence[LeftOut]) -> ELPDData:
    """ArviZ's result. Its own warning is withheld, as the advice in it does not apply."""
    from arviz_stats import loo
    from arviz_stats.base import array_stats

    record, densities = left_out[0].record, np.vstack([at.log_likelihood for at in left_out])
    posterior = record.idata["posterior"].to_dataset()
    sampled = [draws for draws in scalar_draws(posterior).values() if np.ptp(draws) > 0]
    shares = [array_stats.ess(draws, method="mean", relative=True) for draws in sampled]
    efficiency = float(np.mean(shares or 1))
    weights, pareto_k = np.empty_like(densities), np.empty(len(densities))
    with progress_bar("Reweighting", len(weights), record.settings.progress) as bar:
        for site, values in enumerate(densities):
            weights[site], pareto_k[site] = smoothed(values, efficiency)
            bar.update()
    log_likelihood = by_site(left_out, [densities])
    groups = {"posterior": posterior, "log_likelihood": log_likelihood.to_dataset(name="response")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        return loo(
            xr.DataTree.from_dict(groups),
            pointwise=True,
            reff=efficiency,
            log_weights=by_site(left_out, [weights]),
            pareto_k=xr.DataArray(pareto_k, {"site": log_likelihood["site"]}),
        )


def smoothed(log_likelihood: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, float]:
    """The log weights that take some data out of the posterior, and their Pareto k."""
    from arviz_stats.base import array_stats

    if np.ptp(log_likelihood) < 1e-6:  # every parameter is fixed
        return special.log_softmax(-log_likelihood), 0.0
    if len(log_likelihood) >= _LEAST_FOR_A_TAIL:
        # A stuck chain leaves no tail either, and one weight that dwarfs the rest overflows.
        with contextlib.suppress(ValueError, FloatingPointError), np.errstate(over="raise"):
            log_weights, pareto_k = array_stats.psislw(log_likelihood, efficiency)
            return log_weights, float(pareto_k)
    return special.log_softmax(-log_likelihood), np.inf


def thinned(record: Record) -> Record:
    """The fit with evenly spaced draws of each chain: as many as time and memory allow."""
    posterior = record.idata["posterior"].to_dataset()
    rows = max(len(outcome.survey.site) for outcome in record.model.outcomes)
    most = np.clip(_MOST_VALUES / rows, _LEAST_DRAWS, _MOST_DRAWS)
    length = posterior.sizes["draw"]
    kept = min(length, int(np.ceil(most / posterior.sizes["chain"])))
    labels = posterior["draw"].values[np.arange(kept) * length // kept]
    return dataclasses.replace(record, idata=record.idata.sel(draw=labels))


def site_labels(outcomes: Sequence[Outcome]) -> np.ndarray:
    """A site goes by its first row's position in the table as it was read, after any outcome."""
    rows = [outcome.measured.rows[outcome.measured.first_rows] for outcome in outcomes]
    if len(outcomes) == 1:
        return rows[0]
    return np.array([at.headed(row) for at, own in zip(outcomes, rows, strict=True) for row in own])


def unreliable(elpd: ELPDData) -> int:
    """At how many sites importance sampling cannot be trusted."""
    return int((elpd.pareto_k > elpd.good_k).sum())
