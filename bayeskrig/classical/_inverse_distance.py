"""Inverse-distance weighting, as a baseline."""

from typing import Unpack

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayeskrig._core.arguments import number, whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import progress_bar, slices
from bayeskrig._inputs.accepted import TableLike, Where
from bayeskrig.classical._measurements import Reading, observed_means, read, read_targets
from bayeskrig.classical._solver import CHUNK


def inverse_distance(
    data: TableLike,
    formula: str | None = None,
    where: Where = None,
    *,
    power: float = 2.0,
    neighbors: int | None = None,
    resolution: float | None = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> xr.Dataset:
    """The mean of the sites' values, weighted by `distance ** -power`.

    The other parameters are those of `krige`. A site's value is the mean of its rows, or its
    observed prevalence or rate. There is no model, so the Dataset holds `prediction` alone.
    """
    survey = read(data, formula, reading)[0]
    if survey.terms:
        raise InputError("Inverse-distance weighting has no drift. Use a formula such as 'z ~ 1'.")
    power, values = number("power", power, 0, strict=True), observed_means(survey)
    count = len(values)
    if neighbors is not None:
        count = min(whole_number("neighbors", neighbors, 1), count)
    targets, tree = read_targets(survey, where, reading, resolution), KDTree(survey.positions)
    prediction = np.empty(len(targets))
    with progress_bar("Weighting", len(targets), progress) as bar:
        for rows in slices(len(targets), CHUNK // count):
            if count == len(values):
                distance, site = cdist(targets.positions[rows], survey.positions), slice(None)
            else:
                distance, site = tree.query(targets.positions[rows], list(range(1, count + 1)))
            nearest = distance.min(axis=1, keepdims=True)
            closeness = np.divide(nearest, distance, np.ones_like(distance), where=distance > 0)
            weights = closeness**power
            prediction[rows] = np.vecdot(weights, values[site]) / weights.sum(axis=1)
            bar.update(len(weights))
    return targets.dataset({"prediction": prediction}, attrs={"formula": survey.formula.text})
