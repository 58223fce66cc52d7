"""A street map for the interactive map: whose tiles, and where on our map they belong."""

from collections.abc import Mapping
from urllib.parse import urlsplit

import numpy as np
import xyzservices

from bayeskrig._core.errors import InputError
from bayeskrig._figures.scene import Scene
from bayeskrig._inputs.space import LONGITUDE_LATITUDE, is_geographic, reproject, wrap

type Tiles = bool | str | Mapping[str, object] | None

#: The lattice has so many nodes a side, and is so many times as wide as the map.
_NODES, _REACH = 49, 4


def street_map(tiles: Tiles, crs: str | None) -> dict[str, object] | None:
    """What the page must know of the provider that `tiles` names."""
    if tiles is None or tiles is False:
        return None
    if crs is None:
        raise InputError("A street map needs to know where the survey is. Give crs= when fitting.")
    given = "OpenStreetMap.Mapnik" if tiles is True else tiles
    try:
        if isinstance(given, str):
            given = {"url": given} if "{" in given else xyzservices.providers.query_name(given)
        address = urlsplit(str(given["url"]))
        named = {"name": "", "attribution": f"Tiles from {address.hostname}"}
        provider = xyzservices.TileProvider({**named, **given})
        url = None if provider.requires_token() else provider.build_url()
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise InputError(
            'tiles must be True, a provider of xyzservices such as "OpenTopoMap", or an address '
            f'such as "https://example.org/{{z}}/{{x}}/{{y}}.png", not {tiles!r:.80}.'
        ) from None
    if url is None:
        raise InputError(
            f"{provider.name} needs a key. Give tiles= the provider from xyzservices.providers, "
            "with your key set in it."
        )
    if address.scheme not in ("http", "https") or not all(f"{{{at}}}" in url for at in "xyz"):
        raise InputError("The address of tiles must begin with http, and hold {z}, {x} and {y}.")
    if provider.get("crs", "EPSG:3857") != "EPSG:3857":
        raise InputError(f"{provider.name} is not in Web Mercator. Choose another provider.")
    defaults = {"attribution": "", "min_zoom": 0, "max_zoom": 18, "tms": False}
    return {"url": url} | {key: provider.get(key, usual) for key, usual in defaults.items()}


def lattice(scene: Scene) -> tuple[list[float], np.ndarray]:
    """A square round the map, and `(rows, columns, 2)` of the map's coordinates across it.

    The square is its left, top and side in Web Mercator, where the world runs from 0 to 1. The
    page bends each tile by these, so that our cells stay in their own CRS.
    """
    shares = np.indices((5, 5)).reshape(2, -1).T / 4
    around = scene.bounds[0] + shares * np.ptp(scene.bounds, axis=0)
    longitude, latitude = reproject(around, scene.crs, LONGITUDE_LATITUDE).T
    longitude = wrap(longitude, longitude[len(around) // 2])
    north = np.arcsinh(np.tan(np.radians(latitude.clip(-85, 85))))
    world = np.column_stack([longitude / 360 + 0.5, 0.5 - north / (2 * np.pi)])
    low, high = np.nanmin(world, axis=0), np.nanmax(world, axis=0)
    side = min(_REACH * (high - low).max(), 0.999)
    corner = (low + high - side) / 2
    x, y = np.meshgrid(*np.linspace(corner, corner + side, _NODES).T)
    degrees = np.stack([360 * (x - 0.5), np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * y))))], -1)
    places = reproject(degrees.reshape(-1, 2), LONGITUDE_LATITUDE, scene.crs)
    if is_geographic(scene.crs):
        places[:, 0] = wrap(places[:, 0], scene.bounds[:, 0].mean())
    return [*corner.tolist(), float(side)], places.reshape(_NODES, _NODES, 2)
