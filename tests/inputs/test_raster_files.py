"""Rasters as they are downloaded, and as a saved fit keeps them."""

import gzip
import shutil
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from rasters_on_disk import SHAPE, array, coded, netcdf, read, uniform, write

import bayeskrig as bk
from bayeskrig._inputs import prepare_survey, prepare_targets
from bayeskrig._inputs.rasters import archives, sources

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")
RAIN = uniform(600, 2400, int).astype("float32")


def zipped(folder):
    with zipfile.ZipFile(folder / "rain.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in [at for at in folder.iterdir() if at.suffix != ".zip"]:
            archive.write(path, f"download/{path.name}")
            path.unlink()
        archive.writestr("README.txt", "Rain in mm")
        archive.writestr("__MACOSX/download/._rain.tif", "")
    return folder / "rain.zip"


def gzipped(path):
    path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    return path.with_name(f"{path.name}.gz")


def tiles(folder):
    east = write(folder / "east.tif", RAIN[:, 18:], west=0.3)
    return [east, write(folder / "west.tif", RAIN[:, :20])]


def virtual(folder):
    rasterio.shutil.copy(write(folder / "source.bil", RAIN, driver="EHdr"), folder / "r.vrt", "VRT")
    return folder / "r.vrt"


FORMS = {
    "tif": lambda at: write(at / "rain.tif", RAIN),
    "tif.gz": lambda at: gzipped(write(at / "rain.tif", RAIN)),
    "nc.gz": lambda at: gzipped(netcdf(at / "rain.nc", RAIN)),
    "asc.gz": lambda at: gzipped(write(at / "rain.asc", RAIN, driver="AAIGrid")),
    "zip": lambda at: write(at / "rain.tif", RAIN) and zipped(at),
    "zipped bil": lambda at: write(at / "rain.bil", RAIN, driver="EHdr") and zipped(at),
    "zipped asc": lambda at: write(at / "rain.asc", RAIN, driver="AAIGrid") and zipped(at),
    "zipped tiles": lambda at: tiles(at) and zipped(at),
    "bil": lambda at: write(at / "rain.bil", RAIN, driver="EHdr"),
    "grd": lambda at: write(at / "rain.grd", RAIN, driver="RRASTER"),
    "vrt": virtual,
    "tiles": tiles,
}


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "new! données #1 100% {a} [b] c;d").mkdir()
    return folder


@pytest.fixture
def table(table):
    return table.drop(columns="rain")


@pytest.mark.parametrize("form", FORMS)
def test_a_download_is_the_plain_raster_and_a_saved_fit_outlives_it(form, folder, table, reloaded):
    source = FORMS[form](folder)
    before = set(folder.iterdir())
    survey = prepare_survey(table, covariates={"rain": source})
    for where in (None, source):
        assert_array_equal(prepare_targets(survey, where).design.reshape(SHAPE), RAIN)
    assert set(folder.iterdir()) == before
    loaded = reloaded(survey)
    shutil.rmtree(folder)
    for each in (loaded, reloaded(loaded)):
        assert_array_equal(prepare_targets(each).design.reshape(SHAPE), RAIN)


@pytest.mark.parametrize("form", FORMS)
def test_without_a_copy_no_file_can_change_unseen(form, folder, table, reloaded, monkeypatch):
    monkeypatch.setattr(sources, "MOST_COPIED_CELLS", 0)
    source = bk.Raster(FORMS[form](folder), missing=[RAIN[0, 0]])
    loaded = reloaded(prepare_survey(table, covariates={"rain": source}))
    assert_array_equal(prepare_targets(loaded).grid.active, RAIN[0, 0] != RAIN)
    for path in [at for at in folder.iterdir() if at.suffix != ".xml"]:
        content = path.read_bytes()
        path.write_bytes(content + b" ")
        with pytest.raises(bk.InputError, match="since moved or changed"):
            prepare_targets(loaded)
        path.write_bytes(content)


def test_a_side_file_counts_for_what_it_says(tmp_path, table):
    survey = prepare_survey(table, covariates=[write(tmp_path / "rain.tif", RAIN)])
    side = '<PAMDataset><PAMRasterBand band="1">{}</PAMRasterBand></PAMDataset>'
    statistics = '<Metadata><MDI key="STATISTICS_MEAN">1500</MDI></Metadata>'
    (tmp_path / "rain.tif.aux.xml").write_text(side.format(statistics))
    assert_array_equal(prepare_targets(survey).design.reshape(SHAPE), RAIN)
    (tmp_path / "rain.tif.aux.xml").write_text(side.format("<Scale>0.1</Scale>"))
    with pytest.raises(bk.InputError, match="since moved or changed"):
        prepare_targets(survey)


@pytest.mark.filterwarnings("ignore:The time .* is well")
def test_a_copy_keeps_layers_constants_and_warnings(table, reloaded):
    table["year"] = [2000, 2001] * 20
    fine = uniform(600, 2400)
    stack = {2000: array(fine), 2001: array(RAIN), 2002: array(coded(RAIN, -9999)), 2003: 700}
    loaded = reloaded(prepare_survey(table, covariates={"rain": stack}, time="year"))
    for year, expected in ((2000.5, fine.ravel()), (2001, RAIN.ravel()), (2003, 700)):
        assert_array_equal(
            prepare_targets(loaded, covariates={"year": year}).design[:, 0], expected
        )
    with pytest.warns(bk.BayeskrigWarning, match="holds -9999 in 150 cells"):
        prepare_targets(loaded, covariates={"year": 2002})


def test_a_damaged_copy_is_refused(table):
    survey = prepare_survey(table, covariates=[array(RAIN)])
    stored = survey.to_dataset()
    [name] = (str(at) for at in stored if str(at).startswith("raster_"))
    with pytest.raises(bk.InputError, match="damaged"):
        type(survey).from_dataset(stored.isel({f"{name}_byte": slice(50)}))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(4, 26), st.integers(4, 36), st.permutations(range(4)), st.integers(0, 2))
def test_any_cutting_into_tiles_is_the_whole_but_for_its_gap(row, column, order, overlap):
    whole = array(RAIN)
    north, south = whole[: row + overlap], whole[row:].sortby("lat")
    parts = [north[:, :column], north[:, column:].T, south[:, :column], south[:, column:]]
    assert_array_equal(read([parts[at] for at in order]), RAIN)
    expected = RAIN.copy()
    expected[row + overlap :, column:] = np.nan
    assert_array_equal(read(parts[:3]), expected)


def test_tiles_that_are_not_tiles(tmp_path):
    whole = array(RAIN)
    with pytest.warns(bk.BayeskrigWarning, match="overlap and differ.* 60 cells"):
        assert_array_equal(read([whole[:, :20], whole[:, 18:] + 1]), RAIN + (np.arange(40) >= 20))
    with pytest.raises(bk.InputError, match="different grids"):
        read([whole[:, :20], whole[:, 20:].assign_coords(lon=whole.lon[20:] + 0.03)])
    write(tmp_path / "may.tif", RAIN + 1)
    write(tmp_path / "june.tif", RAIN)
    with pytest.raises(bk.InputError, match="several rasters of one area"):
        read(zipped(tmp_path))
    assert_array_equal(read(tmp_path / "rain.zip/download/june.tif"), RAIN)


def test_archives_that_change_are_damaged_or_are_too_large(tmp_path, monkeypatch):
    for values in (RAIN, RAIN * 2):
        assert_array_equal(read(path := gzipped(write(tmp_path / "rain.tif", values))), values)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(bk.InputError, match="cannot be unpacked"):
        read(path)
    monkeypatch.setattr(archives, "_MOST_BYTES", 1000)
    for form in ("zip", "tif.gz"):
        with pytest.raises(bk.InputError, match="Unpack it yourself"):
            read(FORMS[form](tmp_path))


@pytest.mark.parametrize("in_order", [False, True])
def test_a_crop_across_greenwich(in_order, tmp_path):
    crop = array(RAIN).assign_coords(lon=lambda at: at.lon % 360)
    crop = crop.sortby("lon") if in_order else crop
    assert_array_equal(read(crop), RAIN)
    assert_array_equal(read(bk.to_geotiff(crop, tmp_path / "rain.tif")), RAIN)


def test_a_covariate_takes_the_variable_of_its_name(tmp_path):
    xr.Dataset({"heat": array(RAIN + 1), "rain": array(RAIN)}).to_netcdf(tmp_path / "both.nc")
    assert_array_equal(read(tmp_path / "both.nc"), RAIN)
