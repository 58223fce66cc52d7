"""Cubic splines on evenly spaced knots, in any number of dimensions."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._compiled import kernel


@dataclasses.dataclass(frozen=True)
class Knots:
    """`count` knots from `low` to `high` along one axis; one knot for a fixed value."""

    low: float
    high: float
    count: int

    @classmethod
    def spanning(cls, low: float, high: float, spacing: float, least: int = 4) -> Self:
        """Knots at most `spacing` apart."""
        if high - low < 1e-12:
            return cls(low, low, 1)
        return cls(low, high, max(int(np.ceil((high - low) / spacing)) + 1, least))

    @property
    def values(self) -> np.ndarray:
        return np.linspace(self.low, self.high, self.count)

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.count - 1) if self.count > 1 else 1.0

    @property
    def layout(self) -> tuple[float, float, float]:
        """The row that `basis` reads."""
        return self.low, self.spacing, self.count

    @cached_property
    def to_coefficients(self) -> np.ndarray:
        """The matrix from values at the knots to B-spline coefficients (not-a-knot ends)."""
        if self.count == 1:
            return np.ones((4, 1))
        size = self.count + 2
        system = (np.eye(size, k=-1) + 4 * np.eye(size) + np.eye(size, k=1)) / 6
        system[0, :5] = system[-1, -5:] = [1, -4, 6, -4, 1]
        return np.linalg.inv(system)[:, 1:-1]

    def local_weights(self, points: np.ndarray) -> np.ndarray:
        """`(knots, points)` weights of the polynomial through each point's four nearest knots."""
        width = min(self.count, 4)
        place = (points - self.low) / self.spacing
        first = np.clip(np.floor(place).astype(int) - 1, 0, self.count - width)
        weights = np.zeros((self.count, len(points)))
        for one in range(width):
            factors = [(place - first - at) / (one - at) for at in range(width) if at != one]
            weights[first + one, np.arange(len(points))] = np.prod(factors, axis=0)
        return weights


@kernel
def basis(point: np.ndarray, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients that count at `point`, and their weights for the value and each slope.

    Indices come in runs of four. Past an end the spline is flat: callers must check for that.
    """
    dimensions = len(point)
    indices = np.zeros(4**dimensions, np.int64)
    weights = np.ones((1 + dimensions, 4**dimensions))
    for axis in range(dimensions):
        spacing, count = layout[axis, 1], int(layout[axis, 2])
        place = (point[axis] - layout[axis, 0]) / spacing
        rate = 1 / spacing if 0 <= place <= count - 1 else 0.0
        place = min(place, count - 1.0) if place > 0 else 0.0
        cell = max(min(int(place), count - 2), 0)
        after = place - cell
        before = 1 - after
        values = (
            before**3 / 6,
            2 / 3 - after**2 + after**3 / 2,
            2 / 3 - before**2 + before**3 / 2,
            after**3 / 6,
        )
        slopes = (
            -(before**2) / 2,
            1.5 * after**2 - 2 * after,
            2 * before - 1.5 * before**2,
            after**2 / 2,
        )
        for term in range(len(indices)):
            step = term >> 2 * (dimensions - 1 - axis) & 3
            indices[term] = indices[term] * max(count + 2, 4) + cell + step
            for row in range(1 + dimensions):
                weights[row, term] *= slopes[step] * rate if row == axis + 1 else values[step]
    return indices, weights


@kernel
def interpolate(point: np.ndarray, layout: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Each column's value at `point` (first row) and its slope along each axis (other rows)."""
    indices, weights = basis(point, layout)
    result = np.zeros((len(weights), coefficients.shape[1]))
    for row in range(len(weights)):
        for term in range(len(indices)):
            weight, index = weights[row, term], indices[term]
            for column in range(coefficients.shape[1]):
                result[row, column] += weight * coefficients[index, column]
    return result
