"""Choosing a map's grid: over the sites, inside a boundary, or after a raster."""

import threading
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.coordinates.checks import check_same_system, look_like_degrees
from bayeskrig._inputs.grid import Bounds, Grid, continued, cover
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.rasters import Band, RasterLike, anchored, open_raster
from bayeskrig._inputs.rasters.covariates import raster_crs
from bayeskrig._inputs.regions.reading import outline_of, read_regions
from bayeskrig._inputs.space import (
    KM_PER_DEGREE,
    Space,
    is_geographic,
    longitude_span,
    reproject,
    same_crs,
    wrap,
)

# A default map follows a finer raster only at every second, third... cell.
_MOST_DEFAULT_CELLS = 500_000
_MARGIN = 0.05
_SUBJECT = "The raster to predict on"
_GEOMETRY = threading.Lock()  # threads cannot share a prepared shape

#: Some rows or some columns of a grid.
type Lines = slice | np.ndarray


@dataclass(frozen=True, eq=False)
class Extent:
    """A grid whose active cells are not yet worked out. `size` describes it, for a refusal."""

    grid: Grid
    size: str

    def whole(self) -> Grid:
        """The grid with its active cells."""
        advice = f"{self.size} Give a boundary or a coarser resolution=, or predict with chunks=."
        check_size(self.grid.active.size, "cells", "The map", advice.strip())
        grid = self.part(slice(None), slice(None))
        return grid if grid.active.any() else self.when_empty().grid

    def part(self, rows: Lines, columns: Lines) -> Grid:
        """Some of the grid, with its active cells."""
        grid = self.grid
        grid = Grid.whole(grid.x[columns], grid.y[rows], grid.steps, grid.crs)
        return replace(grid, active=self._active(grid, rows, columns), frame=self.grid)

    def when_empty(self) -> "Extent":
        """What is meant if no cell is active: a raster with no values at all is a template."""
        return Extent(self.grid, self.size)

    def _active(self, part: Grid, rows: Lines, columns: Lines) -> np.ndarray:
        return part.active


@dataclass(frozen=True, eq=False)
class Bounded(Extent):
    """The cells whose centres are inside an outline."""

    outline: shapely.Geometry

    def when_empty(self) -> Extent:
        raise InputError("No cell has its centre inside the boundary. Give a finer resolution=.")

    def _active(self, part: Grid, rows: Lines, columns: Lines) -> np.ndarray:
        with _GEOMETRY:
            west, _, east, _ = self.outline.bounds
            x = wrap(part.x, (west + east) / 2) if is_geographic(part.crs) else part.x
            shapely.prepare(self.outline)
            return shapely.intersects_xy(self.outline, x, part.y[:, None])


@dataclass(frozen=True, eq=False)
class WithData(Extent):
    """The cells where a raster in `crs` has a value. A `native` grid is the raster's own."""

    source: RasterLike
    crs: str | None
    native: bool

    def _active(self, part: Grid, rows: Lines, columns: Lines) -> np.ndarray:
        with open_raster(self.source, _SUBJECT, any_band=True) as raster:
            if self.native and isinstance(rows, slice) and isinstance(columns, slice):
                return ~np.isnan(raster.read(rows, columns))
            cells = raster.cells(reproject(part.centres(), part.crs, self.crs))
            return ~np.isnan(raster.values_in(cells)).reshape(part.shape)


def padded(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    margin = _MARGIN * (high - low).max()
    if margin == 0:
        raise InputError("One site sets no area for a map. Give a boundary or a table of points.")
    return np.concatenate([low - margin, high + margin])


def bounds_of(places: np.ndarray, crs: str | None) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    if is_geographic(crs):
        low[0], high[0] = longitude_span(places[np.isfinite(places[:, 0]), 0])
    return low, high


def over_sites(
    space: Space, sites: np.ndarray, resolution: float | None, rasters: dict[str, RasterLike]
) -> Extent:
    """The finest raster's grid, cut down if it is far larger than the survey; or a new one."""
    if resolution is None and rasters:
        raster = finest_raster(rasters)
        crs = raster.crs or space.crs
        bounds = padded(*bounds_of(reproject(sites, space.crs, crs), crs))
        whole = np.reshape(raster.bounds, (2, 2))
        if np.ptp(whole, axis=0).prod() < 9 * (bounds[2:] - bounds[:2]).prod():
            bounds = whole.ravel()
        return Extent(_window(raster, bounds, crs), "")
    return Extent(*_cover(padded(*bounds_of(sites, space.crs)), space, sites, resolution))


def inside_boundary(
    space: Space,
    sites: np.ndarray,
    boundary: pd.DataFrame,
    given_crs: str | None,
    resolution: float | None,
    rasters: dict[str, RasterLike],
) -> Extent:
    """The cells whose centres are inside the boundary."""
    regions = read_regions(boundary, space.crs, given_crs=given_crs)
    outline = outline_of(regions)
    corners = shapely.get_coordinates(outline)
    if space.crs is None and regions.crs is not None:
        check_same_system(sites, corners, "The boundary")
    _warn_about_distance(space, sites, corners)
    if resolution is None and rasters:
        raster = finest_raster(rasters)
        crs = raster.crs or space.crs
        if not same_crs(crs, space.crs):
            outline = outline_of(read_regions(regions, crs))
        return Bounded(_window(raster, np.array(outline.bounds), crs), "", outline)
    return Bounded(*_cover(outline.bounds, space, sites, resolution), outline)


def after_raster(
    space: Space, sites: np.ndarray, source: RasterLike, resolution: float | None
) -> Extent:
    """A raster's grid, or its extent at another resolution, without its no-data cells."""
    source = anchored(source)
    with open_raster(source, _SUBJECT, any_band=True) as raster:
        crs = raster_crs(raster, space.crs, _SUBJECT)
        corners = np.reshape(raster.bounds, (2, 2))
        if space.crs is None and crs is not None:
            check_same_system(sites, corners, "The raster")
        if resolution is None:
            grid = Grid.whole(raster.x.copy(), raster.y.copy(), raster.steps, crs)
            return WithData(grid, "", source, crs, native=True)
    # The resolution is in the survey's unit, so the new grid is in the survey's CRS.
    if not same_crs(crs, space.crs):
        rim = np.stack(np.meshgrid(*np.linspace(corners[0], corners[1], 41).T), axis=-1)
        corners = np.array(bounds_of(reproject(rim.reshape(-1, 2), crs, space.crs), space.crs))
    return WithData(*_cover(corners.ravel(), space, sites, resolution), source, crs, native=False)


def _cover(
    bounds: Bounds, space: Space, sites: np.ndarray, resolution: float | None
) -> tuple[Grid, str]:
    grid, size = cover(bounds, space.crs, resolution)
    if space.crs is None and max(grid.shape) < 10 and look_like_degrees(sites):
        warn(
            f"The map has only {grid.shape[0]} by {grid.shape[1]} cells: the survey has no CRS, so "
            "resolution= is in the coordinates' own unit. For km, fit with crs='EPSG:4326'."
        )
    return grid, size


def _warn_about_distance(space: Space, sites: np.ndarray, corners: np.ndarray) -> None:
    surveyed, outline = space.positions(sites), space.positions(corners)
    gap = np.linalg.norm(surveyed.mean(axis=0) - outline.mean(axis=0))
    sizes = [np.linalg.norm(np.ptp(places, axis=0)) for places in (surveyed, outline)]
    if gap > 1.5 * sum(sizes):
        warn(
            f"The boundary is {gap:,.0f} {space.unit or 'units'} from the survey, so the data say "
            "nothing about it. Check the CRS of both, and that x and y are not swapped."
        )


def finest_raster(rasters: dict[str, RasterLike]) -> Band:
    """For its grid alone: its file is closed."""

    def area(raster: Band) -> float:
        metres = 1000 * KM_PER_DEGREE if is_geographic(raster.crs) else 1
        return float(f"{abs(raster.steps[0] * raster.steps[1]) * metres**2:.6g}")

    opened = (open_raster(rasters[name], f"The covariate {name!r}", key=name) for name in rasters)
    with ExitStack() as stack:
        return min(map(stack.enter_context, opened), key=area)


def _window(raster: Band, bounds: np.ndarray, crs: str | None) -> Grid:
    """The raster's cells over `bounds`. A raster of the whole globe goes on past its seam."""
    corners = bounds.reshape(2, 2).astype(float)
    geographic = is_geographic(crs)
    if geographic:
        middle = corners[:, 0].mean()
        corners[:, 0] += wrap(middle, raster.x.mean()) - middle
    ranges, axes = [], []
    for axis, centres in enumerate((raster.x, raster.y)):
        step = raster.steps[axis]
        first, last = np.sort((corners[:, axis] - centres[0]) / step + 0.5)
        first, last = int(np.floor(first + 1e-3)), int(np.ceil(last - 1e-3))
        if not (axis == 0 and geographic and len(centres) * abs(step) > 359.99):
            first, last = max(first, 0), min(last, len(centres))
        if last <= first:
            raise InputError("The covariate rasters do not reach the area of the map.")
        ranges.append((first, last))
    cells = np.prod([float(last - first) for first, last in ranges])
    stride = int(np.ceil(np.sqrt(cells / _MOST_DEFAULT_CELLS)))
    for axis, centres in enumerate((raster.x, raster.y)):
        (first, last), step = ranges[axis], raster.steps[axis]
        index = np.arange(first + min(stride // 2, last - first - 1), last, stride)
        axes.append(continued(centres, step, index))
    return Grid.whole(axes[0], axes[1], (raster.steps[0] * stride, raster.steps[1] * stride), crs)
