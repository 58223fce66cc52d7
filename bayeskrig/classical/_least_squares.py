"""Fitting a variogram to an empirical one."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize

from bayeskrig._core.errors import warn
from bayeskrig.classical._candidates import Candidate
from bayeskrig.classical._variogram import Variogram

WEIGHTS = ("pairs_over_distance_squared", "equal", "pairs", "inverse_variance")


def class_weights(table: pd.DataFrame, weights: str) -> np.ndarray:
    """Each class's weight. Inverse-variance weights start from the pair counts."""
    distance, pairs = table["distance"].to_numpy(float), table["pairs"].to_numpy(float)
    if weights == "pairs_over_distance_squared":  # pairs at one site count as the nearest class
        return pairs / np.maximum(distance, distance[distance > 0].min()) ** 2
    return np.ones(len(table)) if weights == "equal" else pairs


def columns(candidate: Candidate, shape: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    """Each size's contribution to the semivariance of each class."""
    distance = table["distance"].to_numpy(float)
    azimuth = table["azimuth"].to_numpy(float) if "azimuth" in table else None
    rises = (Variogram._of(0, [t])._rise(distance, azimuth) for t in candidate.structures(shape))
    return np.column_stack([np.ones(len(table)), *rises])


def best_sizes(
    candidate: Candidate, shape: np.ndarray, table: pd.DataFrame, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """The non-negative sizes that fit best at this shape, and their weighted sum of squares."""
    root, free = np.sqrt(weights), np.isnan(candidate.held)
    matrix = columns(candidate, shape, table) * root[:, None]
    sizes, wanted = np.nan_to_num(candidate.held), table["semivariance"].to_numpy(float) * root
    if free.any():
        sizes[free] = optimize.nnls(matrix[:, free], wanted - matrix @ sizes)[0]
    return sizes, float(((wanted - matrix @ sizes) ** 2).sum())


def search(candidate: Candidate, loss: Callable[[np.ndarray], float]) -> np.ndarray:
    """The shape of least loss, from the best few of a grid of starts."""
    starts = sorted(candidate.starts, key=loss)[:3]
    if not candidate.bounds:
        return starts[0]
    upper, results = np.array(candidate.bounds)[:, 1], []
    for start in starts:
        steps = np.diag(np.where(start + 0.2 < upper, 0.2, -0.2))
        simplex = np.vstack([start, start + steps])
        options = {"xatol": 1e-6, "fatol": np.inf, "initial_simplex": simplex}
        results.append(
            optimize.minimize(
                loss, start, method="Nelder-Mead", bounds=candidate.bounds, options=options
            )
        )
    return min(results, key=lambda result: result.fun).x


def fit_least_squares(
    candidate: Candidate, table: pd.DataFrame, weights: str
) -> tuple[Variogram, float]:
    """The fitted variogram and its weighted sum of squares."""
    current = class_weights(table, weights)
    for _ in range(30):
        shape = search(candidate, lambda shape: best_sizes(candidate, shape, table, current)[1])  # noqa: B023
        sizes, loss = best_sizes(candidate, shape, table, current)
        if weights != "inverse_variance":
            break
        fitted = columns(candidate, shape, table) @ sizes
        wanted = table["pairs"].to_numpy(float) / np.maximum(fitted, 1e-3 * fitted.max()) ** 2
        if np.allclose(wanted, current, rtol=1e-4, atol=0):
            break
        current = wanted
    else:
        warn("The inverse-variance weights did not settle. Compare the fit with other weights.")
    return candidate.variogram(shape, sizes), loss
