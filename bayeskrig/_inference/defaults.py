"""Choosing a model's priors: defaults scaled to the data, and the user's replacements."""

import math
from typing import Any

import numpy as np

from bayeskrig._covariance import Field
from bayeskrig._errors import InputError
from bayeskrig._families import Family
from bayeskrig._inference.areas.limits import why_no_nugget
from bayeskrig._inference.distribution import Prior
from bayeskrig._inference.given import by_name, coefficient_choices, one_choice, scalar_choice
from bayeskrig._inference.priors import Choice, Priors, least, quantile
from bayeskrig._inputs import Survey
from bayeskrig._inputs.wording import distance
from bayeskrig._likelihoods import IDENTITY, Likelihood
from bayeskrig._parameters import POSITIVE, SHARE, Parameter, Support, labelled, split_name
from bayeskrig._parts import Part

#: Parameters that a user may give a prior in place of another's.
_INSTEAD = {"sill": "partial_sill", "scale": "semivariance"}
_SUPPORTS = {
    "azimuth": Support(),
    "range_slope": Support(),
    "sill_slope": Support(),
    "ratio": SHARE,
}


def choose_priors(
    survey: Survey, family: Family, likelihood: Likelihood, given: Any
) -> tuple[Priors, list[str]]:
    """The priors, and notes on what was decided for the user."""
    field, (level, scale) = Field(family, survey), level_and_scale(survey, likelihood)
    options = {name: (likelihood, name) for name in likelihood._sampled}
    others = {name: _default(each, scale) for name, each in likelihood._sampled.items()}
    for group in survey.formula.groups:
        others[labelled("group_variance", group)] = _penalised_complexity(1.5 * scale)
    variogram, floors = _variogram_defaults(field, scale)
    for structure in field.structures:
        part: Part = structure.family
        options |= {structure.name(name): (part, name) for name in part._sampled}  # type: ignore[misc]

    alternatives = [name for name, usual in _INSTEAD.items() if usual in variogram]
    given = by_name(given, [*variogram, *alternatives, *others, "Intercept", "coefficients"])
    for name in set(alternatives) & given.keys():
        if _INSTEAD[name] in given:
            raise InputError(
                f"Give a prior for {name} or for {_INSTEAD[name]}: one follows from the other."
            )
        variogram = {name if key == _INSTEAD[name] else key: at for key, at in variogram.items()}
    notes = []
    if "nugget" not in given and (reason := _why_no_nugget(survey, likelihood)):
        variogram["nugget"] = 0.0
        notes.append(f"The nugget is fixed at 0: {reason}.")
    for choices in (variogram, others):
        for name, default in choices.items():
            if name in options:
                choices[name] = _option(*options[name], name, given, default)
            elif name in given:
                support = _SUPPORTS.get(split_name(name)[0], POSITIVE)
                choices[name] = scalar_choice(given[name], name, support)
    _check_together(variogram, floors)
    likelihood._check(survey, {name: quantile(others[name], 0.01) for name in likelihood._sampled})
    effects = _effect_priors(survey, given, level, scale, field.intrinsic)
    return Priors(variogram, *effects, others, floors), notes


def _variogram_defaults(field: Field, scale: float) -> tuple[dict[str, Any], dict[str, str]]:
    """The default priors, and which range each range lies above."""
    shape: dict[str, Any] = {}
    sills = {}
    ordered = [part.name("range") for part in field.structures if part.family.by is None]
    for structure in field.structures:
        name, by = structure.name, structure.family.by
        shorter = len(ordered) - 1 - ordered.index(name("range")) if by is None else 0
        if not field.intrinsic:
            shape[name("range")] = _log_normal(
                field.typical_range / 5**shorter, field.survey.space.unit
            )
        shape |= {name(key): _default(at, scale) for key, at in structure.family._sampled.items()}
        if structure.family.anisotropic:
            shape[name("azimuth")] = Prior("Uniform", (0.0, 180.0))
            shape[name("ratio")] = Prior("Beta", (2.0, 2.0))
        shape |= dict.fromkeys(structure.slopes, Prior("Normal", (0.0, 0.4)))
        bound = 3 * scale if by is None else 1.5 * scale / field.attributes.mean_square(by) ** 0.5
        sills[name("partial_sill")] = _penalised_complexity(bound)
    if field.intrinsic:
        at = f" at {distance(field.typical_range, field.survey.space.unit)}"
        sills = {"semivariance": _penalised_complexity(3 * scale, at)}
    if field.timed:
        shape["time_range"] = _log_normal(float(np.ptp(field.survey.columns.time)), "")
    priors = shape | sills | {"nugget": _penalised_complexity(1.5 * scale)}
    return priors, dict(zip(ordered[1:], ordered, strict=False))


def _default(parameter: Parameter, scale: float) -> Any:
    if parameter.in_response_units:
        return _penalised_complexity(1.5 * scale)
    return parameter.default and Prior(parameter.default[0], parameter.default[1:])


def _option(part: Part, option: str, name: str, given: dict[str, Any], default: Any) -> Choice:
    """The prior of a family's or likelihood's option: its own, or in `priors`, or the default."""
    parameter, own = part._parameters[option], getattr(part, option)
    if own is not None and name in given:
        raise InputError(f"{name} has a prior in {type(part).__name__} and in priors. Give one.")
    value = given.get(name, own)
    if value is None and default is None:
        raise InputError(f"{name} has no default prior. Give a number or a PyMC .dist().")
    choice = default if value is None else scalar_choice(value, name, parameter.support)
    low, high = parameter.limits or (-math.inf, math.inf)
    if not isinstance(choice, Prior):
        return scalar_choice(choice, name, Support(np.nextafter(low, -1), high))
    if low <= choice.support.low and choice.support.high <= high:
        return choice
    if choice.name in ("Uniform", "TruncatedNormal"):  # their last parameters are their bounds
        bounds = np.clip(choice.parameters[-2:], low, high).tolist()
        return Prior(choice.name, (*choice.parameters[:-2], *bounds))
    return choice.truncated([low, high])


def _why_no_nugget(survey: Survey, likelihood: Likelihood) -> str:
    if survey.areas is not None:
        return why_no_nugget(survey)
    location = survey.location[survey.site]
    if survey.trials is not None and np.bincount(location, survey.trials).max() == 1:
        return "one 0/1 result a site cannot measure it"
    rivals = [name for name, each in likelihood._sampled.items() if each.like_nugget]
    if rivals and np.bincount(location).max() == 1:
        return f"with one row a site, it and the {rivals[0]} would explain the same thing"
    return ""


def _check_together(variogram: dict[str, Choice], floors: dict[str, str]) -> None:
    def most(choice: Choice) -> float:
        return choice.support.high if isinstance(choice, Prior) else choice

    if most(variogram.get("sill", math.inf)) <= least(variogram["nugget"]):
        raise InputError("The sill includes the nugget, so its prior must allow a larger value.")
    for longer, shorter in floors.items():
        if most(variogram[longer]) < most(variogram[shorter]):
            raise InputError(
                f"Ranges are in order, so {shorter} must stay below {longer}. Fix it lower, or "
                f"give it a prior that ends by {most(variogram[longer]):g}."
            )
    for name, azimuth in variogram.items():
        if split_name(name)[0] == "azimuth" and isinstance(azimuth, Prior):
            ratio = variogram[name.replace("azimuth", "ratio")]
            if not isinstance(ratio, Prior) or ratio.support != SHARE:
                raise InputError(
                    "While the azimuth is sampled, the ratio needs a prior on all of 0 to 1, such "
                    "as pm.Beta.dist. To narrow or fix the ratio, fix the azimuth too."
                )


def _effect_priors(
    survey: Survey, given: dict[str, Any], level: float, scale: float, intrinsic: bool
) -> tuple[Choice, dict[str, Choice], tuple[float, ...]]:
    terms = survey.columns.terms
    centre, where = terms.mean(axis=0), " at the covariates' means" if survey.terms else ""
    label = f"Normal({level:.4g}, {3 * scale:.4g}){where}"
    intercept: Choice = Prior("Normal", (level, 3 * scale), label=label)
    if intrinsic and ("Intercept" in given or not survey.intercept):
        raise InputError("A power variogram's field sets its own level. Leave the Intercept as is.")
    if intrinsic:
        label = f"held at {level:.4g}{where}: the field sets its own level"
        intercept = Prior("Normal", (level, 1e-4 * scale), label=label)
    if "Intercept" in given and not survey.intercept:
        raise InputError("priors has an Intercept, but the formula has none. Remove one of them.")
    if "Intercept" in given or not survey.intercept:
        intercept, centre = one_choice(given.get("Intercept", 0), "Intercept"), 0 * centre

    # The floor keeps the prior of a rare category or a spline's tail from becoming flat.
    spreads = np.maximum(terms.std(axis=0), np.ptp(terms, axis=0) / 4)
    if not survey.intercept:  # then the coefficients must carry the level too
        scale, spreads = scale + abs(level), np.abs(terms).max(axis=0) / 2
    coefficients: dict[str, Choice] = {
        term: Prior("Normal", (0.0, float(2.5 * scale / spread)))
        for term, spread in zip(survey.terms, spreads, strict=True)
    }
    if "coefficients" in given:
        coefficients |= coefficient_choices(given["coefficients"], survey.terms)
    return intercept, coefficients, tuple(centre.tolist())


def level_and_scale(survey: Survey, likelihood: Likelihood) -> tuple[float, float]:
    """A typical linear predictor less its offset, and the size of a large effect on it."""
    offset = survey.columns.offset
    if likelihood._link is IDENTITY:
        return float((survey.response - offset).mean()), float((survey.response - offset).std())
    pooled = likelihood._pooled(likelihood._rows(survey), np.zeros(len(offset), int))
    return float(likelihood._empirical(pooled)[0][0] - offset.mean()), 1.0


def _log_normal(median: float, unit: str) -> Prior:
    label = f"log-normal: median {distance(median, unit)}, log sd 1"
    return Prior("LogNormal", (math.log(median), 1.0), label=label)


def _penalised_complexity(bound: float, where: str = "") -> Prior:
    """A variance whose root is exponential, and above `bound` with probability 0.05."""
    label = f"penalised complexity{where}: P(sd > {bound:.3g}) = 0.05"
    return Prior("Weibull", (0.5, (bound / math.log(20)) ** 2), label=label)
