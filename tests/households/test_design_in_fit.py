"""Survey weights in a model, and the checks of what they leave to it."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from household_survey import DESIGN, town_and_country
from made_up import made_up_fit
from members import MEMBERS, use
from scipy import integrate, special, stats
from worlds import world

import bayeskrig as bk
from bayeskrig._api.command.arguments import main
from bayeskrig._api.specification import specify

PLANE = {"crs": "EPSG:32632"}


def survey_of(table, formula="ill ~ 1", **options):
    return specify(table, formula, **PLANE, **options)[0].outcomes[0].survey


def fit_to(table, formula, design=DESIGN, **options):
    return bk.fit(table, formula, design=design, seed=1, progress=False, **PLANE, **options)


@pytest.fixture(scope="module")
def people():
    return town_and_country(size=10)


@pytest.fixture(scope="module")
def without_towns(people):
    return fit_to(people, "ill ~ 1")


@pytest.mark.parametrize("size", [{}, {"trials": "size"}, {"exposure": "size"}])
@pytest.mark.parametrize("design", [DESIGN, bk.SurveyDesign("weight")], ids=["clusters", "sites"])
def test_a_cluster_gives_its_weighted_share_at_kishs_size(people, size, design):
    table = people.assign(size=1 + people.index % 3 * len(size), cluster=people.cluster // 2)
    survey, unit = survey_of(table, design=design, **size), people.cluster
    totals = (table.weight * table["size"]).groupby(unit).sum()
    kish = totals**2 / (table.weight**2 * table["size"]).groupby(unit).sum()
    share = (table.weight * table.ill).groupby(unit).sum() / totals
    counted = [np.bincount(unit, survey.weights * at) for at in (survey.sizes, survey.response)]
    np.testing.assert_allclose(counted, [kish, kish * share], rtol=1e-6)


def test_weights_times_a_million_give_the_same_draws(people, without_towns):
    scaled = fit_to(people.assign(weight=people.weight * 1e6), "ill ~ 1")
    assert scaled.summary().equals(without_towns.summary())


@pytest.mark.filterwarnings("ignore:The data show no clear spatial")
def test_the_posterior_is_that_of_the_weighted_counts():
    """With no field to speak of, the intercept's posterior is a matter of quadrature."""
    table = town_and_country(clusters=12, size=30).assign(weight=lambda at: 1 + 5 * at.ill)
    fit = fit_to(
        table,
        "ill ~ 1",
        priors={"partial_sill": 1e-6, "nugget": 0, "Intercept": pm.Normal.dist(0, 3)},
    )
    sums = (
        table.assign(square=table.weight**2, cases=table.weight * table.ill)
        .groupby("cluster")
        .sum()
    )
    positives, trials = (sums.weight / sums.square) @ sums[["cases", "weight"]]
    grid = np.linspace(-3, 3, 2001)
    logs = positives * grid - trials * np.logaddexp(0, grid) + stats.norm.logpdf(grid, 0, 3)
    chances = special.softmax(logs)
    mean, found = chances @ grid, fit.summary().loc["Intercept"]
    sd = np.sqrt(chances @ (grid - mean) ** 2)
    assert abs(mean - special.logit(table.ill.mean())) > 8 * sd
    assert found["mean"] == pytest.approx(mean, abs=0.2 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.12)


def test_leave_one_out_is_of_the_weighted_likelihood():
    table = town_and_country(clusters=6, size=15)
    values = {"Intercept": -0.5, "nugget": 0.4, "partial_sill": 1e-9}
    options = {"table": table, "design": DESIGN, "time": None, **PLANE}
    fit = made_up_fit("ill ~ 1", values, **options)
    rows = table[table.cluster == 0]
    weights = rows.weight * rows.weight.sum() / (rows.weight**2).sum()

    def density(logit):
        own = weights @ stats.bernoulli.logpmf(rows.ill, special.expit(logit))
        return np.exp(own) * stats.norm.pdf(logit, -0.5, 0.4**0.5)

    wanted = np.log(integrate.quad(density, -8, 8, epsabs=0)[0])
    assert float(fit.loo().elpd_i[0]) == pytest.approx(wanted, abs=1e-3)


def test_diagnose_finds_the_towns_that_the_model_lacks(people, without_towns):
    checks = without_towns.diagnose().checks.loc[["survey total", "survey weights"]]
    assert not checks.passed.any()
    assert checks.advice.str.contains("Add C(urban) to the formula", regex=False).all()
    direct = bk.direct(people, "ill", design=DESIGN).prediction[0]
    assert f"the direct estimate is {direct:.4g}" in checks.finding["survey total"]
    assert "results are higher" in checks.finding["survey weights"]
    assert fit_to(people, "ill ~ urban").diagnose().checks.passed[checks.index].all()


def test_a_saved_fit_keeps_its_design(without_towns, tmp_path):
    without_towns.save(tmp_path / "fit.nc")
    loaded, own = bk.load(tmp_path / "fit.nc")._record.survey, without_towns._record.survey
    assert loaded.survey_design == DESIGN
    np.testing.assert_array_equal(loaded.weights, own.weights)


def test_the_pymc_model_has_the_weights(people, without_towns):
    model, weights = without_towns.model, without_towns._record.survey.weights
    logs = model.compile_logp(model.observed_RVs, sum=False)(model.initial_point())[0]
    chances = (
        pd.Series(np.exp(logs / weights)).groupby([people.cluster, people.ill]).agg(["min", "max"])
    )
    np.testing.assert_allclose(chances["min"], chances["max"])
    both = chances["min"].unstack().dropna()
    np.testing.assert_allclose(both.sum(axis=1), 1)


def test_cross_validation_scores_each_person(people, without_towns):
    scores = without_towns.cross_validate(2, draws=50)
    assert scores.predictions.observed.tolist() == people.ill.tolist()
    assert scores.scores.bias.abs().max() < 0.05


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
@pytest.mark.parametrize("features", [(), ("gaussian",)], ids=["counts", "measurements"])
def test_every_member_works_with_weights(features, tmp_path):
    case = world(*features, sites=40)
    arguments = dict(case.arguments)
    table = arguments.pop("data")
    table = table.assign(weight=1 + np.arange(len(table)) % 3, cluster=np.arange(len(table)) // 4)
    design = bk.SurveyDesign("weight", clusters="cluster")
    arguments |= {"table": table, "design": design}
    fit = made_up_fit(values={"height": 0.2}, spread=0.1, draws=100, **arguments)
    use(fit, case, tmp_path, [name for name in MEMBERS if name not in ("cross_validate", "model")])
    assert "Kish" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("likelihood", ["beta_binomial", "zero_inflated_binomial"])
def test_rows_that_are_wholes_take_only_weights_of_whole_clusters(people, likelihood):
    options = {"design": DESIGN, "likelihood": likelihood, "trials": 5}
    with pytest.raises(bk.InputError, match="cannot use weights that differ within a cluster"):
        survey_of(people, **options)
    assert survey_of(people.assign(weight=people.cluster + 0.1), **options).weights is None


def test_faulty_weights_are_named(people):
    faulty = people.copy()
    faulty.loc[[5, 9], "weight"] = [-2, np.nan]
    with pytest.raises(bk.InputError, match=r"row 5 \(weight = -2\); row 9 \(weight = nan\)"):
        survey_of(faulty, design=DESIGN)
    with pytest.warns(bk.BayeskrigWarning, match="1 with a weight of 0"):
        survey_of(people.assign(weight=people.weight.mask(people.index == 5, 0)), design=DESIGN)


@pytest.mark.parametrize(
    ("name", "values", "warns"),
    [
        ("weight", "normalised", True),
        ("weight", "by cluster", True),
        ("weight", "skewed", True),
        ("Sample weight", "kilograms", True),
        ("v005", "normalised", True),
        ("hhweight", "normalised", True),
        ("weight", "kilograms", False),
        ("weight_kg", "kilograms", False),
        ("birth_weight", "normalised", False),
    ],
)
def test_an_overlooked_weight_gets_one_warning(people, name, values, warns):
    kinds = {
        "normalised": people.weight / people.weight.mean(),
        "skewed": 2 + people.weight**3,
        "by cluster": 10 + people.cluster / 7,
        "kilograms": np.random.default_rng(0).normal(12, 3, len(people)).round(1),
    }
    table = people.drop(columns="weight").assign(**{name: kinds[values]})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        survey_of(table)
        survey_of(table, design=bk.SurveyDesign())
    assert [f"weights={name!r}" in str(each.message) for each in caught] == [True] * warns


def test_the_command_takes_a_design(people, tmp_path, capsys):
    people.to_csv(path := tmp_path / "people.csv", index=False)
    common = ["map", str(path), "--formula", "ill ~ 1", "--crs", PLANE["crs"], "--resolution", "20"]
    assert main([*common, "--out", str(tmp_path), "--threshold", "7"]) == 1
    assert "Give --weights 'weight', with any --strata and --clusters." in capsys.readouterr().err
    design = ["--weights", "weight", "--strata", "stratum", "--clusters", "cluster"]
    assert main([*common, *design, "--out", str(tmp_path), "--quiet"]) == 0
    assert "C(urban)" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore:worms. The data show no clear")
def test_one_outcome_does_not_hide_the_towns_from_another(people):
    """Towns are in the first outcome's nugget terms, which the second loads on."""
    chance = special.expit(0.5 - 2.5 * people.urban)
    table = people.assign(worms=np.random.default_rng(1).binomial(1, chance))
    checks = fit_to(table, ["worms ~ 1", "ill ~ 1"]).diagnose().checks
    advice = checks.advice.loc[:, ["survey total", "survey weights"]]
    assert advice.str.contains("Add C(urban)", regex=False).tolist() == [True] * 4
