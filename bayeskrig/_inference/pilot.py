"""A rough fit that tells the sampler where to look. It affects speed, never the posterior."""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayeskrig._core.parameters import Values
from bayeskrig._core.progress import single_threaded
from bayeskrig._inference.areas.pilot import AreaWorkingResponse
from bayeskrig._inference.laplace import WorkingResponse
from bayeskrig._inference.mixed import MixedWorkingResponse
from bayeskrig._inference.mode import constrain, covariance_root, find_mode, first_guess
from bayeskrig._inference.plan import Plan, Start
from bayeskrig._inference.pseudo_data import PseudoData
from bayeskrig._inference.smoother import Smoother
from bayeskrig._model.model import Model

_LOOSE, _RETREATS = 0.8, 4


@dataclasses.dataclass(frozen=True)
class Pilot:
    """A normal approximation to the parameters, and the Laplace approximation to the field."""

    working: WorkingResponse
    #: Unconstrained scalar parameters, and a root of their covariance.
    mode: np.ndarray
    covariance_root: np.ndarray
    #: The pseudo-data's columns' products under the inverse covariance of the rows, at the mode.
    products: np.ndarray
    #: Laid out as `sweep` describes; empty where the field is integrated out.
    laplace: np.ndarray

    @property
    def plan(self) -> Plan:
        return self.working.plan

    @property
    def pseudo_data(self) -> PseudoData:
        return self.working.pseudo_data

    def effects(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the effect for each column of the design, and a root of their covariance."""
        return self.pseudo_data.effects(self.products, self.working.parameters)

    @cached_property
    def site_effects(self) -> np.ndarray:
        """An estimate at each place of field plus nugget, with what earlier outcomes add."""
        plan, effects = self.plan, self.effects()[0]
        fitted = Smoother(plan, self.working.parameters).smooth(self.pseudo_data).fitted
        own, start = fitted @ self.pseudo_data.contrast(effects), 1 + len(plan.survey.terms)
        loadings = effects[start : len(plan.priors.effects)]
        return own if plan.earlier is None else own + plan.earlier @ loadings

    def variograms(self, reach: float | None = None) -> Values:
        """Parameters on a sphere `reach` standard deviations from the mode, or else random."""
        steps = np.random.default_rng(0).normal(size=(96 if reach else 1000, len(self.mode)))
        if reach and len(self.mode):
            steps *= reach / np.linalg.norm(steps, axis=1, keepdims=True)
        steps = steps @ self.covariance_root.T
        if reach and self.plan.marginal and len(self.mode) > 3 and np.any(self.deviations > _LOOSE):
            # A loose parameter's ridge bends, so a straight step may end where no draw would go.
            least = self.scored(0 * steps[:1])[1] - reach**2
            for _ in range(_RETREATS):
                if (plausible := self.scored(steps)[1] > least).all():
                    break
                steps[~plausible] *= 0.7
        return constrain(self.plan, self.mode + steps)[0]

    @property
    def deviations(self) -> np.ndarray:
        """The posterior standard deviation of each unconstrained parameter."""
        return np.linalg.norm(self.covariance_root, axis=1)

    def scored(self, steps: np.ndarray) -> tuple[Values, np.ndarray]:
        """The parameters at these steps from the mode, and their log posterior density."""
        values, logs = constrain(self.plan, self.mode + steps)
        return values, logs + self.pseudo_data.log_likelihood(values)


def run_pilot(plan: Plan) -> Pilot:
    """The pilot. In space and time its `plan` has neighbours that suit the ranges it found."""
    pilot = _run(plan, None)
    if plan.covariance.timed and plan.start is None and not plan.vecchia.exact:
        parameters = plan.covariance.parameter_sets(pilot.working.parameters)[0]
        pilot = _run(dataclasses.replace(plan, guess=tuple(parameters)), pilot.mode)
    return pilot


def run_pilots(model: Model, starts: Sequence[Start] | None = None) -> list[Pilot]:
    """Each outcome's, with the estimates of the earlier ones' site effects as covariates."""
    pilots: list[Pilot] = []
    for outcome, start in zip(model.outcomes, starts or itertools.repeat(None), strict=False):
        plan = Plan(outcome, start and start.guess, start)
        if pilots:
            earlier = np.column_stack([pilot.site_effects for pilot in pilots])
            plan = dataclasses.replace(plan, shared_order=pilots[0].plan.order, earlier=earlier)
        pilots.append(run_pilot(plan))
    return pilots


def starts_of(model: Model) -> list[Start]:
    """For refitting to parts of the survey."""
    with single_threaded():
        return [
            Start(pilot.mode, pilot.covariance_root, pilot.plan.guess)
            for pilot in run_pilots(model)
        ]


def _run(plan: Plan, guess: np.ndarray | None) -> Pilot:
    """Alternate between the parameters' mode and the pseudo-data that it implies."""

    def at(mode: np.ndarray) -> Values:
        return constrain(plan, mode[None])[0]

    names = *plan.priors.others, *plan.row_parameters
    medians = {name: plan.typical[name] for name in names}
    values, variances = plan.likelihood._empirical(plan.rows | medians | plan.varying(medians))
    precisions = plan.counts if plan.marginal else plan.counts / variances
    working = WorkingResponse(plan, values - plan.offset, precisions, medians)
    if plan.survey.areas is not None:
        working = AreaWorkingResponse.of(working)
    elif not plan.outcome.fields:
        working = MixedWorkingResponse.of(working)
    # A refit keeps the whole survey's mode and covariance, and searches for neither.
    if plan.start is not None:
        mode, root = plan.start.mode, plan.start.covariance_root
    else:
        mode, root = first_guess(working.pseudo_data) if guess is None else guess, None
    if plan.marginal:
        if root is None:
            mode = find_mode(working.pseudo_data, mode)
            root = covariance_root(working.pseudo_data, mode)
        products = working.pseudo_data.quadratic_forms(at(mode))[1][0]
        working = dataclasses.replace(working, parameters=at(mode))
        return Pilot(working, mode, root, products, np.zeros((0, 0)))

    settled = working.settle(at(mode))
    if root is None:
        for _ in range(5):
            previous, mode = mode, find_mode(settled, mode)
            settled = settled.working.settle(at(mode), settled.predictor)
            if np.abs(mode - previous).max(initial=0) < 0.1:
                break
        root = covariance_root(settled, mode)
    smoothed = settled.smoothed
    return Pilot(settled.working, mode, root, smoothed.products, smoothed.laplace)
