"""Independent normal effects by level: `(1 | group)`."""

import dataclasses
import zlib

import numpy as np
from scipy import sparse

from bayeskrig._core.parameters import labelled
from bayeskrig._field.kriging.simulation import Advance
from bayeskrig._inputs import Survey
from bayeskrig._inputs.formula.special_terms import NO_LEVEL
from bayeskrig._model.places import Places
from bayeskrig._model.terms.base import ByDraw, Draws, Surface
from bayeskrig._model.terms.effects import Effects


@dataclasses.dataclass(frozen=True)
class Iid(Effects):
    """A surveyed level has its effect, and any other level that is named has its prior.

    Where none is named, each place has a new effect of its own.
    """

    group: str

    stored_as = "group_effect", "level"

    @property
    def name(self) -> str:
        return f"(1 | {self.group})"

    @property
    def variance(self) -> str:
        return labelled("group_variance", self.group)

    def describe(self, draws: Draws) -> list[str]:
        levels = self.size(draws.survey)
        return [f"an independent normal effect of each {self.group} ({levels:,} levels)"]

    def size(self, survey: Survey) -> int:
        return len(survey.formula.groups[self.group])

    def labels(self, survey: Survey) -> list[str] | None:
        return [labelled(self.group, level) for level in survey.formula.groups[self.group]]

    def codes(self, places: Places) -> np.ndarray:
        """Each place's surveyed level, `NO_LEVEL`, or a lower code for a level with no data."""
        return places.columns.groups[:, list(places.survey.formula.groups).index(self.group)]

    def matrix(self, places: Places) -> sparse.csr_array:
        codes, shape = self.codes(places), (len(places), self.size(places.survey))
        rows = np.flatnonzero(codes >= 0)
        return sparse.csr_array((np.ones(len(rows)), (rows, codes[rows])), shape)

    def mean(self, draws: Draws, places: Places) -> ByDraw:
        codes = self.codes(places)
        if self.name not in draws.effects or not (codes >= 0).any():
            return 0.0
        return rows_of(draws.effects[self.name].T, codes)

    def moments(self, draws: Draws, places: Places) -> tuple[ByDraw, ByDraw]:
        return self.mean(draws, places), self._variance_at(draws, self.codes(places) < NO_LEVEL)

    def own_variance(self, draws: Draws, places: Places) -> ByDraw:
        return self._variance_at(draws, self.codes(places) == NO_LEVEL)

    def _variance_at(self, draws: Draws, chosen: np.ndarray) -> ByDraw:
        variance = draws.values[self.variance]
        return 0.0 if not chosen.any() else variance if chosen.all() else np.outer(chosen, variance)

    def _surface(
        self, places: Places, draws: Draws, seed: tuple[int, ...], advance: Advance
    ) -> Surface:
        codes, own = self.codes(places), zlib.crc32(self.name.encode())
        unseen = np.unique(codes[codes < NO_LEVEL])
        if not unseen.size:
            return super()._surface(places, draws, seed, advance)
        # A level has a seed of its own, so that its draws do not depend on what else is asked for.
        noise = [np.random.default_rng((*seed, own, -at)).normal(size=len(draws)) for at in unseen]
        new = np.sqrt(draws.values[self.variance]) * noise
        which = np.where(codes < NO_LEVEL, np.searchsorted(unseen, codes), -1)
        return lambda some: self.mean(draws, places[some]) + rows_of(new, which[some])

    def prior_covariance(self, draws: Draws, places: Places) -> np.ndarray | float:
        codes = self.codes(places)
        return np.median(draws.values[self.variance]) * (codes[:, None] == codes)

    def left_out(self, draws: Draws) -> tuple[ByDraw, ByDraw]:
        """An effect that no other site shares is as unknown as the site's own."""
        alone = self._alone(draws.survey)
        return rows_of(draws.effects[self.name].T, alone), self._variance_at(draws, alone >= 0)

    def _alone(self, survey: Survey) -> np.ndarray:
        """For each site, the level that is all of its rows and no others; or -1."""
        pairs = np.column_stack([self.codes(Places.of_rows(survey)), survey.site])
        level, site = np.unique(pairs, axis=0).T
        once = (np.bincount(level)[level] == 1) & (np.bincount(site)[site] == 1)
        alone = np.full(len(survey.coordinates), -1)
        alone[site[once]] = level[once]
        return alone


def rows_of(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Zeros for a negative code."""
    return table[codes.clip(min=0)] * (codes >= 0)[:, None].astype(float)
