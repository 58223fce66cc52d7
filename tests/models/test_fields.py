"""Richer covariances against textbook formulas, dense algebra and simulated truths."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from dense import matern
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist
from shared_data import shared
from truths import assert_recovers, assert_whole_way, density_gaps, draw, fitted, places

import bayeskrig as bk
from bayeskrig._field.families import bessel


def smoothness(points, values, known):
    nu = values["nu"]

    def shape(u):
        return 2 ** (1 - nu) / special.gamma(nu) * u**nu * special.kv(nu, u)

    scale = optimize.brentq(lambda u: shape(u) - np.exp(-3), 1e-3, 100)
    lags = cdist(*[points[["x", "y"]]] * 2) / values["range"]
    return values["partial_sill"] * np.where(lags > 0, shape(scale * lags + 1e-12), 1)


def direction(points, values, known):
    angle = np.radians(values["azimuth"])
    along = points.x * np.sin(angle) + points.y * np.cos(angle)
    across = (points.x * np.cos(angle) - points.y * np.sin(angle)) / values["ratio"]
    return values["partial_sill"] * matern(*[np.c_[along, across]] * 2, values["range"])


def scales(points, values, known):
    short = np.exp(-3 * cdist(*[points[["x", "y"]]] * 2) / values["range[0]"])
    long = matern(*[points[["x", "y"]]] * 2, values["range[1]"])
    return values["partial_sill[0]"] * short + values["partial_sill[1]"] * long


def paciorek(points, values, known):
    driver = (points.rain.clip(known.rain.min(), known.rain.max()) - known.rain.mean()).to_numpy()
    driver = driver / known.rain.std(ddof=0)
    ranges = values["range"] * np.exp(values["range_slope[rain]"] * driver)
    roots = np.sqrt(values["partial_sill"] * np.exp(values["sill_slope[rain]"] * driver))
    squares = (ranges[:, None] ** 2 + ranges**2) / 2
    correlation = matern(*[points[["x", "y"]]] * 2, np.sqrt(squares))
    return np.outer(roots * ranges, roots * ranges) / squares * correlation


def coefficient(points, values, known):
    centred = points.rain - known.rain.mean()
    own, slope = (matern(*[points[["x", "y"]]] * 2, values[f"range[{at}]"]) for at in range(2))
    return (
        values["partial_sill[0]"] * own
        + values["partial_sill[1]"] * np.outer(centred, centred) * slope
    )


def power(points, values, known):
    """Pinned at a point of no significance."""
    positions = points[["x", "y"]]
    to_pin = cdist(positions, [[-70, 310]]) ** values["exponent"]
    return values["scale"] * (to_pin + to_pin.T - cdist(positions, positions) ** values["exponent"])


PLAIN = {"range": 300, "partial_sill": 1}
TWO = {"partial_sill[0]": 0.5, "range[1]": 600}
MODELS = {
    smoothness: (bk.Matern(nu=pm.LogNormal.dist(0, 0.7)), PLAIN | {"nu": 0.8}),
    direction: (bk.Matern(anisotropic=True), PLAIN | {"azimuth": 178, "ratio": 0.35}),
    scales: (bk.Exponential() + bk.Matern(), TWO | {"range[0]": 90, "partial_sill[1]": 1.5}),
    paciorek: (
        bk.Matern(varying="rain"),
        PLAIN | {"range_slope[rain]": 0.5, "sill_slope[rain]": -0.6},
    ),
    coefficient: (
        bk.Matern() + bk.Matern(by="rain"),
        TWO | {"range[0]": 250, "partial_sill[1]": 0.02},
    ),
    power: (bk.Power(), {"scale": 0.002, "exponent": 1.1}),
}


def simulated(covariance, sites):
    table, generator = places(sites, seed=1)
    table["rain"] = 50 + 10 * np.sin(table.x / 200 + table.y / 400)
    field = draw(covariance(table, MODELS[covariance][1], table) + 0.05 * np.eye(sites), generator)
    return table.assign(value=field + 0.1 * table.rain)


FITTED = [pytest.param(at, marks=[pytest.mark.study] if at is scales else []) for at in MODELS]


@pytest.fixture(scope="module", params=FITTED, ids=lambda covariance: covariance.__name__)
def case(request):
    table = simulated(request.param, 200)
    return request.param, table, fitted(table, "value ~ rain", cov=MODELS[request.param][0])


def test_recovers_the_truth(case, tmp_path):
    covariance, table, fit = case
    truths = dict(MODELS[covariance][1])
    if covariance is direction:  # its draws straddle north, and must not be torn apart
        assert fit.summary().sd["azimuth"] < 10
        truths["azimuth"] -= 180 * (fit.summary()["mean"]["azimuth"] < 90)
    if covariance is scales:
        assert (fit.idata.posterior["range"].diff("component") > 0).all()
    assert ("range" in fit.idata.posterior) != (covariance is power)
    assert_recovers(fit, nugget=0.05, rain=0.1, **truths)
    assert_whole_way(fit, table[:10].assign(x=table.x + 20), tmp_path)


def test_kriging_matches_dense_algebra(case):
    covariance, table, fit = case
    new = places(15, seed=2)[0].assign(rain=np.linspace(42, 58, 15))
    posterior, both = fit._record.posterior.evenly(150), pd.concat([table, new])
    means, variances = [], []
    for at, (intercept, slope) in enumerate(posterior.coefficients):
        values = {name: draws[at] for name, draws in posterior.values.items()}
        whole = covariance(both, values, table) + values["nugget"] * np.eye(215)
        whole += 1e7 * (covariance is power)  # ordinary kriging, in the limit
        weights = np.linalg.solve(whole[:200, :200], whole[:200, 200:]).T
        residuals = table.value - intercept - slope * table.rain
        means.append(weights @ residuals + intercept + slope * new.rain)
        variances.append((whole[200:, 200:] - weights @ whole[:200, 200:]).diagonal())
    result, variance = fit.predict(new, draws=150), np.mean(variances, 0) + np.var(means, 0)
    assert abs((result.prediction - np.mean(means, axis=0)) / variance**0.5).max() < 0.005
    assert result.variance.values == pytest.approx(variance, rel=0.005)


@pytest.mark.parametrize("covariance", MODELS, ids=lambda covariance: covariance.__name__)
def test_density_is_the_dense_model(covariance):
    table = simulated(covariance, 100)
    quarter = cdist(*[table[["x", "y"]]] * 2).max() / 4

    def expected(values):
        residuals = table.value - values["effects"][0] - values["effects"][1] * table.rain
        contrasts = np.eye(100)
        if covariance is power:
            values["scale"] = values["semivariance"] / quarter ** values["exponent"]
            contrasts = np.diff(contrasts, axis=0)
        whole = covariance(table, values, table) + values["nugget"] * np.eye(100)
        return stats.multivariate_normal(cov=contrasts @ whole @ contrasts.T).logpdf(
            contrasts @ residuals
        )

    assert (
        abs(density_gaps(expected, table, "value ~ rain", cov=MODELS[covariance][0])).max() < 0.05
    )


@pytest.mark.study
def test_anisotropic_counts_on_longitude_and_latitude():
    table, generator = places(200, seed=3)
    truths = PLAIN | {"azimuth": 60, "ratio": 0.3}
    field = draw(direction(table, truths, None), generator)
    table = pd.DataFrame(
        {"lon": 30 + table.x / 111.2, "lat": (table.y - 500) / 111.2, "examined": 60}
    )
    table["positive"] = generator.binomial(60, special.expit(field))
    assert_recovers(fitted(table, cov=bk.Matern(anisotropic=True)), **truths)


def test_loaloa_smoothness_is_in_the_published_interval():
    table = pd.read_csv(shared("data/loaloa/loaloa.csv"))
    table["logits"] = np.log((table.NO_INF + 0.5) / (table.NO_EXAM - table.NO_INF + 0.5))
    assert (
        0.21 < fitted(table, "logits ~ 1", cov=bk.Matern(nu=None)).summary()["median"]["nu"] < 1.1
    )


@pytest.mark.parametrize("nu", [0.05, 0.3, 1.0, 3.7, 50])
def test_tabulated_bessel_function_is_exact(nu):
    arguments = np.append(np.geomspace(1e-9, 1e4, 5000), 0)
    assert bessel.matern(nu, arguments) == pytest.approx(bessel._direct(nu, arguments), abs=2e-9)
