import json
import shutil
import subprocess

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from shared_data import shared

from bayeskrig import BayeskrigWarning, InputError
from bayeskrig._inputs import limits, prepare_survey, prepare_targets, read_regions
from bayeskrig._prediction.geotiff import to_geotiff

# rioxarray, which makes the test rasters, uses an operator that affine means to retire.
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")
TRIANGLE = shapely.Polygon([(-1, 6), (2, 6), (-1, 8)])
needs_gdal = pytest.mark.skipif(not shutil.which("gdalinfo"), reason="needs GDAL's tools")


def mapped(targets):
    """A map whose value, 10 x + y, tells where its cell is."""
    values = targets.coordinates @ [10, 1]
    variables = {"prediction": values, "exceedance": (("threshold",), [values + 1, values + 2])}
    return targets.dataset(variables, coords={"threshold": [0.2, 0.5]})


def test_the_default_grid_covers_the_sites_and_resolution_is_in_km(survey):
    grid = prepare_targets(survey).grid
    assert (np.array([grid.x.min(), grid.y.min()]) < survey.coordinates).all()
    assert (np.array([grid.x.max(), grid.y.max()]) > survey.coordinates).all()
    grid = prepare_targets(survey, resolution=5).grid
    x, y = grid.x[0], grid.y.mean()
    for across, down in np.diag(grid.steps):
        metres = pyproj.Geod(ellps="WGS84").inv(x, y, x + across, y + down)[2]
        assert metres == pytest.approx(5000, rel=0.01)
    np.testing.assert_allclose(grid.cell_areas(), 25, rtol=0.01)


@pytest.mark.parametrize("form", ["shapely", "projected", "geojson", "shp", "mapping", "halves"])
def test_a_boundary_in_any_form(form, survey, tmp_path):
    frame = gpd.GeoDataFrame(geometry=[shapely.segmentize(TRIANGLE, 0.05)], crs=4326)
    boundary = {
        "shapely": TRIANGLE,
        "projected": frame.to_crs(32631),
        "mapping": frame.__geo_interface__,
        "halves": [TRIANGLE & shapely.box(x, 0, x + 5, 9) for x in (-5, 0)],
    }.get(form, tmp_path / f"outline.{form}")
    if form in ("geojson", "shp"):
        frame.to_crs(32631).to_file(boundary)
    found = mapped(prepare_targets(survey, boundary, resolution=7))["prediction"]
    inside = (found.y - 6) / 2 + (found.x + 1) / 3 < 1
    assert found.shape == (32, 48)
    np.testing.assert_allclose(found, (found.y + 10 * found.x).where(inside))


def test_a_boundary_split_at_the_date_line(table):
    survey = prepare_survey(table.assign(longitude=(table["longitude"] + 359.5) % 360 - 180))
    split = shapely.MultiPolygon([shapely.box(178.5, 6, 180, 8), shapely.box(-180, 6, -178.5, 8)])
    for boundary in (split, gpd.GeoSeries([split], crs=4326).to_crs(32660)):
        grid = prepare_targets(survey, boundary, resolution=10).grid
        assert grid.shape == (23, 34)
        assert grid.active[1:-1, 1:-1].all()


def test_regions_are_repaired_and_keep_their_rows():
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    frame = gpd.GeoDataFrame({"name": ["a", "b"]}, [7, 3], geometry=[bow_tie, None], crs=32631)
    regions = read_regions(frame, 32631)
    assert (regions.area[7], regions["name"].to_dict()) == (2, {7: "a", 3: "b"})
    assert frame.geometry[7] is bow_tie


def test_boundaries_that_are_warned_of_or_refused(survey):
    with pytest.warns(BayeskrigWarning, match="no CRS"):
        prepare_targets(survey, gpd.GeoSeries([TRIANGLE]))
    with pytest.warns(BayeskrigWarning, match="from the survey"):
        prepare_targets(survey, shapely.box(40, 6, 41, 7))
    with pytest.raises(InputError, match="not degrees"):
        prepare_targets(survey, shapely.box(3e5, 6e5, 4e5, 7e5))
    with pytest.raises(InputError, match="LineString"):
        prepare_targets(survey, TRIANGLE.boundary)


def test_meuse_needs_its_crs_to_meet_its_outline():
    path, outline = shared("data/meuse/meuse.csv"), shared("data/meuse/meuse_area.geojson")
    with pytest.raises(InputError, match="crs="):
        prepare_targets(prepare_survey(path, "log(zinc) ~ 1"), outline)
    targets = prepare_targets(
        prepare_survey(path, "log(zinc) ~ 1", crs=28992), outline, resolution=40
    )
    assert len(targets) == pytest.approx(
        len(pd.read_csv(shared("data/meuse/meuse_grid.csv"))), rel=0.01
    )


def test_a_rasters_grid_is_followed_and_its_gaps_kept(survey, slope):
    template = slope.where(slope > 0).sortby("y")
    found = mapped(prepare_targets(survey, template))
    xr.testing.assert_allclose(found["prediction"], template.rename("prediction"))
    xr.testing.assert_identical(mapped(prepare_targets(survey, found)), found)
    assert prepare_targets(survey, slope * np.nan).grid.active.all()
    assert prepare_targets(survey, slope, resolution=40).grid.shape == (9, 12)


def test_a_request_too_large_is_refused_with_its_size(survey, monkeypatch):
    with pytest.raises(InputError, match=r"would have [\d,]{14} cells.*in km"):
        prepare_targets(survey, resolution=0.001)
    with pytest.raises(InputError, match=r"larger than the whole map.*in km"):
        prepare_targets(survey, resolution=5000)
    monkeypatch.setattr(limits, "_memory", lambda: 1e9)
    with pytest.raises(InputError, match="GB of memory"):
        prepare_targets(survey, resolution=0.08)
    for resolution in (0, -1, np.nan, "5km"):
        with pytest.raises(InputError, match="positive number"):
            prepare_targets(survey, resolution=resolution)


def test_points_in_any_form_keep_their_order(survey, table, tmp_path):
    table = table[::-1]
    places = table[["longitude", "latitude"]].to_numpy()
    projected = gpd.GeoSeries(shapely.points(places), crs=4326).to_crs(32631)
    table.to_csv(tmp_path / "points.csv", sep=";", decimal=",")
    for where, options in [
        (table, {}),
        (places, {}),
        (places.tolist(), {}),
        (tmp_path / "points.csv", {}),
        (projected, {}),
        (projected.get_coordinates(), {"crs": 32631}),
        (table.rename(columns={"longitude": "e", "latitude": "s"}), {"coords": ("e", "s")}),
        (mapped(prepare_targets(survey, table)), {}),
    ]:
        found = prepare_targets(survey, where, **options)
        np.testing.assert_allclose(found.positions, survey.positions[::-1], atol=1e-8)
    with pytest.warns(BayeskrigWarning, match="swapped"):
        prepare_targets(survey, places[:, ::-1])


def test_points_in_degrees_meet_a_projected_survey(table):
    points = gpd.GeoSeries.from_xy(table["longitude"], table["latitude"], crs=4326).to_crs(32631)
    survey = prepare_survey(
        points.get_coordinates().join(table[["positive", "examined"]]), crs=32631
    )
    np.testing.assert_allclose(prepare_targets(survey, table).positions, survey.positions)
    with pytest.warns(BayeskrigWarning, match="crs="):
        prepare_targets(survey, table[["longitude", "latitude"]].to_numpy())


def test_an_incomplete_point_is_nan_in_its_place(table):
    survey = prepare_survey(table, "positive ~ rain")
    points = table[:4].set_index("village")
    points.iloc[1, 0] = points.iloc[2, 4] = np.nan
    with pytest.warns(BayeskrigWarning, match="1 with no coordinates; 1 with no value for 'rain'"):
        found = mapped(prepare_targets(survey, points))["prediction"].to_series()
    assert found.isna().to_dict() == dict(
        zip(points.index, [False, True, True, False], strict=True)
    )


def test_a_map_takes_constants_and_its_own_coordinates(table):
    survey = prepare_survey(table, "positive ~ latitude + rain + zone")
    with pytest.raises(InputError, match=r"needs 'rain'.*'zone'"):
        prepare_targets(survey)
    targets = prepare_targets(survey, covariates={"rain": 900, "zone": "savanna"})
    np.testing.assert_array_equal(targets.design[:, 0], targets.coordinates[:, 1])
    assert (targets.design[:, 1:] == [900, 0, 1]).all()


def test_one_and_three_dimensions(table):
    line = prepare_targets(prepare_survey(table, coords="rain"), resolution=10)
    np.testing.assert_allclose(np.diff(line.dataset({})["x"]), 10)
    table = table.rename(columns={"longitude": "a", "latitude": "b"})
    solid = prepare_survey(table, coords=("a", "b", "rain"))
    np.testing.assert_array_equal(prepare_targets(solid, table).positions, solid.positions)
    with pytest.raises(InputError, match="table of the points"):
        prepare_targets(solid)


def test_the_crs_survives_netcdf(survey, table, tmp_path):
    for where in (TRIANGLE, table):
        mapped(prepare_targets(survey, where)).to_netcdf(tmp_path / "map.nc")
        opened = xr.load_dataset(tmp_path / "map.nc")
        assert opened.rio.crs == opened["prediction"].rio.crs == "EPSG:4326"


def gdal(*arguments):
    return subprocess.run(list(map(str, arguments)), capture_output=True, check=True).stdout


@needs_gdal
@pytest.mark.parametrize("crs", [4326, 32631])
@pytest.mark.parametrize("south_up", [False, True])
def test_gdal_reads_our_maps(crs, south_up, survey, slope, tmp_path):
    template = (
        slope.where(slope.x > -1).rio.write_nodata(np.nan).rio.reproject(crs, shape=(90, 120))
    )
    found = mapped(prepare_targets(survey, template.sortby("y", ascending=south_up)))
    found.to_netcdf(tmp_path / "map.nc")
    tiff, netcdf = to_geotiff(found, tmp_path / "map.tif"), f"NETCDF:{tmp_path}/map.nc:prediction"
    for source in (netcdf, tiff):
        about = json.loads(gdal("gdalinfo", "-json", source))
        assert pyproj.CRS(about["coordinateSystem"]["wkt"]).to_epsg() == crs
        np.testing.assert_allclose(about["geoTransform"], template.rio.transform().to_gdal())
        value = gdal("gdallocationinfo", "-valonly", "-b", 1, "-wgs84", source, 1.5, 6.2)
        assert float(value) == pytest.approx(21.2, abs=0.2)
        assert b"nan" in gdal("gdallocationinfo", "-valonly", "-wgs84", source, -1.3, 7)
    names = [band["description"] for band in about["bands"]]
    assert names == ["prediction", "exceedance_0.2", "exceedance_0.5"]
    assert {band["noDataValue"] for band in about["bands"]} == {"NaN"}
    assert about["metadata"]["IMAGE_STRUCTURE"]["COMPRESSION"] == "DEFLATE"


def test_a_table_of_cells_becomes_a_geotiff_and_other_points_do_not(survey, table, tmp_path):
    targets = prepare_targets(survey, TRIANGLE, resolution=20)
    cells = np.random.default_rng(0).permutation(targets.coordinates)
    path = to_geotiff(mapped(prepare_targets(survey, cells)), tmp_path / "map.tif")
    with pytest.raises(InputError, match="regular grid"):
        to_geotiff(mapped(prepare_targets(survey, table)), path)
    with rasterio.open(path) as file:
        np.testing.assert_allclose(np.array(list(file.sample(cells)))[:, 0], cells @ [10, 1], 1e-6)
        assert np.isfinite(file.read(1)).sum() == len(cells)
