"""Raster covariates at sites whose published position was moved at random."""

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.names import column_of
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.rasters.covariates import sample
from bayeskrig._inputs.space import KM_PER_DEGREE, is_geographic, planar_unit
from bayeskrig._inputs.tables.values import as_numbers
from bayeskrig._inputs.wording import refuse_rows

_POINTS = 256
#: A note to the user, which is also all that a fit keeps of the displacement.
DISPLACED = "Raster covariates are averaged over where each site could be."
_MOST_KM = 100
# Angle and distance are each uniform, as in household surveys. Golden-angle steps spread them.
_MOVES = (np.arange(_POINTS) + 0.5) / _POINTS * np.exp(2.399963229728653j * np.arange(_POINTS))


def read_radii(table: pd.DataFrame, given: str | float, crs: str | None) -> pd.Series:
    """`displacement=`, a column or one number, as each row's greatest move."""
    if isinstance(given, str):
        radii = as_numbers(column_of(table, given, "displacement="))
    elif np.ndim(given) == 0:
        radii = as_numbers(pd.Series(given, table.index, name="displacement="))
    else:
        raise InputError("displacement= must be one number, or the name of a column.")
    unit = "km" if is_geographic(crs) else planar_unit(crs)
    wrong = (radii < 0) | (radii > (_MOST_KM if unit == "km" else np.finfo(float).max))
    most = f"from 0 to {_MOST_KM} km" if unit == "km" else "of 0 or more"
    refuse_rows(wrong, f"{radii.name!r} must be a radius {most}", radii)
    if unit == "m" and 0 < radii.max() <= 20:
        raise InputError(
            f"{radii.name!r} is at most {radii.max():g}, and the coordinates are in metres. "
            "Give the radius in metres too."
        )
    return radii


def sample_around(
    source: RasterLike,
    name: str,
    places: np.ndarray,
    crs: str | None,
    radii: np.ndarray,
    classes: bool,
) -> np.ndarray:
    """The mean over where each site could be, or for classes the most probable.

    Cells with no data, such as the sea, are places where it could not be.
    """
    values, moved = np.full(len(places), np.nan), radii > 0
    moved &= np.isfinite(places).all(axis=1)
    sites, back = np.unique(np.c_[places[:, :2], radii][moved], axis=0, return_inverse=True)
    check_size(len(sites) * _POINTS, "cells", "Averaging over displacements", "Fit fewer sites.")
    if len(sites):
        steps = sites[:, 2:, None] * np.column_stack([_MOVES.real, _MOVES.imag])
        if is_geographic(crs):
            steps /= KM_PER_DEGREE
            steps[..., 0] /= np.cos(np.radians(sites[:, 1:2])).clip(min=0.01)
        around = (sites[:, None, :2] + steps).reshape(-1, 2)
        found = pd.DataFrame(sample(source, name, around, crs, "cell").reshape(len(sites), -1))
        summary = found.mode(axis=1)[0] if classes else found.mean(axis=1)
        values[moved] = summary.to_numpy()[back]
    if (rest := np.isnan(values) & np.isfinite(places).all(axis=1)).any():
        noun = "site" if rest.sum() == len(rest) else "point"  # a few may all be off the raster
        values[rest] = sample(source, name, places[rest], crs, noun)
    return values
