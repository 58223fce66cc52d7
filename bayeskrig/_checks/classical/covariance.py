"""One posterior draw's covariance, built from its named parameters by the classical side's code."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._core.parameters import Values, labelled
from bayeskrig._field import families
from bayeskrig._field.covariance import Covariance
from bayeskrig._field.vecchia import JITTER
from bayeskrig._inputs import Space
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig.classical._local import paciorek
from bayeskrig.classical._structures import PowerModel, Structure
from bayeskrig.classical._variogram import CovarianceModel


@dataclasses.dataclass(frozen=True, eq=False)
class _OneField:
    """Without a nugget. Of the `covariance` it reads only the families and a point's layout."""

    covariance: Covariance
    values: Values

    @cached_property
    def _structures(self) -> list[Structure]:
        structures, values = [], self.values
        for part in self.covariance.structures:
            name, family = part.name, part.family
            family = dataclasses.replace(family, **{k: values[name(k)] for k in family._sampled})
            direction = values.get(name("azimuth"), 0.0), values.get(name("ratio"), 1.0)
            if isinstance(family, families.Power):
                structures.append(
                    Structure(PowerModel(family.exponent), values["scale"], 1, *direction)
                )
            else:
                sizes = values[name("partial_sill")], values[name("range")]
                structures.append(Structure(family, *sizes, *direction))
        return structures

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        covariance, terms = self.covariance, []
        for part, structure in zip(covariance.structures, self._structures, strict=True):
            family, both = part.family, (first, second)
            if family.varying:
                term = paciorek(structure.family, *(self._local(structure, at) for at in both))  # type: ignore[arg-type]
            else:
                term = structure.between(*(self._places(family, at) for at in both))
            if family.by is not None:
                column = covariance.column("by", family.by)
                square = covariance.attributes.mean_square(family.by)
                term *= square * first[..., column, None] * second[..., None, :, column]
            terms.append(term)
        total = np.sum(terms, axis=0)
        if covariance.timed:
            column = covariance.column("time", "time")
            in_time = Structure(families.Exponential(), range=self.values["time_range"])
            total *= in_time.between(first[..., [column]], second[..., [column]])
        return total

    def _places(self, family: families.Family, points: np.ndarray) -> np.ndarray:
        if family.anisotropic:
            return points[
                ..., [self.covariance.column("compass", name) for name in ("east", "north")]
            ]
        return points[..., : self.covariance.dimensions]

    def _local(self, structure: Structure, points: np.ndarray) -> np.ndarray:
        """Points as `paciorek` takes them, in units of the range at a typical site."""
        covariance = self.covariance
        local = np.zeros((*points.shape[:-1], self.covariance.dimensions + 3))
        places = structure.stretch(self._places(covariance.family, points))
        local[..., : places.shape[-1]], local[..., -2:] = places, (structure.partial_sill, 1)
        for driver in covariance.attributes.drivers:
            slopes = [self.values[labelled(base, driver)] for base in ("sill_slope", "range_slope")]
            local[..., -2:] *= np.exp(points[..., [covariance.column("driver", driver)]] * slopes)
        return local


@dataclasses.dataclass(frozen=True, eq=False)
class Cokriged(CovarianceModel):
    """The site effects of an outcome and of any before it.

    A point holds its outcome's number, its site's or -1, and then a point of each field.
    """

    fields: list[_OneField]
    #: The weight of each field in each outcome, and `(fields, sites)` of the noise beside them.
    mixing: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, one: Posterior) -> Self:
        owners, fields, noise = [part.owner for part in one.fields], [], []
        mixing = np.eye(len(owners))
        for at, owner in enumerate(owners):
            values = {name: float(draws[0]) for name, draws in owner.values.items()}
            fields.append(_OneField(owner.covariance, values))
            noise.append(
                owner.field.noise / owner.field.replicates + JITTER * values["partial_sill"]
            )
            for earlier, name in enumerate(owner.outcome.earlier):
                mixing[at] += values[labelled("loading", name)] * mixing[earlier]
        return cls(fields, mixing, np.array(noise))

    @property
    def _bounded(self) -> bool:  # type: ignore[override]
        return not self.fields[-1].covariance.intrinsic

    def at_sites(self) -> np.ndarray:
        """Outcome after outcome."""
        points = np.hstack([field.covariance.sites for field in self.fields])
        labels = np.indices(self.noise.shape).reshape(2, -1).T
        return np.hstack([labels, np.tile(points, (len(self.fields), 1))])

    def at(self, places: Places) -> np.ndarray:
        """New sites of the last outcome."""
        points = [places.points(at.covariance) for at in self.fields]
        return np.hstack([np.tile([len(self.fields) - 1, -1], (len(places), 1)), *points])

    def own_points(self, points: np.ndarray, field: int) -> np.ndarray:
        ends = np.cumsum([2, *(at.covariance.sites.shape[1] for at in self.fields)])
        return points[..., ends[field] : ends[field + 1]]

    def _points(self, space: Space | None, coordinates: np.ndarray) -> np.ndarray:
        return coordinates

    def _nuggets(self, points: np.ndarray) -> np.ndarray:
        return np.zeros(len(points))

    def _between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        one, other = first[..., :, None, :2].astype(int), second[..., None, :, :2].astype(int)
        same, total = (one[..., 1] == other[..., 1]) & (one[..., 1] >= 0), np.zeros(1)
        for at, field in enumerate(self.fields):
            own = field.between(self.own_points(first, at), self.own_points(second, at))
            own += same * self.noise[at, one[..., 1]]
            total = total + self.mixing[one[..., 0], at] * self.mixing[other[..., 0], at] * own
        return total
