"""Everything that defines a posterior, with the sites in the chain's order."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayeskrig._covariance import Field
from bayeskrig._families import Family
from bayeskrig._inference.priors import Priors, quantile
from bayeskrig._inputs import Survey
from bayeskrig._inputs.coordinates import number_sites
from bayeskrig._likelihoods import Likelihood
from bayeskrig._parameters import labelled
from bayeskrig._sequential import Chain, chain_order

#: The most levels of groups that are columns of the design, with and without a latent field.
_MOST_WIDE_LEVELS, MOST_MARGINAL_LEVELS = 64, 100


@dataclasses.dataclass(frozen=True)
class Settings:
    """The user's choices for the sampler. `draws` counts a chain's; None means enough."""

    draws: int | None
    chains: int
    seed: int
    progress: bool
    #: Steps of warm-up.
    tune: int = 250


@dataclasses.dataclass(frozen=True)
class Grouping:
    """Rows that share a normal effect with a variance of the name `variance`."""

    variance: str
    #: Each distinct row's level.
    codes: np.ndarray
    levels: int
    #: Whether its effects are columns of the design, and so come before the field in the sweep.
    wide: bool


@dataclasses.dataclass(frozen=True)
class Problem:
    """A survey and the model for it.

    Identical rows are taken once, with a count. Arrays by row are of those distinct rows.
    """

    survey: Survey
    family: Family
    likelihood: Likelihood
    priors: Priors
    #: How many earlier sites each site is conditioned on.
    neighbors: int
    #: The shape by which neighbours in space and time are chosen; by default the priors' medians.
    guess: tuple[float, ...] | None = None
    #: The mode and spread that the pilot of a like problem found, which spare this one the search.
    start: tuple[np.ndarray, np.ndarray] | None = None

    def fresh(self) -> Self:
        """The same problem, without the working memory that sampling leaves on it."""
        return dataclasses.replace(self)

    @property
    def marginal(self) -> bool:
        """Whether the field can be integrated out."""
        return self.likelihood._marginal

    @cached_property
    def field(self) -> Field:
        return Field(self.family, self.survey)

    @property
    def has_nugget(self) -> bool:
        return self.priors.variogram["nugget"] != 0

    @property
    def nugget_by_location(self) -> bool:
        """Whether a nugget term belongs to a location's visits, or to point rows alone."""
        apart = self.field.timed or self.survey.areas is not None
        return self.has_nugget and apart and not self.marginal

    @cached_property
    def nugget_in_chain(self) -> bool:
        """Whether the chain runs over field plus nugget, rather than over the field alone.

        A very smooth field's kriging weights swing with the range, and a nugget steadies them.
        So it does where the shape has too many parameters for any table but a polynomial.
        """
        smooth = all(part._very_smooth for part in self.family._parts)
        many = len(self.field.spacings) > 4 and self.survey.areas is None
        return self.marginal or (self.has_nugget and (smooth or many) and not self.field.timed)

    @cached_property
    def _metric(self) -> np.ndarray:
        shape = self.guess
        if shape is None and self.field.timed:
            medians = {name: quantile(prior, 0.5) for name, prior in self.priors.scalars.items()}
            shape = tuple(self.field.shape(self.field.complete(medians)))
        return self.field.metric(self.field.sites, np.array(shape))

    @cached_property
    def order(self) -> np.ndarray:
        """The survey's site at each place in the chain."""
        return chain_order(self._metric)

    @cached_property
    def chain(self) -> Chain:
        order = self.order
        return Chain(self.field.sites[order], self.field, self.neighbors, self._metric[order])

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """One of each kind of row, in the chain's order, and how many there are of it."""
        survey, place = self.survey, np.argsort(self.order)[self.survey.site]
        kind = np.arange(len(place))
        if not self.marginal and len(place) > len(self.order):
            columns = [place, *survey.design.T, *self.likelihood._rows(survey).values()]
            kind = number_sites(np.column_stack(columns), geographic=False)[0]
        _, first, counts = np.unique(kind, return_index=True, return_counts=True)
        by_place = np.argsort(place[first], kind="stable")
        return first[by_place], counts[by_place].astype(float)

    @property
    def counts(self) -> np.ndarray:
        return self._distinct[1]

    @cached_property
    def place(self) -> np.ndarray:
        """Each row's place in the chain."""
        return np.argsort(self.order)[self.survey.site[self._distinct[0]]]

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """What the likelihood reads, other than sampled parameters."""
        rows = self.likelihood._rows(self.survey)
        return {name: values[self._distinct[0]] for name, values in rows.items()}

    @cached_property
    def offset(self) -> np.ndarray:
        return self.survey.columns.offset[self._distinct[0]]

    @cached_property
    def groupings(self) -> list[Grouping]:
        """The formula's groups, in its order."""
        groupings, room = [], MOST_MARGINAL_LEVELS if self.marginal else _MOST_WIDE_LEVELS
        codes = self.survey.columns.groups[self._distinct[0]].T
        for (name, levels), own in zip(self.survey.formula.groups.items(), codes, strict=True):
            spans_sites = len(np.unique(own * len(self.order) + self.place)) > len(levels)
            wide = len(levels) <= room and (spans_sites or self.marginal)
            room -= wide * len(levels)
            groupings.append(Grouping(labelled("group_variance", name), own, len(levels), wide))
        return groupings

    @cached_property
    def design(self) -> np.ndarray:
        """The intercept's column, the terms, then an indicator for each level of wide groups."""
        terms = self.survey.columns.terms[self._distinct[0]]
        wide = [np.eye(group.levels)[group.codes] for group in self.groupings if group.wide]
        return np.column_stack([np.ones(len(terms)), terms, *wide])

    @cached_property
    def summing(self) -> sparse.csr_array:
        """The matrix that sums rows into their places."""
        rows = np.arange(len(self.place))
        shape = len(self.order), len(rows)
        return sparse.csr_array((np.ones(len(rows)), (self.place, rows)), shape)
