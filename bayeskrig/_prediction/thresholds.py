"""The thresholds of the outcomes: a list for all of them, or one value for each by name."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.wording import listed
from bayeskrig._prediction.options import Quantity

type Cuts = float | Sequence[float] | Mapping[str, float] | None


@dataclasses.dataclass(frozen=True)
class Thresholds:
    """Each outcome's values, all equally many. Only `by_name` may an outcome have none."""

    values: dict[str, np.ndarray]
    by_name: bool

    @classmethod
    def of(cls, given: Cuts, quantities: Mapping[str, Quantity]) -> Self:
        if not isinstance(given, Mapping) or len(quantities) == 1:
            return cls({name: each.thresholds(given) for name, each in quantities.items()}, False)
        if not given or given.keys() - quantities.keys() or any(map(np.ndim, given.values())):
            raise InputError(
                "thresholds must be a list for all outcomes, or map any of "
                f"{listed(quantities)} to one number each, not {given!r}."
            )
        values = {name: each.thresholds(given.get(name)) for name, each in quantities.items()}
        return cls(values, True)

    @property
    def given(self) -> dict[str, np.ndarray]:
        """Without the outcomes that have none."""
        return {name: values for name, values in self.values.items() if len(values)}

    def single(self, name: str) -> float:
        """An outcome's one threshold, or NaN."""
        return float(np.append(self.values[name], np.nan)[0])
