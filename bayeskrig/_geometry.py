"""Measures of a set of positions."""

import numpy as np


def extent(positions: np.ndarray) -> float:
    """About the greatest distance between two points, by walking to the farthest twice."""
    farthest = positions.mean(axis=0)
    for _ in range(3):
        distances = np.linalg.norm(positions - farthest, axis=1)
        farthest = positions[distances.argmax()]
    return float(distances.max())
