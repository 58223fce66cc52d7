"""A polygon layer as a covariate: at any place, the value of the polygon that holds it."""

import dataclasses
import os
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import shapely

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.formula.expressions import label
from bayeskrig._inputs.names import find_column
from bayeskrig._inputs.rasters import is_raster
from bayeskrig._inputs.regions.reading import read_regions
from bayeskrig._inputs.space import crs_text, is_geographic, reproject, wrap
from bayeskrig._inputs.tables.reading import geometry_of
from bayeskrig._inputs.wording import counted, first_rows, listed

if TYPE_CHECKING:
    import geopandas as gpd

_SUFFIXES = (".geojson", ".json", ".topojson", ".gpkg", ".shp", ".fgb", ".kml", ".parquet", ".zip")
#: How far outside every polygon a site may lie, as a share of a typical polygon's width.
_REACH = 0.1


def is_zones(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        suffix = Path(str(source).partition("|")[0]).suffix.lower()
        return suffix in _SUFFIXES and not is_raster(source)
    if isinstance(source, pd.DataFrame):
        return geometry_of(source) is not None
    return isinstance(source, Zones)


@dataclasses.dataclass(frozen=True, eq=False)
class Zones:
    """Polygons with their `value`. Where they overlap, the first counts."""

    table: "gpd.GeoDataFrame"

    @classmethod
    def read(cls, source: object, name: str, crs: str | None) -> Self:
        """`crs` is the survey's, for polygons that have none."""
        if isinstance(source, cls):
            return source
        table = read_regions(source, None)
        if table.crs is None and crs is not None:
            table = read_regions(source, crs)
        if name in table.index.names and name not in table:
            table = table.reset_index()
        column = find_column(table.columns.drop("geometry"), name, f"the polygons of {name!r}")
        table = table[[column, "geometry"]].set_axis(["value", "geometry"], axis=1)
        return cls(table[table["value"].notna()].reset_index(drop=True))

    def at(self, places: np.ndarray, crs: str | None, reach: bool = False) -> pd.Series:
        """NaN outside every polygon; with `reach`, only well outside."""
        own, shapes = crs_text(self.table.crs), self.table.geometry.to_numpy()
        moved = np.array(reproject(places[:, :2], crs, own))
        which = np.full(len(places), len(shapes))
        if is_geographic(own):
            moved[:, 0] = wrap(moved[:, 0], self.table.total_bounds[::2].mean())
        points = np.where(np.isnan(moved).any(axis=1), np.array(None), shapely.points(moved))
        # Copies, because a query prepares its shapes, and threads cannot share those.
        copies = shapely.from_wkb(shapely.to_wkb(shapes))
        polygon, point = shapely.STRtree(points).query(copies, "intersects")
        np.minimum.at(which, point, polygon)
        if reach and (outside := np.flatnonzero(which == len(shapes))).size:
            most = _REACH * np.median(shapely.area(shapes)) ** 0.5
            point, polygon = shapely.STRtree(copies).query_nearest(points[outside], most)
            np.minimum.at(which, outside[point], polygon)
        return self.table["value"].reindex(which).reset_index(drop=True)

    def at_sites(
        self, name: str, places: np.ndarray, crs: str | None, own: pd.Series | None
    ) -> pd.Series:
        """The values for a survey's rows. `own` is any column of that name in its table."""
        inside, values = self.at(places, crs), self.at(places, crs, reach=True)
        if values.isna().all():
            raise InputError(f"No site lies in a polygon of {name!r}. Check the CRS of both.")
        if near := int((inside.isna() & values.notna()).sum()):
            warn(f"The polygons of {name!r} just miss {counted(near, 'row')}. The nearest counts.")
        if own is not None:
            stated, found = (at.map(label, na_action="ignore").to_numpy() for at in (own, values))
            if (differ := pd.notna(stated) & pd.notna(found) & (stated != found)).any():
                warn(
                    f"{name!r} comes from the polygons, which disagree with the table's column in "
                    f"{first_rows(differ, own)}. They give {listed(found[differ], 5)}."
                )
        return values
