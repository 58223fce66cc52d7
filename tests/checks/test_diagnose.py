"""Each check fires on data made to have its fault, and is quiet on good data."""

import dataclasses

import dense
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from made_up import made_up_fit
from scipy import special, stats
from scipy.spatial.distance import pdist

import bayeskrig as bk
from bayeskrig._checks.correlation import Correlation
from bayeskrig._checks.residuals import Residuals


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "poisson"])
def test_quiet_on_good_data(right, kind):
    diagnosis = right[kind].diagnose()
    assert diagnosis.failed == []
    assert repr(diagnosis).startswith("All ")
    assert stats.kstest(diagnosis.residuals.residual, "norm").pvalue > 0.01


def failure(fit, name):
    check = fit.diagnose().checks.loc[name]
    assert not check.passed
    return f"{check.finding} {check.advice}"


def test_too_few_draws_and_neighbours(good, quick):
    fit = quick(good, "value ~ rain", draws=30, neighbors=2)
    assert "more draws" in failure(fit, "convergence")
    assert "without neighbors=" in failure(fit, "neighbours")


def test_range_that_the_data_cannot_identify(good, quick):
    noise = np.random.default_rng(0).normal(size=120)
    assert "close pairs" in failure(quick(good.assign(value=noise), "value ~ 1"), "range")
    sloping = good.assign(value=good.x / 100 + 0.1 * noise)
    assert "Try a trend" in failure(quick(sloping, "value ~ 1"), "range")


def test_priors_that_lead(good, quick):
    priors = {
        "range": pm.LogNormal.dist(np.log(300), 0.02),
        "coefficients": pm.Normal.dist(0, 0.003),
    }
    words = failure(quick(good, "value ~ rain", priors=priors), "priors")
    assert "add little to the prior of 'range'." in words
    assert "pull against the prior of 'rain'." in words


def test_correlation_left_in_the_residuals(short_sighted):
    words = failure(short_sighted, "residual correlation")
    assert "p = 0.001" in words
    assert "apart, they are more alike than chance allows" in words


def test_sites_that_vary_too_much(good, quick):
    priors = {"range": 300, "partial_sill": 1, "nugget": 0.02, "Intercept": -3}
    fit = quick(good, "value ~ rain", priors=priors)
    assert "too narrow" in (words := failure(fit, "dispersion"))
    assert "let 'nugget', 'partial_sill' be estimated" in words


def test_advice_and_counts_suit_the_model():
    fit = made_up_fit("positive ~ 1", time="year", spread=0.01, draws=200)
    words = failure(fit, "dispersion")
    assert "nugget" not in words
    assert 'try likelihood="beta_binomial"' in words
    assert "of 50 visits" in fit.diagnose().checks.finding["leave-one-out"]


def test_rows_that_vary_too_much_within_sites(good, quick):
    table, generator = pd.concat([good[:50]] * 3), np.random.default_rng(0)
    table["positive"] = generator.binomial(
        table.examined, special.expit(generator.normal(table.value, 0.6))
    )
    assert "their own site" in failure(quick(table), "dispersion")


def test_excess_zeros(quick):
    table = dense.simulated_survey(300, seed=0, partial_sill=0.3, nugget=0.02)
    table.loc[::6, "positive"] = 0
    words = failure(quick(table), "zeros")
    assert "entered as 0" in words
    assert words.endswith('or try likelihood="zero_inflated_binomial".')


def test_outlying_site_is_named_and_its_label_escaped(good, quick):
    table = good.rename(index={17: "<b>"})
    table.loc["<b>", "value"] += 6
    diagnosis = quick(table, "value ~ rain").diagnose()
    assert "at 1 site: row <b>" in diagnosis.checks.finding["outliers"]
    assert "row &lt;b&gt;" in diagnosis._repr_html_()
    assert not diagnosis.passed


def test_rare_tail_against_the_normal_distribution(good, quick):
    table = good[:30].assign(value=np.append(3.5, good.value[1:30] / 3))
    priors = {"range": 1e-3, "partial_sill": 0.5, "nugget": 0.5, "Intercept": 0}
    [residuals] = Residuals.each(quick(table, "value ~ 1", priors=priors)._record, 0)
    tails = [dataclasses.replace(residuals, seed=seed).tail(0, 1e-5) for seed in range(20)]
    assert np.mean(tails) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.3)


def test_variogram_of_residuals_and_its_envelope():
    generator = np.random.default_rng(0)
    places, values = generator.uniform(0, 100, (80, 2)), generator.normal(size=80)
    table = Correlation.of(places, values, generator).variogram
    order = np.argsort(pdist(places))
    means = pdist(places)[order].cumsum() / np.arange(1, len(order) + 1)
    first = order[: np.abs(means - table.distance[0]).argmin() + 1]
    assert table.semivariance[0] == pytest.approx(
        pdist(values[:, None], "sqeuclidean")[first].mean() / 2
    )
    assert (table.lower < values.var()).all()
    assert (table.upper > values.var()).all()


@pytest.mark.parametrize("coords", [("x", "y"), ("x",)])
@pytest.mark.parametrize("sites", [4, 12])
def test_tiny_surveys_are_diagnosed_and_drawn(good, quick, sites, coords):
    fit = quick(good[:sites], "value ~ 1", coords=coords)
    assert ("residual correlation" in fit.diagnose().checks.index) == (sites > 10)
    assert len(fit.plot.residuals().axes[0].collections[-1].get_offsets()) == sites
    plt.close("all")


def test_figures_show_the_residuals(binomial):
    residuals = binomial.diagnose().residuals
    points = binomial.plot.calibration().axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(points, residuals[["prediction", "observed"]])
    drawn = binomial.plot.residuals().axes[0].collections[-1]
    largest = residuals.loc[residuals.residual.abs().idxmax()]
    np.testing.assert_allclose(drawn.get_offsets()[-1], largest[["x", "y"]])
    assert drawn.get_array()[-1] == largest.residual
    plt.close("all")


def test_report_lists_the_checks_and_warns_of_failures(short_sighted, tmp_path):
    with pytest.warns(bk.BayeskrigWarning, match="checks failed.*residual correlation"):
        short_sighted.report(tmp_path / "report.html", resolution=100, covariates={"rain": 50})
    assert "Near sites are wrong in the same direction" in (tmp_path / "report.html").read_text()
