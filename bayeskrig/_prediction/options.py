"""What is being predicted, checked once for every method that predicts."""

import dataclasses
from typing import Self

import numpy as np

from bayeskrig._core.arguments import one_of
from bayeskrig._core.errors import InputError
from bayeskrig._core.version import __version__
from bayeskrig._model.likelihoods import IDENTITY, Link
from bayeskrig._model.posterior import Posterior


@dataclasses.dataclass(frozen=True)
class Quantity:
    """A target and a scale. `link.inverse` takes the linear predictor to that scale."""

    target: str
    link: Link
    name: str
    attributes: dict[str, str]

    @classmethod
    def of(cls, posterior: Posterior, target: str = "new_site", scale: str = "response") -> Self:
        one_of("target", target, ("new_site", "surface", "surveyed"))
        one_of("scale", scale, ("response", "link"))
        link, name = posterior.likelihood._link, posterior.likelihood._quantity
        if link is IDENTITY:
            name = posterior.survey.formula.response
        elif scale == "link":
            link, name = IDENTITY, f"{link.name} of {name}"
        if posterior.survey.formula.has_offset:
            name = name.replace("rate per unit of exposure", "expected count") + ", with its offset"
        attributes = {
            "source": f"bayeskrig {__version__}, Bayesian kriging",
            "formula": posterior.survey.formula.text,
            "quantity": name,
            "target": target,
            "scale": scale,
        }
        return cls(target, link, name, attributes)

    def factor(self, posterior: Posterior) -> np.ndarray | None:
        """What multiplies `link.inverse` in each draw, if anything."""
        return posterior.mean_factor if self.attributes["scale"] == "response" else None

    def cuts(self, posterior: Posterior, thresholds: np.ndarray) -> np.ndarray:
        """`(thresholds, draws)` on the link scale."""
        factor = self.factor(posterior)
        values = thresholds[:, None] / (np.ones(len(posterior)) if factor is None else factor)
        with np.errstate(divide="ignore"):
            return self.link.forward(np.minimum(values, self.link.bounds[1]))

    def thresholds(self, given: object) -> np.ndarray:
        """The user's thresholds as an array, if the quantity can take those values."""
        try:
            values = np.atleast_1d(np.array(() if given is None else given, dtype=float))
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if values.ndim > 1 or not np.isfinite(values).all():
            raise InputError(f"thresholds must be a list of numbers, not {given!r}.")
        if len(np.unique(values)) < len(values):
            raise InputError(f"thresholds holds a value twice: {values.tolist()}. Remove one.")
        low, high = self.link.bounds
        if (outside := values[(values < low) | (values > high)]).size:
            hint = " Write 20% as 0.2." if high == 1 else ""
            raise InputError(
                f"The threshold {outside[0]:g} is impossible: {self.name} lies between "
                f"{low:g} and {high:g}.{hint}"
            )
        return values
