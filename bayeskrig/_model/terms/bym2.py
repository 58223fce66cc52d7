"""Effects of districts that are partly like their neighbours': `bym2(district)`."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._core.errors import InputError
from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Values, labelled
from bayeskrig._field.icar import Icar
from bayeskrig._inputs import Survey
from bayeskrig._inputs.wording import counted, listed
from bayeskrig._model.places import Places
from bayeskrig._model.priors.distribution import Choice, penalised_complexity
from bayeskrig._model.priors.share import SharePrior
from bayeskrig._model.terms.base import ByDraw, Draws, PriorScale
from bayeskrig._model.terms.iid import Iid, rows_of

_MOST_DISTRICTS = 10_000
_LEAST_SHARE = 1e-12  # so that a share fixed at 0 or 1 leaves both parts a gradient


@dataclasses.dataclass(frozen=True)
class Bym2(Iid):
    """A scaled autoregression has a share of the variance, and independent effects the rest.

    Every polygon of the layer is a level and has an effect, with data or without.
    """

    levels: int
    #: The pairs of levels that are neighbours.
    edges: list[list[int]] = dataclasses.field(repr=False, hash=False)

    @classmethod
    def of(cls, group: str, survey: Survey) -> Self:
        shapes = survey.zones[group].merged
        if len(shapes) > _MOST_DISTRICTS:
            raise InputError(
                f"bym2({group}) takes at most {_MOST_DISTRICTS:,} districts, and the layer has "
                f"{len(shapes):,}. Use larger ones, or fit a region at a time."
            )
        if not len(edges := survey.zones[group].neighbors):
            raise InputError(f"No two polygons of {group!r} share a border. Use (1 | {group}).")
        return cls(group, len(shapes), edges.tolist())

    @cached_property
    def _icar(self) -> Icar:
        return Icar(self.levels, np.array(self.edges))

    @property
    def icar(self) -> Icar:
        return self._icar

    @property
    def name(self) -> str:
        return f"bym2({self.group})"

    @property
    def share(self) -> str:
        return labelled("spatial_share", self.group)

    def variances(self, values: Values) -> tuple[Number, Number]:
        """Of the autoregression, and of the independent effects."""
        variance, share = values[self.variance], values[self.share]
        return variance * (share + _LEAST_SHARE), variance * (1 + _LEAST_SHARE - share)

    def roots(self, survey: Survey) -> list[np.ndarray]:
        sizes, axes = self.icar.spectrum()
        return [axes * np.sqrt(sizes), np.eye(self.levels)]

    def notes(self, survey: Survey) -> list[str]:
        names, icar = np.array(survey.formula.groups[self.group]), self.icar
        codes = survey.columns.groups[:, list(survey.formula.groups).index(self.group)]
        facts = f"{counted(self.levels, 'district')}, of which {len(np.unique(codes)):,} have data"
        facts += f"; {counted(len(self.edges), 'pair')} of neighbours"
        if (parts := icar.sums.shape[0]) > 1:
            facts += f", in {parts:,} separate groups"
        if icar.island.any():
            facts += f"; with no neighbour: {listed(names[icar.island].tolist(), 10)}"
        return [f"{self.name} has {facts}."]

    def describe(self, draws: Draws) -> list[str]:
        return [f"a BYM2 effect of each {self.group} ({self.levels:,} polygons)"]

    def explain(self, draws: Draws) -> list[str]:
        apart = self.icar.sums.shape[0] > 1 or self.icar.island.any()
        return [
            f"The effect of each {self.group} mixed an independent part with a scaled intrinsic "
            "autoregression on the polygons that shared its border (Riebler et al. 2016)"
            + ", each connected set being scaled by itself (Freni-Sterrantino et al. 2018)"
            * bool(apart)
            + "."
        ]

    def priors(self, scale: PriorScale) -> dict[str, Choice]:
        share = SharePrior.of(self.icar.divergence)
        return {self.variance: penalised_complexity(scale.scale, odds=100), self.share: share}

    def draw_effects(self, draws: Draws, generator: np.random.Generator) -> np.ndarray:
        spatial, own = np.sqrt(self.variances(draws.values))
        smooth = self.icar.draw(len(draws), generator)
        return (spatial * smooth + own * generator.normal(size=smooth.shape)).T

    def prior_covariance(self, draws: Draws, places: Places) -> np.ndarray | float:
        (sizes, axes), (spatial, own) = self.icar.spectrum(), self.variances(draws.values)
        axes = axes[self.codes(places)]
        return axes * (sizes * np.median(spatial) + np.median(own)) @ axes.T

    def left_out(self, draws: Draws) -> tuple[ByDraw, ByDraw]:
        """A district that is one site is given only the other districts' effects."""
        if (alone := self._alone(draws.survey)).max() < 0:
            return 0.0, 0.0
        (sizes, axes), (spatial, own) = self.icar.spectrum(), self.variances(draws.values)
        precisions = 1 / (np.outer(sizes, spatial) + own)
        scores = axes @ (precisions * (axes.T @ draws.effects[self.name].T))
        variances = 1 / (np.square(axes, out=axes) @ precisions)
        return rows_of(scores * variances, alone), rows_of(variances, alone)
