"""The intercept and covariates, and the offset."""

import dataclasses

import numpy as np

from bayeskrig._core.parameters import labelled
from bayeskrig._inputs.wording import counted
from bayeskrig._model.places import Places
from bayeskrig._model.priors.distribution import Choice, Prior
from bayeskrig._model.terms.base import ByDraw, Draws, PriorScale, Term

_MOST_NAMED = 12


@dataclasses.dataclass(frozen=True)
class Fixed(Term):
    """`Intercept + x·β`. Its effects are parameters, with the intercept first."""

    name = "fixed effects"

    def describe(self, draws: Draws) -> list[str]:
        terms = draws.survey.terms
        names = f" ({', '.join(terms)})" * (len(terms) <= _MOST_NAMED)
        linear = counted(len(terms), "linear term") + names
        return ["an intercept"] * draws.survey.intercept + [linear] * bool(terms)

    def priors(self, scale: PriorScale) -> dict[str, Choice]:
        survey, level, size = scale.survey, scale.level, scale.scale
        terms, where = survey.columns.terms, " at the covariates' means" * bool(survey.terms)
        label = f"Normal({level:.4g}, {3 * size:.4g}){where}"
        intercept: Choice = Prior("Normal", (level, 3 * size), label=label)
        if scale.covariance.intrinsic:
            label = f"held at {level:.4g}{where}: the field sets its own level"
            intercept = Prior("Normal", (level, 1e-4 * size), label=label)
        # The floor keeps the prior of a rare category or a spline's tail from becoming flat.
        deviations = np.maximum(terms.std(axis=0), np.ptp(terms, axis=0) / 4)
        if not survey.intercept:  # then the coefficients must carry the level too
            intercept, size, deviations = 0.0, size + abs(level), np.abs(terms).max(axis=0) / 2
        return {"Intercept": intercept} | {
            labelled("coefficients", term): Prior("Normal", (0.0, float(2.5 * size / deviation)))
            for term, deviation in zip(survey.terms, deviations, strict=True)
        }

    def mean(self, draws: Draws, places: Places) -> ByDraw:
        terms, effects = places.columns.terms, draws.effects[self.name].T
        return np.column_stack([np.ones(len(terms)), terms]) @ effects if terms.size else effects[0]


@dataclasses.dataclass(frozen=True)
class Offset(Term):
    """A known part of the predictor."""

    name = "offset"

    def describe(self, draws: Draws) -> list[str]:
        return ["an offset"]

    def mean(self, draws: Draws, places: Places) -> ByDraw:
        return places.columns.offset[:, None]
