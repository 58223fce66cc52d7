"""The small kriging systems of a block of points.

A point's system holds its neighbours and then itself, as a packed lower triangle.
"""

import numpy as np

from bayeskrig._core.compiled import kernel
from bayeskrig._field.vecchia.simd import LANES, inverse_root, load, store


@kernel
def distinct_pairs(neighbors: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct pairs of points in these systems, and which pair fills each entry."""
    most = neighbors.shape[1]
    entries = np.zeros((stop - start, most * (most + 1) // 2), np.uint32)
    bits = 4
    while (1 << bits) < 2 * entries.size:
        bits += 1
    slots = np.zeros(1 << bits, np.uint32)  # a hash table of pair numbers, counted from 1
    keys = np.empty(entries.size, np.uint64)
    found = 0
    for point in range(start, stop):
        count, entry = min(point, most), 0
        for row in range(1, count + 1):
            one = np.int64(neighbors[point, row]) if row < count else point
            for column in range(row):
                other = np.int64(neighbors[point, column])
                key = np.uint64(max(one, other) << 32 | min(one, other))
                slot = np.int64((key * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - bits))
                while slots[slot] != 0 and keys[slots[slot] - 1] != key:
                    slot = (slot + 1) & ((1 << bits) - 1)
                if slots[slot] == 0:
                    keys[found] = key
                    found += 1
                    slots[slot] = found
                entries[point - start, entry] = slots[slot] - 1
                entry += 1
    return keys[:found].copy().view(np.uint32), entries


@kernel
def interleave(rows: np.ndarray, which: np.ndarray, out: np.ndarray) -> None:
    """Make each lane of `out` one of the rows."""
    for pair in range(len(out)):
        for lane in range(LANES):
            out[pair, lane] = rows[np.uint64(which[lane]), pair]


@kernel
def solve_systems(
    neighbors: np.ndarray,
    start: int,
    entries: np.ndarray,
    covariances: np.ndarray,
    diagonal: np.ndarray,
    members: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Kriging weights `(points, neighbours, LANES)` and variances `(points, LANES)`.

    `covariances` has a row a pair. `members` gives each system's rows of `diagonal`, the
    point's own last.
    """
    most = neighbors.shape[1]
    weights = np.zeros((len(entries), most, LANES))
    variances = np.empty((len(entries), LANES))
    factor = np.empty(((most + 1) * (most + 2) // 2, LANES))  # Cholesky, with 1 / its diagonal
    for index in range(len(entries)):
        count, pairs = min(start + index, most), entries[index]
        for column in range(count + 1):
            pivot_row = column * (column + 1) // 2
            pivot = load(diagonal, members[index, column if column < count else most])
            for inner in range(column):
                pivot = pivot - load(factor, pivot_row + inner) * load(factor, pivot_row + inner)
            if column == count:
                store(variances, index, pivot)
                break
            scale = inverse_root(pivot)
            store(factor, pivot_row + column, scale)
            # Four rows at once keep the processor busy. Spare ones repeat the last.
            for row in range(column + 1, count + 1, 4):
                second, third, fourth = (
                    min(row + 1, count),
                    min(row + 2, count),
                    min(row + 3, count),
                )
                a, b = row * (row + 1) >> 1, second * (second + 1) >> 1
                c, d = third * (third + 1) >> 1, fourth * (fourth + 1) >> 1
                one = load(covariances, pairs[np.uint64(a - row + column)])
                two = load(covariances, pairs[np.uint64(b - second + column)])
                three = load(covariances, pairs[np.uint64(c - third + column)])
                four = load(covariances, pairs[np.uint64(d - fourth + column)])
                for inner in range(column):
                    known = load(factor, pivot_row + inner)
                    one = one - load(factor, a + inner) * known
                    two = two - load(factor, b + inner) * known
                    three = three - load(factor, c + inner) * known
                    four = four - load(factor, d + inner) * known
                store(factor, a + column, one * scale)
                store(factor, b + column, two * scale)
                store(factor, c + column, three * scale)
                store(factor, d + column, four * scale)
        last = count * (count + 1) // 2
        for row in range(count - 1, -1, -1):
            first = row * (row + 1) // 2
            weight = load(factor, last + row) * load(factor, first + row)
            store(weights, index * most + row, weight)
            for column in range(row):
                value = load(factor, last + column) - weight * load(factor, first + column)
                store(factor, last + column, value)
    return weights, variances
