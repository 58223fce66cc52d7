"""The models that cross-validation sets side by side. Each gives a fold's `Predictive`."""

import dataclasses
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from bayeskrig._checks.folds import Fold
from bayeskrig._checks.integration import log_density
from bayeskrig._checks.leave_one_out import smoothed, thinned
from bayeskrig._checks.predictive import Predictive
from bayeskrig._families import Family
from bayeskrig._inference.convergence import Convergence
from bayeskrig._inference.problem import Problem, Settings
from bayeskrig._inference.sampling import sample_posterior
from bayeskrig._inputs import Survey
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.rows import given_the_fit
from bayeskrig._record import Record
from bayeskrig._summary import convergence
from bayeskrig.classical._fitting import fit_measurements
from bayeskrig.classical._kriging import Kriging
from bayeskrig.classical._measurements import Measurements

_MOST_REML_ROWS, _MOST_GLOBAL_SITES, _NEIGHBORS = 1500, 3000, 60
_GOOD_PARETO_K = 0.5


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

    def _sample(self, survey: Survey, settings: Settings) -> Record:
        neighbors = min(self.problem.neighbors, len(survey.coordinates) - 1)
        problem = dataclasses.replace(self.problem, survey=survey, neighbors=neighbors)
        settings = dataclasses.replace(settings, seed=settings.seed + len(self.convergence))
        record = Record(
            problem.fresh(), settings, sample_posterior(problem, settings).idata, (), ()
        )
        self.convergence.append(convergence(record))
        return thinned(record)


@dataclasses.dataclass(frozen=True)
class _Independent(Family):
    """No correlation between different sites, whatever the range."""

    _knot_spacing = 10.0

    def correlation(self, lag: Any) -> Any:
        return 1.0 * (lag == 0)


def without_space(problem: Problem) -> Problem:
    """The same covariates, likelihood and priors, with an independent effect at each site.

    Only the family changes, so the compiled sampler is the fit's own.
    """
    return dataclasses.replace(problem, family=_Independent(), neighbors=1)


class NonSpatial(Refitted):
    """Independent sites have few parameters, so one fit, reweighted, serves most folds."""

    @cached_property
    def _whole(self) -> tuple[Posterior, np.ndarray]:
        """The fit to every row, and each site's log likelihood."""
        settings = dataclasses.replace(self.settings, draws=4 * (self.settings.draws or 0))
        posterior = self._sample(self.problem.survey, settings).posterior
        return posterior, log_density(_at_new_sites(posterior, self.problem.survey))

    def predict(self, fold: Fold) -> Predictive:
        survey = self.problem.survey
        dropped = np.unique(np.delete(survey.site, fold.train))
        if np.isin(survey.site[fold.train], dropped).any():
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


@dataclasses.dataclass(eq=False)
class Classical:
    """Plug-in kriging, with a variogram of the fit's family estimated for each fold.

    Counts are kriged as each site's empirical logit or log rate. Their sampling noise is taken
    out of the nugget, and the likelihood puts it back.
    """

    #: One draw, which lends the likelihood any parameters of its own.
    posterior: Posterior

    def predict(self, fold: Fold) -> Predictive:
        survey = self.posterior.survey
        rows = survey.take(fold.test)
        (known, noise), wanted = self._measure(survey.take(fold.train)), self._measure(rows)[0]
        kept = known.estimable  # pooling by site, or leaving out the fold, can lose a term
        terms = tuple(np.array(known.terms)[kept])
        known = dataclasses.replace(known, drift=known.drift[:, kept], terms=terms)
        method = "reml" if len(known.values) <= _MOST_REML_ROWS else "least_squares"
        variogram = fit_measurements(known, self.posterior.family, method=method, quiet=True)
        neighbors = _NEIGHBORS if len(known.coordinates) > _MOST_GLOBAL_SITES else None
        kriging = Kriging(known, variogram, neighbors=neighbors)
        places, drift = wanted.coordinates[wanted.site], wanted.drift[:, kept]
        estimate = kriging.solve(kriging.at_points(places, drift, "surface"))
        place = slice(None) if survey.kind == "gaussian" else rows.site
        means, variances = estimate.prediction[place, None], estimate.variance[place, None]
        if self.posterior.latent is not None:
            variances = variances + max(variogram.nugget - noise, 0)
        posterior = dataclasses.replace(self.posterior, nugget=np.array([variogram.nugget]))
        return Predictive.of(posterior, rows, means, variances.clip(min=0))

    def _measure(self, survey: Survey) -> tuple[Measurements, float]:
        """What is kriged, and its mean sampling variance."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Counts are pooled by site")
            rows = Measurements.from_survey(survey)
        if survey.kind == "gaussian":
            return rows, 0.0
        likelihood = self.posterior.likelihood
        parts = likelihood._rows(survey).items()
        pooled = {name: np.bincount(survey.site, values) for name, values in parts}
        values, variances = likelihood._empirical(pooled)
        return dataclasses.replace(rows, values=values), float(variances.mean())
