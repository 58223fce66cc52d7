"""Likelihoods for counts over an exposure."""

import dataclasses
from typing import ClassVar

import numpy as np
from scipy.special import gammaln

from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import POSITIVE, Parameter
from bayeskrig._model.likelihoods.base import REMAINING, Likelihood, Rows
from bayeskrig._model.likelihoods.inflation import ZeroInflated
from bayeskrig._model.likelihoods.links import LOG

#: Penalised complexity: its root is exponential, and above 1.5 with probability 0.05.
DISPERSION = Parameter(POSITIVE, ("Weibull", 0.5, 0.25), like_nugget=True)
#: Added to a dispersion, whose inverse would otherwise swamp the counts' digits.
LEAST_DISPERSION = 1e-8


def _treated(predictor: Number, rows: Rows) -> Number:
    return predictor + rows[REMAINING] if REMAINING in rows else predictor


@dataclasses.dataclass(frozen=True)
class Poisson(Likelihood):
    """Counts over an exposure, with a log link. Maps show the rate per unit of exposure."""

    _kind = "poisson"
    _quantity = "rate per unit of exposure"
    _link = LOG
    _weighable = True

    def _log_kernel(self, predictor: Number, rows: Rows) -> Number:
        predictor = _treated(predictor, rows)
        return rows["response"] * predictor - rows["exposure"] * namespace(predictor).exp(predictor)

    def _log_constant(self, rows: Rows) -> Number:
        return rows["response"] * np.log(rows["exposure"]) - gammaln(rows["response"] + 1)

    def _empirical(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        count = rows["response"] + 0.5
        return np.log(count / rows["exposure"]) - rows.get(REMAINING, 0.0), 1 / count

    def _simulate(self, generator: np.random.Generator, predictor: Number, rows: Rows) -> Number:
        mean = rows["exposure"] * np.exp(_treated(predictor, rows))
        return generator.poisson(np.minimum(mean, 1e18))

    def _explain(self, rows: Rows) -> list[str]:
        exposed = bool(np.any(rows["exposure"] != 1))
        return ["A row's expected count was its exposure times the rate."] * exposed


@dataclasses.dataclass(frozen=True, kw_only=True)
class NegativeBinomial(Poisson):
    """`Poisson` with a rate that varies between rows, by a gamma distribution.

    Parameters
    ----------
    dispersion
        A count's variance is `mean + dispersion · mean²`. A number, a prior, or by default sampled.
    """

    dispersion: Number = None
    _parameters: ClassVar = {"dispersion": DISPERSION}
    _weighable = False

    def _log_kernel(self, predictor: Number, rows: Rows) -> Number:
        ops, count, predictor = namespace(predictor), rows["response"], _treated(predictor, rows)
        size = 1 / (rows["dispersion"] + LEAST_DISPERSION)
        ways = ops.gammaln(count + size) - ops.gammaln(size) - count * ops.log(size)
        log_ratio = ops.log1p(rows["exposure"] * ops.exp(predictor) / size)
        return ways + count * predictor - (count + size) * log_ratio

    def _simulate(self, generator: np.random.Generator, predictor: Number, rows: Rows) -> Number:
        dispersion = rows["dispersion"] + LEAST_DISPERSION + 0 * predictor
        factor = generator.gamma(1 / dispersion, dispersion)
        return super()._simulate(generator, predictor + np.log(factor + 1e-300), rows)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ZeroInflatedPoisson(ZeroInflated, Poisson):
    """`Poisson`, except that a share of rows is always zero. Maps count those too.

    Parameters
    ----------
    zero_inflation
        That share: a number, a prior, or by default sampled.
    """
