"""The table for a field that is sampled."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._core.errors import InputError
from bayeskrig._core.parameters import Values
from bayeskrig._core.progress import slices
from bayeskrig._field.interpolation import Basis, Polynomials, Splines
from bayeskrig._field.vecchia import Noise, innovations, propagate
from bayeskrig._field.vecchia.simd import LANES
from bayeskrig._inference.tables.base import CHECKED_DRAWS, Table

_MOST_BYTES, _MOST_COARSE_BYTES = 8e9, 2e9
_MOST_POLYNOMIALS, _CHEAP_SYSTEMS = 260, 5e6
_WIDE, _WIDE_SPACING, _SLOPE_SPACING = 0.65, 0.6, 0.25
_PATTERN_ERROR, _PROBED_SITES, _PROBED_FIELDS, _SKETCH = 0.17, 400, 4, 200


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
        """Polynomials, except for three axes that the data leave loose, whose tails they miss."""
        limits, [part, *_] = self._no_knots.limits, self.plan.covariance.structures
        spacings = np.full(len(limits), _WIDE_SPACING)
        spacings[np.flatnonzero(np.isin(part.names, part.slopes))] = _SLOPE_SPACING
        if self._axes == 3 and (cloud.std(axis=0) > _WIDE * spacings).any():
            points = self.coordinates(self.pilot.variograms(6.0))
            # Such a tail runs to the end of an axis that has one, where a structure vanishes.
            ends = np.where(
                np.isfinite(limits.T) & (np.ptp(points, axis=0) > 1e-9), limits.T, points[0]
            )
            grid = Splines([], spacings, limits, 1.0).covering(np.vstack([points, ends]))
            if len(grid.nodes) * len(self.neighbors) <= _CHEAP_SYSTEMS:
                return grid
        return Polynomials(cloud, 3, limits)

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
        self.mixing, pieces = None, vecchia.pieces(parameter_sets, Noise(ratios))
        parts = ((at, own, np.log(rest / (1 + ratios[:, None]))) for at, own, rest in pieces)
        fitted: Callable[[np.ndarray], np.ndarray] = self.basis.coefficients
        local = isinstance(self.basis, Splines)
        if isinstance(self.basis, Splines) and self._axes > 2:
            weights, logs = self._gathered(parts, len(parameter_sets), np.asarray)
            parts = ((at, weights[:, at], logs[:, at]) for at in slices(len(vecchia), 16))
            shares, to_patterns = self._patterns(self.basis, weights, logs)
            if len(to_patterns) < 4**self._axes:
                self.mixing, terms, local = self.basis.coefficients(shares), len(to_patterns), False
                fitted = partial(np.matmul, to_patterns)
        self._by_term, self.log_variances = self._gathered(parts, terms, fitted, local)
        # Memory is read fastest in order. A gradient reads a few splines, but all of other terms.
        self.weights = (
            self._by_term.reshape(1, terms, -1) if local else self._by_term.swapaxes(0, 1)
        )

    def _gathered(
        self,
        parts: Iterable[tuple[slice, np.ndarray, np.ndarray]],
        terms: int,
        fitted: Callable[[np.ndarray], np.ndarray],
        by_term: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weights and log variances, a row a term, from the nodes' for each run of sites."""
        sites, width = self.neighbors.shape
        table = np.zeros((terms, sites, width) if by_term else (sites, terms, width), np.float32)
        table, variances = table if by_term else table.swapaxes(0, 1), np.empty((terms, sites))
        for points, weights, logs in parts:
            own = fitted(weights.reshape(len(weights), -1)).reshape(terms, *weights.shape[1:])
            table[:, points, : own.shape[2]], variances[:, points] = own, fitted(logs)
        return table, variances

    def _patterns(
        self, grid: Splines, weights: np.ndarray, logs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The few principal components of the values at all nodes, which stay in the cache.

        Return each node's share of each, and the matrix from the nodes' values to them. They are
        those of the terms that `_error` sums, and may err more far from the posterior.
        """
        generator, nodes = np.random.default_rng(0), grid.nodes
        gaps = KDTree(self.coordinates(self._draws)).query(nodes)[0]
        allowed = _PATTERN_ERROR * grid.spacings[0] * (1 + gaps / 2)[:, None]
        sites = np.unique(np.linspace(0, len(self.neighbors) - 1, _PROBED_SITES).astype(int))
        probes = [logs[:, sites] / math.sqrt(2)]
        for node in generator.choice(np.argsort(gaps)[:50], _PROBED_FIELDS):
            deviations = np.exp(logs[node] / 2)
            field = self._field(weights[node].astype(float), deviations, generator)
            near = (field[self.neighbors[sites], 0] / deviations[sites, None]).astype(np.float32)
            probes.append(np.einsum("tsn,sn->ts", weights[:, sites], near) / _PROBED_FIELDS**0.5)
        sketch = generator.normal(size=(len(sites) * len(probes), _SKETCH))
        sketch *= math.sqrt(len(self.neighbors) / len(sites) / _SKETCH)
        left, sizes, _ = np.linalg.svd(np.hstack(probes) @ sketch / allowed, full_matrices=False)
        worst = np.cumsum(((left * sizes) ** 2)[:, ::-1], axis=1).max(axis=0)
        left = left[:, : 4 * math.ceil(max(int((worst > 1).sum()), 1) / 4)]
        return left * allowed, (left / allowed).T

    def _field(
        self, weights: np.ndarray, deviations: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """A draw, as a column."""
        field = deviations[:, None] * generator.normal(size=(len(weights), 1))
        field[0] *= not self.plan.covariance.intrinsic  # its level is the data's, not random
        propagate(self.neighbors, weights, field)
        return field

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
                field = self._field(weights, np.sqrt(variances), generator)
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
