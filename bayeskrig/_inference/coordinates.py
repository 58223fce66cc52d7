"""The parameters as a function of what NUTS moves, which should be nearly standard normal.

A pilot gives a linear map. Where the data say little, the posterior has funnels and bent ridges,
and a first run's draws teach a map that straightens them. No map changes the posterior.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from bayeskrig._core.math import Number, namespace

_HINGES, _DECAY, _MOST_DRAWS, _REACH = 6, 0.01, 2000, 3.0


def _held(values: Number) -> Number:
    """They level off where the draws end, so that nothing learnt is carried far past those."""
    above, below = (namespace(values).softplus(3 * (at - _REACH)) for at in (values, -values))
    return values + (below - above) / 3


class Bends(NamedTuple):
    """For each value a small network, from the `inputs` and 1 to its skew, log scale and shift.

    A value reads only inputs that come before it, so the Jacobian is triangular.
    """

    inputs: Number
    #: `(values · (3 + hinges), inputs + 1)`: to the three results directly, then to the hinges.
    first: Number
    #: `(values, 3, hinges)`.
    second: Number

    def __call__(self, point: Number) -> tuple[Number, Number]:
        """The bent point, and the log Jacobian; NumPy or PyTensor."""
        ops = namespace(point)
        layer = self.first[:, :-1] @ _held(point[self.inputs]) + self.first[:, -1]
        layer = layer.reshape((point.shape[0], 3 + _HINGES))
        hinges = (self.second * ops.softplus(layer[:, None, 3:])).sum(axis=2)
        skew, log_scale, shift = ((layer[:, :3] + hinges)[:, at] for at in range(3))
        # One slope for the values far above 0, and another for those far below.
        root = ops.sqrt(1 + point**2)
        above = ops.exp(log_scale + skew) * (root + point) / 2
        below = ops.exp(log_scale - skew) * (root - point) / 2
        return shift + above - below, ops.log((above + below) / root).sum()


@dataclasses.dataclass(frozen=True)
class Coordinates:
    """The unconstrained parameters are `centre + scale @ x`, where x is first bent if need be."""

    centre: np.ndarray
    scale: np.ndarray
    #: Which are not effects.
    scalars: np.ndarray
    bends: Bends | None = None

    def parameters(self, points: np.ndarray) -> np.ndarray:
        """For a row of the sampler's leading values each."""
        bent = np.array([self.bends(at)[0] for at in points]) if self.bends else points
        return self.centre + bent @ self.scale.T

    def straightened(self, runs: Sequence[np.ndarray]) -> Self:
        """Coordinates in which these runs' `parameters` are nearly standard normal."""
        draws = np.unique(np.vstack(runs), axis=0)  # a stuck chain counts once
        if len(draws) < 100 or not len(self.scalars):
            return self
        draws = np.random.default_rng(0).permutation(draws)[:_MOST_DRAWS]
        centre, scale, size = draws.mean(axis=0), self.scale.copy(), len(self.centre)
        scale[self.scalars] = np.eye(size)[self.scalars]
        points = np.linalg.solve(scale, (draws - centre).T).T
        widths = points.std(axis=0)
        # What the data pin down is a function of what they leave loose, so that goes first.
        inputs = self.scalars[np.argsort(-widths[self.scalars])]
        first, second = np.zeros((size, 3 + _HINGES, len(inputs) + 1)), np.zeros((size, 3, _HINGES))
        for number, at in enumerate([*inputs, *np.setdiff1d(range(size), inputs)]):
            given = np.column_stack([_held(points[:, inputs[:number]]), np.ones(len(points))])
            weights, second[at], points[:, at] = _fitted(given, points[:, at] / widths[at])
            first[at][:, [*range(given.shape[1] - 1), -1]] = weights
        bends = Bends(inputs, first.reshape(-1, len(inputs) + 1), second)
        return dataclasses.replace(self, centre=centre, scale=scale * widths, bends=bends)


def _fitted(given: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One value's two layers, by penalised likelihood; and the values that they take to these."""
    count = (3 + _HINGES) * given.shape[1]

    def results(weights: np.ndarray) -> tuple[np.ndarray, ...]:
        first, second = weights[:count].reshape(3 + _HINGES, -1), weights[count:].reshape(3, -1)
        layer = first @ given.T
        hinges = np.logaddexp(0, layer[3:])
        skew, log_scale, shift = layer[:3] + second @ hinges
        residuals = (values - shift) * np.exp(-log_scale)
        angles, root = np.arcsinh(residuals) - skew, np.hypot(1, residuals)
        cost = np.sinh(angles) ** 2 / 2 + np.log(root / np.cosh(angles)) + log_scale
        by_angle = np.sinh(2 * angles) / 2 - np.tanh(angles)
        by_residual = (by_angle + residuals / root) / root
        by = np.array([-by_angle, 1 - residuals * by_residual, -by_residual * np.exp(-log_scale)])
        by_layer = np.vstack([by, second.T @ by * special.expit(layer[3:])])
        gradient = np.append(by_layer @ given, by @ hinges.T) / len(values) + _DECAY * weights
        return (
            cost.mean() + _DECAY * weights @ weights / 2,
            gradient,
            first,
            second,
            np.sinh(angles),
        )

    start = np.random.default_rng(0).normal(0, 0.5, count + 3 * _HINGES)
    start[: 3 * given.shape[1]] = start[count:] = 0
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda at: results(at)[:2], start, jac=True, method="L-BFGS-B", options={"maxfun": 200}
        )
    first, second, straight = results(best.x)[2:]
    return first, second, straight
