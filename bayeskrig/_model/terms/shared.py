"""What an outcome shares with those before it."""

import dataclasses
from collections.abc import Sequence

from bayeskrig._core.parameters import labelled
from bayeskrig._model.priors.distribution import Choice, Prior
from bayeskrig._model.terms.base import Draws, PriorScale, Term


@dataclasses.dataclass(frozen=True)
class Shared(Term):
    """The site effects of each earlier outcome, times a loading: coregionalisation.

    Each of those is in turn a sum of independent spatial terms. Its effects are the weight that
    each earlier outcome's own terms have in the end, and by those it stands for them.
    """

    earlier: Sequence[str]

    name = "loadings"

    def describe(self, draws: Draws) -> list[str]:
        return [f"a multiple of the field and nugget of {name}" for name in self.earlier]

    def explain(self, draws: Draws) -> list[str]:
        return [
            "Those multiples, the loadings, make a linear model of coregionalisation in "
            "conditional form (Gelfand et al. 2004)."
        ]

    def priors(self, scale: PriorScale) -> dict[str, Choice]:
        return {
            labelled("loading", name): Prior(
                "Normal", (0.0, 2.5 * scale.scale / scale.earlier[name])
            )
            for name in self.earlier
        }
