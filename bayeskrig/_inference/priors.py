"""A model's priors: defaults scaled to the data, and the user's replacements."""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeskrig._errors import InputError
from bayeskrig._inference.distribution import Prior, Support
from bayeskrig._inputs import Survey
from bayeskrig._likelihoods import Likelihood, Normal
from bayeskrig._sequential import extent

#: A distribution, or a number that fixes the parameter.
type Choice = Prior | float

_NAMES = ("nugget", "partial_sill", "sill", "range", "Intercept", "coefficients")


@dataclasses.dataclass(frozen=True)
class Priors:
    """Every prior of one model, in the user's units."""

    #: `range`, then one of `partial_sill` and `sill`, then `nugget`.
    variogram: dict[str, Choice]
    intercept: Choice
    coefficients: dict[str, Choice]
    #: The covariate values at which the intercept's prior applies.
    centre: tuple[float, ...]

    @property
    def free(self) -> dict[str, Prior]:
        """The variogram parameters that are sampled."""
        return {name: prior for name, prior in self.variogram.items() if isinstance(prior, Prior)}

    @property
    def effects(self) -> list[Choice]:
        """The intercept's prior, then each coefficient's."""
        return [self.intercept, *self.coefficients.values()]

    @property
    def paired(self) -> bool:
        """Whether the last two sampled parameters are the partial sill and nugget, unbounded."""
        pair = [self.free.get(name) for name in ("partial_sill", "nugget")]
        return all(prior and prior.support == Support(0, math.inf) for prior in pair)

    def support(self, name: str, sill: Any = math.inf) -> Support:
        """Where a sampled variogram parameter can lie, the nugget being held below the sill."""
        own = self.free[name].support
        if name == "sill":
            return Support(max(own.low, _least(self.variogram["nugget"])), own.high)
        return Support(own.low, np.minimum(own.high, sill)) if name == "nugget" else own

    @property
    def named(self) -> dict[str, Choice]:
        """Every prior, under its parameter's name in the summary."""
        named = {**self.variogram, "Intercept": self.intercept}
        return named | {term_label(term): prior for term, prior in self.coefficients.items()}

    def table(self) -> pd.DataFrame:
        """Each prior in words, with its median and 95% interval."""
        rows = {}
        for name, prior in self.named.items():
            marks = (
                prior.quantiles([0.5, 0.025, 0.975]) if isinstance(prior, Prior) else [prior] * 3
            )
            rows[name] = [in_words(prior), *marks]
        table = pd.DataFrame.from_dict(rows, "index", columns=["prior", "median", "lower", "upper"])
        return table.rename_axis("parameter")

    def state(self) -> dict[str, Any]:
        def stored(choice: Choice) -> Any:
            return choice.state() if isinstance(choice, Prior) else choice

        return {
            "variogram": {name: stored(choice) for name, choice in self.variogram.items()},
            "intercept": stored(self.intercept),
            "coefficients": {name: stored(choice) for name, choice in self.coefficients.items()},
            "centre": self.centre,
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        def restored(stored: Any) -> Choice:
            return Prior.restore(stored) if isinstance(stored, dict) else float(stored)

        return cls(
            {name: restored(stored) for name, stored in state["variogram"].items()},
            restored(state["intercept"]),
            {name: restored(stored) for name, stored in state["coefficients"].items()},
            tuple(state["centre"]),
        )


def in_words(choice: Choice) -> str:
    return str(choice) if isinstance(choice, Prior) else f"fixed at {choice:g}"


def term_label(term: str) -> str:
    """A coefficient's name in tables, where a covariate may itself be called "range"."""
    return f"coefficients[{term}]" if term in _NAMES else term


def choose_priors(
    survey: Survey, likelihood: Likelihood, given: Mapping[str, Any] | None
) -> tuple[Priors, list[str]]:
    """The priors, and notes on what was decided for the user."""
    given = _checked_names(given)
    level, scale = _level_and_scale(survey, likelihood)
    quarter, unit = extent(survey.positions) / 4, f" {survey.space.unit}".rstrip()
    label = f"log-normal: median {quarter:.3g}{unit}, log sd 1"
    variogram: dict[str, Choice] = {
        "range": Prior("LogNormal", (math.log(quarter), 1.0), label=label),
        "sill" if "sill" in given else "partial_sill": _penalised_complexity(3 * scale),
        "nugget": _penalised_complexity(1.5 * scale),
    }
    notes = []
    one_trial = survey.trials is not None and np.bincount(survey.site, survey.trials).max() == 1
    if one_trial and "nugget" not in given:
        variogram["nugget"] = 0.0
        notes.append("The nugget is fixed at 0: one 0/1 result a site cannot measure it.")
    for name in variogram.keys() & given.keys():
        variogram[name] = _checked_variogram_prior(given[name], name)
    _check_room_below_sill(variogram)

    centre = survey.design.mean(axis=0)
    where = " at the covariates' means" if survey.terms else ""
    label = f"Normal({level:.4g}, {3 * scale:.4g}){where}"
    intercept: Choice = Prior("Normal", (level, 3 * scale), label=label)
    if "Intercept" in given and not survey.intercept:
        raise InputError("priors has an Intercept, but the formula has none. Remove one of them.")
    if "Intercept" in given or not survey.intercept:
        intercept, centre = _one_choice(given.get("Intercept", 0), "Intercept"), 0 * centre

    # The floor keeps the prior of a rare category or a spline's tail from becoming flat.
    spreads = np.maximum(survey.design.std(axis=0), np.ptp(survey.design, axis=0) / 4)
    if not survey.intercept:  # then the coefficients must carry the level too
        scale, spreads = scale + abs(level), np.abs(survey.design).max(axis=0) / 2
    coefficients: dict[str, Choice] = {
        term: Prior("Normal", (0.0, float(2.5 * scale / spread)))
        for term, spread in zip(survey.terms, spreads, strict=True)
    }
    if "coefficients" in given:
        coefficients |= _coefficient_choices(given["coefficients"], survey.terms)
    return Priors(variogram, intercept, coefficients, tuple(centre.tolist())), notes


def _level_and_scale(survey: Survey, likelihood: Likelihood) -> tuple[float, float]:
    """A typical linear predictor, and the size of a large effect on it."""
    if isinstance(likelihood, Normal):
        return float(survey.response.mean()), float(survey.response.std())
    pooled = {name: values.sum() for name, values in likelihood._rows(survey).items()}
    return float(likelihood._empirical(pooled)[0]), 1.0


def _penalised_complexity(bound: float) -> Prior:
    """A variance whose root is exponential, and above `bound` with probability 0.05."""
    label = f"penalised complexity: P(sd > {bound:.3g}) = 0.05"
    return Prior("Weibull", (0.5, (bound / math.log(20)) ** 2), label=label)


def _least(choice: Choice) -> float:
    return choice.support.low if isinstance(choice, Prior) else choice


def _suggestion(name: Any, known: tuple[str, ...]) -> str:
    close = difflib.get_close_matches(str(name), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def _checked_names(given: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError('priors must be a mapping, such as {"range": pm.LogNormal.dist(4, 1)}.')
    for name in given or {}:
        if name not in _NAMES:
            raise InputError(
                f"priors has no parameter {name!r}. {_suggestion(name, _NAMES)} "
                'A covariate\'s prior goes in {"coefficients": {term: prior}}.'
            )
    if given and "sill" in given and "partial_sill" in given:
        raise InputError("Give a prior for sill or for partial_sill: one follows from the other.")
    return given or {}


def _choices(value: Any, role: str) -> list[Choice]:
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return [float(value)]
    if getattr(value, "owner", None) is None:
        raise InputError(
            f"The prior for {role} must be a finite number or a PyMC distribution made with "
            f".dist(), such as pm.LogNormal.dist(0, 1), not {value!r}."
        )
    priors = Prior.from_pymc(value, role)
    for prior in priors:
        if prior.name in ("Flat", "HalfFlat"):
            raise InputError(f"The prior for {role} must be proper. Use a wide one instead.")
        try:
            valid = np.isfinite(prior.log_density(prior.quantiles([0.5]))).all()
        except ValueError:
            valid = False
        if not valid:
            raise InputError(f"The prior for {role}, {prior}, has parameters that are not valid.")
    return list(priors)


def _one_choice(value: Any, role: str) -> Choice:
    choices = _choices(value, role)
    if len(choices) != 1:
        raise InputError(f"The prior for {role} must be of one number, not {len(choices)}.")
    return choices[0]


def _checked_variogram_prior(value: Any, name: str) -> Choice:
    choice = _one_choice(value, name)
    if isinstance(choice, Prior) and choice.support.low < 0:
        raise InputError(
            f"The prior for {name}, {choice}, allows negative values. Use one that does not, "
            "such as pm.LogNormal.dist, pm.Gamma.dist or pm.TruncatedNormal.dist(lower=0)."
        )
    if not isinstance(choice, Prior) and (choice < 0 or (choice == 0 and name != "nugget")):
        raise InputError(f"{name} cannot be fixed at {choice:g}. Give a positive number.")
    return choice


def _check_room_below_sill(variogram: dict[str, Choice]) -> None:
    sill = variogram.get("sill", math.inf)
    if (sill.support.high if isinstance(sill, Prior) else sill) <= _least(variogram["nugget"]):
        raise InputError("The sill includes the nugget, so its prior must allow a larger value.")


def _coefficient_choices(given: Any, terms: tuple[str, ...]) -> dict[str, Choice]:
    if isinstance(given, Mapping):
        for term in given.keys() - set(terms):
            hint = _suggestion(term, terms) if terms else "The formula has no covariates."
            raise InputError(f"priors has a coefficient {term!r} that the formula lacks. {hint}")
        return {term: _one_choice(value, term) for term, value in given.items()}
    choices = _choices(given, "coefficients")
    if len(choices) not in (1, len(terms)):
        raise InputError(
            f"The prior for coefficients has {len(choices)} elements, but the formula has "
            f"{len(terms)} terms ({', '.join(terms)}). Give one prior, or a mapping by term."
        )
    return {term: choices[index % len(choices)] for index, term in enumerate(terms)}
