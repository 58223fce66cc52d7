"""Finding the table in a sheet of cells: under titles, above totals and footnotes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.names import axis_of, coordinate_pairs
from bayeskrig._inputs.tables.cleaning import MISSING_WORDS, tidy_header
from bayeskrig._inputs.wording import counted, listed

_TOP = 60
_NUMERAL = re.compile(r"[-+−]?[\d.,' ]*\d[\d.,]*([eE][-+]?\d+)? ?%?")
_TOTAL = re.compile(r"((grand|sub|sous)[- ]?)?(totals?|totaux|sum|average|mean)( general)?:?", re.I)


def header_row(rows: Sequence[Sequence[object]]) -> int:
    """The first row that names coordinates, or else the first about as full as those below."""
    texts = [[cell for cell in map(_start, row) if cell] for row in rows[:_TOP]]
    usual = float(np.median([len(row) for row in texts if row][-20:] or [0]))
    full = [place for place, row in enumerate(texts) if len(row) > 0.6 * usual]
    named = [p for p, row in enumerate(texts) if len(row) >= usual / 3 and coordinate_pairs(row)]
    return (named or full or [0])[0]


def find_table(cells: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    """The rows under the header, named by it. `cells` has NaN where a cell is empty."""
    cells = cells.dropna(how="all").dropna(how="all", axis=1)
    if cells.empty:
        raise InputError(f"{source} is empty.")
    top = header_row(cells.iloc[:_TOP].to_numpy().tolist())
    names = _texts(cells, top)
    if all(_NUMERAL.fullmatch(name) for name in names if name):
        raise InputError(f"{source} has no header. Add a first row that names the columns.")
    body = cells.iloc[top + 1 :]
    if top:
        notes.append(f"Skipped {counted(top, 'line')} above the header of {source}.")
        # In a header of two rows, a name may stand in the upper one alone.
        above = _texts(cells, top - 1)
        if sum(map(bool, above)) > 1:
            names = [name or upper for name, upper in zip(names, above, strict=True)]

    skipped = _repeats(body, cells.iloc[top])
    if len(body) > 2 and _is_second_header(body):
        skipped[0] = True
    for place in range(len(body) - 1, max(len(body) - _TOP, 0), -1):
        if not _is_footer(_texts(body, place), names):
            break
        skipped[place] = True
    if skipped.any():
        starts = [next(filter(None, _texts(body, p)), "")[:30] for p in np.flatnonzero(skipped)[:6]]
        notes.append(
            f"Skipped {counted(skipped.sum(), 'line')} of headings, totals or remarks in "
            f"{source}, starting {listed(starts, 5)}."
        )
    body = body[~skipped]
    kept = [bool(name) or body.iloc[:, place].notna().any() for place, name in enumerate(names)]
    return body.set_axis(names, axis=1).loc[:, kept].reset_index(drop=True)


def _texts(cells: pd.DataFrame, row: int) -> list[str]:
    return [_start(cell) for cell in cells.iloc[row]]


def _start(cell: object) -> str:
    """Enough of a cell to tell a name from a number. A whole one may be a polygon, as text."""
    return tidy_header(cell[:1000] if isinstance(cell, str) else cell)


def _repeats(body: pd.DataFrame, header: pd.Series) -> np.ndarray:
    """Copies of the header, as in files that were joined end to end."""
    same = np.ones(len(body), dtype=bool)
    for column, name in header.dropna().items():
        same[same] = body[column][same].isin([name, f"\ufeff{name}"])
    return same


def _is_second_header(body: pd.DataFrame) -> bool:
    """A row of units, labels or tags: words over every column of numbers."""
    below = [_texts(body, place) for place in range(1, min(len(body), 6))]
    over = [
        cell
        for place, cell in enumerate(_texts(body, 0))
        if all(_NUMERAL.fullmatch(row[place]) for row in below)
    ]
    if len(over) < 2 or any(re.match(r"\W*\d", cell) for cell in over):
        return False
    dashes = not "".join(_texts(body, 0)).strip("-–—")
    return dashes or any(cell.lower() not in MISSING_WORDS for cell in over)


def _is_footer(row: list[str], names: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    axes = [cell for cell, name in zip(row, names, strict=True) if axis_of(name)]
    if len(axes) > 1 and all(_NUMERAL.fullmatch(cell) for cell in axes):
        # A spreadsheet may add up the coordinates too, but a village may be called Sum.
        return bool(_TOTAL.fullmatch(filled[0])) and "tot" in filled[0].lower()
    remark = len(filled) == 1 < len(names) and row[0] and not _NUMERAL.fullmatch(row[0])
    return bool(not filled or remark or _TOTAL.fullmatch(filled[0]))
