"""`Fit.aggregate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from bayeskrig._core.arguments import probability, whole_number
from bayeskrig._core.conflicts import BENCHMARK, OUTCOMES, TIMES, refuse_conflicts
from bayeskrig._core.errors import InputError, warn
from bayeskrig._inference.record import Fitted, Seed
from bayeskrig._inputs import Timeline
from bayeskrig._inputs.accepted import Covariates, CrsLike, Polygons, TableLike, Times
from bayeskrig._inputs.paths import with_layer
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.regions.labelled import Regions
from bayeskrig._inputs.regions.lattice import keys
from bayeskrig._inputs.tables.missing import MissingCodes
from bayeskrig._inputs.targets.outcomes import used_by
from bayeskrig._inputs.targets.standard import strata_among
from bayeskrig._model.likelihoods.links import IDENTITY, LOG
from bayeskrig._prediction.districts.benchmark import Benchmark
from bayeskrig._prediction.districts.cells import WeightedCells
from bayeskrig._prediction.districts.classes import Classes
from bayeskrig._prediction.districts.cover import Cover
from bayeskrig._prediction.districts.outcomes import over_outcomes
from bayeskrig._prediction.districts.sums import Summing, weighted_sums
from bayeskrig._prediction.districts.table import (
    beside,
    changes,
    named_summaries,
    ranks,
    suffix,
    summaries,
)
from bayeskrig._prediction.options import Quantity, at_age, standard_for
from bayeskrig._prediction.thresholds import Cuts

_MOST_DRAWS, _MOST_SUMS = 100_000, 2e8


def aggregate(
    fit: Fitted,
    regions: Polygons,
    *,
    population: RasterLike | None = None,
    by: str | Sequence[str] | None = None,
    layer: str | None = None,
    thresholds: Cuts = (),
    classes: Sequence[float] | Mapping[str, float] | None = None,
    confidence: float = 0.8,
    worst: int | Sequence[int] = (),
    interval: float = 0.95,
    resolution: float | None = None,
    times: Times = None,
    covariates: Covariates = None,
    standardize: TableLike | None = None,
    age: float | None = None,
    benchmark: tuple[float, float] | None = None,
    crs: CrsLike = None,
    missing: MissingCodes = None,
    draws: int = 1000,
    seed: Seed = None,
    exact: bool = False,
    return_draws: bool = False,
    progress: bool | None = None,
) -> Any:
    """Each region's mean prevalence, rate or value, with its uncertainty, from joint draws.

    Calls that divide one territory differently use the same draws, so districts add up to
    provinces and to the nation in every draw.

    Parameters
    ----------
    regions
        Polygons: a path, a GeoDataFrame, or shapely geometry.
    population
        A raster of the people in each cell, on any grid and in any CRS. For a Poisson fit, in
        the unit of exposure. By default, cells are weighted by their area. One that changes with
        time is a mapping by time, or has a `time` dimension.
    by
        The column, or columns, that label the regions. Rows with the same label are merged.
    layer
        The layer of a GeoPackage or zip file that holds several, such as `"ADM_ADM_2"`.
    thresholds
        Values whose probability of being exceeded is wanted, such as `[0.2]` for 20%.
    classes
        The cuts between classes, such as `[0.1, 0.5]`; or each class's label and where it
        starts, such as `{"low": 0, "moderate": 0.1, "high": 0.5}`.
    confidence
        A region is `"uncertain"` unless one class has at least this probability.
    worst
        One or more numbers k. Each adds the probability of being among the k highest regions.
    interval
        The probability between `lower` and `upper`, with equal tails.
    resolution
        The side of a cell: kilometres for longitude/latitude, else the coordinates' unit. By
        default the finest covariate raster's, and at most a tenth of the shortest range.
    times
        For a fit with `time=`: numbers or dates, estimated jointly. By default the survey's last.
    covariates
        Rasters or polygon layers that replace the fit's, or a constant for a variable, such as
        `{"age": 5}`. With `{"district": polygons}`, each person has their district's effect.
    standardize
        A table of variables of the formula, such as age and sex, with the `share` of people in
        each row. The result is the mean over that mix, taken after the inverse link.
        Where shares differ by region, it has the `by` column too.
    age
        For a fit with `bk.Seroprevalence`: gives the true seroprevalence at this age, in years,
        rather than the force of infection.
    benchmark
        An outside estimate for all the regions together, and its standard error, such as
        `(0.31, 0.012)`. It counts as one more observation.
    crs
        The reference system of regions that have none.
    missing
        Codes for "no value" by raster, such as `{"population": [-9999]}`.
    draws
        How many joint draws to use.
    seed
        By default, the fit's seed.
    exact
        Whether to simulate the field at every cell. By default it is simulated as finely as it
        needs, and cells between are drawn from there. The two agree within Monte Carlo error.
    return_draws
        Whether to return the draws of each region's mean too.
    progress
        Whether to show a progress bar. By default, as in the fit.

    Returns
    -------
    geopandas.GeoDataFrame
        A row a region: `prediction`, `variance`, `lower` and `upper` of the `quantity`;
        `population` or `area`; `cases`, or a Gaussian fit's `total`, each with its `_variance`,
        `_lower` and `_upper`; for a threshold of 0.2, `exceedance_0.2` and `population_above_0.2`
        or `area_above_0.2`; and given classes, `class` and a `probability_` of each. With
        `worst=5`, `probability_worst_5`. With raster covariates,
        `imputed` is the share of the weight that took another cell's values.
        With time, a row a region and `time`; with several, the `change` since the time before,
        and `probability_fell`. With several outcomes, a row for each `outcome` too. A list of
        thresholds then adds columns such as `joint_exceedance_0.2`, and one value for each
        outcome by name adds `threshold`, `exceedance` and `joint_exceedance`.
    xarray.DataArray
        Only with `return_draws`: over `(draw, region)`, or with `times` `(draw, time, region)`,
        with `population` or `area` attached.

    Examples
    --------
    >>> districts = fit.aggregate(
    ...     "districts.geojson", population="population.tif", by="name", thresholds=[0.2]
    ... )
    >>> districts.drop(columns="geometry").to_csv("districts.csv")
    """
    if fit._record.shown[1:]:
        refuse_conflicts([OUTCOMES, *[BENCHMARK] * (benchmark is not None)])
        options = {name: value for name, value in locals().items() if name != "fit"}
        return over_outcomes(aggregate, fit, options)
    posterior = at_age(fit._record.posterior, age)
    survey, quantity = posterior.survey, Quantity.of(posterior)
    cuts, interval = quantity.thresholds(thresholds), probability("interval", interval)
    grading = None if classes is None else Classes.of(classes, confidence, quantity)
    draws = whole_number("draws", draws, 2, _MOST_DRAWS)
    seed, progress = fit._seed(seed), fit._shows(progress)
    districts = Regions.read(survey, with_layer(regions, layer), by, crs)
    timeline = Timeline.of(survey, times, covariates)
    shape = len(districts.table), len(timeline.covariates), draws
    standard = standard_for(fit._record.posteriors, standardize, covariates, districts)
    strata = strata_among(used_by(survey.formula, standard.variables))
    counts = [whole_number("worst", at, 1, shape[0]) for at in np.ravel(worst).tolist()]
    outside = None
    if benchmark is not None:
        refuse_conflicts([BENCHMARK, *[TIMES] * (shape[1] - 1)])
        outside = Benchmark.of(benchmark, quantity, draws, population is not None)
    if np.prod(shape) * (1 + len(cuts)) > _MOST_SUMS:
        raise InputError(
            f"Regions times draws times one more than the thresholds, over all times, is limited "
            f"to {_MOST_SUMS:,.0f}. Ask for fewer draws, or take some of the regions at a time."
        )

    measure = "area" if population is None else "population"
    cover = Cover.of(
        fit, districts, timeline, strata, population, missing, resolution, exact, progress
    )
    lattice, periods, labels, offset = cover.lattice, cover.periods, cover.times, cover.offset

    # From here on there is a row for each region and time, with a region's times together.
    rows = np.arange(shape[0] * shape[1]).reshape(shape[1], shape[0]).T.ravel()
    matrix = sparse.block_diag([each.weights.matrix for each in periods], "csc")[rows]
    totals, known = matrix.sum(axis=1), np.concatenate([each.known for each in periods])[rows]
    shares = np.broadcast_to(standard.shares, (shape[0], standard.shares.shape[1]))
    cells = WeightedCells.of(survey, cover, matrix)
    summing = Summing(cuts, shares.repeat(shape[1], axis=0))
    sums = weighted_sums(posterior.evenly(draws), cells, summing, seed, progress)
    if outside is not None:
        if (lost := ~known & (totals > 0)).any():
            warn(f"benchmark= is compared with the regions other than {districts.named(lost)}.")
        sums[:, known] = outside.applied(sums[:, known], totals[known])
    means = sums[0] / np.where(known, totals, np.nan)[:, None]
    columns: dict[str, ArrayLike] = {**summaries(means, interval)}
    columns |= {"quantity": quantity.name, measure: totals}
    of_susceptibles = quantity.link is LOG and survey.trials is not None  # a force of infection
    if quantity.link is IDENTITY:
        columns |= named_summaries("total", sums[0], interval)
    elif population is not None and not offset and not of_susceptibles:
        columns |= named_summaries("cases", sums[0], interval)
    for cut, above in zip(cuts, sums[1:], strict=True):
        columns[f"exceedance_{suffix(cut)}"] = (means > cut).mean(axis=1)
        columns[f"{measure}_above_{suffix(cut)}"] = above.mean(axis=1)
    if grading is not None:
        columns |= grading.columns(means)
    columns |= ranks(means.reshape(shape), counts)
    if len(periods) > 1:
        columns |= changes(means.reshape(shape), interval)
    estimates = pd.DataFrame(columns)
    estimates.loc[~known, estimates.columns.drop(["quantity", measure])] = np.nan
    if cover.rasters or any(each.imputed.any() for each in periods):
        estimates["imputed"] = np.concatenate([each.imputed for each in periods])[rows]
    if survey.formula.time:
        estimates.insert(0, "time", np.tile(labels, shape[0]))

    repeated = districts.table.iloc[np.arange(shape[0]).repeat(shape[1])]
    table = beside(repeated, {str(name): column.array for name, column in estimates.items()})
    given = list(districts.table.columns.drop("geometry"))  # they lead the table, perhaps renamed
    table.attrs = quantity.attributes | {
        "target": "region",
        "interval": interval,
        "thresholds": cuts.tolist(),
        "resolution": float(lattice.sides(survey.space).max()),
        "cells": int(np.count_nonzero(np.diff(np.sort(keys(cells.cells))))) + 1,
        "draws": draws,
        "seed": seed,
        "label": [table.columns[given.index(name)] for name in districts.columns],
    }
    table.attrs |= standard.attributes
    if outside is not None:
        table.attrs["benchmark"] = [outside.mean, outside.standard_error]
    if grading is not None:
        table.attrs |= {"classes": grading.labels, "confidence": grading.confidence}
    if not return_draws:
        return table
    coords = {
        "draw": np.arange(draws),
        "region": districts.labels.to_numpy(),
        measure: (("time", "region"), totals.reshape(shape[:2]).T),
    } | ({"time": labels} if survey.formula.time else {})
    dimensions = "draw", "time", "region"
    drawn = xr.DataArray(means.reshape(shape).T, coords, dimensions, "mean", dict(table.attrs))
    return table, drawn.isel(time=0) if times is None else drawn
