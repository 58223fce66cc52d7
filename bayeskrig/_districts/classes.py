"""Endemicity classes."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from bayeskrig._arguments import probability
from bayeskrig._errors import InputError
from bayeskrig._prediction.options import Quantity

UNCERTAIN = "uncertain"


@dataclasses.dataclass(frozen=True, eq=False)
class Classes:
    """Labels from the lowest class up, the cuts between them, and the confidence to name one."""

    labels: list[str]
    cuts: np.ndarray
    confidence: float

    @classmethod
    def of(cls, classes: Any, confidence: Any, quantity: Quantity) -> Self:
        confidence = probability("confidence", confidence)
        if not isinstance(classes, Mapping):
            cuts = np.sort(quantity.thresholds(classes))
            cuts = cuts[~np.isin(cuts, quantity.link.bounds)]
            if not len(cuts):
                raise InputError("classes= needs a cut between two classes, such as [0.1, 0.5].")
            between = [f"{low:g} to {high:g}" for low, high in itertools.pairwise(cuts)]
            return cls([f"below {cuts[0]:g}", *between, f"above {cuts[-1]:g}"], cuts, confidence)
        floor = quantity.link.bounds[0]
        lowest = [name for name, start in classes.items() if np.isscalar(start) and start == floor]
        others = [name for name in classes if name not in lowest]
        starts = quantity.thresholds([classes[name] for name in others])
        labels = [str(name) for name in (*lowest, *(others[at] for at in np.argsort(starts)))]
        if len(lowest) != 1 or not others:
            raise InputError(
                "classes= maps each of two or more labels to the value where its class starts, "
                f"and the lowest starts at {floor:g}, as in {{'low': {floor:g}, 'high': 0.2}}."
            )
        if UNCERTAIN in labels:
            raise InputError(f"{UNCERTAIN!r} marks regions that have no class. Rename that class.")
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
