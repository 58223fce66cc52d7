"""Districts under time, groups, offsets, extra zeros and richer fields, against dense algebra."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from dense import matern
from made_up import conditional, in_space_and_time, made_up_fit, survey_table
from numpy.testing import assert_allclose
from scipy import special

import bayeskrig as bk

SIDE, DRAWS = 50, 2000
FLAT = {"partial_sill": 1e-10, "range": 600}


def raster(function, step=SIDE):
    axis = np.arange(-200, 1200, step) + step / 2
    return xr.DataArray(function(*np.meshgrid(axis, axis)), {"y": axis, "x": axis}, ("y", "x"))


@pytest.fixture
def halves():
    shapes = [shapely.box(0, 0, 300, 400), shapely.box(300, 0, 1000, 400)]
    return gpd.GeoDataFrame({"name": ["west", "east"]}, geometry=shapes)


def centres(shape):
    west, south, east, north = shape.bounds
    return np.mgrid[west:east:SIDE, south:north:SIDE].reshape(2, -1).T + SIDE / 2


def check_draws(draws, mean, variance):
    assert abs(draws.mean() - mean) < 4 * np.sqrt(variance / DRAWS)
    assert draws.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / DRAWS))


def test_change_between_times_is_from_joint_draws(halves):
    values = {"range": 600, "time_range": 60, "partial_sill": 1, "nugget": 0.3, "rain": 0.01}
    fit, table = (
        made_up_fit("value ~ rain", values | {"Intercept": 0}, time="year"),
        survey_table(),
    )
    rain = {2000: raster(lambda x, y: 50 + 0 * x), 2010: raster(lambda x, y: 42 + x / 100)}
    result, draws = fit.aggregate(
        halves, times=[2012, 2004], covariates={"rain": rain}, draws=DRAWS, return_draws=True
    )
    assert result[["name", "time"]].to_numpy().tolist() == [
        [name, time] for name in halves["name"] for time in (2004, 2012)
    ]
    assert draws.dims == ("draw", "time", "region")
    correlation, sites = in_space_and_time(600, 60), table[["x", "y", "year"]].to_numpy()
    for name, shape in halves.to_numpy():
        cells = centres(shape)
        points = np.vstack([np.insert(cells, 2, time, axis=1) for time in (2004, 2012)])
        mean, covariance = conditional(
            correlation(sites, sites) + 0.3 * np.eye(len(sites)),
            correlation(points, sites),
            correlation(points, points),
            (table["value"] - 0.01 * table["rain"]).to_numpy(),
        )
        mean += 0.01 * np.concatenate([np.full(len(cells), 50), 42 + cells[:, 0] / 100])
        contrast = np.repeat([-1, 1], len(cells)) / len(cells)
        change, variance = contrast @ mean, contrast @ covariance @ contrast
        check_draws(draws.sel(region=name).diff("time").to_numpy(), change, variance)
        first, second = (row for _, row in result[result["name"] == name].iterrows())
        assert first[["change", "probability_fell"]].isna().all()
        assert second["change"] == pytest.approx(second["prediction"] - first["prediction"])
        fell = special.ndtr(-change / np.sqrt(variance))
        assert second["probability_fell"] == pytest.approx(fell, abs=2 / np.sqrt(DRAWS))


@pytest.mark.filterwarnings("ignore:The time .* is well")
def test_population_changes_with_time_and_the_default_time_is_stated(halves):
    fit = made_up_fit("positive ~ 1", {"range": 600}, time="year")
    people = {2000: raster(lambda x, y: 1 + 0 * x), 2008: raster(lambda x, y: 3.0 * (x > 100))}
    result, draws = fit.aggregate(
        halves, population=people, times=["2003-06-01", "2010-06-01"], draws=20, return_draws=True
    )
    assert_allclose(result["population"], [48, 96, 112, 336])
    assert_allclose(draws["population"].T.to_numpy().ravel(), result["population"])
    assert_allclose(result["cases"], result["prediction"] * result["population"])
    assert result["time"].iloc[1] == pd.Timestamp("2010-06-01")
    result, draws = fit.aggregate(halves, population=people, draws=20, return_draws=True)
    assert list(result["time"]) == [2010, 2010]
    assert (draws.dims, draws["time"]) == (("draw", "region"), 2010)
    assert_allclose(result["population"], [96, 336])
    with pytest.raises(bk.InputError, match="no layer for the time 2020"):
        fit.aggregate(halves, population=people, times=[2020])
    with pytest.raises(bk.InputError, match="fewer times"):
        fit.aggregate(halves, times=np.arange(1950, 2050), resolution=5, draws=10)
    with pytest.raises(bk.InputError, match="needs a fit that knows the time"):
        made_up_fit("positive ~ 1").aggregate(halves, times=[2010])


def test_new_groups_and_extra_zeros_are_averaged_over(halves):
    values = {"nugget": 0.5, "group_variance[team]": 1.5, "zero_inflation": 0.3, "Intercept": -3}
    fit = made_up_fit("positive ~ (1 | team)", FLAT | values, likelihood="zero_inflated_binomial")
    scores = special.ndtri((np.arange(100_000) + 0.5) / 100_000)
    options = {"draws": 10, "resolution": SIDE}
    expected = 0.7 * special.expit(-3 + np.sqrt(2) * scores).mean()
    assert_allclose(fit.aggregate(halves, **options)["prediction"], expected, rtol=1e-3)
    effect = fit._record.posterior.effects["(1 | team)"][0, 1]
    expected = 0.7 * special.expit(-3 + effect + np.sqrt(0.5) * scores).mean()
    result = fit.aggregate(halves, covariates={"team": "b"}, **options)
    assert_allclose(result["prediction"], expected, rtol=1e-3)
    with pytest.warns(bk.BayeskrigWarning, match="does not take its own effect"):
        fit.aggregate(halves.assign(team=["a", "b"]), **options)


def test_expected_counts_are_not_taken_for_rates(halves):
    values = FLAT | {"nugget": 0.2, "Intercept": -2}
    fit = made_up_fit(
        "cases ~ offset(log(people))",
        values,
        likelihood="poisson",
        table=survey_table().rename(columns={"years": "people"}),
    )
    people = raster(lambda x, y: 20 + 0 * x)
    with pytest.warns(bk.BayeskrigWarning, match="expected counts"):
        result = fit.aggregate(halves, population=people, covariates={"people": people}, draws=10)
    assert "cases" not in result
    result = fit.aggregate(halves, population=people, covariates={"people": 1}, draws=10)
    assert_allclose(result["cases"], 20 * np.array([48, 112]) * np.exp(-2 + 0.1), rtol=1e-3)


def test_a_varying_coefficient_reads_its_raster(halves):
    values = {"range[0]": 600, "range[1]": 800, "partial_sill[0]": 0.5, "partial_sill[1]": 0.02}
    values |= {"nugget": 0.3, "Intercept": 0, "rain": 0}
    fit = made_up_fit("value ~ rain", values, cov=bk.Matern() + bk.Matern(by="rain"))
    table = fit._record.survey.table
    rain = raster(lambda x, y: np.where(y < 400, 35 + x.clip(0, 1000) / 35, np.nan))
    draws = fit.aggregate(halves, covariates={"rain": rain}, draws=DRAWS, return_draws=True)[1]

    def covariance(one, other):
        product = np.outer(*(each[:, 2] - table["rain"].mean() for each in (one, other)))
        one, other = one[:, :2], other[:, :2]
        return 0.5 * matern(one, other, 600) + 0.02 * product * matern(one, other, 800)

    sites = table[["x", "y", "rain"]].to_numpy()
    for name, shape in halves.to_numpy():
        points = np.column_stack([centres(shape), 35 + centres(shape)[:, 0] / 35])
        among = covariance(sites, sites) + 0.3 * np.eye(len(sites))
        parts = covariance(points, sites), covariance(points, points), table["value"].to_numpy()
        mean, matrix = conditional(among, *parts)
        check_draws(draws.sel(region=name).to_numpy(), mean.mean(), matrix.mean())


@pytest.mark.parametrize(
    ("cov", "values", "expected"),
    [
        (bk.Matern() + bk.Exponential(), {"range[0]": 50, "range[1]": 700}, 50),
        (bk.Matern(anisotropic=True), {"range": 400, "ratio": 0.25}, 100),
        (bk.Matern(varying="rain"), {"range": 400, "range_slope[rain]": 0.5}, None),
    ],
    ids=["sum", "direction", "varying"],
)
def test_cells_follow_the_shortest_range(cov, values, expected):
    posterior = made_up_fit("value ~ rain", values, cov=cov)._record.posterior
    rain = posterior.survey.table["rain"]
    expected = expected or 400 * np.exp(0.5 * (rain.min() - rain.mean()) / rain.std(ddof=0))
    assert posterior.covariance.shortest_range(posterior.values) == pytest.approx(expected)
