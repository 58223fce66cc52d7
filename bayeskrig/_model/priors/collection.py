"""An outcome's priors, by name."""

import dataclasses
from typing import Self

import numpy as np

from bayeskrig._core.math import Number
from bayeskrig._core.parameters import POSITIVE, Support, Values, split_name
from bayeskrig._core.parts import State
from bayeskrig._model.priors.distribution import Choice, Prior

_GROUPS = ("variogram", "effects", "others")


@dataclasses.dataclass(frozen=True)
class Priors:
    """Every prior of one outcome, in the user's units."""

    #: The correlation parameters, then the partial sills or the `sill`, then `nugget`.
    variogram: dict[str, Choice]
    #: `Intercept`, each `coefficients[term]`, then any `loading[outcome]`.
    effects: dict[str, Choice]
    #: The covariate values at which the intercept's prior applies.
    centre: tuple[float, ...]
    #: The likelihood's parameters and the other terms'.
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

    def bounds(self, name: str, earlier: Values) -> tuple[Number, Number]:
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
        """Every prior, in the summary's order."""
        return self.variogram | self.others | self.effects

    def rise_to_centre(self, values: Values) -> np.ndarray:
        """What takes the intercept to where its prior applies."""
        slopes = zip([*self.effects][1:], self.centre, strict=True)
        return np.sum([centre * values[name] for name, centre in slopes], axis=0)

    def state(self) -> State:
        def stored(choice: Choice) -> State | float:
            return choice.state() if isinstance(choice, Prior) else choice

        groups = {
            group: {name: stored(choice) for name, choice in getattr(self, group).items()}
            for group in _GROUPS
        }
        return groups | {"centre": self.centre, "floors": self.floors}

    @classmethod
    def restore(cls, state: State) -> Self:
        def restored(stored: State | float) -> Choice:
            return Prior.restore(stored) if isinstance(stored, dict) else float(stored)

        groups = {
            group: {name: restored(stored) for name, stored in state[group].items()}
            for group in _GROUPS
        }
        return cls(**groups, centre=tuple(state["centre"]), floors=dict(state["floors"]))


def in_words(choice: Choice) -> str:
    return str(choice) if isinstance(choice, Prior) else f"fixed at {choice:g}"


def least(choice: Choice) -> float:
    return choice.support.low if isinstance(choice, Prior) else choice


def quantile(choice: Choice, probability: float) -> float:
    return float(choice.quantiles([probability])[0]) if isinstance(choice, Prior) else choice


def as_given(priors: Priors, values: Values) -> Values:
    """Draws of what the priors are stated for: the intercept's applies at `priors.centre`."""
    values = values | {"Intercept": values["Intercept"] + priors.rise_to_centre(values)}
    for name in priors.directions:
        start = quantile(priors.free[name], 0.5) - 90
        values[name] = start + (values[name] - start) % 180
    return values
