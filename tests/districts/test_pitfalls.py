"""Populations on other grids, awkward regions, and bad input."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from dense import simulated_survey
from hypothesis import given
from hypothesis import strategies as st
from shared_data import shared

import bayeskrig as bk
from bayeskrig._inputs.regions.lattice import Lattice
from bayeskrig._inputs.regions.weights import by_population

QUICK = {"resolution": 40, "draws": 20}


def raster(values, side=1000.0):
    rows, columns = np.shape(values)
    y, x = ((np.arange(count) + 0.5) * side / count for count in (rows, columns))
    return xr.DataArray(np.array(values, dtype=float), {"y": y, "x": x})


@given(
    st.integers(2, 40), st.integers(2, 40), st.floats(20, 300), st.booleans(), st.integers(0, 99)
)
def test_people_are_shared_by_exact_fractions_on_any_grid(rows, columns, cell, flipped, seed):
    generator = np.random.default_rng(seed)
    people = raster(generator.exponential(50, (rows, columns)))
    triangle = shapely.Polygon(generator.uniform(-100, 1100, (3, 2)))
    shapes = np.array([triangle, shapely.box(0, 0, 1000, 1000) - triangle])
    lattice = Lattice(np.array([503.0, 481.0]), np.full(2, cell), None)
    polygons = gpd.GeoDataFrame(geometry=shapes)
    weights = by_population(lattice, polygons, people[::-1] if flipped else people, False)

    x, y = np.linspace(0, 1000, columns + 1), np.linspace(0, 1000, rows + 1)[:, None]
    pixels = shapely.box(x[:-1], y[:-1], x[1:], y[1:])
    shares = shapely.area(shapely.intersection(pixels, triangle)) / shapely.area(pixels)
    assert weights.totals[0] == pytest.approx((shares * people.values).sum(), rel=1e-5)
    assert weights.totals.sum() == pytest.approx(people.values.sum(), rel=1e-5)


def test_a_population_in_another_crs_keeps_its_total_and_its_place(example, example_fit):
    town = gpd.GeoSeries([shapely.Point(58.6, 3.4)], crs=4326).to_crs(32640).iloc[0]
    axis = 700.0 * np.arange(-20, 21)
    people = xr.DataArray(np.zeros((41, 41)), {"y": town.y - axis, "x": town.x + axis})
    people[20, 20], people[0, :] = 1234, np.nan
    region = gpd.GeoSeries([town.buffer(13_000)], crs=32640).to_crs(3857)
    table = example_fit.aggregate(region, population=people.rio.write_crs(32640), draws=200)
    point = example_fit.predict([(58.6, 3.4)]).isel(point=0)
    assert table.crs == region.crs
    assert table.population[0] == pytest.approx(1234)
    assert table.prediction[0] == pytest.approx(float(point.prediction), rel=0.1)


def test_empty_cells_weigh_nothing(counts_fit):
    people = raster([[5, 0], [np.nan, -9999]]).assign_attrs(_FillValue=-9999)
    regions = [shapely.box(0, 0, 1000, 1000), shapely.box(0, 0, 500, 500)]
    draws = counts_fit.aggregate(regions, population=people, return_draws=True, **QUICK)[1]
    np.testing.assert_allclose(draws.population, 5)
    np.testing.assert_allclose(draws[:, 0], draws[:, 1])
    with pytest.warns(bk.BayeskrigWarning, match="negative in about 1 of its cells"):
        table = counts_fit.aggregate(regions, population=people.drop_attrs(), **QUICK)
    np.testing.assert_allclose(table.population, 5)


def test_tiny_empty_and_distant_districts(counts_fit):
    shapes = {
        "tiny": shapely.box(100, 100, 101, 102),
        "desert": shapely.box(600, 0, 900, 400),
        "abroad": shapely.box(1100, 0, 1200, 100),
        "border": shapely.box(-100, 0, 100, 100),
        "lost": None,
    }
    regions = gpd.GeoDataFrame({"name": list(shapes)}, geometry=list(shapes.values()))
    people = raster([[1e6, 0], [1, 1]])
    with pytest.warns(bk.BayeskrigWarning) as caught:
        table = counts_fit.aggregate(regions, population=people, classes=[0.2], **QUICK)
    assert [str(each.message) for each in caught] == [
        "These regions are off the population raster, and NaN: 'abroad'.",
        "These regions have no population, and are NaN: 'desert', 'lost'.",
        "The population raster ends inside 'border'. Nobody beyond its edge is counted.",
    ]
    np.testing.assert_allclose(table.population, [8, 0, 0, 4e4, 0], rtol=1e-5)
    for column in ("prediction", "cases", "class", "probability_above 0.2"):
        assert list(table[column].notna()) == [True, False, False, True, False]


def test_a_region_far_from_the_survey_is_named(counts_fit):
    regions = gpd.GeoDataFrame({"name": ["far"]}, geometry=[shapely.box(9000, 0, 9100, 100)])
    with pytest.warns(bk.BayeskrigWarning, match="extrapolated: 'far'"):
        counts_fit.aggregate(regions, **QUICK)


def test_gaps_in_a_covariate_are_filled_and_counted_or_else_nan(example, example_fit):
    elevation = example.elevation.copy()
    elevation.loc[{"x": slice(59, 59.08), "y": slice(3, 2.92)}] = np.nan
    shapes = {"lake": shapely.box(58.92, 2.84, 59.16, 3.08), "sea": shapely.box(62.5, 3, 62.7, 3.2)}
    regions = gpd.GeoDataFrame({"name": list(shapes)}, geometry=list(shapes.values()), crs=4326)
    with pytest.warns(bk.BayeskrigWarning) as caught:
        table = example_fit.aggregate(regions, covariates={"elevation": elevation}, draws=5)
    assert "off the covariate rasters, and are NaN: 'sea'" in str(caught[0].message)
    assert "11% of the area of 'lake'" in str(caught[1].message)
    assert table.imputed[0] == pytest.approx(4 / 36, rel=1e-3)
    assert list(table.prediction.notna()) == [True, False]


def test_areas_are_true_far_north_and_across_the_date_line():
    table = simulated_survey(60, seed=3, practical_range=600)
    table = table.assign(
        lon=(355 + table.pop("x") / 100) % 360 - 180, lat=60 + table.pop("y") / 100
    )
    fit = bk.fit(table, "value ~ 1", seed=1, progress=False)
    halves = shapely.MultiPolygon([shapely.box(176, 61, 180, 69), shapely.box(-180, 61, -177, 69)])
    regions = gpd.GeoSeries([halves, shapely.box(176, 61, 183, 69)], crs=4326)
    result = fit.aggregate(regions, resolution=30, draws=5)
    sphere = pyproj.Geod(a=6371.0088, f=0)
    area = sphere.geometry_area_perimeter(regions[1].segmentize(0.05))[0]
    np.testing.assert_allclose(result["area"], abs(area), rtol=1e-3)
    assert result.prediction[0] == pytest.approx(result.prediction[1], rel=1e-6)

    globe = xr.DataArray(
        np.ones((180, 360)), {"lat": np.arange(-89.5, 90), "lon": np.arange(-179.5, 180)}
    )
    result = fit.aggregate(regions, population=globe, resolution=30, draws=5)
    np.testing.assert_allclose(result.population, 56, rtol=1e-6)


def test_coarse_cells_and_merged_namesakes_are_doubted(counts_fit):
    boxes = [shapely.box(200 * at, 0, 200 * at + 200, 900) for at in range(5)]
    regions = gpd.GeoDataFrame({"name": list("abcda"), "state": list("xxxyy")}, geometry=boxes)
    with pytest.warns(bk.BayeskrigWarning, match="coarse next to the range"):
        table = counts_fit.aggregate(regions, by=["state", "name"], resolution=500, draws=5)
    assert len(table) == 5
    with pytest.warns(
        bk.BayeskrigWarning, match=r"'a'. They differ in 'state'.*\['state', 'name'\]"
    ):
        assert len(counts_fit.aggregate(regions, by="name", **QUICK)) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [20]}, "Write 20% as 0.2"),
        ({"classes": [10, 50]}, "classes= cannot be used.*Write 20% as 0.2"),
        ({"classes": {"low": 0.1, "high": 0.5}}, "lowest starts at 0"),
        ({"classes": {"low": 0, "uncertain": 0.5}}, "Rename that class"),
        ({"classes": [0.2], "confidence": 80}, "confidence must lie between"),
        ({"by": "nom"}, "nom"),
        ({"draws": 1}, "draws must be a whole number"),
        ({"resolution": 0.01}, "the limit is 50,000,000"),
        ({"population": "province"}, "population= is a raster"),
        ({"population": 5000}, "population= must be the path of a raster"),
        ({"population": raster(np.zeros((2, 2)))}, "nobody in any region"),
        ({"regions": [shapely.Point(1, 2)]}, "must be polygons"),
        ({"regions": pd.DataFrame({"x": [1]})}, "must be polygons"),
    ],
)
def test_bad_input_is_refused(counts_fit, quarters, options, message):
    with pytest.raises(bk.InputError, match=message):
        counts_fit.aggregate(**{"regions": quarters, **QUICK, **options})


@pytest.mark.filterwarnings("ignore:The data show no clear spatial")  # a quarter of them, for speed
def test_benin_communes_hold_the_rasters_people_and_add_up_to_departments():
    from exactextract import exact_extract

    folder = shared("data/benin")
    people = folder / "under_5_population.tif"
    fit = bk.fit(pd.read_csv(folder / "child_stunting.csv")[::4], crs=4326, seed=1, progress=False)
    communes, departments = (
        fit.aggregate(folder / f"Benin_{level}.geojson", population=people, draws=50)
        for level in ("communes", "departments")
    )
    expected = exact_extract(str(people), communes[["geometry"]], "sum", output="pandas")["sum"]
    np.testing.assert_allclose(communes.population, expected, rtol=1e-5)
    summed = communes.groupby("department").cases.sum()[departments.department]
    np.testing.assert_allclose(summed, departments.cases, rtol=1e-5)
