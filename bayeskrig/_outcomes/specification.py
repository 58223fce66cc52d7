"""From the arguments of `fit` to one checked problem for each outcome, on all their sites."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._covariance import Field
from bayeskrig._errors import InputError, gathered, warn
from bayeskrig._families import as_family
from bayeskrig._inference.defaults import choose_priors, level_and_scale
from bayeskrig._inference.distribution import Prior
from bayeskrig._inference.given import one_choice
from bayeskrig._inference.problem import Problem
from bayeskrig._inputs import Formula, Space, Survey, prepare_survey
from bayeskrig._inputs.coordinates import number_sites
from bayeskrig._inputs.covariates import as_mapping
from bayeskrig._inputs.missing import MissingCodes
from bayeskrig._inputs.names import find_column, match_column
from bayeskrig._inputs.prepare import formula_sides
from bayeskrig._inputs.space import same_crs
from bayeskrig._inputs.tables import read_tables
from bayeskrig._inputs.wording import counted, listed
from bayeskrig._likelihoods import Likelihood, Normal, as_likelihood
from bayeskrig._parameters import labelled
from bayeskrig._specification import check_repeats, choose_neighbors

MOST_OUTCOMES, MOST_SITES = 3, 5000
#: The error that an exact measurement is given, in standard deviations of the response.
_EXACT = 1e-4
#: The options that may differ between outcomes.
_EACH = ("trials", "exposure", "likelihood", "cov", "displacement")


@dataclasses.dataclass(frozen=True)
class Outcomes:
    """The problems by name, each conditioned on those before it; and the user's order.

    Every survey's `coordinates` are the sites of all outcomes, so some have no row. A problem's
    last coefficients are its loadings.
    """

    problems: dict[str, Problem]
    names: tuple[str, ...]

    @property
    def sites(self) -> int:
        return len(self.problems[self.names[0]].survey.coordinates)


@dataclasses.dataclass(frozen=True)
class _Read:
    """One outcome by itself."""

    survey: Survey
    family: Any
    likelihood: Likelihood

    @property
    def scale(self) -> float:
        return level_and_scale(self.survey, self.likelihood)[1]

    @property
    def information(self) -> float:
        """The number of sites, each counted by how well its rows measure its effect."""
        errors = self.likelihood._empirical(self.likelihood._rows(self.survey))[1]
        precisions = np.bincount(self.survey.site, self.scale**2 / errors)
        return round(float((precisions / (1 + precisions)).sum()), 2)


def specify_outcomes(
    data: Any, formulas: Any, *, priors: Any, neighbors: Any, time: Any, **inputs: Any
) -> tuple[Outcomes, list[str]]:
    """The problems, and notes on what was chosen for the user."""
    if time is not None:
        raise InputError("time= cannot be combined with several outcomes. Fit one at a time.")
    if inputs.pop("population", None) is not None:
        raise InputError("population= is for polygons, which several outcomes cannot have as rows.")
    texts = list(formulas.values() if isinstance(formulas, Mapping) else formulas)
    if not 2 <= len(texts) <= MOST_OUTCOMES or not all(isinstance(text, str) for text in texts):
        raise InputError(
            f"A fit of several outcomes takes 2 to {MOST_OUTCOMES} formulas, such as "
            f"['hookworm ~ 1', 'ascaris ~ 1'], not {formulas!r}. Give a single formula as text."
        )
    options = {name: _for_each(name, inputs.pop(name), len(texts)) for name in _EACH}
    rasters = as_mapping(inputs.pop("covariates"))
    tables = _tables(data, len(texts), inputs.pop("missing", None), rasters)
    outcomes = [
        _read(table, text, rasters, **inputs, **{name: at[number] for name, at in options.items()})
        for number, (table, text) in enumerate(zip(tables, texts, strict=True))
    ]
    doubt_unused(rasters, [each.survey.formula for each in outcomes])
    responses = (each.survey.formula.response for each in outcomes)
    names = tuple(map(str, formulas if isinstance(formulas, Mapping) else responses))
    if len(set(names)) < len(names):
        raise InputError(
            f"The outcomes need different names, and have {listed(names)}. Name them, as in "
            "{'hookworm': 'positive ~ 1', 'ascaris': 'positive ~ 1'}."
        )
    if not isinstance(priors, Mapping | None) or not set(priors or ()) <= set(names):
        raise InputError(
            f"With several outcomes, priors maps any of {listed(names)} to that outcome's priors, "
            f"as in {{{names[0]!r}: {{'range': pm.LogNormal.dist(4, 1)}}}}."
        )

    # A well-measured outcome is the better covariate, and ties keep the user's order.
    named = dict(sorted(zip(names, outcomes, strict=True), key=lambda pair: -pair[1].information))
    surveys = _on_all_sites({name: each.survey for name, each in named.items()})
    problems: dict[str, Problem] = {}
    notes = []
    for name, each in named.items():
        ratios = {earlier: each.scale / named[earlier].scale for earlier in problems}
        problems[name], decided = _problem(
            dataclasses.replace(each, survey=surveys[name]),
            name,
            ratios,
            (priors or {}).get(name),
            neighbors,
        )
        notes += [f"{name}: {note}" for note in (*each.survey.notes, *decided)]
    counts = np.bincount(np.concatenate([np.unique(at.site) for at in surveys.values()]))
    notes.append(
        f"Of {len(counts):,} sites, {(counts > 1).sum():,} have more than one outcome. "
        f"The outcomes are modelled in the order {listed(named)}, the best measured first. A later "
        "one's range, sill and nugget are of what the earlier ones leave unexplained."
    )
    return Outcomes(problems, names), notes


def used_by(formula: Formula, covariates: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the covariates that a formula reads."""
    used = {match_column(covariates, name) for name in formula.variables}
    return {name: source for name, source in covariates.items() if name in used}


def doubt_unused(covariates: Mapping[str, Any], formulas: list[Formula]) -> None:
    used = {name for formula in formulas for name in used_by(formula, covariates)}
    if unused := [name for name in covariates if name not in used]:
        warn(f"No formula uses {listed(unused)} of covariates=.")


def _for_each(name: str, value: Any, count: int) -> list[Any]:
    if not isinstance(value, list | tuple):
        return [value] * count
    if len(value) != count:
        raise InputError(
            f"{name}= needs one value for all, or one for each of the {count} formulas, with None "
            f"where it does not apply. It has {len(value)}."
        )
    return list(value)


def _tables(
    data: Any, count: int, missing: MissingCodes, rasters: Iterable[str]
) -> list[pd.DataFrame]:
    def is_row(item: Any) -> bool:
        return isinstance(item, Mapping) and not any(map(np.ndim, item.values()))

    if not isinstance(data, list | tuple) or any(map(is_row, data[:1])):
        return read_tables([data], missing, rasters) * count
    if len(data) != count:
        raise InputError(f"Give one table, or one for each of the {count} formulas.")
    return read_tables(data, missing, rasters)


def _read(
    table: pd.DataFrame,
    text: str,
    rasters: dict[str, Any],
    cov: Any,
    likelihood: Any,
    **inputs: Any,
) -> _Read:
    """An outcome from the rows where it was measured."""
    left, right = formula_sides(text, [*table, *rasters])
    if not (left and right):
        raise InputError(f"Each outcome's formula needs both sides, as in 'Cd ~ 1', not {text!r}.")
    formula = Formula(f"{left} ~ {right}")
    if formula.group_variables:
        raise InputError(f"(1 | group) cannot be combined with several outcomes: {text!r}.")
    responses = [find_column(table, name, "the response") for name in formula.response_variables]
    measured = np.flatnonzero(table[responses].notna().all(axis=1))
    if not len(measured):
        raise InputError(f"{left} is empty in every row. Leave {text!r} out.")
    family, chosen = as_family(cov), None if likelihood is None else as_likelihood(likelihood)
    kind, columns = (chosen._kind, chosen._columns) if chosen else (None, None)
    try:
        with gathered() as doubts:
            survey = prepare_survey(
                table.iloc[measured],
                text,
                kind=kind,
                columns=columns,
                covariates=used_by(formula, rasters),
                **inputs,
            )
    except InputError as error:
        raise InputError(f"In {text!r}: {error}") from None
    field, notes = Field(family, survey), list(survey.notes)
    if not field.plain:
        raise InputError(
            f"{family} cannot be combined with several outcomes. Use one family whose only "
            "parameter of shape is its range."
        )
    family._check_dimensions(field.dimensions)
    if empty := len(table) - len(measured):
        notes.append(f"Empty in {counted(empty, 'row')}, taken as not measured there.")
        if survey.kind != "gaussian" and survey.response.all():
            doubts.append(f"{left} is never 0: if an empty cell means none, fill those in with 0.")
    for doubt in doubts:
        warn(f"In {text!r}: {doubt}")
    chosen = chosen or as_likelihood(survey.kind)
    # The nugget must be a site's own term, for other outcomes to share it.
    if chosen._marginal and len(survey.site) == len(survey.coordinates):
        chosen = Normal(error=_EXACT * float(survey.response.std()))
    elif chosen._marginal:
        check_repeats(field, without_nugget=False)
        chosen = Normal(noise=None)
        notes.append("A site's rows share its nugget term, and differ by an error, `noise`.")
    survey = dataclasses.replace(survey, rows=measured[survey.rows], notes=tuple(notes))
    return _Read(survey, family, chosen)


def is_exact(problem: Problem) -> bool:
    """Whether the rows are measurements with no error to speak of."""
    return problem.likelihood == Normal(error=_EXACT * float(problem.survey.response.std()))


def _on_all_sites(surveys: dict[str, Survey]) -> dict[str, Survey]:
    first, *others = (survey.space for survey in surveys.values())
    for other in others:
        alike = len(other.names) == len(first.names) and (other.crs is None) == (first.crs is None)
        if not alike or not same_crs(first.crs, other.crs):
            raise InputError("The tables have different kinds of coordinates. Give them one CRS.")
    each = [survey.coordinates for survey in surveys.values()]
    places = np.vstack(each)
    space = Space.around(places, first.names, first.crs)
    site, distinct = number_sites(places, space.geographic)
    if len(distinct) > MOST_SITES:
        raise InputError(
            f"Several outcomes may have at most {MOST_SITES:,} sites in all, and these have "
            f"{len(distinct):,}. Fit a region at a time, or pool close sites."
        )
    parts = np.split(site, np.cumsum([*map(len, each)]))
    return {
        name: dataclasses.replace(
            survey, space=space, coordinates=places[distinct], site=own[survey.site]
        )
        for (name, survey), own in zip(surveys.items(), parts, strict=False)
    }


def _problem(
    outcome: _Read, name: str, ratios: dict[str, float], given: Any, neighbors: Any
) -> tuple[Problem, list[str]]:
    """`ratios` are of this outcome's scale to each earlier one's."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"priors[{name!r}] must be a mapping, such as {{'nugget': 0}}.")
    given, survey = dict(given or {}), outcome.survey
    loading = one_choice(given.pop("loading"), "loading") if "loading" in given else None
    if loading is not None and not ratios:
        raise InputError(
            f"{name!r} is the best measured outcome, so it comes first and has no loading. "
            "Give that prior to another outcome."
        )
    priors, decided = choose_priors(survey, outcome.family, outcome.likelihood, given)
    loadings = {
        labelled("loading", earlier): Prior("Normal", (0.0, 2.5 * ratio))
        if loading is None
        else loading
        for earlier, ratio in ratios.items()
    }
    priors = dataclasses.replace(
        priors,
        coefficients=priors.coefficients | loadings,
        centre=priors.centre + (0.0,) * len(loadings),
    )
    count = choose_neighbors(neighbors, survey, gaussian=False)
    family, likelihood = outcome.family._sampling(), outcome.likelihood._sampling()
    return Problem(survey, family, likelihood, priors, count), decided
