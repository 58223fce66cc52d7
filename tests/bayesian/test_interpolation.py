"""The bases that tables are made of, and the tables' error against exact algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.interpolate import CubicSpline
from truths import tables_for, with_field

import bayeskrig as bk
from bayeskrig._field.interpolation import Knots, Polynomials, Radial, Splines


@given(st.floats(0, 3), st.floats(-1, 1))
def test_spline_matches_scipy(one, other):
    axes = Knots(0, 3, 9), Knots(-1, 1, 4)
    values = np.random.default_rng(0).normal(size=(9, 4))
    splines = Splines(axes, None, None, 0)

    def expected(first, second):
        along = CubicSpline(axes[0].values, values)(one, first)
        return CubicSpline(axes[1].values, along)(other, second).item()

    rows, weights = splines.kernel(np.array([one, other]), splines.layout)
    result = weights @ splines.coefficients(values)[rows, 0]
    assert result == pytest.approx([expected(0, 0), expected(1, 0), expected(0, 1)], abs=1e-9)


@given(st.integers(0, 999))
def test_polynomials_reproduce_a_cubic_and_its_slopes(seed):
    generator = np.random.default_rng(seed)
    cloud = generator.normal(size=(300, 3)) @ generator.normal(size=(3, 3)) + 5
    cloud = np.column_stack([cloud, np.full(300, 2.0)])  # an axis that is fixed

    def cubic(points):
        x, y, z, _ = points.T
        return x * y * z - y**3 + 2 * x

    basis, (x, y, z, _) = Polynomials(cloud, 3), cloud[0]
    weights = basis.kernel(cloud[0], basis.layout)[1]
    expected = [cubic(cloud[0]), y * z + 2, x * z - 3 * y**2, x * y, 0]
    assert weights @ basis.coefficients(cubic(basis.nodes)) == pytest.approx(expected, abs=1e-6)
    nodes, blend = basis.through_the_cloud()
    assert len(nodes) == 20
    assert cubic(nodes) @ blend == pytest.approx(cubic(cloud), abs=1e-6)


@given(st.integers(0, 999), st.floats(0.1, 12))
def test_radial_passes_through_its_nodes_and_has_true_slopes_past_its_edge(seed, distance):
    generator = np.random.default_rng(seed)
    basis = Radial.around(generator.normal(size=(300, 3)), None)
    values = np.sin(basis.nodes / 3).prod(axis=1, keepdims=True)
    coefficients = basis.coefficients(values)[:, 0]

    def read(point):
        return basis.kernel(point, basis.layout)[1] @ coefficients

    assert [read(node)[0] for node in basis.nodes] == pytest.approx(values[:, 0], abs=1e-7)
    point = generator.normal(size=3)
    point *= distance / np.linalg.norm(point)
    slopes = optimize.approx_fprime(point, lambda at: read(at)[0], 1e-6)
    assert read(point)[1:] == pytest.approx(slopes, abs=1e-4)


def test_one_long_tail_does_not_widen_the_other_axes():
    cloud = np.random.default_rng(0).normal(size=(1000, 3))
    cloud[:, 0] = np.exp(2 * cloud[:, 0])
    basis = Polynomials(cloud, 3)
    assert not basis.outside(cloud).any()
    assert basis.outside(np.array([[1.0, 12.0, 0.0]]))


def test_a_grid_of_many_axes_is_refined_where_it_is_coarse():
    grid = Splines([], np.ones(3), np.tile([-99, 99], (3, 1)), 0, least=4)
    finer = grid.covering(np.array([[0, 0, 0], [8, 6, 0.1]])).refined()
    assert [knots.count for knots in finer.axes] == [17, 13, 4]


@pytest.mark.parametrize(
    ("sites", "family", "kind"),
    [(2100, bk.Matern(anisotropic=True), Splines), (200, bk.Matern(varying="position"), Radial)],
)
def test_a_rich_gaussian_table_is_good_round_the_pilot(sites, family, kind):
    survey = with_field(sites, seed=1, nugget=0.1)[0]
    [table] = tables_for(survey, "truth ~ 1", cov=family, neighbors=10).each
    assert isinstance(table.basis, kind)
    assert table.suits(table.pilot.variograms(3.0))
