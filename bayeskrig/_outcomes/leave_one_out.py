"""Leave out one outcome at one site, and predict it from all the rest."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._checks.integration import log_density
from bayeskrig._checks.leave_one_out import SAMPLE, LeftOut, site_labels, thinned, unreliable
from bayeskrig._checks.predictive import Predictive
from bayeskrig._errors import warn
from bayeskrig._outcomes.posterior import Mixed, MixedKriging
from bayeskrig._outcomes.record import JointRecord
from bayeskrig._record import Record

_BATCH = 100


@dataclasses.dataclass(frozen=True, eq=False)
class _LeftOut(LeftOut):
    labels: np.ndarray

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        draws = self.record.idata["posterior"].to_dataset()
        coords = {name: draws[name].values for name in SAMPLE} | {"site": self.labels}
        return xr.DataArray(values.T.reshape([*map(len, coords.values())]), coords, list(coords))


def loo(record: JointRecord, names: Sequence[str], progress: bool) -> Any:
    """Over the sites of these outcomes. With several, a site's label starts with its outcome."""
    problems, settings = record.outcomes.problems, record.settings
    largest = max(problems.values(), key=lambda problem: len(problem.survey.site))
    kept = thinned(
        Record(largest, dataclasses.replace(settings, progress=progress), record.idata, (), ())
    )
    posteriors = dataclasses.replace(record, idata=kept.idata).posteriors
    moments = dict(zip(posteriors, given_the_rest(list(posteriors.values())), strict=True))
    densities, labels = [], []
    for name in names:
        posterior, (means, variances) = posteriors[name], moments[name]
        site, rows = posterior.survey.site, posterior.survey.take(slice(None))  # no empty sites
        means = means[site] + posterior.trend(rows.design)
        predictive = Predictive.of(posterior, rows, means, variances[site])
        densities.append(log_density(predictive, progress))
        labels += [f"{name}: {at}" if len(names) > 1 else at for at in site_labels(rows)]
    elpd = _LeftOut(kept, predictive, np.vstack(densities), np.array(labels)).elpd()
    if count := unreliable(elpd):
        warn(
            f"Leave-one-out is rough at {count:,} of {elpd.n_data_points:,} sites, whose "
            f"`pareto_k` is above {elpd.good_k:.2f}: each sways the fit too much to be left out by "
            "reweighting. If there are many, hold some sites out and fit again."
        )
    return elpd


def given_the_rest(posteriors: Sequence[Mixed]) -> np.ndarray:
    """`(outcomes, 2, sites, draws)`: the mean and variance of each site effect.

    Given are all effects at other sites, and at this one those of the other outcomes that were
    measured. An unmeasured one's would betray what is left out, and spoil the reweighting.
    """
    count, last = len(posteriors), posteriors[-1]
    sites = np.arange(len(last.survey.coordinates))
    mixing = np.array(
        [np.pad(at.weights, [(0, count - len(at.parts)), (0, 0)]) for at in posteriors]
    )
    own = MixedKriging(last).parts_left_out()
    result = np.empty((count, *own[:, 0].shape))
    for some in np.array_split(sites, len(sites) // _BATCH + 1):
        centres = np.einsum("ikd,ksd->isd", mixing, own[0][:, some])
        spreads = np.einsum("ikd,jkd,ksd->ijsd", mixing, mixing, own[1][:, some])
        for at in range(count):
            means, covariances = centres, spreads
            for other in set(range(count)) - {at}:
                known = np.isin(some, posteriors[other].survey.site)[:, None]
                gains = known * covariances[other] / covariances[other, other]
                means = means + gains * (posteriors[other].site_effects(some) - means[other])
                covariances = covariances - gains[:, None] * covariances[other]
            result[at][:, some] = means[at], covariances[at, at]
    return result
