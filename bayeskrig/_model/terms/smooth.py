"""A penalised smooth of one column: `s(x)`, and `s(month, period=12)`."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from bayeskrig._core.arguments import number, whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.parameters import labelled
from bayeskrig._model.priors.distribution import Choice, penalised_complexity
from bayeskrig._model.terms.base import Draws, PriorScale
from bayeskrig._model.terms.function import Function

_MOST_KNOTS = 100
_REMEMBERED = {"option": False}


@dataclasses.dataclass(frozen=True)
class PenalisedSpline(Function):
    """A cubic spline with `k` knots, whose log prior falls with its squared second derivative.

    The straight line that fits it best is an ordinary covariate, and this term is the rest. Its
    variance is the mean square of that rest, so it means the same in any unit and for any `k`.
    """

    function = "s"

    k: int = 10
    period: float | None = None
    knots: list[float] = dataclasses.field(default_factory=list, hash=False, metadata=_REMEMBERED)
    #: `(knots, functions)`: each basis function at each knot.
    heights: list[list[float]] = dataclasses.field(
        default_factory=list, repr=False, hash=False, metadata=_REMEMBERED
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.arguments) != 1:
            raise InputError(
                f"s() takes one column, not {', '.join(self.arguments)}. Write s(a) + s(b) for "
                "two, and options by name, as in s(month, period=12)."
            )
        whole_number("k in s()", self.k, 3, _MOST_KNOTS)
        if self.period is not None:
            number("period in s()", self.period, 0, strict=True)

    @staticmethod
    def _has_line(options: Mapping[str, object]) -> bool:
        return options.get("period") is None

    @property
    def _label(self) -> str:
        """A trend and a season may be of the same column."""
        return self.arguments[0] + (f", period={self.period:g}" if self.period else "")

    @property
    def name(self) -> str:
        return f"s({self._label})"

    @property
    def variance(self) -> str:
        return labelled("s_variance", self._label)

    def fitted(self, *columns: np.ndarray) -> Self:
        [values] = columns
        start, span = (0, self.period) if self.period else (values.min(), np.ptp(values) or 1)
        # Values that differ only by rounding would make knots that all but coincide.
        shares = ((values - start) / span).round(6)
        distinct = np.unique((shares % 1).round(6) if self.period else shares)
        if len(distinct) < 3:
            where = " in the cycle" * bool(self.period)
            raise InputError(
                f"{self.name} needs at least 3 different values{where}, and the survey has "
                f"{len(distinct)}. Write {self.arguments[0]} without s()."
            )
        if self.period:
            knots = np.linspace(0, 1, int(self.k) + 1)
        else:
            knots = np.quantile(distinct, np.linspace(0, 1, min(int(self.k), len(distinct))))
        heights = _independent_bends(knots, bool(self.period))
        knots = start + span * knots
        draft = dataclasses.replace(self, knots=knots.tolist(), heights=heights.tolist())
        surveyed = draft.basis(values)
        if self.period:  # sized over the whole cycle, of which the survey may have seen little
            size = heights[1:].var(axis=0).sum()
            heights = heights - surveyed.mean(axis=0)
        else:
            line = np.polynomial.polynomial.polyfit((values - start) / span, surveyed, 1)
            heights = heights - line[0] - np.outer((knots - start) / span, line[1])
            size = (dataclasses.replace(draft, heights=heights.tolist()).basis(values) ** 2).sum()
            size /= len(values)
        return dataclasses.replace(draft, heights=(heights / np.sqrt(size)).tolist())

    @cached_property
    def _spline(self) -> CubicSpline:
        return _through(np.array(self.knots), np.array(self.heights), bool(self.period))

    def basis(self, *columns: np.ndarray) -> np.ndarray:
        [values] = columns
        if self.period:
            return self._spline(values)
        inside = values.clip(self.knots[0], self.knots[-1])
        basis, beyond = self._spline(inside), values != inside
        basis[beyond] += (values - inside)[beyond, None] * self._spline(inside[beyond], 1)
        return basis

    def priors(self, scale: PriorScale) -> dict[str, Choice]:
        around = "its mean" if self.period else "a straight line"
        return {self.variance: penalised_complexity(3 * scale.scale, f" around {around}")}

    def describe(self, draws: Draws) -> list[str]:
        kind = f"cyclic cubic spline of period {self.period:g}" if self.period else "cubic spline"
        knots = len(self.knots) - bool(self.period)
        return [f"a smooth effect of {self.arguments[0]} (a {kind} with {knots} knots)"]

    def explain(self, draws: Draws) -> list[str]:
        return [
            "Each spline was penalised by its integrated squared second derivative (Wood 2017), "
            "and its smoothness was estimated with the other parameters."
        ]


def _through(knots: np.ndarray, heights: np.ndarray, cyclic: bool) -> CubicSpline:
    if cyclic:
        return CubicSpline(knots, np.vstack([heights[:-1], heights[:1]]), bc_type="periodic")
    return CubicSpline(knots, heights, bc_type="natural")


def _independent_bends(knots: np.ndarray, cyclic: bool) -> np.ndarray:
    """At the knots, splines whose second derivatives are orthonormal."""
    free, gaps = len(knots) - cyclic, np.diff(knots)
    each = np.eye(free)[np.arange(len(knots)) % free]
    # A second derivative is straight between knots, so two Gauss points integrate its square.
    points = knots[:-1] + np.outer([0.5 - 12**-0.5, 0.5 + 12**-0.5], gaps)
    bends = _through(knots, each, cyclic)(points, 2) * np.sqrt(gaps / 2)[:, None]
    _, sizes, axes = np.linalg.svd(np.vstack(bends), full_matrices=False)
    count = free - (1 if cyclic else 2)  # a level, and a slope, have no bend
    return each @ axes[:count].T / sizes[:count]
