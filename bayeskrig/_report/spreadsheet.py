"""Tables as CSV that a spreadsheet opens without running anything in it."""

import csv
from pathlib import Path

import pandas as pd


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text is quoted. The byte order mark tells Excel that accents are in UTF-8."""
    safe = table.astype(object).map(_as_text).rename(columns=_as_text)
    safe.to_csv(path, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)


def _as_text(value: object) -> object:
    """An apostrophe keeps text that starts like a formula from being taken for one."""
    if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@＝＋－＠")):
        return f"'{value}"
    return value
