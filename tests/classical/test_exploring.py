"""Empirical variograms, autocorrelation, and fitting."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.spatial.distance import cdist, pdist

import bayeskrig as bk
from bayeskrig import classical
from bayeskrig.classical import Variogram, empirical_variogram, fit_variogram

XY = ["x", "y"]


def by_class(distance, values, width, cutoff):
    kept = distance <= cutoff
    return pd.Series(values[kept]).groupby(np.ceil(distance[kept] / width))


def exact_table(variogram, azimuths=(0,)):
    table = pd.DataFrame(
        [(h, a) for a in azimuths for h in range(20, 620, 20)], columns=["distance", "azimuth"]
    )
    return table.assign(semivariance=variogram(table["distance"], table["azimuth"]), pairs=100)


def test_residual_variogram_over_many_tiles(make_survey):
    table = make_survey(1000)
    table.loc[:9, XY] = table.loc[10:19, XY].to_numpy()
    residuals = table["z"] - np.polyval(np.polyfit(table["w"], table["z"], 1), table["w"])
    halves = pdist(residuals.to_numpy()[:, None], "sqeuclidean") / 2
    expected = by_class(pdist(table[XY]), halves, 30, 200)
    result = empirical_variogram(table, "z ~ w", width=30, cutoff=200)
    assert_allclose(result["semivariance"], expected.mean())
    assert result["pairs"].tolist() == expected.size().tolist()
    assert result.loc[0, ["distance", "pairs"]].tolist() == [0, 10]

    cloud = classical.variogram_cloud(table, "z ~ w", cutoff=200)
    assert_allclose(cloud["semivariance"], halves[pdist(table[XY]) <= 200])
    assert_allclose(
        cloud["semivariance"], np.diff(residuals.values[cloud[["first", "second"]]])[:, 0] ** 2 / 2
    )


def test_a_lattice_keeps_each_lag_in_its_class_and_direction():
    x, y = np.indices((12, 12)).reshape(2, -1) * 0.1
    table = pd.DataFrame({"x": x, "y": y, "z": x})
    result = empirical_variogram(
        table, "z ~ 1", width=0.1, cutoff=0.3, azimuth=[0, 90], tolerance=0
    )
    assert result["pairs"].tolist() == [132, 120, 108] * 2
    assert_allclose(result["semivariance"], [0, 0, 0, 0.005, 0.02, 0.045], atol=1e-12)


def test_the_envelope_holds_noise_and_not_structure(make_survey):
    options = {"permutations": 99, "seed": 1, "width": 10, "cutoff": 500}
    noise = empirical_variogram(make_survey(150, partial_sill=0), "z ~ 1", **options)
    options["width"] = 50  # hundreds of pairs a class
    field = empirical_variogram(make_survey(150), "z ~ 1", **options)
    assert noise["semivariance"].between(noise["lower"], noise["upper"]).mean() > 0.85
    # Half of an envelope of the right width holds about two thirds.
    middle, reach = noise.eval("(upper + lower) / 2"), noise.eval("(upper - lower) / 2")
    assert (abs(noise["semivariance"] - middle) < reach / 2).mean() < 0.85
    assert (field["semivariance"] < field["lower"])[:2].all()
    assert field.equals(empirical_variogram(make_survey(150), "z ~ 1", **options))


def test_permutation_tests_are_calibrated(make_survey):
    tables = [make_survey(30, seed, partial_sill=0) for seed in range(40)]
    results = [classical.autocorrelation(t, "z ~ 1", permutations=99, seed=1) for t in tables]
    for name in ("moran", "geary"):
        assert stats.kstest([r.loc[name, "p_value"] for r in results], "uniform").pvalue > 0.01


def test_cross_variogram_and_cross_covariance(survey):
    first, second = survey[:45], survey[15:]
    arguments, bins = ([first, second], ["z ~ 1", "w ~ 1"]), {"width": 100, "cutoff": 500}
    both, (i, j) = survey[15:45], np.triu_indices(30, 1)
    products = np.prod(both[["z", "w"]].values[i] - both[["z", "w"]].values[j], axis=1) / 2
    expected = by_class(pdist(both[XY]), products, **bins).mean()
    assert_allclose(classical.cross_variogram(*arguments, **bins)["semivariance"], expected)

    products = np.outer(first["z"] - first["z"].mean(), second["w"] - second["w"].mean())
    expected = by_class(cdist(first[XY], second[XY]), products, **bins)
    result = classical.cross_variogram(*arguments, estimator="covariance", **bins)
    assert_allclose(result["covariance"], expected.mean())
    assert result["pairs"].tolist() == expected.size().tolist()


@pytest.mark.parametrize("family", ["exponential", "spherical", "matern", "gaussian"])
def test_the_family_is_chosen(family):
    truth = Variogram(family, nugget=0.2, sill=1.5, range=350)
    fitted = fit_variogram(exact_table(truth))
    assert fitted.family == truth.family
    assert_allclose([fitted.nugget, fitted.sill, fitted.range], [0.2, 1.5, 350], rtol=1e-4)
    assert fitted.fit.candidates["criterion"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("power", Variogram("power", nugget=1, scale=0.02, exponent=1.3)),
        (
            "spherical + spherical",
            Variogram("spherical", nugget=0.1, sill=1, range=90)
            + Variogram("spherical", sill=2, range=480),
        ),
        ("matern", Variogram("matern", nugget=0.1, sill=1, range=400, azimuth=160, ratio=0.4)),
    ],
)
def test_richer_models_are_recovered(family, truth):
    table = exact_table(truth, (0, 45, 90, 135))
    fitted = fit_variogram(table, family, anisotropy=family == "matern")
    assert_allclose(fitted(table["distance"], table["azimuth"]), table["semivariance"], rtol=1e-4)


def test_inverse_variance_weights_are_a_fixed_point(make_survey):
    table = empirical_variogram(make_survey(300), "z ~ 1")
    fitted = fit_variogram(table, "exponential", weights="inverse_variance")
    reweighted = table.assign(pairs=table["pairs"] / fitted(table["distance"]) ** 2)
    again, plain = (fit_variogram(t, "exponential", weights="pairs") for t in (reweighted, table))
    assert again.range == pytest.approx(fitted.range, rel=1e-3)
    assert plain.range != pytest.approx(fitted.range, rel=1e-2)


@pytest.mark.parametrize(
    ("method", "family"), [("ml", "matern"), ("reml", "matern"), ("reml", "power")]
)
def test_likelihoods_are_maximised_normal_densities(make_survey, method, family):
    table = make_survey(90).assign(error=np.linspace(0, 0.2, 90))
    table.loc[:4, XY] = table.loc[5:9, XY].to_numpy()
    fitted = fit_variogram(table, "z ~ w", family, method=method, error_variance="error")
    drift, distance = np.column_stack([np.ones(90), table["w"]]), cdist(table[XY], table[XY])

    def density(nugget, size, stretch):
        rise = size * fitted.structures[0](distance * stretch)
        matrix = np.diag(nugget * fitted.nugget + table["error"]) - rise
        if method == "ml":
            mean = drift @ fitted.fit.coefficients
            return stats.multivariate_normal(mean, matrix + size * fitted.partial_sill).logpdf(
                table["z"]
            )
        contrasts = linalg.null_space(drift.T).T
        return stats.multivariate_normal(cov=contrasts @ matrix @ contrasts.T).logpdf(
            contrasts @ table["z"]
        )

    assert fitted.fit.log_likelihood == pytest.approx(density(1, 1, 1))
    for change in np.vstack([np.eye(3), -np.eye(3)]) * 0.02:
        assert density(*(1 + change)) < fitted.fit.log_likelihood + 1e-6


def test_anisotropy_by_likelihood(make_survey):
    table = make_survey(200, nugget=0.02)
    across, along = table["x"].copy(), table["y"] * 3
    table["x"], table["y"] = (across + along) / 2**0.5, (along - across) / 2**0.5
    fitted = fit_variogram(
        table, "z ~ 1", "exponential", method="reml", anisotropy=True, progress=False
    )
    assert fitted.azimuth == pytest.approx(45, abs=15)
    assert fitted.ratio == pytest.approx(1 / 3, abs=0.15)


def test_fixed_values_and_known_errors(make_survey):
    table = make_survey(300, nugget=1)
    with pytest.warns(bk.BayeskrigWarning, match="differ far more"):  # the true nugget is 1
        held = fit_variogram(table, "z ~ 1", "spherical", fixed={"nugget": 0, "range": 300})
    assert (held.nugget, held.range) == (0, 300)
    plain, net = (fit_variogram(table, "z ~ 1", "spherical", error_variance=e) for e in (0, 0.25))
    assert net.nugget == pytest.approx(plain.nugget - 0.25, rel=1e-4)


def test_a_trend_is_warned_of(survey):
    with pytest.warns(bk.BayeskrigWarning, match="no sill"):
        fit_variogram(survey.assign(z=survey["x"]), "z ~ 1", "exponential")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "bayes"}, "method must"),
        ({"weights": "cressie"}, "weights must"),
        ({"fixed": {"sill": 1}}, "fixed= may hold"),
        ({"family": "power", "method": "ml"}, "only with an intercept and 'reml'"),
        ({"width": 200, "cutoff": 400}, "too few"),
        ({"cutoff": 0.01}, "Raise cutoff"),
    ],
)
def test_refusals(survey, options, message):
    with pytest.raises(bk.InputError, match=message):
        fit_variogram(survey, "z ~ 1", **options)
