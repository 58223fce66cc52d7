"""Leave-one-site-out by importance sampling, with the site's own effect integrated out."""

import contextlib
import dataclasses
import warnings
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import special

from bayeskrig._areas.rows import given_other_units
from bayeskrig._checks.integration import log_density
from bayeskrig._checks.predictive import Predictive
from bayeskrig._inference.convergence import scalar_draws
from bayeskrig._inputs import Survey
from bayeskrig._prediction.rows import given_other_sites
from bayeskrig._progress import progress_bar
from bayeskrig._record import Record

_MOST_DRAWS, _LEAST_DRAWS, _MOST_VALUES = 2000, 200, 4e7
_LEAST_FOR_A_TAIL = 30
SAMPLE = ("chain", "draw")


@dataclasses.dataclass(frozen=True, eq=False)
class LeftOut:
    """Each site, given the parameters and the effects of all other sites."""

    #: The fit, with only the draws that are used.
    record: Record
    predictive: Predictive
    #: `(sites, draws)`: the joint density of a site's rows.
    log_likelihood: np.ndarray

    @classmethod
    def of(cls, record: Record) -> Self:
        record = thinned(record)
        posterior = record.posterior
        if posterior.survey.areas is None:
            moments = given_other_sites(posterior)
        else:
            moments = given_other_units(record.problem, posterior)
        predictive = Predictive.of(posterior, posterior.survey, *moments)
        return cls(record, predictive, log_density(predictive, record.settings.progress))

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        """`(sites, draws)` as ArviZ holds it."""
        draws = self.record.idata["posterior"].to_dataset()
        coords = {name: draws[name].values for name in SAMPLE}
        coords["site"] = site_labels(self.record.problem.survey)
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(values.T.reshape(shape), coords, list(coords))

    def elpd(self) -> Any:
        """ArviZ's result. Its own warning is withheld, as the advice in it does not apply."""
        from arviz_stats import loo
        from arviz_stats.base import array_stats

        posterior = self.record.idata["posterior"].to_dataset()
        sampled = [draws for draws in scalar_draws(posterior).values() if np.ptp(draws) > 0]
        shares = [array_stats.ess(draws, method="mean", relative=True) for draws in sampled]
        efficiency = float(np.mean(shares or 1))
        weights, pareto_k = np.empty_like(self.log_likelihood), np.empty(len(self.log_likelihood))
        with progress_bar("Reweighting", len(weights), self.record.settings.progress) as bar:
            for site, values in enumerate(self.log_likelihood):
                weights[site], pareto_k[site] = smoothed(values, efficiency)
                bar.update()
        log_likelihood = self.labelled(self.log_likelihood)
        groups = {
            "posterior": posterior,
            "log_likelihood": log_likelihood.to_dataset(name="response"),
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
            return loo(
                xr.DataTree.from_dict(groups),
                pointwise=True,
                reff=efficiency,
                log_weights=self.labelled(weights),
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
    most = np.clip(_MOST_VALUES / len(record.problem.survey.site), _LEAST_DRAWS, _MOST_DRAWS)
    length = posterior.sizes["draw"]
    kept = min(length, int(np.ceil(most / posterior.sizes["chain"])))
    labels = posterior["draw"].values[np.arange(kept) * length // kept]
    return dataclasses.replace(record, idata=record.idata.sel(draw=labels))


def site_labels(survey: Survey) -> np.ndarray:
    """A site goes by its first row's position in the table as it was read."""
    return survey.rows[survey.first_rows]


def unreliable(elpd: Any) -> int:
    """At how many sites importance sampling cannot be trusted."""
    return int((elpd.pareto_k > elpd.good_k).sum())
