"""What NUTS would otherwise factorise at each step, tabulated over the covariance's shape."""

import dataclasses
import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayeskrig._errors import InputError
from bayeskrig._inference.pilot import Pilot
from bayeskrig._interpolation import Basis, Polynomials, Radial, Splines
from bayeskrig._math import namespace
from bayeskrig._parameters import Values
from bayeskrig._sequential import JITTER, Noise, innovations, propagate
from bayeskrig._sequential.lanes import LANES

_MOST_BYTES, _MOST_KNOTS = 8e9, 300_000
_CHECKED_DRAWS, _CHEAP_SYSTEMS = 16, 2e7
_MOST_STRAYS, _STRAY_ERROR = 0.01, 0.5
_SHARE_SPACING, _COARSE_SPACING = 0.5, 0.6
_MOST_GRID_AXES, _MOST_GRID_SITES = 4, 2000
_MOST_COARSE_BYTES, _MOST_POLYNOMIALS, _MOST_RADIAL_TERMS = 2e9, 260, 2700


class Table:
    """Coefficients on a grid of knots, or round the posterior, refined until they are good.

    The axes are those of the field's shape. Where the nugget is in the chain, its share is last.
    """

    #: The standard deviation of the error in the log density that is accepted.
    tolerance: Any
    #: And that is sought, while refining is cheap.
    ideal: ClassVar[float]
    #: How often a table is improved, each time at the cost of another run.
    most_improvements: ClassVar[int]
    basis: Basis
    _improvements = 0

    def __init__(self, pilot: Pilot) -> None:
        """Cover the pilot's posterior, with room for a longer tail."""
        self.pilot, self.problem = pilot, pilot.problem
        chain, field = self.problem.chain, self.problem.field
        #: The nugget matters only between these multiples of the partial sill, so its axis is
        #: logarithmic there and closes at both ends: a nugget of 0 is in the table.
        self.ends = np.array([JITTER, 3.0 * len(chain)])
        spacings, limits = list(field.spacings), field.limits
        if self.problem.nugget_in_chain:
            shapes = field.shapes(pilot.variograms(3.0))
            longest = shapes[[shapes[:, 0].argmax()]]
            self.ends[0] += chain.conditionals(longest)[1].min() / 3
            spacings.append(_SHARE_SPACING)
            limits.append(tuple(np.log(self.ends)))
        # Few sites leave long tails that a normal approximation misses, and cost little.
        self._no_knots = Splines([], np.array(spacings), np.array(limits), min(2, 500 / len(chain)))
        points = self.coordinates(pilot.variograms(6.0))
        self._axes = np.count_nonzero(np.ptp(points, axis=0) > 1e-9)
        if self._axes <= 2:
            self._fill(self._no_knots.covering(points))
        else:
            self._fill(self._around(self.coordinates(pilot.variograms())))
        if self.problem.start is None or not field.plain:  # the draws will check it in any case
            grid = isinstance(self.basis, Splines)
            self._polish(pilot.variograms(2.0 if grid else None), self.tolerance)

    def position(self, values: Values, ends: Any) -> list[Any]:
        """Where complete parameters lie along each axis; NumPy or PyTensor."""
        shape = self.problem.field.shape(values)
        if not self.problem.nugget_in_chain:
            return shape
        ratio = values["nugget"] / values["partial_sill"]
        return [*shape, namespace(ratio).log((ratio + ends[0]) / (1 + ratio / ends[1]))]

    def coordinates(self, values: Values) -> np.ndarray:
        return np.column_stack(self.position(values, self.ends))

    def outside(self, values: Values) -> np.ndarray:
        """Which draws the table does not cover."""
        return self.basis.outside(self.coordinates(values))

    @property
    def last(self) -> bool:
        """Whether it has been improved as often as is worth another run."""
        return self._improvements >= self.most_improvements

    def suits(self, draws: Values) -> bool:
        return self.covers(draws) and self.error(draws) <= self.tolerance

    def covers(self, draws: Values) -> bool:
        """Whether all draws are inside, or a few stray where the edge's value is still good."""
        outside = self.outside(draws)
        if not outside.any() or outside.mean() > _MOST_STRAYS or self.problem.field.plain:
            return not outside.any()
        mixed = np.append(np.flatnonzero(~outside)[: outside.sum()], np.flatnonzero(outside))
        return self.error({name: at[mixed] for name, at in draws.items()}) <= _STRAY_ERROR

    def improve(self, draws: Values) -> None:
        """Move, widen and refine the table to suit these posterior draws."""
        self._improvements += 1
        if (basis := self.basis.covering(self.coordinates(draws))) is not self.basis:
            self._fill(basis)
        self._polish(draws, self.tolerance * 0.7)

    def error(self, values: Values) -> float:
        """The standard deviation of the log density's error, against exact algebra."""
        chosen = np.linspace(0, len(values["nugget"]) - 1, _CHECKED_DRAWS).astype(int)
        return self._error({name: draws[chosen] for name, draws in values.items()})

    def _polish(self, values: Values, goal: float) -> None:
        if self._axes > 2:
            while self.error(values) > goal and (finer := self._finer_around(values)):
                self._fill(finer)
            return
        for _ in range(2):
            finer = self.basis.refined()
            cheap = finer.terms * len(self.problem.chain) <= _CHEAP_SYSTEMS
            wanted = min(goal, self.ideal) if cheap else goal
            if finer.terms > _MOST_KNOTS or self.error(values) <= wanted:
                return
            self._fill(finer)

    def _fill(self, basis: Basis) -> None:
        self.basis = basis
        self._tabulate(*self._apart(basis.nodes))

    def _apart(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shapes at some coordinates, and the nugget over the partial sill in the chain."""
        if not self.problem.nugget_in_chain:
            return points, np.zeros(len(points))
        shares = np.exp(points[:, -1])
        ratios = (shares - self.ends[0]).clip(min=0) / (1 - shares / self.ends[1]).clip(1e-9)
        return points[:, :-1], ratios

    def _read(self, table: np.ndarray, point: np.ndarray) -> np.ndarray:
        rows, weights = self.basis.kernel(point, self.basis.layout)
        return np.tensordot(weights[0], table[rows], 1)

    def _coarse_grid(self, values: Values, margin: float) -> Splines:
        spacings = self._no_knots.spacings.clip(min=_COARSE_SPACING)
        empty = dataclasses.replace(self._no_knots, spacings=spacings, margin=margin)
        return empty.covering(self.coordinates(values))

    def _around(self, cloud: np.ndarray) -> Basis:
        """The first basis, where there are too many axes for a fine grid."""
        raise NotImplementedError

    def _finer_around(self, values: Values) -> Basis | None:
        """The next such basis, unless it would cost too much."""
        raise NotImplementedError

    def _tabulate(self, shapes: np.ndarray, ratios: np.ndarray) -> None:
        raise NotImplementedError

    def _error(self, values: Values) -> float:
        raise NotImplementedError


class WeightTable(Table):
    """Kriging weights, and log variances at unit sill, along the chain."""

    # This is the error for one whole field. Averaged over fields it moves the posterior far less.
    tolerance = ideal = 0.2
    most_improvements = 3

    @cached_property
    def neighbors(self) -> np.ndarray:
        """The chain's, padded as the weights are to a whole number of vector instructions."""
        neighbors = self.problem.chain.neighbors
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

    def _tabulate(self, shapes: np.ndarray, ratios: np.ndarray) -> None:
        chain, terms, layout = self.problem.chain, self.basis.terms, self.neighbors.shape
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
            self.weights = np.zeros((len(chain), terms, layout[1]), np.float32)
            self._by_term = self.weights.swapaxes(0, 1)
        self.log_variances = np.empty((terms, len(chain)))
        by_site = self._by_term[..., : chain.neighbors.shape[1]]
        for points, weights, variances in chain.pieces(shapes, Noise(ratios)):
            coefficients = self.basis.coefficients(weights.reshape(len(shapes), -1))
            by_site[:, points] = coefficients.reshape(terms, *weights.shape[1:])
            logs = np.log(variances / (1 + ratios[:, None]))
            self.log_variances[:, points] = self.basis.coefficients(logs)

    def _error(self, values: Values) -> float:
        chain, generator = self.problem.chain, np.random.default_rng(0)
        points, squares = self.coordinates(values), []
        shapes, ratios = self._apart(points)
        for some in np.split(np.arange(_CHECKED_DRAWS), 2):
            exact = chain.conditionals(shapes[some], Noise(ratios[some]))
            for draw, weights, variances in zip(some, *exact, strict=True):
                weights, variances = np.ascontiguousarray(weights), variances / (1 + ratios[draw])
                field = np.sqrt(variances)[:, None] * generator.normal(size=(len(chain), 1))
                field[0] *= not self.problem.field.intrinsic  # its level is the data's, not random
                propagate(chain.neighbors, weights, field)
                tabulated = self._read(self._by_term, points[draw])
                errors = tabulated[:, : weights.shape[1]] - weights
                shifts = (innovations(chain.neighbors, 0, errors[..., None], field)[0] - field)[
                    :, 0
                ]
                log_ratios = self._read(self.log_variances, points[draw]) - np.log(variances)
                squares.append((shifts**2 / variances + log_ratios**2 / 2).sum())
        return float(np.sqrt(np.mean(squares)))


class LikelihoodTable(Table):
    """The Gaussian likelihood's log determinant and sums of squares."""

    ideal, most_improvements = 0.02, 6

    @property
    def tolerance(self) -> float:
        # The error swings from knot to knot, so it moves a posterior mean by much less than this.
        return self.ideal if self.problem.field.plain else 0.1

    def _around(self, cloud: np.ndarray) -> Basis:
        # A small survey's posterior has bent ridges, which a grid follows best.
        if self._axes <= _MOST_GRID_AXES and len(self.problem.chain) <= _MOST_GRID_SITES:
            return self._coarse_grid(self.pilot.variograms(4.0), min(self._no_knots.margin, 0.8))
        return Radial.around(cloud, self._no_knots.limits)

    def _finer_around(self, values: Values) -> Basis | None:
        finer = self.basis.refined()
        most = _MOST_KNOTS if isinstance(finer, Splines) else _MOST_RADIAL_TERMS
        return finer if finer.terms <= most else None

    def _exact(self, shapes: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """The determinant, then a root of the products: log diagonal, and the rest in full.

        A root keeps interpolated sums of squares positive. Its scale keeps it level along the
        likelihood's ridge.
        """
        determinant, products = self.pilot.standin.site_forms(shapes, ratios)
        sites = len(self.problem.chain)
        scaled, identity = (
            products * np.exp(determinant / sites)[:, None, None],
            np.eye(len(products[0])),
        )
        scaled += 1e-13 * np.einsum("kii->k", scaled)[:, None, None] * identity
        roots = np.linalg.cholesky(scaled, upper=True)
        logs, rest = (
            np.log(np.einsum("kii->ki", roots)),
            (roots * (1 - identity)).reshape(len(shapes), -1),
        )
        return np.column_stack([determinant - sites * np.log1p(ratios), logs, rest])

    @staticmethod
    def squares(row: Any, contrast: Any) -> Any:
        """The scaled sum of squares of a contrast of the columns; NumPy or PyTensor."""
        size = contrast.shape[0]
        white = namespace(row).exp(row[1 : 1 + size]) * contrast
        return ((white + (row[1 + size :].reshape((size, size)) * contrast).sum(axis=1)) ** 2).sum()

    def _tabulate(self, shapes: np.ndarray, ratios: np.ndarray) -> None:
        self.coefficients = self.basis.coefficients(self._exact(shapes, ratios))

    def _error(self, values: Values) -> float:
        sill, sites = values["partial_sill"] + values["nugget"], len(self.problem.chain)
        points = self.coordinates(values)
        tabulated = np.array([self._read(self.coefficients, point) for point in points])
        contrast = self.pilot.standin.contrast(self.pilot.effects()[0])

        def deviance(table: np.ndarray) -> np.ndarray:
            squares = np.array([self.squares(row, contrast) for row in table])
            return table[:, 0] + squares * np.exp(-table[:, 0] / sites) / sill

        return float(np.std(deviance(tabulated) - deviance(self._exact(*self._apart(points)))) / 2)


def tabulate(pilot: Pilot) -> Table:
    """The table that this model's likelihood needs."""
    return (LikelihoodTable if pilot.problem.marginal else WeightTable)(pilot)
