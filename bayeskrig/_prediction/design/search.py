"""Sites are chosen one by one, each as the best addition to those before it."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from bayeskrig._prediction.design.criteria import Criterion
from bayeskrig._prediction.design.joint_normal import Unknowns

_SHORTLIST = 30
#: The criterion's slope is taken over this share of what is unexplained: about one site's worth.
_STRIDE = 0.3
#: Keeps a repeat of an exact measurement from dividing by zero.
_LEAST_NOISE = 1e-6


class Search:
    """Correlations between places and sites, given the samples that have been added so far."""

    def __init__(
        self,
        places: Unknowns,
        weights: np.ndarray,
        criterion: Criterion,
        sites: Unknowns,
        noise: np.ndarray,
    ) -> None:
        self._weights, self._criterion, self._sites = weights, criterion, sites
        self._across = places.correlations(sites)
        self._explained = np.zeros(len(weights))
        self._noise, self._unexplained = noise + _LEAST_NOISE, np.ones(len(noise))
        self._factors = np.empty((0, len(noise)))

    @property
    def remaining(self) -> float:
        return float(self._criterion.remaining(self._explained) @ self._weights)

    def gains(self) -> np.ndarray:
        """Of each site, by a straight line."""
        stride, remaining = _STRIDE * (1 - self._explained), self._criterion.remaining
        falls = remaining(self._explained) - remaining(self._explained + stride)
        slopes = falls / stride.clip(min=1e-12) * self._weights
        squares = np.einsum("ps,ps,p->s", self._across, self._across, slopes)
        return squares / (self._unexplained + self._noise)

    def after(self, sites: np.ndarray) -> np.ndarray:
        """What would remain with each of these sites."""
        variance = (self._unexplained + self._noise)[sites, None]
        explained = self._explained + self._across[:, sites].T ** 2 / variance
        return self._criterion.remaining(explained.clip(max=1)) @ self._weights

    def add(self, site: int) -> None:
        among = self._sites.correlations(self._sites, slice(site, site + 1))[:, 0]
        among[site] = 1
        among -= self._factors[:, site] @ self._factors
        scale = np.sqrt(self._unexplained[site] + self._noise[site])
        at_sites, at_places = among / scale, self._across[:, site] / scale
        self._across = blas.dger(-1.0, at_sites, at_places, a=self._across.T, overwrite_a=True).T
        self._explained = (self._explained + at_places**2).clip(max=1)
        self._unexplained = (self._unexplained - at_sites**2).clip(min=0)
        self._factors = np.vstack([self._factors, at_sites])


def best(searches: Sequence[Search], shares: np.ndarray, free: np.ndarray) -> int:
    """Rank the free sites by their gains, then work out the best of them in full."""
    gains = shares @ [search.gains() for search in searches]
    shortlist = np.flatnonzero(free)[np.argsort(-gains[free], kind="stable")[:_SHORTLIST]]
    return int(shortlist[(shares @ [search.after(shortlist) for search in searches]).argmin()])
