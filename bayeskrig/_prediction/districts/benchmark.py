"""Regions made to agree with an outside estimate of them all together.

The estimate updates the draws of the total, and each region follows by its regression on the
total, on the link scale. No draw is dropped, however precise the estimate is.
"""

import dataclasses
from typing import Self

import numpy as np
from scipy import integrate

from bayeskrig._core.errors import InputError, warn
from bayeskrig._model.likelihoods import Link
from bayeskrig._prediction.options import Quantity

#: Standard errors between the two figures that are warned of, and that are refused.
_DOUBTED, _REFUSED = 2.5, 4.0
#: The draws of the total are smoothed by this many of their standard deviations.
_BANDWIDTH = 0.5
_FEWEST_DRAWS, _NEWTON_STEPS = 100, 6


@dataclasses.dataclass(frozen=True)
class Benchmark:
    mean: float
    standard_error: float
    link: Link

    @classmethod
    def of(cls, given: object, quantity: Quantity, draws: int, by_people: bool) -> Self:
        try:
            mean, error = np.array(given, float).tolist()
            usable = np.isfinite([mean, error]).all() and error >= 0 and np.ndim(mean) == 0
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                "benchmark= must be an estimate and its standard error, such as (0.31, 0.012), "
                f"not {given!r:.80}."
            )
        low, high = quantity.link.bounds
        if not (low < mean < high and error < high - low):
            raise InputError(
                f"benchmark={given!r} is impossible: {quantity.name} lies between {low:g} and "
                f"{high:g}.{' Write 31% as 0.31, and its standard error alike.' * (high == 1)}"
            )
        if draws < _FEWEST_DRAWS:
            raise InputError(f"benchmark= needs at least {_FEWEST_DRAWS} draws, not {draws}.")
        if not by_people:
            warn(
                "benchmark= is taken to be a mean over the regions' area. If it is over their "
                "people, as a survey's is, give population=."
            )
        return cls(mean, error, quantity.link)

    def applied(self, sums: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """New `(1 + thresholds, regions, draws)` sums, for regions of these total weights."""
        link, shares, totals = self.link, totals / totals.sum(), totals[:, None]
        linked = self._linked(sums[0] / totals)
        whole = shares @ link.inverse(linked)
        self._compare(whole)
        scores = (own := link.forward(whole)) - own.mean()
        wanted = self._updated(own)
        slopes, moves = linked @ scores / (scores @ scores), wanted - own

        def reached(moves: np.ndarray) -> np.ndarray:
            return link.forward(shares @ link.inverse(linked + np.outer(slopes, moves)))

        nudge = 1e-3 * scores.std()
        for _ in range(_NEWTON_STEPS):
            moves += (wanted - (now := reached(moves))) * nudge / (reached(moves + nudge) - now)
        moved, result = linked + np.outer(slopes, moves), np.empty_like(sums)
        result[0] = totals * link.inverse(moved)
        # The weight above a threshold is that of the earlier draws with the nearest mean.
        for region, order in enumerate(linked.argsort(axis=1)):
            for before, after in zip(sums[1:, region], result[1:, region], strict=True):
                after[:] = np.interp(moved[region], linked[region, order], before[order])
        return result

    def _linked(self, values: np.ndarray) -> np.ndarray:
        low, high = self.link.bounds
        return self.link.forward(values.clip(low + 1e-300, high - 1e-15))

    def _compare(self, whole: np.ndarray) -> None:
        lower, upper = np.quantile(whole, [0.025, 0.975])
        linked = self.link.forward(whole)
        scores = np.linspace(-12, 12, 4801)
        gaps = self.link.inverse(linked.mean() + linked.std() * scores) - self.mean
        distance = np.hypot(scores, gaps / max(self.standard_error, whole.std() / 20)).min()
        facts = (
            f"The benchmark of {self.mean:.3g} (standard error {self.standard_error:.2g}) "
            f"conflicts with the model's {whole.mean():.3g} (95% interval {lower:.3g} to "
            f"{upper:.3g})"
        )
        advice = (
            "Check that both are of the same people, time and test, and that the regions make up "
            "the benchmark's whole territory. See also diagnose() and standardize=."
        )
        if distance > _REFUSED:
            raise InputError(f"{facts}, too much for the two to be combined. {advice}")
        if distance > _DOUBTED:
            warn(f"{facts}. They were combined, but one of them is probably biased. {advice}")

    def _updated(self, draws: np.ndarray) -> np.ndarray:
        """The total's draws on the link scale, moved to the same quantiles of its posterior."""
        middle, spread = draws.mean(), draws.std()
        if self.standard_error == 0:
            return np.full(len(draws), self.link.forward(self.mean))
        near = self._linked(self.mean + self.standard_error * np.linspace(-8, 8, 400))
        even = middle + spread * np.linspace(-9, 9, 600)
        grid = np.union1d(even, near.clip(even[0], even[-1]))
        scores = (grid - middle) / spread
        # Smoothing keeps the variance, and the far tails are a normal's, where draws are too few.
        centres = np.quantile((draws - middle) / spread, (np.arange(500) + 0.5) / 500)
        gaps = (scores[:, None] - centres * np.sqrt(1 - _BANDWIDTH**2)) / _BANDWIDTH
        before = np.exp(-(gaps**2) / 2).mean(axis=1) / _BANDWIDTH
        normal = np.exp(-(scores**2) / 2)
        trust = 1 / (1 + (0.02 / normal) ** 2)
        before = trust * before + (1 - trust) * normal
        errors = (self.link.inverse(grid) - self.mean) / self.standard_error
        after = before * np.exp(-(errors**2) / 2)
        below = [integrate.cumulative_trapezoid(at, grid, initial=0) for at in (before, after)]
        quantiles = np.interp(draws, grid, below[0] / below[0][-1])
        return np.interp(quantiles, below[1] / below[1][-1], grid)
