"""Everything that a fit is."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import xarray as xr

from bayeskrig._core.arguments import as_seed
from bayeskrig._inference.plan import Settings
from bayeskrig._inputs import Survey
from bayeskrig._model.layout import posteriors_of
from bayeskrig._model.model import Model, Outcome
from bayeskrig._model.posterior import Posterior

type Seed = int | np.random.Generator | None


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """A model, its draws, and what the user was told."""

    model: Model
    settings: Settings
    idata: xr.DataTree
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: The one outcome that results are for, if not all.
    chosen: int | None = None

    @property
    def shown(self) -> tuple[int, ...]:
        """The outcomes that results are for, by their places in the model."""
        return self.model.order if self.chosen is None else (self.chosen,)

    @property
    def each(self) -> list[Self]:
        return [dataclasses.replace(self, chosen=at) for at in self.shown]

    @property
    def outcomes(self) -> list[Outcome]:
        return [self.model.outcomes[at] for at in self.shown]

    @property
    def names(self) -> list[str]:
        return [outcome.name or outcome.survey.formula.response for outcome in self.outcomes]

    @property
    def posteriors(self) -> list[Posterior]:
        """Of all the model's outcomes, in its order."""
        return posteriors_of(self.model, self.idata)

    @property
    def outcome(self) -> Outcome:
        """The only one shown. So too `posterior`, and the `survey` of its own sites."""
        [outcome] = self.outcomes
        return outcome

    @property
    def posterior(self) -> Posterior:
        [at] = self.shown
        return self.posteriors[at]

    @property
    def survey(self) -> Survey:
        return self.outcome.measured

    def joined[One, All](
        self, results: Sequence[One], join: Callable[[dict[str, One]], All]
    ) -> One | All:
        """From a result for each outcome shown: the only one as it is, or several by name."""
        return join(dict(zip(self.names, results, strict=True))) if results[1:] else results[0]

    def showing(self, progress: bool | None) -> Self:
        show = self.settings.progress if progress is None else progress
        return dataclasses.replace(self, settings=dataclasses.replace(self.settings, progress=show))


class Fitted:
    """A `Fit`, as its methods see it. Each of those lives with its subject."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def _each(self) -> list[Self]:
        return [*map(type(self), self._record.each)]

    def _shows(self, progress: bool | None) -> bool:
        return self._record.showing(progress).settings.progress

    def _seed(self, seed: Seed) -> int:
        return self._record.settings.seed if seed is None else as_seed(seed)
