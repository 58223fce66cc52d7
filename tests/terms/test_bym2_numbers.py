"""The BYM2 term against dense algebra, a plain PyMC model, and published results."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from dense import matern
from district_worlds import (
    adjacency,
    bym2_covariance,
    bym2_draw,
    district_world,
    districts,
    scaled_covariance,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import conditional
from scipy import integrate, special, stats
from shared_data import shared
from truths import fitted, tables_for

import bayeskrig as bk
from bayeskrig._field.icar import Icar
from bayeskrig._inference import plan
from bayeskrig._inference.districts import Factors
from bayeskrig._inference.elimination import eliminate, eliminate_back, restore
from bayeskrig._model.priors.share import SharePrior

LAYER = districts(25, apart=True)
LINKS = adjacency(LAYER)
SMOOTH = scaled_covariance(LINKS)
OPTIONS = {"covariates": {"district": LAYER}, "cov": None}
VARIANCE, SHARE = "group_variance[district]", "spatial_share[district]"
#: Three districts have no data: one on the mainland, an island, and one of the three offshore.
SURVEYED = np.delete(np.arange(30), [4, 26, 28])


def icar_of(links):
    return Icar(len(links), np.argwhere(np.triu(links)))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(2, 14), st.floats(0.05, 0.6), st.integers(0, 1000))
def test_any_graph_is_scaled_and_its_prior_has_two_thirds_below_a_half(size, density, seed):
    links = np.triu(np.random.default_rng(seed).random((size, size)) < density, 1)
    links[0, 1] = True
    icar, expected = icar_of(links), scaled_covariance(1.0 * (links | links.T))
    sizes, axes = icar.spectrum()
    np.testing.assert_allclose(axes * sizes @ axes.T, expected, atol=1e-9)
    np.testing.assert_allclose(icar.variances, expected.diagonal())
    prior = SharePrior.of(icar.divergence)
    masses = [
        integrate.quad(lambda share: np.exp(prior.log_density([share])[0]), 0, end)[0]
        for end in (0.5, 1)
    ]
    assert masses == pytest.approx([2 / 3, 1], abs=1e-6)
    assert prior.quantiles([2 / 3]) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    "links", [LINKS, adjacency(districts(300)), np.eye(90, k=1) + np.eye(90, k=-1)]
)
def test_the_distance_from_independence_is_exponential_under_the_shares_prior(links):
    sizes = np.linalg.eigvalsh(scaled_covariance(links))
    prior, levels = SharePrior.of(icar_of(links).divergence), np.linspace(0.01, 0.99, 50)
    mixed = 1 + np.outer([*prior.quantiles(levels), 1], sizes[sizes > 1e-8] - 1)
    *distances, whole = np.sqrt((mixed - 1 - np.log(mixed)).sum(axis=1))
    rate = prior.parameters[0]
    below = stats.truncexpon.cdf(distances, rate * whole, scale=1 / rate)
    np.testing.assert_allclose(below, levels, atol=5e-4)


def test_the_change_of_variables_has_its_jacobian_its_gradient_and_its_inverse():
    icar, random = icar_of(LINKS), np.random.default_rng(0)
    factors = Factors.of(icar, random.exponential(size=30))
    sums = icar.sums.toarray()[:, factors.order]
    layout = factors.starts, factors.later, (np.array([1, 2]) @ sums).astype(np.uint32)
    fixed = np.arange(7, 11), factors.entries, *layout
    free = [*random.normal(size=(2, 30)), np.exp(factors.pivots[7]) + 0.3, np.full(4, 0.25)]
    values, log_density, *state = eliminate(*free, *fixed)
    np.testing.assert_allclose(sums @ values, 0, atol=1e-10)

    at_zero = eliminate(0 * free[0], *free[1:], *fixed)
    slopes = np.array([eliminate(z, *free[1:], *fixed)[0] - at_zero[0] for z in np.eye(30)])
    axes, lengths, _ = np.linalg.svd(slopes)
    spare = free[0] @ axes[:, -2:]
    expected = np.log(lengths[:-2]).sum() - spare @ spare / 2 - np.log(sums.sum(axis=1)).sum() / 2
    assert log_density[0] == pytest.approx(expected)
    np.testing.assert_allclose(restore(values, free[0], free[2], *at_zero[2:], *layout), free[0])

    weights = random.normal(size=30)
    gradients = eliminate_back(*free, *fixed, *state, weights, np.full(1, 0.7))
    for at, gradient in enumerate(gradients):
        step = 1e-6 * random.normal(size=len(gradient))
        ahead, behind = (
            eliminate(*free[:at], free[at] + sign * step, *free[at + 1 :], *fixed)
            for sign in (1, -1)
        )
        change = weights @ (ahead[0] - behind[0]) + 0.7 * (ahead[1] - behind[1])[0]
        assert gradient @ step == pytest.approx(change / 2, rel=1e-6)


@pytest.fixture(scope="module")
def measured():
    """A fit to estimates with known errors; and on a grid, its parameters' exact posterior."""
    random = np.random.default_rng(1)
    errors = random.uniform(0.05, 0.5, len(SURVEYED))
    values = 2 + bym2_draw(LAYER, 0.6, 0.7, random)[SURVEYED] + random.normal(0, errors)
    table = pd.DataFrame({"district": LAYER.district[SURVEYED], "value": values, "error": errors})
    priors = {"Intercept": pm.Normal.dist(0, 3), "group_variance": pm.Exponential.dist(1)}
    likelihood = bk.Normal(error="error")
    fit = fitted(
        table, "value ~ bym2(district)", likelihood=likelihood, priors=priors, draws=3000, **OPTIONS
    )
    steps, prior = (np.arange(60) + 0.5) / 60, fit._record.outcome.priors.others[SHARE]
    grid = np.stack(np.meshgrid(3 * steps, prior.quantiles(steps)), axis=-1).reshape(-1, 2)
    priors = np.array([9 + bym2_covariance(SMOOTH, *both) for both in grid])
    among = priors[:, SURVEYED][:, :, SURVEYED] + np.diag(errors**2)
    inverses = np.linalg.inv(among)
    logs = -(values @ inverses @ values + np.linalg.slogdet(among)[1]) / 2 - grid[:, 0]
    return fit, table, grid, special.softmax(logs), priors, inverses


def test_the_posterior_is_that_of_dense_algebra_in_districts_with_data_and_without(measured):
    fit, table, grid, weights, priors, inverses = measured
    means, found = weights @ grid, fit.summary().loc[[VARIANCE, SHARE]]
    deviations = np.sqrt(weights @ (grid - means) ** 2)
    assert (abs(found["mean"] - means) < 4 * deviations / np.sqrt(found.ess_bulk)).all()
    np.testing.assert_allclose(found.sd, deviations, rtol=0.06)

    gains = priors[:, :, SURVEYED] @ inverses
    each = gains @ table.value.to_numpy()
    variances = np.einsum("gii->gi", priors - gains @ priors[:, SURVEYED])
    means = weights @ each
    variances = weights @ (variances + (each - means) ** 2)
    for found in (fit.predict(LAYER[["district"]], draws=6000), fit.aggregate(LAYER, draws=6000)):
        assert (abs(found["prediction"] - means) < 4 * np.sqrt(variances / 3000)).all()
        np.testing.assert_allclose(found["variance"], variances, rtol=0.1)


@pytest.mark.filterwarnings("ignore:Leave-one-out is rough")
def test_leave_one_out_is_that_of_dense_algebra(measured):
    fit, table, _, weights, _, inverses = measured
    precisions = np.einsum("gii->gi", inverses)
    errors = inverses @ table.value.to_numpy() / precisions
    expected = -np.log(weights @ (1 / stats.norm.pdf(errors, scale=precisions**-0.5)))
    # The three offshore nearly fix one another's effects, which leaves reweighting noisy there.
    np.testing.assert_allclose(fit.loo().elpd_i[:-2], expected[:-2], atol=0.15)

    draws = fit._record.posterior.evenly(5)
    [term] = draws.outcome.random_effects
    found = np.array(term.left_out(draws))
    for at, effects in enumerate(draws.effects[term.name]):
        covariance = bym2_covariance(SMOOTH, draws.values[VARIANCE][at], draws.values[SHARE][at])
        precision = np.linalg.inv(covariance)
        given_others = np.array([precision @ effects, np.ones(30)]) / precision.diagonal()
        np.testing.assert_allclose(found[..., at], given_others[:, SURVEYED], rtol=1e-6)


def test_the_pymc_model_and_the_prior_predictive_draw_from_the_prior(measured):
    fit, table = measured[:2]
    chosen = {"group_variance": 0.5, "spatial_share": 0.8, "Intercept": 0}
    prior = bk.prior_predictive(
        table.assign(error=1e-3),
        "value ~ bym2(district)",
        likelihood=bk.Normal(error="error"),
        priors=chosen,
        draws=20_000,
        seed=1,
        progress=False,
        **OPTIONS,
    )
    expected = bym2_covariance(SMOOTH, 0.5, 0.8)
    found = np.cov(prior["prior_predictive"]["response"].values[0].T)
    np.testing.assert_allclose(found, expected[np.ix_(SURVEYED, SURVEYED)], atol=0.04)

    names = ["group_effect", "group_variance", "spatial_share"]
    effects, variances, shares = pm.draw(
        [fit.model[name] for name in names], 1000, random_seed=1, mode="FAST_COMPILE"
    )
    assert (shares < 0.5).mean() == pytest.approx(2 / 3, abs=0.05)
    sizes, axes = np.linalg.eigh(SMOOTH)
    scores = effects @ axes / np.sqrt(variances * (shares * sizes + 1 - shares))
    np.testing.assert_allclose(np.cov(scores.T), np.eye(30), atol=0.18)


def test_counts_agree_with_a_plain_pymc_model():
    random, district = np.random.default_rng(2), SURVEYED.repeat(3)
    table = pd.DataFrame({"district": LAYER.district.to_numpy()[district], "examined": 20})
    table["age"], table["cluster"] = random.normal(size=len(table)), np.arange(len(table))
    logits = bym2_draw(LAYER, 0.6, 0.7, random)[district] + random.normal(-1, 0.4, len(table))
    table["positive"] = random.binomial(20, special.expit(logits + 0.5 * table.age))
    wide = pm.Normal.dist(0, 2)
    priors = {"Intercept": wide, "coefficients": wide, SHARE: pm.Beta.dist(2, 2)}
    formula = "positive ~ age + (1 | cluster) + bym2(district)"
    fit = fitted(table, formula, trials="examined", priors=priors, draws=1500, **OPTIONS)

    sizes, axes = np.linalg.eigh(SMOOTH)
    with pm.Model():
        deviation, share = pm.Exponential("sd", np.log(100)), pm.Beta(SHARE, 2, 2)
        scales = deviation * (share * sizes.clip(0) + 1 - share) ** 0.5
        effects = (axes * scales * pm.Normal("z", shape=30)).sum(axis=1)
        pm.Deterministic(VARIANCE, deviation**2)
        levels = pm.Deterministic("levels", pm.Normal("Intercept", 0, 2) + effects)
        clusters = pm.Exponential("noise", np.log(20) / 1.5) * pm.Normal("e", shape=len(table))
        logits = levels[district] + pm.Normal("age", 0, 2) * table.age.to_numpy() + clusters
        pm.Binomial("positive", 20, logit_p=logits, observed=table.positive)
        plain = pm.sample(2000, chains=2, random_seed=1, quiet=True).posterior
    ours = {name: fit.summary().loc[name, ["mean", "sd"]] for name in (VARIANCE, SHARE, "age")}
    levels = fit.predict(LAYER[["district"]].assign(age=0), target="surface", scale="link")
    for name, (mean, deviation) in (
        ours | {"levels": (levels.prediction.values, levels.variance.values**0.5)}
    ).items():
        draws = plain[name].values
        assert (abs(draws.mean((0, 1)) - mean) < 0.15 * deviation).all(), name
        np.testing.assert_allclose(deviation, draws.std((0, 1)), rtol=0.12)


@pytest.mark.parametrize("room", [100, 0], ids=["as columns", "after the field"])
def test_beside_a_field_the_effects_are_those_of_dense_algebra(room, monkeypatch):
    for limit in ("_MOST_WIDE", "_MOST_MARGINAL"):
        monkeypatch.setattr(plan, limit, room)
    arguments = district_world("field", "gaussian", count=12, sites=40).arguments
    table, layer = arguments["data"], arguments["covariates"]["district"]
    priors = {"range": 300, "partial_sill": 0.5, "nugget": 0.1, VARIANCE: 0.8, SHARE: 0.7}
    priors |= {"Intercept": pm.Normal.dist(0, 3), "coefficients": 0.5}
    fit = fitted(**arguments, priors=priors, neighbors="all", draws=3000)
    prior = bym2_covariance(scaled_covariance(adjacency(layer)), 0.8, 0.7)
    which = pd.Index(layer.district).get_indexer(table.district)
    points = table[["x", "y"]]
    among = 9 + prior[np.ix_(which, which)] + 0.5 * matern(points, points, 300) + 0.1 * np.eye(40)
    mean, covariance = conditional(
        among, prior[:, which], prior, table["first"] - 0.5 * table.height
    )
    draws, deviations = fit.idata.latent["group_effect"].values, covariance.diagonal() ** 0.5
    assert (abs(draws.mean((0, 1)) - mean) < 0.1 * deviations).all()
    np.testing.assert_allclose(draws.std((0, 1)), deviations, rtol=0.07)


def test_one_hot_spot_of_a_rare_disease_does_not_throw_the_pilot():
    table = LAYER[["district"]].assign(examined=30, positive=[16, 1, 2, 1] + [0] * 26)
    [found] = tables_for(table, "positive ~ bym2(district)", **OPTIONS).each
    assert 0.5 < found.pilot.working.parameters[VARIANCE] < 10
    assert np.abs(found.pilot.working.values).max() < 15


def test_lip_cancer_in_scotland():
    path = shared("data/scotland/lip_cancer.geojson")
    layers, counties = {"county": path, "AFF": path}, gpd.read_file(path)
    fit = fitted(
        path, "cases ~ AFF + bym2(county)", exposure="expected", covariates=layers, cov=None
    )
    assert "with no neighbour: 'western.isles', 'orkney', 'shetland'" in " ".join(repr(fit).split())
    assert not fit._record.warnings
    assert fit.summary()["lower"]["AFF"] > 0
    risks = fit.aggregate(path, by="county")
    assert risks.prediction @ counties.expected == pytest.approx(counties.cases.sum(), rel=0.01)
