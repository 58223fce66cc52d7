"""`bayeskrig map`."""

import contextlib
import io
import subprocess
import sys
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from district_worlds import districts
from made_up import made_up_fit, survey_table

import bayeskrig as bk
from bayeskrig._api.command import running as command
from bayeskrig._api.command.arguments import main
from bayeskrig._api.command.flags import as_options
from bayeskrig._report.spreadsheet import write_csv


@pytest.fixture(scope="module")
def folder(example, regions, tmp_path_factory):
    folder = example.write(tmp_path_factory.mktemp("inputs"))
    regions.to_file(folder / "districts.geojson")
    survey = example.survey.copy()
    survey.loc[7, "longitude"] = np.nan
    survey.to_csv(folder / "survey.csv", index=False)
    return folder


def run(folder, line):
    """The exit status, and the lines printed as messages."""
    with contextlib.chdir(folder), contextlib.redirect_stderr(io.StringIO()) as messages:
        try:
            status = main(["map", *line.split()])
        except SystemExit as stop:
            status = stop.code
    return status, messages.getvalue().splitlines()


@pytest.fixture(scope="module")
def results(folder):
    status, messages = run(
        folder,
        "survey.csv --regions districts.geojson --population population.tif --threshold 20% "
        "--covariate elevation=elevation.tif --resolution 20 --out new/results",
    )
    assert status == 0, messages
    return folder / "new" / "results", messages


def test_files_agree_with_the_saved_fit(folder, results):
    out, _ = results
    names = {"map.tif", "districts.csv", "fit.nc", "report.html"}
    assert {path.name for path in out.iterdir()} == names
    fit, regions = bk.load(out / "fit.nc"), folder / "districts.geojson"
    with rasterio.open(out / "map.tif") as file:
        assert file.descriptions[-1] == "exceedance_0.2"
        expected = fit.predict(regions, resolution=20)["prediction"].sortby("y", ascending=False)
        np.testing.assert_allclose(file.read(1), expected, rtol=1e-6)
    table = pd.read_csv(out / "districts.csv")
    expected = fit.aggregate(regions, population=folder / "population.tif", thresholds=[0.2])
    columns = ["prediction", "upper", "cases", "exceedance_0.2"]
    np.testing.assert_allclose(table[columns], expected[columns])
    assert list(table["name"][2:5]) == ["'=1+1", *expected["name"][3:5]]


def test_a_row_left_out_is_told_once_and_is_in_the_report(results):
    out, messages = results
    assert "Fitting" in messages
    assert sum(line.startswith("bayeskrig: warning: Left out 1 of 200") for line in messages) == 1
    page = (out / "report.html").read_text("utf-8")
    assert "<b>Warning:</b> Left out 1 of 200" in page
    assert '<th scope="row">7</th><td>no coordinates</td>' in page


def test_nothing_is_overwritten_unless_asked(folder, example_fit, monkeypatch, tmp_path):
    (tmp_path / "map.tif").write_text("mine")
    (tmp_path / "districts.csv").write_text("mine")
    line = f"survey.csv --covariate elevation=elevation.tif --resolution 40 --out {tmp_path}"
    status, [message] = run(folder, line)
    assert (status, "--overwrite" in message) == (1, True)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "fit", lambda *_, **__: example_fit)
    with monkeypatch.context() as patch:
        patch.setattr(command, "page", interrupt)
        assert run(folder, f"{line} --overwrite")[0] == 130
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine", "mine"]

    monkeypatch.setattr(command, "page", lambda *_: "report")
    status, messages = run(folder, f"{line} --overwrite")
    assert status == 0
    assert "districts.csv is not from this run" in messages[-1]
    assert (tmp_path / "map.tif").read_bytes().startswith(b"II")


@pytest.mark.parametrize(
    ("line", "expected", "words"),
    [
        ("surevy.csv", 1, "Did you mean 'survey.csv'"),
        ("survey.csv --threshold 20", 1, "Write 20% as 0.2"),
        ("survey.csv --threshold high", 2, "not a number"),
        ("survey.csv --population population.tif", 1, "--population is for districts"),
        ("survey.csv --regions districts.geojson --population survey.txt", 1, "does not exist"),
        ("survey.csv --regions districts.geojson --by nmae", 1, "nmae"),
        ("survey.csv --formula positive~elevation", 1, "--covariate or --hold"),
        ("survey.csv --covariate elevation", 2, "then ="),
        ("survey.csv --sensitivity 90", 1, "Write 95% as 0.95"),
        ("survey.csv --sensitivity 40% --specificity 0.5", 1, "no better than chance"),
        ("survey.csv --specificity 0.9 --likelihood poisson", 1, "--specificity is for positives"),
        ("survey.csv --time yaer", 1, "yaer"),
        ("survey.csv --missing examined", 2, "then ="),
        ("survey.csv --missing exmined=99", 1, "exmined"),
        ("survey.csv --layer ADM_1", 1, "--layer is for"),
        ("survey.csv --density", 1, "--density describes"),
        ("survey.csv --covariate rain=elevation.tif,east*.tif", 1, "east*.tif does not exist"),
    ],
)
def test_slips_get_one_line_before_the_fit(folder, monkeypatch, line, expected, words):
    monkeypatch.setattr(command, "fit", lambda *_, **__: pytest.fail("fitted"))
    status, messages = run(folder, f"{line} --out unused --quiet")
    [error] = [message for message in messages if not message.startswith("bayeskrig: warning")]
    assert status == expected
    assert error.startswith("bayeskrig: error: ")
    assert words in error
    assert not (folder / "unused").exists()


def test_time_and_the_tests_errors_reach_the_model(tmp_path, monkeypatch):
    def made_up(path, formula, *, draws, seed, progress, **model):
        return made_up_fit(formula, table=pd.read_csv(path), spread=0.1, **model)

    monkeypatch.setattr(command, "fit", made_up)
    monkeypatch.setattr(command, "page", lambda each, _: f"{each[0].fit.methods()} {each[0].held}")
    survey_table().assign(found=0.9).to_csv(tmp_path / "survey.csv", index=False)
    status, messages = run(
        tmp_path,
        "survey.csv --formula positive~1 --crs EPSG:32632 --time year --hold year=2005 --out out "
        "--sensitivity found --specificity 98% --likelihood beta-binomial --resolution 100",
    )
    assert status == 0, messages
    text = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (
        "beta-binomial likelihood (sensitivity from the column 'found', specificity = 0.98" in text
    )
    assert "The map is for year 2005." in text
    with rasterio.open(tmp_path / "out" / "map.tif") as file:
        assert float(file.tags()["time"]) == 2005


def test_codes_layers_tiles_and_density_reach_the_results(tmp_path, monkeypatch):
    def made_up(path, formula, *, draws, seed, progress, **model):
        return made_up_fit(formula, table=pd.read_csv(path), spread=0.1, **model)

    def write(name, values, west=0):
        shape = {"height": 10, "width": values.shape[1], "count": 1, "dtype": "float32"}
        place = {"crs": "EPSG:32632", "transform": rasterio.Affine(100, 0, west, 0, -100, 1000)}
        with rasterio.open(tmp_path / name, "w", **shape, **place) as file:
            file.write(values, 1)

    monkeypatch.setattr(command, "fit", made_up)
    monkeypatch.setattr(command, "page", lambda *_: "report")
    table = survey_table()[:40]
    table.assign(value=table["value"].mask(table.index < 2, 999)).to_csv(tmp_path / "survey.csv")
    rain, people = np.arange(100.0).reshape(10, 10), np.full((10, 10), 300.0)
    people[0, 0] = 65535
    write("rain_west.tif", rain[:, :5])
    write("rain_east.tif", rain[:, 5:], west=500)
    write("people.tif", people)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name in ("people.tif", "rain_west.tif"):
            archive.write(tmp_path / name, name)
    for layer, edges in {"whole": [0, 1000], "halves": [0, 500, 1000]}.items():
        boxes = shapely.box(edges[:-1], 0, edges[1:], 1000)
        gpd.GeoSeries(boxes, crs=32632).to_file(tmp_path / "gadm.gpkg", layer=layer)
    line = (
        "survey.csv --formula value~rain --crs EPSG:32632 --covariate rain=rain_*.tif --quiet "
        "--regions gadm.gpkg --population all.zip/people.tif --density --out out --overwrite"
    )
    status, messages = run(tmp_path, line)
    assert (status, "--layer for the regions" in messages[-1]) == (1, True)

    status, messages = run(tmp_path, f"{line} --layer halves")
    assert status == 0, messages
    for option in ("--missing value=999", "--missing population=65535"):
        assert sum(option in message for message in messages) == 1, messages
    line += " --layer halves --missing value=998,999 --missing population=65535"
    status, messages = run(tmp_path, line)
    assert (status, [at for at in messages if "--missing" in at]) == (0, [])
    assert list(bk.load(tmp_path / "out/fit.nc").left_out.index) == [0, 1]
    # A cell is a hundredth of a square kilometre.
    counted = pd.read_csv(tmp_path / "out/districts.csv")["population"]
    np.testing.assert_allclose(counted, [49 * 3, 50 * 3], rtol=0.01)


def test_an_input_is_never_replaced(folder, tmp_path):
    (tmp_path / "map.tif").write_bytes((folder / "elevation.tif").read_bytes())
    line = f"survey.csv --covariate elevation={tmp_path}/map.tif --out {tmp_path} --overwrite"
    status, [message] = run(folder, line)
    assert status == 1
    assert "one of the inputs" in message


def test_help_runs_as_a_program():
    line = [sys.executable, "-m", "bayeskrig", "map", "--help"]
    assert "--population RASTER" in subprocess.check_output(line, text=True)


def test_csv_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    names = ["=1+1", " +1", "-2+3", "@SUM(A1)", "\t=1", 'a,"b"\nc', "Ouémé", None]
    table = pd.DataFrame({"=name": pd.Categorical(names), "value": -1 / 3})
    write_csv(table, tmp_path / "table.csv")
    read = pd.read_csv(tmp_path / "table.csv")
    assert list(read["'=name"][:-1]) == [*(f"'{name}" for name in names[:5]), *names[5:7]]
    assert (read["value"] == -1 / 3).all()


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Give missing={'age': [98, 99]}.", "Give --missing age=98,99."),
        ("missing={'population': []} or time=", "--missing population= or --time"),
        (
            "missing={'No. tested': ['n/a'], 'time': [-1]}",
            '--missing "No. tested=n/a" --missing time=-1',
        ),
        ("missing={'rain': [0]} or bk.Raster(..., missing=[0]).", "--missing rain=0."),
        ("Use bk.Raster(source, missing=[-9999]).", "Use --missing NAME=-9999."),
        ("population=bk.Raster(..., density=True), or density=False", "--density, or --no-density"),
        ("as in by=['state', 'name'].", "as in --by 'state' --by 'name'."),
    ],
)
def test_messages_name_the_options(message, shown):
    assert as_options(message) == shown


def test_districts_are_mapped_from_names_alone(tmp_path):
    layer = districts(12).assign(rain=np.arange(12.0))
    layer.to_file(tmp_path / "layer.gpkg")
    table = layer[["district"]][:10].assign(positive=np.arange(10) * 5, examined=60)
    table.to_csv(tmp_path / "survey.csv", index=False)
    status, messages = run(
        tmp_path,
        "survey.csv --formula positive~rain+bym2(district) --cov none --regions layer.gpkg "
        "--covariate district=layer.gpkg --covariate rain=layer.gpkg --resolution 25 --out out",
    )
    assert status == 0, messages
    expected = bk.load(tmp_path / "out" / "fit.nc").predict(layer[["district"]]).prediction
    found = pd.read_csv(tmp_path / "out" / "districts.csv").prediction
    np.testing.assert_allclose(found, expected, rtol=1e-5)
