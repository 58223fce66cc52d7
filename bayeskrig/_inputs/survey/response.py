"""What was observed: the response, its denominator and the kind of likelihood."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.accepted import ByRow
from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.names import (
    candidates,
    column_of,
    find_column,
    is_named,
    is_surely_named,
    match_column,
    recognise,
    words,
)
from bayeskrig._inputs.survey.censoring import read_censored, refuse_signs
from bayeskrig._inputs.tables.values import as_numbers, as_results, is_numeric
from bayeskrig._inputs.wording import first_rows, listed, refuse_rows

KINDS = ("binomial", "poisson", "gaussian")
ADDED_FROM = "added_from"


@dataclass(frozen=True)
class Response:
    """The response and its trials or exposure for every row, NaN where empty."""

    kind: str
    response: pd.Series
    denominator: pd.Series | None
    note: str
    #: The columns that the denominator was read from, or added up from.
    sources: tuple[str, ...] = ()
    #: Of a censored response: -1 below a limit, 1 above one, and 0 where it was measured.
    sides: pd.Series | None = None

    def check(self) -> None:
        """Refuse values that the likelihood cannot have produced. Empty cells pass."""
        response, size = self.response, self.denominator
        refuse_rows(np.isinf(response), f"{response.name!r} must be finite", response)
        if size is None:
            return
        refuse_rows(np.isinf(size), f"{size.name!r} must be finite", size)
        for column in (response, size):
            advice = "(if that is a code for no value, give it in missing=)"
            refuse_rows(column < 0, f"{column.name!r} cannot be negative {advice}", column)
        for column in (response, size) if self.kind == "binomial" else (response,):
            problem = f"{column.name!r} must hold whole counts, not proportions or rates"
            refuse_rows((column - column.round()).abs() > 1e-6, problem, column)
        if self.kind == "binomial":
            problem = f"More are positive ({response.name!r}) than were examined ({size.name!r})"
            refuse_rows((response.round() > size.round()) & (size > 0), problem, response, size)

    def unusable(self) -> dict[str, np.ndarray]:
        """The rows to leave out, by cause."""
        causes = {}
        if (size := self.denominator) is not None:
            causes["nobody examined" if self.kind == "binomial" else "zero exposure"] = size == 0
            causes[f"no value for {size.name!r}"] = size.isna()
        causes[f"no value for {self.response.name!r}"] = self.response.isna()
        if self.sides is not None:
            causes["no status in censored()"] = self.sides.isna()
        return {cause: rows.to_numpy() for cause, rows in causes.items()}

    def blank_for_zero(self) -> str:
        """A hint, if empty cells may stand for counts of 0."""
        response = self.response
        if self.kind == "gaussian" or response.isna().mean() < 0.05 or (response == 0).any():
            return ""
        return f" {response.name!r} is never 0: if an empty cell means none, fill those in with 0."


def recognise_response(columns: list[str], kind: str | None, has_exposure: bool) -> str:
    """The column to model when no formula names one."""
    roles = ["positives", "prevalence", "counts"]
    if has_exposure or kind == "poisson":
        roles = ["counts", "positives"]
    sure = [name for name in columns if any(is_surely_named(name, role) for role in roles)]
    for choices in (sure, columns):
        for role in roles:
            if found := recognise(choices, role, "a formula, such as '{} ~ 1'"):
                return found
    raise InputError(
        "No column is named like a count of positives. Name the response in a formula, such as "
        f"'positive ~ 1', with trials= for the number examined. The columns are {listed(columns)}."
    )


def read_response(
    table: pd.DataFrame,
    formula: Formula,
    spare: list[str],
    *,
    kind: str | None,
    trials: ByRow,
    exposure: ByRow,
    recognised: bool,
) -> Response:
    """Read the response, and choose a denominator among the `spare` columns if none is given."""
    _check_choices(kind, trials, exposure)
    plain = formula.response_variables == (formula.response,)
    name = find_column(table, formula.response, "the response") if plain else formula.response
    measured = kind in (None, "gaussian") and trials is None and exposure is None
    if formula.censored:
        if not measured:
            raise InputError(
                "censored() is for measurements, with the Gaussian or Student t likelihood and "
                "neither trials= nor exposure=."
            )
        response, sides = read_censored(table, formula, partial(_computed, formula=formula))
        return Response("gaussian", response, None, f"{name!r} is a measurement.", sides=sides)
    counts = kind == "binomial" or is_named(name, "positives") or is_named(name, "prevalence")
    if measured and (kind or not counts):
        refuse_signs(table, formula)
    whole = counts or kind == "poisson" or trials is not None or exposure is not None
    whole &= kind != "gaussian" and not is_named(name, "prevalence")
    response = as_results(table[name], whole) if plain else _computed(table, formula)
    in_words = plain and (not is_numeric(table[name]) or table[name].dtype.kind == "b")
    binary = bool(response.dropna().isin([0, 1]).all())

    if trials is None and exposure is None and kind != "gaussian":
        if binary and not counts:
            spare = [column for column in spare if is_surely_named(column, "trials")]
        if plain and kind != "poisson" and (counts or binary) and not (in_words and binary):
            trials = _recognise_trials(table, response, spare)
        if trials is None and recognised and kind != "binomial" and is_named(name, "counts"):
            exposure = recognise(spare, "exposure", "exposure={!r}")

    if trials is not None:
        examined = _denominator(table, trials, "trials")
        note = f"Binomial: {name!r} positive out of {examined.name!r} examined."
        if plain and is_named(name, "prevalence"):
            response = _recover_counts(response, examined)
            note = f"Binomial: positives recovered from {name!r} and {examined.name!r} examined."
        return Response("binomial", response, examined, note, _sources(table, examined))
    ones = pd.Series(1.0, table.index, name="1")
    if exposure is not None:
        effort = _denominator(table, exposure, "exposure")
        note = f"Poisson: {name!r} per {effort.name!r}."
        return Response("poisson", response, effort, note, _sources(table, effort))
    if kind == "poisson":
        return Response(kind, response, ones, f"Poisson: {name!r}, with an exposure of 1 a row.")
    if binary and kind != "gaussian":
        return Response("binomial", response, ones, f"Binomial: {name!r} is one result a row.")
    if kind == "binomial":
        wrong = (response.notna() & ~response.isin([0, 1])).to_numpy()
        raise InputError(
            f"{name!r} is not 0 or 1 in every row: {first_rows(wrong, response)}. "
            "Name the column with the number examined in trials=."
        )
    if kind is None:
        _warn_about_gaussian(response, spare)
    return Response("gaussian", response, None, f"Gaussian: {name!r} is a measurement.")


def _sources(table: pd.DataFrame, denominator: pd.Series) -> tuple[str, ...]:
    names = denominator.attrs.get(ADDED_FROM, [denominator.name])
    return tuple(name for name in names if name in table)


def added_up(
    values: np.ndarray | pd.Series, table: pd.DataFrame, name: str, parts: Iterable[str]
) -> pd.Series:
    """The number examined as positives plus negatives, which knows their columns."""
    total = pd.Series(values, table.index, name=name)
    total.attrs[ADDED_FROM] = [match_column(table, part) for part in parts]
    return total


def _check_choices(kind: str | None, trials: ByRow, exposure: ByRow) -> None:
    if kind is not None and kind not in KINDS:
        raise InputError(f"The likelihood must be one of {listed(KINDS)}, not {kind!r}.")
    if trials is not None and exposure is not None:
        raise InputError("Give trials= (binomial) or exposure= (Poisson), not both.")
    for option, value, owner in (("trials", trials, "binomial"), ("exposure", exposure, "poisson")):
        if value is not None and kind not in (None, owner):
            raise InputError(f"{option}= belongs to the {owner} likelihood, not the {kind} one.")


def _computed(table: pd.DataFrame, formula: Formula) -> pd.Series:
    names = [find_column(table, name, "the response") for name in formula.response_variables]
    columns = [table[name] for name in names]
    present = table[names].notna().all(axis=1).to_numpy()
    values = np.full(len(table), np.nan)
    values[present] = formula.evaluate_response(table.loc[present, names])
    if (undefined := present & ~np.isfinite(values)).any():
        raise InputError(
            f"{formula.response} is not a finite number in {first_rows(undefined, *columns)}. "
            "Change the transform, as in log(value + 1), or correct those rows."
        )
    return pd.Series(values, table.index, name=formula.response)


def _recognise_trials(
    table: pd.DataFrame, response: pd.Series, spare: list[str]
) -> str | pd.Series | None:
    def numbers_rows(name: str) -> bool:
        column = table[name]
        return len(column) > 5 and is_numeric(column) and bool((column.diff()[1:] == 1).all())

    spare = [
        name
        for name in spare
        if not is_named(name, "trials") or is_surely_named(name, "trials") or not numbers_rows(name)
    ]
    if found := recognise(spare, "trials", "trials={!r}"):
        return found
    if is_named(str(response.name), "positives") and (
        found := recognise(spare, "negatives", "trials=, a column of the number examined")
    ):
        total = response + as_numbers(table[found], whole=True)
        return added_up(total, table, f"{response.name} + {found}", [found])
    return None


def _denominator(table: pd.DataFrame, given: ByRow, option: str) -> pd.Series:
    """A column by name, one number for every row, or a value for each row."""
    if isinstance(given, str):
        return as_numbers(column_of(table, given, f"{option}="), option == "trials")
    if np.asarray(given).ndim == 0:
        return as_numbers(pd.Series(given, table.index, name=f"{option}={given}"))
    if np.asarray(given).shape != (len(table),):
        raise InputError(f"{option}= must name a column, or have one value for each of the rows.")
    if isinstance(given, pd.Series) and not given.index.equals(table.index):
        raise InputError(f"{option}= has another index than the table. Make it a column.")
    name = getattr(given, "name", None) or option
    values = as_numbers(pd.Series(np.asarray(given), table.index, name=name))
    values.attrs = dict(getattr(given, "attrs", {}))
    return values


def _recover_counts(prevalence: pd.Series, examined: pd.Series) -> pd.Series:
    """The positives behind a rounded fraction or percentage, if only one count fits each row."""
    known = prevalence.dropna().to_numpy()
    digits = next((d for d in range(6) if np.allclose(known, known.round(d), 0, 1e-9)), 6)
    percent = bool({"percent", "pct", "perc"} & set(words(str(prevalence.name))))
    readings, wrong = [], np.zeros(len(prevalence), dtype=bool)
    for whole in (100,) if (known > 1).any() else (1, 100) if not percent else (100, 1):
        exact = prevalence / whole * examined
        slack = (0.5 * 10.0**-digits / whole + 1e-7) * examined
        fitting = np.floor(exact + slack) - np.ceil(exact - slack) + 1
        unrounded = not ((exact - exact.round()).abs() > 1e-7 * examined).any()
        failing = (exact.notna() & (fitting != 1)).to_numpy()
        if unrounded or not failing.any():
            readings.append(exact.round())
        elif not wrong.any():
            wrong = failing
    if len(readings) == 2 and not percent and not readings[0].equals(readings[1]):
        raise InputError(
            f"{prevalence.name!r} could be a fraction or a percentage. Add a column of positives, "
            "or put 'percent' in the column's name if it is one."
        )
    if not readings:
        raise InputError(
            f"The number positive cannot be recovered from {prevalence.name!r} and "
            f"{examined.name!r}: no count, or more than one, fits "
            f"{first_rows(wrong, prevalence, examined)}. Add a column of positives."
        )
    return readings[0].rename(prevalence.name)


def _warn_about_gaussian(response: pd.Series, spare: list[str]) -> None:
    name, values = str(response.name), response.dropna()
    if is_named(name, "prevalence") and (values >= 0).all() and "log" not in name.lower():
        warn(
            f"{name!r} looks like a prevalence but has no sample size, so it is modelled as "
            "Gaussian and the map may leave its bounds. Give trials= for a binomial model, or "
            "likelihood='gaussian' to confirm."
        )
        return
    denominators = candidates(spare, "trials") + candidates(spare, "exposure")
    named = is_surely_named(name, "positives") or is_surely_named(name, "counts")
    if ((values >= 0) & (values % 1 == 0)).all() and (named or denominators or values.min() <= 5):
        hint = f" The denominator may be {listed(denominators)}." if denominators else ""
        warn(
            f"{name!r} looks like counts but has no denominator, so it is modelled as Gaussian. "
            "Give trials= for positives out of a number examined (binomial), exposure= or "
            f"likelihood='poisson' for counts, or likelihood='gaussian' to confirm.{hint}"
        )
