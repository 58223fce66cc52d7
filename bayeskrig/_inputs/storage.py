"""A pandas frame as netCDF variables and a JSON description, without pickle."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def store_frame(frame: pd.DataFrame, prefix: str, variables: dict[str, Any]) -> dict[str, Any]:
    """Add the frame's columns to `variables`, and return what `load_frame` needs."""

    def store(values: Any, name: Any) -> dict[str, Any]:
        column = pd.Series(values.array, dtype=values.dtype)
        entry: dict[str, Any] = {"name": _plain(name), "dtype": str(column.dtype)}
        if entry["dtype"] == "string":  # its default storage depends on the version of pandas
            entry["dtype"] = f"string[{column.dtype.storage}]"
        if isinstance(column.dtype, pd.CategoricalDtype):
            entry["categories"] = store(column.cat.categories, None)
            entry["ordered"] = bool(column.cat.ordered)
            array = column.cat.codes.to_numpy()
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
            array = column.to_numpy()
            entry["raw"] = array.dtype.kind in "bmM"
            array = array.view(f"i{array.itemsize}") if entry["raw"] else array
        else:
            cells = [_plain(cell) for cell in column.astype(object).where(column.notna(), None)]
            array = np.frombuffer(json.dumps(cells).encode(), dtype=np.uint8)
            entry["json"] = True
        if array.size:
            entry["variable"] = key = f"{prefix}_{len(variables)}"
            variables[key] = xr.Variable(f"{key}_item", array, encoding={"zlib": True})
        return entry

    index = frame.index
    return {
        "index": [store(index.get_level_values(i), name) for i, name in enumerate(index.names)],
        "columns": [store(frame[name], name) for name in frame],
    }


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return value if isinstance(value, str | int | float | None) else str(value)


def load_frame(description: dict[str, Any], dataset: xr.Dataset) -> pd.DataFrame:
    def load(entry: dict[str, Any]) -> pd.Series:
        array = np.array(dataset[entry["variable"]]) if "variable" in entry else np.empty(0, int)
        if "categories" in entry:
            categories = pd.Index(load(entry["categories"]))
            return pd.Series(pd.Categorical.from_codes(array, categories, entry["ordered"]))
        if entry.get("json"):
            cells = pd.Series(json.loads(array.tobytes()), dtype=object)
            try:
                return cells.astype(entry["dtype"])
            except (TypeError, ValueError):  # a type from another library stays as its text
                return cells
        dtype = np.dtype(entry["dtype"])
        return pd.Series(array.view(dtype) if entry["raw"] and array.size else array.astype(dtype))

    levels = [pd.Index(load(entry)).rename(entry["name"]) for entry in description["index"]]
    frame = pd.DataFrame({entry["name"]: load(entry) for entry in description["columns"]})
    return frame.set_axis(levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels))
