"""`Fit.aggregate`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._arguments import probability, whole_number
from bayeskrig._districts import doubts
from bayeskrig._districts.classes import Classes
from bayeskrig._districts.covariates import CellDesign
from bayeskrig._districts.lattice import (
    choose_lattice,
    doubt_size,
    fitted_to,
    keys,
    simulated_cells,
)
from bayeskrig._districts.regions import Regions
from bayeskrig._districts.sums import weighted_sums
from bayeskrig._districts.surfaces import Cells, typical_range
from bayeskrig._districts.table import beside, named_summaries, suffix, summaries
from bayeskrig._districts.weights import by_area, by_population
from bayeskrig._errors import InputError
from bayeskrig._inputs.covariates import as_mapping
from bayeskrig._inputs.space import crs_text
from bayeskrig._inputs.where import _is_layer, _sources
from bayeskrig._likelihoods import IDENTITY
from bayeskrig._prediction.options import Quantity

if TYPE_CHECKING:
    from bayeskrig._fit import Fit

_MOST_DRAWS, _MOST_SUMS = 100_000, 2e8


def aggregate(
    fit: "Fit",
    regions: Any,
    *,
    population: Any = None,
    by: str | Sequence[str] | None = None,
    thresholds: float | Sequence[float] = (),
    classes: Sequence[float] | Mapping[str, float] | None = None,
    confidence: float = 0.8,
    interval: float = 0.95,
    resolution: float | None = None,
    covariates: Mapping[str, Any] | None = None,
    crs: Any = None,
    draws: int = 1000,
    seed: int | np.random.Generator | None = None,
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
        the unit of exposure. By default, cells are weighted by their area.
    by
        The column, or columns, that label the regions. Rows with the same label are merged.
    thresholds
        Values whose probability of being exceeded is wanted, such as `[0.2]` for 20%.
    classes
        The cuts between classes, such as `[0.1, 0.5]`; or each class's label and where it
        starts, such as `{"low": 0, "moderate": 0.1, "high": 0.5}`.
    confidence
        A region is `"uncertain"` unless one class has at least this probability.
    interval
        The probability between `lower` and `upper`, with equal tails.
    resolution
        The side of a cell: kilometres for longitude/latitude, else the coordinates' unit. By
        default the finest covariate raster's, and at most a tenth of the range.
    covariates
        Rasters that replace the fit's, or a constant for a variable, such as `{"age": 5}`.
    crs
        The reference system of regions that have none.
    draws
        How many joint draws to use.
    seed
        By default, the fit's seed.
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
        raster covariates, `imputed` is the share of the weight that took another cell's values.
    xarray.DataArray
        Only with `return_draws`: over `(draw, region)`, with `population` or `area` attached.

    Examples
    --------
    >>> districts = fit.aggregate(  # doctest: +SKIP
    ...     "districts.geojson", population="population.tif", by="name", thresholds=[0.2]
    ... )
    >>> districts.drop(columns="geometry").to_csv("districts.csv")  # doctest: +SKIP
    """
    posterior = fit._record.posterior
    survey, quantity, range_ = posterior.survey, Quantity.of(posterior), typical_range(posterior)
    cuts, interval = quantity.thresholds(thresholds), probability("interval", interval)
    grading = None if classes is None else Classes.of(classes, confidence, quantity)
    draws = whole_number("draws", draws, 2, _MOST_DRAWS)
    seed, progress = fit._seed(seed), fit._shows(progress)
    regions = Regions.read(survey, regions, by, crs)
    if isinstance(population, str) and population in regions.table and not _is_layer(population):
        raise InputError(
            "population= is a raster, which says where in a region people live. Without one, "
            f"leave it out, and multiply `prediction` by the column {population!r} for cases."
        )
    if len(regions.table) * draws * (1 + len(cuts)) > _MOST_SUMS:
        raise InputError(
            f"Regions times draws times one more than the thresholds is limited to "
            f"{_MOST_SUMS:,.0f}. Ask for fewer draws, or take some of the regions at a time."
        )

    sources = _sources(survey, as_mapping(covariates), {})
    rasters = {name: source for name, source in sources.items() if _is_layer(source)}
    lattice = choose_lattice(survey, range_, resolution, rasters, crs_text(regions.table.crs))
    shapes = regions.shapes(lattice.crs)
    lattice = fitted_to(lattice, shapes, chosen=resolution is not None)
    side = float(lattice.sides(survey.space).max())
    doubt_size(side, range_, survey.space.unit)

    if population is None:
        measure, weights = "area", by_area(lattice, shapes, survey.space, progress)
    else:
        measure = "population"
        weights = by_population(lattice, regions.shapes, population, progress)
    doubts.doubt_weights(regions, weights, measure)
    around = simulated_cells(lattice, survey, weights.cells)
    design = CellDesign.of(survey, sources, lattice, weights.cells, around)
    imputed, off_map = doubts.doubt_covariates(regions, weights, design, measure)
    positions = lattice.positions(around, survey.space)
    cells = Cells(positions, np.searchsorted(keys(around), keys(weights.cells)), design.values)
    doubts.doubt_distance(regions, weights, survey, positions[cells.weighted])

    sums = weighted_sums(posterior.evenly(draws), cells, weights.matrix, cuts, seed, progress)
    known = (weights.totals > 0) & ~off_map
    means = sums[0] / np.where(known, weights.totals, np.nan)[:, None]
    columns: dict[str, Any] = summaries(means, interval)
    columns |= {"quantity": quantity.name, measure: weights.totals}
    if quantity.link is IDENTITY:
        columns |= named_summaries("total", sums[0], interval)
    elif population is not None:
        columns |= named_summaries("cases", sums[0], interval)
    for cut, above in zip(cuts, sums[1:], strict=True):
        columns[f"exceedance_{suffix(cut)}"] = (means > cut).mean(axis=1)
        columns[f"{measure}_above_{suffix(cut)}"] = above.mean(axis=1)
    if grading is not None:
        columns |= grading.columns(means)
    estimates = pd.DataFrame(columns)
    estimates.loc[~known, estimates.columns.drop(["quantity", measure])] = np.nan
    if rasters:
        estimates["imputed"] = imputed

    table = beside(regions.table, {str(name): column.array for name, column in estimates.items()})
    given = list(regions.table.columns.drop("geometry"))  # they lead the table, perhaps renamed
    table.attrs = quantity.attributes | {
        "target": "region",
        "interval": interval,
        "thresholds": cuts.tolist(),
        "resolution": side,
        "cells": len(weights.cells),
        "draws": draws,
        "seed": seed,
        "label": [table.columns[given.index(name)] for name in regions.columns],
    }
    if grading is not None:
        table.attrs |= {"classes": grading.labels, "confidence": grading.confidence}
    if not return_draws:
        return table
    coords = {
        "draw": np.arange(draws),
        "region": regions.labels.to_numpy(),
        measure: ("region", weights.totals),
    }
    return table, xr.DataArray(means.T, coords, ("draw", "region"), "mean", dict(table.attrs))
