"""Boundaries and districts."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.accepted import CrsLike
from bayeskrig._inputs.coordinates.checks import look_like_degrees
from bayeskrig._inputs.space import (
    LONGITUDE_LATITUDE,
    crs_name,
    crs_text,
    is_geographic,
    longitude_span,
    reproject,
    same_crs,
    stated_crs,
    wrap,
)
from bayeskrig._inputs.tables.files import Choices, read_file
from bayeskrig._inputs.tables.reading import geometry_of, is_file
from bayeskrig._inputs.wording import counted

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def is_geojson(source: object) -> bool:
    return isinstance(source, dict) and isinstance(source.get("type"), str)


def as_shapes(source: Any) -> pd.DataFrame | None:
    """Geometry in any form but a file, as a frame; None for anything else."""
    if isinstance(source, pd.DataFrame):
        return source if geometry_of(source) is not None else None
    listing = isinstance(source, list | tuple) or getattr(source, "ndim", 0) == 1
    first = next(iter(source), None) if listing else source
    if not (is_geojson(source) or hasattr(type(first), "__geo_interface__")):
        return None
    import geopandas as gpd

    if is_geojson(source) and source["type"].startswith("Feature"):
        return gpd.GeoDataFrame.from_features(source.get("features", [source]), LONGITUDE_LATITUDE)
    if not listing:
        source = [shapely.geometry.shape(source)]
    shapes = gpd.GeoDataFrame(geometry=gpd.GeoSeries(source))
    # Bare shapely geometry cannot carry a CRS, so the lack of one needs no warning.
    shapes.attrs["bare"] = not isinstance(source, gpd.GeoSeries)
    return shapes


def read_regions(regions: object, crs: CrsLike, *, given_crs: str | None = None) -> "GeoDataFrame":
    """Polygons from a path, a GeoDataFrame or shapely, repaired and in `crs`.

    With `crs=None` they stay as they are. `given_crs` is for polygons that lack their own.
    """
    import geopandas as gpd

    frame = read_file(regions, Choices(geometry="Polygon"), []) if is_file(regions) else None
    frame = as_shapes(regions if frame is None else frame)
    if frame is None or (geometry := geometry_of(frame)) is None:
        raise InputError(
            "Regions must be polygons: a GeoDataFrame, shapely geometry, or the path of a "
            "GeoJSON, GeoPackage or shapefile."
        )
    shapes = _repaired(np.asarray(geometry.array))
    corners = shapely.get_coordinates(shapes)
    target, own = crs_text(crs), stated_crs(geometry.array.crs, corners)
    if not same_crs(own, given_crs):
        raise InputError(f"The polygons have their own CRS, {crs_name(str(own))}. Leave crs= out.")
    own = own or given_crs
    if own is None and target is not None:
        own = LONGITUDE_LATITUDE if look_like_degrees(corners) else target
        own = target if is_geographic(target) else own
        if is_geographic(own) and stated_crs(own, corners) is None:
            raise InputError(
                "The polygons have no CRS, and their coordinates are not degrees. Give it with "
                ".set_crs(..., allow_override=True), or restore the shapefile's .prj file."
            )
        if own != target or not frame.attrs.get("bare"):
            warn(f"The polygons have no CRS, and are taken as {crs_name(own)}. Use .set_crs().")
    if not same_crs(own, target):
        shapes = _reprojected(shapes, own, target)
    table = pd.DataFrame(frame.drop(columns=geometry.name)).copy()
    return gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely(shapes, crs=target or own))


def in_own_crs(regions: object, crs: str | None, given_crs: str | None = None) -> "GeoDataFrame":
    """The polygons as they are, or in the survey's `crs` if they have none."""
    table = read_regions(regions, None, given_crs=given_crs)
    return read_regions(regions, crs) if table.crs is None and crs else table


def shapes_in(table: "GeoDataFrame", crs: str | None) -> np.ndarray:
    """The shapes of polygons that have been read."""
    known = crs is not None and table.crs is not None
    return (read_regions(table, crs) if known else table).geometry.to_numpy()


def number_shapes(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each distinct outline, and where each first appears."""
    numbers = pd.factorize(shapely.to_wkb(shapely.normalize(shapes)))[0]
    return numbers, np.unique(numbers, return_index=True)[1]


def _repaired(shapes: np.ndarray) -> np.ndarray:
    shapes = shapely.force_2d(shapes)
    present = shapely.get_num_coordinates(shapes) > 0
    if (others := present & (shapely.get_dimensions(shapes) < 2)).any():
        raise InputError(
            f"Regions must be polygons, but {others.sum():,} of {counted(len(shapes), 'shape')} "
            f"are not: the first is a {shapes[others][0].geom_type}. Drop them, or turn an "
            "outline into an area with .polygonize()."
        )
    for place in np.flatnonzero(present & (shapely.get_type_id(shapes) == 7)):
        parts = shapely.get_parts(shapes[place])
        areas = shapely.get_parts(parts[shapely.get_dimensions(parts) == 2])
        shapes[place] = shapely.multipolygons(areas)
    invalid = present & ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    if not (shapely.area(shapes) > 0).any():
        raise InputError("The regions are empty: there is no polygon with an area.")
    return shapes


def _reprojected(shapes: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    def move(corners: np.ndarray) -> np.ndarray:
        moved = reproject(corners, source, target)
        if np.isnan(moved).any():
            raise InputError(
                f"The polygons reach beyond where {crs_name(str(target))} is defined. Check "
                "their CRS, or keep only those near the survey."
            )
        if is_geographic(target) and not is_geographic(source):
            moved[:, 0] = wrap(moved[:, 0], sum(longitude_span(moved[:, 0])) / 2)
        return moved

    # A long straight edge is a curve in another CRS.
    west, south, east, north = shapely.total_bounds(shapes)
    dense = shapely.segmentize(shapes, max(east - west, north - south) / 200)
    return _repaired(shapely.transform(dense, move))


def outline_of(regions: "GeoDataFrame") -> shapely.Geometry:
    """All the regions as one shape, in one piece even if it is stored split at 180°."""
    parts = shapely.get_parts(np.asarray(regions.geometry.array))
    parts = parts[~shapely.is_empty(parts)]
    if is_geographic(crs_text(regions.crs)):
        sides = shapely.bounds(parts)[:, [0, 2]]
        middles = sides.mean(axis=1)
        shifts = wrap(middles, sum(longitude_span(middles)) / 2) - middles
        if np.ptp(sides + shifts[:, None]) < np.ptp(sides):
            moves = zip(parts, shifts, strict=True)
            parts = [shapely.affinity.translate(part, round(shift)) for part, shift in moves]
    return shapely.union_all(parts)
