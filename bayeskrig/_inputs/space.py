"""How coordinates become distances."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bayeskrig._core.errors import InputError

if TYPE_CHECKING:
    import pyproj

EARTH_RADIUS = 6371.0088
KM_PER_DEGREE = EARTH_RADIUS * np.pi / 180
LONGITUDE_LATITUDE = "EPSG:4326"


@dataclass(frozen=True)
class Space:
    """The coordinates of a survey: their columns, their CRS and the unit of distance."""

    names: tuple[str, ...]
    crs: str | None
    geographic: bool
    unit: str
    origin: tuple[float, ...]

    @classmethod
    def around(cls, coordinates: np.ndarray, names: tuple[str, ...], crs: str | None) -> "Space":
        """The space whose origin is in the middle of these coordinates."""
        if not names:
            return cls((), None, False, "", ())
        if is_geographic(crs):
            x, y, z = _directions(coordinates).mean(axis=0)
            middle = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
            return cls(names, crs, True, "km", tuple(middle.tolist()))
        middle = (coordinates.min(axis=0) + coordinates.max(axis=0)) / 2
        return cls(names, crs, False, planar_unit(crs), tuple(middle.tolist()))

    def positions(self, coordinates: ArrayLike) -> np.ndarray:
        """Points between which the Euclidean distance is the model's distance."""
        if np.shape(coordinates)[1:] == (0,):  # rows that are nowhere in particular
            return np.asarray(coordinates)
        coordinates = np.asarray(coordinates, dtype=float).reshape(-1, len(self.names))
        if self.geographic:
            return EARTH_RADIUS * (_directions(coordinates) - _directions(np.array([self.origin])))
        return coordinates - self.origin

    def flatten(self, coordinates: ArrayLike) -> np.ndarray:
        """East and north of the origin; azimuthal equidistant for longitude and latitude."""
        positions = self.positions(coordinates)
        if not self.geographic:
            return np.column_stack([positions, np.zeros((len(positions), 2))])[:, :2]
        longitude, latitude = self.origin
        axes = _directions(np.array([[longitude + 90, 0], [longitude, latitude + 90], self.origin]))
        east, north, up = axes @ positions.T
        arc = EARTH_RADIUS * np.arctan2(np.hypot(east, north), up + EARTH_RADIUS)
        bearing = np.arctan2(east, north)
        return np.column_stack([arc * np.sin(bearing), arc * np.cos(bearing)])


def _directions(coordinates: np.ndarray) -> np.ndarray:
    longitude, latitude = np.radians(coordinates).T
    across = np.cos(latitude)
    return np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )


@lru_cache(maxsize=64)
def parsed_crs(crs: str) -> "pyproj.CRS":
    import pyproj

    return pyproj.CRS.from_user_input(crs)


def crs_text(crs: object) -> str | None:
    """Anything pyproj takes as a CRS, as an authority code or else WKT."""
    if crs is None:
        return None
    import pyproj

    try:
        parsed = pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"crs={crs!r} is not a known coordinate reference system. Give an EPSG code, such as "
            "crs='EPSG:4326' for longitude and latitude."
        ) from None
    authority = parsed.to_authority(min_confidence=100)
    if authority == ("OGC", "CRS84"):
        return LONGITUDE_LATITUDE
    return ":".join(authority) if authority else parsed.to_wkt()


def stated_crs(crs: object, coordinates: np.ndarray) -> str | None:
    """A geometry's CRS, unless it cannot be true: GDAL says degrees for any bare GeoJSON."""
    text = crs_text(crs)
    return None if is_geographic(text) and (np.abs(coordinates) > 1000).any() else text


def check_usable(crs: str | None) -> None:
    if crs in (None, LONGITUDE_LATITUDE):
        return
    axes = parsed_crs(crs).axis_info
    if len(axes) != 2 or (is_geographic(crs) and "degree" not in axes[0].unit_name.lower()):
        raise InputError(
            f"{crs_name(str(crs))} is neither in degrees nor a map projection. Convert the "
            f"coordinates first, as with a GeoDataFrame's .to_crs({LONGITUDE_LATITUDE!r})."
        )


def crs_name(crs: str) -> str:
    return crs if len(crs) < 30 else parsed_crs(crs).name


def is_geographic(crs: str | None) -> bool:
    return crs is not None and (crs == LONGITUDE_LATITUDE or parsed_crs(crs).is_geographic)


def planar_unit(crs: str | None) -> str:
    if crs is None:
        return ""
    name = parsed_crs(crs).axis_info[0].unit_name
    return {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft"}.get(name.lower(), name)


def same_crs(first: str | None, second: str | None) -> bool:
    """Whether coordinates pass unchanged. One without a CRS is taken to be in the other's."""
    if first is None or second is None or first == second:
        return True
    return parsed_crs(first).equals(parsed_crs(second), ignore_axis_order=True)


def reproject(coordinates: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Coordinates in another CRS, NaN where it does not reach."""
    if same_crs(source, target):
        return coordinates
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"There is no way from {crs_name(str(source))} to {crs_name(str(target))}. "
            "Check the CRS of each input."
        ) from None
    moved = coordinates.copy()
    moved[:, 0], moved[:, 1] = transformer.transform(coordinates[:, 0], coordinates[:, 1])
    return np.where(np.isfinite(moved), moved, np.nan)


def degree_lengths(latitude: float) -> np.ndarray:
    """The km in a degree of longitude, and in one of latitude."""
    return KM_PER_DEGREE * np.array([np.cos(np.radians(latitude)), 1])


def wrap(longitude: np.ndarray, middle: float) -> np.ndarray:
    """The same longitudes, written within 180° of `middle`."""
    return longitude - 360 * np.floor((longitude - middle + 180) / 360)


def longitude_span(longitude: np.ndarray) -> tuple[float, float]:
    """West and east ends of the shortest arc that holds every longitude."""
    west, east = longitude.min(), longitude.max()
    if east - west > 180:
        ordered = np.unique(wrap(longitude, 0))
        gaps = np.diff(ordered, prepend=ordered[-1] - 360)
        west = ordered[gaps.argmax()]
        east = west + 360 - gaps.max()
    return float(west), float(east)
