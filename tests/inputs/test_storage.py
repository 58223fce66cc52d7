"""What is saved is opened again, whole, and from that file alone."""

import datetime as dt
import json
from decimal import Decimal

import geopandas as gpd
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from made_up import made_up_fit, survey_table

import bayeskrig as bk
from bayeskrig._inputs.tables.storage import load_frame, store_frame

DAYS = pd.date_range("2020-03-28", periods=3)


def arrow(values, kind=None):
    return pd.arrays.ArrowExtensionArray(pa.array(values, kind))


def objects(*values):
    return np.fromiter(values, object)


COLUMNS = {
    "decimal": arrow([Decimal("1.10"), None, Decimal("-2.25")], pa.decimal128(9, 2)),
    "arrow list": arrow([[1], None, [2, 3]]),
    "arrow struct": arrow([{"a": 1}, None, {"a": 2}]),
    "arrow text": arrow(["a", None, "é"]),
    "arrow bytes": arrow([b"\xff", None, b""]),
    "arrow date": arrow([dt.date(2020, 1, 1), None, dt.date(1, 1, 1)]),
    "arrow dictionary": arrow(["a", None, "b"], pa.dictionary(pa.int8(), pa.string())),
    "nullable": pd.array([2**63 + 1, None, 3], "UInt64"),
    "boolean": pd.array([True, None, False]),
    "string": pd.array(["a", None, "NA"], "string[python]"),
    "period": pd.PeriodIndex(["2020Q1", None, "2021Q3"], freq="Q-MAR").array,
    "interval": pd.arrays.IntervalArray.from_tuples([(0, 1), None, (1, 2.5)], closed="left"),
    "cut": pd.cut([1, 5, 50], [0, 2, 10]),
    "dated categories": pd.Categorical(DAYS.date),
    "zoned": DAYS.tz_localize("Europe/London").array,
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5.5))).array,
    "duration": (DAYS - DAYS[0]).array,
    "half": np.array([1, np.nan, 0.1], "float16"),
    "complex": np.array([1j, 2, 3]),
    "sparse": pd.arrays.SparseArray([0, 1, 0]),
    "bytes": objects(b"\xff", None, b"a"),
    "mixed": objects(Decimal("1.10"), dt.time(3), (1, "a")),
    "nested": objects({"a": [1, None]}, [], pd.Period("2020-01")),
    "shapes": gpd.array.from_shapely([shapely.Point(0.1, 2), None, shapely.box(0, 0, 1, 1)], 4326),
}


def reopened(frame):
    variables = {}
    description = json.dumps(store_frame(frame, "table", variables))
    return load_frame(json.loads(description), xr.Dataset(variables))


@pytest.mark.parametrize("rows", [0, 3])
@pytest.mark.parametrize("name", COLUMNS)
def test_every_type_as_a_column_and_as_an_index(name, rows):
    column = pd.Series(COLUMNS[name], dtype=COLUMNS[name].dtype)[:rows]
    frame = column.to_frame(name)
    if name not in ("half", "shapes", "sparse"):
        frame.index = pd.Index(column, column.dtype, name=("a", 1))
    pd.testing.assert_frame_equal(reopened(frame), frame, check_exact=True, check_freq=False)


LABELS = st.none() | st.booleans() | st.integers() | st.text() | st.binary() | st.dates()
CELLS = st.recursive(
    LABELS
    | st.floats()
    | st.decimals()
    | st.datetimes(timezones=st.none() | st.just(dt.UTC)).map(lambda at: at.replace(fold=0))
    | st.times().map(lambda time: time.replace(fold=0))
    | st.timedeltas()
    | st.uuids()
    | st.sampled_from(
        [
            pd.NA,
            pd.NaT,
            DAYS[0],
            DAYS[1] - DAYS[0],
            np.datetime64("2020"),
            pd.Interval(0, 1),
            np.arange(2.0),
        ]
    ),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(LABELS, inner),
    max_leaves=4,
)


@given(st.lists(CELLS, min_size=8, max_size=8), LABELS, LABELS)
def test_any_cells_under_any_names(cells, name, level):
    frame = pd.Series(objects(*cells), dtype=object).to_frame().iloc[:, [0, 0]]
    frame.columns = pd.Index([(name,), (name,)], tupleize_cols=False)
    frame.index = pd.MultiIndex.from_arrays([range(8), list("aabbccdd")], names=[(level,), None])
    loaded = reopened(frame)
    assert repr(loaded.iloc[:, 1].tolist()) == repr(cells)
    assert list(loaded.columns) == list(frame.columns)
    pd.testing.assert_index_equal(loaded.index, frame.index)


def test_a_fit_from_such_columns_keeps_its_table_and_the_rows_left_out(tmp_path):
    table = survey_table()[:36].round(3)
    for name, values in COLUMNS.items():
        table[name] = (
            pd.Series(values, dtype=values.dtype).iloc[np.arange(36) % 3].set_axis(table.index)
        )
    table = table.drop(columns="shapes").assign(outline=table["shapes"].astype(object))
    for name in ("x", "y", "value"):
        table[name] = arrow([Decimal(str(value)) for value in table[name]])
    table.loc[:2, "value"] = None
    table.index = pd.period_range("2020-01", periods=36, freq="M", name="month")
    with pytest.warns(bk.BayeskrigWarning, match="3 of 36"):
        fit = made_up_fit("value ~ 1", table=table)
    fit.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.left_out, fit.left_out)
    pd.testing.assert_frame_equal(*(at._record.survey.table for at in (loaded, fit)))
    xr.testing.assert_identical(loaded.predict(resolution=200), fit.predict(resolution=200))


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_a_fit_that_would_read_another_file_is_refused(tmp_path, way):
    made_up_fit("value ~ 1").save(tmp_path / "fit.nc")
    other = str(tmp_path / "other")
    with h5py.File(other, "w") as file:
        file["values"] = np.ones(3)
    with h5py.File(tmp_path / "fit.nc", "a") as file:
        group = file["posterior"]
        if way == "link":
            group["extra"] = h5py.ExternalLink(other, "values")
        elif way == "storage":
            group.create_dataset("extra", (3,), float, external=[(other, 0, 24)])
        else:
            layout = h5py.VirtualLayout((3,), float)
            layout[:] = h5py.VirtualSource(other, "values", (3,))
            group.create_virtual_dataset("extra", layout)
    with pytest.raises(bk.InputError, match="extra refers to another file"):
        bk.load(tmp_path / "fit.nc")
