"""People are counted rightly whatever the population raster's unit, codes or tiles."""

import numpy as np
import pytest
import rioxarray
import xarray as xr
from made_up import made_up_fit
from rasters_on_disk import SHAPE, array, coded, write
from shapely import box

import bayeskrig as bk
from bayeskrig._inputs import Grid
from bayeskrig._inputs.regions.weights import people_in

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")
RADIUS = 6371.0088
#: Of the rasters from `rasters_on_disk`.
AREA = RADIUS**2 * np.radians(4) * (np.sin(np.radians(8.5)) - np.sin(np.radians(5.5)))
COVER = Grid.whole(np.arange(-2.0, 4), np.arange(9.0, 4, -1), (1, -1), "EPSG:4326")
EVEN = np.full(SHAPE, 200.0)


def total(source, grid=COVER):
    return people_in(grid, source, False).sum()


@pytest.mark.parametrize(
    ("attribute", "text", "square_km"),
    [
        ("units", "people/km2", 1),
        ("units", "Persons per square kilometer", 1),
        ("units", "km-2", 1),
        ("units", "persons km^-2", 1),
        ("units", "1/km**2", 1),
        ("units", "hab./km²", 1),
        ("long_name", "Population density (people per sq. km)", 1),
        ("description", "habitants par kilomètre carré", 1),
        ("standard_name", "people_per_km2", 1),
        ("units", "people per hectare", 0.01),
        ("units", "ha⁻¹", 0.01),
        ("units", "m-2", 1e-6),
        ("units", "people per 100 m2", 1e-4),
        ("units", "people per square mile", 1.609344**2),
    ],
)
def test_a_density_is_known_by_its_unit(attribute, text, square_km):
    assert total(array(EVEN, **{attribute: text})) == pytest.approx(200 * AREA / square_km)


@pytest.mark.parametrize(
    "text", ["people", "people per pixel", "Population density: people per 1 km2 grid cell", "1 km"]
)
def test_counts_stay_counts(text):
    assert total(array(EVEN, long_name=text)) == pytest.approx(EVEN.sum())


def test_a_density_that_cannot_be_told_is_named_and_the_argument_decides(tmp_path):
    path = write(tmp_path / "people.tif", EVEN, units=["people/km2"])
    assert total(path) == pytest.approx(200 * AREA)
    with rioxarray.open_rasterio(path) as opened:
        derived = opened.load() * 120
    for source in (derived, array(EVEN * 120, standard_name="population_density")):
        with pytest.warns(bk.BayeskrigWarning, match="density=True"):
            total(source)
        assert total(bk.Raster(source, density=False)) == pytest.approx(120 * EVEN.sum())
        assert total(bk.Raster(source, density=True)) == pytest.approx(120 * 200 * AREA)


def test_a_density_is_of_the_ground_whatever_the_projection():
    def square(crs, north):
        axes = {"y": north + 5e3 * np.arange(20), "x": 4e5 + 5e3 * np.arange(20)}
        raster = xr.DataArray(np.ones((20, 20)), axes).rio.write_crs(crs)
        return bk.Raster(raster, density=True), Grid.whole(axes["x"], axes["y"], (5e3, 5e3), crs)

    assert total(*square("EPSG:32636", 1e5)) == pytest.approx(10_000)
    assert total(*square("EPSG:2263", 1e5)) == pytest.approx(10_000 * (1200 / 3937) ** 2)
    shrinking = np.cosh((8e6 + 47_500) / 6_378_137) ** -2  # Mercator's, in the middle
    assert total(*square("EPSG:3857", 8e6)) == pytest.approx(10_000 * shrinking, rel=0.005)


@pytest.mark.parametrize("code", [65535, 99999, -9999])
def test_a_code_is_named_once_and_nobody_is_no_code(code):
    people = coded(np.random.default_rng(0).uniform(190, 210, SHAPE), 0)
    assert total(array(people)) == pytest.approx(people.sum())
    with pytest.warns(bk.BayeskrigWarning, match=rf"150 .*'population': \[{code}\]") as caught:
        total(array(coded(people, code)))
    assert len(caught) == 1
    assert total(bk.Raster(array(coded(people, code)), missing=[code])) == pytest.approx(
        people.sum()
    )


def test_tiles_count_an_overlap_once_and_a_gap_is_named():
    axis, fit = np.arange(50.0, 1000, 100), made_up_fit("positive ~ 1", {"range": 600})
    people = xr.DataArray(np.ones((10, 10)), {"y": axis, "x": axis})
    options = {"regions": box(0, 0, 1000, 1000), "draws": 10, "resolution": 100}
    whole = fit.aggregate(population=[people[:6], people[4:]], **options)
    assert whole["population"][0] == pytest.approx(100)
    with pytest.warns(bk.BayeskrigWarning, match="population raster ends inside"):
        part = fit.aggregate(population=[people[:4], people[7:]], **options)
    assert part["population"][0] == pytest.approx(70)
