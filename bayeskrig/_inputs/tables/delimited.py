"""CSV and its kin, in whatever encoding and with whatever separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.tables.layout import find_table, header_row
from bayeskrig._inputs.tables.numbers import TEXT
from bayeskrig._inputs.wording import listed

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1256", "mac_roman", "cp850", "gb18030", "cp932"]


def decode(content: bytes, encoding: str | None, source: str, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:400]
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{source} cannot be read as {encoding}: {error}.") from None
    nearly = content.decode("utf-8", errors="replace")
    broken = nearly.count("\ufffd")
    if len(nearly) - len(nearly.encode("ascii", errors="ignore")) > 3 * broken:
        notes.append(f"{source} is UTF-8 but for {broken:,} broken characters, shown as \ufffd.")
        return nearly
    from charset_normalizer import from_bytes

    lines = islice((line for line in io.BytesIO(content) if not line.isascii()), 200)
    guesses = from_bytes(b"".join(lines), cp_isolation=_CODE_PAGES, threshold=1.0)
    # Little text is weak evidence, so the commonest code page wins unless it makes nonsense.
    western = any("cp1252" in g.could_be_from_charset and g.chaos < 0.2 for g in guesses)
    best = guesses.best()
    encoding = "cp1252" if western or best is None else best.encoding
    notes.append(
        f"{source} is not UTF-8 and was read as {encoding}. If names look wrong, use "
        "bk.read_survey(path, encoding=...)."
    )
    return content.decode(encoding, errors="replace")


def read_delimited(text: str, source: str, notes: list[str]) -> pd.DataFrame:
    """The table in a delimited text, with every cell as text."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text or re.match(r"\s*<(!doctype|html|\?xml)", text[:200], re.IGNORECASE):
        raise InputError(
            f"{source} is not a table that can be read. Save it as CSV, Excel, Stata, SPSS, "
            "Parquet, GeoPackage, shapefile or GeoJSON."
        )
    check_size(text.count("\n") - 1, "rows", source, "Add up the people at each site first.")
    if declared := re.match(r'"?sep=(.)"?.*\n', text[:100]):
        separator, text = declared[1], "\n" + text[declared.end() :]
    else:
        separator = _separator(text[: 200_000 if text.count("\n", 0, 200_000) > 20 else 5_000_000])
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    try:
        lengths = _split(text, separator, lambda rows: np.fromiter(map(len, rows), dtype=int))
        if not lengths.any():
            raise InputError(f"{source} is empty.")
        check_size(int(lengths.max()), "columns", source, "Is it a table, with a row on each line?")
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            names=range(lengths.max()),
            dtype=TEXT,
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (csv.Error, pd.errors.ParserError) as error:
        raise InputError(
            f"{source} cannot be split into cells ({str(error).strip()}). "
            "Look for a quotation mark that is never closed."
        ) from None
    return find_table(_aligned(cells, lengths, separator, source), source, notes)


def _split[Result](
    text: str, separator: str, use: Callable[[Iterator[list[str]]], Result]
) -> Result:
    """Go through the rows for their shape. Very long cells may be cut short."""
    try:
        return use(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    except csv.Error:  # its limit on a cell's length is the whole process's, so is not ours to lift
        mark = re.escape(separator)
        cell = rf'(?<![^{mark}\n])(?: *"(?:[^"]++|"")*+"|[^{mark}\n"][^{mark}\n]{{1000,}})'
        text = re.sub(cell, "cell", text)
        return use(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))


def _separator(sample: str) -> str:
    """The separator that splits the most lines, a header among them, into equally many cells."""

    def agreeing(separator: str) -> int:
        try:
            rows = _split(sample, separator, lambda rows: [*islice(rows, 200)])
        except csv.Error:
            return 0
        if not (rows := [row for row in rows if len(row) > 1]):
            return 0
        [(width, count)] = Counter(map(len, rows)).most_common(1)
        # Decimal commas split every line of numbers alike, but not the header.
        headed = any(
            len(row) >= width / 2 and sum(bool(re.match(r"[^-\d]", cell)) for cell in row) > 1
            for row in rows[:60]
        )
        return count if headed else 0

    counts = {separator: agreeing(separator) for separator in "\t;|, "}
    # A header that has the rarer separator too settles it, however many commas the cells hold.
    fitting = (mark for mark, count in counts.items() if count > max(counts.values()) / 2)
    return next(fitting, ",")


def _aligned(cells: pd.DataFrame, lengths: np.ndarray, separator: str, source: str) -> pd.DataFrame:
    """Refuse, or warn of, lines whose cells may have slid into the wrong columns."""
    top = header_row(cells.iloc[:60].to_numpy().tolist())
    width, below = lengths[top], np.arange(len(cells)) > top
    filled = cells.notna().to_numpy()
    data = below & (filled.sum(axis=1) > 1)
    longer = data & filled[:, width:].any(axis=1)
    if longer.any():
        first = cells[0][data]
        numbered = first.str.fullmatch(r"\d+").all() and first.is_unique
        if numbered and (lengths[data] == width + 1).all():  # row names, as R writes them
            cells.iloc[top] = cells.iloc[top].shift(1)
            return cells
        raise InputError(
            f"Line {listed((np.flatnonzero(longer) + 1).tolist(), 5)} of {source} has more cells "
            f"than the header's {width}. Put quotation marks round cells that hold {separator!r}, "
            "decimal commas included."
        )
    shorter = data & (lengths <= np.flatnonzero(filled[top]).max(initial=0))
    if shorter.any():
        warn(
            f"Line {listed((np.flatnonzero(shorter) + 1).tolist(), 5)} of {source} has fewer cells "
            "than the header. The last ones are taken as empty; check that none is missing "
            "from the middle, and that the file is whole."
        )
    return cells
