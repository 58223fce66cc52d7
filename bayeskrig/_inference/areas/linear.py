"""The sites that have rows, each as a weighted sum of the field along the chain."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayeskrig._inference.areas.averaging import Averaging
from bayeskrig._inference.problem import Problem
from bayeskrig._sequential import gather_back, propagate

_TOGETHER = 8  # variograms that the chain solves for the price of one


@dataclasses.dataclass(frozen=True, eq=False)
class Units:
    """A unit is a polygon or a point that has rows. Units and rows are in the chain's order."""

    problem: Problem

    @cached_property
    def places(self) -> np.ndarray:
        return np.unique(self.problem.place)

    @cached_property
    def of_row(self) -> np.ndarray:
        return np.searchsorted(self.places, self.problem.place)

    @cached_property
    def area_rows(self) -> np.ndarray:
        """Which of the problem's distinct rows are areas."""
        return np.flatnonzero(~self.problem.survey.is_point[self.problem._distinct[0]])

    @cached_property
    def is_point(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self.places)), self.of_row[self.area_rows])

    @cached_property
    def averaging(self) -> Averaging:
        """Of the `area_rows`, for a field in the chain's order."""
        problem = self.problem
        rows, link = problem._distinct[0][self.area_rows], problem.likelihood._link
        averaging = Averaging.of(problem.survey, link, rows, problem.has_nugget)
        return dataclasses.replace(averaging, sites=np.argsort(problem.order)[averaging.sites])

    def shares(self, weights: np.ndarray) -> np.ndarray:
        """Each row's share of its unit's weight."""
        return weights / np.bincount(self.of_row, weights)[self.of_row]

    def loading(self, slopes: np.ndarray) -> sparse.csr_array:
        """`(units, sites)`, from each area row's slopes in its parts."""
        rows, points = self.area_rows, np.flatnonzero(self.is_point)
        values = slopes * self.shares(self.problem.counts)[rows, None]
        units = np.append(np.repeat(self.of_row[rows], slopes.shape[1]), points)
        sites = np.append(self.averaging.sites, self.places[points])
        shape = len(self.places), len(self.problem.order)
        return sparse.csr_array((np.append(values, np.ones(len(points))), (units, sites)), shape)


@dataclasses.dataclass(frozen=True, eq=False)
class Loaded:
    """The chain's own covariance `Σ` at one shape and unit sill, seen through a loading `L`."""

    neighbors: np.ndarray
    weights: np.ndarray
    deviations: np.ndarray
    #: `(sites, units)`: how the units depend on the chain's standard normal steps.
    root: np.ndarray

    @classmethod
    def each(
        cls, problem: Problem, loading: sparse.csr_array, shapes: np.ndarray
    ) -> Iterator[Self]:
        chain = problem.chain
        for start in range(0, len(shapes), _TOGETHER):
            conditionals = chain.conditionals(shapes[start : start + _TOGETHER])
            for weights, variances in zip(*conditionals, strict=True):
                weights, root = np.ascontiguousarray(weights), loading.T.toarray(order="C")
                gather_back(chain.neighbors, weights, root)
                deviations = np.sqrt(variances)[:, None]
                yield cls(chain.neighbors, weights, deviations, deviations * root)

    @property
    def among(self) -> np.ndarray:
        """`L Σ Lᵀ`."""
        return self.root.T @ self.root

    def across(self, columns: np.ndarray) -> np.ndarray:
        """`Σ Lᵀ columns`."""
        result = self.deviations * (self.root @ columns)
        propagate(self.neighbors, self.weights, result)
        return result
