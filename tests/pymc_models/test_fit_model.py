"""`fit.model` is an ordinary PyMC model, with the density that `fit` samples."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from dense import matern
from made_up import made_up_fit, survey_table
from scipy import special, stats
from worlds import world

import bayeskrig as bk
from bayeskrig._inference.mode import split_sill
from bayeskrig._inference.model import build_model, ordinary_model
from bayeskrig._inference.pilot import run_pilots
from bayeskrig._inference.tables import Tables

UNCOMPILED = {"mode": "FAST_COMPILE"}
pytestmark = pytest.mark.filterwarnings("ignore:.*is never 0")
KINDS = [
    (),
    ("gaussian", "groups"),
    ("areas", "test"),
    ("time", "groups"),
    ("outcomes",),
    ("anisotropy",),
    ("sum", "gaussian"),
]


def unsampled(*features, **options):
    arguments = world(*features, sites=30, side=4).arguments | options
    return made_up_fit(table=arguments.pop("data"), **arguments)


def near_the_mode(built, generator):
    free = generator.normal(size=sum(built.sizes))
    leading = len(built.coordinates.centre)
    free[:leading] = built.coordinates.parameters(free[:leading] / 2)
    pieces = dict(zip(built.model.free_RVs, np.split(free, np.cumsum(built.sizes)), strict=False))
    for pair in ([built.model[name] for name in names] for names in built.pairs):
        pieces |= zip(pair, split_sill(*map(pieces.get, pair)), strict=True)
    values = built.model.rvs_to_values
    return {values[at].name: own if at.ndim else own[0] for at, own in pieces.items()}


@pytest.mark.parametrize("features", KINDS, ids="-".join)
def test_it_has_the_samplers_density_and_draws_from_its_prior(features):
    fit, generator = unsampled(*features), np.random.default_rng(1)
    tables = Tables(run_pilots(fit._record.model))
    built, model = build_model(tables), ordinary_model(fit._record.model, tables)
    assert not model.potentials
    densities = [at.compile_logp(**UNCOMPILED) for at in (model, built.model)]
    for point in (near_the_mode(built, generator) for _ in range(3)):
        assert densities[0](point) == pytest.approx(densities[1](point), abs=1e-6)

    drawn = pm.sample_prior_predictive(3, model, random_seed=1, compile_kwargs=UNCOMPILED)
    for name, ours in fit.idata.posterior.items():
        assert name == "correlation" or drawn.prior[name].dims == ours.dims
    assert sum(at.size for at in drawn.observed_data.values()) == sum(
        len(at.survey.rows) for at in fit._record.outcomes
    )
    assert all(np.isfinite(at).all() for at in drawn.prior_predictive.values())
    assert "response" in pm.model_to_graphviz(model).source


@pytest.mark.parametrize("features", [("groups",), ("areas",)], ids="-".join)
def test_prior_draws_owe_nothing_to_the_data(features):
    """The sampler's coordinates are tilted to the data, and the draws must undo that."""
    priors = {"range": 400, "partial_sill": 2, "nugget": 0.5 * ("areas" not in features)}
    fit = unsampled(*features, priors=priors, neighbors="all" if "groups" in features else 30)
    options = {"random_seed": 1, "compile_kwargs": UNCOMPILED}
    names = ["site_effect", *["group_effect", "group_variance"] * ("groups" in features)]
    prior = pm.sample_prior_predictive(60, fit.model, names, **options).prior.isel(chain=0)
    sites = fit._record.outcome.survey.footprint
    covariance = 2 * matern(sites, sites, 400) + (priors["nugget"] + 1e-8) * np.eye(len(sites))
    some = slice(None, None, 1 + len(sites) // 60)
    root = np.linalg.cholesky(covariance[some, some])
    white = [np.linalg.solve(root, prior.site_effect.values[:, some].T)]
    if "groups" in features:
        white.append((prior.group_effect / prior.group_variance**0.5).values)
    for values in white:
        assert stats.kstest(values.ravel(), "norm").pvalue > 0.001
        assert values.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("practical_range", [1.0, 300.0, 1e5])
def test_measurements_have_the_dense_density_even_past_the_tables_edge(practical_range):
    table = survey_table()[:40]
    model = made_up_fit("value ~ 1", table=table).model
    values = {"range": practical_range, "partial_sill": 1.5, "nugget": 0.3}
    point = {f"{name}_log__": np.log(at) for name, at in values.items()} | {"Intercept": 0.5}
    covariance = 1.5 * matern(table[["x", "y"]], table[["x", "y"]], practical_range)
    exact = stats.multivariate_normal(np.full(40, 0.5), covariance + 0.3 * np.eye(40))
    found = model.compile_logp(model["response"], **UNCOMPILED)(point)
    assert found == pytest.approx(exact.logpdf(table.value), abs=0.05)


def test_ranges_are_drawn_in_order_and_the_nugget_below_the_sill():
    options = {"random_seed": 1, "compile_kwargs": UNCOMPILED}
    same = pm.LogNormal.dist(5, 1)
    fit = made_up_fit("value ~ 1", cov=bk.Exponential() + bk.Matern(), priors={"range": same})
    ranges = pm.sample_prior_predictive(300, fit.model, ["range"], **options).prior["range"][0]
    # The lesser and the greater of two standard normals have means of ∓1/√π.
    assert np.log(ranges).mean("draw").values - 5 == pytest.approx([-0.564, 0.564], abs=0.15)
    fit = made_up_fit("value ~ 1", priors={"sill": pm.Gamma.dist(4, 4)})
    prior = pm.sample_prior_predictive(200, fit.model, ["sill", "nugget"], **options).prior
    assert (prior.nugget < prior.sill).all()
    assert stats.kstest(prior.sill[0], stats.gamma(4, scale=0.25).cdf).pvalue > 0.001


def test_pymcs_own_sampler_agrees_with_fit(example, example_fit, tmp_path):
    example_fit.save(tmp_path / "fit.nc")
    survey, names = example.survey, ["range", "partial_sill", "nugget", "Intercept"]
    with bk.load(tmp_path / "fit.nc").model:
        idata = pm.sample(random_seed=1, progressbar=False)
        few = idata.isel(draw=slice(None, None, 20))
        options = {"progressbar": False, "compile_kwargs": UNCOMPILED}
        pm.compute_log_likelihood(few, **options)
        replicates = pm.sample_posterior_predictive(few, random_seed=1, **options)
        mode = pm.find_MAP(progressbar=False, jitter=False, return_inferencedata=True).posterior
    ours, theirs = (az.summary(at, names, round_to="none") for at in (example_fit.idata, idata))
    assert (
        abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours.mcse_mean, theirs.mcse_mean)
    ).all()
    assert (abs(ours.sd - theirs.sd) < 4 * np.hypot(ours.mcse_sd, theirs.mcse_sd)).all()
    assert all(abs(mode[name].item() - ours["mean"][name]) < 2 * ours.sd[name] for name in names)

    first, rows = few.posterior.isel(chain=0, draw=0), example_fit._record.survey
    logits = first.site_effect.values[rows.site] + first.Intercept.item()
    logits += rows.columns.terms @ first.get("coefficients", np.empty(0)).data
    expected = stats.binom.logpmf(survey.positive, survey.examined, special.expit(logits))
    np.testing.assert_allclose(few.log_likelihood.response[0, 0], expected, atol=1e-8)
    means = replicates.posterior_predictive.response.mean(["chain", "draw"])
    assert np.corrcoef(means, survey.positive)[0, 1] > 0.95
