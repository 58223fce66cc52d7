"""A pandas frame as netCDF variables and a JSON description, without pickle."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from bayeskrig._core.state import State
from bayeskrig._inputs.tables.cells import from_json, to_json


def store_frame(frame: pd.DataFrame, prefix: str, variables: dict[str, object]) -> State:
    """Add the frame's columns to `variables`, and return what `load_frame` needs."""

    def store(values: pd.Series | pd.Index, name: object) -> State:
        column = pd.Series(values.array, dtype=values.dtype)
        entry: State = {"name": to_json(name), "dtype": str(column.dtype)}
        if isinstance(column.dtype, pd.CategoricalDtype):
            entry["categories"] = store(column.cat.categories, None)
            entry["ordered"] = bool(column.cat.ordered)
            array = column.cat.codes.to_numpy()
        else:
            array, how = _as_numbers(column)
            entry |= how
        if array.size:
            entry["variable"] = key = f"{prefix}_{len(variables)}"
            variables[key] = xr.Variable(f"{key}_item", array, encoding={"zlib": True})
        return entry

    index = frame.index
    return {
        "index": [store(index.get_level_values(i), name) for i, name in enumerate(index.names)],
        "levels": isinstance(index, pd.MultiIndex),
        "columns": [store(column, name) for name, column in frame.items()],
        "geometry": to_json(getattr(frame, "_geometry_column_name", None)),
    }


def _as_numbers(column: pd.Series) -> tuple[np.ndarray, State]:
    """An array that netCDF can hold, and how it is to be read."""
    dtype, how = column.dtype, {}
    if isinstance(dtype, np.dtype) and dtype.kind in "biufcmM":
        plain = dtype.isnative and (dtype.kind in "iu" or dtype in (np.float32, np.float64))
        array = np.ascontiguousarray(column)
        return array if plain else array.view(np.uint8), {"raw": not plain}
    if dtype.name == "geometry":
        how = {"crs": column.array.crs and column.array.crs.to_wkt()}
    elif isinstance(dtype, pd.StringDtype):  # whose default storage depends on pandas' version
        how = {"dtype": f"string[{dtype.storage}]"} if dtype.name == "string" else {}
    elif dtype != np.dtype(object):
        with suppress(pa.ArrowException, TypeError, ValueError):
            return _to_arrow(column), {"arrow": isinstance(dtype, pd.ArrowDtype)}
    cells = json.dumps([to_json(cell) for cell in column.to_numpy(object)])
    return np.frombuffer(cells.encode(), np.uint8), how | {"json": True}


def _to_arrow(column: pd.Series) -> np.ndarray:
    table, stream = pa.table(column.to_frame("values")), pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table)
    return np.frombuffer(stream.getvalue(), np.uint8)


def load_frame(description: State, dataset: xr.Dataset) -> pd.DataFrame:
    def load(entry: State) -> pd.Series:
        array = np.array(dataset[entry["variable"]]) if "variable" in entry else np.empty(0, int)
        if "categories" in entry:
            categories = as_index(entry["categories"])
            return pd.Series(pd.Categorical.from_codes(array, categories, entry["ordered"]))
        return _from_numbers(array, entry)

    def as_index(entry: State) -> pd.Index:
        values = load(entry)
        index = pd.Index(values, values.dtype, tupleize_cols=False)
        return index.set_names([from_json(entry["name"])])

    levels = [as_index(entry) for entry in description["index"]]
    several = description.get("levels", len(levels) > 1)
    columns = description["columns"]
    frame = pd.DataFrame(dict(enumerate(map(load, columns))), pd.RangeIndex(len(levels[0])))
    frame.columns = pd.Index([from_json(entry["name"]) for entry in columns], tupleize_cols=False)
    frame.index = pd.MultiIndex.from_arrays(levels) if several else levels[0]
    if (geometry := from_json(description.get("geometry"))) is not None and geometry in frame:
        import geopandas as gpd

        return gpd.GeoDataFrame(frame, geometry=geometry)
    return frame


def _from_numbers(array: np.ndarray, entry: State) -> pd.Series:
    if "arrow" in entry:
        table = pa.ipc.open_stream(array.tobytes()).read_all()
        table.validate(full=True)
        if entry["arrow"]:
            return pd.Series(pd.arrays.ArrowExtensionArray(table["values"]))
        return table.to_pandas()["values"].rename(None)
    if not entry.get("json"):
        dtype = np.dtype(entry["dtype"])
        return pd.Series(array.view(dtype) if entry["raw"] and array.size else array.astype(dtype))
    cells = np.fromiter(map(from_json, json.loads(array.tobytes())), object)
    if "crs" in entry:
        import geopandas as gpd

        return pd.Series(gpd.array.from_shapely(cells, entry["crs"]))
    column = pd.Series(cells, dtype=object)
    with suppress(TypeError, ValueError, NotImplementedError):  # a type of another library's
        return column.astype(entry["dtype"])
    return column
