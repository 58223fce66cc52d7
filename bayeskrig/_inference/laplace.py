"""A normal approximation to each row's likelihood, refitted until it agrees with the field."""

import dataclasses
from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import special

from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Values
from bayeskrig._inference.plan import Block, Plan
from bayeskrig._inference.pseudo_data import PseudoData
from bayeskrig._inference.smoother import Smoothed, Smoother
from bayeskrig._model.likelihoods import IDENTITY

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_LONGEST_STEP = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class WorkingResponse:
    """Each row's value, less its offset, and precision; at one set of parameter values."""

    plan: Plan
    values: np.ndarray
    precisions: np.ndarray
    parameters: Values

    @property
    def fine(self) -> list[Block]:
        """The groups whose effects follow the field."""
        return [group for group in self.plan.blocks if not group.wide]

    def totals(self, group: Block, values: np.ndarray | float = 1.0) -> np.ndarray:
        """Each level's precision-weighted sum."""
        return np.bincount(group.codes, self.precisions * values, group.levels)

    @cached_property
    def pseudo_data(self) -> PseudoData:
        """What the rows say of the field, with the fine groups' effects counted as noise."""
        return PseudoData(self.plan, self.values, self.despite(self.fine))

    def despite(self, groups: list[Block]) -> np.ndarray:
        """The rows' precisions, with these groups' effects counted as noise."""
        added = (at.variance(self.parameters) * self.totals(at)[at.codes] for at in groups)
        return self.precisions / (1 + sum(added))

    def gain(self, values: Values, constant: Callable[[float], Number] = float) -> Number:
        """How many times as precise measurements are under these values as they are here."""
        if not (name := self.plan.noise):
            return 1.0
        known = constant(np.median(self.plan.rows.get("error", 0.0)) ** 2)
        return (known + constant(np.mean(self.parameters[name]))) / (known + values[name])

    def _approximator(self, parameters: Values) -> "Callable[..., LaplaceApproximation]":
        """What gives the posterior for rows of this kind."""
        return partial(LaplaceApproximation.of, smoother=Smoother(self.plan, parameters))

    def settle(self, parameters: Values, start: np.ndarray | None = None) -> "LaplaceApproximation":
        """Alternate between the field that the rows imply, and the rows' fit round that field.

        Each row's predictor moves by a limited step, from any `start`: on a link's flat tail, a
        whole step of Newton's can overshoot by more each time.
        """
        approximate = self._approximator(parameters)
        longest = np.inf if self.plan.likelihood._link is IDENTITY else _LONGEST_STEP
        working = dataclasses.replace(self, parameters=parameters)
        for number in range(21):
            settled = approximate(working)
            if start is not None:
                steps = settled.predictor - start
                if number and (np.abs(steps) < 0.1 * settled.deviation).all():
                    break
                excess = steps - steps.clip(-longest, longest)
                settled = dataclasses.replace(settled, predictor=settled.predictor - excess)
            start, working = settled.predictor, settled.refitted()
        return settled


def tamed(plan: Plan, means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows' means and standard deviations, within what a link's formulas can take."""
    deviations = np.sqrt(variances.clip(1e-300))
    if plan.likelihood._link is IDENTITY:
        return means, deviations
    return np.clip(means, -100, 100), np.clip(deviations, 1e-3, 2.5)


@dataclasses.dataclass(frozen=True, eq=False)
class LaplaceApproximation:
    """The working rows, and the normal posterior of their predictors."""

    working: WorkingResponse
    smoothed: Smoothed
    predictor: np.ndarray
    deviation: np.ndarray
    #: For each fine group, its levels' mean residuals and their variances, without its own effect.
    residuals: list[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, working: WorkingResponse, smoother: Smoother) -> Self:
        plan, model = working.plan, working.pseudo_data
        smoothed = smoother.smooth(model)
        effects = model.effects(smoothed.products, working.parameters)[0]
        fitted = smoothed.fitted @ model.contrast(effects)
        predictor = plan.design @ effects + fitted[plan.place]
        variance, residuals = smoothed.variances[plan.place], []
        for group in working.fine:
            own, precision = group.variance(working.parameters), working.totals(group) + 1e-100
            residual = working.totals(group, working.values - predictor) / precision
            uncertainty, kept = (
                working.totals(group, variance) / precision,
                1 / (1 + own * precision),
            )
            outside = np.clip(
                1 - uncertainty * precision * kept, 0.05, 1
            )  # not from the level's own rows
            residuals.append((residual / outside, uncertainty / outside + 1 / precision))
            predictor = predictor + ((1 - kept) * residual)[group.codes]
            variance = variance * kept[group.codes] ** 2 + (own * kept)[group.codes]
        return cls(working, smoothed, *tamed(plan, predictor, variance), residuals)

    @property
    def plan(self) -> Plan:
        return self.working.plan

    @cached_property
    def _points(self) -> np.ndarray:
        return self.predictor + self.deviation * _NODES[:, None]

    def _log_kernels(self, parameters: Values) -> np.ndarray:
        """`(nodes, rows)`."""
        plan = self.plan
        own = plan.varying(parameters)
        return plan.likelihood._log_kernel(self._points + plan.offset, plan.rows | own)

    @property
    def _weighed(self) -> bool:
        """Whether the pseudo-data are the measurements themselves, and so tell of their noise."""
        plan = self.plan
        plain = bool(plan.outcome.fields) and not (plan.survey.censored or self.working.fine)
        return plain and plan.noise is not None

    def _at_squares(self, parameters: Values, factor: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Each measurement's expected square error times `factor`, and its log kernel there."""
        plan, response = self.plan, self.plan.rows["response"]
        squares = factor * ((response - plan.offset - self.predictor) ** 2 + self.deviation**2)
        rows = plan.rows | plan.varying(parameters)
        return squares, plan.counts * plan.likelihood._log_kernel(response + squares**0.5, rows)

    def refitted(self) -> WorkingResponse:
        """Average each row's slope and curvature over its uncertainty, by Stein's identity."""
        if self._weighed:  # as in reweighted least squares
            near, far = (
                np.array(self._at_squares(self.working.parameters, at)) for at in (1, 1.01)
            )
            square, log = far - near
            values = self.plan.rows["response"] - self.plan.offset
            return dataclasses.replace(self.working, values=values, precisions=-2 * log / square)
        logs = self.plan.counts * self._log_kernels(self.working.parameters)
        slope = (_WEIGHTS * _NODES) @ logs / self.deviation
        curvature = (_WEIGHTS * (1 - _NODES**2)) @ logs / self.deviation**2
        # Where the likelihood is not log-concave, a row only tilts the field.
        curvature = np.maximum(
            curvature, (1e-4 * np.abs(slope) + 1e-10 / self.deviation) / self.deviation
        )
        precisions = 0.75 * curvature + 0.25 * self.working.precisions  # or it can oscillate
        if self.plan.noise == "nugget" and self.plan.survey.censored:  # exact for a measured row
            precisions = np.where(self.plan.survey.sides[self.plan.distinct], precisions, curvature)
        values = self.predictor + slope / precisions
        return dataclasses.replace(self.working, values=values, precisions=precisions)

    def log_likelihood(self, values: Values) -> np.ndarray:
        """The pseudo-data's, and what they miss: the likelihood's and fine groups' parameters."""
        working, plan = self.working, self.plan
        forms = self._weighed and working.pseudo_data.scaled_forms(values, working.gain(values))
        total = working.pseudo_data.log_likelihood(values, forms or None)
        each = [{name: draws[at] for name, draws in values.items()} for at in range(len(total))]
        if self._weighed and plan.noise:
            held = {plan.noise: working.parameters[plan.noise]}
            return total + [self._at_squares(own | held)[1].sum() for own in each]
        for group, (residual, variance) in zip(working.fine, self.residuals, strict=True):
            marginal = variance + group.variance(values)[:, None]
            total = total - (residual**2 / marginal + np.log(marginal)).sum(axis=1) / 2
        if not plan.row_parameters:
            return total
        # Dividing a row's pseudo-datum out of its posterior leaves what the other rows say of it.
        squares = (self._points - working.values) ** 2 - (self.predictor - working.values) ** 2
        others = np.log(_WEIGHTS)[:, None] + working.precisions / plan.counts * squares / 2
        logs = (special.logsumexp(self._log_kernels(own) + others, axis=0) for own in each)
        return total + [row @ plan.counts for row in logs]
