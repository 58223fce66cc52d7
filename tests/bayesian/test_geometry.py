"""What keeps the posterior easy to sample where the data leave parameters loose."""

import dataclasses

import geopandas as gpd
import numpy as np
import pytest
import shapely
from dense import matern, simulated_survey
from scipy import special, stats
from truths import density_gaps, draw, fitted, tables_for, with_field

import bayeskrig as bk
from bayeskrig._inference import sampling
from bayeskrig._inference.coordinates import Coordinates
from bayeskrig._inference.density import Density
from bayeskrig._inference.model import build_model
from bayeskrig._inference.tables import WeightTable


def bent(random, count):
    """A curved ridge that narrows into a funnel."""
    first, second = random.normal(size=(2, count))
    return np.column_stack([second * np.exp(first / 2) / 4 + first**2 / 2, 3 * first])


def test_a_funnel_is_learnt_from_its_draws():
    random = np.random.default_rng(0)
    linear = Coordinates(np.zeros(2), np.eye(2), np.arange(2))
    learnt = linear.straightened([bent(random, 1000)])
    ridge, along = learnt.parameters(random.normal(size=(2000, 2))).T
    residuals = (ridge - along**2 / 18) * 4 / np.exp(along / 6)
    for values in (along / 3, residuals, residuals[along < -2]):
        assert stats.kstest(values, "norm").statistic < 0.12


def test_learnt_coordinates_leave_the_density_as_it_is():
    built = build_model(tables_for(simulated_survey(30, seed=1), "positive ~ rain"))
    random, linear = np.random.default_rng(0), built.coordinates
    size = len(linear.centre)
    draws = linear.parameters(np.hstack([bent(random, 300) / 3 for _ in range(size)])[:, :size])
    learnt = linear.straightened([draws])
    plain, straight = Density(built), Density(dataclasses.replace(built, coordinates=learnt))
    gaps, steps = [], 1e-5 * np.eye(plain.size)[:size]
    for point in random.normal(size=(4, plain.size)):
        ahead, behind = (learnt.parameters((point + at)[:, :size]) for at in (steps, -steps))
        same = np.linalg.solve(linear.scale, (ahead + behind)[0] / 2 - linear.centre)
        (value, gradient, recorded), expected = straight(point), plain([*same, *point[size:]])
        np.testing.assert_allclose(recorded, expected[2], atol=1e-5)
        slopes = [(straight(point + at)[0] - straight(point - at)[0]) / 2e-5 for at in steps]
        np.testing.assert_allclose(gradient[:size], slopes, rtol=1e-3, atol=2e-3)
        gaps.append(value - expected[0] - np.linalg.slogdet(ahead - behind)[1])
    assert np.ptp(gaps) < 1e-4


def test_a_varying_sill_needs_no_table_and_is_exact():
    table = simulated_survey(25, seed=2)
    driver, places = stats.zscore(table.rain.to_numpy()), table[["x", "y"]]

    def expected(values):
        roots = np.sqrt(values["partial_sill"] * np.exp(values["sill_slope[rain]"] * driver))
        covariance = np.outer(roots, roots) * matern(places, places, 300)
        chances = special.expit(values["field"] + np.polyval(values["effects"][::-1], table.rain))
        rows = stats.binom.logpmf(table.positive, table.examined, chances).sum()
        return rows + stats.multivariate_normal.logpdf(values["field"], cov=covariance)

    options = {"cov": bk.Matern(varying="rain")}
    options["priors"] = {"range": 300, "range_slope[rain]": 0, "nugget": 0}
    assert tables_for(table, "positive ~ rain", **options).each[0].basis.terms == 1
    assert np.abs(density_gaps(expected, table, "positive ~ rain", **options)).max() < 1e-3


def steepness(tables, name, change):
    """The mean square slope along each value, with one parameter's log moved. Ideally all are 1."""
    built, at = build_model(tables), [*tables.each[0].plan.priors.free].index(name)
    density, scale = Density(built), built.coordinates.scale
    points = np.random.default_rng(0).normal(size=(40, density.size))
    points[:, : len(scale)] = np.linalg.solve(scale, change * np.eye(len(scale))[at])
    slopes = np.array([density(point)[1] for point in points])
    by_parameter = np.linalg.solve(scale.T, slopes[:, : len(scale)].T)[at]
    return by_parameter.var(), (slopes[:, len(scale) :] ** 2).mean(axis=0).max()


@pytest.mark.parametrize("likelihood", [bk.Normal(noise=None), bk.StudentT()])
def test_a_field_follows_measurements_as_their_noise_vanishes(likelihood):
    table, random = with_field(150, seed=1)
    table["value"] = random.normal(table.truth, 0.03)
    tables = tables_for(table, "value ~ 1", likelihood=likelihood)
    assert tables.each[0].pilot.working.parameters["noise"] < 0.01
    assert steepness(tables, "noise", -5)[1] < 5


@pytest.mark.parametrize(("name", "change"), [("noise", -4), ("range", -0.7)])
def test_the_means_of_areas_follow_their_data_as_the_parameters_move(name, change, monkeypatch):
    monkeypatch.setattr("bayeskrig._inputs.areas.reading._PARTS_IN_ALL", 400)
    corners = 100.0 * np.indices((7, 7)).reshape(2, -1).T
    values = draw(matern(corners, corners, 200) + 0.01 * np.eye(49), np.random.default_rng(0))
    squares = shapely.box(*corners.T, *(corners + 100).T)
    table = gpd.GeoDataFrame({"value": values}, geometry=squares, crs="EPSG:32631")
    coupling, steepest = steepness(tables_for(table, "value ~ 1"), name, change)
    assert coupling < 2
    assert steepest < 5


def test_rare_single_results_let_the_variance_grow():
    """At a variance of 8, an intercept of -6.3 keeps about 3% positive."""
    table, random = with_field(500, seed=1)
    table["positive"] = (random.random(500) < 0.03).astype(int)
    tables = tables_for(table, "positive ~ 1", priors={"range": 1, "nugget": 0})
    built, pilot = build_model(tables), tables.each[0].pilot
    density, linear = Density(built), built.coordinates
    point = np.zeros(density.size)
    point[:2] = np.linalg.solve(linear.scale, [np.log(8), -6.3] - linear.centre)
    assert pilot.working.parameters["partial_sill"] < 2
    assert np.median(density(point)[2][4:]) < 0  # a site with no positive is not pulled up


def test_a_table_that_cannot_be_improved_is_not_run_again(monkeypatch):
    run, runs = sampling._run, []
    monkeypatch.setattr(sampling, "_run", lambda *given: runs.append(run(*given)) or runs[-1])
    monkeypatch.setattr(WeightTable, "tolerance", 0)
    monkeypatch.setattr(WeightTable, "_polish", lambda *_: None)
    with pytest.warns(bk.BayeskrigWarning, match="tables are not exact"):
        fitted(simulated_survey(60, seed=7), "positive ~ 1", draws=1000)
    assert len(runs) == 1


def test_a_fit_with_every_parameter_fixed_has_nothing_to_doubt():
    priors = {"range": 300, "partial_sill": 1, "nugget": 0.2, "Intercept": -0.5}
    assert not fitted(simulated_survey(30, seed=1), "positive ~ 1", priors=priors)._record.warnings
