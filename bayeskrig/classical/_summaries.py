"""Kriged means and variances become the variables of a map."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from bayeskrig._core.arguments import finite, number, one_of, probability
from bayeskrig._core.errors import InputError
from bayeskrig._inputs import Targets
from bayeskrig._model.likelihoods.links import IDENTITY, LOG, LOGIT, Link

# The link that counts are kriged through, and what they are on each scale.
_COUNTS = {
    "binomial": (LOGIT, "prevalence", "logit of prevalence"),
    "poisson": (LOG, "rate per unit of exposure", "log rate per unit of exposure"),
}

#: Values at the targets by name, with the names of any leading dimensions.
type Variables = dict[str, np.ndarray | tuple[tuple[str, ...], np.ndarray]]


@dataclasses.dataclass(frozen=True)
class Summary:
    """What to report of an error that is taken to be normal on the link scale."""

    link: Link
    label: str
    thresholds: np.ndarray
    interval: float

    @classmethod
    def of(
        cls,
        label: str,
        thresholds: float | Sequence[float],
        interval: float,
        kind: str = "gaussian",
        scale: str = "response",
        lognormal: bool = False,
    ) -> "Summary":
        """Check the user's choices, before any kriging."""
        link, on_response = IDENTITY, one_of("scale", scale, ("response", "link")) == "response"
        if kind in _COUNTS:
            if lognormal:
                raise InputError("lognormal= is for measurements. For counts, use scale=.")
            own_link, natural, linked = _COUNTS[kind]
            link, label = (own_link, natural) if on_response else (IDENTITY, linked)
        elif lognormal:
            function, bracket, _ = label.removeprefix("np.").partition("(")
            if bracket and function not in ("log", "I"):
                raise InputError(
                    f"lognormal=True undoes a natural logarithm, and the response is {label}. "
                    "Write it as in 'log(zinc) ~ 1'."
                )
            link, label = LOG, f"exp({label})"
        levels = finite("thresholds", () if thresholds is None else thresholds).ravel()
        for level in levels:
            number(f"A threshold of {label}", level, *link.bounds)
        return cls(link, label, levels, probability("interval", interval))

    def variables(
        self, mean: np.ndarray, variance: np.ndarray, size: float | np.ndarray | None = None
    ) -> Variables:
        """`prediction`, `variance`, `lower`, `upper` and, with thresholds, `exceedance`.

        Rounding is judged against `size`: by default, the largest of these results.
        """
        deviation = np.sqrt(variance)
        reach = special.ndtri(0.5 + self.interval / 2) * deviation
        moments = (self.link.moments or self._integrate)(mean, variance)
        variables: Variables = dict(zip(("prediction", "variance"), moments, strict=True))
        variables["lower"] = self.link.inverse(mean - reach)
        variables["upper"] = self.link.inverse(mean + reach)
        if self.thresholds.size:
            with np.errstate(divide="ignore", invalid="ignore"):
                margin = mean - self.link.forward(self.thresholds)[:, None]
                # An exact value that equals the threshold but for rounding does not exceed it.
                if size is None:
                    size = np.nanmax(np.abs(mean) + deviation, initial=0)
                tie = (deviation <= 1e-6 * size) & (np.abs(margin) <= 1e-12 * size)
                chance = np.where(tie, 0.0, special.ndtr(margin / deviation))
            variables["exceedance"] = (("threshold",), chance)
        return variables

    def dataset(self, targets: Targets, variables: Variables, **attrs: object) -> xr.Dataset:
        """The variables on the targets' grid or points, labelled."""
        coords = {"threshold": self.thresholds} if self.thresholds.size else {}
        dataset = targets.dataset(variables, coords, {"interval": self.interval, **attrs})
        meanings = {
            "prediction": self.label,
            "variance": f"kriging variance of {self.label}",
            "lower": f"lower end of the {100 * self.interval:g}% interval of {self.label}",
            "upper": f"upper end of the {100 * self.interval:g}% interval of {self.label}",
            "exceedance": f"probability that {self.label} is above the threshold",
        }
        for name in meanings.keys() & set(dataset):
            dataset[name].attrs["long_name"] = meanings[name]
        return dataset

    def _integrate(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Moments of the inverse link by the trapezoid rule, with steps that resolve its bend."""
        deviation, centre = np.sqrt(variance), self.link.inverse(mean)
        steps = (12 * np.ceil(np.nan_to_num(deviation))).clip(12, 400).astype(int)
        first, second = np.zeros((2, len(mean)))
        for count in np.unique(steps):  # each target's own, so that none depends on another
            own = slice(None) if (steps == count).all() else np.flatnonzero(steps == count)
            means, deviations, centres = mean[own], deviation[own], centre[own]
            nodes = np.linspace(-8, 8, 2 * count + 1)
            for node, weight in zip(nodes, special.softmax(-(nodes**2) / 2), strict=True):
                gap = self.link.inverse(means + node * deviations) - centres
                first[own] += weight * gap
                second[own] += weight * gap**2
        return centre + first, np.maximum(second - first**2, 0.0)
