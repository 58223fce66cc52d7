"""What is mapped, and how its values are written."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np

from bayeskrig._model.posterior import Posterior
from bayeskrig._prediction.options import Quantity, age_of, at_age


@dataclasses.dataclass(frozen=True)
class Units:
    """A quantity's name. A proportion is written as a percentage."""

    name: str
    percent: bool
    #: Whether the name is the user's own, whose case is kept.
    verbatim: bool = False

    @classmethod
    def of(cls, posterior: Posterior, attributes: Mapping[Hashable, Any] | None = None) -> Self:
        """The units of a fit's response, or of the result that has these attributes."""
        attributes = attributes or {}
        posterior = at_age(posterior, age_of(attributes))
        quantity = Quantity.of(posterior, scale=attributes.get("scale", "response"))
        name = attributes.get("quantity", quantity.name)
        response = posterior.survey.formula.response
        return cls(name, quantity.link.bounds == (0, 1), name.partition(", with")[0] == response)

    @classmethod
    def observed(cls, posterior: Posterior) -> Self:
        """Of a row's response over its size, which is a share wherever people were examined."""
        units = cls.of(posterior)
        return (
            units if units.percent or posterior.survey.trials is None else cls("prevalence", True)
        )

    @property
    def title(self) -> str:
        return self.name if self.verbatim else self.name[:1].upper() + self.name[1:]

    def exact(self, value: float) -> str:
        """A round number, such as a threshold or a tick."""
        return percentage(value) if self.percent else plain(value)

    def rounded(self, value: float) -> str:
        """An estimate."""
        if not self.percent or not np.isfinite(value):
            return significant(value)
        return f"{significant(100 * value, 2)}%" if value < 0.01 else f"{value:.1%}"


def time_label(name: str | None, time: float | np.datetime64) -> str:
    """A time after its column's name; a date by itself."""
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, "auto"))
    return f"{name} {time:.6g}" if abs(time) < 1e4 else f"{name} {time:.12g}"


def plain(value: float) -> str:
    return f"{value:,.10g}"


def percentage(share: float) -> str:
    return f"{100 * share:.10g}%"


def chance(probability: float) -> str:
    """A probability, never rounded to certainty."""
    if not np.isfinite(probability):
        return significant(probability)
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def significant(value: float, digits: int = 3) -> str:
    """At least so many significant digits, with an exponent only for extremes."""
    if not np.isfinite(value):
        return "–"
    if value == 0 or not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
