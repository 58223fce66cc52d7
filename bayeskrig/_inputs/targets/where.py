"""From a user's `where` to checked `Targets`."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from bayeskrig._core.errors import InputError, collecting_warnings, warn
from bayeskrig._inputs.accepted import Coords, Covariates, CrsLike, Where
from bayeskrig._inputs.grid import Grid, check_resolution
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.rasters import RasterLike, described, is_raster
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.regions.reading import as_shapes
from bayeskrig._inputs.space import crs_text
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.tables.files import Choices, read_file
from bayeskrig._inputs.tables.missing import Missing, MissingCodes
from bayeskrig._inputs.tables.reading import geometry_of, is_file
from bayeskrig._inputs.targets.extents import (
    Bounded,
    Extent,
    after_raster,
    inside_boundary,
    over_sites,
    padded,
)
from bayeskrig._inputs.targets.points import at_points
from bayeskrig._inputs.targets.standard import strata_among
from bayeskrig._inputs.targets.targets import Targets
from bayeskrig._inputs.targets.variables import (
    Supplies,
    account_of,
    design_at,
    is_constant,
    rasters_among,
    variable_sources,
    with_codes,
)
from bayeskrig._inputs.wording import listed


class Placing(TypedDict, total=False):
    """The options that describe `where`."""

    resolution: float | None
    coords: Coords
    crs: CrsLike
    missing: MissingCodes


@dataclass(frozen=True, eq=False)
class MapPlan:
    """A map's extent and what supplies each variable, before any cell is read."""

    survey: Survey
    extent: Extent
    sources: Supplies
    #: What replaces some of them in each stratum.
    strata: list[Supplies]

    def on(self, grid: Grid, whole: bool = True) -> Targets:
        """The targets on all or part of the extent.

        Only a grid that stands for the `whole` map is judged by how much of it is empty or odd.
        """
        survey, advice = self.survey, "Use a coarser resolution=."
        size = grid.active.sum() * len(survey.terms) * len(self.strata)
        check_size(size, "design values", "The map", advice)
        return _by_stratum(partial(self._in_stratum, grid, whole), self.sources, self.strata)

    def _in_stratum(self, grid: Grid, whole: bool, sources: Supplies) -> Targets:
        survey, places = self.survey, grid.centres()
        coordinates, design, causes = design_at(survey, sources, places, grid.crs, "cell", whole)
        empty = np.any(list(causes.values()), axis=0)
        if whole and empty.all():
            raise InputError(f"No cell of the map can be predicted: {account_of(causes)}.")
        # A few cells along a coast or a lake are to be expected.
        if whole and isinstance(self.extent, Bounded) and empty.mean() > 0.05:
            account = account_of(causes)
            warn(f"{empty.mean():.0%} of the cells inside the boundary are NaN: {account}.")
        usable = ~empty & np.isfinite(design).all(axis=1)
        active = grid.active.copy()
        active[grid.active] = usable
        grid = replace(grid, active=active)
        uniform = all(is_constant(sources[at]) for at in sources if at != survey.formula.rounds)
        uniform &= sources.keys() >= set(survey.formula.variables)  # the others are x and y
        return Targets(survey.space, coordinates[usable], design[usable], grid, uniform)


def _by_stratum(
    targets: Callable[[Supplies], Targets], sources: Supplies, strata: list[Supplies]
) -> Targets:
    with collecting_warnings() if strata[1:] else nullcontext():  # so that each is raised once
        return Targets.stratified([targets(sources | stratum) for stratum in strata])


def prepare_targets(
    survey: Survey,
    where: Where | Targets = None,
    *,
    covariates: Covariates = None,
    **placing: Unpack[Placing],
) -> Targets:
    """The cells or points to predict at. The options are those of `plan_targets`."""
    plan = plan_targets(survey, where, covariates=covariates, **placing)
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
    given = given | (strata := strata_among(given))[0]
    if where is None and not survey.continuous and (survey.zones or not space.names):
        layers = [survey.zones[name].table for name in (*survey.formula.districts, *survey.zones)]
        where = layers[0] if layers else survey.table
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
            read = partial(
                at_points, survey, where, from_file, coords=coords, crs=crs, missing=declared
            )
            return _by_stratum(read, given, strata)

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
    return MapPlan(survey, extent, sources, strata)


def _line(sites: np.ndarray, resolution: float | None) -> np.ndarray:
    low, high = padded(sites.min(axis=0), sites.max(axis=0))
    step = (high - low) / 200 if resolution is None else check_resolution(resolution)
    check_size((high - low) / step, "cells", "The line", "Give a coarser resolution=.")
    return np.arange(low, high + step / 2, step)


def has_areas(shapes: pd.DataFrame) -> bool:
    geometry = geometry_of(shapes)
    return geometry is not None and bool((shapely.get_dimensions(geometry.to_numpy()) > 0).any())


def _layers(where: Any) -> dict[str, RasterLike]:
    """The layers of a raster given as `where`, which may be covariates too."""
    bare = described(where).source
    if isinstance(bare, xr.DataArray):
        return {str(bare.name): where}
    return as_mapping(where) if isinstance(bare, xr.Dataset) else {}
