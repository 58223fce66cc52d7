"""Several variables, measured at the same sites or at different ones."""

import dataclasses
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._core.arguments import one_of
from bayeskrig._core.errors import InputError, collecting_warnings
from bayeskrig._inputs import Survey
from bayeskrig._inputs.accepted import TableLike
from bayeskrig._inputs.space import reproject
from bayeskrig.classical._empirical import Bins, bin_measurements
from bayeskrig.classical._kriging import surveyed_site
from bayeskrig.classical._measurements import Measurements, Reading, averaging, read, read_all


def read_variables(
    data: TableLike | Sequence[TableLike],
    formulas: Sequence[str],
    reading: Reading,
    min_sites: int = 1,
) -> tuple[Survey, list[Measurements]]:
    """The first variable's survey, and every variable in its space."""
    if not isinstance(formulas, list | tuple) or len(formulas) < 2:
        raise InputError("Give a list with a formula for each variable: ['Cd ~ 1', 'Ni ~ 1'].")
    if isinstance(data, list | tuple):
        tables = read_all(data, reading)
    else:
        tables = read_all([data], reading) * len(formulas)
    reading = reading | {"missing": None}  # each table now carries its own part of it
    if len(tables) != len(formulas):
        raise InputError(f"Give one table, or one for each of the {len(formulas)} formulas.")
    with collecting_warnings():  # so that one about a shared table is raised once
        pairs = [
            read(*each, reading, min_sites=min_sites) for each in zip(tables, formulas, strict=True)
        ]
    space, variables = pairs[0][0].space, []
    for survey, rows in pairs:
        other = survey.space
        if len(other.names) != len(space.names) or (other.crs is None) != (space.crs is None):
            raise InputError("The tables have different kinds of coordinates. Give them one CRS.")
        coordinates = reproject(rows.coordinates, other.crs, space.crs)
        variables.append(dataclasses.replace(rows, space=space, coordinates=coordinates))
    return pairs[0][0], variables


def cross_variogram(
    data: TableLike | Sequence[TableLike],
    formulas: Sequence[str],
    *,
    width: float | None = None,
    cutoff: float | None = None,
    azimuth: ArrayLike | None = None,
    tolerance: float = 22.5,
    estimator: str = "variogram",
    permutations: int = 0,
    seed: int | np.random.Generator | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """The empirical cross-variogram of two variables' residuals.

    `data` is one table or two, and `formulas` has two. The other parameters, and the result, are
    those of `empirical_variogram`. The cross-variogram uses the sites that have both variables.
    `estimator="covariance"` uses all sites, and gives a column `covariance` instead.
    """
    variables = read_variables(data, formulas, reading, min_sites=2)[1]
    if len(variables) != 2:
        raise InputError("A cross-variogram is of two variables. Give two formulas.")
    bins = Bins.of(stack(variables), width, cutoff, azimuth, tolerance)
    if one_of("estimator", estimator, ("variogram", "covariance")) == "covariance":
        if permutations:
            raise InputError("Only the cross-variogram has a permutation envelope.")
        return cross_covariance(variables[0], variables[1], bins)
    rows, other = shared_sites(*variables)
    if len(other) < 2:
        raise InputError(
            "The variables share fewer than two sites, so they have no cross-variogram. "
            "Use estimator='covariance'."
        )
    return bin_measurements(rows, bins, permutations=permutations, seed=seed, other=other)


def shared_sites(first: Measurements, second: Measurements) -> tuple[Measurements, np.ndarray]:
    """Each variable's mean residuals at the sites that have both."""
    match = surveyed_site(second, first.positions)
    values, others = (averaging(rows.site) @ rows.residuals() for rows in (first, second))
    both = match >= 0
    shared = Measurements.plain(first.space, first.coordinates[both], values[both])
    return shared, others[match[both]]


def stack(variables: list[Measurements]) -> Measurements:
    """The residuals of all variables' rows, as one."""
    coordinates = np.vstack([rows.coordinates[rows.site] for rows in variables])
    values = np.concatenate([rows.residuals() for rows in variables])
    return Measurements.plain(variables[0].space, coordinates, values)


def cross_covariance(first: Measurements, second: Measurements, bins: Bins) -> pd.DataFrame:
    """The mean product of one variable's residual and the other's, by class of distance."""
    rows = stack([first, second])
    is_first = np.arange(len(rows.site)) < len(first.site)

    # With each variable zero at the other's rows, only mixed pairs add to a cross-variogram.
    table, ones = (
        bin_measurements(
            dataclasses.replace(rows, values=values * is_first), bins, other=values * ~is_first
        )
        for values in (rows.values, np.ones(len(is_first)))
    )
    pairs = (-2 * ones["semivariance"] * ones["pairs"]).round().astype(int)
    table = table.assign(semivariance=table["semivariance"] / ones["semivariance"], pairs=pairs)
    table = table[pairs > 0]
    return table.rename(columns={"semivariance": "covariance"}).reset_index(drop=True)
