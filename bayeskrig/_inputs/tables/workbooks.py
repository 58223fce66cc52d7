"""Excel and OpenDocument workbooks."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.names import axis_of, coordinate_pairs
from bayeskrig._inputs.tables.cleaning import tidy_header
from bayeskrig._inputs.tables.layout import find_table, header_row
from bayeskrig._inputs.wording import listed

if TYPE_CHECKING:
    from python_calamine import CalamineSheet


def read_workbook(
    content: bytes, sheet: str | int | None, source: str, notes: list[str]
) -> pd.DataFrame:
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


def _header(sheet: "CalamineSheet") -> tuple[int, list[str]]:
    rows = sheet.to_python(skip_empty_area=False, nrows=60) or [[]]
    top = header_row(rows)
    return top, [tidy_header(cell) for cell in rows[top]]


def _unmerged(sheet: "CalamineSheet") -> Sequence[Sequence[object]]:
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
