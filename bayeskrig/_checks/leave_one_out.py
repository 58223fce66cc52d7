"""Leave-one-site-out by importance sampling, with the site's own effect integrated out."""

import dataclasses
import warnings
from typing import Any, Self

import numpy as np
import xarray as xr

from bayeskrig._checks.integration import log_density
from bayeskrig._checks.predictive import Predictive
from bayeskrig._inference.convergence import scalar_draws
from bayeskrig._inputs import Survey
from bayeskrig._prediction.rows import given_other_sites
from bayeskrig._record import Record

_MOST_DRAWS, _LEAST_DRAWS, _MOST_VALUES = 2000, 200, 4e7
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
        predictive = Predictive.of(posterior, posterior.survey, *given_other_sites(posterior))
        return cls(record, predictive, log_density(predictive))

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        """`(sites, draws)` as ArviZ holds it."""
        draws = self.record.idata["posterior"]
        coords = {name: draws[name].values for name in SAMPLE}
        coords["site"] = site_labels(self.record.problem.survey)
        return xr.DataArray(values.T.reshape([*map(len, coords.values())]), coords, list(coords))

    def elpd(self) -> Any:
        """ArviZ's result. Its own warning is withheld, as the advice in it does not apply."""
        from arviz_stats import loo
        from arviz_stats.base import array_stats

        posterior = self.record.idata["posterior"].to_dataset()
        sampled = [draws for draws in scalar_draws(posterior).values() if np.ptp(draws) > 0]
        shares = [array_stats.ess(draws, method="mean", relative=True) for draws in sampled]
        groups = {"log_likelihood": self.labelled(self.log_likelihood).to_dataset(name="response")}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
            tree = xr.DataTree.from_dict(groups | {"posterior": posterior})
            return loo(tree, pointwise=True, reff=float(np.mean(shares or 1)))


def thinned(record: Record) -> Record:
    """The fit with evenly spaced draws of each chain: as many as time and memory allow."""
    posterior = record.idata["posterior"].to_dataset()
    most = np.clip(_MOST_VALUES / len(record.problem.survey.site), _LEAST_DRAWS, _MOST_DRAWS)
    length = posterior.sizes["draw"]
    kept = min(length, int(np.ceil(most / posterior.sizes["chain"])))
    labels = posterior["draw"].values[np.arange(kept) * length // kept]
    return dataclasses.replace(record, idata=record.idata.sel(draw=labels))


def first_rows(survey: Survey) -> np.ndarray:
    """The index of each site's first row."""
    return np.unique(survey.site, return_index=True)[1]


def site_labels(survey: Survey) -> np.ndarray:
    """A site goes by its first row's position in the table as it was read."""
    return survey.rows[first_rows(survey)]


def unreliable(elpd: Any) -> int:
    """At how many sites importance sampling cannot be trusted."""
    return int((elpd.pareto_k > elpd.good_k).sum())
