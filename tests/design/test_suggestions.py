"""Suggested sites against dense algebra and simulation."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from dense import matern, simulated_survey
from scipy import special

import bayeskrig as bk

VARIOGRAM = {"range": 400, "partial_sill": 1.0, "nugget": 0.3}


@pytest.fixture(scope="module")
def table():
    return simulated_survey(30, seed=5, practical_range=400)


@pytest.fixture(scope="module")
def gaussian_fit(table):
    return bk.fit(table, "value ~ rain", priors=VARIOGRAM, draws=1000, seed=1, progress=False)


@pytest.fixture(scope="module")
def counts_fit(table):
    """With enough draws that a revisited site's own effect adds little Monte Carlo error."""
    return bk.fit(table[["x", "y", "examined", "positive"]], draws=8000, seed=1, progress=False)


@pytest.fixture
def villages():
    generator = np.random.default_rng(1)
    x, y = generator.uniform(0, 1000, (2, 80))
    columns = {"rain": generator.normal(50, 10, 80), "people": generator.lognormal(5, 1, 80)}
    return pd.DataFrame({"x": x, "y": y, **columns}, index=[f"v{n}" for n in range(80)])


def kriging_variance(sites, rows, places):
    """Universal kriging of the surface, from sites that each have so many measurements."""
    at, to = (frame[["x", "y"]].to_numpy() for frame in (sites, places))
    drift, wanted = (np.column_stack([np.ones(len(f)), f.rain]) for f in (sites, places))
    among = matern(at, at, 400) + np.diag(0.3 / np.asarray(rows))
    system = np.block([[among, drift], [drift.T, np.zeros((2, 2))]])
    right = np.vstack([matern(at, to, 400), wanted.T])
    return 1 - (right * np.linalg.solve(system, right)).sum(axis=0)


def test_each_site_is_the_best_addition_and_gains_what_kriging_says(gaussian_fit, table, villages):
    plan = gaussian_fit.suggest_sites(6, villages, population="people", sample_size=3)

    def mean_variance(names):
        sites, rows = pd.concat([table, villages.loc[names]]), [1] * 30 + [3] * len(names)
        return np.average(kriging_variance(sites, rows, villages), weights=villages.people)

    assert plan.attrs["baseline"] == pytest.approx(mean_variance([]), rel=0.02)
    for step, name in enumerate(plan.index):
        before = list(plan.index[:step])
        options = {other: mean_variance([*before, other]) for other in villages.index.drop(before)}
        assert options[name] == pytest.approx(min(options.values()), rel=0.005)
        assert plan.remaining[name] == pytest.approx(options[name], rel=0.02)
    np.testing.assert_allclose(plan.gain, 1 - plan.remaining / plan.attrs["baseline"])
    pd.testing.assert_frame_equal(plan[list(villages)], villages.loc[plan.index])


@pytest.mark.parametrize("by_threshold", [False, True])
@pytest.mark.parametrize("size", [5, 200])
@pytest.mark.parametrize("revisit", [False, True])
def test_the_gain_from_counts_is_that_of_exact_updating(
    counts_fit, table, by_threshold, size, revisit
):
    """Weighting joint draws by each possible result's likelihood gives the exact expectation."""
    site = table[["x", "y"]].to_numpy()[[table.examined.argmin()]] + (0 if revisit else 90)
    places = site + np.array([[0, 1], [40, 0], [-30, 50], [0, -60]])
    # A threshold that is in doubt here. Far in the tail, a normal posterior is a rougher guide.
    level = round(float(counts_fit.predict(places, target="surface").prediction.mean()), 2)
    threshold = level if by_threshold else None
    plan = counts_fit.suggest_sites(1, site, where=places, threshold=threshold, sample_size=size)

    # With one seed and one set of points, the two targets share their field.
    points, draws = np.vstack([site, places]), 20_000
    surface = counts_fit.simulate(points, draws=draws, target="surface").values[:, 1:]
    own = counts_fit.simulate(points, draws=draws, target="surveyed").values[:, :1]
    values = surface if threshold is None else surface > threshold
    positives = np.arange(size + 1)
    chances = special.binom(size, positives) * own**positives * (1 - own) ** (size - positives)
    updated = chances.T @ values / chances.sum(axis=0)[:, None]
    explained = chances.mean(axis=0) @ (updated - values.mean(axis=0)) ** 2
    mapped = counts_fit.predict(places, target="surface", thresholds=[level])
    now = mapped["variance"] if threshold is None else mapped.exceedance * (1 - mapped.exceedance)
    assert plan.attrs["baseline"] == pytest.approx(float(now.mean()))
    assert plan.gain[0] == pytest.approx(explained.sum() / values.var(axis=0).sum(), rel=0.2)


def test_planned_sites_are_allowed_for_and_not_chosen_again(counts_fit, villages):
    whole = counts_fit.suggest_sites(7, villages, threshold=0.4)
    rest = counts_fit.suggest_sites(4, villages, threshold=0.4, planned=whole[:3])
    assert list(rest.index) == list(whole.index[3:])
    np.testing.assert_allclose(rest.remaining, whole.remaining[3:])
    assert rest.attrs["baseline"] == pytest.approx(whole.remaining.iloc[2])


def test_a_place_is_chosen_once_and_never_with_nobody_to_examine(counts_fit, villages):
    twice = pd.concat([villages[:5], villages[:5]]).assign(children=[0, 9, 9, 9, 9] * 2)
    plan = counts_fit.suggest_sites(4, twice, sample_size="children")
    assert sorted(plan.index) == ["v1", "v2", "v3", "v4"]
    with pytest.raises(bk.InputError, match="more than the 4 places"):
        counts_fit.suggest_sites(5, twice, sample_size="children")


def test_sites_go_where_the_people_are(counts_fit):
    axis = np.arange(5.0, 1000, 10)
    people = xr.DataArray(np.zeros((100, 100)), {"y": axis[::-1], "x": axis})
    people.loc[{"x": slice(100, 300), "y": slice(900, 700)}] = 1
    area = shapely.box(0, 0, 1000, 1000)
    plan = counts_fit.suggest_sites(4, area, population=people, resolution=50)
    assert plan.attrs["candidates"] == 16
    assert (plan.x.between(100, 300) & plan.y.between(700, 900)).all()


def test_a_thinned_map_keeps_its_weighted_mean(example, example_fit):
    plan = example_fit.suggest_sites(
        2, example.survey[:50], where=example.boundary, population=example.population
    )
    variance = example_fit.predict(example.boundary, target="surface", draws=1000)["variance"]
    people = example.population.reindex_like(variance, method="nearest").fillna(0)
    assert plan.attrs["places"] <= 4000 < variance.count()
    assert plan.attrs["baseline"] == pytest.approx(
        float(variance.weighted(people).mean()), rel=1e-4
    )


def test_villages_in_another_crs_keep_their_rows(example, example_fit):
    listed = example.survey[["village", "longitude", "latitude"]][:40]
    points = gpd.points_from_xy(listed.longitude, listed.latitude, crs=4326)
    projected = gpd.GeoDataFrame(listed[["village"]], geometry=points).to_crs(32640)
    plan = example_fit.suggest_sites(3, projected)
    assert plan.crs == projected.crs
    pd.testing.assert_frame_equal(
        pd.DataFrame(plan[list(listed)]), example_fit.suggest_sites(3, listed)[list(listed)]
    )


def test_a_threshold_that_nobody_doubts(counts_fit, villages):
    with pytest.warns(bk.BayeskrigWarning, match="Hardly any place is in doubt"):
        counts_fit.suggest_sites(1, villages, threshold=0.9999)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be a whole number"),
        ({"threshold": 20}, "Write 20% as 0.2"),
        ({"threshold": [0.1, 0.2]}, "must be one value"),
        ({"sample_size": -3}, "positive number or a column"),
        ({"sample_size": "people"}, "whole numbers"),
        ({"population": "persons"}, "persons"),
        ({"population": "people.tif"}, "give the area as where="),
        ({"planned": shapely.box(0, 0, 900, 900)}, "planned= must be a table"),
        ({"candidates": np.zeros((50_001, 2))}, "the limit is 50,000"),
    ],
)
def test_bad_input_is_refused(counts_fit, villages, options, message):
    with pytest.raises(bk.InputError, match=message):
        counts_fit.suggest_sites(**{"n": 2, "candidates": villages, **options})
