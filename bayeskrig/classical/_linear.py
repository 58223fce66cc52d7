"""Kriging as a linear inverse problem."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from bayeskrig._core.arguments import finite, number
from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import in_parallel, progress_bar, slices
from bayeskrig._inputs.accepted import Coords, CrsLike, Where
from bayeskrig.classical._krige import as_model
from bayeskrig.classical._places import read_places
from bayeskrig.classical._solver import CHUNK, check_matrix, clip_variance
from bayeskrig.classical._summaries import Summary
from bayeskrig.classical._system import System
from bayeskrig.classical._variogram import CovarianceModel, VariogramLike


def krige_linear(
    data: ArrayLike,
    operator: ArrayLike | sparse.sparray,
    where: Where,
    variogram: VariogramLike,
    *,
    error_variance: ArrayLike = 0.0,
    mean: float | None = None,
    thresholds: float | Sequence[float] = (),
    interval: float = 0.95,
    resolution: float | None = None,
    coords: Coords = None,
    crs: CrsLike = None,
    progress: bool = True,
) -> xr.Dataset:
    """Recover a field `m` from `data = operator @ m + noise`, such as averages over areas.

    Parameters not listed here, and the result, are those of `krige`.

    Parameters
    ----------
    data
        The measured numbers.
    operator
        A matrix, sparse or dense, or a SciPy `LinearOperator`, with a row for each number and a
        column for each place.
    where
        The places at which `m` is defined and predicted: points, or a grid's cells row by row
        as the result holds them. Each has a nugget term of its own.
    error_variance
        The noise's variance: one number, one for each datum, or a covariance matrix.
    mean
        The field's constant mean, if it is known.
    """
    summary = Summary.of("field", thresholds, interval)
    targets, model = read_places(where, coords, crs, resolution), as_model(variogram)
    values, count = finite("data", data), len(targets)
    if isinstance(operator, list | tuple) or hasattr(operator, "__array__"):
        operator = np.atleast_2d(finite("operator", operator))
    forward = aslinearoperator(operator)
    if values.ndim != 1 or forward.shape != (len(values), count):
        raise InputError(
            f"The operator is {forward.shape[0]} by {forward.shape[1]}. It needs a row for each "
            f"of the {values.size} data, and a column for each of the {count} places."
        )
    check_matrix(len(values), "Use fewer data.")
    check_matrix(count, "Use fewer places.", min(200_000, 200_000_000 // len(values)))
    noise = _noise_matrix(error_variance, len(values))
    response = finite("The operator's output", forward @ np.ones(count))  # to a constant field
    gain = np.abs(forward @ np.cos(np.arange(count) ** 2.0)).max()  # to a rough one
    if mean is None and np.abs(response).max() <= 1e-10 * gain:
        raise InputError("These data say nothing of the field's mean. Give it with mean=.")
    if mean is not None and not model._bounded:
        raise InputError("The power model has no sill, so its mean cannot be known.")

    points = model._points(targets.space, targets.coordinates)
    nuggets = model._nuggets(points)
    towards = between_means(model, forward, points, points, progress=progress, nuggets=nuggets)
    prior = model._paired(points, points) + nuggets
    known = 0.0 if mean is None else number("mean", mean)
    unknown = np.ones((count, int(mean is None)))
    system = System(forward @ towards.T + noise, response[:, None] * unknown[:1], model._bounded)
    solution = system.solve(towards.T, unknown)
    prediction = known + system.weights(solution) @ (values - known * response)
    variance = clip_variance(prior - solution.reduction, prior)
    return summary.dataset(targets, summary.variables(prediction, variance), variogram=repr(model))


def between_means(
    model: CovarianceModel,
    left: np.ndarray | sparse.sparray,
    first: np.ndarray,
    second: np.ndarray,
    right: np.ndarray | sparse.sparray | None = None,
    progress: bool = False,
    nuggets: np.ndarray | None = None,
) -> np.ndarray:
    """`left @ C(first, second) @ right.T`, without holding `C`. `nuggets` go on its diagonal."""

    def work(columns: slice) -> np.ndarray:
        block = model._between(first, second[columns])
        if nuggets is not None:
            block[columns] += np.diag(nuggets[columns])
        return block

    result = np.zeros((left.shape[0], len(second) if right is None else right.shape[0]))
    pieces = list(slices(len(second), CHUNK // len(first)))
    with progress_bar("Averaging covariances", len(pieces), progress) as bar:
        # The user's operator is called from this thread alone.
        for columns, block in zip(pieces, in_parallel(work, pieces), strict=True):
            if right is None:
                result[:, columns] = left @ block
            else:
                used = np.unique(right[:, columns].nonzero()[0])
                result[:, used] += (left @ block) @ right[used][:, columns].T
            bar.update()
    return result


def _noise_matrix(given: ArrayLike, count: int) -> np.ndarray:
    noise = finite("error_variance", given)
    if noise.shape in ((1,), (count,)) and (noise >= 0).all():
        return np.diag(np.resize(noise, count))
    square = noise.shape == (count, count) and np.allclose(noise, noise.T, atol=0)
    if not square or np.linalg.eigvalsh(noise)[0] < -1e-10 * np.abs(noise).max():
        raise InputError(
            f"error_variance= must be one variance, {count} of them, or a symmetric {count} by "
            f"{count} covariance matrix with no negative eigenvalue."
        )
    return noise
