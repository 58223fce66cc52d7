"""Tidy headers, mark missing cells, and turn columns of numerals into numbers."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import compute

from bayeskrig._inputs.names import is_surely_named, names_countries, words
from bayeskrig._inputs.tables.missing import Code, Missing, numbers_in
from bayeskrig._inputs.tables.numbers import TEXT, Numerals

_MISSING = ("", ".", "na", "n/a", "n.a.", "nan", "null", "<na>", "\\n", "#n/a", "#null!")
_DASHES = ("-", "--", "---", "–", "—")
# Among numbers these mean missing too. Among text, "none" or "unknown" is a category.
_MISSING_NUMBER = (
    *_DASHES,
    *("..", "...", "?", "none", "missing", "unknown", "nd", "n.d.", "n/d", "nr", "no data"),
    *("not done", "not available", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#nv"),
)
MISSING_WORDS = (*_MISSING, *_MISSING_NUMBER)
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_BLANKS = " \t\r\n\u00a0\u202f\u3000" + _INVISIBLE


def tidy_header(name: object) -> str:
    if isinstance(name, tuple):
        return " ".join(filter(None, map(tidy_header, name)))
    if pd.isna(name):
        return ""
    text = str(int(name) if isinstance(name, float) and name.is_integer() else name)
    text = unicodedata.normalize("NFC", text).translate(dict.fromkeys(map(ord, _INVISIBLE)))
    return " ".join(text.split())


def clean_columns(
    columns: dict[str, pd.Series], *, from_text: bool, decimal: str | None, missing: Missing
) -> dict[str, pd.Series]:
    """Cleaned copies. `from_text` says that no one chose the columns' types."""
    cells = {}
    for name, column in columns.items():
        if column.dtype == object or pd.api.types.is_string_dtype(column.dtype):
            with suppress(UnicodeDecodeError):  # bytes that are no text stay as they are
                cells[name] = _Cells(column, missing)
    marks = {decimal} if decimal else {mark for column in cells.values() for mark in column.marks}
    typed = columns | {name: column.typed(marks, from_text) for name, column in cells.items()}
    return {name: emptied(column, missing.codes(name)) for name, column in typed.items()}


def emptied(column: pd.Series, codes: list[Code]) -> pd.Series:
    """Without the codes, in a column of categories, numbers or dates."""
    written = [str(code).strip().lower() for code in codes]
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        spelt = levels.astype(str).str.strip().str.lower()
        return column.cat.remove_categories(levels[spelt.isin(["", *written]) | levels.isin(codes)])
    if codes and column.dtype.kind in "iuf":
        numbers = np.array(numbers_in(codes), float)
        # 999.9 may have been through single precision, as in Stata's files.
        single = numbers[(numbers % 1 != 0) | (column.dtype.itemsize == 4)].astype(np.float32)
        return column.mask(np.isin(column.to_numpy(float, na_value=np.nan), [*numbers, *single]))
    if codes and column.dtype.kind == "M":
        days = [code[:10] for code in written]
        return column.mask(column.dt.date.astype(str).isin(days))
    return column


def named_columns(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """Columns under distinct names. Namesakes are all numbered, so that none is picked unseen."""
    groups: dict[str, list[pd.Series]] = {}
    for place, header in enumerate(frame.columns):
        column = frame.iloc[:, place].reset_index(drop=True)
        group = groups.setdefault(tidy_header(header) or f"column {place + 1}", [])
        if not any(column.equals(other) for other in group):
            group.append(column)
    columns, seen = {}, Counter[str]()
    for header, group in groups.items():
        for column in group:
            name = header
            while len(group) > 1 and (name in groups or name in columns):
                seen[header] += 1
                name = f"{header} ({seen[header]})"
            columns[name] = column.rename(name)
    return columns


class _Cells:
    """A column that may hold text, worked on through its distinct values."""

    def __init__(self, column: pd.Series, missing: Missing) -> None:
        self.name = str(column.name)
        try:
            self.codes, distinct = pd.factorize(column)
        except TypeError:  # lists and the like
            self.codes, distinct = pd.factorize(column.map(str, na_action="ignore"))
        self.distinct = pd.Series(distinct, dtype=distinct.dtype)
        self.stored = np.full(len(distinct), np.nan)  # cells that are numbers already
        if column.dtype == object:
            numeric = np.array([isinstance(v, int | float | np.number | Decimal) for v in distinct])
            if numeric.any():
                self.stored[numeric] = distinct[numeric].astype(float)
        self.text = self.distinct.astype(TEXT).str.strip(_BLANKS)
        codes = [str(code).strip().lower() for code in missing.codes(self.name)]
        # A million identifiers need not each be compared with every word.
        longest = max(map(len, [*MISSING_WORDS, *codes]))
        self.short = (self.text.str.len() <= longest).to_numpy(bool, na_value=False)
        self.lower = self.text[self.short].str.lower()
        declared = self._among(codes)
        self.absent = declared | self._among(_MISSING)
        self.written = ~self.absent & ~self._among(_MISSING_NUMBER) & np.isnan(self.stored)
        self.numerals = None
        if Numerals(self.text[self.written][:20]).is_number.all():
            numerals = Numerals(self.text[self.written])
            self.numerals = numerals if numerals.is_number.all() else None
        self.marks = self.numerals.marks if self.numerals else set()
        if not (self.numerals and (self.written.any() or np.isfinite(self.stored).any())):
            self.absent &= declared | ~self._real_names(self.name in missing.real)

    def _real_names(self, vouched: bool) -> np.ndarray:
        """Where NA is a name, such as Namibia's code, or the user says that Na or Nan is one."""
        written = (self.text == "NA").to_numpy(bool, na_value=False)
        if vouched:
            return written | self.text.isin(["Na", "Nan"]).to_numpy(bool)
        if not written.any():
            return written
        others = self.text[~self.absent]
        answers = others.isin(["SI", "NO"]).all()
        codes = others.str.fullmatch("[A-Z]{2}").all()
        return written & bool(codes and (names_countries(self.name) or not answers))

    def _among(self, choices: Iterable[str]) -> np.ndarray:
        found = self.short.copy()
        found[self.short] = self.lower.isin(list(choices))
        return found

    def _spread(self, values: np.ndarray | pd.api.extensions.ExtensionArray) -> pd.Series:
        return pd.Series(pd.api.extensions.take(values, self.codes, allow_fill=True))

    def typed(self, marks: set[str], from_text: bool) -> pd.Series:
        if self._among(("true", "false"))[~self.absent].all() and not self.absent.all():
            truth = pd.array(self._among(["true"]), dtype="boolean")
            truth[self.absent] = pd.NA
            column = self._spread(truth)
            return column if column.hasnans else column.astype(bool)
        values = self._numbers(marks, from_text)
        if values is not None:
            column = self._spread(values)
            whole = ((column % 1 == 0) & (column.abs() < 2**53)).all()
            return column.astype(np.int64) if whole else column
        kind = pd.api.types.infer_dtype(self.distinct[~self.absent])
        if kind in ("date", "datetime"):
            dates = pd.to_datetime(self.distinct.mask(self.absent), utc=True, errors="coerce")
            return self._spread(dates.dt.tz_localize(None).to_numpy())
        text = self.text.mask(self.absent)
        if not compute.all(compute.string_is_ascii(pyarrow.array(text))).as_py():
            text = text.str.normalize("NFC")
        if not np.isnan(self.stored).all():
            # A stored 1.234 must not be mistaken for text whose mark is unclear.
            mixed = text.to_numpy(object, na_value=np.nan)
            return self._spread(np.where(np.isnan(self.stored), mixed, self.stored))
        return self._spread(text.array)

    def _numbers(self, marks: set[str], from_text: bool) -> np.ndarray | None:
        """The distinct values as numbers, or None if the column should stay text."""
        if self.numerals is None:
            return None
        text = self.text[self.written]
        if text.empty and np.isnan(self.stored).all() and not self.absent.all():
            return None
        if text.str.fullmatch(r"0\d+|\d{16,}").any() and text.str.fullmatch(r"\d+").all():
            return None  # identifiers
        few = not from_text and self.written.all() and 0 < len(text) <= 20
        if few and text.str.fullmatch(r"\d{1,4}").all():
            return None  # codes that the user made text, to have categories
        values = self.stored.copy()
        percent = 1 if "percent" in words(self.name) else 0.01
        values[self.written] = self.numerals.values(marks, percent)
        counts = is_surely_named(self.name, "positives") or is_surely_named(self.name, "counts")
        dash_for_zero = counts and self._among(_DASHES).any() and not (values == 0).any()
        return None if dash_for_zero or np.isnan(values[self.written]).any() else values


def is_missing_number(text: pd.Series) -> np.ndarray:
    """Words that stand for a missing number. A dash may stand for zero, so it is not one."""
    return text.str.lower().isin(sorted({*_MISSING_NUMBER, "na"} - set(_DASHES))).to_numpy(bool)
