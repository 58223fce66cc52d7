"""A model's priors, by name."""

import dataclasses
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeskrig._inference.distribution import Prior
from bayeskrig._parameters import POSITIVE, Support, Values, split_name

#: A distribution, or a number that fixes the parameter.
type Choice = Prior | float

#: Names that a term of the formula may have too.
_RESERVED = {
    *("nugget", "partial_sill", "sill", "range", "Intercept", "coefficients", "time_range", "nu"),
    *("azimuth", "ratio", "scale", "exponent", "semivariance", "sensitivity", "specificity"),
    *("dispersion", "zero_inflation", "noise", "degrees_of_freedom"),
}


@dataclasses.dataclass(frozen=True)
class Priors:
    """Every prior of one model, in the user's units."""

    #: The field's shape, then its partial sills or its `sill`, then `nugget`.
    variogram: dict[str, Choice]
    intercept: Choice
    coefficients: dict[str, Choice]
    #: The covariate values at which the intercept's prior applies.
    centre: tuple[float, ...]
    #: The likelihood's parameters and the groups' variances.
    others: dict[str, Choice] = dataclasses.field(default_factory=dict)
    #: For each ordered parameter, the earlier one that it lies above.
    floors: dict[str, str] = dataclasses.field(default_factory=dict)

    @property
    def scalars(self) -> dict[str, Choice]:
        """All but the effects, in the sampler's order."""
        return self.others | self.variogram

    @property
    def free(self) -> dict[str, Prior]:
        """The scalars that are sampled."""
        return {name: prior for name, prior in self.scalars.items() if isinstance(prior, Prior)}

    @property
    def effects(self) -> list[Choice]:
        """The intercept's prior, then each coefficient's."""
        return [self.intercept, *self.coefficients.values()]

    @property
    def paired(self) -> tuple[str, ...]:
        """Two unbounded variances that compete, and are sampled as their sum and their ratio."""
        for pair in (("partial_sill", "nugget"), (self._sill_of(0), self._sill_of(1))):
            if all(name in self.free and self.free[name].support == POSITIVE for name in pair):
                return pair
        return ()

    def _sill_of(self, number: int) -> str:
        """The partial sill of one of the two longest ordered structures, if there are such."""
        ranges = [*self.floors.items()][-1][::-1] if self.floors else ("", "")
        return ranges[number].replace("range", "partial_sill")

    @property
    def directions(self) -> dict[str, str]:
        """Each sampled azimuth, and the ratio that is sampled with it as a point of the plane."""
        names = [name for name in self.free if split_name(name)[0] == "azimuth"]
        return {name: name.replace("azimuth", "ratio") for name in names}

    def bounds(self, name: str, earlier: Values) -> tuple[Any, Any]:
        """What the other parameters keep this one above and below; None for no bound."""
        if name == "sill":
            return least(self.variogram["nugget"]), None
        ceiling = earlier.get("sill") if name == "nugget" else None
        return earlier.get(self.floors.get(name, "")), ceiling

    def support(self, name: str, earlier: Values) -> Support:
        """Where a sampled scalar can lie, given the NumPy values of those before it."""
        own, (low, high) = self.free[name].support, self.bounds(name, earlier)
        return Support(
            own.low if low is None else np.maximum(own.low, low),
            own.high if high is None else np.minimum(own.high, high),
        )

    @property
    def named(self) -> dict[str, Choice]:
        """Every prior, under its parameter's name in the summary."""
        named = {**self.variogram, **self.others, "Intercept": self.intercept}
        return named | {term_label(term): prior for term, prior in self.coefficients.items()}

    def table(self) -> pd.DataFrame:
        """Each prior in words, with its median and 95% interval."""
        rows = {}
        for name, prior in self.named.items():
            marks = (
                prior.quantiles([0.5, 0.025, 0.975]) if isinstance(prior, Prior) else [prior] * 3
            )
            rows[name] = [in_words(prior), *marks]
        table = pd.DataFrame.from_dict(rows, "index", columns=["prior", "median", "lower", "upper"])
        return table.rename_axis("parameter")

    def state(self) -> dict[str, Any]:
        def stored(choice: Choice) -> Any:
            return choice.state() if isinstance(choice, Prior) else choice

        return {
            "variogram": {name: stored(choice) for name, choice in self.variogram.items()},
            "intercept": stored(self.intercept),
            "coefficients": {name: stored(choice) for name, choice in self.coefficients.items()},
            "centre": self.centre,
            "others": {name: stored(choice) for name, choice in self.others.items()},
            "floors": self.floors,
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        def restored(stored: Any) -> Choice:
            return Prior.restore(stored) if isinstance(stored, dict) else float(stored)

        return cls(
            {name: restored(stored) for name, stored in state["variogram"].items()},
            restored(state["intercept"]),
            {name: restored(stored) for name, stored in state["coefficients"].items()},
            tuple(state["centre"]),
            {name: restored(stored) for name, stored in state["others"].items()},
            dict(state["floors"]),
        )


def in_words(choice: Choice) -> str:
    return str(choice) if isinstance(choice, Prior) else f"fixed at {choice:g}"


def least(choice: Choice) -> float:
    return choice.support.low if isinstance(choice, Prior) else choice


def quantile(choice: Choice, probability: float) -> float:
    return float(choice.quantiles([probability])[0]) if isinstance(choice, Prior) else choice


def term_label(term: str) -> str:
    """A coefficient's name in tables, where a covariate may itself be called "range"."""
    return f"coefficients[{term}]" if split_name(term)[0] in _RESERVED else term
