import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from bayeskrig import BayeskrigWarning, InputError
from bayeskrig._inputs import Space, prepare_survey, prepare_targets
from bayeskrig._inputs.coordinates.degrees import as_degrees

SPHERE = pyproj.Geod(a=6371.0088, b=6371.0088)
places = st.tuples(st.floats(-180, 360), st.floats(-90, 90))


@given(places, places)
def test_distances_are_chords_of_the_sphere(first, second):
    pair = np.array([first, second])
    chord = 2 * SPHERE.a * np.sin(SPHERE.inv(*first, *second)[2] / (2 * SPHERE.a))
    found = pdist(Space.around(pair, ("lon", "lat"), "EPSG:4326").positions(pair))
    np.testing.assert_allclose(found, chord, atol=1e-8)


def test_flattening_is_the_azimuthal_equidistant_projection(survey):
    longitude, latitude = survey.space.origin
    projection = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, R=SPHERE.a)
    expected = np.column_stack(projection(*survey.coordinates.T))
    np.testing.assert_allclose(survey.space.flatten(survey.coordinates), expected, atol=1e-7)


@pytest.mark.parametrize("write", [lambda x: (x + 180) % 360 - 180, lambda x: x % 360])
@pytest.mark.parametrize("shift", [0, 179.5])
def test_the_date_line_and_longitudes_to_360(shift, write, table, survey):
    moved = prepare_survey(table.assign(longitude=write(table["longitude"] + shift)))
    np.testing.assert_allclose(pdist(moved.positions), pdist(survey.positions), atol=1e-9)
    np.testing.assert_allclose(
        pdist(prepare_targets(moved, resolution=50).positions),
        pdist(prepare_targets(survey, resolution=50).positions),
        atol=1e-8,
    )


def test_rows_at_one_place_share_a_site():
    longitude = [180, -180, 190.1, -169.9, 10, 50, 20, 20 + 1e-8, 0.0, -0.0]
    latitude = [5, 5, 6, 6, 90, 90, 7, 7, 8, 8]
    table = pd.DataFrame({"lon": longitude, "lat": latitude, "pos": [0, 1] * 5})
    assert list(prepare_survey(table).site) == [0, 0, 1, 1, 2, 2, 3, 4, 5, 5]


def test_large_and_integer_coordinates_lose_nothing():
    x, y = np.random.default_rng(0).integers(1, 30_000, (2, 20))
    table = pd.DataFrame({"x": x, "y": y, "pos": [0, 1] * 10})
    expected = prepare_survey(table.astype(float)).positions
    for other in (table.astype("int16"), table.assign(x=x + 10**7, y=y + 10**7)):
        np.testing.assert_array_equal(prepare_survey(other).positions, expected)


def test_a_plot_may_have_a_site_at_its_origin():
    x, y = np.mgrid[:5, :5].reshape(2, -1) * 1.1
    assert len(prepare_survey({"x": x, "y": y, "pos": np.arange(25) % 2}).coordinates) == 25


def test_zeros_among_projected_coordinates_are_no_fix(table):
    table = table.assign(x=table.pop("longitude") * 1e4 + 5e5, y=table.pop("latitude") * 1e5)
    table.loc[:2, ["x", "y"]] = 0
    with pytest.warns(BayeskrigWarning, match=r"3 with coordinates \(0, 0\)"):
        assert len(prepare_survey(table, crs=32631).response) == 37


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"longitude": 512_000.0}, {}, "'longitude'.*metres.*crs="),
        ({"latitude": 120.5}, {}, "'latitude'.*swapped"),
        ({"latitude": "6.5 E"}, {}, "swapped"),
        ({"latitude": "6°75'N"}, {}, "must hold degrees"),
        ({"latitude": "-6.5 N"}, {}, "must hold degrees"),
        ({}, {"coords": ("latitude", "longitude")}, "swapped"),
        ({}, {"crs": 32631}, "hold degrees"),
        ({}, {"crs": "UTM"}, "not a known"),
        ({}, {"crs": 4807}, "neither in degrees"),
        ({}, {"coords": ("longitude", "latitude", "rain")}, "two columns"),
    ],
)
def test_coordinates_that_cannot_be_right(change, options, message, table):
    with pytest.raises(InputError, match=message):
        prepare_survey(table.assign(**change), **options)


def test_a_lost_sign_is_warned_of(table):
    table.loc[3, "latitude"] *= -1
    with pytest.warns(BayeskrigWarning, match="1 site.*minus sign"):
        prepare_survey(table)


@pytest.mark.parametrize(
    "text",
    [
        *("0°15'36\"S", "0° 15′ 36″ S", "S 0 15 36", "-0:15:36", "0d15m36s S", "-0d15m36s"),
        *("0°15.6'S", "S0°15,6", "0.26 S", "0,26°s", "-0.26°", "0º15'36''S", "0.26 South"),
    ],
)
def test_degrees_written_by_hand(text):
    assert as_degrees(pd.Series([text, 6.5], name="lat"), "latitude").tolist() == pytest.approx(
        [-0.26, 6.5]
    )


def test_a_header_that_says_west():
    with pytest.warns(BayeskrigWarning, match="degrees west"):
        assert as_degrees(pd.Series([1.5], name="Longitude (°W)"), "longitude")[0] == -1.5


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("gps", "{y} {x} 212.0 4.9"),
        ("Lat, Long", "{y}, {x}"),
        ("lon_lat", "({x}; {y})"),
        ("coordinates", "{y}°N, {size}°{side}"),
        ("WKT", "POINT ({x} {y})"),
    ],
)
def test_a_position_in_one_column(name, form, table, survey, assert_same):
    pairs = zip(table.pop("longitude"), table.pop("latitude"), strict=True)
    table[name] = [form.format(x=x, y=y, size=abs(x), side="EW"[x < 0]) for x, y in pairs]
    assert_same(prepare_survey(table, crs=4326 if name == "WKT" else None), survey)


def test_a_pair_in_no_stated_order_is_not_guessed(table):
    table["gps"] = table.pop("latitude").astype(str) + ", " + table.pop("longitude").astype(str)
    with pytest.raises(InputError, match="either could be the latitude"):
        prepare_survey(table)


def test_geometry(table):
    points = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.longitude, table.latitude))
    with pytest.warns(BayeskrigWarning, match="no CRS"):
        assert prepare_survey(points).space.geographic
    projected = points.set_crs(4326).to_crs(32631)
    survey = prepare_survey(projected)
    assert (survey.space.crs, survey.space.unit) == ("EPSG:32631", "m")
    np.testing.assert_array_equal(survey.coordinates, projected.get_coordinates())
    assert prepare_survey(projected, coords=("longitude", "latitude")).space.crs == "EPSG:4326"
    with pytest.raises(InputError, match="crs= says"):
        prepare_survey(projected, crs=4326)
    with pytest.raises(InputError, match=r"one point.*Polygon"):
        prepare_survey(projected.set_geometry(projected.buffer(10)))
    projected.loc[0, "geometry"] = None
    with pytest.warns(BayeskrigWarning, match="1 with no coordinates"):
        prepare_survey(projected)


@pytest.mark.parametrize("full", [slice(0, 30), slice(39, 40)])
def test_geopoints_of_which_only_some_have_altitude(full, table, survey, assert_same):
    cells = table.pop("latitude").astype(str) + " " + table.pop("longitude").astype(str)
    cells[full] += " 250.0 4.9"
    cells[35] += " 250.0"
    assert_same(prepare_survey(table.assign(gps=cells)), survey)
