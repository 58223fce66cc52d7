"""Link functions."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


@dataclasses.dataclass(frozen=True)
class Link:
    """An increasing map from the mean response, between `bounds`, to the linear predictor."""

    name: str
    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    bounds: tuple[float, float]
    #: Mean and variance of the inverse of a normal variable, where a closed form exists.
    moments: Callable[[Any, Any], tuple[Any, Any]] | None = None


def _lognormal_moments(mean: Any, variance: Any) -> tuple[Any, Any]:
    expected = np.exp(mean + variance / 2)
    return expected, expected**2 * np.expm1(variance)


def _normal_moments(mean: Any, variance: Any) -> tuple[Any, Any]:
    return mean, variance


IDENTITY = Link("identity", np.positive, np.positive, (-np.inf, np.inf), _normal_moments)
LOG = Link("log", np.log, np.exp, (0.0, np.inf), _lognormal_moments)
LOGIT = Link("logit", special.logit, special.expit, (0.0, 1.0))
