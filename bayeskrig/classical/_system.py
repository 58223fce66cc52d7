"""The kriging system `K w + F μ = k, Fᵀ w = f`, alone or as a stack of small ones."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayeskrig._core.errors import InputError

# An observation that the others fix to this share of its variance makes the system singular.
_SINGULAR = 1e-12
_PANEL = 128


class Solution(NamedTuple):
    """One row a target. `K = L Lᵀ`."""

    whitened: np.ndarray  # L⁻¹ k
    excess: np.ndarray  # what simple kriging leaves unmet of the constraints, standardised
    reduction: np.ndarray  # the target's variance less its kriging variance; NaN if unsolvable
    lagrange: np.ndarray  # f · μ


class System:
    """A factored kriging matrix `(..., n, n)` with its drift `(..., n, p)`.

    Right-hand sides are rows, `(..., m, n)`. `matrix` is overwritten. In a stack, `present` marks
    the places that hold an observation, so that neighbourhoods may differ in size. Where the
    variogram is not `bounded`, the drift's first column is the intercept.
    """

    def __init__(
        self,
        matrix: np.ndarray,
        drift: np.ndarray,
        bounded: bool = True,
        present: np.ndarray | None = None,
    ) -> None:
        self._shift = None if bounded else make_definite(matrix, drift[..., 0])
        self._present = None if present is None or present.all() else present[:, None]
        if self._present is not None:
            matrix[~(self._present & self._present.mT)] = 0.0
            np.einsum("mii->mi", matrix)[~self._present[:, 0]] = 1.0
            drift = drift * self._present.mT
        self._factor = factorise(matrix)
        if matrix.ndim == 2:
            self.inverse_factor = lapack.dtrtri(self._factor.T, lower=False)[0].T
            precision = np.einsum("ij,ij->j", self.inverse_factor, self.inverse_factor)
            if (precision * np.diagonal(matrix)).max() > 1 / _SINGULAR:
                raise _refusal(matrix)
        self._drift = self.whiten(drift.mT).mT
        self.basis, self.transform = orthonormalise(self._drift)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """`L⁻¹` applied to each row."""
        whitened = np.empty(rows.shape)
        if self._factor.ndim == 2:
            # Panels skip the zero triangle, and unlike SciPy's BLAS calls they release the GIL.
            for start in range(0, rows.shape[-1], _PANEL):
                stop = start + _PANEL
                panel = self.inverse_factor[start:stop, :stop]
                np.matmul(rows[:, :stop], panel.T, out=whitened[:, start:stop])
            return whitened
        for j in range(rows.shape[-1]):
            known = np.einsum("mi,mri->mr", self._factor[:, j, :j], whitened[..., :j])
            whitened[..., j] = (rows[..., j] - known) / self._factor[:, j, j, None]
        return whitened

    def solve(self, covariance: np.ndarray, drift: np.ndarray) -> Solution:
        """Solve for targets with these covariances to the data, and this drift."""
        if self._shift is not None:
            covariance = covariance + self._shift[..., None, :]
        if self._present is not None:
            covariance = covariance * self._present
        whitened = self.whiten(covariance)
        wanted = drift @ self.transform
        excess = wanted - whitened @ self.basis
        reduction = np.vecdot(whitened, whitened) - np.vecdot(excess, excess)
        if not np.diagonal(self.transform, axis1=-2, axis2=-1).all():
            # A term that the data cannot estimate is harmless to targets that do not need it.
            loadings = self.basis.mT @ self._drift
            size = np.abs(drift) + np.abs(wanted) @ np.abs(loadings)
            size += np.abs(whitened).max(-1, keepdims=True) * np.abs(loadings).sum(-2)[..., None, :]
            reduction[(np.abs(wanted @ loadings - drift) > 1e-9 * size).any(-1)] = np.nan
        return Solution(whitened, excess, reduction, -np.vecdot(wanted, excess))

    def weights(self, solution: Solution) -> np.ndarray:
        """The kriging weights, a row a target."""
        weights = solution.whitened + solution.excess @ self.basis.mT
        if self._factor.ndim == 2:
            return weights @ self.inverse_factor
        for j in reversed(range(weights.shape[-1])):
            known = np.einsum("mi,mri->mr", self._factor[:, j + 1 :, j], weights[..., j + 1 :])
            weights[..., j] = (weights[..., j] - known) / self._factor[:, j, j, None]
        return weights


def factorise(matrix: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor, or a message that says why there is none."""
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise _refusal(matrix) from None
    pivots, variances = (np.diagonal(each, axis1=-2, axis2=-1) for each in (factor, matrix))
    if not (pivots**2 > _SINGULAR * variances).all():
        raise _refusal(matrix)
    return factor


def orthonormalise(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal `Q = columns @ T`, and `T`. A column that earlier ones explain becomes zero."""
    *stack, size, count = columns.shape
    both = np.concatenate([columns, np.broadcast_to(np.eye(count), (*stack, count, count))], -2)
    for j in range(count):
        column, earlier = both[..., j : j + 1], both[..., :j]
        before = np.linalg.norm(column[..., :size, :], axis=-2, keepdims=True)
        for _ in range(2 if j else 0):  # twice, for columns such as coordinates in the millions
            column -= earlier @ (earlier[..., :size, :].mT @ column[..., :size, :])
        after = np.linalg.norm(column[..., :size, :], axis=-2, keepdims=True)
        column /= np.where(after > 1e-11 * before, after, np.inf)
    return both[..., :size, :], both[..., size:, :]


def make_definite(matrix: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """Add `g cᵀ + c gᵀ` in place and return `g`, where `c` is the data's response to a constant.

    This turns minus a variogram into a covariance, and changes no weights with `cᵀ w = 1`.
    """
    square = np.vecdot(constant, constant)[..., None]
    means = np.vecdot(matrix, constant[..., None, :]) / square
    size = np.abs(matrix).mean(-1).sum(-1, keepdims=True) / square
    level = np.vecdot(means, constant)[..., None] / square + np.where(size > 0, size, 1.0)
    shift = level / 2 * constant - means
    outer = shift[..., None] * constant[..., None, :]
    matrix += outer + outer.mT
    return shift


def not_valid(symptom: str) -> InputError:
    """The refusal of a covariance that is not positive definite."""
    return InputError(
        f"The variogram is not valid for these places: {symptom}, so it is not positive "
        "definite. Use a built-in family, or a function that is valid in this many dimensions."
    )


def _refusal(matrix: np.ndarray) -> InputError:
    eigenvalues = np.linalg.eigvalsh(matrix)
    if (eigenvalues[..., 0] < -1e-8 * np.abs(eigenvalues[..., -1])).any():
        return not_valid(f"its kriging matrix has the eigenvalue {eigenvalues.min():.3g}")
    return InputError(
        "The kriging system is singular: under this variogram some observations repeat others. "
        "The usual cause is a zero nugget with rows at one place, or with a very smooth family "
        "such as the Gaussian. Give a nugget or an error variance, even a millionth of the sill."
    )
