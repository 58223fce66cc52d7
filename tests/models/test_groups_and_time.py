"""Group effects, space and time, and displaced coordinates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense import matern
from scipy import special, stats
from truths import assert_recovers, assert_whole_way, density_gaps, draw, fitted, places, with_field

import bayeskrig as bk
from bayeskrig._inference.model import build_model
from bayeskrig._inference.pilot import run_pilots
from bayeskrig._inference.tables import Tables
from bayeskrig._inputs import prepare_survey, prepare_targets
from bayeskrig._inputs.tables.times import as_times

FORMULA = "positive ~ (1 | team) + (1 | house)"


def in_space_and_time(one, other, practical_range, time_range):
    interval = abs(one.year.to_numpy()[:, None] - other.year.to_numpy())
    space = matern(one[["x", "y"]], other[["x", "y"]], practical_range)
    return space * np.exp(-3 * interval / time_range)


def visits(villages, seed):
    """Three visits to each village, by one of 8 teams, to two households each time."""
    table, generator = places(villages, seed)
    table = table.rename_axis("village").loc[table.index.repeat(3)].reset_index()
    table["year"] = np.concatenate([generator.permutation(12)[:3] for _ in range(villages)]) + 2000
    table["truth"] = draw(in_space_and_time(table, table, 400, 20), generator) - 1
    table["truth"] += generator.normal(0, 0.3**0.5, villages)[table.village]
    table["team"] = generator.integers(8, size=len(table))
    table = table.loc[table.index.repeat(2)].reset_index(drop=True)
    table["house"], teams = table.index, np.linspace(-1, 1, 8)
    predictor = table.truth + teams[table.team] + generator.normal(0, 0.4**0.5, len(table))
    return table.assign(examined=30, positive=generator.binomial(30, special.expit(predictor)))


@pytest.fixture(scope="module")
def table():
    return visits(70, seed=1)


@pytest.fixture(scope="module")
def fit(table):
    return fitted(table, FORMULA, time="year")


def test_density_is_the_dense_model():
    table = visits(6, seed=2)
    sites, team = table[::2], pd.factorize(table.team)[0]

    def expected(values):
        teams, houses, own_terms = (
            values["(1 | team)"],
            values["(1 | house)"],
            values["nugget effects"],
        )
        predictor = values["effects"][0] + values["field"].repeat(2) + teams[team] + houses
        predictor += own_terms[table.village]
        correlation = in_space_and_time(sites, sites, values["range"], values["time_range"])
        own = {"nugget": own_terms, "group_variance[team]": teams}
        own["group_variance[house]"] = houses
        return (
            stats.binom.logpmf(table.positive, 30, special.expit(predictor)).sum()
            + stats.multivariate_normal(cov=values["partial_sill"] * correlation).logpdf(
                values["field"]
            )
            + sum(stats.norm.logpdf(x, 0, values[name] ** 0.5).sum() for name, x in own.items())
        )

    assert abs(density_gaps(expected, table, FORMULA, time="year")).max() < 0.02


def test_recovers_the_truth(fit, table, tmp_path):
    variances = {"group_variance[team]": 0.43, "group_variance[house]": 0.4}
    assert_recovers(fit, range=400, time_range=20, partial_sill=1, nugget=0.3, **variances)
    teams = fit.idata.latent.group_effect.sel(level=[f"team[{number}]" for number in range(8)])
    assert np.corrcoef(teams.mean(["chain", "draw"]), np.arange(8))[0, 1] > 0.9
    assert_whole_way(fit, table[:12], tmp_path)


def test_a_refit_keeps_levels_that_lost_their_rows(fit):
    built = build_model(Tables(run_pilots(fit._record.model.take([np.arange(300)]))))
    sizes = [value.owner.inputs[1].eval(mode="FAST_COMPILE") for value in built.model.free_RVs[-3:]]
    assert [int(size[0]) for size in sizes] == built.sizes[-3:] == [150, 50, 420]


def test_an_unseen_group_gets_a_new_effect(fit):
    point = pd.DataFrame({"x": 500.0, "y": 500.0, "year": 2005, "team": [0, 7, 99, 99, 98]})
    result = fit.predict(point, scale="link")
    assert result.prediction[0] < result.prediction[2] < result.prediction[1]
    unnamed = fit.predict(point.drop(columns="team"), scale="link")
    assert unnamed.variance.values == pytest.approx(result.variance[2].item())
    draws = fit.simulate(point, draws=1000, scale="link").values
    assert np.array_equal(draws[:, 2], draws[:, 3])
    variance = fit.summary()["mean"]["group_variance[team]"]
    assert np.var(draws[:, 3] - draws[:, 4]) == pytest.approx(2 * variance, rel=0.25)


@pytest.mark.filterwarnings("ignore:The time .* is well")
def test_kriging_in_time_matches_dense_algebra(fit, table):
    posterior, sites = fit._record.posterior.evenly(50), table[::2]
    new = pd.DataFrame({"x": [table.x[0], 300], "y": [table.y[0], 300], "year": [2004.5, 2015]})
    means, variances = [], []
    for at, (length, duration) in enumerate(
        zip(posterior.values["range"], posterior.values["time_range"], strict=True)
    ):
        across = in_space_and_time(new, sites, length, duration)
        weights = np.linalg.solve(in_space_and_time(sites, sites, length, duration), across.T).T
        own = np.array([posterior.effects["nugget"][at, 0], 0])  # the first is a surveyed village
        means.append(weights @ posterior.effects["field"][at] + posterior.coefficients[at, 0] + own)
        variance = posterior.values["partial_sill"][at] * (1 - (weights * across).sum(axis=1))
        variances.append(
            variance
            + np.array([0, posterior.values["nugget"][at]])
            + sum(posterior.values[f"group_variance[{name}]"][at] for name in ("team", "house"))
        )
    result = fit.predict(new, target="surveyed", scale="link", draws=50)
    assert result.prediction.values == pytest.approx(np.mean(means, axis=0), abs=0.005)
    assert result.variance.values == pytest.approx(
        np.mean(variances, 0) + np.var(means, 0), rel=0.005
    )
    assert result.time.values.tolist() == [2004.5, 2015]


@pytest.mark.filterwarnings("ignore:The time .* is well")
def test_forecasts_widen_and_are_drawn_jointly(fit):
    result = fit.predict(resolution=200, times=[2011, 2012, 2020], scale="link", target="surface")
    assert result.prediction.dims == ("time", "y", "x")
    assert (result.variance.diff("time") > 0).all()
    last = fit.predict(resolution=200, scale="link", target="surface")
    assert last.time == 2011
    assert last.prediction.equals(result.prediction.sel(time=2011))
    draws = fit.simulate(resolution=200, times=[2011, 2011.1, 2050], draws=200, target="surface")
    assert draws.dims == ("draw", "time", "y", "x")
    near, far = (xr.corr(draws[:, 0], draws[:, at], "draw").mean() for at in (1, 2))
    assert near > 0.9
    assert far < 0.4
    with pytest.raises(bk.InputError, match="far from the survey's"):
        fit.predict(times=[11])


def test_gaussian_groups_take_a_team_bias_out_of_the_nugget():
    table, generator = with_field(150, seed=3, nugget=0.05)
    table["team"] = generator.choice(list("abcdefgh"), 150)
    table["value"] = table.truth + table.team.map(
        dict(zip("abcdefgh", np.linspace(-1, 1, 8), strict=True))
    )
    fit = fitted(table, "value ~ (1 | team)")
    assert_recovers(fit, nugget=0.05, range=400, **{"group_variance[team]": 0.43})
    assert fitted(table, "value ~ 1").summary().lower["nugget"] > 0.2
    own = fit.predict(table, target="surveyed")
    assert own.prediction.values == pytest.approx(table.value.to_numpy())


@pytest.mark.parametrize(
    "written",
    [
        ["2020-07-02", "2019-01-25"],
        ["02/07/2020", "25/01/2019"],
        ["7/2/2020", "1/25/2019"],
        pd.to_datetime(["2020-07-02", "2019-01-25"]),
        pd.to_datetime(["2020-07-02", "2019-01-25"]).date,
    ],
)
def test_dates_become_years(written):
    assert as_times(pd.Series(written))[0].tolist() == pytest.approx([2020.5, 2019 + 24 / 365])


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (["02/07/2020", "03/01/2019"], "told apart"),
        ([20200702], "as numbers"),
        (["soon"], "'soon'"),
    ],
)
def test_doubtful_dates_are_refused(written, message):
    with pytest.raises(bk.InputError, match=message):
        as_times(pd.Series(written, name="date"))


def raster(function):
    side = np.arange(-100, 1100, 2.0) + 1
    return xr.DataArray(function(*np.meshgrid(side, side)), {"y": side, "x": side}, ("y", "x"))


def test_a_covariate_changes_with_time(table):
    layers = {2000: raster(lambda x, y: x / 100), 2006: raster(lambda x, y: y / 100)}
    survey = prepare_survey(table, "positive ~ rain", time="year", covariates={"rain": layers})
    expected = np.where(table.year < 2006, table.x, table.y) / 100
    assert survey.columns.terms[:, 0] == pytest.approx(expected, abs=0.011)
    stack = xr.concat(list(layers.values()), pd.Index(list(layers), name="time"))
    targets = prepare_targets(survey, table, covariates={"rain": stack})
    assert np.array_equal(targets.design, survey.design[:, [0, -1]])
    with pytest.raises(bk.InputError, match="no layer for the time 2012"):
        prepare_targets(survey, resolution=100, covariates={"year": 2012})


def test_displaced_sites_average_their_rasters():
    table = places(20, 0)[0].assign(value=np.sin(np.arange(20)), radius=[0, 60] * 10)
    rasters = {"bowl": raster(lambda x, y: (x - 500) ** 2 + (y - 500) ** 2)}
    rasters["soil"] = raster(lambda x, y: 1 + 8 * (x > 500))
    survey = prepare_survey(
        table, "value ~ bowl + C(soil)", covariates=rasters, displacement="radius"
    )
    at_site = (table.x - 500) ** 2 + (table.y - 500) ** 2
    moved = survey.table.bowl - at_site
    assert moved[1::2].mean() == pytest.approx(60**2 / 3, rel=0.1)  # the mean squared move
    assert survey.table.soil.tolist() == (1 + 8 * (table.x > 500)).tolist()


@pytest.mark.filterwarnings("ignore:The data show no clear spatial")  # the moves add much noise
def test_ignoring_displacement_flattens_an_effect():
    table, generator = with_field(250, seed=4, nugget=0.05)
    stripes = {"rain": raster(lambda x, y: np.sin(x / 15))}
    table["value"] = table.truth + 2 * np.sin(table.x / 15)
    move = generator.uniform(0, 40, 250) * np.exp(2j * np.pi * generator.random(250))
    table = table.assign(x=table.x + move.real, y=table.y + move.imag)
    assert_recovers(fitted(table, "value ~ rain", covariates=stripes, displacement=40), rain=2)
    assert fitted(table, "value ~ rain", covariates=stripes).summary().upper["rain"] < 1.5
