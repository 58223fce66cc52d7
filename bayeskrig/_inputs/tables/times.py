"""Times as numbers. Dates become years with a fraction."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.tables.cleaning import is_missing_number
from bayeskrig._inputs.tables.numbers import TEXT
from bayeskrig._inputs.tables.values import is_numeric, read_numbers
from bayeskrig._inputs.wording import first_rows, refuse_rows

_DAY_AND_MONTH = r"^\s*(\d\d?)[-/.](\d\d?)[-/.](\d{4})\b.*"


def as_times(column: pd.Series) -> tuple[pd.Series, bool]:
    """The column as numbers, NaN where empty, and whether it held dates."""
    present = column.dropna()
    stamps = column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)
    if not stamps and not (len(present) and isinstance(present.iloc[0], datetime.date)):
        values, unread = read_numbers(column)
        if is_numeric(column) or not unread.any():
            _check_numbers(column, values)
            return pd.Series(values, column.index, name=column.name), False
    dates = as_dates(column)
    days = dates.dt.day_of_year - 1 + (dates - dates.dt.normalize()) / pd.Timedelta(days=1)
    return (dates.dt.year + days / (365 + dates.dt.is_leap_year)).astype(float), True


def as_years(column: pd.Series) -> pd.Series:
    """Dates that are all 1 January, as Stata's years are, as numbers; any other column as it is."""
    if column.dtype.kind != "M" or not (column.dropna().dt.day_of_year == 1).all():
        return column
    return column.dt.year


def _check_numbers(column: pd.Series, values: np.ndarray) -> None:
    refuse_rows(np.isinf(values), f"{column.name!r} must be finite", column)
    known = values[~np.isnan(values)]
    month, day = known // 100 % 100, known % 100
    packed = (known > 19e6) & (known < 21e6) & (abs(month - 6.5) < 6) & (abs(day - 16) < 16)
    if known.size and packed.all():
        raise InputError(
            f"{column.name!r} looks like dates written as numbers, such as {known[0]:.0f}. "
            'Convert them with pd.to_datetime(column, format="%Y%m%d").'
        )


def as_dates(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return pd.to_datetime(column, utc=True)
    text = column.astype(TEXT).str.strip()
    parts = text.str.extract(_DAY_AND_MONTH).astype(float)
    if parts[0].notna().any():
        day_first, month_first = ((parts[at] > 12).any() for at in (0, 1))
        if day_first == month_first and (parts[0] != parts[1])[parts[0].notna()].any():
            raise InputError(
                f"In {column.name!r}, as in {text[parts[0].notna()].iloc[0]!r}, day and month "
                "cannot be told apart. Write dates as 2019-03-25, or convert them with "
                "pd.to_datetime(column, dayfirst=True)."
            )
        order = r"\3-\1-\2" if month_first else r"\3-\2-\1"
        text = text.str.replace(_DAY_AND_MONTH, order, regex=True)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    if (unread := (dates.isna() & column.notna()).to_numpy() & ~is_missing_number(text)).any():
        raise InputError(
            f"{column.name!r} must hold numbers, or dates such as 2019-03-25: "
            f"{first_rows(unread, column)}. Correct those cells, or mark them as missing with "
            f"missing={ {column.name: [str(column[unread].iloc[0])]} }."
        )
    return dates


def check_times(wanted: np.ndarray, surveyed: np.ndarray) -> None:
    """Refuse times so far from the survey's that they must be in another unit."""
    low, high = surveyed.min(), surveyed.max()
    if (far := np.abs(wanted - (low + high) / 2) > 10 * (high - low) + 10).any():
        raise InputError(
            f"The time {wanted[far][0]:g} is far from the survey's, {low:g} to {high:g}. Give "
            "times in the survey's own unit; dates count as years."
        )


def asked_times(times: Any) -> tuple[np.ndarray, np.ndarray]:
    """The `times=` of a prediction as numbers, and as labels for the result."""
    given = pd.Series(list(times) if np.ndim(times) else [times], name="times=")
    values, dated = as_times(given)
    if not len(values) or values.isna().any() or values.duplicated().any():
        raise InputError(f"times= must be distinct numbers or dates, not {times!r}.")
    if dated:
        return values.to_numpy(), as_dates(given).dt.tz_localize(None).to_numpy()
    return values.to_numpy(), (given if is_numeric(given) else values).to_numpy()
