"""The order of points, and each one's nearest earlier neighbours, in O(n log n)."""

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._core.compiled import kernel


def maximin_order(positions: np.ndarray) -> np.ndarray:
    """Indices that start in the middle, and put next the point farthest from all before it."""
    by_place = KDTree(positions).indices
    points = np.ascontiguousarray(positions[by_place])
    first = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
    return by_place[_farthest_first(points, int(first))]


def vecchia_order(positions: np.ndarray) -> np.ndarray:
    """Coarse to fine as in `maximin_order`, but each doubling of many points in order of place.

    Consecutive points then share most neighbours, in memory and in their kriging systems.
    """
    order, start = maximin_order(positions), _FIRST_LEVEL
    while start < len(order):
        level = order[start : 2 * start]
        level[:] = level[KDTree(positions[level]).indices]
        start *= 2
    return order


_BUCKET, _FIRST_LEVEL = 16, 1024


@kernel
def _farthest_first(points: np.ndarray, chosen: int) -> np.ndarray:
    """Keep a tree of boxes that knows each box's widest gap, and skip boxes too far to shrink."""
    count, dimensions = points.shape
    gaps = np.full(count, np.inf)
    leaves = 1
    while leaves * _BUCKET < count:
        leaves *= 2
    low = np.full((2 * leaves, dimensions), np.inf)
    high = np.full((2 * leaves, dimensions), -np.inf)
    widest = np.full(2 * leaves, -1.0)
    holder = np.zeros(2 * leaves, np.int64)
    for point in range(count):
        node = leaves + point // _BUCKET
        while node > 0:
            for axis in range(dimensions):
                low[node, axis] = min(low[node, axis], points[point, axis])
                high[node, axis] = max(high[node, axis], points[point, axis])
            widest[node] = np.inf
            node //= 2

    order = np.empty(count, np.int64)
    visited = np.empty(2 * leaves, np.int64)
    for rank in range(count):
        order[rank] = chosen
        gaps[chosen] = -1.0
        visited[0], done, found = 1, 0, 1
        while done < found:
            node = visited[done]
            done += 1
            if node >= leaves:
                continue
            for child in range(2 * node, 2 * node + 2):
                distance = 0.0
                for axis in range(dimensions):
                    place = points[chosen, axis]
                    distance += max(low[child, axis] - place, place - high[child, axis], 0.0) ** 2
                if distance <= widest[child]:
                    visited[found] = child
                    found += 1
        for index in range(found - 1, -1, -1):
            node = visited[index]
            if node < leaves:
                child = 2 * node + (widest[2 * node + 1] > widest[2 * node])
                widest[node], holder[node] = widest[child], holder[child]
                continue
            widest[node] = -1.0
            start = (node - leaves) * _BUCKET
            for point in range(start, min(start + _BUCKET, count)):
                distance = 0.0
                for axis in range(dimensions):
                    distance += (points[point, axis] - points[chosen, axis]) ** 2
                gaps[point] = min(gaps[point], distance)
                if gaps[point] > widest[node]:
                    widest[node], holder[node] = gaps[point], point
        chosen = holder[1]
    return order


def earlier_neighbors(positions: np.ndarray, most: int) -> np.ndarray:
    """Each point's `most` nearest earlier points. Row `i` is padded with 0 past `i` entries."""
    count = len(positions)
    most = max(min(most, count - 1), 1)
    neighbors = np.zeros((count, most), np.uint32)
    neighbors[: most + 1] = np.tril(np.tile(np.arange(most), (min(most + 1, count), 1)), -1)
    start = most + 1
    while start < count:
        # Most of this tree comes before any point that queries it, so few searches repeat.
        stop = min(start + min(start // 2 + 1, 50_000), count)
        tree = KDTree(positions[:stop])
        waiting, asked = np.arange(start, stop), 2 * most
        while waiting.size:
            found = tree.query(positions[waiting], k=min(asked, stop), workers=-1)[1]
            earlier = found < waiting[:, None]
            enough = earlier.sum(axis=1) >= most
            keep = earlier & (earlier.cumsum(axis=1) <= most) & enough[:, None]
            neighbors[waiting[enough]] = found[keep].reshape(-1, most)
            waiting, asked = waiting[~enough], 2 * asked
        start = stop
    return neighbors
