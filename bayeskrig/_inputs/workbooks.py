"""Excel and OpenDocument workbooks, and the files of Stata, SPSS and SAS."""

import io
from pathlib import Path
from typing import Any

import pandas as pd

from bayeskrig._errors import InputError
from bayeskrig._inputs.cleaning import tidy_header
from bayeskrig._inputs.layout import find_table, header_row
from bayeskrig._inputs.names import axis_of, coordinate_pairs
from bayeskrig._inputs.values import result_of
from bayeskrig._inputs.wording import listed


def read_workbook(content: bytes, sheet: Any, source: str, notes: list[str]) -> pd.DataFrame:
    """The sheet asked for, the only one with anything in it, or the only one with coordinates."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = book.sheet_names
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if sheet is not None and sheet not in names:
        raise InputError(f"{source} has no sheet {sheet!r}. Its sheets are {listed(names)}.")
    sheets = {name: book.get_sheet_by_name(name) for name in (names if sheet is None else [sheet])}
    filled = [name for name in sheets if sheets[name].height]
    if not filled:
        raise InputError(f"{source} is empty.")
    located = [name for name in filled if coordinate_pairs(_header(sheets[name])[1])] or filled
    if len(located) > 1:
        raise InputError(
            f"More than one sheet of {source} could be the survey: {listed(located)}. "
            f"Choose with bk.read_survey(path, sheet={located[0]!r})."
        )
    if len(filled) > 1:
        notes.append(f"Read the sheet {located[0]!r} of {source}, the only one with coordinates.")
    cells = pd.DataFrame(_unmerged(sheets[located[0]]), dtype=object)
    return find_table(cells.mask(cells == ""), source, notes)


def _header(sheet: Any) -> tuple[int, list[str]]:
    rows = sheet.to_python(skip_empty_area=False, nrows=60) or [[]]
    top = header_row(rows)
    return top, [tidy_header(cell) for cell in rows[top]]


def _unmerged(sheet: Any) -> list[list[Any]]:
    """The cells, with a name or coordinate merged down several rows repeated in each."""
    rows = sheet.to_python(skip_empty_area=False)
    top, names = _header(sheet)
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        if top < first < len(rows) and column < len(names):
            value = rows[first][column]
            # A merged count is not repeated: that would count the same people twice.
            if axis_of(names[column]) or (isinstance(value, str) and not value[:1].isdigit()):
                for row in rows[first : last + 1]:
                    row[column] = value
    return rows


def read_statistical(path: Path, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """A Stata, SPSS or SAS file. Fully labelled codes become categories."""
    import pyreadstat

    kind = path.suffix.lower().removeprefix(".").replace("zsav", "sav")
    frame, about = getattr(pyreadstat, f"read_{kind}")(str(path), encoding=encoding)
    for name, labels in about.variable_value_labels.items():
        present = set(frame[name].dropna().unique())
        if not present <= set(labels):
            if special := {code: labels[code] for code in labels if code in present}:
                notes.append(
                    f"{name!r} keeps its labelled codes as numbers: {special}. If they mean "
                    "missing, use bk.read_survey(path, missing=[...])."
                )
        elif not (present <= {0, 1} and result_of(labels.get(1)) != 0):
            order = list(dict.fromkeys(labels[code] for code in sorted(present)))
            frame[name] = pd.Categorical(frame[name].map(labels), order)
    return frame
