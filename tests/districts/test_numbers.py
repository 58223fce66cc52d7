"""Districts against dense algebra, classical block kriging and one another."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from dense import conditional_fields, simulated_survey
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from threadpoolctl import threadpool_limits

import bayeskrig as bk
from bayeskrig._prediction.districts.classes import Classes


def test_gaussian_districts_are_classical_block_kriging(quarters):
    table, draws = simulated_survey(50, seed=2), 4000
    priors = {"range": 400, "partial_sill": 1.0, "nugget": 0.5}
    fit = bk.fit(table, "value ~ x", priors=priors, draws=2000, seed=1, progress=False)
    ours, each = fit.aggregate(quarters, resolution=25, draws=draws, return_draws=True)
    variogram = bk.Variogram("matern", nugget=0.5, sill=1.5, range=400)
    classical = bk.classical.krige_regions(table, "value ~ x", quarters, variogram, progress=False)

    # The draws of the coefficients are correlated, which leaves about half as many.
    error = np.sqrt(2 / draws)
    deviation = np.sqrt(classical.table["variance"])
    assert (abs(ours.prediction - classical.table.prediction) < 4 * error * deviation).all()
    np.testing.assert_allclose(np.sqrt(ours["variance"]), deviation, rtol=3 * error)
    np.testing.assert_allclose(ours["area"], quarters.area, rtol=1e-6)
    np.testing.assert_allclose(ours.total, ours.prediction * quarters.area, rtol=1e-6)
    total = (each * each["area"]).sum("region")
    assert abs(total.mean() - classical.total) < 4 * error * np.sqrt(classical.total_variance)
    assert total.std() == pytest.approx(np.sqrt(classical.total_variance), rel=3 * error)


@threadpool_limits.wrap(limits=1)
def test_prevalence_is_transformed_and_integrated_over_the_nugget_before_averaging(counts_fit):
    axis = np.arange(220.0, 800, 40)
    people = xr.DataArray(np.outer(axis**2, 1000 - axis) / 1e6, {"y": axis, "x": axis})
    posterior, generator = counts_fit._record.posterior.evenly(500), np.random.default_rng(0)
    cells = posterior.survey.space.positions(np.stack(np.meshgrid(axis, axis), axis=-1))
    nodes, weights = special.roots_hermitenorm(30)
    right, without_nugget, above = [], [], []
    for draw, (mean, covariance) in enumerate(conditional_fields(posterior, cells)):
        noise = np.linalg.cholesky(covariance) @ generator.normal(size=(len(mean), 4))
        surface = posterior.coefficients[draw, 0] + mean[:, None] + noise
        values = special.expit(
            surface[..., None] + np.sqrt(posterior.values["nugget"][draw]) * nodes
        )
        values = values @ weights / weights.sum()
        right.extend(people.values.ravel() @ values)
        above.extend(people.values.ravel() @ (values > 0.15))
        without_nugget.extend(people.values.ravel() @ special.expit(surface))

    region = shapely.box(200, 200, 800, 800)
    options = {"population": people, "resolution": 20, "draws": 2000, "thresholds": [0.15]}
    row = counts_fit.aggregate(region, **options).iloc[0]
    allowed = 4 * np.std(right) / np.sqrt(500)
    assert abs(row.cases - np.mean(right)) < allowed < abs(row.cases - np.mean(without_nugget))
    assert np.sqrt(row.cases_variance) == pytest.approx(np.std(right), rel=0.1)
    assert row.prediction == pytest.approx(row.cases / float(people.sum()))
    assert abs(row["population_above_0.15"] - np.mean(above)) < 4 * np.std(above) / np.sqrt(500)


def test_a_rate_is_the_mean_of_the_map(quarters):
    table = simulated_survey(60, seed=4, practical_range=500)
    fit = bk.fit(table, "cases ~ 1", exposure="years", seed=1, progress=False)
    axis = np.arange(12.5, 1000, 25)
    years = xr.DataArray(np.full((40, 40), 3.0), {"y": axis, "x": axis})
    row = fit.aggregate(quarters.union_all(), population=years, resolution=25).iloc[0]
    expected = float((fit.predict(years).prediction * 3).sum())
    assert abs(row.cases - expected) < 4 * np.sqrt(row.cases_variance / 1000)
    assert row.quantity == "rate per unit of exposure"


def test_districts_provinces_and_nation_agree_in_every_draw(example, example_fit):
    def cases(regions, by=None):
        options = {"population": example.population, "draws": 20, "return_draws": True}
        draws = example_fit.aggregate(regions, by=by, resolution=10, **options)[1]
        return (draws * draws.population).to_pandas().T

    districts, provinces = cases(example.districts, "name"), cases(example.districts, "province")
    summed = districts.groupby(example.districts.province.values, sort=False).sum()
    np.testing.assert_allclose(summed, provinces, rtol=1e-6)
    np.testing.assert_allclose(provinces.sum(), cases(example.boundary).iloc[0], rtol=1e-6)
    # Files of different levels seldom share their outline exactly.
    rougher = example.boundary.simplify(0.003)
    np.testing.assert_allclose(provinces.sum(), cases(rougher).iloc[0], rtol=1e-3)


def test_columns_summarise_the_draws(counts_fit, quarters):
    classes = {"high": 0.2, "low": 0, "moderate": 0.1}
    options = {"thresholds": [0.15], "interval": 0.8, "classes": classes, "confidence": 0.7}
    table, draws = counts_fit.aggregate(
        quarters, resolution=40, draws=300, return_draws=True, **options
    )
    assert list(draws.region) == list("abcd")
    np.testing.assert_allclose(table[["lower", "upper"]].T, draws.quantile([0.1, 0.9], "draw"))
    np.testing.assert_allclose(table["exceedance_0.15"], (draws > 0.15).mean("draw"))
    moderate = ((draws > 0.1) & (draws <= 0.2)).mean("draw")
    np.testing.assert_allclose(table.probability_moderate, moderate)
    assert ((moderate > 0.05) & (moderate < 0.95)).any()
    assert table.attrs["classes"] == ["low", "moderate", "high"]
    assert table.attrs["label"] == ["name"]
    assert "cases" not in table


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30), st.floats(0.51, 0.99))
def test_a_class_is_named_only_with_enough_confidence(draws, confidence):
    columns = Classes(["low", "high"], np.array([0.2]), confidence).columns(np.array([draws]))
    shares = {"low": np.mean(np.less_equal(draws, 0.2)), "high": np.mean(np.greater(draws, 0.2))}
    sure = [label for label, share in shares.items() if share >= confidence]
    assert list(columns["class"]) == (sure or ["uncertain"])


def test_the_seed_decides_the_result_and_the_regions_are_not_changed(counts_fit, quarters):
    given = quarters.assign(Prediction=1.5).set_index(pd.Index([7, 7, 3, 1]))
    kept = given.copy()
    first, again, other = (
        counts_fit.aggregate(given, resolution=40, draws=10, seed=seed) for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first, again)
    pd.testing.assert_frame_equal(given, kept)
    assert (first.prediction != other.prediction).all()
    assert isinstance(first, gpd.GeoDataFrame)
    assert list(first.index) == [7, 7, 3, 1]
    assert (first["Prediction (given)"] == 1.5).all()
