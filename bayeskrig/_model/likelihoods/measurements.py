"""Likelihoods for measured values."""

import dataclasses
import math
from typing import ClassVar

import numpy as np

from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import POSITIVE, Parameter
from bayeskrig._inputs import Survey
from bayeskrig._model.likelihoods.base import Likelihood, Rows
from bayeskrig._model.likelihoods.links import IDENTITY

_NOISE = Parameter(POSITIVE, like_nugget=True, in_response_units=True)
_LIMITS = "lower_limit", "upper_limit"
_CONSTANT, _STEP = -0.5 * math.log(2 * math.pi), 1e-5


@dataclasses.dataclass(frozen=True, kw_only=True)
class Normal(Likelihood):
    """Measurements, `likelihood="gaussian"`. With no option, the nugget is the noise of each row.

    With either option the rows of a site share its nugget term, and maps show the true value.

    Parameters
    ----------
    error
        The known standard deviation of each row's measurement error: a number or a column.
    noise
        The variance of each row's error beyond that: a number, a prior, or None to sample it.
    """

    error: float | str = 0
    noise: Number = 0

    _kind = "gaussian"
    _quantity = "value"
    _link = IDENTITY
    _parameters: ClassVar = {"noise": _NOISE}
    _known: ClassVar = {"error": POSITIVE}
    _weighable = True

    @property
    def _marginal(self) -> bool:
        return not self._given and not self._sampled

    def _variance(self, rows: Rows) -> Number:
        if self._marginal:
            return rows["nugget"]
        return rows.get("error", 0.0) ** 2 + rows.get("noise", 0.0)

    def _rows(self, survey: Survey) -> dict[str, np.ndarray]:
        limits = {name: getattr(survey, name) for name in _LIMITS if survey.censored}
        return super()._rows(survey) | limits

    def _log_kernel(self, predictor: Number, rows: Rows) -> Number:
        measured = self._log_measured(predictor, rows)
        if "lower_limit" not in rows:
            return measured
        ops, response = namespace(predictor), rows["response"]
        below, above = response <= rows["lower_limit"], response >= rows["upper_limit"]
        sides = ops.where(below, 1.0, 0.0) - ops.where(above, 1.0, 0.0)
        scores = sides * (response - predictor) / ops.sqrt(self._variance(rows))
        return ops.where(below | above, self._log_below(scores, rows) - _CONSTANT, measured)

    def _log_measured(self, predictor: Number, rows: Rows) -> Number:
        variance, log = self._variance(rows), namespace(predictor).log
        return -0.5 * ((rows["response"] - predictor) ** 2 / variance + log(variance))

    def _log_below(self, scores: Number, rows: Rows) -> Number:
        """The log of the errors' distribution function, at unit scale."""
        ops = namespace(scores)
        scores = ops.minimum(scores, 9.0)
        return ops.log(ops.erfcx(-scores / math.sqrt(2)) / 2) - scores**2 / 2

    def _explain(self, rows: Rows) -> list[str]:
        beyond = "A censored row counted as the probability of lying beyond its limit (Tobin 1958)."
        return [beyond] * ("lower_limit" in rows)

    def _log_constant(self, rows: Rows) -> Number:
        return np.full(np.shape(rows["response"]), _CONSTANT)

    def _empirical(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        values = rows["response"]
        guess = {"nugget": 0.0, "noise": np.var(values) / 4 * ("noise" in self._sampled)}
        return values, self._variance({**guess, **rows}) + np.zeros_like(values)

    def _simulate(self, generator: np.random.Generator, predictor: Number, rows: Rows) -> Number:
        return _as_recorded(generator.normal(predictor, np.sqrt(self._variance(rows))), rows)


@dataclasses.dataclass(frozen=True, kw_only=True)
class StudentT(Normal):
    """Measurements with outliers. Maps show the true value, without a row's error.

    Parameters
    ----------
    degrees_of_freedom
        Few mean heavy tails. A number, a prior, or by default sampled.
    noise
        The squared scale of the errors: a number, a prior, or by default sampled.
    error
        A known standard deviation for each row, whose square is added to `noise`.
    """

    noise: Number = None
    degrees_of_freedom: Number = None
    _parameters: ClassVar = {
        "noise": _NOISE,
        "degrees_of_freedom": Parameter(POSITIVE, ("Gamma", 2.0, 10.0)),
    }

    def _log_measured(self, predictor: Number, rows: Rows) -> Number:
        ops, degrees = namespace(predictor), rows["degrees_of_freedom"]
        width = degrees * self._variance(rows)
        height = ops.gammaln((degrees + 1) / 2) - ops.gammaln(degrees / 2) - ops.log(width / 2) / 2
        return height - (degrees + 1) / 2 * ops.log1p((rows["response"] - predictor) ** 2 / width)

    def _log_below(self, scores: Number, rows: Rows) -> Number:
        ops, degrees = namespace(scores), rows["degrees_of_freedom"]

        def at(degrees: Number) -> Number:
            tail = ops.betainc(degrees / 2, 0.5, degrees / (degrees * (1 + 1e-15) + scores**2)) / 2
            return ops.log(ops.where(scores < 0, tail, 1 - tail) + 1e-290)

        if not hasattr(degrees, "owner"):
            return at(degrees)
        from pytensor.gradient import disconnected_grad

        # PyTensor's slope in the degrees is a slow loop. This adds 0, with a difference as slope.
        held = disconnected_grad(degrees)
        value = at(held)
        slope = disconnected_grad((at(held * (1 + _STEP)) - value) / (held * _STEP))
        return value + (degrees - held) * slope

    def _simulate(self, generator: np.random.Generator, predictor: Number, rows: Rows) -> Number:
        errors = generator.standard_t(rows["degrees_of_freedom"] + 0 * predictor)
        return _as_recorded(predictor + np.sqrt(self._variance(rows)) * errors, rows)


def _as_recorded(values: Number, rows: Rows) -> Number:
    return np.clip(values, *map(rows.get, _LIMITS)) if "lower_limit" in rows else values
