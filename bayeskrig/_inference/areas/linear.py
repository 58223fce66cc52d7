"""The polygons and points that have rows, each as a weighted sum of the field."""

import dataclasses
from functools import cached_property

import numpy as np
from scipy import sparse

from bayeskrig._inference.plan import Plan
from bayeskrig._model.averaging import Averaging
from bayeskrig._model.places import Places


@dataclasses.dataclass(frozen=True, eq=False)
class ObservedUnits:
    """A unit is a polygon or a point that has rows. Units and rows are in the Vecchia order."""

    plan: Plan

    @cached_property
    def places(self) -> np.ndarray:
        return np.unique(self.plan.place)

    @cached_property
    def of_row(self) -> np.ndarray:
        return np.searchsorted(self.places, self.plan.place)

    @cached_property
    def area_rows(self) -> np.ndarray:
        """Which of the plan's distinct rows are areas."""
        return np.flatnonzero(~self.plan.survey.is_point[self.plan.distinct])

    @cached_property
    def is_point(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self.places)), self.of_row[self.area_rows])

    @cached_property
    def averaging(self) -> Averaging:
        """Of the `area_rows`, for a field in the Vecchia order."""
        plan = self.plan
        rows, link = plan.distinct[self.area_rows], plan.likelihood._link
        averaging = Averaging.of(plan.survey, link, rows, plan.has_nugget)
        return dataclasses.replace(averaging, sites=np.argsort(plan.order)[averaging.sites])

    @cached_property
    def design(self) -> np.ndarray:
        """The plan's columns and then the offset, at each part of each of the `area_rows`."""
        survey, parts = self.plan.survey, self.averaging.weights.shape[1]
        chosen = (~survey.is_point).cumsum()[self.plan.distinct[self.area_rows]] - 1
        places = Places.of_parts(survey)[(chosen[:, None] * parts + np.arange(parts)).ravel()]
        return np.column_stack([self.plan.columns(places), places.columns.offset])

    @property
    def scattered(self) -> np.ndarray:
        """Which columns of that `Averaging.shifts` reads."""
        return np.append(np.arange(1 + len(self.plan.survey.terms)), self.design.shape[1] - 1)

    def shares(self, weights: np.ndarray) -> np.ndarray:
        """Each row's share of its unit's weight."""
        return weights / np.bincount(self.of_row, weights)[self.of_row]

    def loading(self, slopes: np.ndarray) -> sparse.csr_array:
        """`(units, sites)`, from each area row's slopes in its parts."""
        rows, points = self.area_rows, np.flatnonzero(self.is_point)
        values = slopes * self.shares(self.plan.counts)[rows, None]
        units = np.append(np.repeat(self.of_row[rows], slopes.shape[1]), points)
        sites = np.append(self.averaging.sites, self.places[points])
        shape = len(self.places), len(self.plan.order)
        return sparse.csr_array((np.append(values, np.ones(len(points))), (units, sites)), shape)
