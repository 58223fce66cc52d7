"""The cells that regions are made of.

The lattice, and the part of it that is simulated, follow from the fit rather than the regions.
So any division of a territory meets the same random surfaces.
"""

import dataclasses
from typing import Self

import numpy as np
import shapely

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs import Grid, Space, Survey
from bayeskrig._inputs.grid import DEFAULT_CELLS, check_resolution, round_down
from bayeskrig._inputs.limits import MOST_POINTS
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.rasters.covariates import raster_crs
from bayeskrig._inputs.space import degree_lengths, is_geographic, reproject, wrap
from bayeskrig._inputs.targets.extents import bounds_of, finest_raster

#: Cells to a range: sought by default, and the fewest that pass without a warning.
_SOUGHT, _FEWEST = 10, 5
_MOST_DEFAULT_CELLS = 300_000
_MARGIN = 0.1
_SMALLEST_BLOCK, _LARGEST_BLOCK = 4, 64


@dataclasses.dataclass(frozen=True, eq=False)
class Lattice:
    """Cells without end. A cell is a pair of whole numbers: steps east and north of `corner`."""

    corner: np.ndarray
    steps: np.ndarray
    crs: str | None

    @classmethod
    def of(cls, grid: Grid) -> Self:
        """A grid's cells, counted from one in its middle."""
        steps, middle = np.abs(grid.steps), [axis[len(axis) // 2] for axis in (grid.x, grid.y)]
        return cls(middle - steps / 2, steps, grid.crs)

    def cells(self, places: np.ndarray) -> np.ndarray:
        return np.floor(self.locate(places)).astype(np.int64)

    def locate(self, places: np.ndarray) -> np.ndarray:
        if is_geographic(self.crs):
            places = np.column_stack([wrap(places[:, 0], self.corner[0]), places[:, 1]])
        return (places - self.corner) / self.steps

    def centres(self, cells: np.ndarray) -> np.ndarray:
        return self.corner + (cells + 0.5) * self.steps

    def positions(self, cells: np.ndarray, space: Space) -> np.ndarray:
        return space.positions(reproject(self.centres(cells), self.crs, space.crs))

    def sides(self, space: Space) -> np.ndarray:
        """The width and height of the cell at the corner, in the unit of distance."""
        return np.linalg.norm(self._edges(np.zeros((1, 2)), space)[:, 0], axis=1)

    def areas(self, cells: np.ndarray, space: Space) -> np.ndarray:
        """In the square of the unit of distance, whatever the lattice's own CRS."""
        across, up = self._edges(cells, space)
        return np.sqrt(
            (across**2).sum(axis=1) * (up**2).sum(axis=1) - (across * up).sum(axis=1) ** 2
        )

    def _edges(self, cells: np.ndarray, space: Space) -> np.ndarray:
        halves = np.eye(2) / 2
        return np.array(
            [self.positions(cells + h, space) - self.positions(cells - h, space) for h in halves]
        )

    def scaled(self, factor: float) -> Self:
        return dataclasses.replace(self, steps=self.steps * factor)


def keys(cells: np.ndarray) -> np.ndarray:
    """One sortable number for each cell."""
    return cells[:, 1] * 2**32 + cells[:, 0]


def from_keys(numbers: np.ndarray) -> np.ndarray:
    rows, columns = np.divmod(numbers + 2**31, 2**32)
    return np.column_stack([columns - 2**31, rows])


def choose_lattice(
    survey: Survey,
    range_: float,
    resolution: float | None,
    rasters: dict[str, RasterLike],
    crs: str | None,
) -> Lattice:
    """Cells of the given size; or else the finest covariate's, or new ones, fine for the range.

    `crs` is for a survey that has none.
    """
    if resolution is None and rasters:
        lattice = _after_raster(survey, rasters, crs)
        split = max(np.ceil(lattice.sides(survey.space).max() * _SOUGHT / range_), 1)
        room = np.sqrt(_MOST_DEFAULT_CELLS / _home_size(lattice, survey))
        return lattice.scaled(1 / min(split, np.floor(room)) if room >= 1 else np.ceil(1 / room))
    space = survey.space
    middle = np.mean(bounds_of(survey.coordinates, space.crs), axis=0)
    steps = 1 / degree_lengths(middle[1]) if space.geographic else np.ones(2)
    unit = Lattice(middle, steps, space.crs or crs)
    if resolution is not None:
        return unit.scaled(check_resolution(resolution))
    area = (np.ptp(_home(unit, survey), axis=0) / steps).prod()
    side = round_down(min(np.sqrt(area / DEFAULT_CELLS), range_ / _SOUGHT))
    return unit.scaled(max(side, np.sqrt(area / _MOST_DEFAULT_CELLS)))


def _after_raster(survey: Survey, rasters: dict[str, RasterLike], crs: str | None) -> Lattice:
    raster = finest_raster(rasters)
    crs = raster_crs(raster, survey.space.crs, "The finest covariate raster") or crs
    steps, first = np.abs(raster.steps), np.array(raster.bounds[:2])
    sites = reproject(survey.coordinates, survey.space.crs, crs)
    middle = np.mean(bounds_of(sites, crs), axis=0)
    if is_geographic(crs):
        middle[0] = wrap(middle[0], raster.x.mean())
    return Lattice(first + steps * np.round((middle - first) / steps), steps, crs)


def _home(lattice: Lattice, survey: Survey) -> np.ndarray:
    """Two corners of the box round the sites and its margin, from the lattice's corner."""
    sites = reproject(survey.coordinates, survey.space.crs, lattice.crs)
    sides = np.ptp(bounds_of(sites, lattice.crs), axis=0)
    return np.outer([-1, 1], sides / 2 + _MARGIN * sides.max())


def _home_size(lattice: Lattice, survey: Survey) -> float:
    return float(np.ceil(np.ptp(_home(lattice, survey), axis=0) / lattice.steps).prod())


def _cell_count(lattice: Lattice, shapes: np.ndarray, most: int) -> float:
    """Regions may overlap, which is allowed for if they would have more than `most` cells."""
    count = shapely.area(shapes[~shapely.is_missing(shapes)]).sum() / lattice.steps.prod()
    return count if count <= most else shapely.union_all(shapes).area / lattice.steps.prod()


def coarsened(lattice: Lattice, shapes: np.ndarray) -> Lattice:
    """A default lattice, with larger cells if the territory is very large."""
    excess = _cell_count(lattice, shapes, _MOST_DEFAULT_CELLS) / _MOST_DEFAULT_CELLS
    return lattice if excess <= 1 else lattice.scaled(2 ** np.ceil(np.log2(excess) / 2))


def check_cell_count(lattice: Lattice, shapes: np.ndarray, most: int) -> None:
    if (count := _cell_count(lattice, shapes, most)) > most:
        raise InputError(
            f"The regions would have {count:,.0f} cells; the limit is {most:,}. Give a coarser "
            "resolution=, in kilometres for longitude/latitude and else the coordinates' unit."
        )


def warn_about_size(side: float, range_: float, unit: str) -> None:
    if side > range_ / _FEWEST:
        unit = f" {unit}".rstrip()
        warn(
            f"Cells of {side:.3g}{unit} are coarse next to the range of about {range_:.3g}{unit}. "
            "One point stands for each cell, so estimates are rough and intervals too wide. Give "
            f"resolution={round_down(range_ / _SOUGHT):g} or less."
        )


def territory(lattice: Lattice, survey: Survey, needed: np.ndarray, most: int) -> np.ndarray:
    """The box round the sites, if it has at `most` that many cells, and whole blocks for needed
    cells outside it; sorted by key."""
    half = np.ceil(_home(lattice, survey)[1] / lattice.steps).astype(np.int64)
    side = int(np.clip(half.max() // 2, 1, _LARGEST_BLOCK))
    if _home_size(lattice, survey) > most:
        half, side = np.zeros(2, np.int64), _SMALLEST_BLOCK
    home = np.indices(2 * half).reshape(2, -1).T - half
    outside = needed[((needed < -half) | (needed >= half)).any(axis=1)]
    blocks = from_keys(np.unique(keys(outside // side)))
    if len(home) + len(blocks) * side**2 > MOST_POINTS:  # scattered regions, or a vast territory
        return needed
    filled = side * blocks[:, None] + np.indices((side, side)).reshape(2, -1).T
    cells = from_keys(np.union1d(keys(home), keys(filled.reshape(-1, 2))))
    usable = np.isfinite(lattice.positions(cells, survey.space)).all(axis=1)
    if not np.isin(keys(needed), keys(cells[usable])).all():
        raise InputError("The regions reach beyond where the survey's CRS is defined.")
    return cells[usable]
