"""What every term is, and what it may read."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar, Protocol, Self

import numpy as np

from bayeskrig._core.parameters import Values
from bayeskrig._core.parts import Part
from bayeskrig._field.covariance import Covariance
from bayeskrig._field.kriging.draws import FieldDraws
from bayeskrig._field.kriging.moments import PosteriorKriging
from bayeskrig._field.kriging.simulation import Advance
from bayeskrig._inputs import Survey
from bayeskrig._model.likelihoods import Likelihood
from bayeskrig._model.places import Places
from bayeskrig._model.priors.distribution import Choice

#: Anything that broadcasts to `(places, draws)`.
type ByDraw = np.ndarray | float
#: Joint draws that have been made, read at some of their places.
type Surface = Callable[[slice], ByDraw]
#: Makes them for some draws of the parameters, from a seed.
type Simulator = Callable[[Draws, tuple[int, ...], Advance], Surface]


class Draws(Protocol):
    """Draws of one outcome's parameters, with the `(draws, size)` effects of each term by name."""

    @property
    def survey(self) -> Survey: ...
    @property
    def values(self) -> Values: ...
    @property
    def effects(self) -> Mapping[str, np.ndarray]: ...
    @property
    def row_noise(self) -> np.ndarray: ...
    @property
    def field(self) -> FieldDraws: ...
    @property
    def kriging(self) -> PosteriorKriging:
        """Of the field, with the draws in the order `by_parameters`."""

    def __len__(self) -> int: ...
    def in_order(self) -> Self: ...


@dataclasses.dataclass(frozen=True)
class PriorScale:
    """What default priors are scaled to."""

    covariance: Covariance
    likelihood: Likelihood
    #: A typical linear predictor less its offset, and the size of a large effect on it.
    level: float
    scale: float
    #: The same size for each earlier outcome.
    earlier: Mapping[str, float]

    @property
    def survey(self) -> Survey:
        return self.covariance.survey


@dataclasses.dataclass(frozen=True)
class Term(Part):
    """One summand of the predictor. Given a posterior draw, it is normal at any place.

    It has a part that belongs to the surface, and may have a part that is each place's own: new
    at every place, as a village's nugget term is. Whatever a term lacks is 0.
    """

    #: Whether it is part of the variogram, which later outcomes share.
    spatial: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """Its name in the model's equation, which no other term of the outcome has."""
        raise NotImplementedError

    def describe(self, draws: Draws) -> list[str]:
        """What it is, as items of the list of summands in a paper's methods."""
        raise NotImplementedError

    def explain(self, draws: Draws) -> list[str]:
        """Sentences to follow that list. They may cite the works of `_report/references.txt`."""
        return []

    def approximations(self, survey: Survey) -> list[str]:
        """Sentences on where its density was not computed exactly."""
        return []

    def notes(self, survey: Survey) -> list[str]:
        """What the user should know of how it met this survey."""
        return []

    def priors(self, scale: PriorScale) -> Mapping[str, Choice | None]:
        """Its parameters and their default priors; None where the user must give one."""
        return {}

    @property
    def stored_as(self) -> tuple[str, str]:
        """The variable and the dimension of `idata.latent` that hold its effects."""
        raise NotImplementedError

    def size(self, survey: Survey) -> int:
        """How many effects it has there."""
        return 0

    def labels(self, survey: Survey) -> list[str] | None:
        """Their names, unless they are only counted."""
        return None

    def draw_effects(self, draws: Draws, generator: np.random.Generator) -> np.ndarray:
        """`(draws, size)` from their prior."""
        raise NotImplementedError

    def mean(self, draws: Draws, places: Places) -> ByDraw:
        return 0.0

    def moments(self, draws: Draws, places: Places) -> tuple[ByDraw, ByDraw]:
        """The mean, and the variance of its part of the surface."""
        return self.mean(draws, places), 0.0

    def own_variance(self, draws: Draws, places: Places) -> ByDraw:
        return 0.0

    def owners(self, places: Places) -> np.ndarray:
        """A number for each place. Those with the same number have the same own part."""
        if not places.coordinates.size:
            return np.arange(len(places))
        return np.unique(places.positions, axis=0, return_inverse=True)[1]

    def simulator(self, draws: Draws, places: Places) -> Simulator:
        """Joint draws of its part of the surface. The result can be sent to another process."""
        return partial(self._surface, places)

    def _surface(
        self, places: Places, draws: Draws, seed: tuple[int, ...], advance: Advance
    ) -> Surface:
        return lambda some: self.mean(draws, places[some])

    def prior_covariance(self, draws: Draws, places: Places) -> np.ndarray | float:
        """Between surveyed places, at typical parameters, if its effects go by place or level."""
        return 0.0

    def left_out(self, draws: Draws) -> tuple[ByDraw, ByDraw]:
        """By surveyed site, its value less its mean given the other sites; and the variance."""
        return 0.0, 0.0
