"""Measures of a set of positions."""

import numpy as np
from scipy.spatial import KDTree


def extent(positions: np.ndarray) -> float:
    """About the greatest distance between two points, by walking to the farthest twice."""
    farthest = positions.mean(axis=0)
    for _ in range(3):
        distances = np.linalg.norm(positions - farthest, axis=1)
        farthest = positions[distances.argmax()]
    return float(distances.max())


def nearest_gap(positions: np.ndarray, quantile: float = 0.5) -> float:
    """A quantile of the distance from a point to the nearest other."""
    return float(np.quantile(KDTree(positions).query(positions, [2])[0], quantile))
