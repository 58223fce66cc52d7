"""The groups for ArviZ, and the prior predictive."""

import arviz as az
import dense
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import bayeskrig as bk
from bayeskrig._api.specification import specify
from bayeskrig._checks.priors import log_prior

pytestmark = pytest.mark.filterwarnings(
    "ignore:Leave-one-out is rough",
    "ignore:Estimated shape parameter",
    "ignore:DataTree.ds is deprecated",  # inside ArviZ
)


def total(tree):
    """The log likelihood as ArviZ's prior sensitivity sums it."""
    return tree.log_likelihood.response.sum("site") + tree.log_likelihood.remainder


@pytest.mark.filterwarnings("ignore:Variables response .* look discrete")
@pytest.mark.parametrize("name", ["binomial", "gaussian"])
def test_arviz_checks_run_and_leave_the_fit_alone(name, request):
    fit = request.getfixturevalue(name)
    before, tree = fit.idata.copy(deep=True), fit.to_arviz()
    assert az.loo(tree, var_name="response").elpd == pytest.approx(fit.loo().elpd, abs=0.05)
    assert np.isfinite(az.psense_summary(tree)[["prior", "likelihood"]]).all(axis=None)
    ours, theirs = fit.diagnose().residuals.pit, az.loo_pit(tree).response
    assert np.corrcoef(ours, theirs)[0, 1] > 0.95
    for plot in (az.plot_ppc_dist, az.plot_loo_pit, az.plot_prior_posterior):
        plot(tree)
    plt.close("all")
    tree.posterior["range"].values[:] = 0
    assert fit.idata.identical(before)


def test_ordinary_gaussian_likelihood_is_the_dense_one(gaussian, villages):
    tree, places = gaussian.to_arviz(), villages[["x", "y"]]
    draw = tree.posterior.to_dataset().isel(chain=1, draw=7, term=0)
    covariance = draw.partial_sill.item() * dense.matern(places, places, draw.range.item())
    mean = draw.Intercept.item() + draw.coefficients.item() * villages.rain
    covariance += draw.nugget.item() * np.eye(50)
    expected = stats.multivariate_normal.logpdf(villages.value, mean, covariance)
    assert total(tree)[1, 7] == pytest.approx(expected, abs=1e-3)
    assert tree.observed_data.response[0] == pytest.approx(villages.value[["v0", "v40"]].mean())


def test_ordinary_binomial_likelihood_and_log_prior(binomial, villages):
    tree = binomial.to_arviz()
    draw = tree.posterior.to_dataset().isel(chain=1, draw=7, term=0)
    effects = tree.latent.site_effect.values[1, 7, np.arange(50) % 40]
    logits = draw.Intercept.item() + draw.coefficients.item() * villages.rain + effects
    expected = stats.binom.logpmf(villages.positive, villages.examined, special.expit(logits)).sum()
    assert total(tree)[1, 7] == pytest.approx(expected)
    assert tree.ordinary_log_likelihood.response[1, 7].sum() == pytest.approx(expected)
    level = binomial.priors.loc["Intercept", "median"]
    centred = draw.Intercept + draw.coefficients * villages.rain.mean()
    assert tree.log_prior.Intercept[1, 7] == pytest.approx(
        stats.norm.logpdf(centred, level, 3), abs=1e-5
    )


def test_fixed_parameters_are_left_out(villages, quick):
    priors = {"range": 300, "partial_sill": 1, "nugget": 0.2, "Intercept": -3}
    tree = quick(villages, "value ~ rain", priors=priors).to_arviz()
    assert {*tree.posterior, *tree.prior, *tree.log_prior} == {"coefficients"}
    assert np.isfinite(az.psense_summary(tree)["prior"]).all()


def test_prior_predictive_has_the_model_s_covariance(villages):
    table = villages[:25]
    priors = {"range": 400, "partial_sill": 2, "nugget": 0.5, "Intercept": pm.Normal.dist(3, 1)}
    tree = bk.prior_predictive(
        table, "value ~ 1", priors=priors, draws=6000, seed=0, progress=False
    )
    surveys = tree.prior_predictive.response.values[0]
    expected = 1 + 2 * dense.matern(*[table[["x", "y"]]] * 2, 400) + 0.5 * np.eye(25)
    np.testing.assert_allclose(np.cov(surveys.T), expected, atol=0.26)  # four standard errors
    assert surveys.mean() == pytest.approx(3, abs=0.07)


def test_prior_predictive_counts_have_a_nugget_and_survive_wild_priors(villages):
    def counts(**priors):
        options = {"exposure": "years", "priors": priors, "seed": 0, "progress": False}
        tree = bk.prior_predictive(villages[:40].assign(years=1e6), "cases ~ 1", **options)
        return tree.prior_predictive.response.values

    assert np.log(counts(partial_sill=0.1, nugget=0.9, Intercept=0)).var() == pytest.approx(
        1, abs=0.05
    )
    assert counts(Intercept=pm.Normal.dist(0, 100)).max() > 1e8


def test_default_intercept_applies_at_the_covariates_means(villages):
    prior = bk.prior_predictive(villages, "value ~ rain", seed=0, progress=False).prior
    centred = (prior.Intercept + prior.coefficients * villages.rain.mean()).values.ravel()
    expected = stats.norm(villages.value.mean(), 3 * villages.value.std(ddof=0))
    assert stats.kstest(centred, expected.cdf).pvalue > 0.01


def test_nugget_is_truncated_below_a_sill_whose_prior_is_kept(gaussian, villages):
    priors = {"sill": pm.Gamma.dist(3, 2), "nugget": pm.Exponential.dist(1)}
    prior = bk.prior_predictive(villages, "value ~ 1", priors=priors, seed=0, progress=False).prior
    sill, nugget = prior.sill.values[0], prior.nugget.values[0]
    assert stats.kstest(sill, stats.gamma(3, scale=0.5).cdf).pvalue > 0.01
    assert stats.kstest(np.expm1(-nugget) / np.expm1(-sill), "uniform").pvalue > 0.01
    model = specify(villages, "value ~ rain", priors=priors)[0]
    draws = gaussian.idata.posterior.to_dataset()
    expected = stats.truncexpon.logpdf(draws.nugget, draws.sill)
    np.testing.assert_allclose(log_prior(model, draws).nugget, expected, atol=1e-3)
