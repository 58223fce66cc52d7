"""Summaries of an equal mixture of normals, one a draw, with no random numbers.

Every function takes `(targets, draws)` means and variances on the link scale.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from bayeskrig._core.compiled import kernel
from bayeskrig._model.likelihoods import Link

# Functions are read from tables by linear interpolation, with a relative error near 1e-6.
_NORMAL_REACH, _NORMAL_STEPS = 8.5, 1024
_LINK_REACH, _LINK_STEPS = 40.0, 256
_MOST_NODES = 200


def _tabulated(
    function: Callable[[np.ndarray], np.ndarray], reach: float, steps: int
) -> np.ndarray:
    return function(np.arange(-reach * steps, reach * steps + 2) / steps)


_NORMAL = _tabulated(special.ndtr, _NORMAL_REACH, _NORMAL_STEPS)


@cache
def _link_table(link: Link) -> np.ndarray:
    return _tabulated(link.inverse, _LINK_REACH, _LINK_STEPS)


@cache
def _hermite_rules() -> np.ndarray:
    """Nodes and weights of the Gauss-Hermite rule of each order."""
    rules = np.zeros((_MOST_NODES + 1, 2, _MOST_NODES))
    for order in range(1, _MOST_NODES + 1):
        nodes, weights = special.roots_hermitenorm(order)
        rules[order, :, :order] = nodes, weights / weights.sum()
    return rules


def moments(
    means: np.ndarray, variances: np.ndarray, link: Link, factor: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance after the inverse link, and any factor for each draw."""
    if link.moments is None:
        table, rules = _link_table(link), _hermite_rules()
        means, variances = _quadrature(means, variances, table, rules, link.sharpness)
    else:
        means, variances = link.moments(means, variances)
    if factor is not None:
        means, variances = means * factor, variances * factor**2
    return means.mean(axis=1), variances.mean(axis=1) + means.var(axis=1)


def quantiles(means: np.ndarray, variances: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """`(probabilities, targets)`, on the link scale."""
    result = _quantiles(means, variances, probabilities, special.ndtri(probabilities), _NORMAL)
    known = ~variances.any(axis=1)
    if known.any():
        result[:, known] = np.quantile(means[known], probabilities, axis=1)
    return result


def exceedance(means: np.ndarray, variances: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """`(thresholds, targets)`: the probability of lying above each link-scale threshold."""
    return _exceedance(means, variances, thresholds, _NORMAL)


@kernel
def _read(table: np.ndarray, place: float) -> tuple[float, float]:
    """Value, and rise to the next entry, at a place counted in entries."""
    place = min(max(place, 0.0), len(table) - 2.0)
    index = np.uint32(place)
    rise = table[index + np.uint32(1)] - table[index]
    return table[index] + (place - index) * rise, rise


@kernel
def _quadrature(
    means: np.ndarray, variances: np.ndarray, table: np.ndarray, rules: np.ndarray, sharpness: float
) -> tuple[np.ndarray, np.ndarray]:
    expected, spread = np.empty_like(means), np.empty_like(means)
    for target in range(len(means)):
        for draw in range(means.shape[1]):
            # A wider normal spans more of the link's bend. This holds the error near 1e-5.
            order = int(min(5 + 5 * sharpness * variances[target, draw], _MOST_NODES))
            centre = (means[target, draw] + _LINK_REACH) * _LINK_STEPS
            width = math.sqrt(variances[target, draw]) * _LINK_STEPS
            middle, first, second = _read(table, centre)[0], 0.0, 0.0
            for node in range(order):
                value = _read(table, centre + width * rules[order, 0, node])[0] - middle
                first += rules[order, 1, node] * value
                second += rules[order, 1, node] * value**2
            expected[target, draw], spread[target, draw] = middle + first, second - first**2
    return expected, spread


@kernel
def _slopes(variances: np.ndarray, out: np.ndarray) -> None:
    """Entries of the normal table per unit of the predictor."""
    for draw in range(len(out)):
        out[draw] = _NORMAL_STEPS / math.sqrt(variances[draw] + 1e-200)


@kernel
def _below(
    value: float, means: np.ndarray, slopes: np.ndarray, table: np.ndarray
) -> tuple[float, float]:
    """The mixture's distribution function and density."""
    total = density = 0.0
    for draw in range(len(means)):
        place = (value - means[draw]) * slopes[draw] + _NORMAL_REACH * _NORMAL_STEPS
        probability, rise = _read(table, place)
        total += probability
        density += rise * slopes[draw]
    return total / len(means), density / len(means)


@kernel
def _exceedance(
    means: np.ndarray, variances: np.ndarray, thresholds: np.ndarray, table: np.ndarray
) -> np.ndarray:
    result, slopes = np.empty((len(thresholds), len(means))), np.empty(means.shape[1])
    for target in range(len(means)):
        _slopes(variances[target], slopes)
        for index, threshold in enumerate(thresholds):
            if math.isfinite(threshold):
                threshold += (
                    1e-12 * abs(threshold) + 1e-90
                )  # a value known to equal it is not above
            result[index, target] = max(1 - _below(threshold, means[target], slopes, table)[0], 0)
    return result


@kernel
def _quantiles(
    means: np.ndarray,
    variances: np.ndarray,
    probabilities: np.ndarray,
    scores: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    """Newton's method from the normal approximation, with bisection where a step overshoots."""
    result, slopes = np.empty((len(scores), len(means))), np.empty(means.shape[1])
    for target in range(len(means)):
        row = means[target]
        _slopes(variances[target], slopes)
        centre = total = variance = 0.0
        for draw in range(len(row)):
            centre += row[draw] / len(row)
        for draw in range(len(row)):
            variance += variances[target, draw] / len(row)
            total += (row[draw] - centre) ** 2 / len(row)
        deviation = math.sqrt(total + variance)
        for index, probability in enumerate(probabilities):
            reach = deviation / math.sqrt(min(probability, 1 - probability))  # Chebyshev's bound
            low, high, value = centre - reach, centre + reach, centre + scores[index] * deviation
            for _ in range(60 if variance > 0 else 0):
                below, density = _below(value, row, slopes, table)
                low, high = (value, high) if below < probability else (low, value)
                step = (probability - below) / density
                if not low <= value + step <= high:
                    value = (low + high) / 2
                    continue
                value += step
                if step**2 < 1e-7 * variance:  # what is left is of the order of its square
                    break
            result[index, target] = value
    return result
