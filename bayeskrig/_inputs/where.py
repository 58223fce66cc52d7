"""From a user's `where` to checked `Targets`."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._errors import InputError
from bayeskrig._inputs.coordinates import choose_coordinates, read_coordinates
from bayeskrig._inputs.grid import Grid, cover
from bayeskrig._inputs.regions import read_regions
from bayeskrig._inputs.space import crs_text, longitude_span, reproject
from bayeskrig._inputs.survey import Survey
from bayeskrig._inputs.tables import read_survey
from bayeskrig._inputs.targets import Targets


def prepare_targets(
    survey: Survey,
    where: Any = None,
    *,
    resolution: float | None = None,
    covariates: Any = None,
    coords: Any = None,
    crs: Any = None,
) -> Targets:
    """The cells or points to predict at."""
    if isinstance(where, Targets):
        return where
    space = survey.space
    if where is None:
        low, high = survey.coordinates.min(axis=0), survey.coordinates.max(axis=0)
        if space.geographic:
            low[0], high[0] = longitude_span(survey.coordinates[:, 0])
        margin = 0.05 * (high - low).max()
        if len(low) == 1:
            where = np.linspace(low - margin, high + margin, 200)
        elif len(low) > 2:
            raise InputError("In three dimensions, give a table of the points to predict at.")
        else:
            grid = cover([*(low - margin), *(high + margin)], space.crs, resolution)
            return _on_grid(survey, grid, covariates)
    is_path = isinstance(where, str | os.PathLike)
    if hasattr(where, "geom_type") or (is_path and not str(where).endswith(".csv")):
        import shapely

        outline = read_regions(where, space.crs).union_all()
        grid = cover(outline.bounds, space.crs, resolution)
        grid = replace(grid, active=shapely.intersects_xy(outline, grid.x, grid.y[:, None]))
        return _on_grid(survey, grid, covariates)
    if isinstance(where, np.ndarray | list | tuple):
        where = pd.DataFrame(np.reshape(where, (-1, len(space.names))), columns=space.names)
    table = read_survey(where).assign(**(covariates or {}))
    if coords is None and set(space.names) <= set(table):
        coords = space.names
    crs = crs_text(crs) or space.crs
    places = read_coordinates(table, choose_coordinates(list(table), coords, crs), crs)
    places = reproject(places, crs, space.crs)
    return Targets.at_points(space, places, survey.formula.design(table), table.index)


def _on_grid(survey: Survey, grid: Grid, covariates: Any) -> Targets:
    places = grid.centres()
    table = pd.DataFrame(places, columns=survey.space.names).assign(**(covariates or {}))
    return Targets(survey.space, places, survey.formula.design(table), grid)
