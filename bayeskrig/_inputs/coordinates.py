"""Which columns place the rows, and whether their values make sense."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._errors import InputError, warn
from bayeskrig._inputs.names import axis_of, find_column, spelling
from bayeskrig._inputs.space import (
    LONGITUDE_LATITUDE,
    Space,
    crs_name,
    is_geographic,
    wrap,
)
from bayeskrig._inputs.values import as_degrees, as_numbers
from bayeskrig._inputs.wording import first_rows, listed


def coordinate_pairs(columns: Iterable[str]) -> list[tuple[str, str]]:
    """Every pair of columns whose names say they are coordinates."""
    axes = {name: axis_of(name) for name in columns}
    pairs = [
        (first, second)
        for first in axes
        if axes[first] in ("longitude", "x")
        for second in axes
        if (axes[first], axes[second]) in (("longitude", "latitude"), ("x", "y"))
    ]
    # `easting` goes with `northing`, which leaves a column `y` free to be something else.
    alike = [pair for pair in pairs if _style(pair[0]) == _style(pair[1])]
    paired = {name for pair in alike for name in pair}
    return [pair for pair in pairs if pair in alike or not paired & set(pair)]


def _style(name: str) -> str:
    """A coordinate's name without the part that tells its axis."""
    style = re.sub("longt?itude?|latt?itude?|long|lon|lng|lat", "°", spelling(name))
    return re.sub("east|north", "+", style).replace("y", "x")


def named_in_degrees(names: tuple[str, ...]) -> bool:
    return tuple(map(axis_of, names[:2])) == ("longitude", "latitude")


def choose_coordinates(columns: list[str], coords: Any, crs: str | None) -> tuple[str, ...]:
    """The coordinate columns: those asked for, or the one pair that the names allow."""
    if coords is not None:
        asked = coords if np.iterable(coords) and not isinstance(coords, str) else [coords]
        names = tuple(find_column(columns, name, "coords=") for name in asked)
        if not names or len(set(names)) < len(names):
            raise InputError(f"coords={coords!r} must name different columns, as in (x, y).")
        if tuple(map(axis_of, names[:2])) == ("latitude", "longitude"):
            raise InputError(
                f"The columns in coords={names} are swapped. Longitude comes first: "
                f"coords={(names[1], names[0])}."
            )
        return names
    pairs = coordinate_pairs(columns)
    if len(pairs) > 1 and crs is not None:
        pairs = [pair for pair in pairs if named_in_degrees(pair) == is_geographic(crs)] or pairs
    if len(pairs) > 1:
        raise InputError(
            f"More than one pair of columns could be the coordinates: {listed(pairs)}. "
            f"Choose with, for example, coords={pairs[0]}."
        )
    if not pairs:
        raise InputError(
            "No columns are named like coordinates. Name them with coords=(x, y), longitude "
            f"first. The columns are {listed(columns)}."
        )
    return pairs[0]


def read_coordinates(table: pd.DataFrame, names: tuple[str, ...], crs: str | None) -> np.ndarray:
    """The checked coordinates of every row, NaN where they are missing."""
    if crs is not None and (len(names) < 2 or (is_geographic(crs) and len(names) > 2)):
        raise InputError(
            f"Coordinates in {crs_name(crs)} are two columns, but coords= names {len(names)}. "
            "For three dimensions, use projected coordinates, all in one unit."
        )
    if is_geographic(crs):
        columns = [
            as_degrees(table[names[0]], "longitude"),
            as_degrees(table[names[1]], "latitude"),
        ]
        _check_degrees(*columns)
    else:
        columns = [as_numbers(table[name]) for name in names]
    values = np.column_stack(columns)
    if np.isinf(values).any():
        wrong = first_rows(np.isinf(values).any(axis=1), *columns)
        raise InputError(f"Coordinates must be finite: {wrong}. Correct or empty those cells.")
    if crs and not is_geographic(crs) and named_in_degrees(names) and within_degrees(values):
        raise InputError(
            f"{listed(names)} hold degrees, but {crs_name(crs)} is a projected system. crs= says "
            f"what the coordinates are in now: leave it out, or give crs={LONGITUDE_LATITUDE!r}."
        )
    return values


def _check_degrees(longitude: pd.Series, latitude: pd.Series) -> None:
    for column, low, high in ((longitude, -360, 360), (latitude, -90, 90)):
        wrong = ((column < low) | (column > high)).to_numpy()
        if not wrong.any():
            continue
        if column.abs().median() > 360:
            cause = (
                "They look like metres: give their system with crs=, such as crs='EPSG:32632' "
                "for UTM zone 32N. If they are degrees, the decimal mark has been lost."
            )
        elif column is latitude and longitude.abs().max() <= 90 and latitude.abs().max() <= 360:
            cause = f"Are {longitude.name!r} and {latitude.name!r} swapped, or is it a typing slip?"
        else:
            cause = "Look for a lost decimal mark, or a code for a missing value; empty such cells."
        raise InputError(
            f"{column.name!r} must be in degrees from {low} to {high}: "
            f"{first_rows(wrong, column)}. {cause}"
        )


def within_degrees(values: np.ndarray) -> bool:
    return values.shape[1] == 2 and not (np.abs(values) > [360, 90]).any()


def look_like_degrees(values: np.ndarray) -> bool:
    """Whether planar coordinates are more likely a region of the globe than a plot of land."""
    values = values[(values != 0).any(axis=1)]
    if len(values) < 3 or not within_degrees(values) or (values * 2 % 1 == 0).all():
        return False
    low, span = values.min(axis=0), np.ptp(values, axis=0)
    holds_origin = (low < span / 4) & (low + span > 0)
    return not holds_origin.all() and span[1] < 60


def without_fix(values: np.ndarray, crs: str | None) -> np.ndarray:
    """Rows at (0, 0), which GPS units write for no fix, when the other sites are far away."""
    zero = (values == 0).all(axis=1)
    others = values[~zero & ~np.isnan(values).any(axis=1)]
    if values.shape[1] != 2 or not zero.any() or len(others) < 2:
        return np.zeros(len(values), dtype=bool)
    from scipy.spatial import KDTree

    space = Space.around(others, ("x", "y"), crs)
    positions = space.positions(others[number_sites(others, space.geographic)[1]])
    tree = KDTree(positions)
    gap = tree.query(space.positions([0, 0])[0])[0]
    extent = float(np.linalg.norm(np.ptp(positions, axis=0)))
    if space.geographic or look_like_degrees(others):
        spacing = np.quantile(tree.query(positions, k=2)[0][:, 1].clip(max=extent), 0.9)
        return zero & (gap > 3 * spacing)
    return zero & (len(positions) > 3) & (gap > 2 * extent)


def number_sites(values: np.ndarray, geographic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's site, in order of first appearance, and each site's first row."""
    if geographic:
        # Rounding to a hundredth of a millimetre makes 190.1 and -169.9 the same number.
        longitude = np.where(np.abs(values[:, 1]) == 90, 0, wrap(values[:, 0], 0))
        values = np.column_stack([longitude, values[:, 1]]).round(10)
    site = np.zeros(len(values), dtype=np.int64)
    for column in values.T:
        codes, distinct = pd.factorize(column + 0.0)
        site = pd.factorize(site * len(distinct) + codes)[0]
    return site.astype(np.int64), np.unique(site, return_index=True)[1]


def doubt_coordinates(space: Space, sites: np.ndarray) -> None:
    """Warn of coordinates that can be used but are probably not what was meant."""
    names = listed(space.names)
    if space.crs is None and look_like_degrees(sites):
        warn(
            f"{names} look like longitude and latitude but are taken as planar, so distances and "
            f"the range are in their own unit. If they are degrees, pass "
            f"crs={LONGITUDE_LATITUDE!r}."
        )
    elif space.crs is not None and not space.geographic and look_like_degrees(sites):
        warn(
            f"{names} look like longitude and latitude, but {crs_name(space.crs)} is in "
            f"{space.unit}. If they are degrees, pass crs={LONGITUDE_LATITUDE!r}."
        )
