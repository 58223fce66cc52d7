"""The targets whose own values the posterior holds, for `target="surveyed"`."""

import numpy as np

from bayeskrig._inputs import Targets
from bayeskrig._prediction.posterior import Posterior


class Surveyed:
    """Each target's surveyed site and, where visits share a nugget term, its location; or -1."""

    def __init__(self, posterior: Posterior, targets: Targets, target: str) -> None:
        self.sites = self.locations = np.full(len(targets), -1)
        if target == "surveyed":
            self.sites = posterior.site_at(posterior.points(targets))
            if posterior.nugget_terms is not None:
                self.locations = posterior.location_at(targets.positions)

    def put(
        self, posterior: Posterior, chosen: np.ndarray | slice, field: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put what is known into `(chosen, draws)` of the field.

        Return which of them are wholly known, and which have a known nugget term.
        """
        sites, locations = self.sites[chosen], self.locations[chosen]
        if (sites >= 0).any():
            field[sites >= 0] = posterior.site_effects(sites[sites >= 0])
        if posterior.nugget_terms is not None:
            field[locations >= 0] += posterior.nugget_terms.T[locations[locations >= 0]]
        return sites >= 0, (sites >= 0) | (locations >= 0)
