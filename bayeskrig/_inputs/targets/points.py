"""A table or an array of points to predict at."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.accepted import Coords
from bayeskrig._inputs.coordinates.checks import check_same_system, warn_about_points
from bayeskrig._inputs.coordinates.locating import Located, locate
from bayeskrig._inputs.names import column_of, match_column
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.regions.zones import Zones, is_zones
from bayeskrig._inputs.space import Space, crs_text, is_geographic, same_crs
from bayeskrig._inputs.survey.covariates import by_name
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.survey.suspects import Suspects
from bayeskrig._inputs.tables.codes import Kind
from bayeskrig._inputs.tables.missing import Missing
from bayeskrig._inputs.tables.reading import as_frame, clean, geometry_of, settled
from bayeskrig._inputs.tables.values import read_numbers
from bayeskrig._inputs.targets.targets import Targets
from bayeskrig._inputs.targets.variables import (
    account_of,
    design_at,
    rasters_among,
    variable_sources,
    with_codes,
)
from bayeskrig._inputs.wording import listed


def at_points(
    survey: Survey,
    where: Any,
    from_file: bool,
    given: dict[str, RasterLike],
    coords: Coords,
    crs: str | None,
    missing: Missing,
) -> Targets:
    space, remembered = survey.space, survey.missing
    if isinstance(where, xr.Dataset | xr.DataArray) and "point" in where.dims:
        where, crs = _points_of(where, space.names, crs)
    listing = isinstance(where, list | tuple) and not any(isinstance(r, dict) for r in where[:1])
    unnamed = isinstance(where, np.ndarray) and not where.dtype.names
    if listing or unnamed or isinstance(where, pd.Series):
        where = _from_array(where, space.names if same_crs(crs, space.crs) else ("x", "y"))
        coords, remembered = list(where), Missing(real=list(where))
    frame = as_frame(where)
    from_text = from_file and geometry_of(frame) is None
    # What is said now, or was said when these points were read, replaces what the fit was told.
    remembered = remembered.without([*missing.columns, *settled(frame).columns])
    table = clean(frame, from_text, missing.after(remembered), [])
    if not len(table):
        raise InputError("The table of points to predict at has no rows.")
    own_columns = [match_column(table, name) for name in space.names]
    alike = crs is None or is_geographic(crs) == space.geographic
    if coords is None and own_columns and all(own_columns) and alike and geometry_of(table) is None:
        coords = [str(name) for name in own_columns]
    if coords is None and len(space.names) != 2 and survey.continuous:
        raise InputError(f"The points need the columns {listed(space.names)}, or coords=.")
    if survey.continuous:
        located = locate(table, coords, crs, likely_crs=space.crs)
    else:
        taken = [match_column(table, name) for name in survey.formula.needs]
        taken += [match_column(table, name) for name in survey.formula.response_variables]
        located = locate(table, coords, crs, taken=taken, likely_crs=space.crs, needed=False)
        by_place = [at for at in survey.formula.needs if not match_column(located.table, at)]
        if not (space.names and located.names and (survey.has_sites or by_place)):
            survey, located, given = _nowhere(survey, located.table, given)
    space, places = survey.space, located.places
    if places.shape[1] != len(space.names):
        raise InputError(f"The points need {len(space.names)} coordinates, as the survey has.")
    if space.crs is None and located.crs is not None:
        check_same_system(survey.coordinates, places, "The table of points")
    sources = variable_sources(survey, given, {name: located.table[name] for name in located.table})
    missing.check([*table, *sources])
    sources = with_codes(sources, missing)
    suspects = _suspects(survey, located, sources, settled(table))
    codes = suspects.find(located.table)
    with suspects.explaining(located.table):
        coded = [name for name in sources if match_column(codes, name)]
        coordinates, design, causes = design_at(
            survey, sources, places, located.crs, "point", coded=coded
        )
    suspects.warn(codes)
    warn_about_points(space, survey.coordinates, coordinates)
    if account := account_of(causes):
        warn(f"The prediction is NaN at some of the points: {account}.")
    return Targets.at_points(space, coordinates, design, table.index)


def _nowhere(
    survey: Survey, table: pd.DataFrame, given: dict[str, RasterLike]
) -> tuple[Survey, Located, dict[str, RasterLike]]:
    """For rows with no coordinates: the survey without what is read by place, and the rest."""
    formula = survey.formula
    others = {name: at for name, at in given.items() if name != formula.rounds}
    replaced = {name: at for name, at in others.items() if is_zones(at)}
    given = {name: source for name, source in given.items() if name not in replaced}
    layers = {name: at for name, at in survey.zones.items() if not match_column(given, name)}
    layers |= {name: Zones.read(at, name, survey.space.crs) for name, at in replaced.items()}
    if not any(match_column([*table, *filter(None, table.index.names)], at) for at in layers):
        layers = {}
    rasters = rasters_among({name: at for name, at in others.items() if name not in replaced})
    table = by_name(table, np.zeros(len(table), bool), layers, rasters, formula, []).table
    zones = {name: survey.zones[name] for name in formula.districts}
    nowhere = np.empty((len(survey.coordinates), 0))
    space = Space.around(nowhere, (), None)
    survey = replace(survey, space=space, coordinates=nowhere, rasters={}, zones=zones)
    return survey, Located(table, (), None, ()), given


def _suspects(
    survey: Survey, points: Located, sources: Mapping[str, object], missing: Missing
) -> Suspects:
    """The points' own columns that the model reads, to be judged beside the survey's."""
    formula, table = survey.formula, points.table
    own = {
        name: str(at.name)
        for name, at in sources.items()
        if isinstance(at, pd.Series) and at.name in table
    }
    amounts = {
        name: own[name]
        for name in formula.variables
        if name in own and name not in formula.categorical_variables
    }
    known = {
        column: read_numbers(column_of(survey.table, name, "the formula"))[0]
        for name, column in amounts.items()
    }
    if same_crs(points.crs, survey.space.crs):
        known |= dict(zip(points.names, survey.coordinates.T, strict=True))
    suspects = Suspects(missing, time=own.get(formula.time or ""), known=known)
    suspects.add(Kind.VALUE, amounts.values())
    suspects.add(Kind.PLACE, points.sources)
    return suspects


def _from_array(where: ArrayLike, names: tuple[str, ...]) -> pd.DataFrame:
    try:
        values = np.asarray(where, dtype=float)
    except (TypeError, ValueError):
        raise InputError("An array of points must hold numbers, as in [(x, y), ...].") from None
    if values.ndim == 1:
        values = values[:, None] if len(names) == 1 else values[None]
    if values.ndim != 2 or values.shape[1] != len(names):
        raise InputError(
            f"An array of points needs a row for each and the columns {listed(names)}; this has "
            f"the shape {np.shape(where)}. For a rectangle, use shapely.box."
        )
    return pd.DataFrame(values, columns=list(names))


def _points_of(
    result: xr.Dataset | xr.DataArray, names: tuple[str, ...], crs: str | None
) -> tuple[pd.DataFrame, str | None]:
    """The points of an earlier prediction."""
    axes = {axis: result[axis].to_numpy() for axis in "xyz"[: len(names)] if axis in result.coords}
    table = pd.DataFrame(axes, index=result["point"].to_numpy())
    if "spatial_ref" in result.coords:
        return table, crs or crs_text(result["spatial_ref"].attrs.get("crs_wkt"))
    return table.rename(columns=dict(zip("xyz", names, strict=False))), crs
