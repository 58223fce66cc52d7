"""Each likelihood recovers a simulated truth, which the plain one misses."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special
from shared_data import shared
from truths import assert_covers, assert_recovers, assert_whole_way, coverage, fitted, with_field

import bayeskrig as bk

FIELD = {"range": 400, "partial_sill": 1}


def survey(seed, level=-1.0):
    """150 sites to fit, 100 to predict at, and a generator."""
    table, generator = with_field(250, seed, level)
    return table[:150].assign(examined=60), table[150:], generator


def test_imperfect_test(tmp_path):
    table, new, generator = survey(1, level=-2.5)
    true, wanted = special.expit(table.truth), special.expit(new.truth)
    table["found"] = generator.choice([0.7, 0.9], len(table))
    table["positive"] = generator.binomial(60, table.found * true + 0.1 * (1 - true))
    test = bk.Binomial(sensitivity="found", specificity=pm.Beta.dist(90, 10))
    fit = fitted(table, "positive ~ 1", likelihood=test)
    assert_recovers(fit, specificity=0.9, Intercept=-2.5, **FIELD)
    assert_covers(fit.predict(new), wanted)
    assert coverage(fitted(table, "positive ~ 1").predict(new), wanted) < 0.7
    assert_whole_way(fit, new[:20], tmp_path)


def test_pools_with_an_offset():
    table, new, generator = survey(2, level=-4.0)
    table["size"], table["shift"] = generator.integers(5, 40, 150), generator.normal(size=150)
    missed = np.exp(-np.exp(table.truth + table["shift"]) * table["size"])
    table["positive"] = generator.binomial(60, 1 - missed)
    pools = bk.Binomial(pool_size="size", link="cloglog")
    fit, wanted = fitted(table, "positive ~ offset(shift)", likelihood=pools), np.exp(new.truth)
    assert_recovers(fit, Intercept=-4, **FIELD)
    result = fit.predict(new, covariates={"shift": 0})
    assert_covers(result, -np.expm1(-wanted))
    assert "offset" in result.attrs["quantity"]
    assert fitted(table, "positive ~ offset(shift)").summary().lower["Intercept"] > -4


@pytest.mark.filterwarnings("ignore:The data show no clear spatial")
@pytest.mark.study
@pytest.mark.filterwarnings("ignore:'date' runs from")
def test_west_nile_pools_give_a_prevalence_near_the_pooled_estimate():
    pools = pd.read_csv(shared("data/sacramento/infect_sma.csv"))
    likelihood = bk.Binomial(pool_size="est_pool_n", link="cloglog")
    # So few pools are positive that a nugget cannot be told from the field.
    fit = fitted(pools, "wnv_pos ~ 1", likelihood=likelihood, priors={"nugget": 0})
    chance = fit.predict(pools, target="surveyed").prediction.values
    expected = (1 - (1 - chance) ** pools.est_pool_n).sum()
    assert expected == pytest.approx(pools.wnv_pos.sum(), rel=0.2)


def test_beta_binomial_with_a_probit_link():
    table, new, generator = survey(3)
    true = special.ndtr(table.truth)
    table["positive"] = generator.binomial(60, generator.beta(true / 0.15, (1 - true) / 0.15))
    fit = fitted(table, "positive ~ 1", likelihood=bk.BetaBinomial(link="probit"))
    assert_recovers(fit, dispersion=0.15, Intercept=-1, **FIELD)
    assert "nugget is fixed at 0: with one row a site" in repr(fit)
    assert_covers(fit.predict(new), special.ndtr(new.truth))


def test_negative_binomial():
    table, _, generator = survey(4)
    rates = 20 * np.exp(table.truth) * generator.gamma(2, 0.5, 150)
    table = table.assign(years=20, cases=generator.poisson(rates))
    fit = fitted(table, "cases ~ 1", exposure="years", likelihood="negative binomial")
    assert_recovers(fit, dispersion=0.5, Intercept=-1, **FIELD)


@pytest.mark.parametrize("kind", ["binomial", "poisson"])
def test_zero_inflation(kind, tmp_path):
    table, new, generator = survey(5, level=-0.5)
    inverse, option = (special.expit, "trials") if kind == "binomial" else (np.exp, "exposure")
    true = inverse(table.truth)
    counts = generator.binomial(60, true) if kind == "binomial" else generator.poisson(60 * true)
    table["cases"] = counts * (generator.random(150) > 0.3)
    fit = fitted(table, "cases ~ 1", likelihood=f"zero_inflated_{kind}", **{option: "examined"})
    assert_recovers(fit, zero_inflation=0.3, **FIELD)
    assert fit.summary()["median"]["nugget"] < 0.1  # the plain model needs several units of it
    assert_covers(fit.predict(new), 0.7 * inverse(new.truth))
    assert_whole_way(fit, new[:20], tmp_path)


@pytest.mark.filterwarnings("ignore:The data show no clear spatial")
@pytest.mark.parametrize("errors", ["heavy", "known"])
def test_measurements_with_wild_errors(errors, tmp_path):
    table, new, generator = survey(6)
    table["sd"] = generator.choice([0.1, 3], 150, p=[0.7, 0.3])
    noise = (
        0.3 * generator.standard_t(1.5, 150) if errors == "heavy" else generator.normal(0, table.sd)
    )
    table["value"] = table.truth + noise
    fit = fitted(
        table, "value ~ 1", likelihood="student_t" if errors == "heavy" else bk.Normal(error="sd")
    )
    assert_recovers(
        fit, **FIELD, **({"degrees_of_freedom": 1.5, "noise": 0.09} if errors == "heavy" else {})
    )
    assert_covers(fit.predict(new), new.truth)
    # A wild error drags the plain surface most at its own site.
    ours, plain = (
        np.std(each.predict(table, target="surface").prediction.values - table.truth)
        for each in (fit, fitted(table, "value ~ 1"))
    )
    assert ours < 0.9 * plain
    assert_whole_way(fit, new[:20], tmp_path)
