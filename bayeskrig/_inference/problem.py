"""Everything that defines a posterior, with the sites in the chain's order."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayeskrig._families import Family
from bayeskrig._inference.priors import Priors
from bayeskrig._inputs import Survey
from bayeskrig._likelihoods import Likelihood, Normal
from bayeskrig._sequential import Chain, maximin_order


@dataclasses.dataclass(frozen=True)
class Settings:
    """The user's choices for the sampler. `draws` counts a chain's; None means enough."""

    draws: int | None
    chains: int
    seed: int
    progress: bool


@dataclasses.dataclass(frozen=True)
class Problem:
    """A survey and the model for it."""

    survey: Survey
    family: Family
    likelihood: Likelihood
    priors: Priors
    #: How many earlier sites each site is conditioned on.
    neighbors: int

    def fresh(self) -> Self:
        """The same problem, without the working memory that sampling leaves on it."""
        return dataclasses.replace(self)

    @property
    def marginal(self) -> bool:
        """Whether the field can be integrated out."""
        return isinstance(self.likelihood, Normal)

    @cached_property
    def nugget_in_chain(self) -> bool:
        """Whether the chain runs over field plus nugget, rather than over the field alone.

        A very smooth field's kriging weights swing with the range, and a nugget steadies them.
        """
        has_nugget = self.priors.variogram["nugget"] != 0
        return self.marginal or (has_nugget and self.family._very_smooth)

    @cached_property
    def order(self) -> np.ndarray:
        """The survey's site at each place in the chain."""
        return maximin_order(self.survey.positions)

    @cached_property
    def place(self) -> np.ndarray:
        """Each row's place in the chain."""
        return np.argsort(self.order)[self.survey.site]

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.survey.positions[self.order], self.family, self.neighbors)

    @cached_property
    def design(self) -> np.ndarray:
        """The design with the intercept's column first."""
        return np.column_stack([np.ones(len(self.survey.site)), self.survey.design])

    @cached_property
    def summing(self) -> sparse.csr_array:
        """The matrix that sums rows into their places."""
        rows = np.arange(len(self.place))
        return sparse.csr_array((np.ones(len(rows)), (self.place, rows)))
