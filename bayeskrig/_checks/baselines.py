"""The models that cross-validation sets side by side. Each gives a fold's `Predictive`."""

import dataclasses
import math
import threading
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayeskrig._checks.folds import Fold
from bayeskrig._checks.integration import log_density
from bayeskrig._checks.leave_one_out import smoothed, thinned
from bayeskrig._checks.predictive import Predictive
from bayeskrig._core.cluster import distribute
from bayeskrig._core.errors import InputError
from bayeskrig._core.math import Number
from bayeskrig._field.covariance import Covariance
from bayeskrig._field.families import NO_FAMILY, Family, Matern
from bayeskrig._field.vecchia import JITTER
from bayeskrig._inference.convergence import Convergence
from bayeskrig._inference.pilot import starts_of
from bayeskrig._inference.plan import Settings, Start
from bayeskrig._inference.record import Record
from bayeskrig._inference.sampling import sample_posterior
from bayeskrig._inference.summaries import convergence
from bayeskrig._inputs import Survey
from bayeskrig._model.defaults import choose_priors
from bayeskrig._model.likelihoods import Normal, as_likelihood
from bayeskrig._model.model import Model, Outcome, terms_of, without_absent
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.priors.collection import Priors
from bayeskrig._model.priors.distribution import Prior
from bayeskrig._model.support import support_of
from bayeskrig._model.terms import Field, Function
from bayeskrig.classical._fitting import plug_in_kriging
from bayeskrig.classical._measurements import Measurements, averaging, with_intercept

_GOOD_PARETO_K = 0.5
LARGEST_R_HAT, MOST_DIVERGENT = 1.1, 0.01
_LONGER = (1, 3, 9)  # the lengths tried until a refit is good enough
# A worker's threads take turns: compiling is not safe among them, and chains have their own.
_SAMPLING = threading.Lock()


@dataclasses.dataclass(eq=False)
class Refitted:
    """A Bayesian model, sampled afresh for each fold."""

    model: Model
    settings: Settings
    starts: Sequence[Start] | None = None
    convergence: list[Convergence] = dataclasses.field(default_factory=list)

    def refit(self, folds: Sequence[Fold]) -> list[Predictive | None]:
        """From each outcome's part of one fold. An outcome may have no row to predict."""
        record = self._sample(self.model.take([fold.train for fold in folds]), self.settings)
        found: list[Predictive | None] = []
        for outcome, posterior, fold in zip(
            self.model.outcomes, record.posteriors, folds, strict=True
        ):
            rows = outcome.survey.take(fold.test) if len(fold.test) else None
            moments = rows and support_of(rows).held_out(posterior, self.settings.seed)
            found.append(Predictive.of(posterior, rows, *moments) if rows and moments else None)
        return found

    def refit_each(self, folds: Sequence[Sequence[Fold]]) -> Iterator[list[Predictive | None]]:
        """`refit` for each fold in turn, or on a cluster's workers with the same seeds."""
        work = partial(_refit, self.model, self.settings, starts_of(self.model))
        for predictives, runs in distribute("refit", work, list(enumerate(folds))):
            self.convergence += runs
            yield predictives

    def _sample(self, model: Model, settings: Settings) -> Record:
        settings = dataclasses.replace(settings, seed=settings.seed + len(self.convergence))
        for factor in _LONGER:
            draws, tune = factor * (settings.draws or 0), min(factor, 3) * settings.tune
            each = dataclasses.replace(settings, draws=draws, tune=tune)
            record = Record(model, each, sample_posterior(model, each, self.starts).idata)
            if not is_poor(found := convergence(record)):
                break
        self.convergence.append(found)
        return thinned(record)


def is_poor(run: Convergence) -> bool:
    """Scores average over rows, so a refit is held to less than a fit is."""
    return run.r_hat > LARGEST_R_HAT or run.divergences > MOST_DIVERGENT * run.draws


def _refit(
    model: Model, settings: Settings, starts: Sequence[Start], numbered: tuple[int, Sequence[Fold]]
) -> tuple[list[Predictive | None], list[Convergence]]:
    number, folds = numbered
    refitted = Refitted(model, dataclasses.replace(settings, seed=settings.seed + number), starts)
    with _SAMPLING:
        return refitted.refit(folds), refitted.convergence


@dataclasses.dataclass(frozen=True)
class _Independent(Family):
    """No correlation between different sites, whatever the range."""

    _knot_spacing = 10.0

    def correlation(self, lag: Number) -> Number:
        return 1.0 * (lag == 0)


def without_space(outcome: Outcome) -> Model:
    """One outcome alone, with an effect at each location or polygon that no other shares.

    The priors stay wherever they still apply, so that the compiled sampler is the fit's own.
    """
    survey, own = dataclasses.replace(outcome.measured, areas=None), outcome.priors
    likelihood = Normal() if outcome.name and outcome.exact else outcome.likelihood
    covariance = Covariance(_Independent() if outcome.fields else NO_FAMILY, survey)
    visits = max(int(np.bincount(survey.location).max()) - 1, 1)
    fields = [Field(covariance.family, min(visits, at.neighbors)) for at in outcome.fields]
    functions = [term for term in outcome.terms if isinstance(term, Function)]
    terms = terms_of(survey, likelihood, fields, functions)
    usual = choose_priors(covariance, as_likelihood(survey.kind), terms, None, {})[0]
    variogram = {}
    for name, default in usual.variogram.items():
        kept = "sill" if name == "partial_sill" and "sill" in own.variogram else name
        variogram[kept] = own.variogram.get(kept, default)
    if covariance.timed:  # so short that a visit's neighbours are the other visits there
        variogram["range"] = Prior("LogNormal", (math.log(1e-4 * covariance.typical_range), 0.1))
    effects = {name: own.effects[name] for name in usual.effects}
    effects |= {"Intercept": usual.effects["Intercept"]} if outcome.covariance.intrinsic else {}
    centre = own.centre[: len(survey.terms)]
    others = {name: at for name, at in own.others.items() if not name.startswith("spatial_share")}
    priors = Priors(variogram, effects, centre, others)
    return Model((Outcome(survey, likelihood, without_absent(terms, priors), priors),))


class NonSpatial(Refitted):
    """Independent sites have few parameters, so one fit, reweighted, serves most folds."""

    @property
    def _survey(self) -> Survey:
        return self.model.outcomes[0].survey

    @cached_property
    def _whole(self) -> tuple[Posterior, np.ndarray]:
        """The fit to every row, and each site's log likelihood."""
        settings = dataclasses.replace(self.settings, draws=4 * (self.settings.draws or 0))
        posterior = self._sample(self.model, settings).posterior
        return posterior, log_density(_at_new_sites(posterior, self._survey))

    def predict_each(self, folds: list[Fold]) -> Iterator[Predictive | None]:
        if len(np.unique(self._survey.location)) == len(self._survey.coordinates):
            return map(self.predict, folds)
        return (each[0] for each in self.refit_each([[fold] for fold in folds]))

    def predict(self, fold: Fold) -> Predictive | None:
        survey = self._survey
        dropped = np.unique(np.delete(survey.site, fold.train))
        if np.isin(survey.site[fold.train], dropped).any():
            return self.refit([fold])[0]
        posterior, log_likelihood = self._whole
        log_weights, pareto_k = smoothed(log_likelihood[dropped].sum(axis=0))
        if not pareto_k <= _GOOD_PARETO_K:
            return self.refit([fold])[0]
        count = -(-len(posterior) // 4)
        draws = np.searchsorted(np.exp(log_weights).cumsum(), (np.arange(count) + 0.5) / count)
        return _at_new_sites(posterior.take(draws), survey.take(fold.test))


def _at_new_sites(posterior: Posterior, rows: Survey) -> Predictive:
    trend = posterior.trend(Places.new(posterior.survey, rows.coordinates[rows.site], rows.design))
    return Predictive.of(posterior, rows, trend, posterior.values["sill"] - posterior.row_noise)


class Classical:
    """Plug-in kriging with a plain likelihood, and a variogram estimated for each fold.

    Counts are kriged as each site's empirical logit or log rate. Their sampling noise is taken
    out of the nugget, and the likelihood puts it back.
    """

    def __init__(self, outcome: Outcome) -> None:
        self.survey, self.family = outcome.measured, outcome.field.family
        self.likelihood = as_likelihood(self.survey.kind)
        try:
            self.family._check_simple("Classical kriging")
        except InputError:
            self.family = Matern()

    @staticmethod
    def lacks(survey: Survey) -> str:
        """What the model has that classical kriging cannot follow, if anything."""
        formula = survey.formula
        present = {"time": formula.time, "group effects": formula.groups, "polygons": survey.areas}
        present |= {f"{call.function}()": call.function for call in formula.calls}
        return next((name for name, used in present.items() if used), "")

    def predict_each(self, folds: list[Fold]) -> Iterator[Predictive]:
        return distribute("krige", self.predict, folds)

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
        moments = means[:, None], variances[:, None]
        return Predictive(self.likelihood, values, *moments, rows.site, rows.row_weights)

    def _measure(self, survey: Survey) -> tuple[Measurements, float]:
        """What is kriged, and its mean sampling variance."""
        into = np.arange(len(survey.site)) if self.likelihood._marginal else survey.site
        pooled = self.likelihood._pooled(self.likelihood._rows(survey), into, survey.row_weights)
        values, variances = self.likelihood._empirical(pooled)
        pool = averaging(into, survey.sizes * survey.row_weights)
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
