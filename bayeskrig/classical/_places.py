"""Targets where there is no survey to take the coordinates from."""

import dataclasses
import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._errors import InputError
from bayeskrig._inputs import Space, Targets, prepare_survey, prepare_targets, read_survey
from bayeskrig._inputs.coordinates import doubt_coordinates
from bayeskrig.classical._checks import finite


def read_places(where: Any, coords: Any, crs: Any, resolution: float | None = None) -> Targets:
    """Points (a table or an array), a raster's grid, or the cells within a boundary."""
    if isinstance(where, np.ndarray | list | tuple):
        array = finite("The coordinates", where)
        array = array.reshape(len(array), -1)
        coords = [f"x{axis + 1}" for axis in range(array.shape[1])]
        where = pd.DataFrame(array, columns=coords)
    if isinstance(where, xr.DataArray | xr.Dataset):
        import rioxarray  # noqa: F401  (gives it its `.rio`)

        sample, crs = None, crs or where.rio.crs
    elif "Polygon" in str(np.ravel(getattr(where, "geom_type", ""))[0]):
        sample, crs = None, crs or getattr(where, "crs", None)
    elif isinstance(where, str | os.PathLike) and crs is None and ".csv" not in str(where).lower():
        raise InputError(f"Give crs=, the system in which to measure distances in {where}.")
    elif isinstance(where, str | os.PathLike) and ".csv" not in str(where).lower():
        sample = None
    else:
        sample = read_survey(where).iloc[:1]

    # A survey of one row carries the coordinates' names and CRS through the input layer.
    sample = pd.DataFrame({"x": [1.0], "y": 1.0}) if sample is None else sample
    survey = prepare_survey(
        sample.assign(placeholder=0.5),
        "placeholder ~ 1",
        kind="gaussian",
        coords=coords,
        crs=crs,
        max_dimensions=None,
        min_sites=1,
    )
    targets = prepare_targets(survey, where, resolution=resolution)
    space = Space.around(targets.coordinates, survey.space.names, survey.space.crs)
    if targets.grid is None:
        doubt_coordinates(space, targets.coordinates)
    return dataclasses.replace(targets, space=space)
