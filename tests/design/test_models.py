"""What planning believes under richer models, against dense algebra and closed forms."""

import numpy as np
import pandas as pd
import pytest
from made_up import conditional, in_space_and_time, made_up_fit, survey_table
from numpy.testing import assert_allclose
from scipy import special

import bayeskrig as bk
from bayeskrig._inputs import prepare_targets
from bayeskrig._prediction.design import criteria, samples
from bayeskrig._prediction.design.joint_normal import JointNormal

PLACES = pd.DataFrame(np.random.default_rng(1).uniform(0, 1000, (12, 2)), columns=["x", "y"])


@pytest.mark.filterwarnings("ignore:The time .* is well")
def test_a_return_visit_shares_its_nugget_term_and_a_team_its_effect():
    values = {"range": 600, "time_range": 30, "partial_sill": 1, "nugget": 0.3, "noise": 0.2}
    values["group_variance[team]"] = 0.5
    fit = made_up_fit("value ~ (1 | team)", values, time="year", likelihood=bk.Normal(noise=None))
    posterior, table = fit._record.posterior, survey_table()
    planned = pd.concat([PLACES, table[["x", "y"]][:3]], ignore_index=True).assign(year=2015)
    sites, points = (each[["x", "y", "year"]].to_numpy() for each in (table, planned))

    def covariance(one, other):
        shared = (one[:, None, :2] == other[:, :2]).all(axis=2)
        return in_space_and_time(600, 30)(one, other) + 0.3 * shared

    team = table["team"].to_numpy(str)
    among = covariance(sites, sites) + 0.5 * (team[:, None] == team) + 0.2 * np.eye(len(sites))
    parts = covariance(points, sites), covariance(points, points), np.zeros(len(sites))
    expected = conditional(among, *parts)[1] + 0.5 * np.eye(len(points))
    joint_normal = JointNormal([posterior]).sites(0, prepare_targets(posterior.survey, planned))
    assert_allclose(joint_normal.deviation**2, expected.diagonal(), rtol=1e-4)
    found = joint_normal.correlations(joint_normal) * np.outer(
        joint_normal.deviation, joint_normal.deviation
    )
    assert_allclose(np.triu(found, 1), np.triu(expected, 1), atol=1e-4)
    plan = fit.suggest_sites(2, PLACES, covariates={"year": 2015})
    assert list(plan["time"]) == [2015, 2015]
    assert list(fit.suggest_sites(1, PLACES)["time"]) == [2010]


def test_an_imperfect_test_says_less():
    likelihood = bk.Binomial(sensitivity=0.8, specificity=0.9)
    predictor = np.tile([[-2.0], [0.0], [1.0]], 64)
    rows = {"trials": 50.0, "response": 0.0, "sensitivity": 0.8, "specificity": 0.9}
    found = likelihood._information(predictor, {k: np.full(3, v) for k, v in rows.items()})
    true = special.expit(predictor[:, 0])
    apparent = 0.1 + 0.7 * true
    expected = 50 * (0.7 * true * (1 - true)) ** 2 / (apparent * (1 - apparent))
    assert_allclose(found, expected, rtol=0.1)


def test_more_measurements_have_less_error():
    values = {"noise": 1e-4, "degrees_of_freedom": 4}
    posterior = made_up_fit("value ~ 1", values, likelihood="student_t")._record.posterior
    sites = prepare_targets(posterior.survey, PLACES)
    one, five = (samples.noise_ratios(posterior, sites, np.full(12, n), False) for n in (1, 5))
    assert_allclose(one, 5 * five)
    assert samples.row_information(posterior).mean() == pytest.approx(5 / 7 / 1e-4, rel=0.05)


def test_the_criteria_are_those_of_the_map_under_extra_zeros():
    fit = made_up_fit("positive ~ 1", likelihood="zero_inflated_binomial", spread=0.1)
    posterior, surface = (
        fit._record.posterior,
        fit.predict(PLACES, target="surface", thresholds=0.3),
    )
    places, nothing = prepare_targets(posterior.survey, PLACES), np.zeros(12)
    assert_allclose(
        criteria.variance(posterior, places, False).remaining(nothing), surface["variance"]
    )
    above = surface["exceedance"][0]
    found = criteria.misclassification(posterior, places, 0.3, False).remaining(nothing)
    assert_allclose(found, above * (1 - above), atol=1e-9)


def test_a_power_variogram_plans_as_a_very_long_exponential_does():
    power = made_up_fit("value ~ 1", {"exponent": 1, "nugget": 0.1}, cov="power")
    slope = power._record.posterior.values["scale"][0]
    values = {"range": 3e7, "partial_sill": 1e7 * slope, "nugget": 0.1}
    long = made_up_fit("value ~ 1", values, cov="exponential")
    ours, theirs = (fit.suggest_sites(4, PLACES) for fit in (power, long))
    assert list(ours.index) == list(theirs.index)
    assert_allclose(ours["gain"], theirs["gain"], rtol=0.01)
