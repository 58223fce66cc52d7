"""A survey as the real numbers that classical methods work on."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Self, TypedDict

import numpy as np
import pandas as pd
from scipy import sparse

from bayeskrig._core.arguments import finite
from bayeskrig._core.errors import InputError, gathered, warn
from bayeskrig._inputs import Space, Survey, Targets, prepare_survey, prepare_targets
from bayeskrig._inputs.accepted import ByRow, Coords, Covariates, CrsLike, TableLike, Where
from bayeskrig._inputs.names import candidates, column_of, is_named
from bayeskrig._inputs.rasters import RasterLike, is_raster
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.tables.missing import Missing, MissingCodes
from bayeskrig._inputs.tables.reading import read_tables
from bayeskrig._inputs.tables.values import as_numbers
from bayeskrig._inputs.wording import refuse_rows
from bayeskrig.classical._system import orthonormalise
from bayeskrig.classical._variogram import positions_in


class Reading(TypedDict, total=False):
    """The options on how to read a table, as `krige` describes them."""

    coords: Coords
    crs: CrsLike
    covariates: Covariates
    trials: ByRow
    exposure: ByRow
    missing: MissingCodes


@dataclasses.dataclass(frozen=True, eq=False)
class Measurements:
    """Rows at sites. Without a `space`, the coordinates are Euclidean positions."""

    space: Space | None
    coordinates: np.ndarray  # a row a site
    site: np.ndarray
    values: np.ndarray
    drift: np.ndarray  # with the intercept's column first, if there is one
    error: np.ndarray  # known variance of each row's measurement error
    index: pd.Index
    terms: tuple[str, ...] = ()

    @classmethod
    def from_survey(cls, survey: Survey, error_variance: ByRow = None) -> Self:
        """Measurements as they are; counts as a site's empirical logit or log rate."""
        site, values, design = survey.site, survey.response, survey.columns.terms
        index, error, sizes = survey.table.index, _read_error(survey, error_variance), survey.sizes
        if survey.trials is not None or survey.exposure is not None:
            pool = averaging(site, sizes)
            if not np.allclose((pool @ design)[site], design):
                warn(
                    "Counts are pooled by site, so covariates that vary within a site are "
                    "replaced by the site's mean. To model each row, use bk.fit."
                )
            design, error = pool @ design, pool.power(2) @ error
            positive, size = np.bincount(site, values) + 0.5, np.bincount(site, sizes)
            values = np.log(positive / (size if survey.trials is None else size - positive + 1))
            site, first = np.unique(site, return_index=True)
            index = index[first]
        terms = ("Intercept",) * survey.intercept + survey.terms
        drift = with_intercept(design, survey.intercept)
        return cls(survey.space, survey.coordinates, site, values, drift, error, index, terms)

    @classmethod
    def plain(cls, space: Space | None, coordinates: np.ndarray, values: np.ndarray) -> Self:
        """A value at each of these sites, with no drift and no error."""
        count = len(values)
        nothing = np.empty((count, 0)), np.zeros(count), pd.RangeIndex(count)
        return cls(space, coordinates, np.arange(count), values, *nothing)

    @property
    def positions(self) -> np.ndarray:
        """The sites' Euclidean positions."""
        return positions_in(self.space, self.coordinates)

    @property
    def extent(self) -> float:
        """The diagonal of the sites' bounding box."""
        space, points = self.space, self.coordinates
        points = space.flatten(points) if space and space.geographic else points
        return float(np.linalg.norm(np.ptp(points, axis=0)))

    @property
    def estimable(self) -> np.ndarray:
        """Which columns of the drift the earlier ones do not explain. Pooling can lose one."""
        return orthonormalise(self.drift)[1].diagonal() != 0

    def window(self, inside: np.ndarray) -> "Measurements":
        """The residuals of some rows, with an intercept of their own."""
        kept, site = np.unique(self.site[inside], return_inverse=True)
        by_row = self.residuals()[inside], np.ones((len(inside), 1)), self.error[inside]
        coordinates, index = self.coordinates[kept], self.index[inside]
        return Measurements(self.space, coordinates, site, *by_row, index, ("Intercept",))

    def residuals(self) -> np.ndarray:
        """The values less their least-squares drift."""
        basis = orthonormalise(self.drift)[0]
        return self.values - basis @ (self.values @ basis)


def read(
    data: TableLike,
    formula: str | None,
    reading: Reading,
    error_variance: ByRow = None,
    min_sites: int = 1,
) -> tuple[Survey, Measurements]:
    """Read a table. A response is a measurement unless it has a denominator."""
    if unknown := sorted(set(reading) - set(Reading.__annotations__)):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    [table] = read_all([data], reading)
    response = formula.partition("~")[0].strip() if isinstance(formula, str) else ""
    counts = not response or response.startswith("cbind(")
    counts |= any(reading.get(name) is not None for name in ("trials", "exposure"))
    if not counts and "(" not in response and is_named(response.strip("`"), "positives"):
        counts = bool(candidates(list(table), "trials"))
    kind = None if counts else "gaussian"
    if fixed := constants(reading):
        rasters = {k: v for k, v in as_mapping(reading["covariates"]).items() if k not in fixed}
        reading = {**reading, "covariates": rasters or None}
    columns = {"error_variance": error_variance} if isinstance(error_variance, str) else {}
    survey = prepare_survey(
        table,
        formula,
        kind=kind,
        max_dimensions=None,
        min_sites=min_sites,
        read=True,
        columns=columns,
        **reading,
    )
    if survey.censored:
        raise InputError("Classical kriging takes no censored() response. Use bk.fit.")
    if calls := survey.formula.calls:
        raise InputError(
            f"Classical kriging takes no {calls[0].function}() term. Use bk.fit. Or give the curve "
            "a fixed basis, as in 'z ~ cr(rain, df=4)'."
        )
    if survey.formula.groups or survey.formula.has_offset:
        raise InputError(
            f"Classical kriging takes no (1 | group) or offset(), which {survey.formula.text!r} "
            "has. Use bk.fit. Or write a group as C(group), and an offset as exposure= or as "
            "in 'I(z - known) ~ 1'."
        )
    return survey, Measurements.from_survey(survey, error_variance)


def read_all(sources: Sequence[object], reading: Reading) -> list[pd.DataFrame]:
    """The tables of one call, without the codes of its `missing=`."""
    rasters = as_mapping(reading.get("covariates")).keys() - constants(reading).keys()
    return read_tables(sources, reading.get("missing"), rasters)


def read_targets(
    survey: Survey, where: Where, reading: Reading, resolution: float | None = None
) -> Targets:
    """The targets of a call that reads its survey too."""
    return prepare_targets(survey, where, resolution=resolution, covariates=constants(reading))


def read_pieces(survey: Survey, table: pd.DataFrame, reading: Reading) -> Targets:
    """The points that stand for blocks. Some may lack covariates, which the caller weighs up."""
    survey = dataclasses.replace(survey, missing=Missing(real=list(table)))  # the points are ours
    with gathered() as messages:
        pieces = read_targets(survey, table, reading)
    for message in messages:
        if not message.startswith("The prediction is NaN at some of the points"):
            warn(message)
    return pieces


def observed_means(survey: Survey) -> np.ndarray:
    """Each site's mean measurement, or its observed prevalence or rate."""
    return np.bincount(survey.site, survey.response) / np.bincount(survey.site, survey.sizes)


def with_intercept(design: np.ndarray, intercept: bool) -> np.ndarray:
    """The drift of a design that has no column for the intercept."""
    return np.hstack([np.ones((len(design), int(intercept))), design])


def averaging(group: np.ndarray, weights: np.ndarray | None = None) -> sparse.csr_array:
    """The matrix that takes rows to the weighted means of their groups."""
    weights = np.ones(len(group)) if weights is None else weights
    shares = weights / np.bincount(group, weights)[group]
    return sparse.csr_array((shares, (group, np.arange(len(group)))))


def constants(reading: Reading) -> dict[str, RasterLike | float]:
    """The covariates that are one value for every target, rather than a raster."""
    given = reading.get("covariates")
    entries = given.items() if isinstance(given, Mapping) else ()
    return {
        str(name): value for name, value in entries if np.isscalar(value) and not is_raster(value)
    }


def _read_error(survey: Survey, given: ByRow) -> np.ndarray:
    """A column's name, one number, or a number for each row of the table as it was read."""
    table = survey.table
    if isinstance(given, str):
        error = as_numbers(column_of(table, given, "error_variance=")).to_numpy()
    elif np.asarray(given).ndim == 0:
        error = np.full(len(table), finite("error_variance", 0 if given is None else given))
    elif np.asarray(given).shape != (len(table) + len(survey.left_out),):
        raise InputError("error_variance= must name a column, or have a value for each row.")
    elif isinstance(given, pd.Series) and not given.index[survey.rows].equals(table.index):
        raise InputError("error_variance= has another index than the table. Make it a column.")
    else:
        error = as_numbers(pd.Series(np.asarray(given), name="error_variance")).to_numpy()
        error = error[survey.rows]
    problem = "The error variance must be a number of at least 0 in every row"
    column = pd.Series(error, table.index, name="error_variance")
    refuse_rows(~(np.isfinite(error) & (error >= 0)), problem, column)
    return error
