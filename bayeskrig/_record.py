"""Everything that a fit is, and its file: one netCDF of numbers, text and JSON."""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from bayeskrig._errors import InputError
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
    def load(cls, path: str | os.PathLike[str]) -> Any:
        """A `Record`, or that of several outcomes."""
        tree = _read(path)
        version = tree.attrs.pop("bayeskrig_format_version", None)
        if version is None:
            raise InputError(f"{path} is not a saved fit. bk.load opens what fit.save wrote.")
        writer = tree.attrs.pop("bayeskrig_version", "unknown")
        try:
            if int(version) > FORMAT_VERSION:
                raise InputError(
                    f"{path} was saved by a newer bayeskrig ({writer}, format {version}), and this "
                    f"one ({__version__}) reads formats up to {FORMAT_VERSION}. Upgrade bayeskrig."
                )
            stored = json.loads(tree.attrs.pop("bayeskrig_model"))
            words = (tuple(stored[name]) for name in ("notes", "doubts"))
            if "outcomes" in stored:
                from bayeskrig._outcomes.record import JointRecord

                return JointRecord.restore(stored, tree, *words)
            problem = restore_problem(stored, tree, SURVEY_GROUP)
            record = cls(problem, Settings(**stored["settings"]), tree, *words)
            if (record.posterior.latent is None) != problem.marginal:
                raise KeyError("latent")
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"The fit in {path} is damaged or incomplete ({error!r}).") from None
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


def _read(path: str | os.PathLike[str]) -> xr.DataTree:
    import h5py

    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        # Looked at first, so that a large foreign file is refused without being read.
        with h5py.File(file, "r") as opened:
            if "bayeskrig_format_version" not in opened.attrs:
                return xr.DataTree()
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, RuntimeError, LookupError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as a saved fit: it is truncated, damaged, or another kind of "
            f"file. Copy it again, or fit again. ({error})"
        ) from None
