"""The checks on models with time, groups, an offset, a nested variogram or a sampled option."""

import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from made_up import made_up_fit
from scipy import special, stats

import bayeskrig as bk
from bayeskrig._checks.baselines import Classical, without_space
from bayeskrig._checks.folds import Fold
from bayeskrig._checks.leave_one_out import LeftOut
from bayeskrig._model.places import Places

FORMULA = "cases ~ rain + offset(boost) + (1 | team)"


def covariance_of(table, nugget, team):
    places, year, teams = table[["x", "y"]], table.year.values, table.team.to_numpy()
    field = dense.matern(places, places, 400) * np.exp(-3 * np.abs(year[:, None] - year) / 8)
    same = table.x.values[:, None] == table.x.values
    return 0.8 * field + nugget * same + team * (teams[:, None] == teams)


@pytest.fixture(scope="module")
def visits():
    """40 places in three years, counted by five teams."""
    generator = np.random.default_rng(0)
    places = dense.simulated_survey(40, seed=0)[["x", "y", "rain", "years"]]
    table = pd.concat([places.assign(year=year) for year in (2001, 2002, 2003)], ignore_index=True)
    table["team"], table["boost"] = (
        generator.choice(list("abcde"), 120),
        generator.normal(0, 2, 120),
    )
    effects = np.linalg.cholesky(covariance_of(table, 0.1, 0.2)) @ generator.normal(size=120)
    table["value"] = -2 + 0.03 * table.rain + table.boost + effects
    return table.assign(cases=generator.poisson(table.years * np.exp(table.value)))


@pytest.fixture(scope="module")
def timed(visits, quick):
    return quick(visits, FORMULA, exposure="years", time="year")


@pytest.fixture(scope="module")
def inflated(good, quick):
    table = good.assign(cases=good.cases.mask(good.index % 4 == 0, 0))
    return quick(table, "cases ~ rain", exposure="years", likelihood="zero_inflated_poisson")


@pytest.mark.parametrize(
    ("name", "parameter"), [("timed", "group_variance"), ("inflated", "zero_inflation")]
)
def test_right_models_have_normal_residuals_and_every_group(name, parameter, request):
    fit = request.getfixturevalue(name)
    diagnosis, tree = fit.diagnose(), fit.to_arviz()
    assert not {"residual correlation", "dispersion", "zeros", "outliers"} & {*diagnosis.failed}
    assert stats.kstest(diagnosis.residuals.residual, "norm").pvalue > 0.01
    assert set(tree.prior) == set(tree.posterior)
    assert np.isfinite(tree.log_prior[parameter]).all()
    assert not {"group", "sample"} & set(tree.posterior.dims)  # names that ArviZ's plots take


def test_prior_predictive_has_the_covariance_of_time_groups_and_places(visits):
    table = visits[visits.index % 40 < 8].assign(years=1e8)
    priors = {"range": 400, "time_range": 8, "partial_sill": 0.8, "nugget": 0.5}
    priors |= {"group_variance": 0.7, "Intercept": 0, "coefficients": 0}
    tree = bk.prior_predictive(
        table,
        FORMULA,
        exposure="years",
        time="year",
        priors=priors,
        draws=4000,
        seed=0,
        progress=False,
    )
    logs = np.log(tree.prior_predictive.response.values[0] / 1e8)
    # Four standard errors.
    np.testing.assert_allclose(np.cov(logs.T), covariance_of(table, 0.5, 0.7), atol=0.18)
    np.testing.assert_allclose(logs.mean(axis=0), table.boost, atol=0.09)


def test_nested_ranges_are_drawn_from_the_product_of_their_priors_in_order(good):
    same = pm.LogNormal.dist(5, 1)
    prior = bk.prior_predictive(
        good[:20],
        "value ~ 1",
        cov=bk.Exponential() + bk.Matern(),
        priors={"range[0]": same, "range[1]": same},
        seed=0,
        progress=False,
    ).prior
    shorter, longer = special.ndtr(np.log(prior["range"].values[0].T) - 5)
    assert (shorter < longer).all()
    assert stats.kstest(longer**2, "uniform").pvalue > 0.01


def test_places_stay_whole_and_classical_kriging_says_why_it_is_absent(timed, visits):
    result = timed.cross_validate(2)
    assert (result.predictions.fold.groupby(visits.x).nunique() == 1).all()
    assert list(result.scores.index) == ["spatial", "non-spatial"]
    assert "since it has no time" in repr(result)
    assert result.scores.pit_coverage.between(0.85, 0.995, inclusive="neither").all()


def test_forecasts_see_only_the_past(timed, visits, quick):
    def forecast(fit):
        return fit.cross_validate(1, future="year", baselines=False)

    result = forecast(timed)
    [fold] = result._folds
    assert set(visits.year[fold.train]) == {2001, 2002}
    assert result.predictions.index.equals(visits.index[visits.year == 2003])
    assert (result.predictions.fold == 2003).all()
    timeless = quick(visits, "cases ~ rain", exposure="years")
    assert bk.compare({"timeless": forecast(timeless), "timed": result}).index[0] == "timed"
    with pytest.raises(bk.InputError, match="leaves out a visit"):
        bk.compare({"timeless": timeless, "timed": timed})


def test_classical_baseline_carries_an_offset(good, quick):
    def errors(table, formula):
        result = quick(table, formula).cross_validate(2, draws=100)
        return result.baselines["classical"][["error", "log_density"]]

    shifted = good[:50].assign(value=good.value + good.years)
    expected = errors(good[:50], "value ~ rain")
    np.testing.assert_allclose(errors(shifted, "value ~ rain + offset(years)"), expected, atol=1e-4)


def test_households_within_a_site_do_not_share_an_effect(good):
    table = pd.concat([good[:20]] * 4, ignore_index=True)
    table["house"] = np.arange(80) % 40  # rows 0 and 20 are two households of one site
    table["value"] += np.sin(table.index)
    fit = made_up_fit("value ~ (1 | house)", table=table, time=None, spread=0.1)
    posterior, predictive = fit._record.posterior, LeftOut.each(fit._record)[0].predictive
    expected = posterior.trend(Places.of_rows(posterior.survey, np.array([0, 20])))
    np.testing.assert_allclose(
        np.diff(predictive.means[[0, 20]], axis=0), np.diff(expected, axis=0)
    )


def test_ordinary_gaussian_likelihood_with_time_groups_and_an_offset(visits):
    values = {"range": 400, "time_range": 8, "partial_sill": 0.8, "nugget": 0.3, "rain": 0.03}
    fit = made_up_fit(
        FORMULA.replace("cases", "value"), values, table=visits, time="year", neighbors="all"
    )
    posterior = fit._record.posterior
    mean = posterior.trend(Places.of_rows(posterior.survey))[:, 0]
    covariance = covariance_of(visits, 0, 0) + 0.3 * np.eye(120)
    expected = stats.multivariate_normal.logpdf(visits.value, mean, covariance)
    assert fit.to_arviz().ordinary_log_likelihood.response[0, 0] == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("value ~ rain", {"cov": "power"}),
        ("value ~ rain", {"cov": bk.Exponential() + bk.Matern(anisotropic=True)}),
        ("value ~ rain", {"cov": bk.Matern(nu=None), "likelihood": "student_t"}),
        ("positive ~ rain", {"likelihood": bk.BetaBinomial(sensitivity=0.9), "trials": "examined"}),
    ],
)
def test_every_kind_of_model_has_its_groups_and_a_plain_rival(formula, options):
    fit = made_up_fit(formula, {"rain": 0.05}, spread=0.02, draws=40, **options)
    tree, outcome = fit.to_arviz(), fit._record.outcome
    assert set(tree.prior) == set(tree.posterior) >= set(tree.log_prior)
    assert all(np.isfinite(values).all() for values in tree.log_prior.values())
    assert np.isfinite(fit.diagnose().residuals).all(axis=None)
    [plain] = without_space(outcome).outcomes
    assert list(plain.priors.variogram) == ["range", "partial_sill", "nugget"]
    fold = Fold(0, np.arange(5), np.arange(5, 40))
    assert (Classical(outcome).predict(fold).variances >= 0).all()
