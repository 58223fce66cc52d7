import numpy as np
import pytest
from dense import matern, simulated_survey
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig._field.covariance import Covariance
from bayeskrig._field.vecchia import JITTER, Noise, VecchiaFactor
from bayeskrig._field.vecchia.ordering import earlier_neighbors, maximin_order
from bayeskrig._inputs import prepare_survey

points = st.builds(
    lambda count, dimensions, seed: np.random.default_rng(seed).normal(size=(count, dimensions)),
    st.integers(2, 300),
    st.integers(1, 3),
    st.integers(0, 999),
)


@given(points)
def test_each_point_is_the_farthest_from_those_before(positions):
    order = maximin_order(positions)
    assert sorted(order) == list(range(len(positions)))
    gaps = np.minimum.accumulate(cdist(positions[order], positions[order]), axis=0)
    assert np.array_equal(np.diag(gaps, 1), gaps[:-1].max(axis=1))


@given(points, st.integers(1, 40))
def test_neighbors_are_the_nearest_earlier_points(positions, most):
    distances = cdist(positions, positions)
    for point, found in enumerate(earlier_neighbors(positions, most)):
        assert set(found[:point]) == set(np.argsort(distances[point, :point])[:most])


@pytest.mark.parametrize("most", [1, 12, 59])
def test_conditionals_and_forms_match_dense_algebra(most):
    generator = np.random.default_rng(0)
    positions, values = generator.random((60, 2)), generator.normal(size=(60, 2))
    ranges, ratios = np.geomspace(0.05, 2, 11), np.geomspace(1e-4, 3, 11)
    covariance = Covariance(bk.Matern(), prepare_survey(simulated_survey(9, 0), "value ~ 1"))
    vecchia, parameter_sets = VecchiaFactor(positions, covariance, most), np.log(ranges)[:, None]
    weights, variances = vecchia.conditionals(parameter_sets, Noise(ratios))
    determinants, products = vecchia.quadratic_forms(values, parameter_sets, Noise(ratios))
    for lane in range(11):
        matrix = matern(positions, positions, ranges[lane]) + (ratios[lane] + JITTER) * np.eye(60)
        root = np.eye(60)
        for point in range(60):
            near = vecchia.neighbors[point, :point]
            solved = np.linalg.solve(matrix[np.ix_(near, near)], matrix[near, point])
            variance = matrix[point, point] - solved @ matrix[near, point]
            assert weights[lane, point, :point] == pytest.approx(solved, abs=1e-9)
            assert variances[lane, point] == pytest.approx(variance, rel=1e-9)
            root[point, near] = -solved
            root[point] /= np.sqrt(variance)
        assert determinants[lane] == pytest.approx(-2 * np.log(root.diagonal()).sum())
        assert products[lane] == pytest.approx(values.T @ root.T @ root @ values)
