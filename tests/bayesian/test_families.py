import dataclasses

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig._field.families import as_family

FAMILIES = [
    bk.Exponential(),
    bk.Gaussian(),
    bk.Spherical(),
    *map(bk.Matern, (0.2, 1, 1.5, 2.5, 50)),
]
LAGS = np.array([0.0, 1e-3, 0.1, 0.5, 0.99, 1.0, 2.5])


def evaluated(graph):
    return graph.eval(mode="FAST_COMPILE")


@pytest.mark.parametrize("family", FAMILIES, ids=str)
def test_range_is_the_practical_range(family):
    at_range = 0.0 if isinstance(family, bk.Spherical) else np.exp(-3)
    assert family.correlation(np.array([0.0, 1.0, 1e9])) == pytest.approx([1, at_range, 0])


@pytest.mark.parametrize("nu", [0.3, 0.5, 1.0, 1.5, 2.5, 7.0])
def test_matern_is_a_gamma_mixture_of_gaussians(nu):
    family = bk.Matern(nu)

    def mixture(lag):
        def integrand(t):
            return np.exp(-((family._scale * lag) ** 2) / (4 * t) - t) * t ** (nu - 1)

        return integrate.quad(integrand, 0, np.inf)[0] / special.gamma(nu)

    assert family.correlation(LAGS[2:]) == pytest.approx([*map(mixture, LAGS[2:])], abs=1e-7)


@given(st.sampled_from(FAMILIES), st.integers(1, 3), st.floats(0.01, 10), st.integers(0, 99))
def test_correlation_matrices_are_valid(family, dimensions, practical_range, seed):
    points = np.random.default_rng(seed).random((40, dimensions))
    matrix = family.correlation(cdist(points, points) / practical_range)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-10


@pytest.mark.parametrize("family", FAMILIES, ids=str)
def test_pymc_covariance_is_exact_at_large_coordinates(family):
    points = 1e7 + np.random.default_rng(0).uniform(0, 200, (8, 2))
    covariance = family.covariance(2, range=100.0, partial_sill=3.0)
    expected = 3 * family.correlation(cdist(points, points) / 100)
    assert evaluated(covariance(points)) == pytest.approx(expected, abs=1e-10)
    assert evaluated(covariance(points, diag=True)) == pytest.approx(3)
    assert as_family(covariance) is family


@pytest.mark.parametrize("family", [bk.Matern(1), bk.Spherical()], ids=str)
def test_family_works_in_a_users_own_marginal_model(family):
    generator = np.random.default_rng(0)
    points, values = generator.random((12, 2)), generator.normal(size=12)
    with pm.Model() as model:
        gp = pm.gp.Marginal(cov_func=family.covariance(2, pm.Flat("range"), partial_sill=2.0))
        gp.marginal_likelihood("y", points, values, sigma=0.5, jitter=0.0)

    def expected(practical_range):
        matrix = 2 * family.correlation(cdist(points, points) / practical_range) + np.eye(12) / 4
        return stats.multivariate_normal.logpdf(values, cov=matrix)

    function = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")
    value, slope = function({"range": 0.7})
    assert value == pytest.approx(expected(0.7))
    assert slope[0] == pytest.approx((expected(0.70001) - expected(0.69999)) / 2e-5, rel=1e-5)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (pm.gp.cov.Matern52, bk.Matern(2.5)),
        (pm.gp.cov.Exponential(2, ls=7.0), bk.Exponential()),
        (pm.gp.cov.ExpQuad(2, ls=0.1), bk.Gaussian()),
    ],
)
def test_pymc_covariance_becomes_a_family(theirs, ours):
    assert as_family(theirs).correlation(LAGS) == pytest.approx(ours.correlation(LAGS), abs=1e-6)


class Tent(pm.gp.cov.Stationary):
    def full_from_distance(self, dist, squared=False):
        return pt.maximum(1 - (pt.sqrt(dist) if squared else dist), 0)


@dataclasses.dataclass(frozen=True)
class Linear(bk.Family):
    max_dimensions = 1

    def correlation(self, lag):
        return np.maximum(1 - lag, 0)


@pytest.mark.parametrize("family", [Tent, Linear()])
def test_family_invalid_in_the_dimension_is_refused(family, example):
    as_family(family)._check_dimensions(1)
    with pytest.raises(bk.InputError, match=r"valid covariance.*dimensions"):
        bk.fit(example.survey, cov=family)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: as_family("cubic"), "Choose from 'matern'"),
        (lambda: bk.Matern(nu=0), "nu must be"),
        (lambda: bk.Spherical().covariance(4, 1.0), "at most 3"),
        (lambda: as_family(2 * pm.gp.cov.Matern32(2, ls=1)), "Leave out any factor"),
        (lambda: as_family(pm.gp.cov.Matern32(2, ls=[1, 2])), "single ls"),
        (lambda: as_family(pm.gp.cov.RatQuad), "instance"),
    ],
)
def test_unusable_family_gets_a_message(make, message):
    with pytest.raises(bk.InputError, match=message):
        make()
