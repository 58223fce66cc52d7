"""Where the predictor is wanted."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._field.covariance import Covariance
from bayeskrig._inputs import Survey
from bayeskrig._inputs.formula.special_terms import Columns


@dataclasses.dataclass(frozen=True, eq=False)
class Places:
    """Points with their rows of the design, in the encoding of the `survey` that was fitted."""

    survey: Survey
    coordinates: np.ndarray
    design: np.ndarray
    #: The surveyed site and location whose own effects each place has; -1 for a new one.
    site: np.ndarray
    location: np.ndarray
    #: Places that are drawn jointly with these, so that any part of them meets the same draws.
    among: "Places | None" = None
    #: As in `Targets`.
    strata: np.ndarray | None = None

    @classmethod
    def new(
        cls,
        survey: Survey,
        coordinates: np.ndarray,
        design: np.ndarray,
        strata: np.ndarray | None = None,
    ) -> Self:
        site, location = np.full((2, len(design)), -1)
        return cls(survey, coordinates, design, site, location, strata=strata)

    @classmethod
    def of_rows(cls, survey: Survey, rows: np.ndarray | slice = slice(None)) -> Self:
        site = survey.site[rows]
        return cls(
            survey, survey.coordinates[site], survey.design[rows], site, survey.location[site]
        )

    @classmethod
    def of_parts(cls, survey: Survey) -> Self:
        """The parts of each row that is a polygon, row after row."""
        assert survey.areas is not None
        areas, site = survey.areas, survey.areas.lay_out(survey.site)[1].ravel()
        design = areas.design.reshape(len(site), survey.formula.width)
        return cls(survey, areas.coordinates.reshape(-1, 2), design, site, np.full(len(site), -1))

    def __len__(self) -> int:
        return len(self.design)

    def __getitem__(self, some: np.ndarray | slice) -> Self:
        arrays = self.coordinates[some], self.design[some], self.site[some], self.location[some]
        strata = None if self.strata is None else self.strata[some]
        return type(self)(self.survey, *arrays, strata=strata)

    def points(self, covariance: Covariance) -> np.ndarray:
        """As the covariance reads them."""
        return covariance.points(self.coordinates, self.design)

    @cached_property
    def columns(self) -> Columns:
        return self.survey.formula.split(self.design)

    @cached_property
    def positions(self) -> np.ndarray:
        return self.survey.space.positions(self.coordinates)
