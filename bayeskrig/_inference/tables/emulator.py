"""Kriging over the parameters, of a function that is known at a few anchors."""

import itertools
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from bayeskrig._core.math import Number, namespace


class Emulator(NamedTuple):
    """Outside the box from `low` to `high` it is level, so that it can make no false mode."""

    low: Number
    high: Number
    lengths: Number
    anchors: Number
    coefficients: Number
    mean: Number

    @classmethod
    def through(cls, points: np.ndarray, values: np.ndarray) -> Self:
        """With the lengths and the smoothing that make the first column most probable."""
        spread, mean = points.std(axis=0).clip(min=1e-6), values.mean(axis=0)
        first = values[:, 0] - mean[0]

        def factor(logs: np.ndarray) -> tuple[np.ndarray, bool]:
            scaled = points / spread / np.exp(logs[1:])
            matrix = _matern(cdist(scaled, scaled)) + np.exp(logs[0]) * np.eye(len(points))
            return linalg.cho_factor(matrix)

        def cost(logs: np.ndarray) -> float:
            root = factor(logs)
            size = first @ linalg.cho_solve(root, first) + 1e-300
            return len(points) * np.log(size) / 2 + np.log(root[0].diagonal()).sum()

        starts = itertools.product([-5.0, -10.0, -15.0], [1.0, 2.0, 3.0])
        start = min((np.repeat(pair, [1, len(spread)]) for pair in starts), key=cost)
        bounds, options = [(-20, -2)] + [(-1, 4.5)] * len(spread), {"maxiter": 15, "eps": 1e-4}
        logs = optimize.minimize(cost, start, method="L-BFGS-B", bounds=bounds, options=options).x
        lengths, coefficients = (
            spread * np.exp(logs[1:]),
            linalg.cho_solve(factor(logs), values - mean),
        )
        low, high = points.min(axis=0) - spread, points.max(axis=0) + spread
        return cls(low, high, lengths, points / lengths, coefficients, mean)

    def at(self, point: Number) -> Number:
        """NumPy or PyTensor."""
        ops = namespace(point)
        scaled = ops.minimum(ops.maximum(point, self.low), self.high) / self.lengths
        blend = _matern(ops.sqrt(((self.anchors - scaled) ** 2).sum(axis=1) + 1e-24))
        return self.mean + (blend[:, None] * self.coefficients).sum(axis=0)


def _matern(lag: Number) -> Number:
    return (1 + lag + lag**2 / 3) * namespace(lag).exp(-lag)
