import tracemalloc

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import shapely
from pyproj import Transformer
from shared_data import shared

from bayeskrig import BayeskrigWarning, InputError
from bayeskrig._inputs import prepare_survey, prepare_targets
from bayeskrig._inputs.rasters import sources

# rioxarray, which makes the test rasters, uses an operator that affine means to retire.
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")


def under(raster, x, y):
    return np.array(
        [raster.sel(x=a, y=b, method="nearest").item() for a, b in zip(x, y, strict=True)]
    )


def to_tif(raster, folder, **options):
    raster.rio.to_raster(folder / "slope.tif", **options)
    return folder / "slope.tif"


def packed(raster, folder):
    stored = ((raster - 5) * 100).round().astype("int16")
    return to_tif(stored.assign_attrs(scale_factor=0.01, add_offset=5.0), folder)


def to_netcdf(raster, folder):
    raster.to_netcdf(folder / "slope.nc")
    return folder / "slope.nc"


FORMS = {
    "array": lambda raster, folder: raster,
    "south up": lambda raster, folder: raster.sortby("y"),
    "transposed": lambda raster, folder: raster.T,
    "lon and lat": lambda raster, folder: raster.drop_vars("spatial_ref").rename(x="lon", y="lat"),
    "longitudes past 180": lambda raster, folder: raster.assign_coords(x=raster.x + 360),
    "file": to_tif,
    "file south up": lambda raster, folder: to_tif(raster.sortby("y"), folder),
    "packed": packed,
    "opened": lambda raster, folder: rioxarray.open_rasterio(packed(raster, folder)).load(),
    "netCDF": to_netcdf,
}


@pytest.mark.parametrize("form", FORMS)
def test_sites_and_cells_take_the_cell_under_them(form, table, slope, tmp_path):
    survey = prepare_survey(table, covariates={"slope": FORMS[form](slope, tmp_path)})
    assert survey.formula.text == "positive ~ slope"
    assert any("linearly" in note for note in survey.notes)
    np.testing.assert_allclose(survey.design[:, 0], under(slope, *survey.coordinates.T), atol=1e-9)
    targets = prepare_targets(survey, resolution=47)
    np.testing.assert_allclose(
        targets.design[:, 0], under(slope, *targets.coordinates.T), atol=1e-9
    )
    np.testing.assert_array_equal(prepare_targets(survey, table).design, survey.design)


def test_a_site_on_an_edge_gets_one_value_however_rows_are_stored(table, slope):
    table[["longitude", "latitude"]] = table[["longitude", "latitude"]].round(1)
    expected = 10 * (table["longitude"] + 0.05) + table["latitude"] - 0.05
    for raster in (slope, slope.sortby("y"), slope.sortby("x", ascending=False)):
        found = prepare_survey(table, covariates=[raster]).design[:, 0]
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_raster_in_another_crs_sets_the_default_grid(table, slope):
    projected = slope.rio.reproject(32631, resolution=3000, nodata=-9999)
    survey = prepare_survey(table, covariates={"slope": projected})
    targets = prepare_targets(survey)
    assert (targets.grid.crs, targets.grid.transform) == ("EPSG:32631", projected.rio.transform())
    np.testing.assert_array_equal(targets.grid.active, projected != -9999)
    for part in (survey, targets):
        np.testing.assert_allclose(part.design[:, 0], part.coordinates @ [10, 1], atol=0.75)


@pytest.mark.parametrize("code", [np.nan, -9999.0])
def test_a_site_at_the_coast_takes_the_closest_cell_and_one_at_sea_none(
    code, table, slope, tmp_path
):
    land = slope.where(slope.x > -1, code).rio.write_nodata(code)
    table.loc[:1, ["longitude", "latitude"]] = [[-1.03, 7.02], [-1.44, 7.02]]
    for source in (land, to_tif(land, tmp_path)):
        with pytest.warns(BayeskrigWarning) as caught:
            survey = prepare_survey(table, covariates={"slope": source})
        assert "no data under 1 site" in str(caught[0].message)
        assert survey.design[0, 0] == pytest.approx(10 * -0.95 + 7.05)
        assert survey.left_out["reason"].to_dict() == {1: "no value for 'slope'"}
        np.testing.assert_array_equal(
            prepare_targets(survey).grid.active, np.broadcast_to(slope.x > -1, slope.shape)
        )


def test_classes_are_never_averaged_and_an_unseen_one_is_named(table, slope):
    classes = slope.copy(data=np.resize([1, 9, 17], slope.shape).astype("uint8"))
    classes[0, 0] = 5
    with pytest.warns(BayeskrigWarning, match=r"C\(cover\)"):
        prepare_survey(table, covariates={"cover": classes})
    survey = prepare_survey(table, "positive ~ C(cover)", covariates={"cover": classes})
    assert survey.terms == ("C(cover)[T.9]", "C(cover)[T.17]")
    assert set(prepare_targets(survey, resolution=30).design.ravel()) == {0, 1}
    with pytest.warns(BayeskrigWarning, match="NaN at 1 cell.*level '5'"):
        assert not prepare_targets(survey).grid.active[0, 0]


def test_only_windows_of_a_huge_raster_are_read(table, tmp_path):
    transform = rasterio.Affine(0.001, 0, -20, 0, -0.001, 38)
    size = {"width": 75_000, "height": 75_000, "count": 1, "dtype": "int16", "crs": "EPSG:4326"}
    table[["longitude", "latitude"]] += 0.00005
    with rasterio.open(
        tmp_path / "africa.tif", "w", transform=transform, tiled=True, sparse_ok=True, **size
    ) as file:
        for number, place in enumerate(table[["longitude", "latitude"]].to_numpy()):
            row, column = file.index(*place)
            file.write(np.int16([[number]]), 1, window=((row, row + 1), (column, column + 1)))
    tracemalloc.start()
    survey = prepare_survey(table, covariates=tmp_path / "africa.tif")
    targets = prepare_targets(survey)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert list(survey.design[:, 0]) == list(range(40))
    assert np.ptp(targets.grid.x) < 4
    assert len(targets) <= 500_000
    assert peak < 0.02 * 75_000**2 * 2
    with pytest.raises(InputError, match="5,625,000,000 cells"):
        prepare_targets(survey, tmp_path / "africa.tif")


def test_a_global_raster_serves_a_survey_across_its_seam(table, slope):
    x = np.arange(-179.95, 180, 0.1)
    globe = slope.isel(x=np.zeros(len(x), int)).assign_coords(x=x) + x % 360
    table["longitude"] = (table["longitude"] + 179.5 + 180) % 360 - 180
    targets = prepare_targets(prepare_survey(table, covariates={"globe": globe}))
    assert np.ptp(targets.grid.x) < 4
    expected = targets.coordinates[:, 0] % 360 + targets.coordinates[:, 1] - 14.5
    np.testing.assert_allclose(targets.design[:, 0], expected, atol=1e-6)


def test_a_loaded_survey_says_which_rasters_it_needs(table, slope, tmp_path, reloaded, monkeypatch):
    monkeypatch.setattr(sources, "MOST_COPIED_CELLS", slope.size - 1)
    path = to_tif(slope, tmp_path)
    survey = prepare_survey(table, covariates={"slope": path, "square": slope**2})
    loaded, expected = reloaded(survey), prepare_targets(survey).design
    with pytest.raises(InputError, match=r"needs 'square'.*covariates=\{'square': "):
        prepare_targets(loaded)
    np.testing.assert_array_equal(
        prepare_targets(loaded, covariates={"square": slope**2}).design, expected
    )
    to_tif(slope + 1, tmp_path)
    with pytest.raises(InputError, match=r"slope\.tif, which has since moved or changed"):
        prepare_targets(loaded, covariates={"square": slope**2})


@pytest.mark.parametrize("factor", [100, 0.01])
def test_percent_against_fraction_is_warned_of(factor, table, slope):
    share = (slope - slope.min()) / 50
    table["share"] = under(share, table["longitude"], table["latitude"])
    table.loc[0, "share"] = 0
    survey = prepare_survey(table, "positive ~ share")
    prepare_targets(survey, covariates={"share": share})
    with pytest.warns(BayeskrigWarning, match="far outside its training range"):
        prepare_targets(survey, covariates={"share": share * factor})
    with pytest.warns(BayeskrigWarning, match="Check their units"):
        prepare_survey(table, covariates={"share": share * factor})


def test_rasters_that_cannot_be_used(table, slope, tmp_path):
    (tmp_path / "text.tif").write_text("not a raster")
    cases = {
        "no data at any site": slope.assign_coords(x=slope.x + 50),
        "swapped": slope.rename(x="y", y="x"),
        "several layers": slope.expand_dims(month=12),
        "2 bands": to_tif(slope.expand_dims(band=[1, 2]), tmp_path),
        "evenly spaced": slope.drop_isel(x=5),
        "cannot be read as a raster": tmp_path / "text.tif",
        "does not exist": tmp_path / "absent.tif",
        "path of a raster": slope.to_numpy(),
    }
    for message, source in cases.items():
        with pytest.raises(InputError, match=message):
            prepare_survey(table, covariates={"slope": source})
    with pytest.warns(BayeskrigWarning, match="no CRS"):
        prepare_survey(table, covariates={"slope": slope.drop_vars("spatial_ref")})
    with pytest.warns(BayeskrigWarning, match="does not use 'slope'"):
        prepare_survey(table, "positive ~ rain", covariates={"slope": slope})


def test_a_boundary_follows_the_rasters_grid(table, slope):
    survey = prepare_survey(table, covariates={"slope": slope})
    targets = prepare_targets(survey, shapely.box(0, 6, 1, 6.5))
    found = targets.dataset({"slope": targets.design[:, 0]})["slope"]
    np.testing.assert_array_equal(found, slope.sel(x=slice(0, 1), y=slice(6.5, 6)))


def test_loa_loa_rasters_on_three_grids_agree_with_rasterio():
    paths = {name: shared(f"data/loaloa/{name}Loa.tif") for name in ("elevation", "evi", "lt")}
    path = shared("data/loaloa/loaloa_utm.csv")
    survey = prepare_survey(path, "y ~ elevation + evi + C(lt)", crs=32632, covariates=paths)
    for name, raster in paths.items():
        with rasterio.open(raster) as file:
            move = Transformer.from_crs(32632, file.crs, always_xy=True).transform
            places = zip(*move(*pd.read_csv(path)[["easting", "northing"]].T.values), strict=True)
            np.testing.assert_array_equal(survey.table[name], np.ravel(list(file.sample(places))))
