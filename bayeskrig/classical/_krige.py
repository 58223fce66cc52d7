"""Kriging from a user's table to a map."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig._core.arguments import one_of
from bayeskrig._core.errors import InputError, saying_once, warn
from bayeskrig._core.geometry import nearest_gap
from bayeskrig._inputs import Survey, Targets
from bayeskrig._inputs.accepted import ByRow, Coords, Covariates, CrsLike, TableLike, Where
from bayeskrig._inputs.chunks.blocks import in_memory
from bayeskrig._inputs.chunks.lazy import is_lazy, lazy_layers
from bayeskrig._inputs.tables.missing import MissingCodes
from bayeskrig._inputs.targets.where import plan_targets, prepare_targets
from bayeskrig.classical._blocks import at_blocks, block_design, block_offsets
from bayeskrig.classical._coregionalisation import Coregionalisation
from bayeskrig.classical._fitting import fit_measurements
from bayeskrig.classical._kriging import TARGETS, Kriging, Mean
from bayeskrig.classical._measurements import (
    Measurements,
    Reading,
    constants,
    read,
    read_targets,
    with_intercept,
)
from bayeskrig.classical._solver import RightSide, check_matrix
from bayeskrig.classical._summaries import Summary
from bayeskrig.classical._variogram import CovarianceModel, Variogram, VariogramLike, is_function


@saying_once()
def krige(
    data: TableLike,
    formula: str | None = None,
    where: Where = None,
    variogram: VariogramLike = "auto",
    *,
    coords: Coords = None,
    mean: Mean = None,
    neighbors: int | None = None,
    block: ArrayLike | None = None,
    target: str = "surveyed",
    resolution: float | None = None,
    thresholds: float | Sequence[float] = (),
    interval: float = 0.95,
    crs: CrsLike = None,
    covariates: Covariates = None,
    trials: ByRow = None,
    exposure: ByRow = None,
    missing: MissingCodes = None,
    scale: str = "response",
    lognormal: bool = False,
    error_variance: ByRow = None,
    radius: float | None = None,
    block_points: int | None = None,
    chunks: str | int | Mapping[str, int] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Krige with a variogram that is taken as known.

    Parameters
    ----------
    data, coords, crs, covariates, missing
        A table or its path, its coordinate columns (any number), their CRS, covariate rasters,
        and codes for "no value", as for `bk.fit`.
    formula
        `"z ~ 1"` is ordinary kriging. Coordinates on the right make it universal, and other
        variables make it kriging with external drift.
    where, resolution
        Nothing (a grid over the sites), points, a raster or a boundary, as for `Fit.predict`.
    variogram
        A `Variogram`, the result of `fit_local_variogram`, or a covariance function of distance.
        A family, or `"auto"`, is first fitted as by `fit_variogram`.
    mean
        The known mean, for simple kriging; or a known coefficient for each term.
    neighbors, radius
        Krige each target from this many nearest sites, and from sites within this distance.
    block, block_points
        Predict the mean of a rectangle round each target. `block` is its sides in the unit of
        distance, or an array of offsets from its centre. `block_points` is the number of points
        along a side: by default 4, or more where the range is short.
    target
        `"surveyed"` gives the mean of a site's rows at that site, and is `"new_site"` elsewhere.
        `"new_site"` has a nugget term of its own. `"surface"` leaves the nugget out, as blocks do.
    thresholds, interval
        Levels for `exceedance`, and the probability between `lower` and `upper`.
    trials, exposure, scale
        Counts are pooled by site and kriged as empirical logits or log rates, which the variogram
        describes. Results are prevalences or rates, unless `scale="link"`.
    lognormal
        Return a response such as `log(zinc)` to its own units, without bias.
    error_variance
        Known variance of measurement error: a column, a number, or a number a row. Unlike the
        nugget, it is never part of what is predicted.
    chunks
        Makes the result lazy, as for `Fit.predict`. So does a chunked raster as `where`.
    progress
        Show a bar if the work is long.

    Returns
    -------
    xarray.Dataset
        `prediction`, `variance`, `lower`, `upper` and, with thresholds, `exceedance`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [0, 2, 0, 4], "y": [0, 0, 3, 4], "z": [3, 3.5, 2, 5]})
    >>> variogram = Variogram("exponential", nugget=0.1, sill=1, range=4)
    >>> krige(table, "z ~ 1", [(1.5, 1.5)], variogram)["prediction"].values.round(3)
    array([3.246])
    """
    reading = Reading(
        coords=coords,
        crs=crs,
        covariates=covariates,
        trials=trials,
        exposure=exposure,
        missing=missing,
    )
    survey, rows = read(data, formula, reading, error_variance)
    summary = Summary.of(
        survey.formula.response, thresholds, interval, survey.kind, scale, lognormal
    )
    lazy = is_lazy(where, chunks)
    prepare = plan_targets if lazy else prepare_targets
    targets = prepare(survey, where, resolution=resolution, covariates=constants(reading))
    kriging = Kriging(rows, as_model(variogram, rows), mean, neighbors, radius)
    if block is not None and summary.link.name != "identity":
        raise InputError(
            "A block's mean on a log or logit scale does not transform back to its mean. Krige on "
            "that scale (scale='link', lognormal=False), or average draws from `simulate`."
        )
    if lognormal and not kriging.model._bounded:
        raise InputError("Under the power model a lognormal mean is undefined. Use a sill.")
    survey = in_memory(survey) if lazy and block is not None else survey
    request = partial(_request, kriging, survey, reading, target, block, block_points)
    labels = {
        "formula": survey.formula.text,
        "variogram": repr(kriging.model),
        "target": target if block is None else "block",
    }
    predict = partial(_predict, kriging, request, summary, lognormal, labels, progress and not lazy)
    if isinstance(targets, Targets) and not lazy:
        return predict(targets)
    return lazy_layers(predict, [targets], where, chunks)[0]


def _predict(
    kriging: Kriging,
    request: Callable[[Targets], RightSide],
    summary: Summary,
    lognormal: bool,
    labels: dict[str, str],
    progress: bool,
    targets: Targets,
) -> xr.Dataset:
    wanted = request(targets)
    prediction, variance, lagrange = kriging.solve(wanted, progress=progress)
    size = np.abs(kriging.rows.values).max() + np.sqrt(np.abs(wanted.variance))
    variables = summary.variables(prediction, variance, size)
    if lognormal:  # an estimated mean is itself uncertain, which would bias the result upward
        variables["prediction"] = np.exp(lagrange) * variables["prediction"]
        variables["variance"] = np.exp(2 * lagrange) * variables["variance"]
    return summary.dataset(targets, variables, **labels)


@saying_once()
def kriging_weights(
    data: TableLike,
    formula: str | None,
    where: Where,
    variogram: VariogramLike,
    *,
    mean: Mean = None,
    neighbors: int | None = None,
    radius: float | None = None,
    block: ArrayLike | None = None,
    block_points: int | None = None,
    target: str = "surveyed",
    resolution: float | None = None,
    error_variance: ByRow = None,
    **reading: Unpack[Reading],
) -> xr.Dataset:
    """The weights and Lagrange multipliers behind `krige`, which describes the parameters.

    Returns
    -------
    xarray.Dataset
        `weights` along `row`, labelled by the table's index, and `multipliers` along `term`. They
        solve `C w + F μ = c`; the system written with semivariances has `-μ`.
    """
    survey, rows = read(data, formula, reading, error_variance)
    targets = read_targets(survey, where, reading, resolution)
    check_matrix(len(rows.site), "Inspect the weights of a part of the survey.")
    if len(rows.site) * len(targets) > 5e7:
        raise InputError("That is over 50 million weights. Inspect fewer targets at a time.")
    kriging = Kriging(rows, as_model(variogram, rows), mean, neighbors, radius)
    request = _request(kriging, survey, reading, target, block, block_points, targets)
    problem, known = kriging.problem, kriging.coefficients
    unit = np.eye(len(rows.site)) + rows.drift @ known
    weights = kriging.solve(request, unit).prediction - request.drift @ known

    merged = ((kriging.average != 0) @ weights).T
    unmet = request.covariance(np.arange(len(targets)), np.arange(merged.shape[1]))
    unmet -= merged @ problem.matrix()
    if not kriging.neighbourhoods:
        multipliers = np.linalg.lstsq(problem.drift, unmet.T, rcond=1e-15)[0]
    else:
        multipliers = np.full((problem.drift.shape[1], len(targets)), np.nan)
        for j in np.flatnonzero(np.isfinite(weights[0])):
            used = kriging.neighbourhoods[0].find(request.positions[[j]])[0]
            multipliers[:, j] = np.linalg.lstsq(problem.drift[used], unmet[j, used], rcond=1e-15)[0]
    return targets.dataset(
        {"weights": (("row",), weights), "multipliers": (("term",), multipliers)},
        {"row": rows.index.to_numpy(), "term": list(rows.terms[: len(multipliers)])},
    )


def as_model(variogram: VariogramLike, rows: Measurements | None = None) -> CovarianceModel:
    """The user's variogram, fitted to `rows` if it is only a family."""
    if is_function(variogram):
        return Variogram.from_covariance(variogram)
    if not isinstance(variogram, CovarianceModel) or isinstance(variogram, Coregionalisation):
        if rows is None or not (isinstance(variogram, str) or hasattr(variogram, "correlation")):
            raise InputError(
                f"variogram= must be a bk.Variogram, not {type(variogram).__name__}. "
                "Write one, or fit one with fit_variogram."
            )
        return fit_measurements(rows, variogram)
    if rows is not None and isinstance(variogram, Variogram) and len(rows.coordinates) > 1:
        _warn_about_range(variogram, rows)
    return variogram


def _warn_about_range(variogram: Variogram, rows: Measurements) -> None:
    if variogram.partial_sill == 0 or variogram.range < nearest_gap(rows.positions, 0.05):
        unit = rows.space.unit if rows.space else ""
        warn(
            "The map will be flat between the sites: the variogram has no spatial structure at "
            f"their spacing, about {nearest_gap(rows.positions):.3g} {unit or 'units'}. Check "
            "that the range is in that unit."
        )


def _request(
    kriging: Kriging,
    survey: Survey,
    reading: Reading,
    target: str,
    block: ArrayLike | None,
    side: int | None,
    targets: Targets,
) -> RightSide:
    one_of("target", target, TARGETS)
    if block is None:
        if side is not None:
            raise InputError("block_points= needs block=, the size of the blocks.")
        drift = with_intercept(targets.design, survey.intercept)
        return kriging.at_points(targets.coordinates, drift, target)
    reach = getattr(kriging.model, "range", np.inf)
    offsets = block_offsets(block, len(survey.space.names), reach, side)
    drift = with_intercept(block_design(survey, targets, reading, offsets), survey.intercept)
    return at_blocks(kriging, targets.coordinates, drift, offsets)
