"""Measurements that are known only to lie below or above a detection limit."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.names import column_of
from bayeskrig._inputs.tables.values import as_numbers, is_numeric
from bayeskrig._inputs.wording import first_rows, refuse_rows

#: Stands for no limit. Unlike infinity, it can be averaged and multiplied by 0.
NO_LIMIT = 1e100
_SIDES = {"left": -1.0, "none": 0.0, "right": 1.0}
_SIGN = r"^\s*(?:[<>]=?|[≤≥＜＞])\s*"
_UNDETECTED = r"(?i)\s*(?:n[./]?d\.?|none|not detected|bdl|blq|<?\s*lo[dq])\s*"


def _signs(column: pd.Series) -> np.ndarray:
    """-1 for a cell such as <0.5, 1 for one such as >200, and else 0."""
    if is_numeric(column):
        return np.zeros(len(column))
    first = column.astype(str).str.lstrip().str[0]
    return first.isin([*">≥＞"]).to_numpy(float) - first.isin([*"<≤＜"]).to_numpy(float)


def _columns(table: pd.DataFrame, formula: Formula) -> list[pd.Series]:
    return [column_of(table, at, "the response") for at in formula.response_variables]


def refuse_signs(table: pd.DataFrame, formula: Formula) -> None:
    """For a response that is not written as censored."""
    left, _, right = formula.text.partition("~")
    for column in _columns(table, formula):
        if (marked := _signs(column) != 0).any():
            raise InputError(
                f"{column.name!r} has values beyond a detection limit: "
                f"{first_rows(marked, column)}. To read them as that, give bk.fit the formula "
                f'"censored({left.strip()}) ~ {right.strip()}".'
            )


def read_censored(
    table: pd.DataFrame, formula: Formula, evaluate: Callable[[pd.DataFrame], pd.Series]
) -> tuple[pd.Series, pd.Series]:
    """The response, which `evaluate` gives of a table of numbers; and its side, -1, 0 or 1."""
    columns, sides = _columns(table, formula), np.zeros(len(table))
    numbers = table.assign(**{str(at.name): _without_signs(at) for at in columns})
    response = evaluate(numbers)
    for column in columns:
        if (signs := _signs(column)).any():
            # A transform that falls, such as -log10(x), turns a limit round.
            name = str(column.name)
            moved = numbers[name] + 1e-6 * signs * (numbers[name].abs() + 1e-6)
            turned = np.sign(evaluate(numbers.assign(**{name: moved})) - response).to_numpy()
            sides = np.where(signs != 0, turned, sides)
            hidden = (signs != 0) & (sides == 0)
            refuse_rows(hidden, f"{formula.response} hides the limit", *columns)
    if stated := formula.evaluate_status(numbers):
        shown = [column_of(table, at, "censored()") for at in formula.status_variables]
        written, sides = sides, _stated_sides(stated, shown)
        problem = "The sign of a value disagrees with its status"
        refuse_rows((written != 0) & (written != sides), problem, *columns, *shown)
        problem = "A censored row must hold its detection limit in place of a value"
        refuse_rows((np.abs(sides) == 1) & response.isna().to_numpy(), problem, *columns, *shown)
    return response, pd.Series(sides, table.index)


def _without_signs(column: pd.Series) -> pd.Series:
    if is_numeric(column):
        return column
    cells, marked = column.astype(object), _signs(column) != 0
    problem = "A result that was not detected needs its limit, written as in <0.5"
    bare = cells[marked].astype(str).str.replace(_SIGN, "", regex=True)
    cells = cells.mask(marked, bare)
    undetected = column.astype(str).str.fullmatch(_UNDETECTED).to_numpy(bool, na_value=False)
    refuse_rows(undetected & column.notna().to_numpy(), problem, column)
    numbers = as_numbers(cells)
    refuse_rows(marked & numbers.isna().to_numpy(), problem, column)
    return numbers


def _stated_sides(stated: dict[str, np.ndarray], shown: list[pd.Series]) -> np.ndarray:
    """NaN where a cell is empty."""
    known = np.all([column.notna() for column in shown], axis=0)
    if "status" in stated:
        words = pd.Series(stated["status"]).astype(str).str.strip().str.lower()
        sides = words.map(_SIDES).to_numpy(float)
        problem = (
            'The status in censored() must be "left", "none" or "right". For a column that is 1 '
            "below the limit and else 0, write censored(value, left=column)"
        )
        refuse_rows(known & np.isnan(sides), problem, *shown)
        return np.where(known, sides, np.nan)
    flags = {side: as_numbers(pd.Series(at, name=f"{side}=")) for side, at in stated.items()}
    for side, flag in flags.items():
        refuse_rows(known & ~flag.isin([0, 1]).to_numpy(), f"{side}= must be 0 or 1", *shown)
    both = np.sum([*flags.values()], axis=0) > 1
    refuse_rows(both, "A row cannot be beyond both limits", *shown)
    return np.where(known, sum(_SIDES[side] * flag for side, flag in flags.items()), np.nan)


def limits_of(values: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's lower and upper limit. A row is censored exactly if its value is at one.

    A measured row's limit is not recorded, and matters only to the replicates in checks. It is
    taken as the median of the recorded limits that the value clears.
    """
    if sides.all():
        raise InputError(
            "Every row is censored, so nothing gives the measurements a scale. Model whether a "
            "row is beyond the limit, as 0 or 1."
        )

    def lower(values: np.ndarray, censored: np.ndarray) -> np.ndarray:
        recorded = np.append(-NO_LIMIT, np.sort(values[censored]))
        usual = recorded[np.searchsorted(recorded, values, "right") // 2]
        return np.where(censored, values, np.minimum(usual, np.nextafter(values, -np.inf)))

    return lower(values, sides < 0), -lower(-values, sides > 0)


def describe_censoring(sides: np.ndarray) -> str:
    below, above = int((sides < 0).sum()), int((sides > 0).sum())
    return f"Censored: of {len(sides):,} rows, {below:,} are below a limit and {above:,} above one."
