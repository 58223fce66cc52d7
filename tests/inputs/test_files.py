import gzip
import io
import zipfile
from csv import field_size_limit

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayeskrig import BayeskrigWarning, InputError
from bayeskrig._inputs import limits, prepare_survey, read_survey

FORMULA = "positive ~ rain + zone"


def points(table):
    geometry = gpd.points_from_xy(table.longitude, table.latitude, crs=4326)
    return gpd.GeoDataFrame(table.drop(columns=["longitude", "latitude"]), geometry=geometry)


def zipped_shapefile(table, path):
    points(table).to_file(path.with_suffix(".shp"))
    with zipfile.ZipFile(path, "w") as archive:
        for suffix in (".shp", ".shx", ".dbf", ".prj", ".cpg"):
            archive.write(path.with_suffix(suffix), f"export/sites{suffix}")
        archive.writestr("__MACOSX/export/._sites.shp", "")


WRITERS = {
    "a.csv": lambda table, path: table.to_csv(path),
    "a.tsv": lambda table, path: table.to_csv(path, sep="\t"),
    "a.txt": lambda table, path: table.to_csv(path, sep=" ", index_label=False),
    "a.csv.gz": lambda table, path: table.to_csv(path),
    "a.csv.zip": lambda table, path: table.to_csv(path),
    "really text.xls": lambda table, path: table.to_csv(path, sep="\t"),
    "A.XLSX": lambda table, path: table.to_excel(path, startrow=3, startcol=1, engine="openpyxl"),
    "a.dta": lambda table, path: pyreadstat.write_dta(table, str(path)),
    "a.sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "a.parquet": lambda table, path: table.to_parquet(path),
    "a.json": lambda table, path: table.to_json(path, orient="records"),
    "geo.parquet": lambda table, path: points(table).to_parquet(path),
    "a.gpkg": lambda table, path: points(table).to_file(path),
    "a.shp": lambda table, path: points(table).to_file(path),
    "a.geojson": lambda table, path: points(table).to_file(path),
    "shapes.zip": zipped_shapefile,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_survey(name, table, tmp_path, assert_same):
    WRITERS[name](table, tmp_path / name)
    expected = prepare_survey(table, FORMULA)
    assert_same(prepare_survey(tmp_path / name, FORMULA), expected)
    cleaned = read_survey(str(tmp_path / name))
    assert_same(prepare_survey(cleaned, FORMULA), expected)
    assert list(cleaned["village"]) == list(table["village"])


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda table: pl.from_pandas(table).lazy(),
        lambda table: table.to_dict("list"),
        lambda table: table.to_dict("records"),
        lambda table: table.astype(str),
        lambda table: table.astype(object),
        lambda table: table.convert_dtypes(),
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.set_index(["longitude", "latitude"]),
        lambda table: table.set_axis([0] * len(table)),
        lambda table: io.BytesIO(gzip.compress(table.to_csv().encode())),
        points,
    ],
)
def test_every_kind_of_table_gives_the_same_survey(convert, table, assert_same):
    assert_same(prepare_survey(convert(table), FORMULA), prepare_survey(table, FORMULA))


def grouped(table, separator, mark):
    swap = str.maketrans({",": separator, ".": mark})
    numbers = table.select_dtypes("number")
    return table.assign(**numbers.map(lambda value: f"{value:,}".translate(swap)))


def csv(table, **options):
    return table.to_csv(index=False, **options)


MESSES = {
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "UTF-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "UTF-16 unmarked": lambda t: csv(t).encode("utf-16-le"),
    "Windows": lambda t: csv(t, lineterminator="\r\n").encode("cp1252"),
    "old Mac line ends": lambda t: csv(t, lineterminator="\r"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "declared separator": lambda t: "sep=|\n" + csv(t, sep="|"),
    "1,234.5": lambda t: csv(grouped(t, ",", ".")),
    "1.234,5": lambda t: csv(grouped(t, ".", ","), sep=";"),
    "1 234,5": lambda t: csv(grouped(t, "\u202f", ","), sep=";"),
    "1'234.5": lambda t: csv(grouped(t, "'", ".")),
    "typeset minus": lambda t: csv(t).replace("-", "−"),
    "headers": lambda t: csv(t.rename(columns=lambda name: f" {name.upper()}\u00a0")),
    "padded cells": lambda t: csv(t).replace(",", " , "),
    "title": lambda t: "Ministry of Health, 2024\nDistrict:,Nord\n\n" + csv(t),
    "padded title": lambda t: "Survey;;;;;;\n;;;;;;\n" + csv(t, sep=";", decimal=","),
    "empty rows": lambda t: csv(t).replace("\n", "\n,,,,,,\n\n"),
    "empty columns": lambda t: csv(t).replace("\n", ",,\n"),
    "totals and remarks": lambda t: csv(t) + "TOTAL,,,30000,6000,,\n\nSource: field teams\n",
    "summed coordinates": lambda t: csv(t) + "Total,20.5,280.5,30000,6000,,\n",
    "units": lambda t: csv(t).replace("\n", "\n,deg,deg,-,-,mm,\n", 1),
    "dashes": lambda t: csv(t).replace("\n", "\n,-,-,-,-,-,\n", 1),
    "one stray byte": lambda t: csv(t).encode() + b"\xa9 field teams\n",
    "joined files": lambda t: csv(t[:20]) + "\ufeff" + csv(t[20:]),
    "tags": lambda t: csv(t).replace("\n", "\n#loc,#geo+lon,#geo+lat,#n,#n+pos,#mm,#zone\n", 1),
}


@pytest.mark.parametrize("mess", MESSES)
def test_a_messy_file_gives_the_same_survey(mess, table, tmp_path, assert_same):
    content = MESSES[mess](table)
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    found = prepare_survey(tmp_path / "a.csv", FORMULA)
    assert_same(found, prepare_survey(table, FORMULA))
    assert list(found.table.iloc[:, 0]) == list(table["village"])
    if "title" in mess or "totals" in mess:
        assert any("Skipped" in note for note in found.notes)


@pytest.mark.parametrize("code", ["", "NA", "null", ".", "N/A", "#N/A", "NaN", "-", "none"])
def test_codes_for_missing(code):
    table = read_survey(io.StringIO(f"x,y,rain\n1,2,3.5\n2,3,{code}\n"))
    np.testing.assert_array_equal(table["rain"], [3.5, np.nan])


def test_text_is_not_mistaken_for_missing_or_for_numbers():
    text = "id,net,age\n007,None,-999\n010,LLIN,5\n"
    table = read_survey(io.StringIO(text), missing=[-999])
    assert table[["id", "net"]].to_numpy().tolist() == [["007", "None"], ["010", "LLIN"]]
    np.testing.assert_array_equal(table["age"], [np.nan, 5])


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("", ","), ("", ".")]),
)
def test_numbers_come_back_in_any_locale(values, marks):
    written = [f"{v:,.2f}".translate(str.maketrans(",.", "_" + marks[1])) for v in values]
    text = "id;value\n" + "".join(f"a;{cell.replace('_', marks[0])}\n" for cell in written)
    found = read_survey(io.StringIO(text))["value"]
    np.testing.assert_array_equal(found, [float(f"{value:.2f}") for value in values])


def test_a_comma_that_could_go_either_way_is_not_guessed():
    text = "x;y;depth\n1;9;1,234\n5;2;2,500\n3;7;9,100\n"
    with pytest.raises(InputError, match=r"'depth'.*1,234.*decimal="):
        prepare_survey(io.StringIO(text), "depth ~ 1")
    assert read_survey(io.StringIO(text), decimal=",")["depth"][0] == 1.234
    assert read_survey(io.StringIO(text), decimal=".")["depth"][0] == 1234


def test_a_dash_that_may_mean_zero_is_not_guessed(table):
    table["positive"] = table["positive"].astype(str).mask(table.index < 9, "-")
    with pytest.raises(InputError, match="dash could mean zero"):
        prepare_survey(io.StringIO(csv(table)))


def test_columns_of_one_name_are_not_picked_unseen(table):
    twice = pd.concat([table, table["positive"] // 2], axis=1)
    with pytest.raises(InputError, match=r"positive \(1\).*positive \(2\)"):
        prepare_survey(io.StringIO(csv(twice)))


def test_a_short_line_is_warned_of(table):
    with pytest.warns(BayeskrigWarning, match="Line 41 .* fewer cells"):
        read_survey(io.StringIO(csv(table)[:-12]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "empty"),
        ("a.csv", b"\n \n", "empty"),
        ("a.csv", b"lon,lat,pos\n", "no rows"),
        ("a.csv", b"1.5,2.5,3\n2.5,3.5,4\n", "no header"),
        ("a.csv", b"lon,lat,pos\n1.5,2.5,1\n1,5,2.5,0\n2.5,3.5,1\n", "Line 3 .* more cells"),
        ("a.csv", b'lon,lat,pos\n1.5,2.5,"1\n2.5,3.5,1\n', "quotation mark"),
        ("a.csv", b"<!DOCTYPE html><title>Sign in</title>", "not a table"),
        ("a.csv", b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not a table"),
        ("a.xlsx", b"PK\x03\x04 cut short", "damaged"),
        ("a.dta", b"not Stata", "damaged"),
        ("a.gpkg", b"not a GeoPackage", "damaged"),
        ("a.shp", b"alone", r"\.shx"),
        ("a.pkl", b"\x80\x04.", "run code"),
    ],
)
def test_files_that_cannot_be_used(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        prepare_survey(tmp_path / name)


def test_a_malformed_feature_is_not_passed_over(table):
    text = points(table).to_json().replace('"Feature",', '"Feture",', 1)
    with pytest.raises(InputError, match="not valid GeoJSON"):
        read_survey(io.StringIO(text))


def test_a_mistyped_path_gets_a_hint(tmp_path):
    (tmp_path / "survey.csv").write_text("x")
    with pytest.raises(InputError, match=r"Did you mean 'survey\.csv'"):
        read_survey(tmp_path / "survy.csv")


def test_too_many_rows_are_refused(table, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "rows", 30)
    for source in (table, io.StringIO(csv(table))):
        with pytest.raises(InputError, match="40 rows; the limit is 30"):
            read_survey(source)


def test_the_sheet_with_coordinates_is_read_and_two_are_ambiguous(table, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        table[["village"]].to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="2023")
    assert "longitude" in read_survey(tmp_path / "a.xlsx")
    with pd.ExcelWriter(tmp_path / "a.xlsx", mode="a") as book:
        table[:5].to_excel(book, sheet_name="2024")
    with pytest.raises(InputError, match=r"'2023', '2024'.*sheet="):
        read_survey(tmp_path / "a.xlsx")
    assert len(read_survey(tmp_path / "a.xlsx", sheet="2024")) == 5


def test_merged_cells_and_a_header_of_two_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Village", "GPS", None, "Examined", "Positive"],
        [None, "Lat", "Long", None, None],
        ["Abe", 6.125, "1,25", 30, 4],
        [None, None, None, 20, 3],
        ["Bole", "6,5", 1.375, 10, 0],
    ):
        book.active.append(row)
    for cells in ("A1:A2", "B1:C1", "D1:D2", "E1:E2", "A3:A4", "B3:B4", "C3:C4"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    assert read_survey(tmp_path / "a.xlsx").to_dict("list") == {
        "Village": ["Abe", "Abe", "Bole"],
        "Lat": [6.125, 6.125, 6.5],
        "Long": [1.25, 1.25, 1.375],
        "Examined": [30, 20, 10],
        "Positive": [4, 3, 0],
    }


def test_value_labels_decide_which_code_is_positive(table, tmp_path):
    people = table[["longitude", "latitude"]].assign(result=[1, 2, 2, 2] * 10, zone=[3, 1] * 20)
    labels = {"result": {1: "Positive", 2: "Negative"}, "zone": {1: "urban", 3: "rural"}}
    pyreadstat.write_sav(people, str(tmp_path / "a.sav"), variable_value_labels=labels)
    survey = prepare_survey(tmp_path / "a.sav", "result ~ zone")
    assert list(survey.response) == [1, 0, 0, 0] * 10
    assert survey.terms == ("zone[T.rural]",)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_very_long_cell(separator, table, survey, assert_same):
    outline = "POLYGON ((" + "1.5 6.5, " * 30_000 + "1.5 6.5))"
    table.insert(0, "outline", [outline, outline, *["none"] * 38])
    limit = field_size_limit()
    read = read_survey(io.StringIO(table.to_csv(sep=separator, index=False)))
    assert (read["outline"][1], field_size_limit()) == (outline, limit)
    assert_same(prepare_survey(read), survey)
