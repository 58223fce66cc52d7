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


@dataclasses.dataclass(frozen=True, eq=False)
class _LeftOut(LeftOut):
    labels: np.ndarray

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        draws = self.record.idata["posterior"]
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


def given_the_rest(posteriors: Sequence[Mixed]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Mean and variance, `(sites, draws)`, of each outcome's site effect given all other effects.

    An effect enters its own part and every later one, so their conditionals multiply.
    """
    last, sites = posteriors[-1], np.arange(len(posteriors[0].survey.coordinates))
    means, variances = MixedKriging(last).parts_left_out()
    surprises = np.array([part.site_effects(sites) for part in last.parts]) - means
    mixing = [
        np.pad(at.weights, [(0, len(posteriors) - len(at.parts)), (0, 0)]) for at in posteriors
    ]
    unmixing = np.linalg.inv(np.transpose(mixing, (2, 0, 1))).T  # effect, part, draw
    # A part that no row at the site depends on is integrated out with it.
    measured = np.array([np.isin(sites, posterior.survey.site) for posterior in posteriors])
    counts = np.logical_or.accumulate(measured[::-1])[::-1, :, None]
    result = []
    for at, (posterior, slopes) in enumerate(zip(posteriors, unmixing[:, :, None], strict=True)):
        pulls = slopes / variances * (counts | (np.arange(len(counts)) == at)[:, None, None])
        variance = 1 / (pulls * slopes).sum(axis=0)
        mean = posterior.site_effects(sites) - variance * (pulls * surprises).sum(axis=0)
        result.append((mean, variance))
    return result
