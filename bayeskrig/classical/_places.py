"""Targets where there is no survey to take the coordinates from."""

import numpy as np
import pandas as pd

from bayeskrig._core.arguments import finite
from bayeskrig._core.errors import InputError
from bayeskrig._inputs import Space, Targets, read_regions, read_survey
from bayeskrig._inputs.accepted import Coords, CrsLike, Where
from bayeskrig._inputs.coordinates.checks import warn_about_coordinates
from bayeskrig._inputs.coordinates.locating import locate
from bayeskrig._inputs.rasters import is_raster, open_raster
from bayeskrig._inputs.regions.reading import as_shapes
from bayeskrig._inputs.space import crs_text
from bayeskrig._inputs.tables.reading import geometry_of, is_file
from bayeskrig._inputs.targets.extents import after_raster, inside_boundary


def read_places(
    where: Where, coords: Coords, crs: CrsLike, resolution: float | None = None
) -> Targets:
    """Points (a table or an array), a raster's grid, or the cells within a boundary."""
    crs = crs_text(crs)
    if is_raster(where):
        with open_raster(where, "The raster to predict on", any_band=True) as raster:
            corners = np.reshape(raster.bounds, (2, 2))
            space = Space.around(corners, ("x", "y"), raster.crs or crs)
        grid = after_raster(space, corners, where, resolution).whole()
    else:
        where = read_survey(where) if is_file(where) else where
        shapes = as_shapes(where)
        geometry = None if shapes is None else geometry_of(shapes)
        kinds = () if geometry is None else geometry.geom_type.dropna()
        if coords is not None or not any("Polygon" in kind for kind in kinds):
            return _at_points(where if shapes is None else shapes, coords, crs, resolution)
        regions = read_regions(shapes, None, given_crs=crs)
        corners = regions.total_bounds.reshape(2, 2)
        space = Space.around(corners, ("x", "y"), crs_text(regions.crs))
        grid = inside_boundary(space, corners, regions, None, resolution, {}).whole()
    centres = grid.centres()
    space = Space.around(centres, space.names, space.crs)
    return Targets(space, centres, np.empty((len(centres), 0)), grid)


def _at_points(where: Where, coords: Coords, crs: str | None, resolution: float | None) -> Targets:
    if resolution is not None:
        raise InputError("resolution= is for maps, and `where` is a table of points.")
    if isinstance(where, np.ndarray | list | tuple):
        array = finite("The coordinates", where)
        array = array[:, None] if array.ndim == 1 else array
        coords = [f"x{axis + 1}" for axis in range(array.shape[1])]
        where = pd.DataFrame(array, columns=coords)
    located = locate(read_survey(where), coords, crs)
    places = finite("The coordinates", located.places)
    if not len(places):
        raise InputError("The table of points has no rows.")
    space = Space.around(places, located.names, located.crs)
    warn_about_coordinates(space, places)
    return Targets.at_points(space, places, np.empty((len(places), 0)), located.table.index)
