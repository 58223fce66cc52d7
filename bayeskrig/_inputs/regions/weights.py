"""How many people, or how much area, each region has in each cell."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from bayeskrig._core.errors import InputError, saying_once, warn_once
from bayeskrig._core.progress import progress_bar
from bayeskrig._inputs import Grid, Space
from bayeskrig._inputs.rasters import Band, RasterLike, open_raster
from bayeskrig._inputs.rasters.codes import warn_about_values
from bayeskrig._inputs.rasters.covariates import raster_crs
from bayeskrig._inputs.rasters.density import density_area, ground_areas
from bayeskrig._inputs.regions.lattice import Lattice, from_keys, keys
from bayeskrig._inputs.regions.reading import shapes_in
from bayeskrig._inputs.space import is_geographic, reproject

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_TILE = 768
#: A population pixel is cut into pieces at most a third of a cell wide.
_PIECES_A_SIDE = 3
#: Pixels are placed between every so many, where that is right to a thousandth of a cell.
_MESH, _STRAIGHT = 16, 0.008

#: Region numbers, cell keys and weights.
type _Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


class _Covered(NamedTuple):
    """A tile's columns and rows; then each polygon's pixels among those, and the shares covered."""

    x: np.ndarray
    y: np.ndarray
    pieces: np.ndarray
    across: np.ndarray
    down: np.ndarray
    shares: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Weights:
    """`matrix` is `(regions, cells)`, and holds only cells that weigh something."""

    cells: np.ndarray
    matrix: sparse.csc_array
    #: The share of each region's area that the population raster does not reach.
    unreached: np.ndarray
    #: The polygon layers' values in each column. A cell on a border has a column for each side.
    levels: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)

    @property
    def totals(self) -> np.ndarray:
        return self.matrix.sum(axis=1)


def by_area(lattice: Lattice, shapes: np.ndarray, space: Space, progress: bool) -> Weights:
    pieces, owners = _in_pixels(shapes, lattice)
    entries = []
    for tile in _coverage(pieces, None, progress):
        cells = np.column_stack([tile.x[tile.across], tile.y[tile.down]])
        areas = tile.shares * lattice.areas(cells, space)
        entries.append((owners[tile.pieces], keys(cells), areas))
    return _gathered(entries, np.zeros(len(shapes)))


@saying_once()
def by_population(
    lattice: Lattice, polygons: "GeoDataFrame", source: RasterLike, progress: bool
) -> Weights:
    """People are shared among regions on the raster's own grid, so its totals are kept."""
    with open_raster(source, "population=", key="population") as raster:
        crs = raster_crs(raster, lattice.crs, "The population raster")
        split = _split(lattice, raster, crs)
        size = np.array([len(raster.x), len(raster.y)]) * split
        fine = Lattice(np.array(raster.bounds[:2]), np.abs(raster.steps) / split, crs)
        shapes = shapes_in(polygons, crs)
        pieces, owners = _in_pixels(shapes, fine, raster.x.mean())
        entries, reached, per = [], np.zeros(len(shapes)), density_area(raster)
        negative: list[pd.Series] = []
        for tile in _coverage(pieces, size, progress):
            rows, columns = _as_stored(raster, tile.x // split[0], tile.y // split[1])
            window = raster.read(*(slice(at.min(), at.max() + 1) for at in (rows, columns)))
            cells = np.stack([rows[tile.down], columns[tile.across]]).T
            values = window[cells[:, 0] - rows.min(), cells[:, 1] - columns.min()]
            regions, shares = owners[tile.pieces], tile.shares
            reached += np.bincount(regions, shares * raster.covers(cells), len(shapes))
            warn_about_values(raster, "population", values, cells, "person")
            if (below := values < 0).any():
                negative.append(pd.Series(values[below], keys(cells[below])))
            people = values * shares / split.prod()
            if per is not None:
                people *= ground_areas(raster, crs, cells) / per
            lived = people > 0
            numbers = _cell_keys(lattice, fine, tile, lived)
            entries.append(_summed(regions[lived], numbers, people[lived]))
    if negative:
        _warn_about_negative(raster, pd.concat(negative))
    areas = np.bincount(owners, shapely.area(pieces), len(shapes))
    return _gathered(entries, 1 - np.divide(reached, areas, np.ones(len(areas)), where=areas > 0))


def people_in(grid: Grid, source: RasterLike, progress: bool) -> np.ndarray:
    """How many people live in each of a map's active cells."""
    import geopandas as gpd

    lattice = Lattice.of(grid)
    low = np.array([grid.x.min(), grid.y.min()]) - lattice.steps / 2
    high = low + lattice.steps * grid.shape[::-1]
    frame = gpd.GeoDataFrame(geometry=[shapely.box(*low, *high)], crs=grid.crs)
    weights = by_population(lattice, frame, source, progress)
    people = pd.Series(weights.matrix.toarray()[0], keys(weights.cells))
    return people.reindex(keys(lattice.cells(grid.centres())), fill_value=0.0).to_numpy()


def _split(lattice: Lattice, raster: Band, crs: str | None) -> np.ndarray:
    """Into how many pieces a pixel is cut along each axis."""
    corners = lattice.corner + lattice.steps * np.array([[0, 0], [1, 0], [0, 1]])
    moved = reproject(corners, lattice.crs, crs)
    if np.isnan(moved).any():
        raise InputError("The population raster's CRS does not reach the survey. Check both.")
    side = np.linalg.norm(moved[1:] - moved[0], axis=1).min()
    return np.ceil(_PIECES_A_SIDE * np.abs(raster.steps) / side - 1e-6).clip(min=1).astype(int)


def _as_stored(raster: Band, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the columns of pixels that are counted from the south-west."""
    rows = y if raster.steps[1] > 0 else len(raster.y) - 1 - y
    return rows, x if raster.steps[0] > 0 else len(raster.x) - 1 - x


def _cell_keys(lattice: Lattice, fine: Lattice, tile: _Covered, chosen: np.ndarray) -> np.ndarray:
    """Of the cell that holds each chosen pixel. Projecting them all would take most of the time."""

    def located(pixels: np.ndarray) -> np.ndarray:
        return lattice.locate(reproject(fine.centres(pixels), fine.crs, lattice.crs))

    x, y = (np.arange(at.min() // _MESH, at.max() // _MESH + 3) for at in (tile.x, tile.y))
    pixels = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2) * _MESH
    mesh = located(pixels).T.reshape(2, len(y), len(x))
    if all((np.abs(np.diff(mesh, 2, axis)) < _STRAIGHT).all() for axis in (1, 2)):
        for axis, own, first in ((2, tile.x, x[0]), (1, tile.y, y[0])):
            share = np.expand_dims(own % _MESH / _MESH, (0, 3 - axis))
            low, high = (mesh.take(own // _MESH - first + at, axis) for at in (0, 1))
            mesh = low + share * (high - low)
        found = keys(np.floor(mesh).astype(np.int64).reshape(2, -1).T)
        return found[(tile.down * len(tile.x) + tile.across)[chosen]]
    places = located(np.column_stack([tile.x[tile.across[chosen]], tile.y[tile.down[chosen]]]))
    if np.isnan(places).any():
        raise InputError("The regions reach beyond where the survey's CRS is defined.")
    return keys(np.floor(places).astype(np.int64))


def _warn_about_negative(raster: Band, values: pd.Series) -> None:
    """`values` are by cell. Nobody is the only reading of them, so they are not left to count."""
    commonest = raster.encoding.repack(values.value_counts().index.to_numpy()[:3])
    codes = ", ".join(f"{code:.10g}" for code in commonest)
    warn_once(
        "negative people",
        f"{raster.named('The population')} is negative in about {values.index.nunique():,} of its "
        f"cells, which are taken as empty. If they hold a code for no value, say so with "
        f"missing={{'population': [{codes}]}} or bk.Raster(..., missing=[{codes}]).",
    )


def _in_pixels(
    shapes: np.ndarray, lattice: Lattice, middle: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Polygons measured in a lattice's cells, and the region of each.

    Longitudes are brought within 180° of `middle`, or of the lattice's corner.
    """
    parts, owners = shapely.get_parts(shapes, return_index=True)
    if is_geographic(lattice.crs):
        middle = lattice.corner[0] if middle is None else middle
        globe = shapely.box(middle - 180, -91, middle + 180, 91)
        turns = [
            shapely.transform(parts, lambda xy, t=t: xy + t) for t in np.outer([0, -1, 1], [360, 0])
        ]
        parts, owners = np.concatenate(turns), np.tile(owners, 3)
        cut = ~shapely.contains(globe, shapely.envelope(parts))
        parts[cut] = shapely.intersection(parts[cut], globe)
        parts, index = shapely.get_parts(parts, return_index=True)
        owners = owners[index]
    solid = shapely.area(parts) > 0
    moved = shapely.transform(parts[solid], lambda xy: (xy - lattice.corner) / lattice.steps)
    return moved, owners[solid]


def _coverage(pieces: np.ndarray, size: np.ndarray | None, progress: bool) -> Iterator[_Covered]:
    """Tile by tile, of the pixels between 0 and `size`."""
    from exactextract import exact_extract
    from exactextract.raster import NumPyRasterSource

    bounds = shapely.bounds(pieces)
    lows, highs = np.floor(bounds[:, :2]).astype(int), np.ceil(bounds[:, 2:]).astype(int)
    if size is not None:
        lows, highs = lows.clip(0, size), highs.clip(0, size)
    tiles = defaultdict(list)
    for piece in np.flatnonzero((highs > lows).all(axis=1)):
        spans = map(range, lows[piece] // _TILE, (highs[piece] - 1) // _TILE + 1)
        for tile in itertools.product(*spans):
            tiles[tile].append(piece)
    with progress_bar("Weighting", len(tiles), progress) as bar:
        for tile, members in tiles.items():
            west, south = np.maximum(np.multiply(tile, _TILE), lows[members].min(axis=0))
            east, north = np.minimum(np.add(tile, 1) * _TILE, highs[members].max(axis=0))
            blank = np.zeros((north - south, east - west), np.float32)
            found = exact_extract(
                NumPyRasterSource(blank, west, south, east, north),
                [{"type": "Feature", "geometry": at.__geo_interface__} for at in pieces[members]],
                ["cell_id", "coverage"],
                output="pandas",
            )
            numbers = np.concatenate(found["cell_id"].tolist()).astype(np.int64)
            down = numbers // (east - west)
            yield _Covered(
                np.arange(west, east),
                np.arange(north - 1, south - 1, -1),
                np.repeat(members, found["cell_id"].map(len)),
                numbers - down * (east - west),
                down,
                np.concatenate(found["coverage"].tolist()).astype(float),
            )
            bar.update()


def _summed(regions: np.ndarray, numbers: np.ndarray, values: np.ndarray) -> _Entries:
    """One entry for each region and cell, so that a fine raster takes little memory."""
    if len(values):  # neighbours in a row are mostly in one cell, and sorting is slow
        starts = np.flatnonzero(np.append(True, (np.diff(numbers) | np.diff(regions)) != 0))
        regions, numbers, values = regions[starts], numbers[starts], np.add.reduceat(values, starts)
    distinct, column = np.unique(numbers, return_inverse=True)
    pairs, entry = np.unique(regions * len(distinct) + column, return_inverse=True)
    regions, column = np.divmod(pairs, max(len(distinct), 1))
    return regions, distinct[column], np.bincount(entry, values)


def _gathered(entries: list[_Entries], unreached: np.ndarray) -> Weights:
    nothing = np.zeros(0, np.int64)
    regions, numbers, values = map(np.concatenate, zip((nothing,) * 3, *entries, strict=True))
    distinct, column = np.unique(numbers, return_inverse=True)
    shape = len(unreached), len(distinct)
    matrix = sparse.csc_array((values.astype(float), (regions, column)), shape=shape)
    return Weights(from_keys(distinct), matrix, unreached)
