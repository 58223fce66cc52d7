"""What should remain at each place, once a share of its predictor's variance is explained."""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import special

from bayeskrig._inputs import Targets
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._prediction import mixture
from bayeskrig._prediction.maps import over_targets
from bayeskrig._prediction.options import Quantity

_NODES, _WEIGHTS = special.roots_hermitenorm(40)
_ORDERS = np.arange(1, 13)
_HERMITE = (
    special.eval_hermitenorm(_ORDERS[:, None], _NODES)
    / np.sqrt(special.factorial(_ORDERS))[:, None]
)


@dataclasses.dataclass(frozen=True, eq=False)
class Criterion:
    """`remaining` maps explained shares `(..., places)` to the criterion at each place."""

    name: str
    remaining: Callable[[np.ndarray], np.ndarray]


def variance(posterior: Posterior, places: Targets, progress: bool) -> Criterion:
    """The posterior variance of the surface, after the inverse link."""
    link = posterior.likelihood._link

    def summary(means: np.ndarray, variances: np.ndarray, some: Places) -> np.ndarray:
        factor = posterior.factor(some)
        deviation = np.sqrt(means.var(axis=1) + variances.mean(axis=1))
        now = mixture.moments(means, variances, link, factor)[1]
        return np.array([means.mean(axis=1), deviation, now])

    mean, deviation, now = over_targets(posterior, places, "surface", summary, progress)
    # Mehler: of the part of order k in the Hermite series, the share to the power k is explained.
    parts = np.square((_HERMITE * _WEIGHTS) @ link.inverse(mean + deviation * _NODES[:, None]))
    parts *= now / parts.sum(axis=0).clip(min=1e-300)

    def remaining(explained: np.ndarray) -> np.ndarray:
        series = np.polynomial.polynomial.polyval(explained, parts, tensor=False)
        return (now - explained * series).clip(min=0)

    return Criterion("variance", remaining)


def misclassification(
    posterior: Posterior, places: Targets, threshold: float, progress: bool
) -> Criterion:
    """`p (1 - p)`, where `p` is the probability that the surface is above the threshold."""
    quantity = Quantity.of(posterior)

    def summary(means: np.ndarray, variances: np.ndarray, some: Places) -> np.ndarray:
        cuts = quantity.average(posterior, some).reaching(np.array([threshold]))[0]
        cuts = np.nan_to_num(cuts, posinf=1e6)
        return mixture.exceedance(means - cuts, variances, np.zeros(1))

    [above] = over_targets(posterior, places, "surface", summary, progress)
    score = special.ndtri(above.clip(1e-15, 1 - 1e-15))

    def remaining(explained: np.ndarray) -> np.ndarray:
        return 2 * special.owens_t(score, np.sqrt((1 - explained) / (1 + explained)))

    return Criterion("doubt", remaining)
