"""The latent-field sampler against independent posteriors and exact densities."""

import dataclasses
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from dense import simulated_survey
from scipy import special, stats
from shared_data import shared
from truths import assert_covers, assert_recovers, tables_for

import bayeskrig as bk
from bayeskrig._api.specification import specify
from bayeskrig._inference import sampling
from bayeskrig._inference.density import Density
from bayeskrig._inference.model import build_model
from bayeskrig._inference.pilot import run_pilots
from bayeskrig._inference.plan import Settings
from bayeskrig._inference.tables import Tables

NAMES = ["Intercept", "partial_sill", "nugget", "range"]
MODELS = {
    "binomial": {"formula": "positive ~ rain", "trials": "examined"},
    "poisson": {"formula": "cases ~ rain", "exposure": "years"},
    "gaussian": {"formula": "value ~ rain"},
}


def reference_priors():
    return {
        "Intercept": pm.Normal.dist(0, 3),
        "range": pm.LogNormal.dist(5.4896, 1),
        "partial_sill": pm.Gamma.dist(0.5, 0.125),
        "nugget": pm.Gamma.dist(0.5, 0.5),
    }


def tables_of(kind, table, family=None, neighbors=30):
    return tables_for(table, **MODELS[kind], cov=family or bk.Matern(), neighbors=neighbors)


def with_repeats(table):
    return pd.concat([table, table[:5].assign(rain=40.0, value=0.0)], ignore_index=True)


def assert_same_posterior(one, other):
    """Means and standard deviations agree within four Monte Carlo standard errors."""
    for name in NAMES:
        draws = [idata.posterior[name].values for idata in (one, other)]
        draws = [np.sqrt(values) if name != "Intercept" else values for values in draws]
        for method, statistic in (("mean", np.mean), ("sd", np.std)):
            error = np.hypot(*(az.mcse(values, method=method) for values in draws))
            assert abs(statistic(draws[0]) - statistic(draws[1])) < 4 * error, (name, method)


def test_loaloa_matches_the_exact_reference_posterior():
    table = pd.read_csv(shared("data/loaloa/loaloa.csv"))
    table = table.assign(east=111 * table.LONGITUDE, north=111 * table.LATITUDE)
    fit = bk.fit(
        table,
        coords=("east", "north"),
        priors=reference_priors(),
        draws=4000,
        seed=1,
        progress=False,
    )
    reference = pd.DataFrame(
        [
            [-2.216, 0.356, -2.926, -2.213, -1.513],
            [2.48, 0.70, 1.50, 2.36, 4.20],
            [0.185, 0.066, 0.075, 0.178, 0.331],
            [112.9, 26.3, 73.8, 109.0, 176.2],
        ],
        NAMES,
        ["mean", "sd", "lower", "median", "upper"],
    )
    summary = fit.summary().loc[NAMES]
    # Standard errors of both runs, in units of that of a mean; a skewed tail's is much larger.
    unit = reference.sd * np.sqrt(1 / summary.ess_bulk + 1 / 7400)
    for column, factor in {"mean": 1, "sd": 1.25, "median": 1.25, "lower": 2.7, "upper": 4}.items():
        assert (abs(summary[column] - reference[column]) < 4 * factor * unit).all(), column


@pytest.mark.parametrize(
    ("sites", "draws"), [(10, 500), pytest.param(25, 2500, marks=pytest.mark.study)]
)
def test_small_survey_matches_pymc_latent_gp(sites, draws):
    table = simulated_survey(sites, seed=2, practical_range=600).assign(examined=12)
    table["positive"] = np.random.default_rng(0).binomial(12, special.expit(table.value))
    with pm.Model() as model, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyMC's own
        values = {name: model.register_rv(rv, name) for name, rv in reference_priors().items()}
        length = values["range"] * np.sqrt(3) / 4.749031
        covariance = values["partial_sill"] * pm.gp.cov.Matern32(2, ls=length)
        covariance += pm.gp.cov.WhiteNoise(pm.math.sqrt(values["nugget"]))
        field = pm.gp.Latent(cov_func=covariance).prior("field", table[["x", "y"]].to_numpy())
        predictor = values["Intercept"] + field
        pm.Binomial("positive", 12, logit_p=predictor, observed=table.positive)
        theirs = pm.sample(draws, chains=2, cores=1, random_seed=1, target_accept=0.95, quiet=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data show no clear spatial")
        ours = bk.fit(
            table,
            "positive ~ 1",
            priors=reference_priors(),
            draws=2 * draws,
            seed=1,
            progress=False,
        )
    assert_same_posterior(ours.idata, theirs)


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("binomial", bk.Matern()),
        ("binomial", bk.Gaussian()),
        *((k, None) for k in list(MODELS)[1:]),
    ],
)
def test_gradient_matches_finite_differences(kind, family):
    tables = tables_of(kind, with_repeats(simulated_survey(70, seed=1)), family)
    density = Density(build_model(tables))
    point = np.random.default_rng(0).normal(size=density.size)
    steps = 1e-5 * np.eye(density.size)
    numeric = [(density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in steps]
    assert density(point)[1] == pytest.approx(numeric, rel=1e-5, abs=1e-5)


def test_density_is_the_dense_model_times_the_jacobian():
    """With the nugget in the factor the map from z to the site effects is square and linear."""
    table = with_repeats(simulated_survey(15, seed=1))
    tables = tables_of("binomial", table, bk.Gaussian(), neighbors=14)
    built, plan = build_model(tables), tables.each[0].plan
    density, positions = Density(built), plan.vecchia.points

    def log_ratio(seed):
        point = np.random.default_rng(seed).normal(size=density.size)
        value, _, recorded = density(point)
        (practical_range, partial_sill, nugget, intercept, slope), effects = np.split(recorded, [5])
        moved = np.array([density(point + 1e-6 * step)[2] for step in np.eye(density.size)])
        jacobian = np.linalg.slogdet((moved - recorded) / 1e-6)[1]
        squares = ((positions[:, None] - positions) ** 2).sum(axis=-1)
        covariance = partial_sill * np.exp(-3 * squares / practical_range**2) + nugget * np.eye(15)
        by_row = effects[np.argsort(plan.order)[plan.survey.site]]
        prevalence = special.expit(intercept + slope * table.rain + by_row)
        given = [prior.parameters for prior in plan.priors.named.values()]
        expected = (
            stats.binom.logpmf(table.positive, table.examined, prevalence).sum()
            + stats.multivariate_normal.logpdf(effects, cov=covariance)
            + stats.lognorm.logpdf(practical_range, 1, scale=np.exp(given[0][0]))
            + stats.expon.logpdf(partial_sill, scale=given[1][0])
            + stats.expon.logpdf(nugget, scale=given[2][0])
            + stats.norm.logpdf(intercept + slope * table.rain.mean(), *given[3])
            + stats.norm.logpdf(slope, *given[4])
        )
        return value + np.linalg.slogdet(built.coordinates.scale)[1] - expected - jacobian

    assert [*map(log_ratio, range(6))] == pytest.approx(np.zeros(6), abs=2e-3)


def test_poor_pilot_leaves_the_posterior_unchanged(monkeypatch):
    model = specify(simulated_survey(50, seed=4), **MODELS["binomial"])[0]
    [pilot] = run_pilots(model)
    laplace = pilot.laplace.copy()
    laplace[:2] *= np.random.default_rng(0).uniform(0.3, 2, (2, 50))
    laplace[-1] += 0.7
    # So sure of a wrong range that its table must be widened.
    poor = dataclasses.replace(
        pilot, laplace=laplace, mode=pilot.mode - 2.5, covariance_root=pilot.covariance_root / 20
    )
    settings = Settings(draws=4000, chains=2, seed=1, progress=False)
    good = sampling.sample_posterior(model, settings)
    monkeypatch.setattr(sampling, "run_pilots", lambda *_: [poor])
    bad = sampling.sample_posterior(model, settings)
    assert Tables([poor]).each[0].basis.axes[0].high < np.log(good.idata.posterior["range"].max())
    assert_same_posterior(good.idata, bad.idata)


def test_coarse_table_is_caught_and_refined():
    [table] = tables_of("binomial", simulated_survey(80, seed=1), bk.Spherical()).each
    draws = table.pilot.variograms(2.0)
    assert table.suits(draws)
    coarse = dataclasses.replace(table.basis.axes[0], count=5)
    table._fill(dataclasses.replace(table.basis, axes=[coarse]))
    before = table.error(draws)
    assert not table.suits(draws)
    table.improve(draws)
    assert table.error(draws) < before


def test_poisson_recovers_the_truth_and_maps_rates():
    table = simulated_survey(160, seed=6)
    fit = bk.fit(table[:120], **MODELS["poisson"], seed=1, progress=False)
    assert_recovers(fit, nugget=0.2, partial_sill=1, range=300, Intercept=-3, rain=0.05)
    result = fit.predict(table[120:])
    assert_covers(result, np.exp(table.value[120:]))
    assert "rate" in result.attrs["quantity"]


def test_rows_of_people_give_the_posterior_of_their_counts():
    table = simulated_survey(60, seed=4, practical_range=600, partial_sill=2.0)
    people = table.loc[table.index.repeat(table.examined)]
    people["result"] = (people.groupby(level=0).cumcount() < people.positive).astype(int)
    priors = {"Intercept": pm.Normal.dist(0, 3)}
    options = {"priors": priors, "draws": 2000, "seed": 1, "progress": False}
    counts = bk.fit(table, "positive ~ 1", **options)
    assert_same_posterior(
        counts.idata, bk.fit(people[["x", "y", "result"]], "result ~ 1", **options).idata
    )
