"""Posterior draws as flat arrays, which is all that prediction needs."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from bayeskrig._families import Family
from bayeskrig._inputs import Survey
from bayeskrig._likelihoods import Likelihood, Rows
from bayeskrig._sequential import JITTER, extent
from bayeskrig._splines import Knots


@dataclasses.dataclass(frozen=True, eq=False)
class Posterior:
    """One entry a draw, chain after chain."""

    survey: Survey
    family: Family
    likelihood: Likelihood
    range: np.ndarray
    partial_sill: np.ndarray
    nugget: np.ndarray
    #: `(draws, 1 + terms)`: the intercept, then the coefficients.
    effects: np.ndarray
    #: `(draws, sites)`: field plus nugget term. None for the Gaussian likelihood.
    latent: np.ndarray | None

    @classmethod
    def of(cls, survey: Survey, family: Family, likelihood: Likelihood, idata: xr.DataTree) -> Self:
        def flat(values: xr.DataArray) -> np.ndarray:
            return values.values.reshape(-1, *values.shape[2:])

        draws = idata["posterior"].to_dataset()
        range_, partial_sill, nugget = map(flat, (draws.range, draws.partial_sill, draws.nugget))
        effects = np.zeros((len(range_), 1 + len(survey.terms)))
        if survey.intercept:
            effects[:, 0] = flat(draws.Intercept)
        if survey.terms:
            effects[:, 1:] = flat(draws.coefficients)
        latent = None
        if "latent" in idata:  # by label, so that it follows any thinning of the posterior
            group = (
                idata["latent"].to_dataset().reindex(chain=draws.chain, draw=draws.draw, copy=False)
            )
            latent = flat(group.site_effect)
        return cls(survey, family, likelihood, range_, partial_sill, nugget, effects, latent)

    def __len__(self) -> int:
        return len(self.range)

    def take(self, draws: np.ndarray) -> Self:
        """The draws at these indices."""
        names = ("range", "partial_sill", "nugget", "effects", "latent")
        arrays = {name: getattr(self, name) for name in names}
        taken = {name: values[draws] for name, values in arrays.items() if values is not None}
        return dataclasses.replace(self, **taken)

    def evenly(self, count: int) -> Self:
        """`count` draws spread evenly over the chains; some twice, if there are fewer."""
        return self.take(np.arange(count) * len(self) // count)

    def trend(self, design: np.ndarray) -> np.ndarray:
        """`(rows, draws)` of `x·β`, for a design without the intercept's column."""
        return design @ self.effects[:, 1:].T + self.effects[:, 0]

    def row_trend(self, rows: Survey) -> np.ndarray:
        """`(rows, draws)` of the linear predictor less the site's effect, for the fit's rows."""
        return self.trend(rows.design)

    def row_values(self, rows: Survey) -> Rows:
        """What the likelihood reads, in arrays that broadcast to `(rows, draws)`."""
        values = {name: values[:, None] for name, values in self.likelihood._rows(rows).items()}
        return values | {"nugget": self.nugget + JITTER * self.partial_sill}

    @cached_property
    def replicates(self) -> np.ndarray:
        """How many independent nugget terms each site's effect averages."""
        counts = np.bincount(self.survey.site).astype(float)
        return counts if self.latent is None else np.ones_like(counts)

    @cached_property
    def _site_means(self) -> np.ndarray:
        site = self.survey.site
        averaging = sparse.csr_array((1 / self.replicates[site], (site, np.arange(len(site)))))
        return averaging @ np.column_stack([self.survey.response, self.survey.design])

    def site_effects(self, sites: np.ndarray) -> np.ndarray:
        """`(sites, draws)` of the field plus the site's mean nugget term."""
        if self.latent is not None:
            return self.latent[:, sites].T.astype(float)
        return self._site_means[sites, :1] - self.trend(self._site_means[sites, 1:])

    def site_at(self, positions: np.ndarray) -> np.ndarray:
        """The surveyed site at each position, or -1. Rounding in a change of CRS is allowed for."""
        sites = self.survey.positions
        found = KDTree(sites).query(positions, distance_upper_bound=1e-9 * extent(sites))[1]
        return np.where(found < len(sites), found, -1)

    def range_knots(self) -> Knots:
        """Knots in log range from which kriging is interpolated to each draw's own range."""
        low, high = np.log([self.range.min(), self.range.max()])
        # Without a nugget to steady them, kriging weights change faster with the range.
        return Knots.spanning(low, high, self.family._knot_spacing / (1 + (not self.nugget.any())))
