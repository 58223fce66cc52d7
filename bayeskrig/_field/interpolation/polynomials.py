"""Polynomials round a cloud of points, for more dimensions than a grid of knots can fill."""

import dataclasses
import itertools
import math
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from bayeskrig._core.compiled import kernel

_NODES_A_TERM, _SPARE_NODES = 2, 16
_WIDEST = 2.2  # a node is a point of the cloud, moved up to this many times as far out
_RADIUS, _DEGREE = range(2)


@kernel
def whitened(point: np.ndarray, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point in the cloud's own coordinates, drawn in to the radius; and the Jacobian."""
    size = len(point)
    white, slopes = np.zeros(size), layout[2 : 2 + size].copy()
    for axis in range(size):
        for other in range(size):
            white[axis] += slopes[axis, other] * (point[other] - layout[1, other])
    square = (white**2).sum()
    excess = max(math.sqrt(square) / layout[0, _RADIUS], 1.0)
    for other in range(size if excess > 1 else 0):
        outward = (white * slopes[:, other]).sum() / square
        for axis in range(size):
            slopes[axis, other] = (slopes[axis, other] - white[axis] * outward) / excess
    return white / excess, slopes


@kernel
def polynomial_basis(point: np.ndarray, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `spline_basis`, for products of Hermite polynomials. Past a radius they are level."""
    size = len(point)
    powers, degree = layout[2 + size :], int(layout[0, _DEGREE])
    white, slopes = whitened(point, layout)
    values = np.zeros((size, degree + 2))  # shifted by one, so that degree -1 is zero
    for axis in range(size):
        values[axis, 1] = 1.0
        for power in range(1, degree + 1):
            value = white[axis] * values[axis, power]
            value -= math.sqrt(power - 1) * values[axis, power - 1]
            values[axis, power + 1] = value / math.sqrt(power)
    weights = np.zeros((1 + size, len(powers)))
    for term in range(len(powers)):
        weights[0, term] = 1.0
        for axis in range(size):
            power = int(powers[term, axis])
            weights[0, term] *= values[axis, power + 1]
            if power:
                slope = math.sqrt(power) * values[axis, power]
                for other in range(size):
                    if other != axis:
                        slope *= values[other, int(powers[term, other]) + 1]
                for other in range(size):
                    weights[1 + other, term] += slope * slopes[axis, other]
    return np.arange(len(powers)), weights


@dataclasses.dataclass(frozen=True, eq=False)
class Polynomials:
    """All polynomials up to a total degree, fitted most closely where the cloud is densest."""

    cloud: np.ndarray
    degree: int
    #: The ends of each axis, past which there are no nodes.
    limits: np.ndarray | None = None
    #: How far out it is used, in widths of the cloud.
    reach: float = 1.7
    kernel = staticmethod(polynomial_basis)

    @cached_property
    def _whitening(self) -> np.ndarray:
        """A row for each direction in which the cloud has any width."""
        centred = self.cloud - self.cloud.mean(axis=0)
        _, sizes, directions = np.linalg.svd(centred / len(centred) ** 0.5, full_matrices=False)
        matrix = directions[sizes > 1e-9] / sizes[sizes > 1e-9, None]
        # One long tail would set the radius in every direction, so it is squeezed to a normal's.
        normal = math.sqrt(len(matrix)) + 3
        while (radii := np.linalg.norm(centred @ matrix.T, axis=1)).max() > 1.01 * normal:
            far = matrix @ centred[radii.argmax()] / radii.max()
            matrix -= (1 - normal / radii.max()) * np.outer(far, far @ matrix)
        return matrix

    def white(self, points: np.ndarray) -> np.ndarray:
        """Coordinates in which the cloud is round, with unit variance unless its tails are long."""
        return (points - self.cloud.mean(axis=0)) @ self._whitening.T

    def _radii(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.white(points), axis=1)

    def scattered(self, count: int) -> np.ndarray:
        """Points like the cloud's, a few of them much farther out."""
        generator = np.random.default_rng(0)
        white = self.white(self.cloud[generator.choice(len(self.cloud), count)])
        white += 0.3 * generator.normal(size=white.shape)
        white *= _WIDEST ** generator.random((count, 1)) ** 3
        points = self._placed(white)
        points[self.outside(points)] = self.cloud.mean(axis=0)
        return points

    def outermost(self, count: int) -> np.ndarray:
        """Points in all directions, near the radius."""
        generator = np.random.default_rng(0)
        white = generator.normal(size=(count, len(self._whitening)))
        white /= np.linalg.norm(white, axis=1, keepdims=True)
        return self._placed(white * self.layout[0, _RADIUS] * generator.uniform(0.7, 1, (count, 1)))

    def _placed(self, white: np.ndarray) -> np.ndarray:
        points = self.cloud.mean(axis=0) + white @ np.linalg.pinv(self._whitening).T
        return points if self.limits is None else points.clip(*self.limits.T)

    @property
    def terms(self) -> int:
        return math.comb(len(self._whitening) + self.degree, self.degree)

    @cached_property
    def layout(self) -> np.ndarray:
        """Radius and degree; the centre; the whitening matrix; and each term's powers."""
        used, size = self._whitening.shape
        header = np.zeros((2 + size, size))
        header[0, :2] = self.reach * self._radii(self.cloud).max(), self.degree
        header[1], header[2 : 2 + used] = self.cloud.mean(axis=0), self._whitening
        choices = itertools.combinations_with_replacement([size, *range(used)], self.degree)
        powers = [np.bincount(choice, minlength=size + 1)[:size] for choice in choices]
        return np.vstack([header, *powers])

    def at(self, points: np.ndarray) -> np.ndarray:
        """`(points, terms)`."""
        return np.array([polynomial_basis(point, self.layout)[1][0] for point in points])

    @cached_property
    def _fit(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes that pin the polynomial down well, and the matrix from their values to it."""
        count = _NODES_A_TERM * self.terms + _SPARE_NODES
        candidates = self.scattered(4 * count)
        # An error may grow outward as the next degree would, since few draws go there.
        typical = len(self._whitening) + self.degree
        trust = (1 + self._radii(candidates) ** 2 / typical) ** (-(self.degree + 1) / 2)
        matrix = trust[:, None] * self.at(candidates)
        best = linalg.qr(matrix.T, mode="r", pivoting=True)[1][: self.terms]
        chosen = np.union1d(best, np.arange(count - self.terms))
        return candidates[chosen], np.linalg.pinv(matrix[chosen]) * trust[chosen]

    @property
    def nodes(self) -> np.ndarray:
        return self._fit[0]

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """`(terms, columns)`, from a row of values for each node."""
        return self._fit[1] @ values

    def outside(self, points: np.ndarray) -> np.ndarray:
        return self._radii(points) > self.layout[0, _RADIUS]

    @property
    def ball(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Where it is used: the centre, the matrix to the cloud's coordinates, and the radius."""
        return self.cloud.mean(axis=0), self._whitening, self.layout[0, _RADIUS]

    def covering(self, points: np.ndarray) -> Self:
        """Mostly these points. Some of the old stay, in case a chain was stuck."""
        old = self.cloud[:: math.ceil(4 * len(self.cloud) / len(points))]
        return dataclasses.replace(self, cloud=np.vstack([points, old]))

    def refined(self) -> Self:
        return dataclasses.replace(self, degree=self.degree + 1)

    def through_the_cloud(self) -> tuple[np.ndarray, np.ndarray]:
        """Some of the cloud's points, and the `(those, all)` weights that interpolate from them."""
        matrix = self.at(self.cloud)
        triangle, order = linalg.qr(matrix.T, mode="r", pivoting=True)
        pivots = np.abs(triangle.diagonal())
        chosen = order[: np.count_nonzero(pivots > 1e-9 * pivots[0])]
        return self.cloud[chosen], np.linalg.lstsq(matrix[chosen].T, matrix.T)[0]
