"""Polyharmonic splines round a cloud of points.

A polynomial of high degree swings between far nodes. In a log likelihood that makes false modes,
which this local interpolation does not.
"""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig._core.compiled import kernel
from bayeskrig._field.interpolation.polynomials import Polynomials, polynomial_basis, whitened

_POWER, _SCALE = 5, 0.2  # of the distance, in the cloud's standard deviations
_CANDIDATES = 6
#: How far the nodes reach, and how far it is trusted, in widths of the cloud. Between the two its
#: error could make a false mode.
_REACH, _TRUSTED = 1.5, 1.15
_OUTERMOST = 0.2  # the share of nodes that hold the edge, where few of the cloud's points are


@kernel
def radial_basis(point: np.ndarray, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `polynomial_basis`, followed by a power of the distance to each node."""
    size, count = len(point), int(layout[0, 0])
    cubic = layout[1 + count :]
    first = polynomial_basis(point, cubic)[1]
    terms, (white, slopes) = first.shape[1], whitened(point, cubic)
    weights = np.zeros((1 + size, terms + count))
    for row in range(1 + size):
        for term in range(terms):
            weights[row, term] = first[row, term]
    for node in range(count):
        square = 0.0
        for axis in range(size):
            square += (_SCALE * (white[axis] - layout[1 + node, axis])) ** 2
        lesser = np.sqrt(square) ** (_POWER - 2)
        weights[0, terms + node] = lesser * square
        for axis in range(size):
            slope = _POWER * _SCALE**2 * lesser * (white[axis] - layout[1 + node, axis])
            for other in range(size):
                weights[1 + other, terms + node] += slope * slopes[axis, other]
    return np.arange(terms + count), weights


@dataclasses.dataclass(frozen=True, eq=False)
class Radial:
    """A cubic polynomial plus a term for each of `count` nodes, exact at those nodes."""

    cubic: Polynomials
    count: int
    kernel = staticmethod(radial_basis)

    @classmethod
    def around(cls, cloud: np.ndarray, limits: np.ndarray) -> Self:
        cubic = Polynomials(cloud, 3, limits, _REACH)
        return cls(cubic, 3 * cubic.terms)

    @property
    def terms(self) -> int:
        return self.cubic.terms + self.count

    @cached_property
    def nodes(self) -> np.ndarray:
        """Far from one another, and closer together towards the middle of the cloud."""
        edge = int(_OUTERMOST * self.count)
        inner = self.cubic.scattered(_CANDIDATES * self.count)
        candidates = np.vstack([self.cubic.outermost(edge), inner])
        white = self.cubic.white(candidates)
        wanted = 1 / (2 + np.linalg.norm(white, axis=1) ** 2 / 4)
        gaps, chosen = cdist(white, white[:edge]).min(axis=1), list(range(edge))
        while len(chosen) < self.count:
            chosen.append(int((gaps * wanted).argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(white - white[chosen[-1]], axis=1))
        return candidates[chosen]

    @cached_property
    def layout(self) -> np.ndarray:
        """The number of nodes, the nodes in the cloud's own coordinates, and the cubic's layout."""
        white = self.cubic.white(self.nodes)
        rows = np.zeros((1 + self.count, self.nodes.shape[1]))
        rows[0, 0], rows[1:, : white.shape[1]] = self.count, white
        return np.vstack([rows, self.cubic.layout])

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """`(terms, columns)`, from a row of values for each node."""
        white, powers = _SCALE * self.cubic.white(self.nodes), self.cubic.at(self.nodes)
        none = np.zeros((powers.shape[1], max(powers.shape[1], values.shape[1])))
        system = np.block(
            [[powers, cdist(white, white) ** _POWER], [none[:, : len(none)], powers.T]]
        )
        return np.linalg.solve(system, np.vstack([values, none[:, : values.shape[1]]]))

    def outside(self, points: np.ndarray) -> np.ndarray:
        centre, matrix, radius = self.ball
        return np.linalg.norm((points - centre) @ matrix.T, axis=1) > radius

    @property
    def ball(self) -> tuple[np.ndarray, np.ndarray, float]:
        """As the cubic's, in units of half a standard deviation, so that its edge is steeper."""
        centre, matrix, radius = self.cubic.ball
        return centre, 2 * matrix, 2 * radius * _TRUSTED / _REACH

    def covering(self, points: np.ndarray) -> Self:
        return dataclasses.replace(self, cubic=self.cubic.covering(points))

    def refined(self) -> Self:
        return dataclasses.replace(self, count=2 * self.count)
