"""The linear model of coregionalisation."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bayeskrig._core.arguments import finite
from bayeskrig._core.errors import InputError
from bayeskrig._inputs import Space
from bayeskrig.classical._structures import FamilyLike, Structure
from bayeskrig.classical._variogram import CovarianceModel, Variogram


class Coregionalisation(CovarianceModel):
    """Variograms and cross-variograms of several variables that share their structures.

    Add two of these for nested structures.

    Parameters
    ----------
    family, range, azimuth, ratio
        The structure, as for `Variogram`.
    partial_sill, nugget
        Symmetric matrices with a row for each variable, and no negative eigenvalue.

    Attributes
    ----------
    nugget
        The nugget's matrix.
    structures, partial_sills
        Each structure as a `Variogram` with a sill of 1, and its matrix.

    Examples
    --------
    >>> model = Coregionalisation(
    ...     "spherical", range=1.2, nugget=[[0.5, 0.7], [0.7, 10]], partial_sill=[[0.4, 3], [3, 65]]
    ... )
    >>> model.semivariance(2.0)[0]
    array([0.9, 3.7])
    """

    def __init__(
        self,
        family: FamilyLike = "matern",
        *,
        partial_sill: ArrayLike,
        range: float,
        nugget: ArrayLike | None = None,
        azimuth: float = 0.0,
        ratio: float = 1.0,
    ) -> None:
        matrix = _valid("partial_sill", partial_sill)
        self.nugget = _valid("nugget", 0 * matrix if nugget is None else nugget, len(matrix))
        self.partial_sills: tuple[np.ndarray, ...] = (matrix,)
        self.structures: tuple[Variogram, ...] = (
            Variogram(family, sill=1, range=range, azimuth=azimuth, ratio=ratio),
        )

    @classmethod
    def _of(cls, matrices: Sequence[np.ndarray] | np.ndarray, structures: list[Structure]) -> Self:
        model = object.__new__(cls)
        model.nugget, model.partial_sills = matrices[0], tuple(matrices[1:])
        model.structures = Variogram._of(0.0, structures).structures
        return model

    def semivariance(self, distance: ArrayLike, azimuth: ArrayLike | None = None) -> np.ndarray:
        """The matrix of semivariances and cross-semivariances at each distance."""
        total = np.multiply.outer(np.asarray(distance) != 0, self.nugget)
        for structure, matrix in zip(self.structures, self.partial_sills, strict=True):
            total = total + np.multiply.outer(structure(distance, azimuth), matrix)
        return total

    def __add__(self, other: object) -> "Coregionalisation":
        if not isinstance(other, Coregionalisation):
            return NotImplemented
        nugget = self.nugget + _valid("nugget", other.nugget, len(self.nugget))
        terms = [structure._only for structure in self.structures + other.structures]
        return self._of([nugget, *self.partial_sills, *other.partial_sills], terms)

    def __repr__(self) -> str:
        def show(matrix: np.ndarray) -> list[list[float]]:
            return [[float(f"{value:.6g}") for value in row] for row in matrix]

        terms = [
            structure._only.arguments().replace("partial_sill=1,", f"partial_sill={show(matrix)},")
            for structure, matrix in zip(self.structures, self.partial_sills, strict=True)
        ]
        terms[0] += f", nugget={show(self.nugget)}"
        return " + ".join(f"Coregionalisation({term})" for term in terms)

    def _points(self, space: Space | None, coordinates: np.ndarray) -> np.ndarray:
        """Positions alone; cokriging adds the three columns that `_between` reads."""
        return sum(self.structures[1:], self.structures[0])._points(space, coordinates)

    def _between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Covariances of points that end in a variable, a site, and the number of rows averaged.

        The nugget is included: at one site, the variables' rows are paired off one to one.
        """
        left, right = first[..., None, -3:], second[..., None, :, -3:]
        pair = left[..., 0].astype(int), right[..., 0].astype(int)
        same_site = left[..., 1] == right[..., 1]
        total = self.nugget[pair] * same_site / np.maximum(left[..., 2], right[..., 2])
        for structure, matrix in zip(self.structures, self.partial_sills, strict=True):
            total += matrix[pair] * structure._between(first[..., :-3], second[..., :-3])
        return total


def _valid(name: str, given: ArrayLike, size: int | None = None) -> np.ndarray:
    matrix = finite(name, given)
    size = size or len(matrix)
    if matrix.shape != (size, size) or not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise InputError(f"{name} must be a symmetric {size} by {size} matrix, a row a variable.")
    scale = np.sqrt(np.abs(matrix.diagonal())) + 1e-100
    if np.linalg.eigvalsh(matrix / scale / scale[:, None])[0] < -1e-9:
        raise InputError(
            f"The coregionalisation is not valid: {name} has a negative eigenvalue. A cross term "
            "cannot exceed the square root of the product of its two variables' own terms."
        )
    return matrix
