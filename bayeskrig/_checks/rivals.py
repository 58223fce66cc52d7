"""The models that cross-validation sets side by side. Each gives a fold's `Predictive`."""

import dataclasses
import math
import threading
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._checks.folds import Fold
from bayeskrig._checks.integration import log_density
from bayeskrig._checks.leave_one_out import smoothed, thinned
from bayeskrig._checks.predictive import Predictive, denominators
from bayeskrig._distributed.cluster import spread
from bayeskrig._errors import InputError
from bayeskrig._families import Family, Matern
from bayeskrig._inference.convergence import Convergence
from bayeskrig._inference.defaults import choose_priors
from bayeskrig._inference.distribution import Prior
from bayeskrig._inference.pilot import started
from bayeskrig._inference.problem import Problem, Settings
from bayeskrig._inference.sampling import sample_posterior
from bayeskrig._inputs import Survey
from bayeskrig._likelihoods import as_likelihood
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.rows import given_the_fit
from bayeskrig._record import Record
from bayeskrig._sequential import JITTER
from bayeskrig._summary import convergence
from bayeskrig.classical._measurements import Measurements, averaging, with_intercept
from bayeskrig.classical._plug_in import plug_in_kriging

_GOOD_PARETO_K = 0.5
LARGEST_R_HAT, MOST_DIVERGENT = 1.1, 0.01
_LONGER = (1, 3, 9)  # the lengths tried until a refit is good enough
# A worker's threads take turns: compiling is not safe among them, and chains have their own.
_SAMPLING = threading.Lock()


@dataclasses.dataclass(eq=False)
class Refitted:
    """A Bayesian model, sampled afresh for each fold."""

    problem: Problem
    settings: Settings
    convergence: list[Convergence] = dataclasses.field(default_factory=list)

    def predict(self, fold: Fold) -> Predictive:
        survey = self.problem.survey
        posterior = self._sample(survey.take(fold.train), self.settings).posterior
        rows = survey.take(fold.test)
        return Predictive.of(posterior, rows, *given_the_fit(posterior, rows))

    def predict_each(self, folds: list[Fold]) -> Iterator[Predictive]:
        """`predict` for each fold in turn, or on a cluster's workers with the same seeds."""
        work = partial(_refit, started(self.problem), self.settings)
        for predictive, runs in spread("refit", work, list(enumerate(folds))):
            self.convergence += runs
            yield predictive

    def _sample(self, survey: Survey, settings: Settings) -> Record:
        neighbors = min(self.problem.neighbors, len(survey.coordinates) - 1)
        problem = dataclasses.replace(self.problem, survey=survey, neighbors=neighbors)
        settings = dataclasses.replace(settings, seed=settings.seed + len(self.convergence))
        for factor in _LONGER:
            draws, tune = factor * (settings.draws or 0), min(factor, 3) * settings.tune
            each = dataclasses.replace(settings, draws=draws, tune=tune)
            record = Record(problem.fresh(), each, sample_posterior(problem, each).idata, (), ())
            if not is_poor(found := convergence(record)):
                break
        self.convergence.append(found)
        return thinned(record)


def is_poor(run: Convergence) -> bool:
    """Scores average over rows, so a refit is held to less than a fit is."""
    return run.r_hat > LARGEST_R_HAT or run.divergences > MOST_DIVERGENT * run.draws


def _refit(
    problem: Problem, settings: Settings, numbered: tuple[int, Fold]
) -> tuple[Predictive, list[Convergence]]:
    number, fold = numbered
    model = Refitted(problem, dataclasses.replace(settings, seed=settings.seed + number))
    with _SAMPLING:
        return model.predict(fold), model.convergence


@dataclasses.dataclass(frozen=True)
class _Independent(Family):
    """No correlation between different sites, whatever the range."""

    _knot_spacing = 10.0

    def correlation(self, lag: Any) -> Any:
        return 1.0 * (lag == 0)


def without_space(problem: Problem) -> Problem:
    """The same model, with an effect at each location that is independent of all the others'.

    The priors stay wherever they still apply, so that the compiled sampler is the fit's own.
    """
    survey, family, own = problem.survey, _Independent(), problem.priors
    usual = choose_priors(survey, family, as_likelihood(survey.kind), None)[0]
    variogram = {}
    for name, default in usual.variogram.items():
        kept = "sill" if name == "partial_sill" and "sill" in own.variogram else name
        variogram[kept] = own.variogram.get(kept, default)
    if problem.field.timed:  # so short that a visit's neighbours are the other visits there
        variogram["range"] = Prior("LogNormal", (math.log(1e-4 * problem.field.typical_range), 0.1))
    intercept = usual.intercept if problem.field.intrinsic else own.intercept
    priors = dataclasses.replace(own, variogram=variogram, intercept=intercept, floors={})
    neighbors = np.clip(np.bincount(survey.location).max() - 1, 1, problem.neighbors)
    return Problem(survey, family, problem.likelihood, priors, int(neighbors))


class NonSpatial(Refitted):
    """Independent sites have few parameters, so one fit, reweighted, serves most folds."""

    @cached_property
    def _whole(self) -> tuple[Posterior, np.ndarray]:
        """The fit to every row, and each site's log likelihood."""
        settings = dataclasses.replace(self.settings, draws=4 * (self.settings.draws or 0))
        posterior = self._sample(self.problem.survey, settings).posterior
        return posterior, log_density(_at_new_sites(posterior, self.problem.survey))

    def predict_each(self, folds: list[Fold]) -> Iterator[Predictive]:
        return super().predict_each(folds) if self.problem.field.timed else map(self.predict, folds)

    def predict(self, fold: Fold) -> Predictive:
        survey = self.problem.survey
        dropped = np.unique(np.delete(survey.site, fold.train))
        if self.problem.field.timed or np.isin(survey.site[fold.train], dropped).any():
            return super().predict(fold)
        posterior, log_likelihood = self._whole
        log_weights, pareto_k = smoothed(log_likelihood[dropped].sum(axis=0))
        if not pareto_k <= _GOOD_PARETO_K:
            return super().predict(fold)
        count = -(-len(posterior) // 4)
        draws = np.searchsorted(np.exp(log_weights).cumsum(), (np.arange(count) + 0.5) / count)
        return _at_new_sites(posterior.take(draws), survey.take(fold.test))


def _at_new_sites(posterior: Posterior, rows: Survey) -> Predictive:
    variances = posterior.partial_sill + posterior.nugget * (posterior.latent is not None)
    return Predictive.of(posterior, rows, posterior.row_trend(rows), variances)


class Classical:
    """Plug-in kriging with a plain likelihood, and a variogram estimated for each fold.

    Counts are kriged as each site's empirical logit or log rate. Their sampling noise is taken
    out of the nugget, and the likelihood puts it back.
    """

    def __init__(self, problem: Problem) -> None:
        self.survey, self.family = problem.survey, problem.family
        self.likelihood = as_likelihood(self.survey.kind)
        try:
            self.family._check_simple("Classical kriging")
        except InputError:
            self.family = Matern()

    @staticmethod
    def lacks(survey: Survey) -> str:
        """What the model has that classical kriging cannot follow, if anything."""
        return "time" if survey.formula.time else "group effects" * bool(survey.formula.groups)

    def predict_each(self, folds: list[Fold]) -> Iterator[Predictive]:
        return spread("krige", self.predict, folds)

    def predict(self, fold: Fold) -> Predictive:
        rows = self.survey.take(fold.test)
        (known, noise), wanted = self._measure(self.survey.take(fold.train)), self._measure(rows)[0]
        kept = known.estimable  # pooling by site, or leaving out the fold, can lose a term
        terms = tuple(np.array(known.terms)[kept])
        known = dataclasses.replace(known, drift=known.drift[:, kept], terms=terms)
        variogram, _, kriging = plug_in_kriging(known, family=self.family)
        places, drift = wanted.coordinates[wanted.site], wanted.drift[:, kept]
        means, variances, _ = kriging.solve(kriging.at_points(places, drift, "surface"))
        if not self.likelihood._marginal:
            means = means[rows.site]
            variances = variances[rows.site] + max(variogram.nugget - noise, 0)
        values = {name: each[:, None] for name, each in self.likelihood._rows(rows).items()}
        values["nugget"] = np.array([variogram.nugget + JITTER * variogram.sill])
        means, variances = means + rows.columns.offset, variances.clip(min=0)
        return Predictive(self.likelihood, values, means[:, None], variances[:, None], rows.site)

    def _measure(self, survey: Survey) -> tuple[Measurements, float]:
        """What is kriged, and its mean sampling variance."""
        into = np.arange(len(survey.site)) if self.likelihood._marginal else survey.site
        pooled = self.likelihood._pooled(self.likelihood._rows(survey), into)
        values, variances = self.likelihood._empirical(pooled)
        pool = averaging(into, denominators(survey))
        measurements = Measurements(
            survey.space,
            survey.coordinates,
            survey.site[np.unique(into, return_index=True)[1]],
            values - pool @ survey.columns.offset,
            with_intercept(pool @ survey.columns.terms, survey.intercept),
            np.zeros(len(values)),
            pd.RangeIndex(len(values)),
            ("Intercept",) * survey.intercept + survey.terms,
        )
        return measurements, float(variances.mean())
