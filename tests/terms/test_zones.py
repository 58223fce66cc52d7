"""A polygon layer as a covariate, and groups whose effects count where they are known."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from made_up import made_up_fit, survey_table
from worlds import CRS, SQUARE, world

import bayeskrig as bk

#: No border is at a cell's edge, and no site is in "island".
EDGES, NAMES = [0, 333, 710, 1000, 1100], ["west", "middle", "east", "island"]
ZONES = gpd.GeoDataFrame(
    {"district": NAMES}, geometry=shapely.box(EDGES[:-1], 0, EDGES[1:], 1000), crs=CRS
)
#: A field so slight that the rest can be checked exactly.
VALUES = {"partial_sill": 1e-12, "Intercept": 2, "group_variance[district]": 0.49, "range": 900}


def district_of(x):
    return np.array(NAMES)[np.searchsorted(EDGES, x) - 1]


def zoned(formula="value ~ (1 | district)", zones=ZONES, values=VALUES, **options):
    return made_up_fit(formula, values, crs=CRS, covariates={"district": zones}, **options)


def effects(fit):
    found = fit.idata.latent["group_effect"].isel(chain=0, draw=0).to_series()
    return found.rename(lambda level: level.removeprefix("district[").removesuffix("]"))


def surface(fit, *arguments, **options):
    return fit.predict(*arguments, target="surface", **options)


@pytest.fixture(scope="module")
def fit():
    return zoned(draws=400)


def test_a_map_has_each_districts_effect_and_the_prior_where_there_is_no_data(fit):
    found = surface(fit, shapely.box(0, 0, 1100, 1000), resolution=50).isel(y=3)
    district = district_of(found.x)
    np.testing.assert_allclose(
        found.prediction - 2, effects(fit).reindex(district).fillna(0), atol=1e-3
    )
    np.testing.assert_allclose(found.variance, 0.49 * (district == "island"), atol=1e-3)


def test_regions_weigh_each_level_exactly_and_share_one_draw_of_a_level_with_no_data(fit):
    boxes = shapely.box([200, 1000, 1000], [0, 0, 500], [800, 1100, 1100], [1000, 500, 1000])
    regions = gpd.GeoDataFrame(geometry=boxes, crs=CRS)
    table, draws = fit.aggregate(regions, resolution=80, return_draws=True, draws=400)
    shares = pd.Series({"west": 133, "middle": 377, "east": 90}) / 600
    assert table.prediction[0] == pytest.approx(2 + shares @ effects(fit), abs=1e-3)
    assert table["area"].tolist() == pytest.approx(shapely.area(boxes))
    assert table.variance[1] == pytest.approx(0.49, rel=0.25)
    np.testing.assert_allclose(draws[:, 1], draws[:, 2], atol=1e-3)


def test_the_layer_may_come_after_a_fit_to_the_tables_own_column():
    table = survey_table().assign(district=lambda at: district_of(at.x))
    fit = made_up_fit("value ~ (1 | district)", VALUES, table=table, crs=CRS)
    with pytest.warns(bk.BayeskrigWarning, match="covariates={'district': the regions}"):
        fit.aggregate(ZONES)
    found = fit.aggregate(ZONES[:3], covariates={"district": ZONES}).set_index("district")
    np.testing.assert_allclose(found.prediction - 2, effects(fit)[found.index], atol=1e-3)


def test_a_file_in_another_crs_gives_the_same_and_a_saved_fit_keeps_it(fit, tmp_path):
    ZONES.segmentize(50).to_frame("geometry").assign(District=NAMES).to_crs(4326).to_file(
        path := tmp_path / "zones.geojson"
    )
    zoned(zones=path, draws=400).save(tmp_path / "fit.nc")
    path.unlink()
    expected, loaded = surface(fit, SQUARE, resolution=50), bk.load(tmp_path / "fit.nc")
    for options in ({}, {"chunks": 7}):
        found = surface(loaded, SQUARE, resolution=50, **options)
        np.testing.assert_allclose(found.prediction, expected.prediction, atol=1e-6)


def test_points_take_the_layers_level_unless_they_name_their_own(fit):
    points = pd.DataFrame({"x": [100, 900], "y": 500})
    np.testing.assert_allclose(
        surface(fit, points).prediction - 2, effects(fit)[["west", "east"]], atol=1e-3
    )
    named = surface(fit, points.assign(district="middle"))
    np.testing.assert_allclose(named.prediction - 2, effects(fit)["middle"], atol=1e-3)


def test_a_layer_of_numbers_is_an_ordinary_covariate():
    values = {"partial_sill": 1e-12, "Intercept": 2, "district": 3}
    fit = zoned("value ~ district", ZONES.assign(district=[1.5, 2, 4, 3]), values)
    found = surface(fit, pd.DataFrame({"x": [100, 900, 1050], "y": 500}))
    np.testing.assert_allclose(found.prediction, 2 + 3 * np.array([1.5, 4, 3]), atol=1e-3)


def test_a_region_smaller_than_a_cell_has_its_own_value_of_an_ordinary_covariate():
    town = gpd.GeoDataFrame({"district": [9.0]}, geometry=[shapely.box(1, 1, 6, 6)], crs=CRS)
    layer = pd.concat([town, ZONES.assign(district=[1.5, 2, 4, 3])], ignore_index=True)
    fit = zoned("value ~ district", layer, {"partial_sill": 1e-12, "Intercept": 2, "district": 3})
    found = fit.aggregate(layer.iloc[[0, 2, 3]], resolution=30)
    np.testing.assert_allclose(found.prediction, 2 + 3 * np.array([9, 2, 4]), atol=1e-3)

    named = layer.assign(district=["town", *NAMES])
    fit = zoned("value ~ district", named, {})
    with pytest.warns(bk.BayeskrigWarning, match="a category not surveyed"):
        assert fit.aggregate(town, resolution=30).imputed[0] == pytest.approx(1)


def test_sites_that_disagree_or_lie_outside_are_named():
    with pytest.warns(bk.BayeskrigWarning, match="disagree with the table's column"):
        zoned(table=survey_table().assign(district="west"))
    with pytest.warns(bk.BayeskrigWarning) as said:
        fit = zoned(zones=ZONES[:2])
    assert "no value for 'district'" in " ".join(str(at.message) for at in said)
    assert fit.left_out.x.min() > 710
    with pytest.raises(bk.InputError, match="No site lies in a polygon of 'district'"):
        zoned(zones=ZONES.set_geometry(ZONES.translate(1e5)))
    with pytest.raises(bk.InputError, match="polygons of 'district'"):
        zoned(zones=ZONES.rename(columns={"district": "name"}))


def test_a_row_that_is_a_polygon_must_lie_in_one_level():
    options = {"table": world("areas").arguments["data"], "trials": "examined", "values": {}}
    with pytest.raises(bk.InputError, match="span several values of 'district'"):
        zoned("first ~ (1 | district)", **options)
    thirds = ZONES[:3].set_geometry(shapely.box([0, 334, 665], 0, [334, 665, 1000], 1000), crs=CRS)
    assert set(effects(zoned("first ~ (1 | district)", thirds, **options)).index) == set(NAMES[:3])
