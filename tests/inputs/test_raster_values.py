"""Which cells are empty and what the others hold, whether or not a raster says so."""

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.enums import ColorInterp
from rasters_on_disk import SHAPE, array, coded, netcdf, read, uniform, write

import bayeskrig as bk
from bayeskrig._inputs import prepare_survey, prepare_targets
from bayeskrig._inputs.rasters.codes import codes_among
from bayeskrig._inputs.rasters.covariates import sample

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")
SHOWN = coded(np.ones(SHAPE, bool), False)
VARIOGRAM = bk.Variogram("exponential", nugget=0.1, sill=1, range=100)


def emptied(values):
    return np.where(SHOWN, values, np.nan)


def opened(path, **options):
    with rioxarray.open_rasterio(path, **options) as file:
        return file.squeeze().load()


@pytest.mark.parametrize(
    ("low", "high", "dtype", "code"),
    [
        (0, 3000, "int16", -9999),
        (0, 3000, "int16", -99),
        (-5, 40, "float32", -999.9),
        (6e6, 6e7, "float32", -9999),
        (-2000, 10_000, "int16", 32767),
        (0, 100, "int16", 32766),
        (0, 50_000, "uint16", 65535),
        (0, 100, "uint8", 255),
        (0, 100, "int32", -(2**31)),
        (0, 30_000, "float32", 9999),
        (0, 1, "float32", 1e20),
        (294, 308, "float32", 0),
    ],
)
def test_an_undeclared_code_is_named_and_its_advice_settles_it(low, high, dtype, code, tmp_path):
    values = coded(uniform(low, high, dtype), code)
    path = write(tmp_path / "rain.tif", values)
    with pytest.warns(bk.BayeskrigWarning, match=r"'rain' \(rain.tif\) .* in 150 cells") as caught:
        assert_array_equal(read(path), values)
    [message] = (str(each.message) for each in caught)
    advised = float(message.split("missing=[")[1].split("]")[0])
    for codes in ([code], [advised]):
        assert_array_equal(read(bk.Raster(path, missing=codes)), emptied(values))
    assert_array_equal(read(bk.Raster(path, missing=[])), values)


REAL = {
    "dry cells": coded(np.random.default_rng(0).gamma(4, 30, SHAPE), 0),
    "a lake at 999 m": coded(uniform(200, 1500, int), 999),
    "a summit at 999 m": coded(uniform(200, 900, int), 999),
    "a full byte": coded(uniform(0, 256, "uint8"), 255),
    "a mask": coded(np.zeros(SHAPE, "uint8"), 255),
    "classes": coded(uniform(10, 14, int), 0),
    "the sea bed": coded(uniform(-3000, 0, int), -999),
    "a cap": coded(uniform(0, 5000, int), 10_000),
}


@pytest.mark.parametrize("kind", REAL)
def test_real_values_raise_no_alarm(kind):
    assert_array_equal(read(array(REAL[kind])), REAL[kind])


@settings(max_examples=40, derandomize=True)
@given(st.integers(0, 10_000), st.floats(1, 2000), st.floats(0.3, 8))
def test_skewed_whole_numbers_hold_no_code_until_one_is_put_there(seed, scale, shape):
    numbers = np.random.default_rng(seed).gamma(shape, scale, 2000).round()
    assert codes_among(numbers) == []
    assert codes_among(np.r_[numbers, -9999, -9998]) == [-9999, -9998]


def test_codes_are_named_together_and_one_left_out_is_named_again():
    values = coded(uniform(294, 308), 0)
    values[0, 1:3] = -9999, 32767
    with pytest.warns(bk.BayeskrigWarning, match="holds -9999, 0, 32767 in 152 cells"):
        read(array(values))
    with pytest.warns(bk.BayeskrigWarning, match=r"holds 32767 in 1 cell,.*\[-9999, 32767\]"):
        read(bk.Raster(array(values), missing=[-9999]))


def test_a_large_raster_is_judged_by_more_than_the_cells_that_are_read():
    axis = np.arange(1500.0)
    values = 300 + np.sin(axis / 9) + np.cos(axis / 7)[:, None]
    values[150, 150] = 0
    raster, place = xr.DataArray(values, {"y": axis, "x": axis}), np.array([[150.0, 150.0]])
    with pytest.warns(bk.BayeskrigWarning, match="holds 0 in at least 1 cell, under 1 point"):
        sample(raster, "heat", place, None, "point")
    assert sample((raster - 298).clip(min=0), "rain", place, None, "point") == [0]


@pytest.mark.parametrize("way", ["sites", "discs", "layers", "kriging", "map"])
def test_a_code_is_named_once_however_it_is_read(way, table):
    plain = array(uniform(600, 2400))
    rain = array(coded(plain.values, -9999))
    table = table.drop(columns="rain").assign(year=[2000, 2001] * 20, moved=[0, 15] * 20)
    calls = {
        "sites": lambda: prepare_survey(table, covariates=[rain]),
        "discs": lambda: prepare_survey(table, covariates=[rain], displacement="moved"),
        "layers": lambda: prepare_survey(
            table, covariates={"rain": {2000: rain, 2001: rain.roll(lon=1)}}, time="year"
        ),
        "kriging": lambda: bk.classical.krige(table, None, None, VARIOGRAM, covariates=[rain]),
        "map": lambda: prepare_targets(prepare_survey(table, covariates=[plain]), rain),
    }
    with pytest.warns(bk.BayeskrigWarning, match="'rain' holds -9999 in 150 cells") as caught:
        calls[way]()
    assert len(caught) == 1


def test_a_fit_remembers_its_codes_and_lends_them_to_a_replacement(table, reloaded):
    values = coded(uniform(600, 2400), -9999)
    with pytest.warns(bk.BayeskrigWarning, match="closest valid cell"):
        survey = prepare_survey(
            table.drop(columns="rain"), covariates=[array(values)], missing={"rain": [-9999]}
        )
    for each in (survey, reloaded(survey)):
        for covariates in (None, [array(values)]):
            assert_array_equal(prepare_targets(each, covariates=covariates).grid.active, SHOWN)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize("mark", ["alpha", "mask", "mask file", "range", "limits"])
def test_every_mark_of_an_empty_cell_counts_beside_the_no_data_tag(mark, dtype, tmp_path):
    values, path = coded(uniform(1, 100, dtype), 105), tmp_path / "rain.tif"
    values[0, 1] = 50
    if mark == "alpha":
        roles = [ColorInterp.gray, ColorInterp.alpha]
        write(path, np.stack([values, SHOWN.astype(dtype)]), nodata=50, colorinterp=roles)
    elif mark.startswith("mask"):
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=mark == "mask"):
            write(path, values, nodata=50, mask=SHOWN)
    else:
        tags = {"valid_range": "{0,100}"} if mark == "range" else {"valid_max": "100"}
        write(path, values, nodata=50, tags=tags)
    assert_array_equal(read(path), emptied(np.where(values == 50, np.nan, values)))


FORMS = {
    "path": lambda path: path,
    "decoded": xr.load_dataarray,
    "raw": lambda path: xr.load_dataarray(path, mask_and_scale=False),
    "cropped in chunks": lambda path: xr.load_dataset(path).isel(lon=slice(0, 40)).chunk(16),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("limits", [np.int16([0, 1000]), [0.0, 1000.0], np.float32([200, 300])])
def test_a_valid_range_holds_in_packed_units_or_where_it_plainly_is_not(form, limits, tmp_path):
    numbers = coded(uniform(0, 1000, "int16"), 1001)
    numbers[0, 1:3] = 0, 1000
    packing = {"scale_factor": np.float32(0.1), "add_offset": np.float32(200)}
    path = netcdf(tmp_path / "rain.nc", numbers, valid_range=limits, **packing)
    assert_allclose(read(FORMS[form](path)), emptied(numbers * 0.1 + 200), rtol=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_unsigned_bytes(form, tmp_path):
    numbers = coded(uniform(0, 251, "uint8"), 255)
    numbers[:, 0] = 253
    marks = {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_range": np.int8([0, -6])}
    path = netcdf(tmp_path / "rain.nc", numbers.view("int8"), scale_factor=0.5, **marks)
    assert_array_equal(read(FORMS[form](path)), emptied(numbers * 0.5))


@pytest.fixture
def heat(tmp_path):
    """Kelvin packed as MODIS packs them: the file, and its values."""
    numbers = coded(uniform(14_400, 15_400, "uint16"), 0)
    path = write(tmp_path / "heat.tif", numbers, nodata=0, scales=[0.02])
    return path, emptied(numbers * 0.02)


def written(raster, folder):
    with rasterio.open(bk.to_geotiff(raster, folder / "out.tif")) as file:
        assert "scale_factor" not in file.tags(1)
        return file.read(1)


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_an_array_as_it_was_read_is_unpacked_once(heat, options, tmp_path):
    raster = opened(heat[0], **options)
    for source in (raster, raster.sortby("y").chunk(16)):
        assert_allclose(read(source), heat[1], rtol=1e-6)
        assert_allclose(written(source, tmp_path), heat[1], rtol=1e-6)


def test_an_array_that_was_unpacked_by_hand_is_not_unpacked_again(heat, tmp_path):
    in_place = opened(heat[0], masked=True)
    derived = in_place * 0.02
    in_place *= 0.02
    for source in (derived, in_place):
        for use in (read, lambda raster: written(raster, tmp_path)):
            with pytest.warns(bk.BayeskrigWarning, match="scale_factor=0.02.*packed=False"):
                assert_allclose(use(source), heat[1], rtol=1e-6)
            assert_allclose(use(bk.Raster(source, packed=False)), heat[1], rtol=1e-6)
    assert_allclose(read(opened(heat[0], mask_and_scale=True) - 273), heat[1] - 273, rtol=1e-5)


def test_whole_numbers_that_may_or_may_not_be_packed_are_named(heat):
    kept = opened(heat[0]).where(SHOWN)
    with pytest.warns(bk.BayeskrigWarning, match="whole, and were unpacked"):
        assert_allclose(read(kept), heat[1], rtol=1e-6)
    assert_allclose(read(bk.Raster(kept, packed=True)), heat[1], rtol=1e-6)
    assert_allclose(read(bk.Raster(kept, packed=False)), heat[1] / 0.02, rtol=1e-6)


def test_a_stale_fill_value_masks_nothing_real(tmp_path):
    numbers = uniform(1, 40, "int16")
    raster = opened(write(tmp_path / "rain.tif", numbers, nodata=0))
    for derived in (raster - 20, (raster > 20).astype(int).assign_attrs(raster.attrs)):
        with pytest.warns(bk.BayeskrigWarning, match=r"0 as its _FillValue.*missing=\[0\]"):
            assert_array_equal(read(derived), derived)
        assert_array_equal(read(bk.Raster(derived, missing=[])), derived)
    raster = opened(write(tmp_path / "heat.tif", coded(numbers + 280, 0), nodata=0))
    assert_array_equal(read(raster * 2), emptied(numbers + 280) * 2)
    with pytest.warns(bk.BayeskrigWarning, match="holds -273.15 in 150 cells"):
        read(raster - 273.15)


def test_a_stale_valid_range_masks_nothing_real(tmp_path):
    kelvin, limits = uniform(280, 310), [150.0, 350.0]
    raster = xr.load_dataarray(netcdf(tmp_path / "heat.nc", kelvin, valid_range=limits))
    assert_allclose(read(raster - 273.15), kelvin - 273.15)
    with pytest.warns(bk.BayeskrigWarning, match="valid_range of 150 to 350"):
        assert_allclose(read(raster + 50), kelvin + 50)
    raster -= 273.15
    assert_allclose(read(raster), kelvin - 273.15)
    assert_array_equal(read(array(coded(kelvin, 400), valid_range=limits)), emptied(kelvin))


def test_axes_in_kilometres_under_a_crs_in_metres(tmp_path):
    values, x, y = uniform(0, 9), 400 + 2.0 * np.arange(40), 900 - 2.0 * np.arange(30)
    axes = {"y": ("y", y, {"units": "km"}), "x": ("x", x, {"units": "km"})}
    raster = xr.DataArray(values, axes, name="rain").rio.write_crs(32631)
    raster.to_netcdf(tmp_path / "rain.nc")
    by_hand = raster.assign_coords(x=raster.x * 1000, y=raster.y * 1000)
    only_cf = raster.copy(deep=True)
    only_cf["spatial_ref"].attrs["false_easting"] = 500.0
    for name in ("crs_wkt", "spatial_ref"):
        del only_cf["spatial_ref"].attrs[name]
    places = 1000 * np.column_stack([x[5:35], y])
    for source in (raster, tmp_path / "rain.nc", by_hand, only_cf):
        found = sample(source, "rain", places, "EPSG:32631", "site")
        assert_array_equal(found, values.diagonal(5))


@pytest.mark.parametrize(
    "option", [{"missing": ["none"]}, {"density": "yes"}, {"packed": 1}, {"stamped": "late"}]
)
def test_a_description_that_makes_no_sense_is_refused(option):
    with pytest.raises(bk.InputError, match=f"{next(iter(option))}="):
        bk.Raster("rain.tif", **option)
