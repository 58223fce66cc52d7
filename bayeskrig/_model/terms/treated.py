"""The fall and rebound of prevalence after mass treatment: `treated(rounds)`."""

import dataclasses
import math

import numpy as np

from bayeskrig._core.errors import warn
from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import Values
from bayeskrig._inputs import Survey
from bayeskrig._inputs.wording import counted
from bayeskrig._model.places import Places
from bayeskrig._model.priors.distribution import Choice, Prior
from bayeskrig._model.terms.base import Draws, PriorScale, Term

#: Past this squared correlation between their effects on the rows, two parameters act as one.
_MOST_ALIKE = 0.99


@dataclasses.dataclass(frozen=True)
class Treated(Term):
    """Each past round multiplies the inverse link by `1 - drop·coverage·exp(-elapsed/rebound)`.

    It adds nothing to the predictor, which is that of a place that was never treated.
    """

    rounds: str

    parameters = "drop", "rebound"

    @property
    def name(self) -> str:
        return f"treated({self.rounds})"

    @staticmethod
    def past(places: Places) -> tuple[np.ndarray, ...]:
        """As `Rounds.past`."""
        assert places.survey.rounds is not None
        return places.survey.rounds.past(places.columns.history, places.columns.time)

    @staticmethod
    def log_shares(values: Values, elapsed: Number, coverage: Number) -> Number:
        """Of the share of prevalence that each round leaves; NumPy or PyTensor."""
        ops = namespace(elapsed)
        return ops.log1p(-values["drop"] * coverage * ops.exp(-elapsed / values["rebound"]))

    def log_remaining(self, values: Values, places: Places) -> np.ndarray:
        """`(places, draws)`: of the share that all the rounds so far leave."""
        elapsed, coverage, kind = self.past(places)
        rounds = zip(elapsed.T[..., None], coverage.T[..., None], strict=True)
        return np.asarray(sum(self.log_shares(values, *each) for each in rounds))[kind]

    def _typical_rebound(self, survey: Survey) -> float:
        longest = self.past(Places.of_rows(survey))[0].max()
        return float(longest or np.ptp(survey.columns.time)) / 3

    def priors(self, scale: PriorScale) -> dict[str, Choice]:
        median, time = self._typical_rebound(scale.survey), scale.survey.formula.time
        label = f"log-normal: median {median:.3g} in the unit of {time}, log sd 1"
        return {
            "drop": Prior("Beta", (1.0, 1.0)),
            "rebound": Prior("LogNormal", (math.log(median), 1.0), label=label),
        }

    def describe(self, draws: Draws) -> list[str]:
        return []

    def explain(self, draws: Draws) -> list[str]:
        return [
            "That predictor was of a place without treatment. Each earlier round of mass treatment "
            "there multiplied its inverse link by 1 - drop · coverage · exp(-elapsed / rebound), "
            "a form adapted from Giorgi et al. (2025)."
        ]

    def notes(self, survey: Survey) -> list[str]:
        assert survey.rounds is not None
        history, time = survey.columns.history, survey.columns.time
        _, coverage, kind = self.past(Places.of_rows(survey))
        counts = np.count_nonzero(coverage, axis=1)[kind]
        _, coverage, kind = survey.rounds.past(history, np.nextafter(time, np.inf))
        tied = int((np.count_nonzero(coverage, axis=1)[kind] > counts).sum())
        facts = (
            f"Of {counted(len(time), 'row')}, {np.count_nonzero(counts):,} follow treatment, by up "
            f"to {counted(int(counts.max()), 'round')}, and {int((history == 0).sum()):,} are "
            "where there was never any."
        )
        ties = f" A round at the very time of a row ({tied:,} here) counts as coming after it."
        where = "by polygon" if "geometry" in survey.rounds.places else "everywhere"
        where = f"by {survey.rounds.by!r}" if survey.rounds.by else where
        return [f"The rounds of {self.rounds!r} apply {where}. {facts}{ties * bool(tied)}"]

    def warn_about_timing(self, survey: Survey) -> None:
        """For a fit that has only the default priors to tell `drop` from `rebound`."""
        steps = np.exp(1e-3 * np.eye(3)[1:])
        values = {"drop": 0.5 * steps[0], "rebound": self._typical_rebound(survey) * steps[1]}
        logs = self.log_remaining(values, Places.of_rows(survey))
        (one, both), (_, other) = np.cov((logs[:, 1:] - logs[:, :1]).T * 1e3)
        advice = "Give a prior from other programmes, as in priors={'rebound': ...}"
        if not logs.any():
            warn(
                f"No row was surveyed after a round of {self.rounds!r}, so the priors alone decide "
                f"drop and rebound, and every map after treatment. {advice}."
            )
        elif min(one, other) < 1e-12 or both**2 > _MOST_ALIKE * one * other:
            warn(
                "These surveys cannot tell drop from rebound: their timing is such that a large "
                "fall that fades quickly looks like a small one that lasts. Maps for other times "
                f"and schedules will follow the priors. {advice}, or add surveys from before "
                "treatment and at other times after a round."
            )
