"""What a place has that no other shares."""

import dataclasses
from typing import Literal

import numpy as np

from bayeskrig._inputs import Survey
from bayeskrig._inputs.formula.special_terms import NO_LEVEL
from bayeskrig._model.likelihoods import Likelihood
from bayeskrig._model.places import Places
from bayeskrig._model.priors.distribution import Choice, exponential
from bayeskrig._model.terms.base import ByDraw, Draws, PriorScale
from bayeskrig._model.terms.iid import Iid


@dataclasses.dataclass(frozen=True)
class Nugget(Iid):
    """A group whose levels are the survey's rows, its sites, or its locations.

    By row it is the noise of a measurement, and by site it is held in the field's site effects.
    Only by location has it effects apart: all visits share them, and a polygon has none.
    """

    group: Literal["row", "site", "location"]

    spatial = True
    name = variance = "nugget"
    stored_as = "nugget_effect", "location"

    def describe(self, draws: Draws) -> list[str]:
        present = self.group != "row" and bool(draws.values["nugget"].any())
        return ["an independent effect of each site (the nugget)"] * present

    def explain(self, draws: Draws) -> list[str]:
        return ["The nugget was the variance of each row's noise."] * bool(draws.row_noise.any())

    def priors(self, scale: PriorScale) -> dict[str, Choice]:
        absent = why_no_nugget(scale.survey, scale.likelihood)
        return {"nugget": 0.0 if absent else exponential(0.5 * scale.scale**2)}

    def size(self, survey: Survey) -> int:
        return int(survey.location.max() + 1) if self.group == "location" else 0

    def labels(self, survey: Survey) -> None:
        return None

    def codes(self, places: Places) -> np.ndarray:
        return self.level(places.site, places.location)

    def level(self, site: np.ndarray, location: np.ndarray) -> np.ndarray:
        """Of a place's two numbers, the one that says whose term it has."""
        return location if self.group == "location" else site

    def owners(self, places: Places) -> np.ndarray:
        return np.arange(len(places)) if self.group == "row" else super().owners(places)

    def prior_covariance(self, draws: Draws, places: Places) -> np.ndarray | float:
        return 0.0 if self.group == "row" else super().prior_covariance(draws, places)

    def left_out(self, draws: Draws) -> tuple[ByDraw, ByDraw]:
        # The field's variance counts a row's noise, and the likelihood adds it again.
        if self.group == "row" and draws.survey.continuous:
            return 0.0, -draws.values["nugget"] / draws.field.replicates[:, None]
        return super().left_out(draws) if self.group == "location" else (0.0, 0.0)

    def _alone(self, survey: Survey) -> np.ndarray:
        alone = np.where(np.bincount(survey.location)[survey.location] == 1, survey.location, -1)
        alone[survey.site[~survey.is_point]] = NO_LEVEL
        return alone


def why_no_nugget(survey: Survey, likelihood: Likelihood) -> str:
    """Why the survey cannot measure a nugget, if it cannot."""
    points, location = survey.is_point, survey.location[survey.site]
    if not survey.has_sites:
        return "the rows have no sites"
    if not points.any():
        return "it averages out over a polygon, so only points can measure it"
    if survey.trials is not None and np.bincount(location, survey.trials * points).max() == 1:
        return "one 0/1 result a site cannot measure it"
    for name in survey.formula.districts if not likelihood._marginal else ():
        codes = survey.columns.groups[:, list(survey.formula.groups).index(name)]
        if len(np.unique(codes)) > location.max():
            return f"with one site a district, it and bym2({name}) would explain the same thing"
    alike = [name for name, each in likelihood._sampled.items() if each.like_nugget]
    if alike and points.all() and np.bincount(location).max() == 1:
        return f"with one row a site, it and the {alike[0]} would explain the same thing"
    return ""
