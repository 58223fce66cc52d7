"""A rough fit that tells the sampler where to look. It affects speed, never the posterior."""

import dataclasses

import numpy as np

from bayeskrig._inference.areas.pilot import AreaWorking
from bayeskrig._inference.mode import constrain, find_mode, first_guess, spread
from bayeskrig._inference.priors import quantile
from bayeskrig._inference.problem import Problem
from bayeskrig._inference.standin import StandIn
from bayeskrig._inference.working import Working
from bayeskrig._parameters import Values
from bayeskrig._progress import single_threaded


@dataclasses.dataclass(frozen=True)
class Pilot:
    """A normal approximation to the parameters, and the sweep's guide for the field."""

    working: Working
    #: Unconstrained scalar parameters, and a root of their covariance.
    mode: np.ndarray
    spread: np.ndarray
    #: The stand-in's columns' products under the inverse covariance of the rows, at the mode.
    products: np.ndarray
    #: Laid out as `sweep` describes; empty where the field is integrated out.
    guide: np.ndarray

    @property
    def problem(self) -> Problem:
        return self.working.problem

    @property
    def standin(self) -> StandIn:
        return self.working.standin

    @property
    def narrow(self) -> bool:
        """Whether the data pin every parameter down, which makes the posterior nearly normal."""
        return bool(np.linalg.norm(self.spread, axis=1).max(initial=0) < 0.45)

    def effects(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the effect for each column of the design, and a root of their covariance."""
        return self.standin.effects(self.products, self.working.parameters)

    def variograms(self, reach: float | None = None) -> Values:
        """Parameters on a sphere `reach` standard deviations from the mode, or else random."""
        steps = np.random.default_rng(0).normal(size=(96 if reach else 1000, len(self.mode)))
        if reach and len(self.mode):
            steps *= reach / np.linalg.norm(steps, axis=1, keepdims=True)
        return constrain(self.problem, self.mode + steps @ self.spread.T)[0]


def run_pilot(problem: Problem) -> Pilot:
    """The pilot. In space and time its `problem` has neighbours that suit the ranges it found."""
    pilot = _run(problem, None)
    if problem.field.timed and problem.start is None and not problem.chain.exact:
        shape = problem.field.shapes(pilot.working.parameters)[0]
        pilot = _run(dataclasses.replace(problem, guess=tuple(shape)), pilot.mode)
    return pilot


def started(problem: Problem) -> Problem:
    """The problem with a `start`, for refitting to parts of its survey."""
    with single_threaded():
        pilot = run_pilot(problem.fresh())
    return dataclasses.replace(pilot.problem, start=(pilot.mode, pilot.spread))


def _run(problem: Problem, guess: np.ndarray | None) -> Pilot:
    """Alternate between the parameters' mode and the stand-in that it implies."""

    def at(mode: np.ndarray) -> Values:
        return constrain(problem, mode[None])[0]

    medians = {name: quantile(prior, 0.5) for name, prior in problem.priors.others.items()}
    values, variances = problem.likelihood._empirical(problem.rows | medians)
    precisions = problem.counts if problem.marginal else problem.counts / variances
    working = Working(problem, values - problem.offset, precisions, medians)
    if problem.survey.areas is not None:
        working = AreaWorking.of(working)
    # A refit keeps the whole survey's mode and spread, and searches for neither.
    mode, root = problem.start or (first_guess(working.standin) if guess is None else guess, None)
    if problem.marginal:
        if root is None:
            mode = find_mode(working.standin, mode)
            root = spread(working.standin, mode)
        products = working.standin.forms(at(mode))[1][0]
        working = dataclasses.replace(working, parameters=at(mode))
        return Pilot(working, mode, root, products, np.zeros((0, 0)))

    settled = working.settle(at(mode))
    if root is None:
        for _ in range(5):
            previous, mode = mode, find_mode(settled, mode)
            settled = settled.working.settle(at(mode))
            if np.abs(mode - previous).max(initial=0) < 0.1:
                break
        root = spread(settled, mode)
    smoothed = settled.smoothed
    return Pilot(settled.working, mode, root, smoothed.products, smoothed.guide)
