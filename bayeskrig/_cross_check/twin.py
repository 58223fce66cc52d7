"""One posterior draw's covariance, built from its named parameters by the classical side's code."""

import dataclasses
from functools import cached_property

import numpy as np

from bayeskrig import _families
from bayeskrig._covariance import Field
from bayeskrig._inputs import Space
from bayeskrig._parameters import Values, labelled
from bayeskrig.classical._local import paciorek
from bayeskrig.classical._structures import Power, Structure
from bayeskrig.classical._variogram import Model


@dataclasses.dataclass(frozen=True, eq=False)
class Twin(Model):
    """Without a nugget. Of the `field` it reads only the families and the layout of a point."""

    field: Field
    values: Values

    @property
    def _bounded(self) -> bool:  # type: ignore[override]
        return not self.field.intrinsic

    @cached_property
    def _structures(self) -> list[Structure]:
        structures, values = [], self.values
        for part in self.field.structures:
            name, family = part.name, part.family
            family = dataclasses.replace(family, **{k: values[name(k)] for k in family._sampled})
            direction = values.get(name("azimuth"), 0.0), values.get(name("ratio"), 1.0)
            if isinstance(family, _families.Power):
                structures.append(Structure(Power(family.exponent), values["scale"], 1, *direction))
            else:
                sizes = values[name("partial_sill")], values[name("range")]
                structures.append(Structure(family, *sizes, *direction))
        return structures

    def _points(self, space: Space | None, coordinates: np.ndarray) -> np.ndarray:
        return coordinates

    def _nuggets(self, points: np.ndarray) -> np.ndarray:
        return np.zeros(len(points))

    def _between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        field, terms = self.field, []
        for part, structure in zip(field.structures, self._structures, strict=True):
            family, both = part.family, (first, second)
            if family.varying:
                term = paciorek(structure.family, *(self._local(structure, at) for at in both))  # type: ignore[arg-type]
            else:
                term = structure.between(*(self._places(family, at) for at in both))
            if family.by is not None:
                column, square = (
                    field.column("by", family.by),
                    field.attributes.mean_square(family.by),
                )
                term *= square * first[..., column, None] * second[..., None, :, column]
            terms.append(term)
        total = np.sum(terms, axis=0)
        if field.timed:
            column = field.column("time", "time")
            in_time = Structure(_families.Exponential(), range=self.values["time_range"])
            total *= in_time.between(first[..., [column]], second[..., [column]])
        return total

    def _places(self, family: _families.Family, points: np.ndarray) -> np.ndarray:
        if family.anisotropic:
            return points[..., [self.field.column("compass", name) for name in ("east", "north")]]
        return points[..., : self.field.dimensions]

    def _local(self, structure: Structure, points: np.ndarray) -> np.ndarray:
        """Points as `paciorek` takes them, in units of the range at a typical site."""
        field, local = self.field, np.zeros((*points.shape[:-1], self.field.dimensions + 3))
        places = structure.stretch(self._places(field.family, points))
        local[..., : places.shape[-1]], local[..., -2:] = places, (structure.partial_sill, 1)
        for driver in field.attributes.drivers:
            slopes = [self.values[labelled(base, driver)] for base in ("sill_slope", "range_slope")]
            local[..., -2:] *= np.exp(points[..., [field.column("driver", driver)]] * slopes)
        return local
