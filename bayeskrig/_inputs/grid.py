"""A regular grid of cells, and the choice of one for a map."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.space import EARTH_RADIUS, degree_lengths, is_geographic, planar_unit

if TYPE_CHECKING:
    from affine import Affine

#: West, south, east and north.
type Bounds = tuple[float, float, float, float] | np.ndarray

DEFAULT_CELLS = 10_000
_LONGEST_SIDE = 1_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell centres, the signed step between them, and which cells are predicted."""

    x: np.ndarray
    y: np.ndarray
    steps: tuple[float, float]
    crs: str | None
    active: np.ndarray
    #: The map that this is a chunk of.
    frame: "Grid | None" = None

    @classmethod
    def whole(
        cls, x: np.ndarray, y: np.ndarray, steps: tuple[float, float], crs: str | None
    ) -> "Grid":
        """Every cell is active, which takes no memory however many there are."""
        return cls(x, y, steps, crs, np.broadcast_to(True, (len(y), len(x))))

    def __reduce__(self) -> tuple[object, ...]:
        """A whole grid is sent as its axes: pickle would write out a flag for every cell."""
        axes = self.x, self.y, self.steps, self.crs
        whole = not any(self.active.strides) and self.active[:1, :1].all()
        if whole and self.frame is None:
            return Grid.whole, axes
        return Grid, (*axes, self.active, self.frame)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    @property
    def transform(self) -> "Affine":
        """The affine map from (column, row) to a cell's corner."""
        from affine import Affine

        across, down = self.steps
        return Affine(across, 0, self.x[0] - across / 2, 0, down, self.y[0] - down / 2)

    def centres(self) -> np.ndarray:
        """The centres of the active cells, row by row."""
        rows, columns = np.nonzero(self.active)
        return np.column_stack([self.x[columns], self.y[rows]])

    def cell_areas(self) -> np.ndarray:
        """Every cell's area, (y, x): in km² for longitude/latitude, else the CRS's unit squared."""
        across, down = np.abs(self.steps)
        if not is_geographic(self.crs):
            return np.full(self.shape, across * down)
        south, north = np.radians(np.clip([self.y - down / 2, self.y + down / 2], -90, 90))
        areas = EARTH_RADIUS**2 * np.radians(across) * (np.sin(north) - np.sin(south))
        return np.repeat(areas[:, None], len(self.x), axis=1)


def continued(centres: np.ndarray, step: float, index: np.ndarray) -> np.ndarray:
    """The centres with these numbers along an axis, which goes on past its ends."""
    inside = index.clip(0, len(centres) - 1)
    return centres[inside] + (index - inside) * step


def check_resolution(resolution: object) -> float:
    if not (isinstance(resolution, int | float | np.number) and 0 < resolution < np.inf):
        raise InputError(f"resolution= must be one positive number, not {resolution!r}.")
    return float(resolution)


def cover(bounds: Bounds, crs: str | None, resolution: float | None) -> tuple[Grid, str]:
    """A north-up grid over (west, south, east, north), square on the ground; its size in words."""
    west, south, east, north = bounds
    scale, unit = np.ones(2), planar_unit(crs) or "coordinate units"
    if is_geographic(crs):
        south, north = max(south, -90), min(north, 90)
        scale, unit = degree_lengths((south + north) / 2), "km"
    extent = np.array([east - west, north - south]) * scale
    if resolution is None:
        resolution = round_down(max(np.sqrt(extent.prod() / DEFAULT_CELLS), extent.max() / 1000))
    resolution = check_resolution(resolution)
    size = f"The area is {extent[0]:,.6g} by {extent[1]:,.6g} {unit}, and resolution= is in {unit}."
    if resolution > extent.max():
        raise InputError(f"resolution={resolution:g} is larger than the whole map. {size}")
    counts = np.maximum(np.ceil(extent / resolution - 1e-9), 1)
    if counts.max() > _LONGEST_SIDE:  # too large even in chunks
        check_size(counts.prod(), "cells", f"A map with resolution={resolution:g}", size)
    across, down = resolution / scale
    x = (west + east) / 2 + across * (np.arange(counts[0]) - (counts[0] - 1) / 2)
    y = (south + north) / 2 - down * (np.arange(counts[1]) - (counts[1] - 1) / 2)
    return Grid.whole(x, y, (float(across), -float(down)), crs), size


def round_down(size: float) -> float:
    power = 10 ** np.floor(np.log10(size) + 1e-9)
    steps = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    return max(step for step in steps if step <= size / power + 1e-6) * power
