"""A table in any form becomes a cleaned pandas frame of our own."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.accepted import TableLike
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.names import axis_of
from bayeskrig._inputs.tables.cleaning import clean_columns, named_columns
from bayeskrig._inputs.tables.files import Choices, read_file
from bayeskrig._inputs.tables.missing import Missing, MissingCodes
from bayeskrig._inputs.tables.statistical import MEANINGS, interpret

if TYPE_CHECKING:
    from geopandas import GeoSeries

NOTES, SETTLED = "reading_notes", "missing_codes"


def read_survey(
    source: TableLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: MissingCodes = (),
) -> pd.DataFrame:
    """Read a survey as `fit` would, and return the cleaned table.

    Headers and cells lose stray spaces, missing values become NaN, and numbers written as text
    become numbers. Titles, empty lines and totals in a file are skipped. Rows with missing
    values stay: `fit` leaves them out, and lists them.

    Parameters
    ----------
    source
        A pandas, GeoPandas or polars frame, a dict of columns, or a file: CSV, TSV, Excel,
        Stata, SPSS, Parquet, GeoPackage, shapefile or GeoJSON.
    sheet
        The sheet of a workbook, layer of a GeoPackage or member of a zip file, if several fit.
    encoding
        The text encoding, such as "cp1251", if the one detected is wrong.
    decimal
        "." or ",", for a table in which nothing shows whether 1,234 is about one or a thousand.
    missing
        Codes for a missing value, by column: `{"age": [99], "result": ["refused"]}`. An empty list
        says that a column's values are all real. A plain list applies to every column.

    Returns
    -------
    pandas.DataFrame
        A GeoDataFrame if the source has geometry. `attrs["reading_notes"]` says what was skipped
        or assumed. `source` itself is never changed.

    Examples
    --------
    >>> import io
    >>> import bayeskrig as bk
    >>> bk.read_survey(io.StringIO("Survey of 2024\\n\\nLon ;Lat;Positive\\n1,5;6,25;NA\\n"))
       Lon   Lat  Positive
    0  1.5  6.25       NaN
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal= must be '.' or ',', not {decimal!r}.")
    declared = Missing.of(missing)
    table = read_table(source, declared, Choices(sheet, encoding), decimal)
    declared.check(table)
    return table


def read_tables(
    sources: Sequence[object], missing: MissingCodes, rasters: Iterable[str] = ()
) -> list[pd.DataFrame]:
    """Tables that share one `missing=`, which may also name these rasters."""
    declared, rasters = Missing.of(missing), list(rasters)
    tables = [read_table(source, declared, rasters=rasters) for source in sources]
    declared.check([*(name for table in tables for name in table), *rasters])
    return tables


def read_table(
    source: object,
    missing: Missing,
    choices: Choices | None = None,
    decimal: str | None = None,
    rasters: Iterable[str] = (),
) -> pd.DataFrame:
    """A cleaned table, which remembers in its `attrs` what has been said of its codes."""
    notes: list[str] = []
    if is_file(source):
        frame = read_file(source, choices or Choices(), notes)
    elif choices and (choices.sheet is not None or choices.encoding is not None):
        raise InputError("sheet= and encoding= are for files, and this is a table already.")
    else:
        frame = as_frame(source)
        notes = list(frame.attrs.get(NOTES, ()))
    table = clean(frame, is_file(source), missing, notes, decimal, rasters)
    table.attrs |= {NOTES: notes} if notes else {}
    return table


def clean(
    frame: pd.DataFrame,
    from_file: bool,
    missing: Missing,
    notes: list[str],
    decimal: str | None = None,
    rasters: Iterable[str] = (),
) -> pd.DataFrame:
    """The one place where a column's cells that stand for no value become NaN."""
    check_size(len(frame), "rows", "The table", "Add up the people at each site first.")
    meanings = frame.attrs.pop(MEANINGS, {}) if from_file else {}
    earlier, geometry = settled(frame), geometry_of(frame)
    if geometry is not None:
        frame = pd.DataFrame(frame.drop(columns=geometry.name))
    columns = named_columns(frame)
    for level in frame.index.names:
        if isinstance(level, str) and axis_of(level) and level not in columns:
            columns[level] = pd.Series(frame.index.get_level_values(level), name=level)
    names = [*columns] if geometry is None else [*columns, "geometry"]
    # Earlier codes are not applied again: the user may have computed on the table since.
    missing = missing.among(names, rasters).after(Missing(real=earlier.real))
    for name in (name for name in meanings if name in columns):
        columns[name] = interpret(columns[name], meanings[name], missing, notes)
    cleaned = clean_columns(columns, from_text=from_file, decimal=decimal, missing=missing)
    table = pd.DataFrame(cleaned, index=pd.RangeIndex(len(frame))).set_axis(frame.index)
    if geometry is not None:
        import geopandas as gpd

        table = gpd.GeoDataFrame(table, geometry=geometry.array.copy())
    table.attrs = {}
    settle(table, missing.after(earlier))
    return table


def settle(table: pd.DataFrame, missing: Missing) -> None:
    """Have a table of ours carry this too, so that it is not warned of again."""
    if missing != Missing():
        table.attrs[SETTLED] = vars(missing.after(settled(table)))


def settled(table: pd.DataFrame) -> Missing:
    """What `missing=` said when the table was read."""
    return Missing(**table.attrs.get(SETTLED, {}))


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or callable(getattr(type(source), "read", None))


def geometry_of(frame: pd.DataFrame) -> "GeoSeries | None":
    """A frame's active or only column of geometries, if it has one."""
    shapes = [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    active = frame.active_geometry_name if hasattr(type(frame), "active_geometry_name") else None
    return frame[active if active in shapes else shapes[0]] if shapes else None


def as_frame(source: object) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, xr.Dataset):
        return source.to_dataframe()
    if hasattr(source, "collect"):
        source = source.collect()
    if hasattr(source, "to_pandas"):
        return pd.DataFrame(source.to_pandas())
    records = isinstance(source, list) and all(isinstance(row, Mapping) for row in source)
    named = isinstance(source, np.ndarray) and source.dtype.names
    if not (isinstance(source, Mapping) or records or named):
        raise InputError(
            "The data must be a table with named columns (a DataFrame or a dict) or the path of "
            f"a file, not {type(source).__name__}."
        )
    try:
        return pd.DataFrame(source)
    except ValueError as error:
        raise InputError(f"The columns must be sequences of one length: {error}.") from None
