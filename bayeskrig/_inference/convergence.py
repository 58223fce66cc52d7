"""Whether the chains can be trusted, in numbers and in plain words."""

import dataclasses
from typing import Self

import numpy as np
import xarray as xr

from bayeskrig._model.layout import scalar_draws

TARGET_ESS = 400
TARGET_R_HAT = 1.01


def mixing(draws: np.ndarray) -> tuple[float, float, float]:
    """Bulk ESS, tail ESS and R-hat of `(chain, draw)` values. One chain is split in two."""
    from arviz_stats.base import array_stats

    halves = draws if len(draws) > 1 else draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        bulk = array_stats.ess(draws, method="bulk")
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        return float(bulk), float(tail), float(array_stats.rhat(halves))


@dataclasses.dataclass(frozen=True)
class Convergence:
    """The worst diagnostics over the sampled parameters."""

    ess: float
    slowest: str
    r_hat: float
    least_agreed: str
    divergences: int
    draws: int

    @classmethod
    def of(cls, posterior: xr.Dataset, diverging: np.ndarray) -> Self:
        sampled = {name: x for name, x in scalar_draws(posterior).items() if np.ptp(x) > 0}
        names = list(sampled) or ["every parameter"]
        rows = [mixing(values) for values in sampled.values()] or [(diverging.size, 0.0, 1.0)]
        ess, _, r_hat = np.array(rows).T
        ess, r_hat = np.nan_to_num(ess), np.nan_to_num(r_hat, nan=np.inf)
        slowest, least_agreed = names[ess.argmin()], names[r_hat.argmax()]
        return cls(ess.min(), slowest, r_hat.max(), least_agreed, diverging.sum(), diverging.size)

    @property
    def mixed(self) -> bool:
        return self.ess >= TARGET_ESS and self.r_hat <= TARGET_R_HAT

    def troubles(self) -> list[str]:
        """What is wrong and what to do; empty if nothing is."""
        found = []
        if self.r_hat > TARGET_R_HAT:
            found.append(
                f"The chains disagree about {self.least_agreed} (R-hat {self.r_hat:.3f}, above "
                f"{TARGET_R_HAT}), so the map could change from run to run. Ask for more draws; "
                "if that does not help, drop weak covariates or give it a narrower prior."
            )
        if self.ess < TARGET_ESS:
            found.append(
                f"The draws of {self.slowest} are worth only {int(self.ess)} independent ones "
                f"(ESS, below {TARGET_ESS}), so intervals are imprecise. Ask for more draws, or "
                "leave draws unset to sample until there are enough."
            )
        if self.divergences:
            found.append(
                f"{self.divergences} of {self.draws} steps of the sampler failed (divergences), "
                "so intervals may be too narrow. Usually the data say little about the "
                "variogram: give the range a narrower prior from what you know of the disease, "
                'such as priors={"range": pm.LogNormal.dist(np.log(50), 0.5)}, or try '
                'cov="exponential".'
            )
        return found

    def __str__(self) -> str:
        return (
            f"{self.draws:,} draws; least ESS {int(self.ess):,}, largest R-hat {self.r_hat:.3f}, "
            f"{self.divergences} divergences"
        )
