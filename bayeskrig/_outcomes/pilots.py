"""Each outcome's pilot and table, with the earlier outcomes' effects as covariates."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from bayeskrig._inference.pilot import Pilot, run_pilot
from bayeskrig._inference.problem import Problem
from bayeskrig._inference.smoother import Smoother
from bayeskrig._inference.tables import WeightTable
from bayeskrig._outcomes.specification import Outcomes, is_exact
from bayeskrig._parameters import Values


@dataclasses.dataclass(frozen=True)
class _Conditional(Problem):
    """An outcome given the pilots' estimates of the earlier ones, a column each, by place."""

    earlier: Any = None

    @cached_property
    def design(self) -> np.ndarray:
        return np.column_stack([super().design, self.earlier[self.place]])

    @cached_property
    def nugget_in_chain(self) -> bool:
        """An exact measurement fixes field plus nugget, which leaves nothing to sample there."""
        return super().nugget_in_chain or (self.has_nugget and is_exact(self))


class Tables:
    """The outcomes' tables, which the sampler treats as one. Draws are a list, an entry each."""

    def __init__(self, outcomes: Outcomes) -> None:
        self.each: list[WeightTable] = []
        #: `(places, outcomes)`: the pilots' site effects. All chains have the same order.
        self.estimates = np.empty((outcomes.sites, 0))
        for problem in outcomes.problems.values():
            settings = {at.name: getattr(problem, at.name) for at in dataclasses.fields(problem)}
            pilot = run_pilot(_Conditional(**settings, earlier=self.estimates))
            self.each.append(WeightTable(pilot))
            self.estimates = np.column_stack([self.estimates, _estimate(pilot, self.estimates)])

    @property
    def pilot(self) -> Pilot:
        """The least certain, which decides how carefully to sample."""
        pilots = (table.pilot for table in self.each)
        return max(pilots, key=lambda pilot: np.linalg.norm(pilot.spread, axis=1).max(initial=0))

    @property
    def last(self) -> bool:
        return any(table.last for table in self.each)

    def outside(self, draws: list[Values]) -> np.ndarray:
        return np.any([table.outside(own) for table, own in self._with(draws)], axis=0)

    def suits(self, draws: list[Values]) -> bool:
        return not self.unsuited(draws)

    def unsuited(self, draws: list[Values]) -> list[tuple[WeightTable, Values]]:
        return [(table, own) for table, own in self._with(draws) if not table.suits(own)]

    def improve(self, draws: list[Values]) -> None:
        for table, own in self.unsuited(draws):
            table.improve(own)

    def _with(self, draws: list[Values]) -> list[tuple[WeightTable, Values]]:
        return list(zip(self.each, draws, strict=True))


def _estimate(pilot: Pilot, earlier: np.ndarray) -> np.ndarray:
    effects, standin = pilot.effects()[0], pilot.standin
    fitted = Smoother(pilot.problem, pilot.working.parameters).smooth(standin).fitted
    return fitted @ standin.contrast(effects) + earlier @ effects[len(effects) - earlier.shape[1] :]
