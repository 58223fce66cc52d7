"""A polygon layer as a covariate: at any place, the value of the polygon that holds it."""

import dataclasses
import difflib
import os
import unicodedata
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import shapely

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.formula.expressions import label
from bayeskrig._inputs.names import find_column, spelling
from bayeskrig._inputs.rasters import is_raster
from bayeskrig._inputs.regions.adjacency import neighbors
from bayeskrig._inputs.regions.namesakes import find_namesakes
from bayeskrig._inputs.regions.reading import in_own_crs, read_regions
from bayeskrig._inputs.space import crs_text, is_geographic, longitude_span, reproject, wrap
from bayeskrig._inputs.tables.reading import geometry_of
from bayeskrig._inputs.wording import counted, first_rows, listed

if TYPE_CHECKING:
    import geopandas as gpd

_SUFFIXES = (".geojson", ".json", ".topojson", ".gpkg", ".shp", ".fgb", ".kml", ".parquet", ".zip")
#: How far outside every polygon a site may lie, as a share of a typical polygon's width.
_REACH = 0.1
#: Of a polygon that counts as within another. Outlines from two sources never quite agree.
LEAST_INSIDE = 0.95
_MOST_NAMED = 20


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
    #: The value beyond the polygons, if there is one.
    outside: float | None = None

    @classmethod
    def read(cls, source: object, name: str, crs: str | None, districts: bool = False) -> Self:
        """`crs` is the survey's, for polygons that have none. Of `districts`, each name is one."""
        if isinstance(source, cls):
            return source
        table = in_own_crs(source, crs)
        if name in table.index.names and name not in table:
            table = table.reset_index()
        column = find_column(table.columns.drop("geometry"), name, f"the polygons of {name!r}")
        table = table[table[column].notna() & (table.geometry.count_coordinates() > 0)]
        if pd.api.types.infer_dtype(table[column]) == "string":  # as a survey's text is cleaned
            table[column] = [unicodedata.normalize("NFC", at).strip() for at in table[column]]
        if districts:
            _warn_about_namesakes(table.reset_index(drop=True), column)
        table = table[[column, "geometry"]].set_axis(["value", "geometry"], axis=1)
        return cls(table.reset_index(drop=True))

    @cached_property
    def merged(self) -> "gpd.GeoSeries":
        """One shape for each value, under its label, in order of first appearance."""
        table = self.table.assign(value=self.table["value"].map(label).astype(str))
        if table["value"].is_unique:
            return table.set_index("value").geometry
        return table.dissolve("value", sort=False).geometry

    @property
    def neighbors(self) -> np.ndarray:
        """The pairs of `merged` that share a border, which may be the 180th meridian."""
        shapes = self.merged.to_numpy()
        if is_geographic(crs_text(self.table.crs)):
            west, east = longitude_span(shapely.get_coordinates(shapes)[:, 0])
            if east > 180 > east - west:
                moved = shapely.transform(shapes, lambda at: at + [360, 0] * (at[:, :1] < 0))
                shapes = shapely.make_valid(moved, method="structure")
        return neighbors(shapes)

    def numbered(self, name: str, values: pd.Series) -> np.ndarray:
        """Each value's place in `merged`, or -1 for an empty one. Any other is refused."""
        codes, distinct = pd.factorize(values)
        labels, known = pd.Index([*map(label, distinct)], dtype=str), self.merged.index
        found = known.get_indexer(labels)
        if len(unknown := labels[found < 0]):
            spelt, shown = {spelling(at): at for at in known}, []
            for each in unknown[:_MOST_NAMED]:
                close = difflib.get_close_matches(spelling(each), spelt, 2, cutoff=0.5)
                shown.append(f"{each!r} (nearest: {listed(map(spelt.get, close)) or 'none'})")
            more = f"; and {len(unknown) - len(shown):,} more" * (len(unknown) > len(shown))
            raise InputError(
                f"No polygon of {name!r} is called {'; '.join(shown)}{more}. Spell each as the "
                f"layer does, which has {listed(known, 5)}."
            )
        return np.append(found, -1)[codes]

    def inside(self, name: str, values: pd.Series) -> np.ndarray:
        """A point in the polygon that each value names, in the layer's CRS; or NaN."""
        points = shapely.get_coordinates(shapely.point_on_surface(self.merged.to_numpy()))
        return np.vstack([points, [np.nan, np.nan]])[self.numbered(name, values)]

    def throughout(self, name: str, other: "Zones", of: str, values: pd.Series) -> pd.Series:
        """Its value in the polygon of an `other` layer that each value names; NaN if none."""
        which, crs = other.numbered(of, values), crs_text(other.table.crs)
        shapes, own = other.merged.to_numpy(), read_regions(self.merged.reset_index(), crs)
        found = self.at(other.inside(of, other.merged.index.to_series()), crs)
        used = np.intersect1d(which, np.flatnonzero(found.notna()))
        holders = own.geometry.to_numpy()[self.numbered(name, found[used])]
        held = shapely.intersection(shapes[used], holders)
        shares = shapely.area(held) / shapely.area(shapes[used])
        if len(across := other.merged.index[used[shares < LEAST_INSIDE]]):
            raise InputError(
                f"The polygons {listed(across, 8)} span several values of {name!r}, and a row can "
                "have only one. Give it as a column of the table."
            )
        return found.reindex(which)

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
        outside = np.flatnonzero(which == len(shapes))
        if reach and self.outside is None and outside.size:
            most = _REACH * np.median(shapely.area(shapes)) ** 0.5
            point, polygon = shapely.STRtree(copies).query_nearest(points[outside], most)
            np.minimum.at(which, outside[point], polygon)
        return self.values(which)

    def values(self, which: np.ndarray) -> pd.Series:
        """Of the polygons with these numbers. Any other number is outside them all."""
        values = self.table["value"].reindex(which).reset_index(drop=True)
        return values if self.outside is None else values.fillna(self.outside)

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


def _warn_about_namesakes(table: "gpd.GeoDataFrame", column: str) -> None:
    group, names = pd.factorize(table[column])
    if len(names) < len(table) and (namesakes := find_namesakes(table, [column], group)[0]):
        warn(
            f"Polygons with the same {column!r} are one district, though these look like separate "
            f"ones: {listed(names[namesakes])}. If they are, use a column that tells them apart."
        )
