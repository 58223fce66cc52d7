"""The change of variables from the sampler's `z` to the field and nugget, and its gradient.

Sites are visited in the Vecchia order. Each is drawn from its kriging distribution, tilted by a
normal guess at what the data say: a precision and a linear term, the score. Any guess gives the
same posterior; a good one makes `z` nearly standard normal.

`laplace` has a column a site. Its rows are the site's own precision, the later sites' share of the
precision, their share of the score, and the site's pseudo-datum. Each of the last two is linear
in the effects: a slope for each effect, then a constant. `shifts` is added to them, if not empty.
`variances` is the sill and the nugget; then, if the sill varies, each site's multiple of its root.

Only kriging is sequential. All else is done in plain loops, which use vector instructions.
"""

import math

import numpy as np

from bayeskrig._core.compiled import kernel
from bayeskrig._field.vecchia.simd import LANES, gather, load, repeat, store, total

# The rows of `state`. Kriging is of the field over its scale.
_MEAN, _FIELD, _DEVIATION, _SHRINK, _KEPT, _SCORE, _RESIDUAL, STEP, _SCALE, _UNSCALED = range(10)


@kernel
def _exp(value: float) -> float:
    """Exact to 1e-13 within ±20, and free of calls, so that loops over it are vectorised."""
    x = value / 256
    x *= 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040)))))
    for _ in range(8):
        x *= 2 + x
    return 1 + x


@kernel
def _krige(
    table: np.ndarray,
    rows: np.ndarray,
    blend: np.ndarray,
    neighbors: np.ndarray,
    state: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Add each site's shrunk kriging mean to the field. Return the weights, and each term's mean.

    The table is read once, four terms at a time. It is `(sites, terms, neighbours)`, or for
    splines `(1, terms, sites · neighbours)`.
    """
    sites, runs = len(neighbors), neighbors.shape[1] // LANES
    field, shrink, means = state[_FIELD], state[_SHRINK], state[_MEAN]
    scale, unscaled = state[_SCALE], state[_UNSCALED]
    padded = (len(rows) + 3) // 4 * 4
    starts, shares = np.zeros(padded, np.int64), np.zeros(padded)
    for term in range(len(rows)):
        starts[term], shares[term] = rows[term] * table.shape[2] // LANES, blend[term]
    stride = runs * (table.shape[1] if len(table) > 1 else 1)
    weights, parts = np.empty(neighbors.shape, np.float32), np.empty((sites, padded))
    near, summed = np.empty((runs, LANES)), np.empty((runs, LANES))
    for site in range(sites):
        first, used, mean = site * runs, min((site + LANES - 1) // LANES, runs), 0.0
        for run in range(used):
            store(near, run, gather(unscaled, neighbors, first + run))
            store(summed, run, repeat(0.0))
        for term in range(0, padded, 4):
            one = two = three = four = repeat(0.0)
            # Read here, or they are read again in the loop, which might have overwritten them.
            row = site * stride
            i, j = row + starts[np.uint64(term)], row + starts[np.uint64(term + 1)]
            k, m = row + starts[np.uint64(term + 2)], row + starts[np.uint64(term + 3)]
            p, q = shares[np.uint64(term)], shares[np.uint64(term + 1)]
            r, s = shares[np.uint64(term + 2)], shares[np.uint64(term + 3)]
            for run in range(used):
                values = load(near, run)
                a, b = load(table, i + run), load(table, j + run)
                c, d = load(table, k + run), load(table, m + run)
                one, two = one + a * values, two + b * values
                three, four = three + c * values, four + d * values
                weight = load(summed, run) + a * repeat(p) + b * repeat(q)
                weight = weight + c * repeat(r) + d * repeat(s)
                store(summed, run, weight)
                store(weights, first + run, weight)
            sums = total(one), total(two), total(three), total(four)
            for at in range(4):
                parts[np.uint64(site), np.uint64(term + at)] = sums[at]
            mean += (p * sums[0] + q * sums[1]) + (r * sums[2] + s * sums[3])
        means[site] = scale[site] * mean
        unscaled[site] = field[site] / scale[site] + shrink[site] * mean
        field[site] = scale[site] * unscaled[site]
    return weights, parts


@kernel
def sweep(
    z: np.ndarray,
    blend: np.ndarray,
    variances: np.ndarray,
    effects: np.ndarray,
    shifts: np.ndarray,
    rows: np.ndarray,
    weight_table: np.ndarray,
    variance_table: np.ndarray,
    neighbors: np.ndarray,
    laplace: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each site's effect; log prior density plus log Jacobian; and what the gradient needs."""
    sites, terms = len(neighbors), len(effects)
    sill_root, nugget, nugget_root = math.sqrt(variances[0]), variances[1], math.sqrt(variances[1])
    state, precisions, later = np.zeros((10, sites)), laplace[0], laplace[1]
    field, deviation, shrink, kept = state[_FIELD], state[_DEVIATION], state[_SHRINK], state[_KEPT]
    score, residual, step, mean = state[_SCORE], state[_RESIDUAL], state[STEP], state[_MEAN]
    for term in range(len(rows)):
        _add(deviation, blend[term] / 2, variance_table[rows[term]])
    for term in range(terms + 1):
        factor = -effects[term] if term < terms else 1.0
        _add(score, factor, laplace[2 + term])
        _add(residual, factor, laplace[3 + terms + term])
    if shifts.size:
        _add(score, 1.0, shifts[0])
        _add(residual, 1.0, shifts[1])
    for site in range(sites):
        state[_SCALE, site] = variances[2 + site] if len(variances) > 2 else 1.0
    for site in range(sites):
        deviation[site] = sill_root * state[_SCALE, site] * _exp(deviation[site])
        kept[site] = 1 / (1 + nugget * precisions[site])
    for site in range(sites):
        own = precisions[site] * kept[site]
        shrink[site] = 1 / (1 + deviation[site] ** 2 * (later[site] + own))
        score[site] += own * residual[site]
    for site in range(sites):
        step[site] = (
            deviation[site] * score[site] * shrink[site] + math.sqrt(shrink[site]) * z[site]
        )
        field[site] = deviation[site] * step[site]

    weights, parts = _krige(weight_table, rows, blend, neighbors, state)

    effect, squares = field.copy(), 0.0
    for site in range(sites):
        against = (later[site] + precisions[site] * kept[site]) * mean[site]
        score[site] -= against
        step[site] -= deviation[site] * against * shrink[site]
        squares += step[site] ** 2
    log_shrinkage = _log_product(shrink)
    if len(z) > sites:
        noise = z[sites:]
        for site in range(sites):
            last = nugget_root * precisions[site] * (residual[site] - field[site]) * kept[site]
            last += math.sqrt(kept[site]) * noise[site]
            effect[site] += nugget_root * last
            squares += last**2
        log_shrinkage += _log_product(kept)
    log_density = 0.5 * (log_shrinkage - squares - len(z) * math.log(2 * math.pi))
    return effect, np.full(1, log_density), state, parts, weights


@kernel
def unsweep(
    steps: np.ndarray,
    blend: np.ndarray,
    variances: np.ndarray,
    effects: np.ndarray,
    shifts: np.ndarray,
    rows: np.ndarray,
    weight_table: np.ndarray,
    variance_table: np.ndarray,
    neighbors: np.ndarray,
    laplace: np.ndarray,
) -> np.ndarray:
    """The `z` at which `sweep` takes these steps. For standard normal ones, it is a prior draw."""
    sites, tables = len(neighbors), (rows, weight_table, variance_table, neighbors)
    untilted = sweep(steps, blend, variances, effects, 0 * shifts, *tables, 0 * laplace)[2]
    state = sweep(0 * steps, blend, variances, effects, shifts, *tables, laplace)[2]
    shrink, kept, z = state[_SHRINK], state[_KEPT], steps.copy()
    own = laplace[0] * kept
    score = state[_SCORE] + (laplace[1] + own) * (state[_MEAN] - untilted[_MEAN])
    z[:sites] = (steps[:sites] - state[_DEVIATION] * score * shrink) / np.sqrt(shrink)
    if len(z) > sites:
        tilt = math.sqrt(variances[1]) * own * (state[_RESIDUAL] - untilted[_FIELD])
        z[sites:] = (steps[sites:] - tilt) / np.sqrt(kept)
    return z


@kernel
def sweep_back(
    z: np.ndarray,
    blend: np.ndarray,
    variances: np.ndarray,
    effects: np.ndarray,
    shifts: np.ndarray,
    rows: np.ndarray,
    weight_table: np.ndarray,
    variance_table: np.ndarray,
    neighbors: np.ndarray,
    laplace: np.ndarray,
    state: np.ndarray,
    parts: np.ndarray,
    weights: np.ndarray,
    by_effect: np.ndarray,
    by_log_density: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Gradients for the first five inputs of `sweep`. `by_x` is the gradient with respect to x."""
    (sites, most), terms, outer = neighbors.shape, len(effects), by_log_density[0]
    nugget_root, precisions, later = math.sqrt(variances[1]), laplace[0], laplace[1]
    field, deviation, shrink, kept = state[_FIELD], state[_DEVIATION], state[_SHRINK], state[_KEPT]
    score, residual, step, mean = state[_SCORE], state[_RESIDUAL], state[STEP], state[_MEAN]
    by_z, by_shifts, by_field = np.empty(len(z)), np.zeros((2, sites)), by_effect.copy()
    by_score, by_residual, by_nugget = by_shifts[0], by_shifts[1], 0.0
    if len(z) > sites:
        noise, by_noise = z[sites:], by_z[sites:]
        for site in range(sites):
            root, own = math.sqrt(kept[site]), precisions[site] * kept[site]
            tilt = own * (residual[site] - field[site])
            last = nugget_root * tilt + root * noise[site]
            by_last = by_effect[site] * nugget_root - outer * last
            by_noise[site] = by_last * root
            by_residual[site] = by_last * nugget_root * own
            by_nugget += (by_effect[site] * last + by_last * tilt) * (0.5 / nugget_root)
            by_nugget -= (by_last * (last - 0.5 * root * noise[site]) + 0.5 * outer) * own
        _add(by_field, -1.0, by_residual)

    by_mean, by_log_variance = np.empty(sites), np.empty(sites)
    for site in range(sites):
        by_mean[site] = outer * step[site] * (later[site] + precisions[site] * kept[site])
        by_mean[site] *= deviation[site] * shrink[site]
    passed, runs = np.empty(most), most // LANES
    scale, unscaled, by_unscaled = state[_SCALE], state[_UNSCALED], np.zeros(sites)
    for site in range(sites - 1, -1, -1):
        by_field[site] += by_unscaled[site] / scale[site]
        by_mean[site] = (by_mean[site] + by_field[site] * shrink[site]) * scale[site]
        used, factor = min((site + LANES - 1) // LANES, runs), repeat(by_mean[site])
        for run in range(used):
            store(passed, run, factor * load(weights, site * runs + run))
        for run in range(used):
            for lane in range(LANES):
                at = np.uint64(run * LANES + lane)
                by_unscaled[neighbors[np.uint64(site), at]] += passed[at]

    for site in range(sites):
        by_step = by_field[site] * deviation[site] - outer * step[site]
        by_z[site] = by_step * math.sqrt(shrink[site])
        by_score[site] = by_step * deviation[site] * shrink[site]
    by_log_sill = 0.0
    for site in range(sites):
        own, by_step = precisions[site] * kept[site], by_field[site] * deviation[site]
        by_precision = (by_step - outer * step[site]) * step[site] - 0.5 * by_z[site] * z[site]
        by_precision = -(by_precision + 0.5 * outer) * shrink[site] * deviation[site] ** 2
        by_variance = 0.5 * (by_step * step[site] + by_score[site] * score[site])
        by_variance += by_precision * (later[site] + own)
        by_log_variance[site] = by_variance
        by_log_sill += by_variance
        by_nugget -= (by_precision + by_score[site] * (residual[site] - mean[site])) * own**2
    for site in range(sites):
        by_residual[site] += by_score[site] * precisions[site] * kept[site]

    by_blend, by_effects = np.zeros(parts.shape[1]), np.empty(terms)
    by_variances = np.empty(len(variances))
    for site in range(len(variances) - 2):
        kriging = by_mean[site] * mean[site] / scale[site] - by_unscaled[site] * unscaled[site]
        by_variances[2 + site] = (kriging + 2 * by_log_variance[site]) / scale[site]
    for term in range(0, len(by_blend), 4):
        one = two = three = four = 0.0
        for site in range(sites):
            one += by_mean[site] * parts[site, term]
            two += by_mean[site] * parts[site, term + 1]
            three += by_mean[site] * parts[site, term + 2]
            four += by_mean[site] * parts[site, term + 3]
        by_blend[term], by_blend[term + 1] = one, two
        by_blend[term + 2], by_blend[term + 3] = three, four
    for term in range(len(rows)):
        by_blend[term] += _inner(by_log_variance, variance_table[rows[term]])
    for term in range(terms):
        by_effects[term] = -_inner(by_score, laplace[2 + term])
        by_effects[term] -= _inner(by_residual, laplace[3 + terms + term])
    by_variances[0], by_variances[1] = by_log_sill / variances[0], by_nugget
    return by_z, by_blend[: len(rows)], by_variances, by_effects, by_shifts


@kernel
def to_rows(
    site_effect: np.ndarray, effects: np.ndarray, design: np.ndarray, place: np.ndarray
) -> np.ndarray:
    """Each row's predictor. `design` has a row for each effect, then one for the offset."""
    predictor = design[-1].copy()
    for term in range(len(effects)):
        _add(predictor, effects[term], design[term])
    for row in range(len(place)):
        predictor[row] += site_effect[place[row]]
    return predictor


@kernel
def to_rows_back(
    site_effect: np.ndarray,
    effects: np.ndarray,
    design: np.ndarray,
    place: np.ndarray,
    by_predictor: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    by_site_effect, by_effects = np.zeros(len(site_effect)), np.empty(len(effects))
    for row in range(len(place)):
        by_site_effect[place[row]] += by_predictor[row]
    for term in range(len(effects)):
        by_effects[term] = _inner(by_predictor, design[term])
    return by_site_effect, by_effects


@kernel
def weighted_rows(weights: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`weights @ matrix`."""
    result = np.zeros(matrix.shape[1])
    for row in range(len(weights)):
        _add(result, weights[row], matrix[row])
    return result


@kernel
def _add(out: np.ndarray, factor: float, values: np.ndarray) -> None:
    for at in range(len(out)):
        out[at] += factor * values[at]


@kernel
def _inner(one: np.ndarray, other: np.ndarray) -> float:
    result = 0.0
    for at in range(len(other)):
        result += one[at] * other[at]
    return result


@kernel
def _log_product(values: np.ndarray) -> float:
    """One logarithm serves eight values."""
    result = 0.0
    for start in range(0, len(values), 8):
        product = 1.0
        for at in range(start, min(start + 8, len(values))):
            product *= values[np.uint64(at)]
        result += math.log(product)
    return result
