"""The pilot where rows are areas: dense algebra among the units, with each mean linearised."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse

from bayeskrig._core.parameters import Values
from bayeskrig._field.kriging.means import Loaded
from bayeskrig._inference.areas.linear import ObservedUnits
from bayeskrig._inference.laplace import LaplaceApproximation, WorkingResponse, tamed
from bayeskrig._inference.pseudo_data import Forms, PseudoData, Solve
from bayeskrig._inference.smoother import Smoothed
from bayeskrig._model.likelihoods import IDENTITY


@dataclasses.dataclass(frozen=True)
class AreaPseudoData(PseudoData):
    """Each row as a normal observation of its trend plus its unit's loading times the field."""

    units: ObservedUnits
    loading: sparse.csr_array

    @property
    def unit_columns(self) -> np.ndarray:
        return self.site_columns[self.units.places]

    def noise(self, nugget: float) -> np.ndarray:
        """Each unit's variance, given the field."""
        return 1 / self.site_precisions[self.units.places] + nugget * self.units.is_point

    def quadratic_forms(self, values: Values, solve: Solve | None = None) -> Forms:
        parameter_sets = self.plan.covariance.parameter_sets(values)
        distinct, which = np.unique(parameter_sets, axis=0, return_inverse=True)
        determinants, products = np.empty(len(which)), np.tile(self.within, (len(which), 1, 1))
        for number, loaded in enumerate(Loaded.each(self.plan.vecchia, self.loading, distinct)):
            among = loaded.among
            for at in np.flatnonzero(which == number):
                noise = self.noise(values["nugget"][at]) + 1e-10 * values["partial_sill"][at]
                factor = np.linalg.cholesky(values["partial_sill"][at] * among + np.diag(noise))
                white = linalg.solve_triangular(factor, self.unit_columns, lower=True)
                determinants[at] = 2 * np.log(factor.diagonal()).sum()
                products[at] += white.T @ white
        return determinants, products


@dataclasses.dataclass(frozen=True, eq=False)
class AreaWorkingResponse(WorkingResponse):
    """An area's predictor is taken as its mean trend, `slopes` times the field, and a remainder."""

    units: ObservedUnits
    slopes: np.ndarray
    remainder: np.ndarray

    @classmethod
    def of(cls, working: WorkingResponse) -> Self:
        units, plan = ObservedUnits(working.plan), working.plan
        given = plan, working.values, working.precisions, working.parameters
        return cls(*given, units, units.averaging.weights, np.zeros(len(working.values)))

    @cached_property
    def pseudo_data(self) -> AreaPseudoData:
        values, loading = self.values - self.remainder, self.units.loading(self.slopes)
        return AreaPseudoData(self.plan, values, self.precisions, self.units, loading)

    @cached_property
    def loaded(self) -> Loaded:
        parameter_sets = self.plan.covariance.parameter_sets(self.parameters)
        return next(Loaded.each(self.plan.vecchia, self.pseudo_data.loading, parameter_sets))

    def spreads(self) -> dict[str, np.ndarray]:
        """Each unit's variance for a unit of each parameter of spread, and under "" for none."""
        plan, total = self.plan, self.pseudo_data.noise(0.0)
        names = [name for name, at in plan.likelihood._sampled.items() if at.like_nugget]
        values = self.parameters | dict.fromkeys(names, 0.0)
        variances = plan.likelihood._empirical(plan.rows | plan.varying(values))[1] + 1e-100
        least = np.minimum(1 / np.bincount(self.units.of_row, plan.counts / variances), total)
        parts = {name: (total - least) / len(names) / self.parameters[name] for name in names}
        return parts | {"": least if names else total}

    def _approximator(self, parameters: Values) -> Callable[..., LaplaceApproximation]:
        return AreaWorkingResponse._settled

    def _settled(self) -> LaplaceApproximation:
        """The rows' posterior, with the areas linearised afresh about the field that it gives."""
        plan, model, units = self.plan, self.pseudo_data, self.units
        sill, nugget = self.parameters["partial_sill"][0], self.parameters["nugget"][0]
        prior = sill * self.loaded.among + np.diag(nugget * units.is_point)
        inverse = np.linalg.inv(prior + np.diag(model.noise(0.0) + 1e-10 * sill))
        dual = inverse @ model.unit_columns
        products = model.unit_columns.T @ dual + model.within
        effects = model.effects(products, self.parameters)[0]
        score = dual @ model.contrast(effects)
        predictor = plan.design @ effects + (prior @ score)[units.of_row] + self.remainder
        variances = (prior * inverse).sum(axis=1) * model.noise(0.0)
        predictor, deviation = tamed(plan, predictor, variances[units.of_row])

        field, averaging = sill * self.loaded.across(score[:, None])[:, 0], units.averaging
        factors = np.append(effects, 1)
        trend, shifts = units.design @ factors, averaging.shifts(factors[units.scattered], nugget)
        inside, rows = averaging.inside(field, trend), units.area_rows
        if plan.likelihood._link is not IDENTITY:
            inside = inside.clip(-100, 100)
        # Half steps, or the linearisation can oscillate.
        slopes, remainder = (self.slopes + averaging.loadings(inside, shifts)) / 2, 0 * predictor
        linear = plan.design @ effects + (units.loading(slopes) @ field)[units.of_row]
        remainder[rows] = averaging.predictor(inside, shifts) - (linear + plan.offset)[rows]
        working = dataclasses.replace(self, slopes=slopes, remainder=remainder)
        # `products` must be of the new pseudo-data's own columns.
        products = working.pseudo_data.quadratic_forms(self.parameters)[1][0]
        smoothed = Smoothed(np.empty(0), variances, products, np.empty((0, 0)))
        return LaplaceApproximation(working, smoothed, predictor, deviation, [])
