"""What NUTS would otherwise factorise at each step, tabulated over the variogram's shape."""

import dataclasses
from typing import ClassVar, Self

import numpy as np

from bayeskrig._errors import InputError
from bayeskrig._inference.pilot import Pilot
from bayeskrig._inference.standin import Variograms
from bayeskrig._math import namespace
from bayeskrig._sequential import JITTER, innovations, propagate
from bayeskrig._splines import Knots, basis, interpolate

_MOST_BYTES = 8e9
_CHECKED_DRAWS = 16


class Table:
    """Spline coefficients on a box of knots, which grows and is refined until it is good."""

    #: The standard deviation of the error in the log density that is accepted.
    tolerance: ClassVar[float]

    def __init__(self, pilot: Pilot) -> None:
        self.pilot, self.problem = pilot, pilot.standin.problem
        self.axes: tuple[Knots, ...] = ()

    @classmethod
    def around(cls, pilot: Pilot) -> Self:
        """A table that covers the pilot's posterior, with room for a longer tail."""
        table = cls(pilot)
        points = table.coordinates(pilot.variograms(6.0))
        table._tabulate(table._axes(points, table._spacings(), least=7))
        for _ in range(2):
            if table.error(pilot.variograms(2.0)) > table.tolerance:
                table._refine()
        return table

    @property
    def layout(self) -> np.ndarray:
        return np.array([knots.layout for knots in self.axes], dtype=float)

    def outside(self, variograms: Variograms) -> np.ndarray:
        """Which variograms the table does not cover."""
        low, high = np.array([(knots.low, knots.high) for knots in self.axes]).T
        points = self.coordinates(variograms)
        return ((points < low - 1e-6) | (points > high + 1e-6)).any(axis=1)

    def improve(self, draws: Variograms) -> bool:
        """Widen or refine the table if these posterior draws need it, and say whether they did."""
        if self.outside(draws).any():
            corners = np.array([(knots.low, knots.high) for knots in self.axes]).T
            points = self.coordinates(draws)
            points = np.vstack([corners, 1.5 * points - 0.5 * np.median(points, axis=0)])
            self._tabulate(self._axes(points, [knots.spacing for knots in self.axes], least=4))
        elif self.error(draws) > self.tolerance:
            self._refine()
        else:
            return False
        return True

    def error(self, variograms: Variograms) -> float:
        """The standard deviation of the log density's error, against exact algebra."""
        chosen = np.linspace(0, len(variograms["range"]) - 1, _CHECKED_DRAWS).astype(int)
        return self._error({name: values[chosen] for name, values in variograms.items()})

    def _axes(self, points: np.ndarray, spacings: list[float], least: int) -> tuple[Knots, ...]:
        # Few sites leave long tails that a normal approximation misses, and cost little.
        margin = min(1.5, 1000 / len(self.problem.chain)) * (np.ptp(points, axis=0) > 1e-9)
        lowest, highest = self._limits()
        low = np.clip(points.min(axis=0) - margin, lowest, highest)
        high = np.clip(points.max(axis=0) + margin, lowest, highest)
        return tuple(Knots.spanning(*axis, least) for axis in zip(low, high, spacings, strict=True))

    def _refine(self) -> None:
        self._tabulate(tuple(dataclasses.replace(k, count=2 * k.count - 1) for k in self.axes))

    def _limits(self) -> tuple[list[float], list[float]]:
        """The least and greatest coordinates that the priors allow."""
        if "range" not in self.problem.priors.free:
            return [-np.inf], [np.inf]
        support = self.problem.priors.support("range")
        return [np.log(max(support.low, 1e-300))], [np.log(support.high)]

    def _spacings(self) -> list[float]:
        return [self.problem.family._knot_spacing]

    def coordinates(self, variograms: Variograms) -> np.ndarray:
        return np.column_stack(self.position(variograms))

    def position(self, variogram: Variograms) -> list[np.ndarray]:
        """Where a variogram lies along each axis; NumPy or PyTensor."""
        return [namespace(variogram["range"]).log(variogram["range"])]

    def _tabulate(self, axes: tuple[Knots, ...]) -> None:
        raise NotImplementedError

    def _error(self, variograms: Variograms) -> float:
        raise NotImplementedError


class WeightTable(Table):
    """Kriging weights and log variances along the chain, over log range."""

    # This is the error for one whole field. Averaged over fields it moves the posterior far less.
    tolerance = 0.2

    def _tabulate(self, axes: tuple[Knots, ...]) -> None:
        chain, transform = self.problem.chain, axes[0].to_coefficients()
        size = 4 * len(transform) * chain.neighbors.size
        if size > _MOST_BYTES:
            raise InputError(
                f"The table of kriging weights would take {size / 1e9:.0f} GB. Use fewer "
                "neighbors, or a narrower prior for the range."
            )
        weights = np.zeros((len(transform), *chain.neighbors.shape), np.float32)
        variances = np.empty((axes[0].count, len(chain)))
        for points, lanes, some_weights, some_variances in chain.pieces(np.exp(axes[0].values)):
            weights[lanes, points], variances[lanes, points] = some_weights, some_variances
        self.axes, self.weights = axes, weights.reshape(len(transform), -1)
        for start in range(0, self.weights.shape[1], 20_000):  # in place, to keep memory down
            columns = self.weights[:, start : start + 20_000]
            columns[:] = transform @ columns[: axes[0].count]
        self.log_variances = transform @ np.log(variances)

    def _error(self, variograms: Variograms) -> float:
        chain, generator = self.problem.chain, np.random.default_rng(0)
        squares = []
        for ranges in np.split(variograms["range"], 2):
            for range_, weights, variances in zip(ranges, *chain.conditionals(ranges), strict=True):
                field = np.sqrt(variances)[:, None] * generator.normal(size=(len(chain), 1))
                propagate(chain.neighbors, weights, field)
                rows, blend = basis(np.log([range_]), self.layout)
                tabulated = (blend[0] @ self.weights[rows]).reshape(weights.shape)
                shifts = innovations(chain.neighbors, 0, (tabulated - weights)[..., None], field)
                log_ratios = blend[0] @ self.log_variances[rows] - np.log(variances)
                shifts = (shifts[0] - field)[:, 0]
                squares.append((shifts**2 / variances + log_ratios**2 / 2).sum())
        return float(np.sqrt(np.mean(squares)))


class LikelihoodTable(Table):
    """The Gaussian likelihood's log determinant and sums of squares, over range and nugget."""

    tolerance = 0.02

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        longest = pilot.variograms(3.0)["range"].max(keepdims=True)
        least_variance = self.problem.chain.conditionals(longest)[1].min()
        #: The nugget matters only between these multiples of the partial sill, so the second
        #: axis is logarithmic there and closes at both ends: a nugget of 0 is in the table.
        self.ends = np.array([max(least_variance / 3, JITTER), 3 * len(pilot.standin.values)])

    def position(self, variogram: Variograms, ends: np.ndarray | None = None) -> list[np.ndarray]:
        ends = self.ends if ends is None else ends
        ratio = variogram["nugget"] / variogram["partial_sill"]
        share = namespace(ratio).log((ratio + ends[0]) / (1 + ratio / ends[1]))
        return [*super().position(variogram), share]

    def _limits(self) -> tuple[list[float], list[float]]:
        low, high = super()._limits()
        return [*low, np.log(self.ends[0])], [*high, np.log(self.ends[1])]

    def _spacings(self) -> list[float]:
        return [*super()._spacings(), 0.5]

    def _exact(self, ranges: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """The tabulated quantities, scaled so that they stay level along the ridge."""
        determinant, products = self.pilot.standin.site_forms(ranges, ratios)
        sites = len(self.problem.chain)
        scaled = products.reshape(len(ranges), -1) * np.exp(determinant / sites)[:, None]
        return np.column_stack([determinant - sites * np.log1p(ratios), scaled])

    def _tabulate(self, axes: tuple[Knots, ...]) -> None:
        shares = np.exp(axes[1].values)
        ratios = np.maximum(shares - self.ends[0], 0) / np.maximum(1 - shares / self.ends[1], 1e-9)
        grids = np.meshgrid(np.exp(axes[0].values), ratios, indexing="ij")
        values = self._exact(*map(np.ravel, grids)).reshape(*grids[0].shape, -1)
        coefficients = np.tensordot(
            axes[0].to_coefficients(), axes[1].to_coefficients() @ values, 1
        )
        self.axes, self.coefficients = axes, coefficients.reshape(-1, values.shape[-1])

    def _error(self, variograms: Variograms) -> float:
        sill, nugget, sites = (
            variograms["partial_sill"],
            variograms["nugget"],
            len(self.problem.chain),
        )
        exact = self._exact(variograms["range"], nugget / sill)
        points = self.coordinates(variograms)
        tabulated = np.array([interpolate(at, self.layout, self.coefficients)[0] for at in points])
        contrast = self.pilot.standin.contrast(self.pilot.effects)

        def deviance(values: np.ndarray) -> np.ndarray:
            squares = values[:, 1:] @ np.outer(contrast, contrast).ravel()
            return values[:, 0] + squares * np.exp(-values[:, 0] / sites) / (sill + nugget)

        return float(np.std(deviance(tabulated) - deviance(exact)) / 2)


def tabulate(pilot: Pilot) -> Table:
    """The table that this model's likelihood needs."""
    return (LikelihoodTable if pilot.standin.problem.marginal else WeightTable).around(pilot)
