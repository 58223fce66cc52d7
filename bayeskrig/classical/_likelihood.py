"""Fitting a variogram by maximum likelihood, or by restricted maximum likelihood (REML)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.progress import progress_bar, single_threaded
from bayeskrig._field.families import Spherical
from bayeskrig.classical._candidates import Candidate
from bayeskrig.classical._kriging import Kriging
from bayeskrig.classical._least_squares import best_sizes, class_weights
from bayeskrig.classical._measurements import Measurements
from bayeskrig.classical._solver import check_matrix
from bayeskrig.classical._system import factorise, make_definite, orthonormalise
from bayeskrig.classical._variogram import Variogram

_MAX_ROWS, _JUDGED_ROWS = 5_000, 1_500


class ProfileLikelihood(NamedTuple):
    """The data's density under one variogram, at the drift's best coefficients."""

    log_likelihood: float
    coefficients: np.ndarray
    mean_square: float  # of the decorrelated residuals; near 1 under the right variogram


def density(rows: Measurements, variogram: Variogram, restricted: bool) -> ProfileLikelihood:
    """The restricted likelihood is that of orthonormal contrasts that are free of the drift."""
    points = variogram._points(rows.space, rows.coordinates)
    matrix = variogram._between(points, points)
    if len(rows.site) > len(points) or (np.diff(rows.site) < 0).any():
        matrix = matrix[np.ix_(rows.site, rows.site)]
    matrix[np.diag_indices(len(matrix))] += variogram.nugget + rows.error
    if not variogram._bounded:
        make_definite(matrix, rows.drift[:, 0])
    factor = factorise(matrix)
    drift, to_terms = orthonormalise(rows.drift)
    sides = np.column_stack([rows.residuals(), drift])
    whitened = linalg.solve_triangular(factor, sides, lower=True, check_finite=False)
    basis, transform = orthonormalise(whitened[:, 1:])
    trend = whitened[:, 0] @ basis
    residuals = whitened[:, 0] - basis @ trend
    count = len(matrix) - restricted * drift.shape[1]
    value = -(count * np.log(2 * np.pi) + residuals @ residuals) / 2
    value -= np.log(factor.diagonal()).sum()
    if restricted:
        value += np.log(transform.diagonal()).sum()
    coefficients = to_terms @ (transform @ trend + rows.values @ drift)
    return ProfileLikelihood(float(value), coefficients, float(residuals @ residuals / count))


def judge(rows: Measurements, variogram: Variogram) -> ProfileLikelihood:
    """How well a variogram from least squares describes the rows, or a central part of many."""
    if len(rows.site) > _JUDGED_ROWS or not (variogram._bounded or "Intercept" in rows.terms):
        positions = rows.positions[rows.site]
        distance = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
        rows = rows.window(np.argsort(distance, kind="stable")[:_JUDGED_ROWS])
    try:
        with single_threaded():
            return density(rows, variogram, restricted=True)
    except InputError:  # singular
        return ProfileLikelihood(-np.inf, np.empty(0), np.inf)


def fit_likelihood(
    candidate: Candidate,
    rows: Measurements,
    table: pd.DataFrame,
    restricted: bool,
    progress: bool = False,
) -> tuple[Variogram, float]:
    """The likeliest variogram and minus its log likelihood. `table` suggests where to start."""
    check_matrix(len(rows.site), "Fit by least squares, or fit a sample of the rows.", _MAX_ROWS)
    if not candidate.bounded and not (restricted and "Intercept" in rows.terms):
        raise InputError("The power model has a likelihood only with an intercept and 'reml'.")
    variance, free = rows.residuals().var(), np.isnan(candidate.held)
    split, weights = len(candidate.bounds), class_weights(table, "pairs_over_distance_squared")

    def build(vector: np.ndarray) -> Variogram:
        sizes = candidate.held.copy()
        sizes[free] = variance * np.exp(vector[split:])
        return candidate.variogram(vector[:split], sizes)

    def loss(vector: np.ndarray) -> float:
        try:
            value = density(rows, build(vector), restricted).log_likelihood
        except InputError:  # a singular matrix, which is no maximum
            return 1e10
        return -value - len(rows.site) * np.log(variance) / 2  # the same in any unit

    starts = []
    for shape in candidate.starts:
        sizes = best_sizes(candidate, shape, table, weights)[0][free]
        starts.append(np.concatenate([shape, np.log(np.clip(sizes / variance, 0.05, 100))]))
    Kriging(rows, build(starts[0]))  # refuses conflicting rows under a zero nugget, by name
    bounds = candidate.bounds + [(np.log(1e-8), np.log(1e6))] * int(free.sum())
    # A spherical variogram's likelihood has several peaks, so small surveys get more starts.
    peaks = any(isinstance(term.family, Spherical) for term in candidate.structures(shape))
    tries = (6 if len(rows.site) <= 300 else 3) if peaks else 2
    steps = len(starts) + 50 * tries
    with single_threaded(), progress_bar("Fitting the variogram", steps, progress) as bar:

        def counted(vector: np.ndarray) -> float:
            bar.total = max(bar.total, getattr(bar, "n", 0) + 10)  # the count is an estimate
            bar.update()
            return loss(vector)

        best = sorted(starts, key=counted)[:tries]
        options = {"eps": 1e-6, "ftol": 1e-11, "maxiter": 200}
        results = [
            optimize.minimize(counted, start, method="L-BFGS-B", bounds=bounds, options=options)
            for start in best
            if bounds
        ]
    vector = best[0]
    if results:
        result = min(results, key=lambda result: result.fun)
        vector = result.x
        if result.status == 1:
            warn("The search for the likeliest variogram did not settle. Try a simpler model.")
    return build(vector), -density(rows, build(vector), restricted).log_likelihood
