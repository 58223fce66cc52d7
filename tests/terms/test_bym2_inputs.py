"""Neighbours in real boundary files, rows that name their polygon, and what is refused."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
import xarray as xr
from district_worlds import adjacency, districts
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import made_up_fit
from worlds import CRS

import bayeskrig as bk
from bayeskrig._inputs.regions.adjacency import neighbors

NAMES = ["Kano", "Katsina", "São Tomé", "Sokoto", "Island"]
SHAPES = shapely.box(
    [0, 100, 0, 100, 300], [0, 0, 100, 100, 0], [100, 200, 100, 200, 400], [100, 100, 200, 200, 100]
)
LAYER = gpd.GeoDataFrame({"district": NAMES, "rain": [1.0, 2, 3, 4, 5]}, geometry=SHAPES, crs=CRS)
TABLE = pd.DataFrame({"district": NAMES[:3] * 2, "positive": [1, 5, 2, 7, 3, 9], "examined": 20})


def made(formula="positive ~ bym2(district)", table=TABLE, layer=LAYER, **options):
    usual = {"covariates": {"district": layer}, "cov": None, "trials": "examined"}
    return made_up_fit(formula, table=table, **usual | options)


def levels(fit):
    """The intercept plus each district's effect."""
    draw = fit.idata.isel(chain=0, draw=0)
    return (draw.latent["group_effect"] + draw.posterior["Intercept"]).values


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_gaps_and_slivers_change_no_neighbours(seed):
    random, corners = np.random.default_rng(seed), 100 * np.indices((4, 4)).reshape(2, -1)
    clean = gpd.GeoDataFrame(geometry=shapely.box(*corners, *corners + 100))
    dense = shapely.segmentize(clean.geometry.to_numpy(), 10)
    ragged = shapely.transform(dense, lambda at: at + 0.2 * np.sin(at[:, ::-1] + seed))
    drawn = shapely.buffer(ragged, random.uniform(-0.3, 0.3, 16), join_style="mitre")
    expected = np.argwhere(np.triu(adjacency(clean)))
    assert len(expected) == 24  # and none at a corner
    np.testing.assert_array_equal(neighbors(drawn), expected)


def test_a_clean_layer_has_its_exact_neighbours_and_an_enclave_has_its_host():
    layer = districts(200, apart=True)
    expected = np.argwhere(np.triu(adjacency(layer)))
    np.testing.assert_array_equal(neighbors(layer.geometry.to_numpy()), expected)
    assert neighbors(shapely.box([0, 4], [0, 4], [9, 5], [9, 5])).tolist() == [[0, 1]]


def test_districts_meet_across_the_date_line():
    boxes = shapely.box([178, 179, -180, -179, -170], 0, [179, 180, -179, -178, -169], 1)
    assert "3 pairs" in repr(made(layer=LAYER.set_geometry(gpd.GeoSeries(boxes, crs=4326))))


def test_the_fit_says_which_districts_are_islands_and_a_district_may_have_several_polygons():
    assert "5 districts, of which 3 have data; 4 pairs" in repr(made())
    assert "no neighbour: 'Island'" in " ".join(repr(made()).split())
    causeway = gpd.GeoDataFrame(
        {"district": ["Island"]}, geometry=[shapely.box(200, 0, 300, 50)], crs=CRS
    )
    assert "5 districts, of which 3 have data; 5 pairs" in repr(
        made(layer=pd.concat([LAYER, causeway]))
    )


def test_namesakes_are_not_merged_in_silence():
    layer = districts(30).assign(state=np.repeat(["North", "South"], 15))
    layer.loc[[0, 29, 1, 2], "district"] = ["Kano", *NAMES[:3]]
    with pytest.warns(bk.BayeskrigWarning, match="look like separate ones: 'Kano'"):
        made(layer=layer)


def test_names_that_match_no_polygon_are_listed_with_their_nearest_spellings():
    wrong = TABLE.replace({"Kano": "KANO ", "São Tomé": "Sao Tome"})
    message = r"'KANO' \(nearest: 'Kano'.*'Sao Tome' \(nearest: 'São Tomé'"
    with pytest.raises(bk.InputError, match=message):
        made(table=wrong)
    with pytest.raises(bk.InputError, match=message):
        made().predict(wrong)
    with pytest.raises(bk.InputError, match=r"'Kanu' \(nearest: 'Kano'"):
        made().predict(covariates={"district": "Kanu"})


def test_names_may_be_numbers_categories_an_index_or_untidy():
    expected = repr(made())
    untidy = LAYER.assign(district=LAYER.district.str.normalize("NFD") + " ")
    assert repr(made(layer=untidy)) == expected
    assert repr(made(table=TABLE.set_index("district"))) == expected
    assert repr(made(table=TABLE.astype({"district": "category"}))) == expected
    fit = made(table=TABLE.assign(district=[0.0, 1, 2] * 2), layer=LAYER.assign(district=range(5)))
    found = fit.predict({"district": [4, 0]}, scale="link")
    np.testing.assert_allclose(found.prediction, levels(fit)[[4, 0]])


def test_a_row_with_no_district_is_left_out_or_not_predicted():
    blank = TABLE.assign(district=[*NAMES[:3], None, *NAMES[1:3]])
    with pytest.warns(bk.BayeskrigWarning, match="1 with no value for 'district'"):
        fit = made(table=blank)
    with pytest.warns(bk.BayeskrigWarning, match="1 with no value for 'district'"):
        assert np.isnan(fit.predict(blank).prediction).values.tolist() == [0, 0, 0, 1, 0, 0]


def test_tables_points_maps_and_regions_give_each_district_its_effect():
    fit = made(
        "positive ~ rain + bym2(district)",
        covariates={"district": LAYER, "rain": LAYER},
        values={"rain": 0.3},
    )
    expected, points = levels(fit) + 0.3 * LAYER.rain, LAYER.centroid.to_crs(4326)
    named, placed = LAYER[["district"]], gpd.GeoDataFrame(geometry=points)
    for where in (named, placed, named.assign(x=0.0, y=0.0, rain=LAYER.rain)):
        np.testing.assert_allclose(fit.predict(where, scale="link").prediction, expected)
    cells = fit.predict(resolution=20, scale="link").prediction
    centres = {axis: xr.DataArray(getattr(LAYER.centroid, axis)) for axis in "xy"}
    np.testing.assert_allclose(cells.sel(centres, method="nearest"), expected)
    assert cells.sel(x=250, method="nearest").isnull().all()
    prevalences = 1 / (1 + np.exp(-expected))
    np.testing.assert_allclose(fit.aggregate(LAYER).prediction, prevalences, rtol=1e-6)
    whole = fit.aggregate(shapely.box(0, 0, 125, 100)).prediction.item()
    assert whole == pytest.approx(prevalences[:2] @ [0.8, 0.2])
    with pytest.warns(bk.BayeskrigWarning, match="are NaN"):
        beyond = fit.aggregate([SHAPES[0], shapely.box(-150, 0, -50, 100)])
    assert beyond.prediction.isna().tolist() == [False, True]


def test_rows_with_sites_have_a_nugget_and_are_predicted_with_coordinates_or_without():
    table = TABLE.assign(x=[10, 110, 10, 20, 120, 20], y=[10, 10, 110] * 2).drop(columns="district")
    fit = made(table=table, crs=CRS, values={"nugget": 0.25})
    assert list(fit.summary().index[:2]) == ["nugget", "group_variance[district]"]
    for where in (table[:3], TABLE[:3]):
        found = fit.predict(where, scale="link")
        np.testing.assert_allclose(found.prediction, levels(fit)[:3])
        np.testing.assert_allclose(found.variance, 0.25)
    own = (
        fit.predict(table, scale="link", target="surveyed").prediction - levels(fit)[[0, 1, 2] * 2]
    )
    np.testing.assert_allclose(own, fit.idata.latent["nugget_effect"][0, 0])
    assert "one site a district" in repr(made(table=table[:3], crs=CRS))


def test_clusters_within_districts_are_left_out_one_at_a_time():
    table = TABLE.assign(cluster=range(6), team=[1, 1, 1, 2, 2, 2])
    assert len(made("positive ~ bym2(district) + (1 | team)", table).loo().elpd_i) == 3
    assert len(made("positive ~ bym2(district) + (1 | cluster)", table).loo().elpd_i) == 6


def test_the_priors_have_their_stated_tails_and_can_be_replaced():
    drawn = bk.prior_predictive(
        TABLE,
        "positive ~ bym2(district)",
        covariates={"district": LAYER},
        cov=None,
        draws=40_000,
        seed=0,
    ).prior
    assert (drawn["group_variance"] > 1).mean() == pytest.approx(0.01, abs=0.002)
    assert (drawn["spatial_share"] < 0.5).mean() == pytest.approx(2 / 3, abs=0.01)
    chosen = {"spatial_share[district]": 1, "group_variance": pm.HalfNormal.dist(2)}
    assert made(priors=chosen).priors["prior"].tolist()[:2] == ["HalfNormal(2)", "fixed at 1"]


RASTER = xr.DataArray(np.ones((2, 2)), {"y": [0, 200], "x": [0, 400]})
REFUSED = {
    "needs the polygons": {"covariates": None},
    "takes one column": {"formula": "positive ~ rain:bym2(district)"},
    r"includes \(1 \| district\)": {"formula": "positive ~ bym2(district) + (1 | district)"},
    "No two polygons": {"layer": LAYER.set_geometry(LAYER.buffer(-20))},
    "no column 'district' for the polygon": {"table": TABLE.drop(columns="district")},
    "named like coordinates.*give bk.fit cov=None": {"cov": "matern"},
    "no coordinates at which to read 'rain'": {
        "formula": "positive ~ rain + bym2(district)",
        "covariates": {"district": LAYER, "rain": RASTER},
    },
    "span several values of 'rain'": {
        "formula": "positive ~ rain + bym2(district)",
        "covariates": {"district": LAYER, "rain": LAYER.set_geometry(LAYER.translate(-30))},
    },
    "no parameter 'nugget'": {"priors": {"nugget": 0.1}},
    "no parameter 'range'": {"priors": {"range": 10}},
    "must lie between 0 and 1": {"priors": {"spatial_share": pm.HalfNormal.dist(1)}},
    "combined with several outcomes": {"formula": ["positive ~ 1", "examined ~ 1"]},
    "combined with population=": {"population": RASTER},
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_fitted_is_refused(message):
    with pytest.raises(bk.InputError, match=message):
        made(**REFUSED[message])


def test_the_methods_claim_neither_weights_nor_cells():
    table = TABLE.assign(weight=[1, 2, 3] * 2)
    fit = made(table=table, design=bk.SurveyDesign(weights="weight"), spread=0.1)
    text = fit.methods(fit.aggregate(LAYER, by="district", draws=20))
    assert "did not enter the model" in text
    assert "cells" not in text


def test_time_that_nothing_uses_is_pointed_out():
    with pytest.warns(bk.BayeskrigWarning, match="does not use it"):
        made(table=TABLE.assign(year=[2001] * 3 + [2005] * 3), time="year")
