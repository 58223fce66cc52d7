"""What Windows does differently: narrow encodings, and files that cannot be replaced while open."""

import ast
import contextlib
import io
import os
from pathlib import Path

import psutil
import pytest
from made_up import made_up_fit, survey_table

import bayeskrig as bk
from bayeskrig._api.command import running
from bayeskrig._api.command.arguments import main
from bayeskrig._core.progress import progress_bar

RAIN = "дождь"


@contextlib.contextmanager
def redirected(encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with contextlib.redirect_stdout(stream), contextlib.redirect_stderr(stream):
        yield stream.buffer


@pytest.fixture(scope="module")
def fit():
    table = survey_table().assign(**{RAIN: range(50)})
    return made_up_fit(
        f"value ~ {RAIN}", {"Intercept": 1, RAIN: 0.01}, table=table, spread=0.1, crs=32632
    )


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `bayeskrig map` with no sampling, in a folder with an awkward name."""

    def made_up(path, formula, *, draws, seed, progress, **model):
        return made_up_fit(formula, table=bk.read_survey(path), spread=0.1, **model)

    monkeypatch.setattr(running, "fit", made_up)
    monkeypatch.setattr(running, "page", lambda *_: "report")
    (folder := tmp_path / "Łódź {1}!").mkdir()
    monkeypatch.chdir(folder)
    survey_table().to_csv("survey.csv", index=False)
    line = "map survey.csv --formula value~1 --crs EPSG:32632 --resolution 200 --overwrite --out"
    return lambda *more: main([*line.split(), str(folder / "out"), *more])


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_results_and_bars_print_in_any_encoding(fit, encoding):
    results = fit, fit.diagnose(), fit.cross_check(survey_table().assign(**{RAIN: 1}))
    with redirected(encoding) as written, progress_bar(RAIN, 2, True, delay=0) as bar:
        bar.update()
        print(*results)
        assert written.getvalue().count(RAIN.encode("unicode_escape")) > 2
    assert RAIN in repr(fit)


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
def test_the_notes_of_a_fit_print_in_any_encoding():
    table = survey_table()[:30][["x", "y", "positive"]].assign(**{f"{RAIN} tested": 1000})
    with redirected("ascii") as written:
        bk.fit(table, draws=10, chains=1, seed=1)
        assert RAIN.encode("unicode_escape") in written.getvalue()


def test_the_command_prints_in_any_encoding(command):
    with redirected("ascii") as written:
        assert command() == 0
        assert command("--time", RAIN) == 1
        for line in ("--help", f"--{RAIN}"):
            with pytest.raises(SystemExit):
                command(line)
        assert written.getvalue().count(RAIN.encode("unicode_escape")) == 2
        assert rb"\u0141" in written.getvalue()


def test_every_text_file_names_its_encoding():
    lacking = []
    for path in Path(bk.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_bytes())):
            name = ast.unparse(call.func) if isinstance(call, ast.Call) else ""
            if name == "open" or name.endswith(("read_text", "write_text", "to_csv")):
                text = ast.unparse(call)
                lacking += [text] * ("encoding=" not in text and "b')" not in text)
    assert lacking == []


def lock(monkeypatch, name):
    def replace(source, destination, usual=os.replace):
        if Path(destination).resolve() == Path(name).resolve():
            raise PermissionError(13, "Access is denied")
        usual(source, destination)

    monkeypatch.setattr(os, "replace", replace)


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
@pytest.mark.parametrize("kind", ["fit", "map", "report"])
def test_a_file_that_is_open_elsewhere_stays_whole(fit, tmp_path, monkeypatch, kind):
    (path := tmp_path / "result").write_text("old")
    cells = fit.predict(resolution=200, covariates={RAIN: 1})
    write = {
        "fit": fit.save,
        "map": lambda path: bk.to_geotiff(cells, path),
        "report": lambda path: fit.report(path, cells),
    }
    lock(monkeypatch, path)
    with pytest.raises(PermissionError, match="result cannot be written: it is open"):
        write[kind](path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("locked", ["map.tif", "fit.nc", "report.html"])
def test_the_command_replaces_all_its_results_or_none(command, monkeypatch, capsys, locked):
    Path("out").mkdir()
    old = {name: f"old {name}" for name in ("map.tif", locked)}
    for name, text in old.items():
        Path("out", name).write_text(text)
    lock(monkeypatch, f"out/{locked}")
    assert command() == 1
    assert f"{locked} cannot be written" in capsys.readouterr().err
    assert {file.name: file.read_text() for file in Path("out").iterdir()} == old


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
def test_no_file_is_left_open(example, tmp_path):
    folder = example.write(tmp_path / "Données {1}!")
    example.elevation.to_netcdf(folder / "height.nc")
    rasters = {"elevation": folder / "elevation.tif", "height": folder / "height.nc"}
    table = bk.read_survey(folder / "survey.csv").eval("x = longitude").eval("y = latitude")
    coords = "longitude", "latitude"
    fit = made_up_fit(
        "positive ~ elevation + sqrt(height + 99)", table=table, covariates=rasters, coords=coords
    )
    fit.save(folder / "fit.nc")
    loaded = bk.load(folder / "fit.nc")
    loaded.aggregate(folder / "districts.geojson", population=folder / "population.tif", draws=2)
    bk.to_geotiff(loaded.predict(folder / "boundary.geojson", resolution=50), folder / "map.tif")
    assert [at.path for at in psutil.Process().open_files() if str(tmp_path) in at.path] == []
