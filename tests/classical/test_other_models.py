"""Cokriging, indicator kriging, and the locally stationary model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig import classical
from bayeskrig.classical import Coregionalisation, Variogram, cokrige, krige, krige_indicators

XY, FORMULAS = ["x", "y"], ["z ~ 1", "w ~ 1"]
NUGGET, SILL = np.array([[0.3, -0.2], [-0.2, 0.5]]), np.array([[1, -1.5], [-1.5, 3]])
MODEL = Coregionalisation("exponential", range=150, nugget=NUGGET, partial_sill=SILL)
INDICATOR = Variogram("spherical", nugget=0.02, sill=0.25, range=400)


def covariance(first, second, i, j):
    distance = cdist(first[XY], second[XY])
    return SILL[i, j] * np.exp(-distance / 50) + NUGGET[i, j] * (distance == 0)


@pytest.mark.parametrize("neighbors", [None, 6])
def test_cokriging_at_different_sites(survey, textbook, neighbors):
    tables, where = (
        [survey[:30], survey[20:50]],
        survey[[i in (0, 25, 40, 55) for i in survey.index]],
    )
    result = cokrige(tables, ["z ~ x", "w ~ 1"], where, MODEL, neighbors=neighbors)
    for k in range(len(where)):
        point = where[k : k + 1]
        near = [t.iloc[np.argsort(cdist(point[XY], t[XY])[0])[:neighbors]] for t in tables]
        among = np.block([[covariance(near[i], near[j], i, j) for j in (0, 1)] for i in (0, 1)])
        towards = np.vstack([covariance(near[i], point, i, 0) for i in (0, 1)])
        drift = linalg.block_diag(np.vander(near[0]["x"], 2), np.ones((len(near[1]), 1)))
        own = np.array([[point["x"].item(), 1, 0]])
        weights, _, variance = textbook(among, towards, 1.3, drift, own)
        assert_allclose(result["prediction"][k], np.r_[near[0]["z"], near[1]["w"]] @ weights)
        assert_allclose(result["variance"][k], variance, atol=1e-10)


@pytest.mark.parametrize("target", ["surveyed", "new_site", "surface"])
@pytest.mark.parametrize("mean", [None, [4, 1]])
def test_an_unrelated_variable_changes_nothing(survey, points, target, mean):
    table, where = pd.concat([survey, survey[:3].assign(z=1.0)]), pd.concat([points, survey[:5]])
    model = Coregionalisation("spherical", range=300, nugget=np.eye(2), partial_sill=np.eye(2))
    model += Coregionalisation("matern", range=900, partial_sill=np.diag([2, 1]))
    variogram = Variogram("spherical", nugget=1, sill=2, range=300) + Variogram(sill=2, range=900)
    together = cokrige(table, FORMULAS, where, model, target=target, mean=mean)
    alone = krige(table, "z ~ 1", where, variogram, target=target, mean=mean and mean[0])
    for name in ("prediction", "variance"):
        assert_allclose(together[name], alone[name], atol=1e-10)


@pytest.mark.parametrize("shared_sites", [True, False])
def test_a_coregionalisation_is_recovered(shared_sites):
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 1000, (1200, 2)), columns=XY)
    root = np.linalg.cholesky(np.exp(-cdist(table, table) / 50))
    normal = np.random.default_rng(1).normal(size=(2, 1200, 2))
    table[["z", "w"]] = root @ normal[0] @ linalg.cholesky(SILL) + normal[1] @ linalg.cholesky(
        NUGGET
    )
    data = table if shared_sites else [table[:600], table[600:]]
    fitted = classical.fit_coregionalisation(data, FORMULAS, "exponential", cutoff=300)
    assert_allclose(fitted.partial_sills[0], SILL, rtol=0.35)
    assert fitted.structures[0].range == pytest.approx(150, rel=0.35)
    assert fitted.nugget[0, 1] == pytest.approx(-0.2 * shared_sites, abs=0.15)


def test_a_fit_is_valid_even_for_a_copy(make_survey, points):
    table = make_survey(150).assign(w=lambda t: -1000 * t["z"], v=lambda t: t["z"] ** 2)
    formulas = [*FORMULAS, "v ~ 1"]
    fitted = classical.fit_coregionalisation(table, formulas, "spherical + exponential")
    for matrix in (fitted.nugget, *fitted.partial_sills):
        Coregionalisation(partial_sill=matrix, range=1)
    assert (cokrige(table, formulas, points, fitted)["variance"] > 0).all()
    with pytest.raises(bk.InputError, match="negative eigenvalue"):
        Coregionalisation(partial_sill=[[1e-6, 2], [2, 1e6]], range=1)


def test_indicators_are_kriged_and_repaired(survey):
    levels = [4, 4.3, 4.6, 5, 6]
    result = krige_indicators(survey, "z ~ 1", None, INDICATOR, thresholds=levels, resolution=50)
    direct = krige(survey, "I(z <= 4.6) ~ 1", None, INDICATOR, resolution=50)["prediction"]
    assert_allclose(result["kriged"].sel(threshold=4.6), direct, atol=1e-12)

    def in_order(values):
        return (np.diff(values, axis=0, prepend=0, append=1) >= 0).all(axis=0)

    valid = in_order(result["kriged"])
    assert 0 < valid.mean() < 1
    assert in_order(result["probability"]).all()
    assert_allclose(result["probability"].values[:, valid], result["kriged"].values[:, valid])
    assert_allclose(result["exceedance"], 1 - result["probability"])


def test_far_from_the_sites_indicators_give_the_datas_distribution():
    x, y = np.indices((20, 20)).reshape(2, -1) * 400.0
    values = np.random.default_rng(0).gamma(2, size=400)
    table = pd.DataFrame({"x": x, "y": y, "z": values})
    result = krige_indicators(
        table, "z ~ 1", [(-900, 0)], INDICATOR, thresholds=[1, 2, 4], interval=0.5
    )
    assert_allclose([result["prediction"], result["variance"]], [[values.mean()], [values.var()]])
    assert_allclose(
        np.r_[result["lower"], result["upper"]], np.quantile(values, [0.25, 0.75]), 0.01
    )
    with pytest.raises(bk.InputError, match="data on both sides"):
        krige_indicators(table, "z ~ 1", None, INDICATOR, thresholds=[1, 99])


def test_a_local_model_follows_a_changing_variance(make_survey):
    table = make_survey(400, range=200, nugget=0.05)
    table["z"] = (table["z"] - 5) * np.where(table["x"] < 500, 1, 5)
    local = classical.fit_local_variogram(table, "z ~ 1", progress=False)
    transect = local.parameters([(x, 500) for x in range(100, 901, 10)])
    sill = transect["nugget"] + transect["partial_sill"]
    assert_allclose(np.log2(sill.iloc[[0, -1]]), np.log2([1.05, 1.05 * 25]), atol=1)
    assert np.abs(np.diff(np.log(sill))).max() < 0.2

    def score(variogram):
        errors = classical.leave_one_out(table, "z ~ 1", variogram, draws=0).table
        return (errors["standardised_error"] ** 2 + np.log(errors["variance"])).mean()

    assert score(local) < score("exponential") - 0.3
    assert_allclose(
        krige(table, "z ~ 1", table[:5], local, neighbors=20)["prediction"], table["z"][:5]
    )

    local.windows["range"] = np.resize([5, 3000], len(local.windows))
    points = local._points(None, table[XY].to_numpy())
    assert np.linalg.eigvalsh(local._between(points, points))[0] > 0

    local.windows[["nugget", "partial_sill", "range"]] = 0.5, 1.5, 300
    models = local, Variogram("exponential", nugget=0.5, sill=2, range=300)
    blocks = [krige(table, "z ~ 1", table[:5], model, block=40).to_dataarray() for model in models]
    assert_allclose(*blocks)
