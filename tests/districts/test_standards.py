"""`standardize=`, `benchmark=` and `worst=`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import made_up_fit, survey_table
from scipy import special, stats

import bayeskrig as bk
from bayeskrig._model.likelihoods.links import CLOGLOG, IDENTITY, LOG, LOGIT, PROBIT
from bayeskrig._prediction.averaged import Average
from bayeskrig._prediction.districts.benchmark import Benchmark

MIX = pd.DataFrame({"rain": [35, 65, 65], "team": list("aab"), "share": [0.5, 0.3, 0.2]})
STRATA = MIX.drop(columns="share").to_dict("records")
POINTS = survey_table()[["x", "y"]][:6] + 7


@pytest.fixture(scope="module")
def fit():
    values = {"rain": 0.1, "Intercept": -6, "range": 600}
    return made_up_fit("positive ~ rain + (1 | team)", values, trials="examined", spread=0.03)


@settings(deadline=None, derandomize=True, max_examples=40)
@given(
    st.sampled_from([LOGIT, PROBIT, CLOGLOG, LOG, IDENTITY]),
    st.floats(-3, 0),
    st.floats(0.05, 1.2),
    st.floats(0, 4),
    st.sampled_from([1.0, 0.9]),
)
def test_summaries_of_a_mix_match_quadrature(link, centre, deviation, gap, factor):
    generator, scores = np.random.default_rng(0), np.linspace(-9, 9, 40_001)
    means, shares = generator.normal(centre, 0.3, (1, 7)), factor * np.array([[0.6], [0.4]])
    shifts = generator.normal([[[0]], [[gap]]], 0.1, (2, 1, 7))
    variances, average = np.full((1, 7), deviation**2), Average(link, shifts, shares)
    found = average.summarise(means, variances, 0.9, np.array([0.2]))[:, 0]
    values = np.tensordot(
        shares[:, 0], link.inverse(means + shifts + deviation * scores[:, None]), 1
    )
    weights = stats.norm.pdf(scores)[:, None] / stats.norm.pdf(scores).sum() / 7
    mean = (weights * values).sum()
    assert found[:2] == pytest.approx([mean, (weights * (values - mean) ** 2).sum()], rel=2e-3)
    tails = [(weights * (values > at)).sum() for at in (*found[2:4], 0.2)]
    assert tails == pytest.approx([0.95, 0.05, found[4]], abs=3e-4)
    assert average(average.reaching(np.array([0.2]))[0]) == pytest.approx(0.2, abs=2e-4)


def test_draws_are_mixed_after_the_inverse_link(fit):
    mixed = fit.simulate(POINTS, standardize=MIX, draws=4000)
    each = [fit.simulate(POINTS, covariates=at, draws=4000) for at in STRATA]
    np.testing.assert_allclose(mixed, np.tensordot(MIX["share"], each, 1), rtol=1e-6)
    found = fit.predict(POINTS, standardize=MIX, thresholds=[0.3])
    means = [fit.predict(POINTS, covariates=at)["prediction"] for at in STRATA]
    np.testing.assert_allclose(found["prediction"], MIX["share"] @ np.array(means), rtol=1e-3)
    np.testing.assert_allclose((mixed < found["lower"]).mean("draw"), 0.025, atol=0.01)
    np.testing.assert_allclose((mixed > 0.3).mean("draw"), found["exceedance"][0], atol=0.03)


def test_a_standardised_map_in_chunks_and_interpolated(fit):
    axis, options = 300 + np.arange(150.0), {"standardize": MIX, "thresholds": [0.3]}
    grid = xr.DataArray(np.ones((150, 150)), {"y": axis, "x": axis})
    whole = fit.predict(grid, **options)
    xr.testing.assert_allclose(fit.predict(grid, chunks=80, **options).compute(), whole, rtol=1e-9)
    points = fit.predict(pd.DataFrame({"x": axis, "y": axis}), **options)
    errors = np.diagonal(whole["upper"]) - points["upper"]
    assert (abs(errors) < 0.02 * np.sqrt(points["variance"])).all()


def test_each_region_has_its_own_shares(fit, quarters):
    shares = np.array([[0.5, 0.3, 0.2], [0, 0, 1], [1, 0, 0], [0.1, 0.1, 0.8]])
    table = pd.concat(
        [MIX.assign(Name=name, share=at) for name, at in zip("abcd", shares, strict=True)]
    )
    options = {"by": "name", "draws": 50, "return_draws": True, "thresholds": [0.3]}
    found, mixed = fit.aggregate(quarters, standardize=table[table.share > 0][::-1], **options)
    tables, each = zip(
        *(fit.aggregate(quarters, covariates=at, **options) for at in STRATA), strict=True
    )
    np.testing.assert_allclose(mixed, np.einsum("rs,sdr->dr", shares, each), rtol=1e-6)
    assert found["area_above_0.3"][1] == pytest.approx(tables[2]["area_above_0.3"][1])
    with pytest.raises(bk.InputError, match="no shares for 'd'"):
        fit.aggregate(quarters, standardize=table[:9], **options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (MIX.assign(share=[50, 30, 20]), "sum to 100"),
        (MIX.assign(share=[1.2, -0.2, np.nan]), "rows 1, 2 lack"),
        (MIX.assign(team=list("aaz")), "'z', which the fit never saw"),
        (MIX.assign(sex="f"), "has 'sex'"),
        (MIX.rename(columns={"share": "weight"}), "no column 'share'"),
    ],
)
def test_a_bad_table_is_refused(fit, table, message):
    with pytest.raises(bk.InputError, match=message):
        fit.predict(POINTS, standardize=table)


def test_an_unseen_category_is_refused_and_rounding_is_named(quarters):
    fit = made_up_fit("positive ~ team", trials="examined")
    table = pd.DataFrame({"team": list("abz"), "share": 1 / 3})
    for call in (fit.predict, fit.aggregate):
        with pytest.raises(bk.InputError, match="'z'"):
            call(quarters, standardize=table)
    with pytest.warns(bk.BayeskrigWarning, match="sum to 0.99"):
        fit.predict(POINTS, standardize=table.assign(team=list("abc"), share=0.33))


@pytest.mark.parametrize(("shift", "error"), [(1.5, 1.0), (-1, 0.3), (0.5, 3.0)])
def test_a_benchmark_is_one_more_observation(shift, error):
    """Against importance sampling with a hundred times the draws."""
    generator, people = np.random.default_rng(0), np.array([1.0, 5, 2, 9])
    scores = generator.normal(size=(5, 400_000))
    draws = special.expit([[-3], [-1], [0], [-2]] + 0.3 * scores[0] + 0.3 * scores[1:])
    whole = people @ draws / people.sum()
    outside = Benchmark(whole.mean() + shift * whole.std(), error * whole.std(), LOGIT)
    weights = stats.norm.pdf(whole, outside.mean, outside.standard_error)
    sums = people[:, None] * np.array([draws, draws > 0.2])[..., :4000]
    found, above = outside.applied(sums, people) / people[:, None]
    mean = np.average(draws, 1, weights)
    deviation = np.sqrt(np.average((draws - mean[:, None]) ** 2, 1, weights))
    assert np.abs((found.mean(axis=1) - mean) / deviation).max() < 0.08
    np.testing.assert_allclose(found.std(axis=1), deviation, rtol=0.06)
    np.testing.assert_allclose(above.mean(axis=1), np.average(draws > 0.2, 1, weights), atol=0.04)


def test_a_benchmark_that_is_exact_and_one_that_conflicts(counts_fit, quarters):
    axis = 50 + 100 * np.arange(10.0)
    people = xr.DataArray(np.arange(100.0).reshape(10, 10), {"y": axis, "x": axis})
    options = {"population": people, "draws": 200, "return_draws": True}
    draws = counts_fit.aggregate(quarters, **options)[1]
    whole = np.log(draws.weighted(draws["population"]).mean("region").values)
    near, far, too_far = np.exp(whole.mean() + np.array([1, 3.2, 6]) * whole.std())
    table, moved = counts_fit.aggregate(quarters, benchmark=(near, 0), **options)
    np.testing.assert_allclose(moved.weighted(draws["population"]).mean("region"), near)
    assert table["cases"].sum() == pytest.approx(near * table["population"].sum())
    assert len(np.unique(moved)) == moved.size
    with pytest.warns(bk.BayeskrigWarning, match="conflicts"):
        counts_fit.aggregate(quarters, benchmark=(far, far / 1000), **options)
    for bad, message in [
        ((too_far, 1e-4), "conflicts"),
        ((31, 1.2), "as 0.31"),
        (0.3, "standard error"),
    ]:
        with pytest.raises(bk.InputError, match=message):
            counts_fit.aggregate(quarters, benchmark=bad, **options)


def test_the_probability_of_being_among_the_worst(counts_fit, quarters):
    table, draws = counts_fit.aggregate(quarters, worst=[1, 3], draws=200, return_draws=True)
    np.testing.assert_allclose(
        table["probability_worst_1"], (draws == draws.max("region")).mean("draw")
    )
    np.testing.assert_allclose(
        table["probability_worst_3"], (draws > draws.min("region")).mean("draw")
    )
    with pytest.raises(bk.InputError, match="worst"):
        counts_fit.aggregate(quarters, worst=5)
