"""From the arguments of `fit` to each outcome's checked rows."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._core.conflicts import (
    AREAS,
    DESIGN,
    ESTIMATES,
    NO_FIELD,
    OUTCOMES,
    TREATED,
    refuse_conflicts,
)
from bayeskrig._core.errors import InputError, gathered, warn
from bayeskrig._field.families import NO_FAMILY, Family, as_family
from bayeskrig._inputs import Formula, Survey, prepare_survey
from bayeskrig._inputs.areas.reading import polygons_of, prepare_rows
from bayeskrig._inputs.formula.parsing import formula_sides
from bayeskrig._inputs.names import find_column
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.survey.sampling import SurveyDesign
from bayeskrig._inputs.survey.weights import with_design
from bayeskrig._inputs.tables.missing import MissingCodes
from bayeskrig._inputs.tables.reading import read_tables
from bayeskrig._inputs.targets.outcomes import used_by, warn_about_unused
from bayeskrig._inputs.wording import counted, listed
from bayeskrig._model.likelihoods import DirectEstimate, Likelihood, Normal, StudentT, as_likelihood

MOST_OUTCOMES = 3
#: The options that may differ between outcomes.
_EACH = ("trials", "exposure", "likelihood", "cov", "displacement", "design")

type Formulas = str | Sequence[str] | Mapping[str, str] | None


@dataclasses.dataclass(frozen=True)
class Asked:
    """One outcome as the user described it. Only one of several has a name."""

    survey: Survey
    family: Family
    likelihood: Likelihood
    name: str | None = None


def read_outcomes(data: object, formulas: Formulas, **options: Any) -> list[Asked]:
    """`options` are the arguments of `fit` that describe the survey, its likelihood and family."""
    if isinstance(formulas, list | tuple | Mapping):
        return _read_several(data, formulas, **options)
    return [_read(prepare_rows, data, formulas, **options)]


def _read(
    prepare: Callable[..., Survey],
    *source: object,
    cov: object = "matern",
    likelihood: object = None,
    design: SurveyDesign | None = None,
    **inputs: Any,
) -> Asked:
    family = NO_FAMILY if cov is None else as_family(cov)
    chosen = None if likelihood is None else as_likelihood(likelihood)
    kind, columns = (chosen._kind, chosen._columns) if chosen else (None, None)
    inputs["continuous"] = cov is not None
    survey = prepare(*source, kind=kind, columns=columns, survey_design=design, **inputs)
    if design is not None:
        present = {AREAS: survey.areas is not None, ESTIMATES: isinstance(chosen, DirectEstimate)}
        refuse_conflicts({DESIGN, *filter(present.get, present)})
    survey, chosen = with_design(survey, design), chosen or as_likelihood(survey.kind)
    if survey.censored and type(chosen) not in (Normal, StudentT):
        raise InputError(
            f"censored() needs the Gaussian or Student t likelihood, not {type(chosen).__name__}."
        )
    if survey.weights is not None and not chosen._weighable:
        raise InputError(
            f"{type(chosen).__name__} takes each row as a whole, so it cannot use weights that "
            "differ within a cluster. Use the binomial, Poisson, Gaussian or Student t likelihood, "
            "whose nugget allows for extra variation between clusters."
        )
    return Asked(survey, family, chosen)


def _read_several(
    data: object, formulas: Sequence[str] | Mapping[str, str], **inputs: Any
) -> list[Asked]:
    texts = list(formulas.values() if isinstance(formulas, Mapping) else formulas)
    if not 2 <= len(texts) <= MOST_OUTCOMES or not all(isinstance(text, str) for text in texts):
        raise InputError(
            f"A fit of several outcomes takes 2 to {MOST_OUTCOMES} formulas, such as "
            f"['hookworm ~ 1', 'ascaris ~ 1'], not {formulas!r}. Give a single formula as text."
        )
    inputs.setdefault("cov", "matern")
    options = {name: _for_each(name, inputs.pop(name, None), len(texts)) for name in _EACH}
    refuse_conflicts({OUTCOMES, *(NO_FIELD for cov in options["cov"] if cov is None)})
    rasters = as_mapping(inputs.pop("covariates", None))
    tables = _tables(data, len(texts), inputs.pop("missing", None), rasters)
    polygons = any(polygons_of(table, inputs.get("coords")) is not None for table in tables)
    if inputs.pop("population", None) is not None or polygons:
        refuse_conflicts({AREAS, OUTCOMES})
    outcomes = [
        _measured(
            table, text, rasters, **inputs, **{key: at[number] for key, at in options.items()}
        )
        for number, (table, text) in enumerate(zip(tables, texts, strict=True))
    ]
    warn_about_unused(rasters, [each.survey.formula for each in outcomes])
    responses = (each.survey.formula.response for each in outcomes)
    names = [*map(str, formulas if isinstance(formulas, Mapping) else responses)]
    if len(set(names)) < len(names):
        raise InputError(
            f"The outcomes need different names, and have {listed(names)}. Name them, as in "
            "{'hookworm': 'positive ~ 1', 'ascaris': 'positive ~ 1'}."
        )
    return [dataclasses.replace(each, name=at) for each, at in zip(outcomes, names, strict=True)]


def _for_each(name: str, value: object, count: int) -> list[object]:
    if not isinstance(value, list | tuple):
        return [value] * count
    if len(value) != count:
        raise InputError(
            f"{name}= needs one value for all, or one for each of the {count} formulas, with None "
            f"where it does not apply. It has {len(value)}."
        )
    return list(value)


def _tables(
    data: object, count: int, missing: MissingCodes, rasters: Iterable[str]
) -> list[pd.DataFrame]:
    def is_row(item: object) -> bool:
        return isinstance(item, Mapping) and not any(map(np.ndim, item.values()))

    if not isinstance(data, list | tuple) or any(map(is_row, data[:1])):
        return read_tables([data], missing, rasters) * count
    if len(data) != count:
        raise InputError(f"Give one table, or one for each of the {count} formulas.")
    return read_tables(data, missing, rasters)


def _measured(
    table: pd.DataFrame, text: str, rasters: dict[str, RasterLike], **options: Any
) -> Asked:
    """One of several outcomes, from the rows where it was measured."""
    left, right = formula_sides(text, [*table, *rasters])
    if not (left and right):
        raise InputError(f"Each outcome's formula needs both sides, as in 'Cd ~ 1', not {text!r}.")
    formula = Formula(f"{left} ~ {right}")
    refuse_conflicts({OUTCOMES, *[TREATED] * bool(formula.rounds)})
    responses = [find_column(table, name, "the response") for name in formula.response_variables]
    status = [find_column(table, name, "censored()") for name in formula.status_variables]
    flagged = table[status].isin(["left", "right", 1]).any(axis=1)  # with no limit, it is refused
    measured = np.flatnonzero(table[responses].notna().all(axis=1) | flagged)
    if not len(measured):
        raise InputError(f"{left} is empty in every row. Leave {text!r} out.")
    try:
        with gathered() as warnings:
            own = used_by(formula, rasters)
            asked = _read(prepare_survey, table.iloc[measured], text, covariates=own, **options)
    except InputError as error:
        raise InputError(f"In {text!r}: {error}") from None
    survey, notes = asked.survey, list(asked.survey.notes)
    if empty := len(table) - len(measured):
        notes.append(f"Empty in {counted(empty, 'row')}, taken as not measured there.")
        if survey.kind != "gaussian" and survey.response.all():
            warnings.append(
                f"{left} is never 0: if an empty cell means none, fill those in with 0."
            )
    for warning in warnings:
        warn(f"In {text!r}: {warning}")
    survey = dataclasses.replace(survey, rows=measured[survey.rows], notes=tuple(notes))
    return dataclasses.replace(asked, survey=survey)
