"""A column read for its purpose: as numbers, as test results, or as a covariate."""

import re

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.names import spelling, words
from bayeskrig._inputs.tables.cleaning import is_missing_number
from bayeskrig._inputs.tables.numbers import TEXT, Numerals
from bayeskrig._inputs.wording import first_rows

_POSITIVE = (
    *("1", "+", "yes", "y", "true", "t", "positive", "pos", "p", "present", "detected"),
    *("reactive", "infected", "oui", "vrai", "positif", "sim", "si", "positivo", "positiva"),
)
_NEGATIVE = (
    *("0", "-", "no", "n", "false", "f", "negative", "neg", "absent", "notdetected"),
    *("nonreactive", "uninfected", "notinfected", "non", "faux", "negatif", "nao", "negativo"),
    "negativa",
)
_RESULTS = dict.fromkeys(_POSITIVE, 1.0) | dict.fromkeys(_NEGATIVE, 0.0)
_STEMS = r"\b(pos\b|positi[fv]|infect|detect|reacti[fv])", r"\b(neg\b|negati[fv])"
_NEGATION = (
    r"\b(not|no|non|nao|pas(?: de)?|sans|sem|sin|without) |\b(un|non)(?=infect|detect|reacti)"
)


def is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column.dtype) and column.dtype.kind != "c"


def read_numbers(column: pd.Series, whole: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Floats, NaN where a cell is empty or no number; and which cells are text of another kind."""
    if is_numeric(column):
        return column.to_numpy(float, na_value=np.nan, copy=True), np.zeros(len(column), bool)
    codes, distinct = pd.factorize(column)
    text = pd.Series(distinct).astype(TEXT)
    stored = np.zeros(len(text), dtype=bool)
    if column.dtype == object or isinstance(column.dtype, pd.CategoricalDtype):
        stored[:] = [isinstance(value, int | float | np.number) for value in distinct]
    values = np.full(len(text), np.nan)
    values[stored] = np.asarray(distinct[stored], dtype=float)
    values[~stored] = Numerals(text[~stored]).values({"."} if whole else set())
    unread = np.isnan(values) & ~is_missing_number(text)
    return np.append(values, np.nan)[codes], np.append(unread, False)[codes]


def as_numbers(column: pd.Series, whole: bool = False) -> pd.Series:
    """A column as floats, NaN where it is empty. `whole` says that 1,234 cannot be a decimal."""
    values, unread = read_numbers(column, whole)
    if unread.any():
        raise _not_numbers(column, unread)
    return pd.Series(values, column.index, name=column.name)


def _not_numbers(column: pd.Series, unread: np.ndarray, otherwise: str = "") -> InputError:
    first = str(column[unread].iloc[0])
    if Numerals(pd.Series([first])).is_number[0]:
        advice = (
            "The comma could be a decimal mark or separate thousands. Say which with "
            "bk.read_survey(data, decimal=',') or decimal='.'."
        )
    elif not first.strip("-–—"):
        advice = (
            "A dash could mean zero or no result. Write 0 for zero, or give "
            f"missing={ {column.name: [first]} }."
        )
    else:
        advice = (
            "Correct those cells, or mark them as missing with "
            f"missing={ {column.name: [first[:40]]} }."
        )
    rows = first_rows(unread, column)
    return InputError(f"{column.name!r} must hold numbers: {rows}. {advice} {otherwise}".strip())


def result_of(word: object) -> float:
    """1 for a word that means positive, 0 for negative, else NaN."""
    text = str(word).strip().lower().removesuffix(".0")
    return _RESULTS.get(text.removesuffix("ve"), _RESULTS.get(spelling(text), np.nan))


def results_of_labels(labels: list[str]) -> np.ndarray:
    """As `result_of`, for labels such as "2. RDT negative", or "sick" beside "not sick"."""
    plain = [re.sub(r"^\d+ (?=\D)", "", " ".join(words(label))) for label in labels]
    results = np.array([result_of(label) for label in labels])
    for at in np.flatnonzero(np.isnan(results)):
        bare = re.sub(_NEGATION, "", plain[at])
        denied = bare != plain[at]
        positive, negative = (bool(re.search(stem, bare)) for stem in _STEMS)
        if positive != negative and not re.search(r"\b(false|faux|fals[oa]|control)", bare):
            results[at] = positive != denied
        elif sum(re.sub(_NEGATION, "", other) == bare for other in set(plain)) == 2:
            results[at] = not denied
        else:
            results[at] = result_of(plain[at]) if plain[at] else np.nan
    return results


def as_results(column: pd.Series, whole: bool) -> pd.Series:
    """A response: numbers, or words such as yes/no and positive/negative."""
    if is_numeric(column):
        return as_numbers(column)
    codes, distinct = pd.factorize(column)
    if len(distinct) > 50:
        return as_numbers(column, whole)
    if isinstance(column.dtype, pd.CategoricalDtype):
        results = results_of_labels([str(word) for word in distinct])
    else:
        results = np.array([result_of(word) for word in distinct])
    if not any(str(word).strip("-01.") for word in distinct[~np.isnan(results)]):
        return as_numbers(column, whole)
    unknown = np.isnan(results) & ~is_missing_number(pd.Series(distinct).astype(TEXT))
    if (wrong := np.append(unknown, False)[codes]).any():
        raise InputError(
            f"{column.name!r} must be positive or negative (or yes/no, true/false, 1/0): "
            f"{first_rows(wrong, column)}. Correct those cells, or leave them out with "
            f"missing={ {column.name: [str(word) for word in distinct[unknown]]} }."
        )
    return pd.Series(np.append(results, np.nan)[codes], column.index, name=column.name)


def check_covariate(column: pd.Series) -> None:
    """Refuse a column that would become categories by accident."""
    if is_numeric(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return
    otherwise = f"If they are categories, write C({column.name}) in the formula."
    dated = column.iloc[:50].astype(TEXT).str.match(r"\d{1,4}[-/.]\d\d?[-/.]\d\d+").all()
    if column.dtype.kind in "mM" or dated:
        raise InputError(
            f"{column.name!r} holds dates. Make a column of numbers, such as the year. {otherwise}"
        )
    mostly_numbers = np.isfinite(read_numbers(column, whole=True)[0]).mean() > 0.5
    if mostly_numbers and (unread := read_numbers(column)[1]).any():
        raise _not_numbers(column, unread, otherwise)
