"""What NUTS would otherwise factorise at each step, tabulated over the variogram's shape."""

from typing import Any, ClassVar

import numpy as np

from bayeskrig._errors import InputError
from bayeskrig._inference.pilot import Pilot
from bayeskrig._inference.standin import Variograms
from bayeskrig._math import namespace
from bayeskrig._sequential import JITTER, even_noise, innovations, propagate
from bayeskrig._splines import Knots, basis, interpolate

_MOST_BYTES = 8e9
_CHECKED_DRAWS = 16
_SHARE_SPACING = 0.5


class Table:
    """Spline coefficients on a box of knots, which grows and is refined until it is good.

    The first axis is log range. Where the nugget is in the chain, its share is a second.
    """

    #: The standard deviation of the error in the log density that is accepted.
    tolerance: ClassVar[float]

    def __init__(self, pilot: Pilot) -> None:
        """Cover the pilot's posterior, with room for a longer tail."""
        self.pilot, self.problem = pilot, pilot.standin.problem
        #: The nugget matters only between these multiples of the partial sill, so the second
        #: axis is logarithmic there and closes at both ends: a nugget of 0 is in the table.
        self.ends = np.array([JITTER, 3.0 * len(self.problem.chain)])
        spacings = [self.problem.family._knot_spacing]
        if self.problem.nugget_in_chain:
            longest = pilot.variograms(3.0)["range"].max(keepdims=True)
            self.ends[0] += self.problem.chain.conditionals(longest)[1].min() / 3
            spacings.append(_SHARE_SPACING)
        self._cover(self.coordinates(pilot.variograms(6.0)), spacings)
        for _ in range(2):
            if self.error(pilot.variograms(2.0)) <= self.tolerance:
                break
            self._refine()

    @property
    def layout(self) -> np.ndarray:
        return np.array([knots.layout for knots in self.axes], dtype=float)

    def position(self, variogram: dict[str, Any], ends: Any) -> list[Any]:
        """Where a variogram lies along each axis; NumPy or PyTensor."""
        log = namespace(variogram["range"]).log
        if not self.problem.nugget_in_chain:
            return [log(variogram["range"])]
        ratio = variogram["nugget"] / variogram["partial_sill"]
        return [log(variogram["range"]), log((ratio + ends[0]) / (1 + ratio / ends[1]))]

    def coordinates(self, variograms: Variograms) -> np.ndarray:
        return np.column_stack(self.position(variograms, self.ends))

    def outside(self, variograms: Variograms) -> np.ndarray:
        """Which variograms the table does not cover."""
        points, (low, high) = self.coordinates(variograms), self._corners
        return ((points < low - 1e-6) | (points > high + 1e-6)).any(axis=1)

    def improve(self, draws: Variograms) -> bool:
        """Widen or refine the table if these posterior draws need it, and say whether they did."""
        if self.outside(draws).any():
            points = self.coordinates(draws)
            points = np.vstack([self._corners, 1.5 * points - 0.5 * np.median(points, axis=0)])
            self._cover(points, [knots.spacing for knots in self.axes])
        elif self.error(draws) > self.tolerance:
            self._refine()
        else:
            return False
        return True

    def error(self, variograms: Variograms) -> float:
        """The standard deviation of the log density's error, against exact algebra."""
        chosen = np.linspace(0, len(variograms["range"]) - 1, _CHECKED_DRAWS).astype(int)
        some = {name: values[chosen] for name, values in variograms.items()}
        ratios = some["nugget"] / some["partial_sill"] * self.problem.nugget_in_chain
        return self._error(some, ratios)

    @property
    def _corners(self) -> np.ndarray:
        return np.array([(knots.low, knots.high) for knots in self.axes]).T

    def _cover(self, points: np.ndarray, spacings: list[float]) -> None:
        limits = np.array([[0.0, np.inf], self.ends])[: len(spacings)]
        if "range" in self.problem.priors.free:
            support = self.problem.priors.support("range")
            limits[0] = support.low, support.high
        lowest, highest = np.log(limits.clip(min=1e-300)).T
        # Few sites leave long tails that a normal approximation misses, and cost little.
        margin = min(2.0, 500 / len(self.problem.chain)) * (np.ptp(points, axis=0) > 1e-9)
        low = np.clip(points.min(axis=0) - margin, lowest, highest)
        high = np.clip(points.max(axis=0) + margin, lowest, highest)
        self._fill([Knots.spanning(*axis, 7) for axis in zip(low, high, spacings, strict=True)])

    def _refine(self) -> None:
        self._fill([Knots(knots.low, knots.high, 2 * knots.count - 1) for knots in self.axes])

    def _fill(self, axes: list[Knots]) -> None:
        self.axes, ratios = axes, np.zeros(1)
        if len(axes) > 1:
            shares = np.exp(axes[1].values)
            ratios = (shares - self.ends[0]).clip(min=0) / (1 - shares / self.ends[1]).clip(1e-9)
        self._tabulate(*map(np.ravel, np.meshgrid(np.exp(axes[0].values), ratios, indexing="ij")))

    def _coefficients(self, values: np.ndarray) -> np.ndarray:
        """Spline coefficients, from a row of values for each knot."""
        values = values.reshape(*(knots.count for knots in self.axes), -1)
        for axis, knots in enumerate(self.axes):
            values = np.moveaxis(np.tensordot(knots.to_coefficients, values, (1, axis)), 0, axis)
        return values.reshape(-1, values.shape[-1])

    def _tabulate(self, ranges: np.ndarray, ratios: np.ndarray) -> None:
        raise NotImplementedError

    def _error(self, variograms: Variograms, ratios: np.ndarray) -> float:
        raise NotImplementedError


class WeightTable(Table):
    """Kriging weights, and log variances at unit sill, along the chain."""

    # This is the error for one whole field. Averaged over fields it moves the posterior far less.
    tolerance = 0.2

    def _tabulate(self, ranges: np.ndarray, ratios: np.ndarray) -> None:
        chain = self.problem.chain
        rows = int(np.prod([len(knots.to_coefficients) for knots in self.axes]))
        if (size := 4 * rows * chain.neighbors.size) > _MOST_BYTES:
            raise InputError(
                f"The table of kriging weights would take {size / 1e9:.0f} GB. Use fewer "
                "neighbors, a rougher family, or a narrower prior for the range."
            )
        weights = np.zeros((rows, *chain.neighbors.shape), np.float32)
        variances = np.empty((len(ranges), len(chain)))
        for points, lanes, some_weights, some_variances in chain.pieces(ranges, even_noise(ratios)):
            weights[lanes, points], variances[lanes, points] = some_weights, some_variances
        self.weights = weights.reshape(rows, -1)
        for start in range(0, self.weights.shape[1], 4096):  # in place, to keep memory down
            columns = self.weights[:, start : start + 4096]
            columns[:] = self._coefficients(columns[: len(ranges)])
        self.log_variances = self._coefficients(np.log(variances / (1 + ratios[:, None])))

    def _error(self, variograms: Variograms, ratios: np.ndarray) -> float:
        chain, generator = self.problem.chain, np.random.default_rng(0)
        points, squares = self.coordinates(variograms), []
        for some in np.split(np.arange(_CHECKED_DRAWS), 2):
            exact = chain.conditionals(variograms["range"][some], even_noise(ratios[some]))
            for draw, weights, variances in zip(some, *exact, strict=True):
                variances = variances / (1 + ratios[draw])
                field = np.sqrt(variances)[:, None] * generator.normal(size=(len(chain), 1))
                propagate(chain.neighbors, weights, field)
                rows, blend = basis(points[draw], self.layout)
                tabulated = (blend[0] @ self.weights[rows]).reshape(weights.shape)
                shifts = innovations(chain.neighbors, 0, (tabulated - weights)[..., None], field)
                shifts = (shifts[0] - field)[:, 0]
                log_ratios = blend[0] @ self.log_variances[rows] - np.log(variances)
                squares.append((shifts**2 / variances + log_ratios**2 / 2).sum())
        return float(np.sqrt(np.mean(squares)))


class LikelihoodTable(Table):
    """The Gaussian likelihood's log determinant and sums of squares."""

    tolerance = 0.02

    def _exact(self, ranges: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """The tabulated quantities, scaled so that they stay level along the ridge."""
        determinant, products = self.pilot.standin.site_forms(ranges, ratios)
        sites = len(self.problem.chain)
        scaled = products.reshape(len(ranges), -1) * np.exp(determinant / sites)[:, None]
        return np.column_stack([determinant - sites * np.log1p(ratios), scaled])

    def _tabulate(self, ranges: np.ndarray, ratios: np.ndarray) -> None:
        self.coefficients = self._coefficients(self._exact(ranges, ratios))

    def _error(self, variograms: Variograms, ratios: np.ndarray) -> float:
        sill, sites = variograms["partial_sill"] + variograms["nugget"], len(self.problem.chain)
        points = self.coordinates(variograms)
        tabulated = np.array([interpolate(at, self.layout, self.coefficients)[0] for at in points])
        contrast = self.pilot.standin.contrast(self.pilot.effects)

        def deviance(values: np.ndarray) -> np.ndarray:
            squares = values[:, 1:] @ np.outer(contrast, contrast).ravel()
            return values[:, 0] + squares * np.exp(-values[:, 0] / sites) / sill

        exact = self._exact(variograms["range"], ratios)
        return float(np.std(deviance(tabulated) - deviance(exact)) / 2)


def tabulate(pilot: Pilot) -> Table:
    """The table that this model's likelihood needs."""
    return (LikelihoodTable if pilot.standin.problem.marginal else WeightTable)(pilot)
