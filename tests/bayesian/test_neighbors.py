"""What conditioning on neighbours misses of noisy data, and the correction for it."""

import numpy as np
import pymc as pm
import pytest
from dense import matern, simulated_survey
from made_up import made_up_fit
from scipy import special, stats
from scipy.spatial.distance import cdist
from truths import draw, places, tables_for, with_field

import bayeskrig as bk
from bayeskrig._api.specification import specify
from bayeskrig._field.kriging.simulation import JointField
from bayeskrig._field.vecchia import Noise, propagate
from bayeskrig._field.vecchia.blocks import BlockFactor
from bayeskrig._inference.tables import Correction

MEDIANS = {"range": 300.0, "partial_sill": 1.0, "nugget": 2.0}


@pytest.fixture(scope="module")
def noisy():
    """A survey, and the exact mean and sd of its intercept and log parameters, by quadrature."""
    table, generator = places(500, seed=1)
    squares = cdist(table, table) ** 2
    values = draw(np.exp(-3 * squares / 300**2) + 2 * np.eye(500), generator)
    ranges = np.log(300) + np.linspace(-1.5, 1.5, 31)
    sills, nuggets = np.meshgrid(np.linspace(-2.5, 2.5, 26), np.log(2) + np.linspace(-0.4, 0.4, 17))
    logs, means, variances = [], [], []
    for log_range in ranges:
        sizes, axes = np.linalg.eigh(np.exp(-3 * squares / np.exp(2 * log_range)))
        sizes = np.exp(sills)[..., None] * sizes + np.exp(nuggets)[..., None]
        ones, own = axes.sum(axis=0), values @ axes
        variances.append(1 / (1 / 25 + (ones**2 / sizes).sum(axis=-1)))
        means.append(variances[-1] * (ones * own / sizes).sum(axis=-1))
        deviance = (np.log(sizes) + own**2 / sizes).sum(axis=-1) - means[-1] ** 2 / variances[-1]
        logs.append((np.log(variances[-1]) - deviance) / 2)
    grid = dict(
        zip(MEDIANS, np.broadcast_arrays(ranges[:, None, None], sills, nuggets), strict=True)
    )
    prior = sum(stats.norm.logpdf(grid[name], np.log(at)) for name, at in MEDIANS.items())
    weights, exact = special.softmax(np.array(logs) + prior), {}
    for name, at in (grid | {"Intercept": np.array(means)}).items():
        mean, within = (weights * at).sum(), np.array(variances) * (name == "Intercept")
        exact[name] = mean, np.sqrt((weights * ((at - mean) ** 2 + within)).sum())
    return table.assign(value=values), exact


def fit_and_shift(noisy, **options):
    priors = {name: pm.LogNormal.dist(np.log(at), 1) for name, at in MEDIANS.items()}
    options |= {"priors": priors | {"Intercept": pm.Normal.dist(0, 5)}, "cov": "gaussian"}
    fit = bk.fit(noisy[0], "value ~ 1", draws=5000, seed=1, progress=False, **options)
    shifts = []
    for name, (mean, sd) in noisy[1].items():
        draws = fit.idata.posterior[name].values
        shifts.append(((np.log(draws) if name in MEDIANS else draws).mean() - mean) / sd)
    return fit, np.abs(shifts).max()


def test_by_default_the_posterior_is_the_exact_one(noisy, tmp_path):
    fit, shift = fit_and_shift(noisy)
    assert shift < 0.05
    fit.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    assert 0 < loaded.idata.posterior.attrs["neighbor_error"] < 0.1
    assert "30 neighbours, corrected" in repr(loaded)


def test_chosen_neighbors_are_kept_and_their_error_is_told(noisy):
    with pytest.warns(bk.BayeskrigWarning, match="60 neighbours. That moves the parameters"):
        fit, shift = fit_and_shift(noisy, neighbors=60)
    assert shift > 0.1
    assert shift / 2 < fit.idata.posterior.attrs["neighbor_error"] < 2 * shift


def test_blocks_approach_dense_algebra():
    table = simulated_survey(700, seed=2, nugget=1.0)
    covariance = specify(table, "value ~ 1")[0].outcomes[0].covariance
    points, values, chosen = covariance.sites, table[["value", "rain"]].to_numpy(), np.arange(650)
    matrix = matern(points[chosen], points[chosen], 300) + np.eye(650)
    products = values[chosen].T @ np.linalg.solve(matrix, values[chosen])
    for size, tolerance in {32: 1e-3, 64: 1e-7}.items():
        factor = BlockFactor(points, covariance, points, size, chosen)
        found = factor.quadratic_forms(values, np.log([[300.0]]), Noise(np.ones(1)))
        assert factor.exact == (size == 64)
        np.testing.assert_allclose(found[0], np.linalg.slogdet(matrix)[1], rtol=tolerance)
        np.testing.assert_allclose(found[1][0], products, rtol=tolerance)


@pytest.mark.parametrize("kind", ["counts", "revisits", "outcomes"])
def test_a_sampled_field_has_an_error_only_with_few_neighbors(kind):
    table = simulated_survey(60, seed=4).assign(year=np.arange(60) // 20)
    data, formula, options = table, "positive ~ rain", {"trials": "examined"}
    if kind == "revisits":
        table[["x", "y"]] = np.tile(table[["x", "y"]][:20], (3, 1))
        options["time"] = "year"
    elif kind == "outcomes":
        data, formula, options = [table[:50], table[20:]], ["value ~ 1", "rain ~ 1"], {}
    for neighbors, (least, most) in {"all": (0, 1e-3), 1: (0.1, np.inf)}.items():
        own = tables_for(data, formula, neighbors=neighbors, **options).each[0]
        assert least <= Correction(own).error(own.pilot.variograms()) < most


def test_joint_draws_of_a_very_smooth_field_have_the_kriging_variance():
    table = simulated_survey(200, seed=1)
    field = made_up_fit("value ~ 1", table=table, cov="gaussian")._record.posterior.field
    cells = np.indices((26, 26)).reshape(2, -1).T * 40.0
    joint = JointField(field, cells, cells[:0])
    weights, variances = (part[0] for part in joint._vecchia.conditionals(np.log([[400.0]])))
    root = np.diag(np.sqrt(variances))
    propagate(joint._vecchia.neighbors, np.ascontiguousarray(weights), root)
    across, among = (
        np.exp(-3 * (cdist(at, field.covariance.sites) / 400) ** 2)
        for at in (cells, field.covariance.sites)
    )
    kriging = np.linalg.solve(among + 0.2 * np.eye(200), across.T).T
    errors = np.hstack(
        [root[joint._places] - kriging @ root[joint._site_places], 0.2**0.5 * kriging]
    )
    exact = np.sqrt(1 - (kriging * across).sum(axis=1))
    np.testing.assert_allclose(np.linalg.norm(errors, axis=1), exact, rtol=0.02)


def test_noisy_measurements_too_many_to_correct_are_warned_of(monkeypatch):
    monkeypatch.setattr("bayeskrig._inference.plan._MOST_MEASURED_GAUSSIAN_SITES", 300)
    table, generator = with_field(320, seed=1)
    table["value"] = generator.normal(table.truth, 0.7)
    with pytest.warns(bk.BayeskrigWarning, match="get no correction"):
        fit = bk.fit(table, "value ~ 1", seed=1, progress=False)
    assert "neighbor_error" not in fit.idata["posterior"].attrs
