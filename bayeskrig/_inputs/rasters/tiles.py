"""Tiles of one grid, read as one band."""

from dataclasses import replace

import numpy as np

from bayeskrig._core.errors import InputError, warn_once
from bayeskrig._inputs.rasters.band import Band
from bayeskrig._inputs.rasters.encoding import Encoding
from bayeskrig._inputs.space import same_crs

MOST_TILES = 500  # they are open together


def mosaic(tiles: list[Band], name: str) -> Band:
    """Gaps have no data. Where tiles overlap, the first with a value gives it."""
    first = tiles[0]
    if len(tiles) == 1:
        return first
    names = [tile.origin or f"tile {number}" for number, tile in enumerate(tiles, start=1)]
    steps = np.abs(first.steps) * [1, -1]
    corners = np.array([[tile.x.min(), tile.y.max()] for tile in tiles])
    origin = np.array([corners[:, 0].min(), corners[:, 1].max()])
    for tile, own, corner in zip(tiles, names, corners, strict=True):
        ends = (np.array([corner, [tile.x.max(), tile.y.min()]]) - corners[0]) / steps
        fits = ends[0].round() + np.outer([0, 1], np.array(tile.shape[::-1]) - 1)
        alike = np.allclose(np.abs(tile.steps), np.abs(steps), rtol=1e-2)
        if not (alike and same_crs(tile.crs, first.crs)) or np.abs(ends - fits).max() > 0.05:
            raise InputError(
                f"{name} has tiles on different grids: {names[0]} and {own} differ in CRS, cell "
                "size or alignment. Make them one raster, with gdalwarp."
            )
    starts = ((corners - origin) / steps).round().astype(int)[:, ::-1]
    stops = starts + [tile.shape for tile in tiles]
    shape = stops.max(axis=0)

    def stored(window: tuple[slice, slice]) -> np.ndarray:
        low, high = np.transpose([at.indices(n)[:2] for at, n in zip(window, shape, strict=True)])
        values = np.full(high - low, np.nan)
        lows, highs = np.maximum(starts, low), np.minimum(stops, high)
        for at in np.flatnonzero((highs > lows).all(axis=1)):
            own = _north_up(tiles[at], lows[at] - starts[at], highs[at] - starts[at])
            target = values[*map(slice, lows[at] - low, highs[at] - low)]
            empty = np.isnan(target)
            if not empty.all() and (differ := np.abs(target - own) > 1e-5 * np.abs(own)).any():
                twin = ((starts == starts[at]) & (stops == stops[at])).all(axis=1).sum() > 1
                _warn_about_overlap(name, names[at], int(differ.sum()), twin)
            np.copyto(target, own, where=empty)
        return values

    packings = {tile.encoding.spent() for tile in tiles}
    return replace(
        first,
        x=origin[0] + steps[0] * np.arange(shape[1]),
        y=origin[1] + steps[1] * np.arange(shape[0]),
        steps=(float(steps[0]), float(steps[1])),
        crs=next((tile.crs for tile in tiles if tile.crs), None),
        stored=stored,
        encoding=packings.pop() if len(packings) == 1 else Encoding(),
        origin=f"{names[0]} and other tiles",
        warnings=tuple(dict.fromkeys(warning for tile in tiles for warning in tile.warnings)),
        tiles=tuple(map(tuple, np.hstack([starts, stops]).tolist())),
    )


def _north_up(tile: Band, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A window counted from the north-west, however the tile is stored."""
    flipped = np.array([tile.steps[1] > 0, tile.steps[0] < 0])
    first, last = np.where(flipped, [tile.shape - high, tile.shape - low], [low, high]).tolist()
    return np.flip(tile.read(*map(slice, first, last)), tuple(np.flatnonzero(flipped)))


def _warn_about_overlap(name: str, tile: str, count: int, same_area: bool) -> None:
    if same_area:
        raise InputError(
            f"{name} holds several rasters of one area, such as {tile}, so they are not tiles. "
            "Give one, as in 'rain.zip/june.tif' for a file in a zip, or give layers by time, as "
            "in {2019: ..., 2020: ...}."
        )
    warn_once(
        f"overlap of {name}",
        f"{name} has tiles that overlap and differ: {tile} does, in at least {count:,} cells. The "
        "earlier tile in the list is used there. To choose otherwise, merge them first.",
    )
