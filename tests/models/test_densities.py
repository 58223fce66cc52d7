"""Each likelihood against SciPy, its own simulation, and bad options. Nothing is sampled."""

import numpy as np
import pymc as pm
import pytest
from dense import simulated_survey
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayeskrig as bk
from bayeskrig._model.likelihoods.links import CLOGLOG, LOG, LOGIT, PROBIT
from bayeskrig._prediction.averaged import Average


def inflated(share, base):
    return lambda count: np.log(share * (count == 0) + (1 - share) * base.pmf(count))


def cases(predictor):
    """A likelihood, the values that it reads, and the log density that it should have."""
    p, rate = special.expit(predictor), 3 * np.exp(predictor)
    pool, trials, exposure = 1 - (1 - p) ** 7, {"trials": 12.0}, {"exposure": 3.0}
    test = {"sensitivity": 0.8, "specificity": 0.95}
    return [
        (bk.Binomial(**test), trials | test, stats.binom(12, 0.8 * p + 0.05 * (1 - p)).logpmf),
        (
            bk.Binomial(pool_size=7, sensitivity=0.8),
            trials | {"pool_size": 7, "sensitivity": 0.8},
            stats.binom(12, 0.8 * pool).logpmf,
        ),
        (bk.Binomial(link="probit"), trials, stats.binom(12, special.ndtr(predictor)).logpmf),
        (bk.Binomial(link="cloglog"), trials, stats.binom(12, -np.expm1(-rate / 3)).logpmf),
        (
            bk.BetaBinomial(),
            trials | {"dispersion": 0.2},
            stats.betabinom(12, 5 * p, 5 * (1 - p)).logpmf,
        ),
        (
            bk.ZeroInflatedBinomial(),
            trials | {"zero_inflation": 0.3},
            inflated(0.3, stats.binom(12, p)),
        ),
        (
            bk.NegativeBinomial(),
            exposure | {"dispersion": 0.5},
            stats.nbinom(2, 2 / (2 + rate)).logpmf,
        ),
        (
            bk.ZeroInflatedPoisson(),
            exposure | {"zero_inflation": 0.3},
            inflated(0.3, stats.poisson(rate)),
        ),
        (bk.Normal(error=2), {"error": 2.0}, stats.norm(predictor, 2).logpdf),
        (
            bk.StudentT(error=1),
            {"error": 1.0, "noise": 3.0, "degrees_of_freedom": 4.0},
            stats.t(4, predictor, 2).logpdf,
        ),
    ]


@given(st.floats(-8, 1.5))
def test_log_densities_match_scipy(predictor):
    counts = np.arange(13.0)
    for likelihood, rows, expected in cases(predictor):
        ours = likelihood._log_density(np.full(13, predictor), rows | {"response": counts})
        assert ours == pytest.approx(expected(counts), rel=1e-5, abs=1e-5), likelihood


def test_simulated_responses_follow_the_density():
    for likelihood, rows, expected in cases(-0.7):
        responses = likelihood._simulate(np.random.default_rng(0), np.full(40_000, -0.7), rows)
        if likelihood._kind == "gaussian":
            share = integrate.quad(lambda at, log=expected: np.exp(log(at)), -np.inf, 2)[0]
        else:
            share = np.exp(expected(np.arange(3))).sum()
        assert np.mean(responses <= 2) == pytest.approx(share, abs=0.01), likelihood


@given(st.sampled_from([LOGIT, PROBIT, CLOGLOG, LOG]), st.floats(-3, 1), st.floats(0.1, 1.5))
def test_summaries_with_a_factor_match_quadrature(link, centre, deviation):
    generator, scores = np.random.default_rng(0), np.linspace(-9, 9, 20_001)
    means, factor = generator.normal(centre, 0.3, 7), generator.uniform(0.5, 0.9, 7)
    average = Average(link, np.zeros((1, 1, 1)), factor[None])
    mean, variance, lower, upper, above = average.summarise(
        means[None], np.full((1, 7), deviation**2), 0.9, np.array([0.2])
    )[:, 0]
    values = factor * link.inverse(means + deviation * scores[:, None])
    weights = stats.norm.pdf(scores)[:, None] / stats.norm.pdf(scores).sum() / 7
    assert mean == pytest.approx((weights * values).sum(), rel=1e-3)
    assert variance == pytest.approx((weights * (values - mean) ** 2).sum(), rel=1e-2)
    assert above == pytest.approx((weights * (values > 0.2)).sum(), abs=1e-3)
    for end, share in ((lower, 0.05), (upper, 0.95)):  # the density is unbounded at a factor
        under, over = ((weights * (values < end * near)).sum() for near in (0.999, 1.001))
        assert under - 1e-3 < share < over + 1e-3


TABLE = simulated_survey(30, seed=1).assign(percent=95, size=0.5, team="a", year=2001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"likelihood": bk.Binomial(sensitivity=0.4, specificity=0.6)}, "than chance"),
        (
            lambda: {"likelihood": bk.Binomial(sensitivity=pm.Beta.dist(1, 1), specificity=0.9)},
            "low end of the priors",
        ),
        (lambda: {"likelihood": bk.Binomial(sensitivity=95)}, "Write 95% as 0.95"),
        (lambda: {"likelihood": bk.Binomial(sensitivity="percent")}, "'percent'.*Row 0 has 95"),
        (lambda: {"likelihood": bk.Binomial(sensitivity="nowhere")}, "sensitivity="),
        (lambda: {"likelihood": bk.Binomial(specificity=pm.Normal.dist(1))}, "between 0 and 1"),
        (lambda: {"likelihood": bk.Binomial(sensitivity=None)}, "no default prior"),
        (lambda: {"likelihood": bk.Binomial(pool_size="size")}, "below 1"),
        (lambda: {"likelihood": bk.Binomial(link="log")}, "link must be one of"),
        (lambda: {"likelihood": bk.ZeroInflatedBinomial(specificity=0.9)}, "cannot be combined"),
        (lambda: {"priors": {"dispersion": 0.1}}, "no parameter 'dispersion'"),
        (lambda: {"formula": "positive ~ (rain | team)"}, "Only a group's intercept"),
        (lambda: {"formula": "positive ~ (1 | team)"}, "has one level"),
        (lambda: {"formula": "positive ~ rain:(1 | team)"}, "term of its own"),
        (lambda: {"formula": "positive ~ offset(log(rain - 50))"}, "offset is not a finite"),
        (lambda: {"time": "year"}, "2001 in every row"),
        (lambda: {"displacement": 5}, "covariates= has none"),
        (lambda: {"cov": bk.Power() + bk.Matern()}, "cannot be combined"),
        (lambda: {"cov": bk.Spherical(varying="position")}, "cannot be combined"),
        (lambda: {"cov": bk.Matern(varying="rain")}, "not a term of the formula"),
        (lambda: {"cov": bk.Matern(by="rain")}, "beside the field"),
        (lambda: {"cov": bk.Matern(anisotropic=True), "priors": {"ratio": 0.5}}, "fix the azimuth"),
        (lambda: {"cov": bk.Matern() + bk.Matern(), "priors": {"range": [9, 3]}}, "in order"),
        (lambda: {"cov": "power", "priors": {"range": 9}}, "no parameter 'range'"),
    ],
)
def test_bad_options_are_refused_before_sampling(options, message, monkeypatch):
    monkeypatch.delattr("bayeskrig._inference.sampling.sample_posterior")
    with pytest.raises(bk.InputError, match=message):
        bk.fit(TABLE, **{"formula": "positive ~ 1", "trials": "examined"} | options())
