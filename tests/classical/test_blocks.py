"""Blocks, regions, linear inverse problems, and change of support."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig import classical
from bayeskrig.classical import DiscreteGaussian, Variogram, krige, krige_linear, krige_regions

VARIOGRAM = Variogram("exponential", nugget=0.3, sill=1.3, range=400)
POWER = Variogram("power", nugget=0.3, scale=0.01, exponent=1.2)


@pytest.mark.parametrize("variogram", [VARIOGRAM, POWER])
def test_a_block_is_the_mean_of_its_points_and_equals_its_polygon(survey, variogram):
    formula, steps = "z ~ x + I(x**2)", np.arange(-90, 100, 20)
    inside = [(500 + x, 300 + y) for x in steps for y in steps]
    block = krige(survey, formula, [(500, 300)], variogram, block=200, block_points=10)
    points = krige(survey, formula, inside, variogram, target="surface")
    assert_allclose(block["prediction"], points["prediction"].mean())
    region = krige_regions(survey, formula, shapely.box(400, 200, 600, 400), variogram, points=100)
    for name in ("prediction", "variance", "lower"):
        assert_allclose(region.table[name], block[name])


def test_blocks_in_a_neighbourhood(survey):
    nearest = survey.iloc[np.argsort(np.hypot(survey["x"] - 500, survey["y"] - 300))[:15]]
    local = krige(survey, "z ~ 1", [(500, 300)], VARIOGRAM, block=(200, 50), neighbors=15)
    alone = krige(nearest, "z ~ 1", [(500, 300)], VARIOGRAM, block=(200, 50))
    assert_allclose(local.to_dataarray(), alone.to_dataarray())


@pytest.mark.parametrize("variogram", [VARIOGRAM, POWER])
def test_the_total_of_parts_is_the_whole(survey, variogram):
    boxes = [shapely.box(x, y, x + 200, y + 200) for x in (100, 300) for y in (100, 300)]
    parts = krige_regions(survey, "z ~ 1", boxes, variogram, points=25)
    whole = krige_regions(survey, "z ~ 1", shapely.box(100, 100, 500, 500), variogram, points=100)
    assert_allclose([parts.total, parts.total_variance], [whole.total, whole.total_variance])
    assert whole.total == pytest.approx(400**2 * whole.table["prediction"].item())
    assert parts.total_variance != pytest.approx((parts.table["variance"] * 200**4).sum(), rel=0.01)


def test_odd_regions_with_names_sizes_and_covariates(survey):
    speck = shapely.Point(500, 500).buffer(1e-3)
    ring = shapely.Point(500, 500).buffer(300).difference(shapely.Point(450, 500).buffer(200))
    columns = {"name": ["speck", "ring", "nothing"], "people": [10, 30, 0], "w": [1.0, -1.0, 0.0]}
    regions = gpd.GeoDataFrame(columns, geometry=[speck, ring, shapely.Polygon()])
    with pytest.warns(bk.BayeskrigWarning, match="NaN: 'nothing'"):
        result = krige_regions(
            survey, "z ~ w", regions, VARIOGRAM, by="name", size="people", thresholds=5
        )
    centre = pd.DataFrame({"x": [500], "y": 500, "w": 1.0})
    point = krige(survey, "z ~ w", centre, VARIOGRAM, target="surface", thresholds=5)
    found = result.table.loc["speck", ["prediction", "variance", "exceedance_5"]].astype(float)
    assert_allclose(
        found, [point[n].item() for n in ("prediction", "variance", "exceedance")], 1e-4
    )
    cells = krige(survey, "z ~ w", ring, VARIOGRAM, resolution=4, covariates={"w": -1})
    assert result.table["prediction"]["ring"] == pytest.approx(
        cells["prediction"].mean().item(), abs=5e-3
    )
    assert result.total == pytest.approx(result.table["prediction"][:2] @ [10, 30])


def test_blocks_in_longitude_and_latitude_are_in_kilometres(survey):
    degrees = pd.DataFrame(
        {"lon": survey["x"] / 50, "lat": 55 + survey["y"] / 100, "z": survey["z"]}
    )
    side = 6371.0088 * np.pi / 180
    region = krige_regions(degrees, "z ~ 1", shapely.box(9, 59.5, 11, 60.5), VARIOGRAM).table
    block = krige(degrees, "z ~ 1", [(10, 60)], VARIOGRAM, block=side, block_points=20)
    assert region["size"].item() == pytest.approx(side**2, rel=1e-4)
    assert_allclose(region["variance"], block["variance"], rtol=5e-3)


@pytest.mark.parametrize(("variogram", "mean"), [(VARIOGRAM, None), (VARIOGRAM, 4), (POWER, None)])
def test_a_sampling_operator_gives_kriging(survey, points, variogram, mean):
    places, errors = pd.concat([survey, points]), np.linspace(0, 1, 60)
    options = {"mean": mean, "error_variance": errors}
    result = krige_linear(survey["z"], sparse.eye_array(60, 69), places, variogram, **options)
    expected = krige(survey, "z ~ 1", places, variogram, **options)
    for name in ("prediction", "variance"):
        assert_allclose(result[name], expected[name], atol=1e-9)


@pytest.mark.parametrize("variogram", [VARIOGRAM, POWER])
def test_any_operator_with_correlated_noise(textbook, variogram):
    random = np.random.default_rng(0)
    places, matrix = random.uniform(0, 1000, (40, 3)), random.normal(size=(7, 40))
    data, noise = random.normal(size=7), 0.2 + 0.1 * np.eye(7)
    operator = LinearOperator(matrix.shape, matvec=matrix.dot)
    result = krige_linear(data, operator, places, variogram, error_variance=noise)
    prior = -variogram(cdist(places, places))
    among, drift = matrix @ prior @ matrix.T + noise, matrix.sum(axis=1, keepdims=True)
    weights, _, variance = textbook(among, matrix @ prior, 0, drift, np.ones((40, 1)))
    assert_allclose([result["prediction"], result["variance"]], [data @ weights, variance])


def test_downscaling_keeps_the_areas_means():
    halves = np.kron(np.eye(2), np.full(50, 1 / 50))
    result = krige_linear([1, 3], halves, shapely.box(0, 0, 1000, 1000), VARIOGRAM, resolution=100)
    assert_allclose(result["prediction"].values.reshape(2, 50).mean(axis=1), [1, 3])
    with pytest.raises(bk.InputError, match="nothing of the field's mean"):
        krige_linear([1], [[1, -1]], [0, 100], VARIOGRAM)
    with pytest.raises(bk.InputError, match="a column for each of the 3 places"):
        krige_linear([1], [[1, 1]], [0, 100, 200], VARIOGRAM)


def test_variance_ratio_of_a_segment():
    u = 3 * 250 / 400
    expected = 2 * (u - 1 + np.exp(-u)) / u**2 / 1.3
    assert classical.variance_ratio(VARIOGRAM, [250]) == pytest.approx(expected, rel=1e-5)


@pytest.fixture
def lognormal():
    return stats.lognorm(0.8).ppf((np.arange(20_000) + 0.5) / 20_000)


@pytest.mark.parametrize("method", ["affine", "lognormal"])
def test_corrections_keep_the_mean_and_shrink_the_variance(lognormal, method):
    blocks = classical.correct_support(lognormal, 0.4, method)
    assert blocks.mean() == pytest.approx(lognormal.mean())
    assert blocks.var() == pytest.approx(0.4 * lognormal.var(), rel=0.01)
    weighted = classical.correct_support([1, 2, 7], 0.4, method, weights=[2, 1, 1])
    assert_allclose(weighted, classical.correct_support([1, 1, 2, 7], 0.4, method)[1:])


def test_the_discrete_gaussian_model_keeps_a_lognormal_lognormal(lognormal):
    model = DiscreteGaussian(lognormal, 0.4)
    sigma = np.sqrt(np.log1p(0.4 * np.expm1(0.64)))
    blocks = stats.lognorm(sigma, scale=np.exp(0.32 - sigma**2 / 2))
    assert model.support_coefficient == pytest.approx(sigma / 0.8, rel=5e-3)
    assert_allclose(model.quantile([0.1, 0.5, 0.9]), blocks.ppf([0.1, 0.5, 0.9]), rtol=5e-3)
    table = model.above([1, 2, 1e9])
    assert_allclose(table["share"], blocks.sf(table.index), atol=2e-3)
    assert_allclose(
        table["mean"][:2], [blocks.expect(lb=c, conditional=True) for c in (1, 2)], 5e-3
    )
    assert np.isnan(table["mean"].iloc[2])


def test_the_discrete_gaussian_model_agrees_with_simulated_blocks():
    block = np.indices((8, 8)).reshape(2, -1).T
    gaussian = Variogram("spherical", sill=1, range=12)
    values = np.exp(0.7 * classical.simulate_field(block, gaussian, draws=20_000, seed=0).values)
    variogram = Variogram.from_covariance(lambda h: np.expm1(0.49 * gaussian.covariance(h)))
    table = DiscreteGaussian(values[:, 0], classical.variance_ratio(variogram, block)).above(
        [0.8, 1.3, 2]
    )
    means = values.mean(axis=1)
    assert_allclose(table["share"], [(means > c).mean() for c in table.index], atol=0.02)
    assert_allclose(table["mean"], [means[means > c].mean() for c in table.index], rtol=0.03)


def test_blocks_and_regions_average_a_raster_covariate(survey):
    centres = np.arange(5.0, 1000, 10)
    ridge = np.abs(centres - 500) + centres[:, None] / 3
    raster = xr.DataArray(ridge, {"y": centres, "x": centres})
    arguments, options = (survey, "z ~ ridge"), {"covariates": {"ridge": raster}}
    square = shapely.box(400, 200, 600, 400)
    cells = krige(*arguments, square, VARIOGRAM, target="surface", **options)["prediction"]
    block = krige(*arguments, [(500, 300)], VARIOGRAM, block=200, block_points=20, **options)
    region = krige_regions(*arguments, square, VARIOGRAM, **options).table
    assert_allclose([block["prediction"].item(), region["prediction"].item()], cells.mean())
