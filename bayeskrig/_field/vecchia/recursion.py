"""The Vecchia factor `I - B` and its inverses, applied to columns. `B` holds kriging weights."""

import numpy as np

from bayeskrig._core.compiled import kernel


@kernel
def innovations(
    neighbors: np.ndarray, start: int, weights: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Each value less its kriging estimate, `(lanes, points, columns)`, for a block's weights."""
    points, most, lanes = weights.shape
    result = np.empty((lanes, points, values.shape[1]))
    for index in range(points):
        for column in range(values.shape[1]):
            for lane in range(lanes):
                total = values[start + index, column]
                for place in range(most):
                    neighbor = neighbors[start + index, place]
                    total -= weights[index, place, lane] * values[neighbor, column]
                result[lane, index, column] = total
    return result


@kernel
def propagate(neighbors: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    """Add to each row of `values`, in order, the kriging estimate from its finished neighbours."""
    for point in range(1, len(weights)):
        for place in range(min(point, weights.shape[1])):
            weight, neighbor = weights[point, place], neighbors[point, place]
            for column in range(values.shape[1]):
                values[point, column] += weight * values[neighbor, column]


@kernel
def gather_back(neighbors: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    """The transpose of `propagate`."""
    for point in range(len(weights) - 1, 0, -1):
        for place in range(min(point, weights.shape[1])):
            weight, neighbor = weights[point, place], neighbors[point, place]
            for column in range(values.shape[1]):
                values[neighbor, column] += weight * values[point, column]
