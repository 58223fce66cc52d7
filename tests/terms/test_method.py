"""The method never changes the model, and nor does the name of a covariate."""

import numpy as np
import pandas as pd
import pytest
from dense import matern
from made_up import made_up_fit
from scipy import stats
from truths import assert_recovers, fitted, with_field
from worlds import HALVES, world

import bayeskrig as bk
from bayeskrig._inference import plan


@pytest.fixture(scope="module")
def households():
    sites, random = with_field(60, seed=1)
    table = pd.concat([sites] * 6, ignore_index=True)
    table["house"] = random.permutation(len(table)) % 101
    noise = random.normal(0, 0.3**0.5, len(table))
    return table.assign(value=table.truth + random.normal(0, 0.5**0.5, 101)[table.house] + noise)


def test_one_more_level_changes_no_parameter_and_no_posterior(households, monkeypatch):
    sampled = fitted(households, "value ~ (1 | house)", draws=1500)
    assert_recovers(sampled, **{"nugget": 0.3, "group_variance[house]": 0.5})
    fewer = made_up_fit("value ~ (1 | house)", table=households[households.house < 100])
    assert list(fewer.summary().index) == list(sampled.summary().index)
    assert not plan.Plan(sampled._record.outcome).marginal

    monkeypatch.setattr(plan, "_MOST_MARGINAL", 101)
    integrated = fitted(households, "value ~ (1 | house)", draws=1500)
    assert plan.Plan(integrated._record.outcome).marginal
    assert list(integrated.idata.latent) == list(sampled.idata.latent)
    one, other = (fit.summary() for fit in (sampled, integrated))
    error = one.sd * np.sqrt(1 / one.ess_bulk + 1 / other.ess_bulk)
    assert (abs(one["mean"] - other["mean"]) < 4 * error).all()
    np.testing.assert_allclose(one.upper - one.lower, other.upper - other.lower, rtol=0.25)


def test_the_likelihood_of_measurements_is_the_dense_one_with_any_number_of_levels(households):
    table = households[:200].assign(year=np.arange(200))  # with time, `made_up_fit` keeps repeats
    values = {"range": 400, "partial_sill": 1, "nugget": 0.3, "time_range": 1e9, "Intercept": 0}
    fit = made_up_fit("value ~ (1 | house)", values, table=table, time="year", neighbors="all")
    effects = fit.idata.latent["group_effect"].isel(chain=0, draw=0)
    residuals = table.value - effects.sel(level=[f"house[{at}]" for at in table.house]).values
    covariance = matern(table[["x", "y"]], table[["x", "y"]], 400) + 0.3 * np.eye(len(table))
    found = fit.to_arviz()["ordinary_log_likelihood"]["response"]
    np.testing.assert_allclose(
        found, stats.multivariate_normal(cov=covariance).logpdf(residuals), rtol=1e-5
    )


NAMES = (
    *("range", "nugget", "sill", "Intercept", "coefficients", "loading", "correlation", "east"),
    *(
        "group_variance",
        "dispersion",
        "term",
        "site",
        "draw",
        "chain",
        "outcome",
        "field",
        "offset",
    ),
    *("time", "point", "threshold", "prediction", "distance", "level", "z", "index", "response"),
)


def results(name, several):
    case = world("outcomes", "groups", sites=30)
    table, places = (
        at.rename(columns={"height": name}) for at in (case.arguments["data"], case.places)
    )
    right = f" ~ {name} + (1 | team)"
    options = {"trials": "examined", "crs": case.arguments["crs"], "likelihood": "beta_binomial"}
    options |= {} if several else {"cov": bk.Matern(varying=["position"])}
    formula = ["first" + right, "second" + right] if several else "first" + right
    fit = made_up_fit(formula, table=table, spread=0.1, **options)
    assert fit.summary().index.is_unique
    assert set(fit.priors.index) <= set(fit.summary().index)
    districts = fit.aggregate(HALVES, covariates={name: 1}, resolution=250, draws=4)
    return [
        fit.summary()["mean"],
        fit.priors["median"],
        fit.predict(places[:3].assign(**{name: 1})).prediction,
        districts.prediction,
        fit.to_arviz()["log_prior"].to_dataset().sum().to_dataarray(),
    ]


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
@pytest.mark.parametrize("several", [False, True])
def test_a_covariate_may_have_any_name_that_is_used_inside(several):
    expected = results("rain", several)
    for name in NAMES[: 8 if several else None]:
        for found, right in zip(results(name, several), expected, strict=True):
            np.testing.assert_allclose(found, right, err_msg=name)
