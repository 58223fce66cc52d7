"""The field's covariance, relative to its partial sill, as a function of one vector.

That vector holds the correlation parameters, on unbounded scales. The sampler and the predictor
know nothing else of families, time or direction.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig._core.geometry import extent
from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import Values, labelled
from bayeskrig._field.covariance.attributes import Attributes
from bayeskrig._field.covariance.structure import NestedStructure, Separations
from bayeskrig._field.families import Exponential, Family
from bayeskrig._inputs import Survey

_IN_TIME = Exponential()
#: A structure's share of the later ones' sill has a logarithmic axis down to this, and ends at 0.
_LEAST_RATIO = 0.001


@dataclasses.dataclass(frozen=True, eq=False)
class Covariance:
    """A point is a row of numbers: its position, then any attributes that the covariance reads."""

    family: Family
    survey: Survey

    @cached_property
    def attributes(self) -> Attributes:
        return Attributes(self.family, self.survey)

    @cached_property
    def dimensions(self) -> int:
        return self.survey.positions.shape[1]

    @cached_property
    def structures(self) -> list[NestedStructure]:
        parts, drivers = self.family._parts, self.attributes.drivers
        return [
            NestedStructure(part, number if len(parts) > 1 else None, drivers, self.dimensions)
            for number, part in enumerate(parts)
        ]

    @property
    def ordered_ranges(self) -> list[str]:
        """The ranges that are kept in order, shortest first."""
        return [part.name("range") for part in self.structures if part.family.by is None]

    @property
    def timed(self) -> bool:
        return self.survey.formula.time is not None and bool(self.structures)

    @property
    def intrinsic(self) -> bool:
        return self.family._intrinsic

    @cached_property
    def plain(self) -> bool:
        """Whether the range is the only correlation parameter."""
        return len(self.spacings) == 1 and not self.intrinsic and not self.attributes.names

    @cached_property
    def typical_range(self) -> float:
        """The default prior's median, and the distance at which a power variogram is measured."""
        return extent(self.survey.positions) / 4

    @cached_property
    def spacings(self) -> list[float]:
        """The step between knots along each correlation parameter."""
        own = [spacing for structure in self.structures for spacing in structure.spacings]
        return own + [0.8] * (len(self.structures) - 1) + [0.5] * self.timed

    @property
    def limits(self) -> list[tuple[float, float]]:
        """The ends of each correlation parameter."""
        shares, end = len(self.structures) - 1, -math.log(_LEAST_RATIO)
        unbounded = [(-math.inf, math.inf)]
        own = unbounded * (len(self.spacings) - shares - self.timed)
        return own + [(-end, end)] * shares + unbounded * self.timed

    def shortest_range(self, values: Values) -> float:
        """The least median range over structures, directions and sites."""
        if not self.structures:
            return math.inf
        factor = np.ones(len(self.sites))
        for driver in self.attributes.drivers:
            slope = np.median(values[labelled("range_slope", driver)])
            factor *= np.exp(slope * self.sites[:, self.column("driver", driver)])
        minor = [values[s.name("range")] * values.get(s.name("ratio"), 1) for s in self.structures]
        return float(np.median(minor, axis=1).min() * factor.min())

    def points(self, coordinates: np.ndarray, design: np.ndarray) -> np.ndarray:
        positions = self.survey.space.positions(coordinates)
        return np.column_stack([positions, *self.attributes.columns(coordinates, design)])

    def column(self, role: str, name: str) -> int:
        """Where a point holds one of `attributes.names`."""
        return self.dimensions + self.attributes.names.index((role, name))

    @cached_property
    def sites(self) -> np.ndarray:
        """The survey's sites as points, then any further parts of its polygons."""
        return self.points(self.survey.footprint, self.survey.site_design)

    def complete(self, values: Values, constant: Callable[[float], Number] = float) -> Values:
        """The parameters with what follows from them, `range` and `partial_sill` among it.

        Numbers that come from the survey pass through `constant`.
        """
        values = dict(values)
        ops = namespace(values["nugget"])
        if self.intrinsic:
            exponent = values.get("exponent", getattr(self.family, "exponent", None))
            values["range"] = constant(self.typical_range) + 0 * values["nugget"]
            factor = values["range"] ** exponent
            values["partial_sill"] = values.get("semivariance", values.get("scale", 0) * factor)
            return {"scale": values["partial_sill"] / factor} | values
        if len(self.structures) > 1:
            for part in self.structures:  # its variance at a typical point
                factor = constant(self.attributes.mean_square(part.family.by))
                values[part.name("share")] = values[part.name("partial_sill")] * factor
            values["partial_sill"] = sum(values[part.name("share")] for part in self.structures)
            longest = [part for part in self.structures if part.family.by is None] or None
            values["range"] = values[(longest or self.structures)[-1].name("range")]
        elif not self.structures:
            values["partial_sill"] = 0 * values["nugget"]
        elif "partial_sill" not in values:
            sill = values["sill"]
            values["partial_sill"] = ops.maximum(sill - values["nugget"], 1e-12 * sill)
        return {"sill": values["partial_sill"] + values["nugget"]} | values

    def correlation_parameters(self, values: Values) -> list[Number]:
        """Their unbounded coordinates, from `complete` values; NumPy or PyTensor."""
        log = namespace(values["nugget"]).log
        parameters = [
            axis
            for structure in self.structures
            for axis in structure.correlation_parameters(values)
        ]
        if len(self.structures) > 1:
            sills = [values[part.name("share")] for part in self.structures]
            for number, sill in enumerate(sills[:-1]):
                later = sum(sills[number + 1 :])
                odds = (sill + _LEAST_RATIO * later) / (later + _LEAST_RATIO * sill)
                parameters.append(log(odds))
        return [*parameters, log(values["time_range"])] if self.timed else parameters

    def parameter_sets(self, values: Values) -> np.ndarray:
        """The correlation parameters, with a row for each draw."""
        parameters = self.correlation_parameters(values)
        return np.column_stack([np.empty((np.size(values["nugget"]), 0)), *parameters])

    def log_correction(self, values: Values) -> Number:
        """What takes the density of an intrinsic field's level, which is arbitrary, back out."""
        return namespace(values["nugget"]).log(values["partial_sill"]) / 2 if self.intrinsic else 0

    def crossed(self, one: np.ndarray, other: np.ndarray) -> Separations:
        """Between each point of `one` and each of `other`."""
        distances = cdist(one[:, : self.dimensions], other[:, : self.dimensions])
        return self._separations(distances, one[:, None], other[None])

    def paired(self, one: np.ndarray, other: np.ndarray) -> Separations:
        """Between the points in the same row."""
        steps = one[:, : self.dimensions] - other[:, : self.dimensions]
        return self._separations(np.sqrt(np.einsum("ij,ij->i", steps, steps)), one, other)

    def within(self, points: np.ndarray) -> Separations:
        """Between each two points of each set, for `(sets, points, attributes)`."""
        one, other = points[:, :, None], points[:, None]
        squares = sum((one[..., axis] - other[..., axis]) ** 2 for axis in range(self.dimensions))
        return self._separations(np.sqrt(squares), one, other)

    def _separations(
        self, distances: np.ndarray, one: np.ndarray, other: np.ndarray
    ) -> Separations:
        rest = slice(self.dimensions, None)
        return {"distance": distances} | self.attributes.between(one[..., rest], other[..., rest])

    def at(self, apart: Separations, parameters: np.ndarray, part: int | None = None) -> np.ndarray:
        """Of the whole field, or of the structure with the number `part`."""
        axes = iter(parameters.tolist())
        terms = [structure.covariance(apart, axes) for structure in self.structures]
        if len(terms) > 1:
            left = 1.0
            for number in range(len(terms) - 1):
                odds = math.exp(next(axes))
                fraction = (odds - _LEAST_RATIO) / (1 - _LEAST_RATIO) / (1 + odds)
                share = left * min(max(fraction, 0), 1)
                terms[number], left = share * terms[number], left - share
            terms[-1] = left * terms[-1]
        total = sum(terms[1:], terms[0]) if part is None else terms[part]
        if self.timed:
            total *= _IN_TIME.correlation(apart["interval"] * math.exp(-next(axes)))
        return total

    def variance(
        self, points: np.ndarray, parameters: np.ndarray, part: int | None = None
    ) -> np.ndarray | float:
        return 1.0 if self.plain else self.at(self.paired(points, points), parameters, part)

    def metric(self, points: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Coordinates in which the nearest points are about the most correlated."""
        positions = points[:, : self.dimensions]
        if not self.timed:
            return positions
        speed = math.exp(parameters[0] - parameters[-1])
        return np.column_stack([positions, points[:, -1] * speed])
