"""The table for a field that is sampled."""

import math
from functools import cached_property

import numpy as np

from bayeskrig._core.errors import InputError
from bayeskrig._core.parameters import Values
from bayeskrig._field.interpolation import Basis, Polynomials, Splines
from bayeskrig._field.vecchia import Noise, innovations, propagate
from bayeskrig._field.vecchia.simd import LANES
from bayeskrig._inference.tables.base import CHECKED_DRAWS, Table

_MOST_BYTES, _MOST_COARSE_BYTES = 8e9, 2e9
_MOST_POLYNOMIALS = 260


class WeightTable(Table):
    """The Vecchia factor's kriging weights, and its log variances at unit sill."""

    # This is the error for one whole field. Averaged over fields it moves the posterior far less.
    tolerance = ideal = 0.2
    most_improvements = 3

    @cached_property
    def neighbors(self) -> np.ndarray:
        """The factor's, padded as the weights are to a whole number of vector instructions."""
        neighbors = self.plan.vecchia.neighbors
        return np.pad(neighbors, [(0, 0), (0, -neighbors.shape[1] % LANES)])

    def _around(self, cloud: np.ndarray) -> Basis:
        return Polynomials(cloud, 3, self._no_knots.limits)

    def _finer_around(self, values: Values) -> Basis | None:
        """A coarse grid, once a gradient would read fewer terms from that, and it fits."""
        finer = self.basis.refined()
        if isinstance(finer, Polynomials) and finer.terms > 4**self._axes:
            grid = self._coarse_grid(values, 1.0)
            if 4 * grid.terms * self.neighbors.size <= _MOST_COARSE_BYTES:
                return grid
        if isinstance(finer, Splines):
            return finer if 4 * finer.terms * self.neighbors.size <= _MOST_COARSE_BYTES else None
        return finer if finer.terms <= _MOST_POLYNOMIALS else None

    def _tabulate(self, parameter_sets: np.ndarray, ratios: np.ndarray) -> None:
        vecchia, terms, layout = self.plan.vecchia, self.basis.terms, self.neighbors.shape
        if (size := 4 * terms * math.prod(layout)) > _MOST_BYTES:
            raise InputError(
                f"The table of kriging weights would take {size / 1e9:.0f} GB. Use fewer "
                "neighbors, a rougher or simpler family, or a narrower prior for the range."
            )
        # Memory is read fastest in order. A gradient reads a few splines, but every polynomial.
        if isinstance(self.basis, Splines):
            self._by_term = np.zeros((terms, *layout), np.float32)
            self.weights = self._by_term.reshape(1, terms, -1)
        else:
            self.weights = np.zeros((len(vecchia), terms, layout[1]), np.float32)
            self._by_term = self.weights.swapaxes(0, 1)
        self.log_variances = np.empty((terms, len(vecchia)))
        by_site = self._by_term[..., : vecchia.neighbors.shape[1]]
        for points, weights, variances in vecchia.pieces(parameter_sets, Noise(ratios)):
            coefficients = self.basis.coefficients(weights.reshape(len(parameter_sets), -1))
            by_site[:, points] = coefficients.reshape(terms, *weights.shape[1:])
            logs = np.log(variances / (1 + ratios[:, None]))
            self.log_variances[:, points] = self.basis.coefficients(logs)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return self.weights, self.log_variances

    def _untabulated(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parameters, ratios = self._apart(points)
        exact, variances = self.plan.vecchia.conditionals(parameters, Noise(ratios))
        weights = np.zeros((len(points), *self.neighbors.shape))
        weights[..., : exact.shape[2]] = exact
        return weights.reshape(len(points), -1), np.log(variances / (1 + ratios[:, None]))

    def _error(self, values: Values) -> float:
        vecchia, generator = self.plan.vecchia, np.random.default_rng(0)
        points, squares = self.coordinates(values), []
        parameter_sets, ratios = self._apart(points)
        for some in np.split(np.arange(CHECKED_DRAWS), 2):
            exact = vecchia.conditionals(parameter_sets[some], Noise(ratios[some]))
            for draw, weights, variances in zip(some, *exact, strict=True):
                weights, variances = np.ascontiguousarray(weights), variances / (1 + ratios[draw])
                field = np.sqrt(variances)[:, None] * generator.normal(size=(len(vecchia), 1))
                field[
                    0
                ] *= not self.plan.covariance.intrinsic  # its level is the data's, not random
                propagate(vecchia.neighbors, weights, field)
                tabulated = self._read(self._by_term, points[draw])
                errors = tabulated[:, : weights.shape[1]] - weights
                shifts = (innovations(vecchia.neighbors, 0, errors[..., None], field)[0] - field)[
                    :, 0
                ]
                log_ratios = self._read(self.log_variances, points[draw]) - np.log(variances)
                squares.append((shifts**2 / variances + log_ratios**2 / 2).sum())
        return float(np.sqrt(np.mean(squares)))


class EmptyTable(WeightTable):
    """Where no table would be accurate, this covers no point, and so all are solved exactly."""

    def _cover(self) -> None:
        self.basis = None  # type: ignore[assignment]
        self.weights, self.log_variances = np.empty((1, 0, 0), np.float32), np.empty((0, 0))
