"""Areas against dense algebra, quadrature and a simulated truth."""

import dense
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from truths import assert_covers, assert_recovers, coverage, tables_for

import bayeskrig as bk
from bayeskrig._core.errors import gathered
from bayeskrig._inference.density import Density
from bayeskrig._inference.model import build_model
from bayeskrig._inputs.areas.cutting import divide
from bayeskrig._inputs.areas.reading import prepare_rows
from bayeskrig._model.averaging import Averaging
from bayeskrig._model.likelihoods.links import CLOGLOG, IDENTITY, LOG, LOGIT

NODES, MASSES = np.polynomial.hermite_e.hermegauss(30)
MASSES = MASSES / MASSES.sum()


@given(st.integers(1, 200), st.integers(1, 20), st.integers(0, 99))
def test_division_uses_every_part_that_it_can(count, parts, seed):
    generator = np.random.default_rng(seed)
    part = divide(generator.normal(size=(count, 2)), generator.lognormal(0, 2, count), parts)
    assert np.array_equal(np.unique(part), np.arange(min(count, parts)))


@pytest.mark.parametrize("link", [LOGIT, CLOGLOG, LOG, IDENTITY], ids=lambda link: link.name)
def test_a_mean_over_parts_is_the_mean_over_pixels(example, counts, rasters, link):
    """With an offset, a nugget, and a covariate whose effect bends the mean within a part."""
    from exactextract import exact_extract

    table = counts[::4].assign(shift=0.3)
    survey = prepare_rows(table, "positive ~ elevation + offset(shift)", **rasters)
    averaging = Averaging.of(survey, link, survey.areas.rows)
    inside = -1 + survey.areas.design @ [-0.004, 1]
    found = averaging.predictor(inside, averaging.shifts(np.array([-1.0, -0.004, 1.0]), 0.5))
    trend = -0.7 - 0.004 * example.elevation.values[..., None] + np.sqrt(0.5) * NODES
    total, people = (
        exact_extract(layer, table, "sum", output="pandas")["sum"].to_numpy()
        for layer in (example.population * (link.inverse(trend) @ MASSES), example.population)
    )
    np.testing.assert_allclose(found, link.forward(total / people), atol=0.01)


def test_the_change_of_variables_leaves_the_posterior_as_it_is(mixed, rasters):
    """The sampler's density is the textbook one, times a Jacobian found by differences."""
    table = pd.concat([mixed[10:14], mixed[10:11].assign(positive=900), mixed[-6:], mixed[-1:]])
    tables = tables_for(table, None, neighbors="all", **rasters)
    [table], density = tables.each, Density(build_model(tables))
    plan, survey = table.plan, table.plan.survey
    areas, priors, count = survey.areas, plan.priors, len(plan.vecchia)
    sites, points = areas.lay_out(survey.site)[1], survey.is_point

    def textbook(recorded):
        range_, sill, nugget, intercept, slope = recorded[:5]
        field, terms = recorded[5 : 5 + count][np.argsort(plan.order)], recorded[5 + count :]
        among = dense.matern(plan.covariance.sites, plan.covariance.sites, range_)
        root = np.linalg.cholesky(sill * (among + 1e-8 * np.eye(count)))
        total = (
            stats.norm.logpdf(np.linalg.solve(root, field)).sum() - np.log(root.diagonal()).sum()
        )
        total += stats.norm.logpdf(terms, 0, np.sqrt(nugget)).sum()
        drawn = range_, sill, nugget, intercept + slope * priors.centre[0], slope
        total += sum(
            prior.log_density(np.array([value]))[0]
            for prior, value in zip(priors.named.values(), drawn, strict=True)
        )
        chance = special.expit(
            intercept + slope * survey.design[:, 0] + field[survey.site] + terms[survey.site]
        )
        inside = intercept + slope * areas.design[..., 0] + field[sites]
        spread = np.sqrt(nugget + slope**2 * areas.scatter) * NODES
        chance[~points] = (special.expit(inside[..., None] + spread) @ MASSES * areas.weights).sum(
            1
        )
        return total + stats.binom.logpmf(survey.response, survey.trials, chance).sum()

    values, gaps, steps = [], [], 1e-5 * np.eye(density.size)
    for position in np.random.default_rng(0).normal(size=(5, density.size)):
        value, gradient, recorded = density(position)
        ahead, behind = ([density(position + at) for at in sign * steps] for sign in (1, -1))
        slopes, jacobian = (
            np.array([one[at] - other[at] for one, other in zip(ahead, behind, strict=True)]) / 2e-5
            for at in (0, 2)
        )
        np.testing.assert_allclose(gradient, slopes, rtol=1e-3, atol=2e-3)
        values.append(value)
        gaps.append(value - textbook(recorded) - np.linalg.slogdet(jacobian)[1])
    assert np.std(gaps) < table.tolerance < np.std(values) / 10


def test_a_fine_map_recovers_the_truth_and_centroids_do_not(example, counts, mixed, mixed_fit):
    centres = mixed.set_geometry(mixed.to_crs("EPSG:3857").centroid.to_crs("EPSG:4326"))
    with gathered():
        naive = bk.fit(centres, covariates={"elevation": example.elevation}, seed=1, progress=False)
    cells = example.truth.to_dataframe("truth").dropna().reset_index()[::11]
    observed, found = counts["positive"] / counts["examined"], {}
    for name, fit in {"polygons": mixed_fit, "centroids": naive}.items():
        mapped = fit.predict(cells[["x", "y"]], coords=("x", "y"), target="surface", draws=200)
        totals = fit.aggregate(counts[["geometry"]], population=example.population, draws=100)
        truth = cells["truth"].to_numpy()
        found[name] = {
            "error": np.sqrt(np.mean((mapped["prediction"].values - truth) ** 2)),
            "map": mapped,
            "gap": np.sqrt(np.mean((totals["prediction"] - observed) ** 2)),
        }
    ours, theirs = found.values()
    assert ours["gap"] < 0.005 < 3 * 0.005 < theirs["gap"]
    assert ours["error"] < theirs["error"]
    assert_covers(ours["map"], truth, least=0.88)
    assert coverage(ours["map"], truth) < 0.995
    summary = mixed_fit.summary(0.99)
    names = "Intercept", "elevation", "range", "partial_sill", "nugget"
    for name in names:
        assert summary.loc[name, "lower"] < example.parameters[name] < summary.loc[name, "upper"]
    assert_recovers(mixed_fit, **{name: example.parameters[name] for name in names})


@pytest.mark.study
def test_measurements_over_squares_match_block_kriging():
    """With the variogram fixed, the map and leave-one-out have closed forms over fine cells."""
    generator, corners = np.random.default_rng(3), 100.0 * np.indices((5, 5)).reshape(2, -1).T
    within = 10 * (np.indices((10, 10)).reshape(2, -1).T + 0.5)
    cells, targets = (corners[:, None] + within).reshape(-1, 2), generator.uniform(0, 500, (30, 2))
    among = dense.matern(cells, cells, 250).reshape(25, 100, 25, 100).mean(axis=(1, 3))
    among += 0.05**2 * np.eye(25)
    values = np.linalg.cholesky(among) @ generator.normal(size=25)
    squares = shapely.box(*corners.T, *(corners + 100).T)
    table = gpd.GeoDataFrame({"value": values}, geometry=squares, crs="EPSG:32631")
    priors = {"range": 250, "partial_sill": 1, "Intercept": 0}
    options = {"likelihood": bk.Normal(error=0.05), "priors": priors, "draws": 500, "seed": 1}
    with gathered():
        fit = bk.fit(table, "value ~ 1", **options, progress=False)

    across = dense.matern(targets, cells, 250).reshape(30, 25, 100).mean(axis=2)
    weights = np.linalg.solve(among, across.T).T
    deviation = np.sqrt(1 - (weights * across).sum(axis=1))
    found = fit.predict(pd.DataFrame(targets, columns=["x", "y"]))
    assert np.abs((found["prediction"].values - weights @ values) / deviation).max() < 0.15
    np.testing.assert_allclose(np.sqrt(found["variance"]), deviation, rtol=0.1)

    precision = np.linalg.inv(among)
    variances = 1 / precision.diagonal()
    exact = stats.norm.logpdf(precision @ values * variances, 0, np.sqrt(variances))
    np.testing.assert_allclose(fit.loo().elpd_i, exact, atol=0.06)
