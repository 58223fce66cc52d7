"""Which columns, or which geometry, place a table's rows."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.accepted import Coords
from bayeskrig._inputs.coordinates.checks import (
    look_like_degrees,
    named_in_degrees,
    read_coordinates,
)
from bayeskrig._inputs.coordinates.degrees import holds_pairs, split_pairs
from bayeskrig._inputs.names import axis_of, coordinate_pairs, find_column
from bayeskrig._inputs.space import (
    LONGITUDE_LATITUDE,
    crs_name,
    crs_text,
    is_geographic,
    same_crs,
    stated_crs,
)
from bayeskrig._inputs.tables.reading import geometry_of
from bayeskrig._inputs.tables.values import read_numbers
from bayeskrig._inputs.wording import first_rows, listed

if TYPE_CHECKING:
    from geopandas import GeoSeries


@dataclass(frozen=True)
class Located:
    """A table whose columns `names` hold checked coordinates, NaN where they are missing."""

    table: pd.DataFrame
    names: tuple[str, ...]
    crs: str | None
    #: The columns of the table as it was read that they came from.
    sources: tuple[str, ...]

    @property
    def places(self) -> np.ndarray:
        return self.table[list(self.names)].to_numpy(dtype=float)

    def places_but(self, unusable: np.ndarray) -> np.ndarray:
        """With NaN in these rows, so that nothing is read there."""
        return np.where(unusable[:, None], np.nan, self.places)


def locate(
    table: pd.DataFrame,
    coords: Coords,
    crs: str | None,
    *,
    taken: Collection[str | None] = (),
    likely_crs: str | None = None,
    needed: bool = True,
    otherwise: str = "",
) -> Located:
    """Find and read the coordinates. Columns in `taken` have another job.

    `likely_crs` is assumed where nothing else gives one, unless the names say degrees. Unless they
    are `needed`, a table that gives no points has no coordinates at all. If they are,
    its refusal ends with `otherwise`.
    """
    geometry = geometry_of(table)
    if geometry is not None:
        table = pd.DataFrame(table.drop(columns=geometry.name))
    free = [name for name in table if name not in taken]
    if geometry is not None and (coords is None or _as_tuple(coords) == (geometry.name,)):
        if not needed and (shapely.get_dimensions(geometry.to_numpy()) == 2).any():
            return Located(table, (), crs, ())
        points, crs = _points(geometry, crs, likely_crs)
        table, names = _with_columns(table, points, is_geographic(crs))
        sources: tuple[str, ...] = ("geometry",)
    elif not needed and coords is None and not _has_coordinates(table, free):
        return Located(table, (), crs, ())
    elif coords is None and not _has_coordinates(table, free):
        raise InputError(
            "No columns are named like coordinates. Name them with coords=(x, y), longitude "
            f"first. The columns are {listed(table)}.{otherwise}"
        )
    else:
        names = _asked(list(table), coords) if coords is not None else _recognised(table, free, crs)
        sources = names
        if len(names) == 1 and holds_pairs(table[names[0]]):
            x, y, in_degrees = split_pairs(table[names[0]])
            in_degrees = is_geographic(crs) if crs else in_degrees
            table, names = _with_columns(table, [x, y], in_degrees)
        elif geometry is not None and crs is None and _repeat(table, names, geometry):
            crs = crs_text(geometry.crs)
    if crs is None:
        degrees = named_in_degrees(names) and not is_geographic(likely_crs)
        crs = LONGITUDE_LATITUDE if degrees else likely_crs
    places = read_coordinates(table, names, crs)
    table = table.copy(deep=False)
    for name, values in zip(names, places.T, strict=True):
        table[name] = values
    return Located(table, names, crs, sources)


def _as_tuple(coords: Coords) -> tuple[object, ...]:
    return tuple(coords) if np.iterable(coords) and not isinstance(coords, str) else (coords,)


def _asked(columns: list[str], coords: Coords) -> tuple[str, ...]:
    names = tuple(find_column(columns, name, "coords=") for name in _as_tuple(coords))
    if not names or len(set(names)) < len(names) or isinstance(coords, set):
        raise InputError(f"coords={coords!r} must name different columns in order, as in (x, y).")
    if tuple(map(axis_of, names[:2])) == ("latitude", "longitude"):
        raise InputError(
            f"The columns in coords={names} are swapped. Longitude comes first: "
            f"coords={(names[1], names[0], *names[2:])}."
        )
    return names


def _has_coordinates(table: pd.DataFrame, columns: list[str]) -> bool:
    return bool(coordinate_pairs(columns)) or any(holds_pairs(table[name]) for name in columns)


def _recognised(table: pd.DataFrame, columns: list[str], crs: str | None) -> tuple[str, ...]:
    found: list[tuple[str, ...]] = list(coordinate_pairs(columns))
    if len(found) > 1:
        found = [pair for pair in found if table[list(pair)].notna().any(axis=None)] or found
    if len(found) > 1 and crs is not None:
        found = [pair for pair in found if named_in_degrees(pair) == is_geographic(crs)] or found
    found = found or [(name,) for name in columns if holds_pairs(table[name])]
    if len(found) > 1:
        raise InputError(
            f"More than one choice of columns could be the coordinates: {listed(found)}. "
            f"Choose with, for example, coords={found[0]}."
        )
    return found[0]


def _points(
    geometry: "GeoSeries", crs: str | None, likely: str | None
) -> tuple[list[pd.Series], str | None]:
    shapes = np.asarray(geometry.array)
    counts = shapely.get_num_coordinates(shapes)
    if (counts > 1).any():
        kinds = pd.Series(geometry.array.geom_type, geometry.index, name="geometry")
        raise InputError(
            f"Each row needs one point as its geometry: {first_rows(counts > 1, kinds)}. Use "
            "table.set_geometry(table.representative_point()), or name columns with coords=. "
            "Only bk.fit, with one outcome, takes rows that are polygons."
        )
    values = np.full((len(shapes), 2), np.nan)
    values[counts == 1] = shapely.get_coordinates(shapes)
    own = stated_crs(geometry.array.crs, values)
    if not same_crs(own, crs):
        raise InputError(
            f"The geometry is in {crs_name(str(own))}, but crs= says {crs_name(str(crs))}. Leave "
            "crs= out, or convert the table first with .to_crs()."
        )
    crs = crs or own
    if crs is None:
        degrees = look_like_degrees(values[counts == 1]) and not is_geographic(likely)
        crs = LONGITUDE_LATITUDE if degrees else likely
        reading = crs_name(crs) if crs else "planar"
        warn(f"The geometry has no CRS, and is taken as {reading}. Give crs= to be sure.")
    return [pd.Series(column, geometry.index) for column in values.T], crs


def _with_columns(
    table: pd.DataFrame, columns: list[pd.Series], in_degrees: bool
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The table with these coordinates as columns, under names that overwrite nothing."""
    names, wanted = [], ("longitude", "latitude") if in_degrees else ("x", "y")
    for name, column in zip(wanted, columns, strict=True):
        while name in table and not _equal(table[name], read_numbers(column)[0]):
            name = f"point_{name}"
        names.append(name)
    added = {name: column.array for name, column in zip(names, columns, strict=True)}
    return table.assign(**added), tuple(names)


def _equal(column: pd.Series, values: np.ndarray) -> bool:
    return np.allclose(read_numbers(column)[0], values, rtol=1e-9, atol=1e-6, equal_nan=True)


def _repeat(table: pd.DataFrame, names: tuple[str, ...], geometry: "GeoSeries") -> bool:
    """Whether the columns hold the geometry's own coordinates, and so share its CRS."""
    corners = geometry.array.bounds[:, :2].T
    return len(names) > 1 and all(map(_equal, (table[name] for name in names), corners))
