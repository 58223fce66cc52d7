import numpy as np
import pymc as pm
import pytest
from dense import matern, simulated_survey
from made_up import made_up_fit
from scipy import stats

import bayeskrig as bk
from bayeskrig._api.specification import specify
from bayeskrig._model.priors.distribution import Prior

TABLE = simulated_survey(60, seed=7)


def chosen(**given):
    return specify(TABLE, "value ~ rain + x", priors=given)[0].outcomes[0].priors


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (pm.Gamma.dist(2, 4), stats.gamma(2, scale=0.25)),
        (pm.Exponential.dist(4), stats.expon(scale=0.25)),
        (pm.HalfNormal.dist(2), stats.halfnorm(scale=2)),
        (pm.HalfCauchy.dist(2), stats.halfcauchy(scale=2)),
        (pm.InverseGamma.dist(3, 2), stats.invgamma(3, scale=2)),
        (pm.Uniform.dist(0.1, 3), stats.uniform(0.1, 2.9)),
        (pm.StudentT.dist(4, 1, sigma=2), stats.t(4, 1, 2)),
        (pm.TruncatedNormal.dist(1, 2, lower=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (pm.Truncated.dist(pm.Exponential.dist(1), upper=2), stats.truncexpon(2)),
    ],
)
def test_prior_survives_storage_and_matches_scipy(ours, theirs):
    prior = Prior.restore(Prior.from_pymc(ours, "range")[0].state())
    points = np.array([0.2, 1.5])
    assert prior.log_density(points) == pytest.approx(theirs.logpdf(points))
    assert theirs.cdf(prior.quantiles([0.1, 0.9])) == pytest.approx([0.1, 0.9], abs=0.005)
    assert prior.support.high == pytest.approx(theirs.support()[1])


def test_defaults_follow_the_units_of_the_data():
    scaled = TABLE.assign(value=100 * TABLE.value, x=TABLE.x * 1e3, y=TABLE.y * 1e3)
    large, small = (made_up_fit("value ~ rain + x", table=at).priors for at in (scaled, TABLE))
    ratio = large.upper / small.upper
    assert ratio.tolist() == pytest.approx([1e3, 1e4, 1e4, 100, 100, 0.1])


def test_the_variances_priors_are_as_stated():
    sill, nugget = (
        chosen().variogram[name].draw(40_000, seed=0) / TABLE.value.var(ddof=0)
        for name in ("partial_sill", "nugget")
    )
    assert [sill.mean(), np.mean(sill < 0.25)] == pytest.approx([2.5, 1 - np.exp(-0.1)], rel=0.05)
    assert [nugget.mean(), np.mean(nugget < 0.05)] == pytest.approx(
        [0.5, 1 - np.exp(-0.1)], rel=0.05
    )


def test_fixed_and_mixed_priors_give_the_closed_form():
    """With the variogram fixed, a slope fixed, and a nearly flat prior, this is plain GLS."""
    priors = {
        "range": 300,
        "sill": 1.2,
        "nugget": 0.2,
        "Intercept": pm.Uniform.dist(-100, 100),
        "coefficients": {"x": 0.001, "rain": pm.Laplace.dist(0, 1e3)},
    }
    fit = bk.fit(TABLE, "value ~ rain + x", priors=priors, draws=4000, seed=1, progress=False)
    sites, design = TABLE[["x", "y"]], np.column_stack([np.ones(60), TABLE.rain])
    inverse = np.linalg.inv(matern(sites, sites, 300) + 0.2 * np.eye(60))
    covariance = np.linalg.inv(design.T @ inverse @ design)
    mean, sd = (
        covariance @ design.T @ inverse @ (TABLE.value - TABLE.x / 1000),
        np.diag(covariance) ** 0.5,
    )
    summary = fit.summary()
    assert (abs(summary["mean"][["Intercept", "rain"]] - mean) < 0.06 * sd).all()
    assert summary.sd[["Intercept", "rain"]].tolist() == pytest.approx(sd, rel=0.05)
    assert summary["mean"][["range", "partial_sill", "x"]].tolist() == pytest.approx(
        [300, 1, 0.001]
    )
    assert fit.priors.prior["x"] == "fixed at 0.001"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rnge": 1}, "Did you mean 'range'"),
        ({"rain": pm.Normal.dist()}, "coefficients"),
        ({"sill": 1, "partial_sill": 1}, "one follows from the other"),
        ({"sill": 1, "nugget": 2}, "sill includes the nugget"),
        ({"range": pm.Normal.dist(100, 10)}, "negative values"),
        ({"range": 0}, "cannot be fixed at 0"),
        ({"range": "wide"}, r"\.dist\(\)"),
        ({"range": pm.Poisson.dist(3)}, "continuous"),
        ({"range": 2 * pm.HalfNormal.dist(3)}, "no arithmetic"),
        ({"range": pm.HalfFlat.dist()}, "proper"),
        ({"range": pm.LogNormal.dist(0, pm.HalfNormal.dist())}, "fixed numbers"),
        ({"nugget": pm.LogNormal.dist(0, -1)}, "not valid"),
        ({"coefficients": {"rian": 0}}, "Did you mean 'rain'"),
        ({"coefficients": pm.Normal.dist([0, 0, 0])}, "3 elements"),
    ],
)
def test_unusable_prior_gets_a_message(given, message):
    with pytest.raises(bk.InputError, match=message):
        chosen(**given)
