"""Weighted sums of the field at the sites, such as the means of polygons."""

import dataclasses
from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy import sparse

from bayeskrig._field.vecchia import VecchiaFactor, gather_back, propagate


@dataclasses.dataclass(frozen=True, eq=False)
class Loaded:
    """A Vecchia factor's own covariance `Σ` at unit sill, seen through a loading `L`."""

    neighbors: np.ndarray
    weights: np.ndarray
    deviations: np.ndarray
    #: `(sites, units)`: how the units depend on the factor's standard normal steps.
    root: np.ndarray

    @classmethod
    def each(
        cls, vecchia: VecchiaFactor, loading: sparse.csr_array, parameter_sets: np.ndarray
    ) -> Iterator[Self]:
        for weights, variances in vecchia.each(parameter_sets):
            root, deviations = loading.T.toarray(order="C"), np.sqrt(variances)[:, None]
            gather_back(vecchia.neighbors, weights, root)
            yield cls(vecchia.neighbors, weights, deviations, deviations * root)

    @property
    def among(self) -> np.ndarray:
        """`L Σ Lᵀ`."""
        return self.root.T @ self.root

    def across(self, columns: np.ndarray) -> np.ndarray:
        """`Σ Lᵀ columns`."""
        result = self.deviations * (self.root @ columns)
        propagate(self.neighbors, self.weights, result)
        return result
