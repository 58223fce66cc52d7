"""Kriging, summaries and joint draws against dense algebra, for made-up posterior draws."""

import numpy as np
import pandas as pd
import pytest
from dense import conditional_fields, matern, simulated_survey
from hypothesis import given
from hypothesis import strategies as st
from made_up import made_up_posterior
from scipy import integrate, special, stats

import bayeskrig as bk
from bayeskrig._checks.leave_one_out import given_other_sites
from bayeskrig._field.kriging.tiles import Tiles
from bayeskrig._model import simulation
from bayeskrig._model.likelihoods.links import IDENTITY, LOG, LOGIT
from bayeskrig._model.places import Places
from bayeskrig._prediction.averaged import Average


def made_up(sites, draws, nugget=0.2, cov="matern"):
    generator, table = np.random.default_rng(0), simulated_survey(sites, seed=1, nugget=nugget)
    return made_up_posterior(
        table,
        "value ~ rain",
        cov=cov,
        range=np.sort(generator.lognormal(np.log(300), 0.3, draws)),
        partial_sill=generator.lognormal(0, 0.3, draws),
        nugget=nugget * generator.lognormal(0, 1, draws),
        coefficients=generator.normal([-3, 0.05], [0.2, 0.002], (draws, 2)),
    )


def joint_fields(posterior, positions):
    """`(positions, draws)` of the field alone, and the number of batches that made them."""
    coordinates = positions + (posterior.survey.coordinates - posterior.survey.positions)[0]
    places = Places.new(posterior.survey, coordinates, np.zeros((len(positions), 1)))
    joint, values = simulation.Simulation([posterior], [places], 1), -posterior.trend(places)
    for number, draws in enumerate(joint.batches):
        [(_, predictor)] = joint.batch(number, float)
        values[:, draws] += predictor(slice(None))
    return values, len(joint.batches)


def scattered(count):
    return np.random.default_rng(2).uniform(-560, 560, (count, 2))


@pytest.mark.parametrize(
    ("sites", "nugget", "tolerance"), [(100, 0.2, 1e-3), (100, 0, 1e-3), (1200, 0.2, 0.02)]
)
def test_kriging_matches_dense_algebra(sites, nugget, tolerance):
    posterior, targets = made_up(sites, 12, nugget), scattered(300)
    means, variances = posterior.kriging.moments(targets)
    for draw, (mean, covariance) in enumerate(conditional_fields(posterior, targets)):
        errors = (means[:, draw] - mean) / np.sqrt(covariance.diagonal())
        assert np.sqrt(np.mean(errors**2)) < tolerance
        assert variances[:, draw] == pytest.approx(covariance.diagonal(), rel=tolerance)


@pytest.mark.parametrize(("sites", "tolerance"), [(100, 1e-3), (900, 0.02)])
def test_a_site_given_all_others_matches_dense_algebra(sites, tolerance):
    posterior = made_up(sites, 6).take(np.array([3, 0, 5, 1, 4, 2]))
    survey, [(means, variances)] = posterior.survey, given_other_sites([posterior])
    for draw, nugget in enumerate(posterior.values["nugget"]):
        correlation = matern(survey.positions, survey.positions, posterior.values["range"][draw])
        inverse = np.linalg.inv(
            posterior.values["partial_sill"][draw] * correlation + nugget * np.eye(sites)
        )
        trend = np.polyval(posterior.coefficients[draw, ::-1], survey.design[:, 0])
        residuals = survey.response - trend
        expected = survey.response - inverse @ residuals / inverse.diagonal()
        assert np.std((means[:, draw] - expected) * np.sqrt(inverse.diagonal())) < tolerance
        assert variances[:, draw] + nugget == pytest.approx(1 / inverse.diagonal(), rel=tolerance)


def test_tiles_leave_no_seam():
    kriging = made_up(1200, 4).kriging
    line = np.linspace([-700, -450], [700, 520], 20_000)
    assert len(list(kriging.tiles.shares(line))) > 3
    for surface in kriging.moments(line):
        assert abs(np.diff(surface, 2, axis=0)).max() < 2e-5


@pytest.mark.parametrize(
    "sites",
    [
        np.indices((40, 30)).reshape(2, -1).T.astype(float),
        np.random.default_rng(0).standard_t(1, (1500, 3)),
        np.arange(900.0)[:, None],
    ],
    ids=["lattice", "clustered", "line"],
)
def test_tiles_share_out_all_weight_and_hold_their_sites(sites):
    tiles, total = Tiles(sites), np.zeros(len(sites))
    for tile, chosen, shares in tiles.shares(sites):
        assert set(chosen[shares > 1e-12]) <= set(tiles.neighborhood(tile))
        total[chosen] += shares
    assert total == pytest.approx(1)


@given(
    st.sampled_from([LOGIT, LOG, IDENTITY]),
    st.floats(-9, 4),
    st.floats(0.01, 1.5),
    st.floats(0.01, 3),
)
def test_summaries_match_quadrature(link, centre, between, within):
    generator = np.random.default_rng(0)
    means, sds = generator.normal(centre, between, 9), within * generator.uniform(0.5, 1, 9)
    mean, variance, lower, upper, above = Average(link).summarise(
        means[None], sds[None] ** 2, 0.9, np.array([0.2])
    )[:, 0]
    scores = np.linspace(-14, 14, 4001)
    values = link.inverse(means[:, None] + sds[:, None] * scores)

    def expectation(function):
        return integrate.trapezoid(function * stats.norm.pdf(scores), scores).mean()

    def below(value):
        return stats.norm.cdf(link.forward(value), means, sds).mean()

    assert mean == pytest.approx(expectation(values), rel=1e-4, abs=1e-12)
    assert variance == pytest.approx(expectation((values - mean) ** 2), rel=5e-3)
    assert [below(lower), below(upper), 1 - below(0.2)] == pytest.approx(
        [0.05, 0.95, above], abs=2e-6
    )


def test_prediction_does_not_depend_on_the_other_targets(example, example_fit):
    points = example.survey[["longitude", "latitude"]] + 0.03
    together = example_fit.predict(points, covariates={"elevation": 300}, thresholds=[0.2])
    far = pd.DataFrame({"longitude": [-120.0], "latitude": [60.0]}, index=[9999])
    for others in (points[::-1], points[7:8], pd.concat([far, points[:20]])):
        again = example_fit.predict(others, covariates={"elevation": 300}, thresholds=[0.2])
        common = others.index.intersection(points.index)
        for name in together:
            expected = together[name].sel(point=common).values
            assert again[name].sel(point=common).values == pytest.approx(expected, abs=1e-9)


def test_map_of_loaloa(loaloa_fit):
    result = loaloa_fit.predict(resolution=15, thresholds=[0.2, 0.4])
    assert result.prediction.dims == ("y", "x")
    assert result.rio.crs.to_epsg() == 4326
    assert ((result.lower > 0) & (result.lower < result.prediction)).all()
    assert ((result.prediction < result.upper) & (result.upper < 1)).all()
    assert (result.exceedance.diff("threshold") < 0).all()


def test_surveyed_village_has_its_own_prevalence(example, example_fit):
    result = example_fit.predict(example.survey, target="surveyed", draws=10**6)
    draws = example_fit._record.posterior
    survey, (intercept, slope) = draws.survey, draws.coefficients.T
    own = special.expit(intercept + slope * survey.design + draws.effects["field"].T[survey.site])
    assert result.prediction.values == pytest.approx(own.mean(axis=1), abs=1e-5)
    assert result.upper.values == pytest.approx(np.quantile(own, 0.975, axis=1), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [20]}, "Write 20% as 0.2"),
        ({"thresholds": "high"}, "list of numbers"),
        ({"interval": 95}, "between 0 and 1"),
        ({"target": "village"}, "'new_site'"),
        ({"scale": "logit"}, "'link'"),
    ],
)
def test_bad_option_gets_a_message(example_fit, options, message):
    with pytest.raises(bk.InputError, match=message):
        example_fit.predict(**options)


@pytest.mark.parametrize(("targets", "nugget"), [(40, 0.2), (900, 0.2), (900, 0)])
def test_joint_draws_have_the_dense_covariance(targets, nugget, monkeypatch):
    monkeypatch.setattr(simulation, "_HELD_VALUES", 1e6)
    few, positions, count = made_up(80, 3, nugget), scattered(targets), 2000
    fields, batches = joint_fields(few.evenly(3 * count), positions)
    assert (batches > 1) == (targets > 40)
    contrasts = np.vstack([np.eye(targets)[:20], np.diff(np.eye(targets)[:21], axis=0)])
    contrasts = np.vstack([contrasts, np.ones(targets), positions[:, 0] > 200])
    pairs = zip(np.split(fields, 3, axis=1), conditional_fields(few, positions), strict=True)
    for simulated, (mean, covariance) in pairs:
        expected = contrasts @ covariance @ contrasts.T
        sd = np.sqrt(expected.diagonal())
        scores = contrasts @ (simulated - mean[:, None]) / sd[:, None]
        assert abs(scores.mean(axis=1)).max() < 4.5 / np.sqrt(count)
        assert abs(np.cov(scores) - expected / np.outer(sd, sd)).max() < 4.5 * np.sqrt(2 / count)


@pytest.mark.parametrize("family", [bk.Gaussian(), bk.Spherical()], ids=str)
def test_joint_draws_have_the_kriging_variance_in_other_families(family):
    posterior = made_up(80, 1000, cov=family)
    positions = scattered(1500)
    means, variances = posterior.kriging.moments(positions)
    fields = joint_fields(posterior, positions)[0]
    assert np.mean((fields - means) ** 2 / variances) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("target", ["new_site", "surface", "surveyed"])
def test_simulate_agrees_with_predict(example, example_fit, target):
    points = example.survey[:30]
    draws = example_fit.simulate(points, draws=2000, seed=1, target=target)
    result = example_fit.predict(points, target=target, draws=2000)
    assert draws.dims == ("draw", "point")
    assert (abs(draws.mean("draw") - result.prediction) < 4 * np.sqrt(result.variance / 2000)).all()
    assert (draws.var("draw") / result.variance).mean() == pytest.approx(1, abs=0.04)


def test_simulate_is_seeded_and_masked(example, example_fit):
    one, same, other = (
        example_fit.simulate(example.boundary, resolution=25, draws=3, seed=seed)
        for seed in (1, 1, 2)
    )
    assert one.identical(same)
    assert not one.equals(other)
    assert (
        one.isnull() == example_fit.predict(example.boundary, resolution=25).prediction.isnull()
    ).all()
