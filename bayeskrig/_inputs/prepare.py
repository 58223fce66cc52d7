"""From a user's table to a checked `Survey`."""

from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._errors import InputError, warn
from bayeskrig._inputs.coordinates import (
    choose_coordinates,
    doubt_coordinates,
    named_in_degrees,
    number_sites,
    read_coordinates,
    without_fix,
)
from bayeskrig._inputs.formula import Formula, quote, quote_columns
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.names import find_column, match_column
from bayeskrig._inputs.outcome import Outcome, check_outcome, read_outcome, recognise_response
from bayeskrig._inputs.space import LONGITUDE_LATITUDE, Space, crs_name, crs_text
from bayeskrig._inputs.survey import Survey
from bayeskrig._inputs.tables import read_survey
from bayeskrig._inputs.wording import counted, first_rows, listed


def prepare_survey(
    data: Any,
    formula: str | None = None,
    *,
    trials: Any = None,
    exposure: Any = None,
    kind: str | None = None,
    coords: Any = None,
    crs: Any = None,
    covariates: Any = None,
    max_dimensions: int | None = 3,
    min_sites: int = 3,
) -> Survey:
    """Read and check a survey. With `min_sites` below 3, what only fitting needs is not checked."""
    table = read_survey(data)
    crs = crs_text(crs)
    left, right = _sides(formula, list(table))
    stated = Formula(f"{left} ~ 1").response_variables if left else ()
    taken = [match_column(table, n) for n in (*stated, trials, exposure) if isinstance(n, str)]

    free = [name for name in table if name not in taken]
    names = choose_coordinates(free if coords is None else list(table), coords, crs)
    if max_dimensions is not None and len(names) > max_dimensions:
        raise InputError(f"coords= may name at most {max_dimensions} columns, not {len(names)}.")
    crs = crs or (LONGITUDE_LATITUDE if named_in_degrees(names) else None)
    places = read_coordinates(table, names, crs)

    spare = [name for name in free if name not in names]
    response = left or quote(recognise_response(spare, kind, exposure is not None))
    model = Formula(f"{response} ~ {right or 1}")
    used = [match_column(table, name) for name in model.response_variables]
    outcome = read_outcome(
        table,
        model,
        [name for name in spare if name not in used],
        kind=kind,
        trials=trials,
        exposure=exposure,
        recognised=not left,
    )
    check_outcome(outcome.kind, outcome.response, outcome.denominator)

    causes = {
        "no coordinates": np.isnan(places).any(axis=1),
        "coordinates (0, 0), taken as no GPS fix": without_fix(places, crs),
        **_outcome_causes(outcome),
    }
    variables = [find_column(table, name, "the formula") for name in model.variables]
    causes |= {f"no value for {name!r}": table[name].isna().to_numpy() for name in variables}
    rows, left_out, account = _leave_out(table, causes)

    table, places = table.iloc[rows], places[rows]
    space = Space.around(places, names, crs)
    site, first = number_sites(places, space.geographic)
    check_size(len(first), "sites", "The survey", "Fit a region at a time.")
    if len(first) < min_sites:
        raise InputError(
            f"The survey has {counted(len(first), 'site')}, and at least {min_sites} distinct "
            f"locations are needed; a useful variogram takes 30 or more. {account}".strip()
        )
    model = model.fitted(table)
    design = model.design(table)
    _check_design(design, model, table[variables], fitting=min_sites >= 3)

    values = outcome.response.to_numpy()[rows]
    denominator = None if outcome.denominator is None else outcome.denominator.to_numpy()[rows]
    survey = Survey(
        space=space,
        coordinates=places[first],
        site=site,
        response=values if outcome.kind == "gaussian" else values.round(),
        trials=np.round(denominator) if outcome.kind == "binomial" else None,  # type: ignore[arg-type]
        exposure=denominator if outcome.kind == "poisson" else None,
        kind=outcome.kind,
        design=design,
        formula=model,
        table=table,
        rows=rows,
        left_out=left_out,
        notes=tuple(filter(None, [_describe(space), outcome.note, account])),
    )
    if min_sites >= 3:
        _check_information(survey)
    if account:
        warn(f"{account} They are listed in the fit's `left_out`.")
    doubt_coordinates(space, survey.coordinates)
    return survey


def _sides(formula: Any, columns: list[str]) -> tuple[str, str]:
    """The two sides of a formula; either may be empty."""
    if formula is None:
        return "", ""
    if not isinstance(formula, str):
        raise InputError(
            f"The formula must be text such as 'positive ~ rain', not {type(formula).__name__}."
        )
    left, _, right = quote_columns(formula, columns).partition("~")
    return left.strip(), right.strip()


def _outcome_causes(outcome: Outcome) -> dict[str, np.ndarray]:
    causes = {}
    if outcome.denominator is not None:
        nothing = "nobody examined" if outcome.kind == "binomial" else "zero exposure"
        causes[nothing] = (outcome.denominator == 0).to_numpy()
        causes[f"no value for {outcome.denominator.name!r}"] = outcome.denominator.isna().to_numpy()
    return causes | {f"no value for {outcome.response.name!r}": outcome.response.isna().to_numpy()}


def _leave_out(
    table: pd.DataFrame, causes: dict[str, np.ndarray]
) -> tuple[np.ndarray, pd.DataFrame, str]:
    """The rows to keep, the others with the first cause that applies, and a sentence on them."""
    cause = np.select(list(causes.values()), range(len(causes)), default=-1)
    out = cause >= 0
    left_out = table[out].rename(columns={"reason": "reason (in the table)"})
    left_out["reason"] = pd.array(np.array(list(causes))[cause[out]], dtype="string")
    counts = np.bincount(cause[out], minlength=len(causes))
    parts = "; ".join(f"{n:,} with {why}" for why, n in zip(causes, counts, strict=True) if n)
    account = f"Left out {out.sum():,} of {counted(len(table), 'row')}: {parts}." if parts else ""
    if out.all():
        raise InputError(f"The survey has no row that can be used. {account}".strip())
    return np.flatnonzero(~out), left_out, account


def _describe(space: Space) -> str:
    system = f"in {crs_name(space.crs)}" if space.crs else "planar, with no CRS"
    unit = space.unit or "their own unit"
    return f"Coordinates: {listed(space.names)}, {system}; distances are in {unit}."


def _check_design(design: np.ndarray, formula: Formula, used: pd.DataFrame, fitting: bool) -> None:
    for term, column in zip(formula.terms, design.T, strict=True):
        if not np.isfinite(column).all():
            wrong = first_rows(~np.isfinite(column), *(used[name] for name in used))
            raise InputError(
                f"The term {term} is not a finite number in {wrong}. Change the transform, "
                "as in log(value + 1), or correct those rows."
            )
    if not formula.terms:
        return
    needed = len(formula.terms) + formula.intercept + fitting
    if len(design) < needed:
        raise InputError(
            f"The formula needs at least {needed} rows, and the survey has {len(design)}. "
            "Use fewer terms."
        )
    centred = design - design.mean(axis=0) if formula.intercept else design
    lengths = np.linalg.norm(centred, axis=0)
    if (constant := lengths <= 1e-13 * np.linalg.norm(design, axis=0)).any():
        raise InputError(
            f"The term {listed(np.array(formula.terms)[constant].tolist())} is constant over the "
            "survey, so its effect cannot be estimated. Take it out of the formula."
        )
    triangle = np.linalg.qr(centred / lengths, mode="r")
    for index in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)[:1]:
        weights = np.linalg.solve(triangle[:index, :index], triangle[:index, index])
        others = [formula.terms[other] for other in np.flatnonzero(np.abs(weights) > 1e-6)]
        raise InputError(
            f"The term {formula.terms[index]!r} is collinear with {listed(others)}, so their "
            "effects cannot be told apart. Take one of them out of the formula."
        )


def _check_information(survey: Survey) -> None:
    """Refuse or doubt a response that says nothing about variation in space."""
    name = survey.formula.response
    if survey.kind == "gaussian":
        if np.ptp(survey.response) == 0:
            raise InputError(
                f"{name!r} is constant: it is {survey.response[0]:g} in every row. A variogram "
                "needs values that differ between sites."
            )
        return
    nothing = not survey.response.any()
    if nothing or np.array_equal(survey.response, survey.trials):  # type: ignore[arg-type]
        warn(
            f"{name!r} has no {'positive' if nothing else 'negative'} anywhere, so the data say "
            "nothing about variation in space and the prior decides the variogram."
        )
