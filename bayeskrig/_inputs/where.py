"""From a user's `where` to checked `Targets`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig._core.errors import InputError, saying_once, warn
from bayeskrig._inputs.accepted import Coords, Covariates, CrsLike, Where
from bayeskrig._inputs.codes import Kind
from bayeskrig._inputs.coordinates import check_same_system, warn_about_points
from bayeskrig._inputs.covariates import as_mapping, sample
from bayeskrig._inputs.extents import (
    Bounded,
    Extent,
    after_raster,
    inside_boundary,
    over_sites,
    padded,
)
from bayeskrig._inputs.files import Choices, read_file
from bayeskrig._inputs.formula import Formula
from bayeskrig._inputs.grid import Grid, check_resolution
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.locating import Located, locate
from bayeskrig._inputs.missing import Missing, MissingCodes
from bayeskrig._inputs.names import find_column, match_column
from bayeskrig._inputs.rasters import RasterLike, described, is_layer, is_raster
from bayeskrig._inputs.rasters.codes import codes_named
from bayeskrig._inputs.regions.reading import as_shapes
from bayeskrig._inputs.space import crs_text, is_geographic, reproject, same_crs, wrap
from bayeskrig._inputs.stacks import layers, through_time
from bayeskrig._inputs.survey import Survey
from bayeskrig._inputs.suspects import Suspects
from bayeskrig._inputs.tables import as_frame, clean, geometry_of, is_file, settled
from bayeskrig._inputs.targets import Targets
from bayeskrig._inputs.times import as_times, as_years, check_times
from bayeskrig._inputs.values import as_numbers, is_numeric, read_numbers
from bayeskrig._inputs.warnings import warn_about_extrapolation
from bayeskrig._inputs.wording import counted, listed
from bayeskrig._inputs.zones import Zones, is_zones

#: What gives each variable its values: a raster, polygons, a column of the points or one value.
type Supplies = dict[str, Any]


class Placing(TypedDict, total=False):
    """The options that describe `where`."""

    resolution: float | None
    coords: Coords
    crs: CrsLike


@dataclass(frozen=True, eq=False)
class MapPlan:
    """A map's extent and what supplies each variable, before any cell is read."""

    survey: Survey
    extent: Extent
    sources: Supplies

    def on(self, grid: Grid, whole: bool = True) -> Targets:
        """The targets on all or part of the extent.

        Only a grid that stands for the `whole` map is judged by how much of it is empty or odd.
        """
        survey, advice = self.survey, "Use a coarser resolution=."
        check_size(grid.active.sum() * len(survey.terms), "design values", "The map", advice)
        places = grid.centres()
        coordinates, design, causes = design_at(
            survey, self.sources, places, grid.crs, "cell", whole
        )
        empty = np.any(list(causes.values()), axis=0)
        if whole and empty.all():
            raise InputError(f"No cell of the map can be predicted: {_account(causes)}.")
        # A few cells along a coast or a lake are to be expected.
        if whole and isinstance(self.extent, Bounded) and empty.mean() > 0.05:
            warn(
                f"{empty.mean():.0%} of the cells inside the boundary are NaN: {_account(causes)}."
            )
        usable = ~empty & np.isfinite(design).all(axis=1)
        active = grid.active.copy()
        active[grid.active] = usable
        grid = replace(grid, active=active)
        return Targets(survey.space, coordinates[usable], design[usable], grid)


def prepare_targets(
    survey: Survey,
    where: Where | Targets = None,
    *,
    covariates: Covariates = None,
    missing: MissingCodes = None,
    **placing: Unpack[Placing],
) -> Targets:
    """The cells or points to predict at. The options are those of `plan_targets`."""
    plan = plan_targets(survey, where, covariates=covariates, missing=missing, **placing)
    return plan.on(plan.extent.whole()) if isinstance(plan, MapPlan) else plan


def plan_targets(
    survey: Survey,
    where: Any = None,
    *,
    resolution: float | None = None,
    covariates: Covariates = None,
    coords: Coords = None,
    crs: CrsLike = None,
    missing: MissingCodes = None,
) -> Targets | MapPlan:
    """The points to predict at, or the plan of a map. `coords` and `crs` describe `where`."""
    if isinstance(where, Targets):
        return where
    space, sites, crs = survey.space, survey.footprint, crs_text(crs)
    given, declared = as_mapping(covariates), Missing.of(missing)
    if where is None and len(space.names) == 1:
        where, resolution = _line(sites, resolution), None
    shapes, from_file = None, is_file(where)
    if where is not None and not is_raster(where):
        if from_file:
            where = read_file(where, Choices(geometry="Polygon"), [])
        shapes = as_shapes(where)
        if shapes is None or coords is not None or not has_areas(shapes):
            if resolution is not None:
                raise InputError("resolution= is for maps, and `where` is a table of points.")
            where = where if shapes is None else shapes
            return _at_points(survey, where, from_file, given, coords, crs, declared)

    if len(space.names) != 2:
        raise InputError(
            f"A map needs two coordinates, and the survey has {len(space.names)}. Give a table of "
            f"the points to predict at, with the columns {listed(space.names)}."
        )
    if coords is not None or (crs is not None and shapes is None):
        raise InputError("coords= and crs= describe a table of points or a boundary; give one.")
    sources = variable_sources(survey, given, _layers(where))
    declared.check(sources)
    sources = with_codes(sources, declared)
    rasters = rasters_among(sources)
    if where is None:
        extent = over_sites(space, sites, resolution, rasters)
    elif shapes is None:
        extent = after_raster(space, sites, where, resolution)
    else:
        extent = inside_boundary(space, sites, shapes, crs, resolution, rasters)
    return MapPlan(survey, extent, sources)


def _line(sites: np.ndarray, resolution: float | None) -> np.ndarray:
    low, high = padded(sites.min(axis=0), sites.max(axis=0))
    step = (high - low) / 200 if resolution is None else check_resolution(resolution)
    check_size((high - low) / step, "cells", "The line", "Give a coarser resolution=.")
    return np.arange(low, high + step / 2, step)


def has_areas(shapes: pd.DataFrame) -> bool:
    geometry = geometry_of(shapes)
    return geometry is not None and bool((shapely.get_dimensions(geometry.to_numpy()) > 0).any())


def rasters_among(sources: Supplies) -> dict[str, RasterLike]:
    """The sources that are rasters; of a stack in time, one layer."""
    stacks = {name: layers(each) or {0: each} for name, each in sources.items()}
    firsts = {name: next(iter(stack.values())) for name, stack in stacks.items()}
    return {name: source for name, source in firsts.items() if is_layer(source)}


def with_codes(sources: dict[str, RasterLike], missing: Missing) -> dict[str, RasterLike]:
    """The sources, with each raster that `missing=` names carrying its codes."""
    return missing.among((), rasters_among(sources)).marked(sources)


def sources_for_regions(
    sources: list[dict[str, RasterLike]], population: RasterLike | None, missing: MissingCodes
) -> tuple[list[dict[str, RasterLike]], RasterLike | None]:
    """Each time's sources, and the population, with the codes that `missing=` gives them."""
    declared = Missing.of(missing)
    declared.check([*sources[0], *["population"] * (population is not None)])
    if population is not None:
        population = with_codes({"population": population}, declared)["population"]
    return [with_codes(each, declared) for each in sources], population


def shared_out(missing: MissingCodes, formulas: list[Formula]) -> list[MissingCodes]:
    """`missing=` for each of several outcomes, without the variables that only others use."""
    if not isinstance(missing, Mapping):
        return [missing] * len(formulas)
    uses = {key: [match_column(at.needs, str(key)) for at in formulas] for key in missing}
    return [
        {key: missing[key] for key, used in uses.items() if used[number] or not any(used)}
        for number in range(len(formulas))
    ]


def _layers(where: Any) -> dict[str, RasterLike]:
    """The layers of a raster given as `where`, which may be covariates too."""
    bare = described(where).source
    if isinstance(bare, xr.DataArray):
        return {str(bare.name): where}
    return as_mapping(where) if isinstance(bare, xr.Dataset) else {}


def variable_sources(survey: Survey, given: dict[str, RasterLike], offered: Supplies) -> Supplies:
    """What supplies each variable: `covariates=`, else `where` itself, else the fit's own layer."""
    sources: Supplies = {}
    lacking, used = [], set()
    formula = survey.formula
    for name in formula.needs:
        fitted = survey.rasters.get(match_column(survey.rasters, name) or "")
        own = match_column(offered, name)
        if key := match_column(given, name):
            used.add(key)
            if is_zones(given[key]):
                sources[name] = Zones.read(given[key], key, survey.space.crs)
            else:
                sources[name] = fitted.alike(given[key]) if fitted else given[key]
        elif name in survey.zones and (
            not own or match_column(survey.table, f"{name} (in the table)")
        ):
            sources[name] = survey.zones[name]
        elif match_column(survey.table, name) in survey.space.names:
            continue
        elif own and not (fitted and fitted.replaced_column):
            sources[name] = fitted.alike(offered[own]) if fitted else offered[own]
        elif fitted and (raster := fitted.recall()) is not None:
            sources[name] = raster
        elif name == formula.time:
            sources[name] = survey.last_time
        elif name in formula.variables:
            lacking.append((name, str(fitted or "a column of the survey")))
    if lacking:
        causes = "; ".join(f"{name!r}, which was {cause}" for name, cause in lacking)
        example = ", ".join(f"{name!r}: ..." for name, _ in lacking)
        raise InputError(
            f"Predicting needs {causes}. Give each as a raster or as one value for every place, "
            f"with covariates={{{example}}}, or as a column in a table of points."
        )
    if unused := [name for name in given if name not in used]:
        warn(f"The formula {survey.formula.text!r} does not use {listed(unused)} of covariates=.")
    return sources


@saying_once()
def design_at(
    survey: Survey,
    sources: Supplies,
    places: np.ndarray,
    crs: str | None,
    noun: str,
    whole: bool = True,
    coded: Collection[str] = (),
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Places in the survey's CRS, their design (NaN where there is none), and the causes.

    Variables that are `coded` have had their odd values named already.
    """
    space, formula = survey.space, survey.formula
    coordinates = reproject(places, crs, space.crs)
    causes = {"no coordinates": np.isnan(coordinates).any(axis=1)}
    frame = pd.DataFrame(index=pd.RangeIndex(len(places)))
    times = None

    def read(name: str, source: Any, rows: np.ndarray | slice) -> Any:
        if isinstance(source, Zones):
            return source.at(places[rows], crs, reach=noun == "point").array
        if is_layer(source):
            return sample(source, name, places[rows], crs, noun, whole)
        if np.ndim(source) == 0:
            return source
        if noun == "point" and np.shape(source) == (len(places),):
            return pd.Series(source).array[rows]
        raise InputError(f"Give {name!r} as a raster or one value, not {type(source).__name__}.")

    for name in formula.group_variables:
        if name in sources and name not in formula.variables:
            frame[name] = read(name, sources[name], slice(None))
    for name in formula.variables:
        surveyed = survey.table[find_column(survey.table, name, "the formula")]
        if name not in sources:
            axis = space.names.index(str(surveyed.name))
            values = coordinates[:, axis]
            if space.geographic and axis == 0:
                values = wrap(values, (surveyed.min() + surveyed.max()) / 2)
        else:
            values = through_time(sources[name], name, times, partial(read, name))
        frame[name] = values
        if is_numeric(surveyed):
            frame[name] = as_years(frame[name])
        if name == formula.time:
            frame[name] = times = as_times(frame[name])[0].to_numpy()
            check_times(times, survey.columns.time)
        if is_numeric(surveyed) and name not in formula.categorical_variables:
            frame[name] = as_numbers(frame[name])
            named = name in coded or codes_named(name)
            if name in sources and name in formula.trend_variables and not named:
                warn_about_extrapolation(name, surveyed, frame[name], whole)
        causes[f"no value for {name!r}"] = frame[name].isna().to_numpy()

    complete = ~np.any(list(causes.values()), axis=0)
    design = np.full((len(places), formula.width), np.nan)
    if noun == "point":
        design[complete], unseen = formula.design(frame[complete]), ""
    else:
        design[complete], unseen = formula.design_where_known(frame[complete])
    undefined = complete & ~np.isfinite(design).all(axis=1)
    reason = unseen or "A term of the formula is not a finite number there, as with log(0)."
    if whole and noun == "cell" and undefined.any() and undefined.sum() == complete.sum():
        raise InputError(f"No cell of the map can be predicted. {reason}")
    if undefined.any():
        warn(f"The prediction is NaN at {counted(int(undefined.sum()), noun)}. {reason}")
    return coordinates, design, causes


def _account(causes: dict[str, np.ndarray]) -> str:
    return "; ".join(f"{rows.sum():,} with {why}" for why, rows in causes.items() if rows.any())


def _at_points(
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
    if coords is None and all(own_columns) and alike and geometry_of(table) is None:
        coords = [str(name) for name in own_columns]
    if coords is None and len(space.names) != 2:
        raise InputError(f"The points need the columns {listed(space.names)}, or coords=.")
    located = locate(table, coords, crs, likely_crs=space.crs)
    places = located.places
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
    if account := _account(causes):
        warn(f"The prediction is NaN at some of the points: {account}.")
    return Targets.at_points(space, coordinates, design, table.index)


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
        column: read_numbers(survey.table[find_column(survey.table, name, "the formula")])[0]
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
