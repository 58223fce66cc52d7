import gstools
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pykrige import OrdinaryKriging
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.classical import Variogram, inverse_distance, krige, kriging_weights
from bayeskrig.classical._kriging import krige_arrays

XY = ["x", "y"]
VARIOGRAM = Variogram("exponential", nugget=0.6, sill=1.6, range=400)
POWER = Variogram("power", nugget=0.1, scale=1e-5, exponent=1.9)


def covariance(first, second):
    return np.exp(-3 * cdist(first[XY], second[XY]) / 400)


def drift(table, *names):
    return np.column_stack([np.ones(len(table)), *(table[name] for name in names)])


def test_simple_kriging_by_hand():
    table = pd.DataFrame({"x": [-1, 2], "z": [12, 9]})
    arguments = table, "z ~ 1", [0], lambda h: np.interp(h, [0, 1, 2, 3], [1, 0.8, 0.5, 0.3])
    weights = kriging_weights(*arguments, mean=10, coords="x")["weights"]
    result = krige(*arguments, mean=10, coords="x")
    assert_allclose(weights.squeeze(), [0.714, 0.286], atol=5e-4)
    assert result["prediction"].item() == pytest.approx(11.14, abs=5e-3)
    assert result["variance"].item() == pytest.approx(0.286, abs=5e-4)


def test_ordinary_kriging_by_hand():
    table = pd.DataFrame({"x": [0, 2, 0, 4], "y": [0, 0, 3, 4], "z": [3, 3.5, 2, 5]})
    arguments = table, "z ~ 1", [(1.5, 1.5)], Variogram("exponential", nugget=0.1, sill=1, range=4)
    weights, result = kriging_weights(*arguments)["weights"], krige(*arguments)
    assert_allclose(weights.squeeze(), [0.220, 0.342, 0.267, 0.171], atol=5e-4)
    assert_allclose([result["prediction"], result["variance"]], [[3.246], [0.938]], atol=5e-4)


@pytest.mark.parametrize("function", [lambda h: min(4, h**-2), lambda h: np.minimum(4, h**-2)])
@pytest.mark.parametrize(("places", "expected"), [([1, -2], [0.82, 0.18]), ([1, 2], [1, 0])])
def test_screening_with_a_users_covariance(function, places, expected):
    table = pd.DataFrame({"x": places, "z": [1, 0]})
    weights = kriging_weights(table, "z ~ 1", [0], function, mean=0, coords="x")["weights"]
    assert_allclose(weights.squeeze() / weights.sum(), expected, atol=5e-3)
    baseline = inverse_distance(table, "z ~ 1", [0, 1], coords="x")["prediction"]
    assert_allclose(baseline, [0.8, 1])


@pytest.mark.parametrize(
    ("places", "cause"), [([0, 0.5, 1], "eigenvalue"), ([-0.3, 0.7], "variance")]
)
def test_a_users_covariance_is_judged_on_its_matrix(places, cause):
    table = pd.DataFrame({"x": places, "z": 1.0})
    with pytest.raises(bk.InputError, match=f"not valid.*{cause}"):
        krige(table, "z ~ 1", [0.2], lambda h: np.minimum(4, h**-2), coords="x")


@pytest.mark.parametrize("target", ["surveyed", "new_site", "surface"])
@pytest.mark.parametrize("neighbors", [None, 12])
def test_repeated_rows_with_errors_and_drift(survey, points, textbook, target, neighbors):
    again = survey[:20].assign(z=survey["z"][20:40].to_numpy())
    table = pd.concat([survey, again, again[:8].assign(w=1.0, z=4.0)], ignore_index=True)
    table["error"] = np.resize([0, 0, 0, 0.2, 0, 0.5, 0], len(table))
    where = pd.concat([points, survey[:30:3]], ignore_index=True)
    options = {"error_variance": "error", "target": target, "neighbors": neighbors}
    result = krige(table, "z ~ w", where, VARIOGRAM, **options)
    inspected = kriging_weights(table, "z ~ w", where, VARIOGRAM, **options)

    for j in range(len(where)):
        distance = cdist(table[XY], where[XY])[:, j]
        used = distance <= np.unique(distance)[(neighbors or len(survey)) - 1]
        near, point = table[used], where[j : j + 1]
        here = (distance[used] == 0) & (target == "surveyed")
        nugget = 0.6 / max(here.sum(), 1) * (target != "surface")
        among = covariance(near, near) + np.diag(0.6 + near["error"])
        towards = covariance(near, point) + nugget * here[:, None]
        weights, multipliers, variance = textbook(
            among, towards, 1 + nugget, drift(near, "w"), drift(point, "w")
        )
        assert_allclose(result["prediction"][j], near["z"] @ weights)
        assert_allclose(result["variance"][j], variance, atol=1e-12)
        assert_allclose(inspected["weights"][used, j], weights[:, 0], atol=1e-12)
        assert_allclose(inspected["multipliers"][:, j], multipliers[:, 0], atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"neighbors": 59}, {"radius": 300}])
def test_power_model(survey, points, textbook, options):
    result = krige(survey, "z ~ 1", points, POWER, **options)
    inspected = kriging_weights(survey, "z ~ 1", points, POWER, **options)
    for j, distance in enumerate(cdist(points[XY], survey[XY])):
        reach = options.get("radius") or np.sort(distance)[options.get("neighbors", 60) - 1]
        near = survey[distance <= reach]
        among, towards = (-POWER(cdist(near[XY], other[XY])) for other in (near, points[j : j + 1]))
        weights, multipliers, variance = textbook(among, towards, 0, drift(near), np.ones((1, 1)))
        assert_allclose(result["prediction"][j], near["z"] @ weights)
        assert_allclose(result["variance"][j], variance)
        assert_allclose(inspected["multipliers"][:, j], multipliers[0], atol=1e-9)


@pytest.mark.parametrize("neighbors", [None, 10])
def test_against_pykrige_on_a_grid(survey, neighbors):
    variogram = Variogram("spherical", nugget=0.3, sill=1, range=500, azimuth=70, ratio=0.5)
    ours = krige(
        survey,
        "z ~ 1",
        None,
        VARIOGRAM if neighbors else variogram,
        resolution=25,
        neighbors=neighbors,
    )
    model = {"variogram_model": "exponential", "variogram_parameters": [1.6, 400, 0.6]}
    if neighbors is None:
        model = {"variogram_model": "spherical", "variogram_parameters": [1, 500, 0.3]}
        model |= {"anisotropy_angle": 90 - 70, "anisotropy_scaling": 2}
    peer = OrdinaryKriging(survey["x"], survey["y"], survey["z"], **model)
    expected = peer.execute("grid", ours.x, ours.y, backend="loop", n_closest_points=neighbors)
    assert_allclose([ours["prediction"], ours["variance"]], expected)


@pytest.mark.parametrize("dimensions", [1, 3, 5])
def test_against_gstools_in_any_dimension(dimensions):
    random = np.random.default_rng(dimensions)
    places, values = random.random((45, dimensions)) * 1000, random.normal(size=40)
    table = pd.DataFrame(places[:40], columns=list("abcde"[:dimensions]))
    variogram = Variogram("exponential", nugget=0.2, sill=1.2, range=1500)
    ours = krige(table.assign(z=values), "z ~ a", places[40:], variogram, coords=list(table))
    model = gstools.Exponential(dim=dimensions, len_scale=500, nugget=0.2)
    peer = gstools.krige.Universal(model, places[:40].T, values, [lambda *axes: axes[0] / 1000])
    assert_allclose([ours["prediction"], ours["variance"]], peer(places[40:].T), rtol=1e-6)


@given(
    seed=st.integers(0, 999),
    family=st.sampled_from(["exponential", "spherical", "matern", bk.Matern(0.8)]),
    nugget=st.sampled_from([0, 0.01, 5]),
    neighbors=st.sampled_from([None, 1, 7]),
)
def test_properties(seed, family, nugget, neighbors):
    places = np.random.default_rng(seed).uniform(-500, 500, (35, 2))
    sites, variogram = places[:20], Variogram(family, nugget=nugget, partial_sill=1, range=600)
    options = {"drift": np.ones((20, 1)), "target_drift": np.ones((35, 1)), "neighbors": neighbors}
    weights, variance, _ = krige_arrays(variogram, sites, np.eye(20), places, **options)
    assert_allclose(weights.sum(axis=0), 1)
    assert_allclose(weights[:, :20], np.eye(20), atol=1e-8)
    assert_allclose(variance[:20], 0, atol=1e-10)
    assert variance.min() >= 0
    assert variance[20:].min() > nugget


def test_known_coefficients(survey, points):
    mean = {"w": 2, "Intercept": 5}
    result = krige(survey, "z ~ w", points, VARIOGRAM, mean=mean)
    among = covariance(survey, survey) + 0.6 * np.eye(60)
    kriged = covariance(points, survey) @ np.linalg.solve(among, survey["z"] - 5 - 2 * survey["w"])
    assert_allclose(result["prediction"], 5 + 2 * points["w"] + kriged)


def test_intervals_and_exceedance(survey, points):
    result = krige(survey, "z ~ 1", points, VARIOGRAM, thresholds=[4, 6], interval=0.8)
    normal = stats.norm(result["prediction"], np.sqrt(result["variance"]))
    assert_allclose([result["lower"], result["upper"]], normal.interval(0.8))
    assert_allclose(result["exceedance"].sel(threshold=6), normal.sf(6))
    rounded = survey.assign(z=survey["z"].round())
    at_sites = krige(rounded, "z ~ 1", rounded, VARIOGRAM, thresholds=5)["exceedance"][0]
    assert_allclose(at_sites, rounded["z"] > 5, atol=1e-12)


def test_counts_are_pooled_logits_and_come_back_as_prevalence(survey, points):
    counts = survey.assign(positive=(survey["z"] * 2).round(), examined=20)
    logits = counts.assign(z=np.log((counts["positive"] + 0.5) / (20.5 - counts["positive"])))
    half = counts["positive"] // 2
    split = pd.concat(
        [
            counts.assign(positive=p, examined=n)
            for p, n in ((half, 9), (counts.positive - half, 11))
        ]
    )
    link = krige(logits, "z ~ 1", points, VARIOGRAM)
    assert_allclose(
        krige(split, None, points, VARIOGRAM, scale="link")["prediction"], link["prediction"]
    )

    result = krige(split, "positive ~ 1", points, VARIOGRAM, thresholds=0.2).isel(point=0)
    normal = stats.norm(link["prediction"].values[0], np.sqrt(link["variance"].values[0]))
    first, second = (
        integrate.quad(lambda u, k=k: special.expit(u) ** k * normal.pdf(u), -20, 20)[0]
        for k in (1, 2)
    )
    assert_allclose([result["prediction"], result["variance"]], [first, second - first**2])
    assert_allclose(result["exceedance"], normal.sf(special.logit(0.2)))


def test_rates_say_that_they_are_rates(survey):
    traps = survey.assign(caught=(survey["z"] * 9).round(), nights=np.arange(1, 61))
    result = krige(traps, "caught ~ 1", traps, VARIOGRAM, exposure="nights")["prediction"]
    assert_allclose(result, (traps["caught"] + 0.5) / traps["nights"])
    assert "rate per unit of exposure" in result.attrs["long_name"]


@pytest.mark.parametrize("mean", [None, 5])
def test_lognormal_kriging_is_unbiased(survey, points, mean):
    table = survey[:4].assign(zinc=np.exp(survey["z"]))
    arguments = table, "log(zinc) ~ 1", points, VARIOGRAM
    logs, result = krige(*arguments, mean=mean), krige(*arguments, mean=mean, lognormal=True)
    weights = kriging_weights(*arguments, mean=mean)["weights"].values
    spread = np.diag(weights.T @ (covariance(table, table) + 0.6 * np.eye(4)) @ weights)
    # The log prediction is normal with mean 5, so this is the expectation of the prediction.
    expectation = result["prediction"] / np.exp(logs["prediction"]) * np.exp(5 + spread / 2)
    assert_allclose(expectation, np.exp(5 + 1.6 / 2))
    assert_allclose(result["upper"], np.exp(logs["upper"]))


def test_inverse_distance_with_neighbours(survey, points):
    distance = cdist(points[XY], survey[XY])
    weights = distance**-3.0 * (distance <= np.sort(distance)[:, 4:5])
    result = inverse_distance(survey, "z ~ 1", points, power=3, neighbors=5)
    assert_allclose(result["prediction"], weights @ survey["z"] / weights.sum(axis=1))
