"""Posterior draws as flat arrays, which is all that prediction needs."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from bayeskrig._covariance import Field
from bayeskrig._families import Family
from bayeskrig._geometry import extent
from bayeskrig._inputs import Survey, Targets
from bayeskrig._likelihoods import Likelihood, Rows
from bayeskrig._parameters import Values, labelled, scalar_values, split_name
from bayeskrig._sequential import JITTER

_MAIN = ("range", "partial_sill", "nugget")
_LATENT = {"latent": "site_effect", "nugget_terms": "nugget_effect", "groups": "group_effect"}


@dataclasses.dataclass(frozen=True, eq=False)
class Posterior:
    """One entry a draw, chain after chain."""

    survey: Survey
    family: Family
    likelihood: Likelihood
    #: Of a sum of families, the longest range and the total at a typical site.
    range: np.ndarray
    partial_sill: np.ndarray
    nugget: np.ndarray
    #: `(draws, 1 + terms)`: the intercept, then the coefficients.
    effects: np.ndarray
    #: `(draws, sites)`: field plus any nugget term of its own. None where it was integrated out.
    latent: np.ndarray | None
    #: All other scalar parameters.
    others: Values = dataclasses.field(default_factory=dict)
    #: `(draws, locations)`, where the visits to a location share a nugget term.
    nugget_terms: np.ndarray | None = None
    #: `(draws, levels)`, group after group.
    groups: np.ndarray | None = None

    @classmethod
    def of(cls, survey: Survey, family: Family, likelihood: Likelihood, idata: xr.DataTree) -> Self:
        draws = idata["posterior"].to_dataset()
        values = Field(family, survey).complete(scalar_values(draws))
        intercept = values.pop("Intercept", 0 * values["nugget"])
        slopes = [values[labelled("coefficients", term)] for term in survey.terms]
        latent = dict.fromkeys(_LATENT)
        if "latent" in idata:  # by label, so that it follows any thinning of the posterior
            group = idata["latent"].to_dataset()
            group = group.reindex(chain=draws.chain, draw=draws.draw, copy=False)
            for ours, name in _LATENT.items():
                if name in group:
                    latent[ours] = group[name].values.reshape(len(intercept), -1)
        return cls(
            survey,
            family,
            likelihood,
            **{name: values.pop(name) for name in _MAIN},
            effects=np.column_stack([intercept, *slopes]),
            others={key: at for key, at in values.items() if split_name(key)[0] != "coefficients"},
            **latent,  # type: ignore[arg-type]
        )

    def __len__(self) -> int:
        return len(self.range)

    def take(self, draws: np.ndarray) -> Self:
        """The draws at these indices."""
        arrays = {name: getattr(self, name) for name in (*_MAIN, "effects", *_LATENT)}
        taken = {name: values[draws] for name, values in arrays.items() if values is not None}
        others = {name: values[draws] for name, values in self.others.items()}
        result = dataclasses.replace(self, **taken, others=others)
        vars(result)["field"] = self.field  # with all that it has worked out
        return result

    def evenly(self, count: int) -> Self:
        """`count` draws spread evenly over the chains; some twice, if there are fewer."""
        return self.take(np.arange(count) * len(self) // count)

    @cached_property
    def field(self) -> Field:
        return Field(self.family, self.survey)

    @property
    def values(self) -> Values:
        """Every scalar parameter."""
        return {name: getattr(self, name) for name in _MAIN} | self.others

    @cached_property
    def shapes(self) -> np.ndarray:
        return self.field.shapes(self.values)

    @property
    def by_shape(self) -> np.ndarray:
        """The order of draws in which like shapes are together."""
        return np.lexsort(self.shapes.T[::-1])

    def points(self, targets: Targets) -> np.ndarray:
        return self.field.points(targets.coordinates, targets.design)

    def metric(self, points: np.ndarray) -> np.ndarray:
        return self.field.metric(points, np.median(self.shapes, axis=0))

    @property
    def site_noise(self) -> np.ndarray:
        """The variance of the nugget term that `site_effects` holds."""
        return self.nugget * (self.nugget_terms is None)

    @property
    def mean_factor(self) -> np.ndarray | None:
        """What multiplies the inverse link in each draw, if anything."""
        factor = self.likelihood._mean_factor(self.others)
        return None if factor is None else np.broadcast_to(factor, len(self))

    def trend(self, design: np.ndarray) -> np.ndarray:
        """`(rows, draws)` of `x·β`, the offset, and the effects of the levels that are known."""
        columns = self.survey.formula.split(design)
        trend = columns.terms @ self.effects[:, 1:].T + self.effects[:, 0]
        if self.survey.formula.has_offset:
            trend += columns.offset[:, None]
        return trend if self.groups is None else trend + self._levels(design) @ self.groups.T

    def _levels(self, design: np.ndarray) -> sparse.csr_array:
        """`(rows, levels)` indicators."""
        formula = self.survey.formula
        codes, starts = formula.split(design).groups, [0, *map(len, formula.groups.values())]
        rows, groups = np.nonzero(codes >= 0)
        places = rows, codes[rows, groups] + np.cumsum(starts)[groups]
        return sparse.csr_array((np.ones(len(rows)), places), (len(design), sum(starts)))

    @property
    def group_variances(self) -> np.ndarray:
        """`(groups, draws)`."""
        names = [labelled("group_variance", name) for name in self.survey.formula.groups]
        return np.reshape([self.others[name] for name in names], (len(names), len(self)))

    def own_variance(self, design: np.ndarray) -> np.ndarray:
        """Of a new site's nugget term and new groups' effects; broadcasts to `(rows, draws)`."""
        if self.groups is None:
            return self.nugget[None]
        return self.nugget + (self.survey.formula.split(design).groups < 0) @ self.group_variances

    def row_trend(self, rows: Survey) -> np.ndarray:
        """`(rows, draws)` of the linear predictor less the site's effect, for the fit's rows."""
        trend = self.trend(rows.design)
        if self.nugget_terms is None:
            return trend
        return trend + self.nugget_terms.T[self.location_at(rows.positions)[rows.site]]

    def row_values(self, rows: Survey) -> Rows:
        """What the likelihood reads, in arrays that broadcast to `(rows, draws)`."""
        values = {name: values[:, None] for name, values in self.likelihood._rows(rows).items()}
        values |= {name: self.others[name] for name in self.likelihood._sampled}
        return values | {"nugget": self.nugget + JITTER * self.partial_sill}

    @property
    def median_rows(self) -> dict[str, np.ndarray]:
        """What the likelihood reads of each row, with its sampled parameters at their medians."""
        count, likelihood = len(self.survey.site), self.likelihood
        sampled = {key: np.full(count, np.median(self.others[key])) for key in likelihood._sampled}
        return likelihood._rows(self.survey) | sampled

    @cached_property
    def replicates(self) -> np.ndarray:
        """How many independent nugget terms each site's effect averages."""
        if self.latent is None:
            return np.bincount(self.survey.site).astype(float)
        return np.ones(len(self.survey.footprint))

    @cached_property
    def _site_means(self) -> tuple[np.ndarray, sparse.csr_array]:
        """Of the response less its offset, and of the terms; and of the levels' indicators."""
        survey, site = self.survey, self.survey.site
        averaging = sparse.csr_array((1 / self.replicates[site], (site, np.arange(len(site)))))
        columns = np.column_stack([survey.response - survey.columns.offset, survey.columns.terms])
        return averaging @ columns, averaging @ self._levels(survey.design)

    def site_effects(self, sites: np.ndarray) -> np.ndarray:
        """`(sites, draws)` of the field plus the site's mean nugget term."""
        if self.latent is not None:
            return self.latent[:, sites].T.astype(float)
        means, levels = self._site_means
        effects = means[sites, :1] - self.effects[:, 0] - means[sites, 1:] @ self.effects[:, 1:].T
        return effects if self.groups is None else effects - levels[sites] @ self.groups.T

    def site_at(self, points: np.ndarray) -> np.ndarray:
        """The surveyed site at each point, or -1."""
        sites = self.field.sites[: len(self.survey.coordinates)]
        return _matching(self.metric(sites), self.metric(points))

    def location_at(self, positions: np.ndarray) -> np.ndarray:
        """The surveyed location at each position, whatever the time, or -1."""
        return np.append(self.survey.location, -1)[_matching(self.survey.positions, positions)]


def _matching(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Rounding in a change of CRS is allowed for."""
    found = KDTree(known).query(wanted, distance_upper_bound=1e-9 * extent(known))[1]
    return np.where(found < len(known), found, -1)
