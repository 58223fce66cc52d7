"""What was observed at each site."""

import dataclasses
from typing import Self

import numpy as np

from bayeskrig._inputs import Survey


@dataclasses.dataclass(frozen=True, eq=False)
class Sites:
    """Each site's rows, pooled. `sizes` is the number examined, the exposure, or the rows."""

    totals: np.ndarray
    sizes: np.ndarray
    size_name: str

    @classmethod
    def of(cls, survey: Survey) -> Self:
        sizes, name = survey.trials, "Examined"
        if sizes is None:
            sizes, name = survey.exposure, "Rows" if survey.exposure is None else "Exposure"
        totals = np.bincount(survey.site, survey.response)
        return cls(totals, np.bincount(survey.site, sizes).astype(float), name)

    @property
    def observed(self) -> np.ndarray:
        """The prevalence, the rate, or the mean measurement."""
        return self.totals / self.sizes
