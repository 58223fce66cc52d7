"""Endemicity classes."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from bayeskrig._core.arguments import probability
from bayeskrig._core.errors import InputError
from bayeskrig._prediction.districts.table import suffix
from bayeskrig._prediction.options import Quantity

UNCERTAIN = "uncertain"


@dataclasses.dataclass(frozen=True, eq=False)
class Classes:
    """Labels from the lowest class up, the cuts between them, and the confidence to name one."""

    labels: list[str]
    cuts: np.ndarray
    confidence: float

    @classmethod
    def of(
        cls, classes: Sequence[float] | Mapping[str, float], confidence: float, quantity: Quantity
    ) -> Self:
        confidence = probability("confidence", confidence)
        if not isinstance(classes, Mapping):
            cuts = np.sort(_values(classes, quantity))
            cuts = cuts[~np.isin(cuts, quantity.link.bounds)]
            if not len(cuts):
                raise InputError("classes= needs a cut between two classes, such as [0.1, 0.5].")
            names = [suffix(cut) for cut in cuts]
            between = [f"{low} to {high}" for low, high in itertools.pairwise(names)]
            return cls([f"below {names[0]}", *between, f"above {names[-1]}"], cuts, confidence)
        floor = quantity.link.bounds[0]
        lowest = [name for name, start in classes.items() if np.isscalar(start) and start == floor]
        others = [name for name in classes if name not in lowest]
        starts = _values([classes[name] for name in others], quantity)
        labels = [str(name) for name in (*lowest, *(others[at] for at in np.argsort(starts)))]
        if len(lowest) != 1 or not others or len(set(labels)) < len(labels):
            raise InputError(
                "classes= maps each of two or more labels to the value where its class starts, "
                f"and the lowest starts at {floor:g}, as in {{'low': {floor:g}, 'high': 0.2}}."
            )
        if UNCERTAIN in labels:
            raise InputError(f"{UNCERTAIN!r} marks regions that have no class. Rename that class.")
        if "fell" in labels:
            raise InputError("The column probability_fell has a meaning. Rename the class 'fell'.")
        return cls(labels, np.sort(starts), confidence)

    def columns(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """From `(regions, draws)`."""
        member = np.searchsorted(self.cuts, draws)
        shares = np.array([(member == at).mean(axis=1) for at in range(len(self.labels))])
        likeliest = np.array(self.labels, dtype=object)[shares.argmax(axis=0)]
        return {
            "class": np.where(shares.max(axis=0) >= self.confidence, likeliest, UNCERTAIN),
            **{f"probability_{label}": row for label, row in zip(self.labels, shares, strict=True)},
        }


def _values(given: Sequence[float], quantity: Quantity) -> np.ndarray:
    try:
        return quantity.thresholds(given)
    except InputError as error:
        raise InputError(f"classes= cannot be used. {error}") from None
