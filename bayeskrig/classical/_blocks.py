"""Targets that are weighted means over points: rectangles and polygons."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._core.arguments import finite, whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import slices
from bayeskrig._inputs import Space, Survey, Targets
from bayeskrig._inputs.space import KM_PER_DEGREE
from bayeskrig.classical._kriging import Kriging
from bayeskrig.classical._measurements import Reading, read_pieces
from bayeskrig.classical._solver import CHUNK, RightSide, check_matrix, covariances
from bayeskrig.classical._variogram import Variogram, positions_in


def block_offsets(
    block: ArrayLike | None, dimensions: int, range: float, side: int | None
) -> np.ndarray:
    """The points of a block, from its centre: those given, or a lattice over its sides."""
    sizes = finite("block", block)
    if sizes.ndim == 2 and sizes.shape[1] == dimensions and len(sizes):
        offsets = sizes
    elif sizes.shape not in ((1,), (dimensions,)) or not (sizes > 0).all():
        raise InputError(
            f"block= must be a side's length above 0, one length for each of the {dimensions} "
            f"coordinates, or an array of offsets with {dimensions} columns."
        )
    else:
        sizes = np.broadcast_to(sizes, dimensions)
        if side is None:  # steps of an eighth of the range, within about a thousand points
            most = max(round(1024 ** (1 / dimensions)), 2)
            counts = np.ceil(8 * sizes / (range or np.inf)).clip(4, most)
        else:
            counts = np.full(dimensions, whole_number("block_points", side, 1))
        check_matrix(int(np.prod(counts, dtype=float)), "Use fewer block_points.")
        cells = np.indices(tuple(counts.astype(int))).reshape(dimensions, -1).T
        offsets = ((cells + 0.5) / counts - 0.5) * sizes
    check_matrix(len(offsets), "Use fewer offsets in block=.")
    return offsets


def displace(space: Space | None, coordinates: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Coordinates moved by an offset in the unit of distance."""
    if space is None or not space.geographic:
        return coordinates + offset
    latitude = coordinates[..., 1] + offset[..., 1] / KM_PER_DEGREE
    east = offset[..., 0] / (KM_PER_DEGREE * np.cos(np.radians(latitude)))
    return np.stack([coordinates[..., 0] + east, latitude], axis=-1)


def block_design(
    survey: Survey, targets: Targets, reading: Reading, offsets: np.ndarray
) -> np.ndarray:
    """The design's mean over each block, if coordinates and rasters give it; else the target's."""
    space, design = survey.space, targets.design.copy()
    if not survey.terms or not set(survey.formula.variables) <= {*space.names, *survey.rasters}:
        return design
    for rows in slices(len(design), CHUNK // len(offsets)):
        moved = displace(space, targets.coordinates[rows, None], offsets)
        table = pd.DataFrame(moved.reshape(-1, moved.shape[-1]), columns=space.names)
        pieces = read_pieces(survey, table, reading)
        block = table.index[pieces.layout.active] // len(offsets)
        means = pd.DataFrame(pieces.design).groupby(block).mean()
        design[rows][means.index] = means
    return design


def at_blocks(
    kriging: Kriging, centres: np.ndarray, drift: np.ndarray, offsets: np.ndarray
) -> RightSide:
    """The right side for blocks of one shape. The nugget averages out over a block."""
    space, model = kriging.rows.space, kriging.model

    def covariance(chosen: np.ndarray, index: np.ndarray) -> np.ndarray:
        moved = (model._points(space, displace(space, centres[chosen], o)) for o in offsets)
        total = sum(covariances(model, points, kriging.problem.points, index) for points in moved)
        return np.asarray(total) / len(offsets)

    # A stationary block's variance is taken at a site, so that no target depends on another.
    places = kriging.rows.coordinates[:1] if isinstance(model, Variogram) else centres
    variance = np.empty(len(places))
    for rows in slices(len(variance), CHUNK // len(offsets) ** 2):
        moved = displace(space, places[rows, None], offsets)
        points = model._points(space, moved.reshape(-1, moved.shape[-1]))
        points = points.reshape(*moved.shape[:2], -1)
        variance[rows] = model._between(points, points).mean(axis=(1, 2))
    variance = np.broadcast_to(variance, len(centres))
    return RightSide(positions_in(space, centres), drift, variance, covariance)
