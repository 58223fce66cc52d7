"""Cells as people write them become numbers."""

import numpy as np
import pandas as pd

from bayeskrig._errors import InputError
from bayeskrig._inputs.wording import first_rows


def is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column.dtype)


def as_numbers(column: pd.Series) -> pd.Series:
    """A column as floats, NaN where it is empty."""
    numbers = column if is_numeric(column) else pd.to_numeric(column, errors="coerce")
    wrong = (numbers.isna() & column.notna()).to_numpy()
    if wrong.any():
        raise InputError(f"{column.name!r} must hold numbers: {first_rows(wrong, column)}.")
    return pd.Series(numbers.to_numpy(float, na_value=np.nan), column.index, name=column.name)


def as_results(column: pd.Series) -> pd.Series:
    return as_numbers(column)


def as_degrees(column: pd.Series, axis: str) -> pd.Series:
    return as_numbers(column)


def as_covariate(column: pd.Series) -> pd.Series:
    return column
