"""Leave-one-out against brute-force integrals, dense algebra and true refits."""

import dataclasses

import arviz as az
import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayeskrig as bk
from bayeskrig._checks.integration import log_density
from bayeskrig._checks.leave_one_out import LeftOut
from bayeskrig._checks.predictive import Predictive

pytestmark = pytest.mark.filterwarnings("ignore:Leave-one-out is rough")
DEVIATES = np.linspace(-60, 60, 240_001)


def integrated(likelihood, means, variance, **values):
    """The package's integral for one site and one draw."""
    values = {name: np.reshape(value, (-1, 1)).astype(float) for name, value in values.items()}
    means = np.reshape(means, (-1, 1))
    group = np.zeros(len(means), int)
    return log_density(Predictive(likelihood, values, means, 0 * means + variance, group)).item()


def brute_force(log_rows, means, variance):
    logs = log_rows(np.ravel(means) + np.sqrt(variance) * DEVIATES[:, None]).sum(axis=1)
    return special.logsumexp(logs + stats.norm.logpdf(DEVIATES)) + np.log(np.diff(DEVIATES)[0])


@given(st.integers(1, 2000), st.floats(0, 1), st.floats(-8, 4), st.floats(0.05, 30))
def test_binomial_integral(trials, share, mean, variance):
    positives = round(trials * share**3)
    constant = stats.binom.logpmf(positives, trials, 0.5) + trials * np.log(2)

    def rows(logit):
        return positives * logit + trials * special.log_expit(-logit) + constant

    ours = integrated(bk.Binomial(), mean, variance, response=positives, trials=trials)
    assert ours == pytest.approx(brute_force(rows, mean, variance), abs=3e-3)


@pytest.mark.parametrize(
    ("counts", "variance"),
    [([0, 0], 25), ([3, 9], 1), ([20_000, 60_000], 4), ([900, 0], 0.1), ([2, 1], 0)],
)
def test_poisson_rows_share_one_deviate(counts, variance):
    means, exposure = [0.0, 0.4], np.array([1.0, 2.0])
    expected = brute_force(
        lambda log_rate: stats.poisson.logpmf(counts, exposure * np.exp(log_rate)), means, variance
    )
    ours = integrated(bk.Poisson(), means, variance, response=counts, exposure=exposure)
    assert ours == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("response", [0.5, 4.0, 6.0, 30.0])
def test_integral_with_two_modes(response):
    @dataclasses.dataclass(frozen=True)
    class HeavyTailed(bk.Poisson):
        def _log_density(self, predictor, rows):
            return stats.t.logpdf(rows["response"], 3, predictor, 0.2)

        def _empirical(self, rows):
            return rows["response"], 0.04 + 0 * rows["response"]

    expected = brute_force(lambda mean: stats.t.logpdf(response, 3, mean, 0.2), 0.0, 1.5)
    assert integrated(HeavyTailed(), 0.0, 1.5, response=response) == pytest.approx(
        expected, abs=0.01
    )


def test_gaussian_site_density_is_the_dense_conditional(gaussian, villages):
    posterior, places = gaussian._record.posterior, villages[["x", "y"]]
    ours = LeftOut.each(gaussian._record)[0].log_likelihood
    for draw in (0, 333, 999):
        covariance = posterior.values["partial_sill"][draw] * dense.matern(
            places, places, posterior.values["range"][draw]
        )
        covariance += posterior.values["nugget"][draw] * np.eye(50)
        errors = (
            villages.value - np.polyval(posterior.coefficients[draw, ::-1], villages.rain)
        ).values
        whole = stats.multivariate_normal.logpdf(errors, cov=covariance)
        for site in (0, 7, 39):
            rest = np.flatnonzero(villages.x != villages.x.iloc[site])
            without = stats.multivariate_normal.logpdf(errors[rest], cov=covariance[rest][:, rest])
            assert ours[site, draw] == pytest.approx(whole - without, abs=5e-3)


@pytest.mark.parametrize("name", ["binomial", "gaussian"])
def test_loo_agrees_with_true_refits(name, request, villages, quick):
    fit = request.getfixturevalue(name)
    elpd = fit.loo()
    assert elpd.n_data_points == 40
    # Sites with one row: the worst predicted that Pareto k vouches for, and two others.
    single = elpd.elpd_i[10:].where(elpd.pareto_k < 0.5)
    for row in (int(single.idxmin()), 20, 30):
        refit = quick(villages.drop(villages.index[row]), fit._record.survey.formula.text)
        own = villages.iloc[row]
        draws = refit.simulate(
            villages[row : row + 1], draws=40_000, target="surface", scale="link"
        )
        deviation = np.sqrt(refit._record.posterior.evenly(40_000).values["nugget"])
        if name == "gaussian":
            densities = stats.norm.pdf(own.value, draws.values.ravel(), deviation)
        else:
            logits = np.random.default_rng(0).normal(draws.values.ravel(), deviation)
            densities = stats.binom.pmf(own.positive, own.examined, special.expit(logits))
        assert elpd.elpd_i.sel(site=row) == pytest.approx(np.log(densities.mean()), abs=0.15)


def test_pareto_k_on_loa_loa(loaloa_fit):
    assert (loaloa_fit.loo().pareto_k < 0.7).mean() >= 0.95


def test_loo_with_every_parameter_fixed(villages, quick):
    priors = {"range": 300, "partial_sill": 1, "nugget": 0.2, "Intercept": -0.5}
    table = villages[:40]
    elpd = quick(table, "value ~ 1", priors=priors).loo()
    precision = np.linalg.inv(dense.matern(*[table[["x", "y"]]] * 2, 300) + 0.2 * np.eye(40))
    errors = precision @ (table.value + 0.5) / precision.diagonal()
    expected = stats.norm.logpdf(errors, 0, precision.diagonal() ** -0.5)
    np.testing.assert_allclose(elpd.elpd_i, expected, atol=1e-5)


def test_compare_prefers_the_true_model(right, short_sighted):
    models = {"too short": short_sighted, "true": right["binomial"]}
    table = bk.compare(models)
    results = {name: fit.loo() for name, fit in models.items()}
    assert list(table.index) == list(az.compare(results).index) == ["true", "too short"]
    gaps = (results["too short"].elpd_i - results["true"].elpd_i).values
    assert table.loc["too short", "elpd_diff"] == pytest.approx(gaps.sum())
    assert table.loc["too short", "dse"] == pytest.approx(np.sqrt(120 * gaps.var()))


def test_compare_refuses_what_is_not_comparable(binomial, gaussian, villages, quick):
    def other(table, formula="positive ~ rain", **options):
        return quick(table, formula, draws=20, **options)

    refusals = {
        "50 and 49 rows": other(villages[1:]),
        "different places": other(villages.assign(x=villages.x + 1)),
        "different values": gaussian,
        "examined differ": other(villages.assign(examined=villages.examined + 1)),
        "a density": other(
            villages.assign(count=villages.positive)[["x", "y", "count"]],
            "count ~ 1",
            likelihood="gaussian",
        ),
        "fits with fits": binomial.idata,
    }
    for message, model in refusals.items():
        with pytest.raises(bk.InputError, match=message):
            bk.compare({"one": binomial, "other": model})
    with pytest.raises(bk.InputError, match="two or more"):
        bk.compare([binomial, binomial])


@pytest.mark.parametrize("draws", [4, 31])
def test_too_few_draws_give_a_warning_and_a_failed_check(villages, quick, draws):
    fit = quick(villages, draws=draws, chains=1)
    with pytest.warns(bk.BayeskrigWarning, match="rough at .* of 40 sites"):
        assert np.isfinite(fit.loo().elpd)
    assert "leave-one-out" in fit.diagnose().failed
