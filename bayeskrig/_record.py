"""Everything that a fit is, and its file: one netCDF of numbers, text and JSON."""

import dataclasses
import json
import os
from collections.abc import Mapping
from typing import Any, Self

import xarray as xr

from bayeskrig._families import Family
from bayeskrig._files import replacing
from bayeskrig._inference.priors import Priors
from bayeskrig._inference.problem import Problem, Settings
from bayeskrig._inputs import Survey
from bayeskrig._likelihoods import Likelihood
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._version import __version__

#: Raise this when the layout changes, and keep reading every earlier version.
FORMAT_VERSION = 1
SURVEY_GROUP = "bayeskrig_survey"


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """A problem, its draws, and what the user was told."""

    problem: Problem
    settings: Settings
    idata: xr.DataTree
    notes: tuple[str, ...]
    doubts: tuple[str, ...]

    @property
    def posterior(self) -> Posterior:
        problem = self.problem
        return Posterior.of(problem.survey, problem.family, problem.likelihood, self.idata)

    def save(self, path: str | os.PathLike[str]) -> None:
        write(self, problem_state(self.problem), {SURVEY_GROUP: self.problem.survey}, path)

    @classmethod
    def restore(cls, stored: dict[str, Any], tree: xr.DataTree, *words: tuple[str, ...]) -> Self:
        problem = restore_problem(stored, tree, SURVEY_GROUP)
        record = cls(problem, Settings(**stored["settings"]), tree, *words)
        if (record.posterior.latent is None) != problem.marginal:
            raise KeyError("latent")
        return record


def problem_state(problem: Problem) -> dict[str, Any]:
    """All but the survey, for JSON."""
    return {
        "family": problem.family._state(),
        "likelihood": problem.likelihood._state(),
        "priors": problem.priors.state(),
        "neighbors": problem.neighbors,
    }


def restore_problem(state: dict[str, Any], tree: xr.DataTree, group: str) -> Problem:
    """The survey's group is taken out of the tree."""
    survey = Survey.from_dataset(tree[group].to_dataset())
    del tree[group]
    family, likelihood = Family._restore(state["family"]), Likelihood._restore(state["likelihood"])
    priors = Priors.restore(state["priors"])
    return Problem(survey, family, likelihood, priors, int(state["neighbors"]))


def write(
    record: Any, model: dict[str, Any], surveys: Mapping[str, Survey], path: str | os.PathLike[str]
) -> None:
    """A record's draws and words, with its model's state and its surveys by group."""
    settings = dataclasses.asdict(record.settings)
    description = model | {"settings": settings, "notes": record.notes, "doubts": record.doubts}
    tree = record.idata.copy()
    for group, survey in surveys.items():
        tree[group] = survey.to_dataset()
    tree.attrs = tree.attrs | {
        "bayeskrig_format_version": FORMAT_VERSION,
        "bayeskrig_version": __version__,
        "bayeskrig_model": json.dumps(description, default=lambda value: value.item()),
    }
    for node in tree.subtree:
        for variable in node.variables.values():
            # A checksum makes a damaged file fail to load, rather than load wrong numbers.
            numeric = variable.dtype.kind in "fiub" and variable.ndim and variable.size
            variable.encoding = {"fletcher32": True} if numeric else {}
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")
