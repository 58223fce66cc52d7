"""The Gaussian model against quadrature over the exact dense one."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from dense import matern, simulated_survey
from scipy import stats

import bayeskrig as bk

TARGETS = pd.DataFrame({"x": [500.0, 20, 1400], "y": [500.0, 950, 0], "rain": [50.0, 70, 30]})


@pytest.fixture(scope="module")
def table():
    """A large nugget, and some sites measured twice."""
    sites = simulated_survey(40, seed=3, practical_range=500, partial_sill=2.0, nugget=0.6)
    again = sites[:8].assign(value=sites.value[:8] + np.random.default_rng(0).normal(size=8))
    return pd.concat([sites, again], ignore_index=True)


def gaussian_fit(table, **priors):
    effects = {"Intercept": pm.Normal.dist(0, 5), "coefficients": pm.Normal.dist(0, 0.1)}
    return bk.fit(
        table, "value ~ rain", priors=effects | priors, draws=6000, seed=1, progress=False
    )


def quadrature(table, ranges, partial_sills, nuggets, log_prior):
    """Weights of a grid of variograms, and conditional means and variances of other quantities."""
    sites, targets = table[["x", "y"]].to_numpy(), TARGETS[["x", "y"]].to_numpy()
    design, wanted = (np.column_stack([np.ones(len(t)), t.rain]) for t in (table, TARGETS))
    effect_prior = np.diag([25, 0.01])
    loadings = np.vstack([np.eye(2), wanted])  # the two effects, then each target
    logs, means, variances = [], [], []
    for practical_range in ranges:
        sill, nugget = partial_sills[:, None, None], nuggets[:, None, None]
        among = sill * matern(sites, sites, practical_range) + nugget * np.eye(len(sites))
        among += design @ effect_prior @ design.T
        field = np.vstack([np.zeros((2, len(sites))), matern(targets, sites, practical_range)])
        across = sill * field + loadings @ effect_prior @ design.T
        own = np.diag(loadings @ effect_prior @ loadings.T) + (sill + nugget)[:, 0] * [
            0,
            0,
            1,
            1,
            1,
        ]
        inverse = np.linalg.inv(among)
        squares = table.value.to_numpy() @ inverse @ table.value.to_numpy()
        logs.append(-(np.linalg.slogdet(among)[1] + squares) / 2 + log_prior(practical_range))
        means.append(across @ inverse @ table.value.to_numpy())
        variances.append(own - (across @ inverse * across).sum(axis=-1))
    weights = np.exp(np.ravel(logs) - np.max(logs))
    return weights / weights.sum(), np.vstack(means), np.vstack(variances)


def assert_moments(draws, mean, variance):
    """Within four Monte Carlo standard errors."""
    draws = np.asarray(draws)
    assert abs(draws.mean() - mean) < 4 * az.mcse(draws, method="mean")
    assert abs(draws.std() - np.sqrt(variance)) < 4 * az.mcse(draws, method="sd")


def assert_matches(fit, table, ranges, partial_sills, nuggets, log_prior):
    weights, means, variances = quadrature(table, ranges, partial_sills, nuggets, log_prior)
    posterior = fit.idata.posterior
    grids = {
        "range": np.repeat(ranges, len(nuggets)),
        "partial_sill": np.tile(partial_sills, len(ranges)),
        "nugget": np.tile(nuggets, len(ranges)),
    }
    for name, values in grids.items():
        mean = weights @ np.log(values)
        assert_moments(np.log(posterior[name]), mean, weights @ (np.log(values) - mean) ** 2)
    mean = weights @ means
    variance = weights @ (variances + (means - mean) ** 2)
    assert_moments(posterior["Intercept"], mean[0], variance[0])
    assert_moments(posterior["coefficients"][..., 0], mean[1], variance[1])

    def below(values):
        return weights @ stats.norm.cdf(values, means[:, 2:], np.sqrt(variances[:, 2:]))

    result = fit.predict(TARGETS, thresholds=[0.0], interval=0.9, draws=12_000)
    assert (abs(result.prediction - mean[2:]) < 0.03 * np.sqrt(variance[2:])).all()
    assert result.variance.values == pytest.approx(variance[2:], rel=0.03)
    assert below(result.lower.values) == pytest.approx(0.05, abs=0.004)
    assert below(result.upper.values) == pytest.approx(0.95, abs=0.004)
    assert result.exceedance.values[0] == pytest.approx(1 - below(0.0), abs=0.01)


def test_posterior_and_predictions_match_quadrature(table):
    # An exponential prior on each standard deviation.
    fit = gaussian_fit(
        table,
        range=pm.LogNormal.dist(6, 0.7),
        partial_sill=pm.Weibull.dist(0.5, 1.0),
        nugget=pm.Weibull.dist(0.5, 0.25),
    )
    sills, nuggets = map(
        np.ravel, np.meshgrid(np.geomspace(0.02, 60, 36), np.geomspace(0.05, 5, 30))
    )
    # Densities of the logarithms, on which the grid is even.
    rest = np.log(sills * nuggets) / 2 - np.sqrt(sills) - 2 * np.sqrt(nuggets)
    ranges = np.exp(np.linspace(3, 9, 30))
    assert_matches(
        fit, table, ranges, sills, nuggets, lambda at: rest + stats.norm.logpdf(np.log(at), 6, 0.7)
    )


def test_prior_on_the_sill_holds_the_nugget_below_it(table):
    fit = gaussian_fit(
        table,
        range=pm.Uniform.dist(200, 700),
        sill=pm.LogNormal.dist(1, 0.5),
        nugget=pm.Exponential.dist(0.3),
    )
    sills, odds = map(np.ravel, np.meshgrid(np.geomspace(0.4, 25, 30), np.geomspace(0.008, 30, 36)))
    nuggets = sills * odds / (1 + odds)
    nugget_prior = stats.expon(scale=1 / 0.3)
    rest = stats.norm.logpdf(np.log(sills), 1, 0.5) + np.log(nuggets / (1 + odds))
    rest += nugget_prior.logpdf(nuggets) - nugget_prior.logcdf(sills)
    ranges = np.linspace(200, 700, 61)[1::2]
    assert_matches(fit, table, ranges, sills - nuggets, nuggets, lambda _: rest)


def test_surveyed_sites_are_interpolated_exactly(table):
    fit = bk.fit(table, "value ~ rain", seed=1, progress=False)
    own, new, surface = (fit.predict(table, target=t) for t in ("surveyed", "new_site", "surface"))
    assert own.prediction.values == pytest.approx(table.groupby("x").value.transform("mean"))
    assert own.variance.values == pytest.approx(0, abs=1e-20)
    assert new.prediction.values == pytest.approx(surface.prediction.values)
    nugget = fit.summary().loc["nugget", "mean"]
    assert (new.variance - surface.variance).values == pytest.approx(nugget, rel=0.03)


@pytest.mark.parametrize("coords", [("x",), ("x", "y", "rain")])
def test_one_and_three_dimensions(coords):
    table = simulated_survey(80, seed=1).assign(wave=lambda t: np.sin(t.x / 100) + t.value / 20)
    fit = bk.fit(table[:60], "wave ~ 1", coords=coords, seed=1, progress=False)
    error = fit.predict(table[60:]).prediction.values - table.wave[60:]
    assert error.std() < 0.3 * table.wave.std()
