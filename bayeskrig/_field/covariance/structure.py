"""One family's part of the field: its parameters, and its covariance as a function of them."""

import dataclasses
import math
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import Values, labelled
from bayeskrig._core.state import State
from bayeskrig._field.families import Family

#: What the covariance of some pairs of points depends on: an array for each name.
type Separations = dict[str, np.ndarray]


def polar(first: Number, second: Number, middle: Number) -> tuple[Number, Number, Number]:
    """Azimuth within 90° of `middle`, ratio, and the log Jacobian, at a point of the plane.

    The point lies at twice the azimuth and at minus the log ratio from the origin. So the angle
    has no seam, and isotropy is a place like any other.
    """
    ops = namespace(first)
    radius = ops.sqrt(first**2 + second**2 + 1e-24)
    turn = ops.arctan2(second, first) * 90 / math.pi - middle + 90
    return middle - 90 + turn % 180, ops.exp(-radius), -radius - ops.log(radius * math.pi / 90)


@dataclasses.dataclass(frozen=True)
class NestedStructure:
    """`label` tells it from the others of a sum. Its range and sill vary with `drivers`."""

    family: Family
    label: int | None
    drivers: tuple[str, ...]
    dimensions: int

    def name(self, base: str) -> str:
        return labelled(base, self.label)

    @cached_property
    def _options(self) -> list[str]:
        return list(self.family._sampled)

    @property
    def slopes(self) -> list[str]:
        return [labelled(base, to) for base in ("range_slope", "sill_slope") for to in self.drivers]

    @property
    def names(self) -> list[str]:
        """The names of its correlation parameters."""
        direction = ["azimuth", "ratio"] * self.family.anisotropic
        return [*map(self.name, ["range", *self.family._sampled, *direction]), *self.slopes]

    @property
    def spacings(self) -> list[float]:
        """The step between knots along each correlation parameter."""
        return [self.family._knot_spacing] + [0.25] * (len(self.names) - 1)

    def correlation_parameters(self, values: Values) -> list[Number]:
        """Unbounded coordinates in which the covariance is smooth; NumPy or PyTensor."""
        range_ = values[self.name("range")]
        ops = namespace(range_)
        parameters = [ops.log(range_)]
        for name, parameter in self.family._sampled.items():
            parameters.append(parameter.support.unconstrain(values[self.name(name)]))
        if self.family.anisotropic:
            stretch = -ops.log(values[self.name("ratio")])
            angle = values[self.name("azimuth")] * math.pi / 90
            parameters[0] -= stretch / 2  # the geometric mean of the two ranges
            parameters += [stretch * ops.cos(angle), stretch * ops.sin(angle)]
        return parameters + [values[name] for name in self.slopes]

    def covariance(self, apart: Separations, parameters: Iterator[float]) -> np.ndarray:
        """At unit partial sill. Takes its own coordinates from `parameters`."""
        scale = math.exp(-next(parameters))
        options = tuple(next(parameters) for _ in self._options)
        family = _with_values(self.family, options) if options else self.family
        if self.family.anisotropic:
            lag = _stretched(apart["east"], apart["north"], next(parameters), next(parameters))
            lag *= scale
        else:
            lag = apart["distance"] * scale
        if self.drivers:
            return self._paciorek(family, lag, apart, parameters)
        if self.family.by is None:
            return family.correlation(lag)
        return family.correlation(lag) * apart[f"product {self.family.by}"]

    def _paciorek(
        self, family: Family, lag: np.ndarray, apart: Separations, parameters: Iterator[float]
    ) -> np.ndarray:
        """Log range and log partial sill are linear in the drivers, and the covariance valid."""
        by_range, by_sill = ([next(parameters) for _ in self.drivers] for _ in range(2))

        def combined(kind: str, slopes: list[float]) -> np.ndarray | int:
            pairs = zip(slopes, self.drivers, strict=True)
            return sum(slope * apart[f"{kind} {driver}"] for slope, driver in pairs)

        mismatch = np.log(np.cosh(combined("difference", by_range)))
        lag = lag * np.exp(-combined("mean", by_range) - mismatch / 2)
        factor = np.exp(combined("mean", by_sill) - self.dimensions / 2 * mismatch)
        return factor * family.correlation(lag)


@lru_cache(maxsize=512)
def _with_values(family: Family, coordinates: tuple[float, ...]) -> Family:
    values: State = {}
    for (name, parameter), free in zip(family._sampled.items(), coordinates, strict=True):
        value = parameter.support.constrain(np.float64(free))[0]
        values[name] = float(np.clip(value, *(parameter.limits or (None, None))))
    return dataclasses.replace(family, **values)


def _stretched(east: np.ndarray, north: np.ndarray, first: float, second: float) -> np.ndarray:
    """Distance after the area-preserving map that makes the ellipse of ranges a circle."""
    angle, factor = math.atan2(second, first) / 2, math.exp(math.hypot(first, second) / 2)
    along = east * (math.sin(angle) / factor) + north * (math.cos(angle) / factor)
    across = east * (math.cos(angle) * factor) - north * (math.sin(angle) * factor)
    return np.sqrt(along * along + across * across)
