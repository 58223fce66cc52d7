"""From the predictor to what a map shows, and the summaries of that over the draws.

A draw's inverse link, averaged over strata and times the draw's own factor, is still an increasing
function of one normal variable.
"""

import dataclasses

import numpy as np

from bayeskrig._model.likelihoods.base import Curve
from bayeskrig._model.likelihoods.links import IDENTITY, LOG, Link
from bayeskrig._prediction import mixture
from bayeskrig._prediction.elementary import LINKS, invert

_STEPS, _HALVINGS, _REACH, _NUDGE = 5, 14, 7.5, 0.01
_BRACKETING_STEPS = 10


@dataclasses.dataclass(frozen=True, eq=False)
class Average:
    """`shifts` broadcast to `(strata, targets, draws)`, and `weights` to `(strata, draws)`."""

    link: Link
    shifts: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((1, 1, 1)))
    weights: np.ndarray = dataclasses.field(default_factory=lambda: np.ones((1, 1)))
    #: `(targets, draws)`: the share of it all that treatment leaves, if there is any.
    remaining: np.ndarray | None = None
    #: Takes the place of the inverse link.
    curve: Curve | None = None

    def __getitem__(self, rows: np.ndarray) -> "Average":
        """At some of the targets, by a mask."""
        shifts = self.shifts[:, rows] if self.shifts.shape[1] == len(rows) else self.shifts
        remaining = None if self.remaining is None else self.remaining[rows]
        return Average(self.link, shifts, self.weights, remaining, self.curve)

    def __call__(self, predictor: np.ndarray) -> np.ndarray:
        total = np.zeros(predictor.shape)
        for shift, weight in zip(self.shifts, self.weights, strict=True):
            values = np.add(predictor, shift, order="C")
            if self.curve is not None:
                values = self.curve(values)
            elif self.link.name in LINKS:
                invert(LINKS.index(self.link.name), values.reshape(-1))
            else:
                values = self.link.inverse(values)
            total += weight * values
        return total if self.remaining is None else total * self.remaining

    def reaching(self, values: np.ndarray) -> np.ndarray:
        """`(values, targets, draws)`, which may broadcast: the predictor at which it has each."""
        whole = self.weights.sum(axis=0) * (1 if self.remaining is None else self.remaining)
        values = values[:, None, None] / whole
        with np.errstate(divide="ignore"):
            plain = self.link.forward(np.minimum(values, self.link.bounds[1]))
        if len(self.shifts) == 1 and self.curve is None:
            return plain
        low, high = (plain.clip(-1e300, 1e300) - at(self.shifts, axis=0) for at in (np.max, np.min))
        if self.curve is not None:
            low, high = (end + np.zeros(self.weights.shape[1]) for end in (low - 8, high + 24))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            above = self(middle) > values * whole
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return (low + high) / 2

    def summarise(
        self, means: np.ndarray, variances: np.ndarray, interval: float, thresholds: np.ndarray
    ) -> np.ndarray:
        """Rows of prediction, variance, lower, upper, then the exceedance of each threshold."""
        tails = np.array([1 - interval, 1 + interval]) / 2
        with np.errstate(divide="ignore"):
            cuts = self.link.forward(thresholds)
        if self.curve is not None:
            return self._by_tangents(means, variances, tails, cuts)
        if self.remaining is None:
            if (self.weights == 1).all():
                return self._of_normals(means, variances, tails, cuts)
            if len(self.shifts) == 1:
                return self._by_bracketing(means, variances, tails, thresholds)
        elif (plain := (self.remaining == 1).all(axis=1)).any():
            result = np.empty((4 + len(thresholds), len(means)))
            untreated = dataclasses.replace(self[plain], remaining=None)
            for rows, some in ((plain, untreated), (~plain, self[~plain])):
                if rows.any():
                    own = means[rows], variances[rows]
                    result[:, rows] = some.summarise(*own, interval, thresholds)
            return result
        if self.link is IDENTITY:
            scaled = variances * self.weights.sum(axis=0) ** 2
            return self._of_normals(self(means), scaled, tails, cuts)
        if self.link is LOG:
            return self._of_normals(np.log(self(means)), variances, tails, cuts)
        return self._by_tangents(means, variances, tails, cuts)

    def _of_normals(
        self, means: np.ndarray, variances: np.ndarray, tails: np.ndarray, cuts: np.ndarray
    ) -> np.ndarray:
        """Where each draw is normal on the link scale, with these moments."""
        moments = mixture.moments(means, variances, self.link)
        ends = self.link.inverse(mixture.quantiles(means, variances, tails))
        return np.vstack([*moments, ends, mixture.exceedance(means, variances, cuts)])

    def _by_bracketing(
        self, means: np.ndarray, variances: np.ndarray, tails: np.ndarray, thresholds: np.ndarray
    ) -> np.ndarray:
        """Where each draw's inverse link only has a factor, of at most 1."""
        link, factor = self.link, self.weights[0]

        def above(values: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                cuts = link.forward(np.minimum(values / factor, link.bounds[1])).clip(-1e6, 1e6)
            return mixture.exceedance(means - cuts, variances, np.zeros(1))[0]

        rows = list(mixture.moments(means, variances, link, factor))
        for tail, plain in zip(tails, mixture.quantiles(means, variances, tails), strict=True):
            # The quantile lies between those with the least and the greatest factor throughout.
            ends = link.inverse(plain) * np.array([[factor.min()], [factor.max()]])
            gaps = np.array([above(end[:, None]) + tail - 1 for end in ends])
            for step in range(_BRACKETING_STEPS + 1):
                share = (gaps[0] / np.maximum(gaps[0] - gaps[1], 1e-300)).clip(0, 1)
                value = ends[0] + (share if step > 3 else 0.5) * (ends[1] - ends[0])
                if step < _BRACKETING_STEPS:
                    gap = above(value[:, None]) + tail - 1
                    side = (gap < 0).astype(int), np.arange(len(gap))
                    ends[side], gaps[side] = value, gap
            rows.append(value)
        return np.vstack([*rows, *map(above, thresholds)])

    def _by_tangents(
        self, means: np.ndarray, variances: np.ndarray, tails: np.ndarray, cuts: np.ndarray
    ) -> np.ndarray:
        """It is nearly straight on the link scale, so its tangents are a mixture of normals with
        nearly the same tail. Newton's method does the rest."""
        deviations = np.sqrt(variances)

        def tangents(scores: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
            low, high = (
                self.link.forward(self(means + deviations * scores + at).clip(1e-300, 1 - 1e-15))
                for at in (0, _NUDGE)
            )
            slopes = deviations * np.maximum(high - low, 0) / _NUDGE
            return low - slopes * scores, slopes

        def towards(value: np.ndarray, centres: np.ndarray, slopes: np.ndarray) -> np.ndarray:
            return ((value[:, None] - centres) / (slopes + 1e-100)).clip(-_REACH, _REACH)

        rows, first = [*self._moments(means, deviations)], tangents(0.0)
        for tail in tails[:, None]:
            centres, slopes = first
            for step in range(_STEPS):
                value = mixture.quantiles(centres, slopes**2, tail)[0]
                if step < _STEPS - 1:
                    centres, slopes = tangents(towards(value, centres, slopes))
            rows.append(self.link.inverse(value))
        if len(self.shifts) == 1 and self.curve is None:  # then each threshold's predictor is known
            floors = self.reaching(self.link.inverse(cuts)).clip(-1e6, 1e6)
            above = (mixture.exceedance(means - at, variances, np.zeros(1)) for at in floors)
            return np.vstack([*rows, *above])
        for cut in cuts[:, None]:
            centres, slopes = first
            for _ in range(_STEPS):
                centres, slopes = tangents(towards(cut, centres, slopes))
            rows.append(mixture.exceedance(centres, slopes**2, cut)[0])
        return np.array(rows)

    def _moments(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """By quadrature, whose order follows from each target's own variances."""
        needed = 5 + 5 * self.link.sharpness * deviations.max(axis=1) ** 2
        orders, result = 4 * np.ceil(needed.clip(max=200) / 4), np.zeros((2, len(means)))
        for order in np.unique(orders).astype(int):
            rows, (scores, weights) = orders == order, mixture.hermite_rules()[order, :, :order]
            some, middle, width = self[rows], means[rows], deviations[rows]
            centre = some(middle).mean(axis=1)
            for score, weight in zip(scores, weights, strict=True):
                values = some(middle + width * score) - centre[:, None]
                result[:, rows] += weight * np.mean([values, values**2], axis=2)
            result[1, rows] -= result[0, rows] ** 2
            result[0, rows] += centre
        return result
