"""Each site against what the other sites say of it."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from arviz_stats import ELPDData
from scipy import special

from bayeskrig._checks.correlation import LEAST_SITES, Correlation
from bayeskrig._checks.leave_one_out import LeftOut, elpd_of, given_other_sites
from bayeskrig._checks.predictive import Predictive, randomised_pit
from bayeskrig._inference.record import Record
from bayeskrig._inputs import Survey
from bayeskrig._inputs.survey.weights import like_clusters, sample_of
from bayeskrig._model.layout import SAMPLE
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.terms import Iid

_BATCH = 1e6
_ENOUGH_HITS = 10


@dataclasses.dataclass(frozen=True, eq=False)
class Residuals:
    """A site's statistic is the weighted sum of its rows' responses."""

    #: The fit with all its draws; `record` has those that the residuals use.
    whole: Record
    left_out: LeftOut
    elpd: ELPDData
    seed: int

    @classmethod
    def each(cls, record: Record, seed: int) -> list[Self]:
        pairs = zip(record.each, LeftOut.each(record), strict=True)
        return [cls(whole, left_out, elpd_of([left_out]), seed) for whole, left_out in pairs]

    @property
    def posterior(self) -> Posterior:
        return self.left_out.posterior

    @property
    def record(self) -> Record:
        return self.left_out.record

    @property
    def survey(self) -> Survey:
        return self.record.survey

    def generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng((self.seed, purpose))

    @cached_property
    def weights(self) -> np.ndarray:
        """`(sites, draws)`: what turns the draws into those of a fit without the site."""
        logs = vars(self.elpd)["log_weights"].transpose("site", *SAMPLE).values
        return special.softmax(logs.reshape(len(logs), -1), axis=1)

    @cached_property
    def expected(self) -> pd.DataFrame:
        """A row a site: its total, the chances of one below or equal to its own, and its zeros."""
        parts = []
        for batch, simulated, weights in self._simulated(self.left_out.predictive, self.weights, 0):
            totals, own, zeros = (
                batch.summing @ at for at in (simulated, batch.response, simulated == 0)
            )
            each = totals, totals < own, totals == own, zeros, zeros**2
            parts.append(np.column_stack([(weights * at).sum(axis=1) for at in each]))
        names = ["total", "below", "equal", "zeros", "zeros squared"]
        return pd.DataFrame(np.vstack(parts), columns=names)

    @cached_property
    def row_means(self) -> np.ndarray:
        """What is expected of each row's response, in a new cluster at its place."""
        predictive, weights = self.left_out.predictive, self.weights
        if not self.survey.has_sites:  # a site is then a whole district, whose data must stay in
            predictive = _in_new_clusters(self.posterior)
            weights = np.full_like(weights, 1 / weights.shape[1])
        elif self.record.outcome.name:  # the cluster's other outcomes would give its kind away
            moments = given_other_sites(self.record.posteriors, whole_sites=True)
            predictive = Predictive.of(self.posterior, self.survey, *moments[self.record.shown[0]])
        each = self._simulated(predictive, weights, 4)
        means = np.hstack([(shares[at.group] * drawn).sum(axis=1) for at, drawn, shares in each])
        return means[np.argsort(np.argsort(self.survey.site, kind="stable"))]

    def _simulated(
        self, predictive: Predictive, weights: np.ndarray, purpose: int
    ) -> Iterator[tuple[Predictive, np.ndarray, np.ndarray]]:
        """Runs of sites, each with a response for every row and draw, and its sites' weights."""
        generator, stop = self.generator(purpose), 0
        for batch in predictive.batches(_BATCH):
            start, stop = stop, stop + batch.group.max() + 1
            yield batch, batch.simulate(generator)[0], weights[start:stop]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a site, under its first row's label. `residual` is the normal score of `pit`."""
        survey, expected = self.survey, self.expected
        sizes = np.bincount(survey.site, survey.sizes * survey.row_weights)
        below, equal = expected["below"].to_numpy(), expected["equal"].to_numpy()
        pit = randomised_pit(below, equal, self.weights.shape[1], self.generator(1))
        columns = {
            "observed": np.bincount(survey.site, survey.response * survey.row_weights) / sizes,
            "prediction": expected["total"].to_numpy() / sizes,
            "pit": pit,
            "residual": special.ndtri(pit),
            "pareto_k": self.elpd.pareto_k.values,
        }
        index = survey.table.index[survey.first_rows]
        places = pd.DataFrame(survey.coordinates, index, list(survey.space.names))
        return pd.concat([places, pd.DataFrame(columns, index)], axis=1)

    @cached_property
    def correlation(self) -> Correlation | None:
        """None if there are too few places to tell."""
        posterior, scores = self.posterior, self.table["residual"].to_numpy()
        sites = posterior.survey.site[self.survey.first_rows]
        places = posterior.field.metric(posterior.covariance.sites[sites])
        if not posterior.outcome.fields:  # nothing sets a scale for time, so visits are pooled
            location = self.survey.location
            places = places[np.unique(location, return_index=True)[1]]
            scores = np.bincount(location, scores) / np.sqrt(np.bincount(location))
        enough = len(scores) >= LEAST_SITES and places.size
        return Correlation.of(places, scores, self.generator(2)) if enough else None

    def tail(self, site: int | np.integer, resolution: float) -> float:
        """The two-sided chance of so extreme a result, simulated for as long as it stays rare."""
        own = self.left_out.predictive.take(np.flatnonzero(self.survey.site == site))
        generator, weights = self.generator(100 + int(site)), self.weights[site]
        side = 1 if self.table["pit"].iloc[site] > 0.5 else -1
        hits, count = 0.0, 0
        while hits < _ENOUGH_HITS and count * resolution < 2 * _ENOUGH_HITS:
            excess = own.summing.toarray()[0] @ (own.simulate(generator, 4) - own.response)
            hits += (side * excess >= 0).sum(axis=0) @ weights * len(weights)
            count += excess.size
        return min(2 * hits / count, 1.0)


def _in_new_clusters(posterior: Posterior) -> Predictive:
    survey, places = posterior.survey, Places.of_rows(posterior.survey)
    sample, means, variance = sample_of(survey), posterior.mean(places), 0.0
    for term in posterior.outcome.random_effects:
        if type(term) is Iid and like_clusters(survey, sample, term.codes(places)):
            means = means - term.mean(posterior, places)
            variance += posterior.values[term.variance]
    return Predictive.of(posterior, survey, means, variance)
