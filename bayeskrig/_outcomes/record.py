"""Everything that a fit of several outcomes is, and its part of the saved file."""

import dataclasses
import os
from typing import Any, Self

import xarray as xr

from bayeskrig._inference.problem import Problem, Settings
from bayeskrig._outcomes.posterior import Mixed, mixed_posteriors
from bayeskrig._outcomes.specification import Outcomes
from bayeskrig._record import SURVEY_GROUP, problem_state, restore_problem, write


@dataclasses.dataclass(frozen=True, eq=False)
class JointRecord:
    """As `Record`."""

    outcomes: Outcomes
    settings: Settings
    idata: xr.DataTree
    notes: tuple[str, ...]
    doubts: tuple[str, ...]

    @property
    def posteriors(self) -> dict[str, Mixed]:
        return mixed_posteriors(self.outcomes, self.idata)

    def evenly(self, count: int) -> dict[str, Mixed]:
        """`count` draws of each outcome, in the model's order."""
        return {name: posterior.evenly(count) for name, posterior in self.posteriors.items()}

    def __len__(self) -> int:
        return self.idata["posterior"].sizes["chain"] * self.idata["posterior"].sizes["draw"]

    def save(self, path: str | os.PathLike[str]) -> None:
        problems = self.outcomes.problems
        description = {
            "outcomes": {name: problem_state(problem) for name, problem in problems.items()},
            "names": self.outcomes.names,
        }
        surveys = {f"{SURVEY_GROUP}_{n}": at.survey for n, at in enumerate(problems.values())}
        write(self, description, surveys, path)

    @classmethod
    def restore(cls, stored: dict[str, Any], tree: xr.DataTree, *words: tuple[str, ...]) -> Self:
        problems = {
            name: restore_problem(state, tree, f"{SURVEY_GROUP}_{number}")
            for number, (name, state) in enumerate(stored["outcomes"].items())
        }
        outcomes = Outcomes(problems, tuple(stored["names"]))
        mixed_posteriors(outcomes, tree)  # fails now if anything is missing
        return cls(outcomes, Settings(**stored["settings"]), tree, *words)


@dataclasses.dataclass(frozen=True, eq=False)
class OutcomeRecord:
    """One outcome, with what maps, districts and their figures read of a `Record`."""

    whole: JointRecord
    name: str

    @property
    def problem(self) -> Problem:
        return self.whole.outcomes.problems[self.name]

    @property
    def posterior(self) -> Mixed:
        return self.whole.posteriors[self.name]

    @property
    def settings(self) -> Settings:
        return self.whole.settings
