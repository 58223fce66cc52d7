"""The user's candidates, and the places whose map is to be improved."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs import Survey, Targets, read_survey
from bayeskrig._inputs.accepted import Where
from bayeskrig._inputs.coordinates.checks import without_fix
from bayeskrig._inputs.names import find_column, match_column
from bayeskrig._inputs.rasters import RasterLike, is_layer
from bayeskrig._inputs.regions.reading import is_geojson
from bayeskrig._inputs.regions.weights import people_in
from bayeskrig._inputs.tables.reading import is_file
from bayeskrig._inputs.tables.values import as_numbers
from bayeskrig._inputs.targets.outcomes import common_targets
from bayeskrig._inputs.wording import counted, refuse_rows


@dataclasses.dataclass(frozen=True, eq=False)
class Listing:
    """Points or cells that can be predicted, each with its row of the user's table."""

    #: For each outcome.
    each: list[Targets]
    table: pd.DataFrame
    #: Whether they are a map's cells, rather than points that the user listed.
    cells: bool

    @classmethod
    def read(cls, surveys: Sequence[Survey], source: Where, argument: str, **reading: Any) -> Self:
        if hasattr(source, "read") and is_file(source):  # a stream can be read only once
            source = read_survey(source)
        survey, each = surveys[0], common_targets(surveys, source, **reading)
        targets = each[0]
        if not len(targets):
            raise InputError(f"No row of {argument} has both coordinates and covariates.")
        layout, table = targets.layout, pd.DataFrame(index=range(len(targets)))
        if targets.grid is None:
            columns = isinstance(source, dict) and not is_geojson(source)
            listed = is_file(source) or hasattr(source, "columns") or columns
            table = read_survey(source) if listed else pd.DataFrame(index=range(len(layout.active)))
            table = table[layout.active]
        located = zip(survey.space.names, targets.coordinates.T, strict=True)
        table = table.assign(**{name: x for name, x in located if not match_column(table, name)})
        places = cls(each, table, targets.grid is not None)
        if not places.cells and (lost := without_fix(targets.coordinates, survey.space.crs)).any():
            warn(f"Left out of {argument}: {counted(lost.sum(), 'row')} at (0, 0), or no GPS fix.")
            return places.take(np.flatnonzero(~lost))
        return places

    @property
    def targets(self) -> Targets:
        return self.each[0]

    def __len__(self) -> int:
        return len(self.targets)

    def take(self, chosen: np.ndarray) -> Self:
        index = pd.RangeIndex(len(chosen))
        each = [
            Targets.at_points(at.space, at.coordinates[chosen], at.design[chosen], index)
            for at in self.each
        ]
        return dataclasses.replace(self, each=each, table=self.table.iloc[chosen])

    def numbers(self, name: str, argument: str) -> np.ndarray:
        """A column of numbers that are not negative."""
        column = self.table[find_column(self.table, name, argument)]
        values = np.asarray(as_numbers(column), dtype=float)
        wrong = ~np.isfinite(values) | (values < 0)
        refuse_rows(wrong, f"{argument} needs a number, 0 or more, in each row", column)
        return values

    def weights(self, population: RasterLike | None, progress: bool) -> np.ndarray:
        """Shares of the people; or else of the area, or of the points."""
        grid = self.targets.grid
        if population is None:
            weights = np.ones(len(self)) if grid is None else grid.cell_areas()[grid.active]
        elif grid is not None:
            weights = people_in(grid, population, progress)
        elif isinstance(population, str) and not is_layer(population):
            weights = self.numbers(population, "population=")
        else:
            raise InputError(
                "For a table of points, population= names one of its columns. To weight by a "
                "raster, give the area as where=, such as a boundary."
            )
        if not weights.any():
            raise InputError("Nobody lives in the area. Check population=, and its CRS.")
        return weights / weights.sum()

    def thinned(self, weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Indices of at most so many places, and the weight that each then stands for."""
        kept = np.flatnonzero(weights)
        if len(kept) <= most:
            return kept, weights[kept]
        by_place = kept[KDTree(self.targets.positions[kept]).indices]
        # Uneven steps, so that the sample does not fall in with a grid's rows.
        marks = (np.arange(most) + np.random.default_rng(0).uniform(size=most)) / most
        drawn = by_place[np.searchsorted(np.cumsum(weights[by_place])[:-1], marks * weights.sum())]
        kept, counts = np.unique(drawn, return_counts=True)
        return kept, counts * weights.sum() / most
