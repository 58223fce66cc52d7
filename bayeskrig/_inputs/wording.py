"""Small pieces that messages are made of."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def distance(value: float, unit: str) -> str:
    return f"{float(f'{value:.3g}'):,.10g} {unit}".strip()


def listed(names: Iterable[object], most: int = 30) -> str:
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def first_rows(wrong: np.ndarray, *columns: pd.Series) -> str:
    """The first few rows where `wrong` holds, by the table's index, with their values."""
    places = np.flatnonzero(wrong)
    shown = [
        f"row {columns[0].index[place]} ({', '.join(_cell(column, place) for column in columns)})"
        for place in places[:5]
    ]
    return "; ".join(shown) + (f"; and {len(places) - 5:,} more" if len(places) > 5 else "")


def refuse_rows(wrong: np.ndarray | pd.Series, problem: str, *columns: pd.Series) -> None:
    if wrong.any():
        raise InputError(f"{problem}: {first_rows(np.asarray(wrong), *columns)}.")


def _cell(column: pd.Series, place: int) -> str:
    value = column.iloc[place]
    shown = f"{value:.10g}" if isinstance(value, float | np.number) else repr(str(value)[:40])
    return f"{column.name} = {shown}"
