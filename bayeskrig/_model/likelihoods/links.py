"""Link functions."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from bayeskrig._core.math import Number, namespace


@dataclasses.dataclass(frozen=True)
class Link:
    """An increasing map from the mean response, between `bounds`, to the linear predictor."""

    name: str
    forward: Callable[[Number], Number]
    inverse: Callable[[Number], Number]
    bounds: tuple[float, float]
    #: Mean and variance of the inverse of a normal variable, where a closed form exists.
    moments: Callable[[Number, Number], tuple[Number, Number]] | None = None
    #: For a probability: its logarithm and that of its complement; NumPy or PyTensor.
    log_chances: Callable[[Number], tuple[Number, Number]] | None = None
    #: How many more quadrature nodes its bend takes than the logit's.
    sharpness: float = 1.0

    def __reduce__(self) -> str:
        """By name, so that `link is IDENTITY` still holds in another process."""
        return self.name.upper()


def _logit_chances(predictor: Number) -> tuple[Number, Number]:
    softplus = namespace(predictor).softplus
    return -softplus(-predictor), -softplus(predictor)


def _probit_chances(predictor: Number) -> tuple[Number, Number]:
    ops = namespace(predictor)
    scaled = ops.minimum(ops.maximum(predictor, -35.0), 35.0) / math.sqrt(2)
    return ops.log(ops.erfc(-scaled) / 2), ops.log(ops.erfc(scaled) / 2)


def _cloglog_chances(predictor: Number) -> tuple[Number, Number]:
    ops = namespace(predictor)
    hazard = ops.exp(ops.minimum(ops.maximum(predictor, -300.0), 300.0))
    return ops.log(-ops.expm1(-hazard)), -hazard


def _lognormal_moments(mean: Number, variance: Number) -> tuple[Number, Number]:
    expected = np.exp(mean + variance / 2)
    return expected, expected**2 * np.expm1(variance)


def _normal_moments(mean: Number, variance: Number) -> tuple[Number, Number]:
    return mean, variance


IDENTITY = Link("identity", np.positive, np.positive, (-np.inf, np.inf), _normal_moments)
LOG = Link("log", np.log, np.exp, (0.0, np.inf), _lognormal_moments)
LOGIT = Link("logit", special.logit, special.expit, (0.0, 1.0), None, _logit_chances)
PROBIT = Link("probit", special.ndtri, special.ndtr, (0.0, 1.0), None, _probit_chances, 3.0)
CLOGLOG = Link(
    "cloglog",
    lambda chance: np.log(-np.log1p(-chance)),
    lambda predictor: -np.expm1(-np.exp(np.minimum(predictor, 50))),
    (0.0, 1.0),
    None,
    _cloglog_chances,
    5.0,
)
OF_PROBABILITY = {link.name: link for link in (LOGIT, PROBIT, CLOGLOG)}
