"""`Fit.cross_check`: it passes a right predictor, fails a wrong one, and reports what it found."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from made_up import made_up_fit, made_up_posterior, survey_table
from numpy.testing import assert_allclose

import bayeskrig as bk
from bayeskrig import classical
from bayeskrig._checks.classical.arithmetic import check_arithmetic
from bayeskrig._checks.classical.plug_in import plug_in
from bayeskrig._field.kriging.moments import PosteriorKriging
from bayeskrig._figures.sites import site_targets
from bayeskrig._inputs import prepare_survey, prepare_targets
from bayeskrig._model.terms import Fixed

COARSE = {"resolution": 15, "covariates": {"elevation": 300}}


@pytest.fixture(scope="module")
def check(example_fit, example):
    return example_fit.cross_check(example.boundary, resolution=10)


def test_the_arithmetic_of_counts_agrees(check):
    assert check.passed
    assert (check.arithmetic["largest difference"] < 0.01).all()
    assert "passed" in repr(check)
    assert "empirical logit" in check._repr_html_()


def test_the_maps_are_those_of_the_two_public_routes(check, example_fit, example):
    options = {"covariates": {"elevation": example.elevation}, "progress": False}
    inputs = example.survey, "positive ~ elevation"
    variogram = classical.fit_variogram(*inputs, "matern", method="reml", **options)
    theirs = classical.krige(
        *inputs, example.boundary, variogram, resolution=10, target="new_site", **options
    )
    ours = example_fit.predict(example.boundary, resolution=10)
    for name in ("prediction", "variance"):
        assert_allclose(check.maps[name].sel(analysis="classical"), theirs[name], rtol=1e-6)
        assert_allclose(check.maps[name].sel(analysis="bayesian"), ours[name])
    assert check.variograms.loc["range", "classical"] == pytest.approx(variogram.range)
    assert_allclose(
        check.variograms["bayesian"], example_fit.summary()["median"][check.variograms.index]
    )

    inside = ours["prediction"].notnull().to_numpy()
    pair = [each["prediction"].to_numpy()[inside] for each in (ours, theirs)]
    assert check.comparison["correlation"] == pytest.approx(np.corrcoef(pair)[0, 1])
    assert check.comparison["median variance ratio"] == pytest.approx(
        float((ours["variance"] / theirs["variance"]).median())
    )
    gap, worst = ours["prediction"] - theirs["prediction"], check.largest_differences.iloc[0]
    assert abs(float(gap.sel(x=worst.x, y=worst.y))) == pytest.approx(float(abs(gap).max()))


@pytest.mark.parametrize(
    ("plant", "failing"),
    [
        (lambda mean, variance: (1.02 * mean, variance), "mean"),
        (lambda mean, variance: (mean, 0.9 * variance), "standard deviation"),
        (lambda mean, variance: (mean * np.nan, variance), "mean"),
    ],
    ids=["mean", "variance", "nan"],
)
def test_a_planted_error_is_found(plant, failing, example_fit, monkeypatch):
    right = PosteriorKriging.moments
    monkeypatch.setattr(PosteriorKriging, "moments", lambda *arguments: plant(*right(*arguments)))
    posterior = example_fit._record.posterior
    table = check_arithmetic(posterior, prepare_targets(posterior.survey, **COARSE))
    assert list(table.index[~table["passed"]]) == [failing]


def test_a_failure_is_loud(example_fit, monkeypatch):
    right = Fixed.mean
    monkeypatch.setattr(Fixed, "mean", lambda *arguments: right(*arguments) + 0.05)
    with pytest.warns(bk.BayeskrigWarning, match="FAILED.*Do not use this map"):
        assert not example_fit.cross_check(**COARSE).passed


def test_a_wrong_request_is_not_replaced_by_the_sites(example_fit):
    with pytest.raises(bk.InputError, match="resolution"):
        example_fit.cross_check(resolution=-1)


def test_measurements_with_a_covariate_known_only_at_the_sites(meuse_fit):
    check = meuse_fit.cross_check()
    assert check.passed
    assert check.maps.sizes["point"] == 155
    assert check.comparison["correlation"] > 0.99
    table = check.variograms
    assert table["classical"].between(table["lower"], table["upper"]).all()


def test_a_survey_that_is_kriged_in_tiles():
    random = np.random.default_rng(0)
    places = random.uniform(0, 1000, (700, 2))
    table = pd.DataFrame(places, columns=["x", "y"]).sample(900, replace=True, random_state=0)
    table = pd.concat([pd.DataFrame(places, columns=["x", "y"]), table], ignore_index=True)
    table["value"] = np.sin(table[["x", "y"]] / 70).sum(axis=1) + random.normal(0, 0.3, len(table))
    draws = random.lognormal(np.log([250, 1, 0.1]), 0.1, (20, 3)).T
    values = dict(zip(("range", "partial_sill", "nugget"), draws, strict=True))
    posterior = made_up_posterior(table, "value ~ 1", np.zeros((20, 1)), **values)
    result = check_arithmetic(posterior, prepare_targets(posterior.survey, resolution=50))
    assert result["passed"].all()
    assert (result["tolerance"] == 0.1).all()


MODELS = {
    "smoothness": ("value ~ rain", {"cov": bk.Matern(nu=None)}, "holds nu at the posterior median"),
    "direction": ("positive ~ 1", {"cov": bk.Exponential(anisotropic=True)}, "logit"),
    "sum": ("value ~ 1", {"cov": bk.Spherical() + bk.Matern(anisotropic=True)}, "REML"),
    "power": ("cases ~ rain", {"cov": bk.Power(anisotropic=True), "exposure": "years"}, "log rate"),
    "varying": ("value ~ 1", {"cov": bk.Matern(varying="position", anisotropic=True)}, "varying="),
    "coefficient": ("positive ~ rain", {"cov": bk.Matern() + bk.Matern(by="rain")}, "by='rain'"),
    "time": ("positive ~ offset(rain / 50) + (1 | team)", {"time": "year"}, "(1 | team), time="),
    "groups": ("value ~ offset(rain / 50) + (1 | team)", {}, "no counterpart of (1 | team)"),
    "tests": (
        "positive ~ 1",
        {"likelihood": bk.BetaBinomial(sensitivity=0.9, link="probit")},
        "corrected for sensitivity. It has no counterpart of dispersion",
    ),
}


@pytest.mark.parametrize(("formula", "options", "words"), MODELS.values(), ids=MODELS)
def test_every_model_has_a_classical_twin(formula, options, words):
    table = survey_table()
    table[["x", "y"]] = table[["x", "y"]] / 100 + [10, 45]
    values = {}
    if getattr(options.get("cov"), "varying", ()):
        values = {"range_slope[east]": 0.4, "range_slope[north]": -0.2, "sill_slope[east]": 0.5}
    fit = made_up_fit(formula, values, table=table, crs=4326, spread=0.15, draws=100, **options)
    places = table[:12].assign(x=table["x"] + 0.2, team=["a", "new", None] * 4)
    check = fit.cross_check(places)
    assert check.passed
    assert words in check.verdict
    assert check.maps["prediction"].notnull().all()
    assert_allclose(check.variograms["bayesian"], fit.summary()["median"][check.variograms.index])
    assert check.plot().axes[0].lines
    plt.close("all")


def test_interpolation_over_a_wide_posterior_stays_within_the_tolerance():
    table, cov = survey_table(300), bk.Matern() + bk.Exponential()
    fit = made_up_fit("value ~ rain", {"nugget": 0.2}, table=table, cov=cov, spread=0.3, draws=200)
    posterior = fit._record.posterior
    targets = prepare_targets(posterior.survey, table[:100].assign(x=table["x"] + 9))
    assert check_arithmetic(posterior, targets)["passed"].all()


def test_the_plug_in_takes_an_offset_as_known():
    places = survey_table()[:5].assign(x=500)
    offset, moved = (
        made_up_fit(formula).cross_check(places).maps["prediction"].sel(analysis="classical")
        for formula in ("value ~ offset(rain)", "I(value - rain) ~ 1")
    )
    assert_allclose(offset, moved + places["rain"].to_numpy())


@pytest.mark.parametrize("formula", ["value ~ (1 | team)", "value ~ offset(rain)"])
def test_classical_kriging_refuses_groups_and_offsets(formula):
    with pytest.raises(bk.InputError, match=r"takes no \(1 \| group\) or offset"):
        classical.empirical_variogram(survey_table(), formula)


@pytest.mark.parametrize(
    "family",
    [bk.Matern(nu=None), bk.Matern(anisotropic=True), bk.Power(1), bk.Matern() + bk.Gaussian()],
    ids=str,
)
def test_classical_kriging_refuses_the_options_of_fit(family):
    table = survey_table(100)
    for call in (
        lambda: bk.Variogram(family, sill=1, range=100),
        lambda: classical.fit_variogram(table, "value ~ 1", family, progress=False),
        lambda: classical.fit_local_variogram(table, "value ~ 1", family, progress=False),
    ):
        with pytest.raises(bk.InputError, match=r"is for bk\.fit"):
            call()


def test_a_covariate_that_pooling_removes(example_fit, example):
    table = pd.concat([example.survey.assign(male=sex) for sex in (0, 1)], ignore_index=True)
    survey = prepare_survey(table, "positive ~ male")
    targets = site_targets(survey)
    assert_allclose(targets.design, np.full((len(example.survey), 1), 0.5))
    posterior = example_fit._record.posterior
    posterior = dataclasses.replace(posterior, outcome=posterior.outcome.on(survey))
    _, words, prevalence = plug_in(posterior, targets, progress=False)
    assert "mean covariates, and so cannot use 'male'" in words
    assert prevalence["prediction"].notnull().all()
    with (
        pytest.warns(bk.BayeskrigWarning, match="pooled by site"),
        pytest.raises(bk.InputError, match="collinear: 'male'"),
    ):
        classical.fit_variogram(table, "positive ~ male", method="reml")
