"""The change of variables from the sampler's `z` to the field and nugget, and its gradient.

Sites are visited in the chain's order. Each is drawn from its kriging distribution, tilted by a
normal guess at what the data say: precision `w` and linear term `h`. Any guess gives the same
posterior; a good one makes `z` nearly standard normal.

A row of `guide` holds the site's own precision, the later sites' share of `w`, then the later
sites' share of `h` and the site's stand-in value. Each of the last two is linear in the
effects, and is stored as a slope for each effect followed by a constant.
"""

import math

import numpy as np

from bayeskrig._compiled import kernel
from bayeskrig._splines import basis

_BLOCK = 64  # sites whose interpolated weights fit in the fastest cache
_MEAN, _FIELD, _DEVIATION, _PULL, _RESIDUAL, SITE_EFFECT = range(6)  # columns of `state`


@kernel
def _blend(
    table: np.ndarray, indices: np.ndarray, weights: np.ndarray, start: int, out: np.ndarray
) -> None:
    """Weighted sum of the table's rows, from column `start`, as one pass a run of four."""
    stop = min(start + len(out), table.shape[1])
    for run in range(0, len(indices), 4):
        row = indices[run]
        one, two = table[row, start:stop], table[row + 1, start:stop]
        three, four = table[row + 2, start:stop], table[row + 3, start:stop]
        a, b, c, d = weights[run], weights[run + 1], weights[run + 2], weights[run + 3]
        for at in range(stop - start):
            total = a * one[at] + b * two[at] + c * three[at] + d * four[at]
            out[at] = out[at] + total if run else total


@kernel
def sweep(
    z: np.ndarray,
    shape: np.ndarray,
    variances: np.ndarray,
    effects: np.ndarray,
    layout: np.ndarray,
    weight_table: np.ndarray,
    variance_table: np.ndarray,
    neighbors: np.ndarray,
    guide: np.ndarray,
    design: np.ndarray,
    place: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's predictor; log prior density plus log Jacobian; and the state at each site."""
    (sites, most), terms = neighbors.shape, len(effects)
    sill_root, nugget = math.sqrt(variances[0]), variances[1]
    nugget_root = math.sqrt(nugget)
    indices, blend = basis(shape, layout)
    log_variances, weights = np.empty(sites), np.empty(_BLOCK * most)
    _blend(variance_table, indices, blend[0], 0, log_variances)
    field, state = np.zeros(sites), np.empty((sites, 6))
    log_density, shrinkage = -0.5 * len(z) * math.log(2 * math.pi), 1.0
    for site in range(sites):
        if site % _BLOCK == 0:
            _blend(weight_table, indices, blend[0], site * most, weights)
        mean, first = 0.0, np.uint64(site % _BLOCK * most)
        for at in range(np.uint64(min(site, most))):
            mean += weights[first + at] * field[neighbors[site, at]]
        pull, residual = guide[site, 2 + terms], guide[site, 3 + 2 * terms]
        for term in range(terms):
            pull -= guide[site, 2 + term] * effects[term]
            residual -= guide[site, 3 + terms + term] * effects[term]
        precision = guide[site, 0]
        kept = 1 / (1 + nugget * precision)
        total = guide[site, 1] + precision * kept
        pull += precision * kept * residual - total * mean
        deviation = sill_root * math.exp(0.5 * log_variances[site])
        shrink = 1 / (1 + deviation**2 * total)
        step = deviation * pull * shrink + math.sqrt(shrink) * z[site]
        effect = field[site] = mean + deviation * step
        log_density -= 0.5 * step**2
        shrinkage *= shrink
        if len(z) > sites:
            step = nugget_root * precision * (residual - effect) * kept
            step += math.sqrt(kept) * z[sites + site]
            effect += nugget_root * step
            log_density -= 0.5 * step**2
            shrinkage *= kept
        if shrinkage < 1e-100:  # one logarithm serves many sites
            log_density += 0.5 * math.log(shrinkage)
            shrinkage = 1.0
        state[site, _MEAN], state[site, _FIELD] = mean, field[site]
        state[site, _DEVIATION], state[site, _PULL] = deviation, pull
        state[site, _RESIDUAL], state[site, SITE_EFFECT] = residual, effect

    predictor = np.empty(len(place))
    for row in range(len(place)):
        value = state[place[row], SITE_EFFECT]
        for term in range(terms):
            value += design[row, term] * effects[term]
        predictor[row] = value
    return predictor, np.full(1, log_density + 0.5 * math.log(shrinkage)), state


@kernel
def sweep_back(
    z: np.ndarray,
    shape: np.ndarray,
    variances: np.ndarray,
    effects: np.ndarray,
    layout: np.ndarray,
    weight_table: np.ndarray,
    variance_table: np.ndarray,
    neighbors: np.ndarray,
    guide: np.ndarray,
    design: np.ndarray,
    place: np.ndarray,
    state: np.ndarray,
    by_predictor: np.ndarray,
    by_log_density: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Gradients for the first four inputs of `sweep`. `by_x` is the gradient with respect to x."""
    (sites, most), terms, outer = neighbors.shape, len(effects), by_log_density[0]
    nugget = variances[1]
    nugget_root = math.sqrt(nugget)
    by_z, by_shape, by_effects = np.empty(len(z)), np.zeros(len(shape)), np.zeros(terms)
    by_effect, by_field, field = np.zeros(sites), np.zeros(sites), np.empty(sites)
    for site in range(sites):
        field[site] = state[site, _FIELD]
    for row in range(len(place)):
        by_effect[place[row]] += by_predictor[row]
        for term in range(terms):
            by_effects[term] += by_predictor[row] * design[row, term]

    indices, blend = basis(shape, layout)
    weights, by_weights = np.empty(_BLOCK * most), np.zeros(_BLOCK * most)
    by_log_variances, slopes = np.empty(sites), np.empty(max(sites, _BLOCK * most))
    by_log_sill = by_nugget = 0.0
    for site in range(sites - 1, -1, -1):
        start = site - site % _BLOCK
        if site == sites - 1 or site % _BLOCK == _BLOCK - 1:
            _blend(weight_table, indices, blend[0], start * most, weights)
        precision, residual = guide[site, 0], state[site, _RESIDUAL]
        kept = 1 / (1 + nugget * precision)
        own, by_value, by_residual = precision * kept, by_field[site] + by_effect[site], 0.0
        if len(z) > sites:
            root, pull = math.sqrt(kept), precision * (residual - field[site])
            step = nugget_root * pull * kept + root * z[sites + site]
            by_step = by_effect[site] * nugget_root - outer * step
            by_z[sites + site] = by_step * root
            by_log_kept = by_step * (step - 0.5 * root * z[sites + site]) + 0.5 * outer
            by_nugget += (by_effect[site] * step + by_step * pull * kept) / (2 * nugget_root)
            by_nugget -= by_log_kept * own
            by_residual = by_step * nugget_root * own
            by_value -= by_residual

        deviation, pull, total = state[site, _DEVIATION], state[site, _PULL], guide[site, 1] + own
        shrink = 1 / (1 + deviation**2 * total)
        root = math.sqrt(shrink)
        step = deviation * pull * shrink + root * z[site]
        by_step = by_value * deviation - outer * step
        by_z[site] = by_step * root
        by_pull = by_step * deviation * shrink
        by_total = -(by_step * (step - 0.5 * root * z[site]) + 0.5 * outer) * shrink * deviation**2
        by_log_variances[site] = 0.5 * (by_value * step * deviation + by_pull * pull)
        by_log_variances[site] += by_total * total
        by_log_sill += by_log_variances[site]
        by_nugget -= (by_total + by_pull * (residual - state[site, _MEAN])) * own**2
        by_residual += by_pull * own
        for term in range(terms):
            by_effects[term] -= by_pull * guide[site, 2 + term]
            by_effects[term] -= by_residual * guide[site, 3 + terms + term]

        by_mean, first = by_value - by_pull * total, np.uint64(site % _BLOCK * most)
        for at in range(np.uint64(most)):
            neighbor = neighbors[site, at]
            by_field[neighbor] += by_mean * weights[first + at]
            by_weights[first + at] = by_mean * field[neighbor]
        if site == start:
            size = min(_BLOCK, sites - start) * most
            for axis in range(len(shape)):
                _blend(weight_table, indices, blend[1 + axis], start * most, slopes[:size])
                by_shape[axis] += _inner(by_weights, slopes[:size])

    for axis in range(len(shape)):
        _blend(variance_table, indices, blend[1 + axis], 0, slopes[:sites])
        by_shape[axis] += _inner(by_log_variances, slopes[:sites])
    by_variances = np.empty(2)
    by_variances[0], by_variances[1] = by_log_sill / variances[0], by_nugget
    return by_z, by_shape, by_variances, by_effects


@kernel
def _inner(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for at in range(len(other)):
        total += one[at] * other[at]
    return total
