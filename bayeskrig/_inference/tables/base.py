"""Where a table has its nodes, and when it is good enough."""

from typing import ClassVar

import numpy as np

from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import Values
from bayeskrig._field.interpolation import Basis, Splines
from bayeskrig._field.vecchia import JITTER
from bayeskrig._inference.pilot import Pilot

CHECKED_DRAWS = 16
_STEP = 1e-6  # of a finite difference
_MOST_KNOTS, _CHEAP_SYSTEMS = 300_000, 2e7
_MOST_STRAYS, _STRAY_ERROR = 0.01, 0.5
_SHARE_SPACING, _COARSE_SPACING = 0.5, 0.6


class Table:
    """Coefficients on a grid of knots, or round the posterior, refined until they are good.

    The axes are the correlation parameters, then the nugget's share if the Vecchia factor has it.
    """

    #: The error that is sought, below `tolerance`, while refining is cheap.
    ideal: ClassVar[float]
    #: How often a table is improved, each time at the cost of another run.
    most_improvements: ClassVar[int]
    basis: Basis
    #: If the arrays hold a few patterns rather than the basis's terms: each term's share of each.
    mixing: np.ndarray | None = None
    _improvements = 0

    def __init__(self, pilot: Pilot) -> None:
        """Cover the pilot's posterior, with room for a longer tail."""
        self.pilot, self.plan = pilot, pilot.plan
        vecchia, field = self.plan.vecchia, self.plan.covariance
        #: The nugget matters only between these multiples of the partial sill, so its axis is
        #: logarithmic there and closes at both ends: a nugget of 0 is in the table.
        self.ends = np.array([JITTER, 3.0 * len(vecchia)])
        spacings, limits = list(field.spacings), field.limits
        if self.plan.nugget_in_factor:
            parameter_sets = field.parameter_sets(pilot.variograms(3.0))
            longest = parameter_sets[[parameter_sets[:, 0].argmax()]]
            self.ends[0] += vecchia.conditionals(longest)[1].min() / 3
            spacings.append(_SHARE_SPACING)
            limits.append(tuple(np.log(self.ends)))
        # Few sites leave long tails that a normal approximation misses, and cost little.
        self._no_knots = Splines(
            [], np.array(spacings), np.array(limits), min(2, 500 / len(vecchia))
        )
        self._cover()

    def _cover(self) -> None:
        pilot, field = self.pilot, self.plan.covariance
        points, self._draws = self.coordinates(pilot.variograms(6.0)), pilot.variograms()
        self._axes = np.count_nonzero(np.ptp(points, axis=0) > 1e-9)
        if self._axes <= 2:
            self._fill(self._no_knots.covering(points))
        else:
            self._fill(self._around(self.coordinates(self._draws)))
        if self.plan.start is None or not field.plain:  # the draws will check it in any case
            grid = isinstance(self.basis, Splines)
            self._polish(pilot.variograms(2.0 if grid else None), self.tolerance)

    @property
    def tolerance(self) -> float:
        """The standard deviation of the error in the log density that is accepted."""
        raise NotImplementedError

    def position(self, values: Values, ends: Number) -> list[Number]:
        """Where complete parameters lie along each axis; NumPy or PyTensor."""
        level = {name: 0 * values[name] for name in self.plan.scaling}
        parameters = self.plan.covariance.correlation_parameters(values | level)
        if not self.plan.nugget_in_factor:
            return parameters
        ratio = values["nugget"] / values["partial_sill"]
        return [*parameters, namespace(ratio).log((ratio + ends[0]) / (1 + ratio / ends[1]))]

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
        if not outside.any() or outside.mean() > _MOST_STRAYS or self.plan.covariance.plain:
            return not outside.any()
        mixed = np.append(np.flatnonzero(~outside)[: outside.sum()], np.flatnonzero(outside))
        return self.error({name: at[mixed] for name, at in draws.items()}) <= _STRAY_ERROR

    def improve(self, draws: Values) -> bool:
        """Move, widen and refine the table to suit these posterior draws. Say if it changed."""
        self._improvements, self._draws, before = self._improvements + 1, draws, self.basis
        if (basis := self.basis.covering(self.coordinates(draws))) is not self.basis:
            self._fill(basis)
        self._polish(draws, self.tolerance * 0.7)
        if self.basis is before:
            self._improvements = self.most_improvements
        return self.basis is not before

    def error(self, values: Values) -> float:
        """The standard deviation of the log density's error, against exact algebra."""
        chosen = np.linspace(0, len(values["nugget"]) - 1, CHECKED_DRAWS).astype(int)
        return self._error({name: draws[chosen] for name, draws in values.items()})

    def tangent(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`arrays` for one point, by exact algebra: a row for the value, and one for each slope."""
        points = point + _STEP * np.eye(1 + len(point))[:, 1:]
        with np.errstate(all="ignore"):
            try:
                weights, values = self._untabulated(points)
            except (ValueError, ArithmeticError):  # so far out that a sampler must step back
                usual = np.tile(self.mode, (len(points), 1))
                weights, values = (np.nan * part for part in self._untabulated(usual))
        for part in (weights, values):
            part[1:] = (part[1:] - part[0]) / _STEP
        return weights.astype(np.float32).reshape(1, *weights.shape), np.ascontiguousarray(values)

    def fingerprint(self) -> bytes:
        """What tells this table's `tangent` from that of any other model."""
        arrays = *self.tangent(self.mode), self.mode, self.ends, self.plan.vecchia.points
        return repr(self.plan.covariance.family).encode() + b"".join(
            map(np.ndarray.tobytes, arrays)
        )

    @property
    def mode(self) -> np.ndarray:
        """The coordinates of the pilot's mode."""
        return self.coordinates(self.pilot.working.parameters)[0]

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Any kriging weights, laid out for the sweep; and the other values, a row a term."""
        raise NotImplementedError

    def _untabulated(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same two, each with a row a point."""
        raise NotImplementedError

    def _polish(self, values: Values, goal: float) -> None:
        for _ in range(2 if isinstance(self.basis, Splines) else 12):
            finer = self._finer_around(values) if self._axes > 2 else self.basis.refined()
            if finer is None or finer.terms > _MOST_KNOTS:
                return
            # A grid's size does not slow a gradient, so it costs only its systems.
            systems = finer.terms * len(self.plan.vecchia)
            # Four axes leave long tails, for which the grid is usually filled a second time.
            afforded = _CHEAP_SYSTEMS if self._axes < 4 else _CHEAP_SYSTEMS / 2
            cheap = isinstance(finer, Splines) and systems <= afforded
            if self.error(values) <= (min(goal, self.ideal) if cheap else goal):
                return
            self._fill(finer)

    def _fill(self, basis: Basis) -> None:
        self.basis = basis
        self._tabulate(*self._apart(basis.nodes))

    def _apart(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The correlation parameters at some coordinates, and the factor's nugget ratio."""
        if not self.plan.nugget_in_factor:
            return points, np.zeros(len(points))
        shares = np.exp(points[:, -1])
        ratios = (shares - self.ends[0]).clip(min=0) / (1 - shares / self.ends[1]).clip(1e-9)
        return points[:, :-1], ratios

    def _read(self, table: np.ndarray, point: np.ndarray) -> np.ndarray:
        rows, weights = self.basis.kernel(point, self.basis.layout)
        if self.mixing is not None:
            return np.tensordot(weights[0] @ self.mixing[rows], table, 1)
        return np.tensordot(weights[0], table[rows], 1)

    def _coarse_grid(
        self, values: Values, margin: float, least: int = 7, spacing: float = _COARSE_SPACING
    ) -> Splines:
        spacings = self._no_knots.spacings.clip(min=spacing)
        empty = Splines([], spacings, self._no_knots.limits, margin, least)
        return empty.covering(self.coordinates(values))

    def _around(self, cloud: np.ndarray) -> Basis:
        """The first basis, where there are too many axes for a fine grid."""
        raise NotImplementedError

    def _finer_around(self, values: Values) -> Basis | None:
        """The next such basis, unless it would cost too much."""
        raise NotImplementedError

    def _tabulate(self, parameter_sets: np.ndarray, ratios: np.ndarray) -> None:
        raise NotImplementedError

    def _error(self, values: Values) -> float:
        raise NotImplementedError


class NoTable(Table):
    """Without a field there is nothing to tabulate, and so no error."""

    last = False

    def __init__(self, pilot: Pilot) -> None:
        self.pilot, self.plan = pilot, pilot.plan

    def covers(self, draws: Values) -> bool:
        return True

    suits = covers
