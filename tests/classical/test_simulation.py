"""Simulation, and the validation that rests on it."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.classical import Variogram, krige, leave_one_out, simulate, simulate_field

VARIOGRAM = Variogram("exponential", nugget=0.3, sill=1.3, range=400)
STEPS = np.array([0, 2, 20, 100, 300, 900])


@pytest.mark.parametrize("method", ["exact", "turning_bands"])
@pytest.mark.parametrize(
    "variogram",
    [
        VARIOGRAM,
        Variogram("spherical", sill=2, range=400, azimuth=60, ratio=0.3),
        Variogram("gaussian", sill=1, range=400),
        Variogram(bk.Matern(0.25), sill=1, range=400) + Variogram("matern", sill=1, range=50),
        Variogram("power", scale=0.1, exponent=0.4),
        Variogram("power", scale=0.1, exponent=1.8),
    ],
)
def test_fields_reproduce_their_variogram(variogram, method):
    places = np.vstack([np.outer(STEPS, [0.6, 0.8]), np.outer(STEPS, [1, 0])])
    fields = simulate_field(
        places, variogram, draws=1500, seed=0, method=method, progress=False
    ).values
    for azimuth, line in zip((36.87, 90), np.split(fields, 2, axis=1), strict=True):
        halves = (line[:, 1:] - line[:, :1]) ** 2 / 2
        # Four standard errors of a mean of 1500 squared normals.
        assert_allclose(
            halves.mean(axis=0), variogram(STEPS[1:], azimuth), rtol=4 * (2 / 1500) ** 0.5
        )


def test_a_large_grid_is_normal_and_repeatable():
    arguments = shapely.box(0, 0, 1000, 600), Variogram("spherical", sill=4, range=30)
    first, again, other = (
        simulate_field(*arguments, mean=7, resolution=10, seed=s) for s in (1, 1, 2)
    )
    assert first.dims == ("draw", "y", "x")
    assert first.equals(again)
    assert not first.equals(other)
    assert stats.kstest(first.values[0, ::3, ::3].ravel(), stats.norm(7, 2).cdf).pvalue > 0.01


def test_invalid_covariances_cannot_be_simulated():
    with pytest.raises(bk.InputError, match="not valid"):
        simulate_field([0, 0.5, 1], lambda h: np.minimum(4, h**-2))
    with pytest.raises(bk.InputError, match="method='exact'"):
        simulate_field([0, 1], lambda h: np.exp(-h), method="turning_bands")


@pytest.mark.parametrize(
    ("sampling", "options"),
    [
        ({}, {}),
        ({}, {"target": "new_site", "mean": 3}),
        ({}, {"target": "surface", "error_variance": 0.5}),
        ({"method": "turning_bands", "lines": 200}, {"neighbors": 10}),
    ],
)
def test_conditional_draws_have_the_kriging_moments(survey, points, sampling, options):
    table = pd.concat([survey, survey[:2].assign(z=3.0)])
    arguments = table, "z ~ 1", pd.concat([points, survey[:4]]), VARIOGRAM
    draws = simulate(*arguments, draws=2000, seed=0, progress=False, **sampling, **options)
    kriged = krige(*arguments, **options)
    error = np.abs(draws.mean("draw") - kriged["prediction"])
    assert (error <= 4 * np.sqrt(kriged["variance"] / 2000) + 1e-9).all()
    assert_allclose(draws.var("draw"), kriged["variance"], rtol=4 * (2 / 2000) ** 0.5, atol=1e-9)


def test_conditional_draws_are_joint(survey):
    where, sites = np.array([(500, 500), (530, 500)]), survey[["x", "y"]].to_numpy()
    draws = simulate(survey, "z ~ 1", where, VARIOGRAM, mean=5, draws=20_000, seed=0)
    joint = VARIOGRAM.covariance(cdist(*[np.vstack([where, sites])] * 2))
    assert_allclose(np.cov(draws.T), np.linalg.inv(np.linalg.inv(joint)[:2, :2]), atol=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mean": [5, 0]},
        {"neighbors": 8},
        {"variogram": Variogram("power", nugget=0.1, scale=0.01, exponent=1)},
    ],
)
def test_leave_one_out_leaves_out_the_whole_site(survey, options):
    table = pd.concat(
        [survey, survey[:2].assign(z=3.0), survey[:1].assign(w=2.0)], ignore_index=True
    )
    table["error"] = np.resize([0, 0.4], len(table))
    options = {"formula": "z ~ w", "variogram": VARIOGRAM, "error_variance": "error", **options}
    result = leave_one_out(table, draws=0, **options).table
    for row in (0, 1, 7, 60, 62):
        expected = krige(table[table["x"] != table["x"][row]], where=table.loc[[row]], **options)
        assert_allclose(result["prediction"][row], expected["prediction"])
        assert_allclose(result["variance"][row], expected["variance"] + table["error"][row])


def test_a_level_at_one_site_has_no_held_out_prediction(survey):
    with pytest.warns(bk.BayeskrigWarning, match="1 rows have no prediction"):
        result = leave_one_out(survey.assign(w=survey.index == 4), "z ~ w", VARIOGRAM, draws=9)
    assert result.table["error"].isna().tolist() == (survey.index == 4).tolist()
    assert np.isfinite([result.rmse, result.p_value]).all()


def test_the_test_for_leftover_correlation_is_calibrated_and_has_power(make_survey):
    results = [
        leave_one_out(make_survey(50, s), "z ~ 1", VARIOGRAM, draws=99, seed=s + 99)
        for s in range(30)
    ]
    assert stats.kstest([result.p_value for result in results], "uniform").pvalue > 0.01
    assert np.mean([r.mean_squared_standardised_error for r in results]) == pytest.approx(
        1, abs=0.15
    )
    too_noisy = Variogram("exponential", nugget=1.25, sill=1.3, range=60)
    assert leave_one_out(make_survey(200), "z ~ 1", too_noisy).p_value <= 0.01


def test_fields_on_a_raster_and_in_a_boundary_file(tmp_path):
    example = bk.example_survey()
    field = simulate_field(example.elevation, VARIOGRAM, seed=0, lines=50)
    assert field.rio.crs == example.elevation.rio.crs
    assert np.array_equal(field[0].isnull(), example.elevation.isnull())
    example.boundary.to_file(tmp_path / "coast.geojson")
    fields = [
        simulate_field(where, VARIOGRAM, resolution=20, seed=0)
        for where in (example.boundary, tmp_path / "coast.geojson")
    ]
    assert_allclose(*fields, atol=1e-6)
