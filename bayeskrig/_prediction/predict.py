"""`Fit.predict`."""

from collections.abc import Sequence
from functools import partial

import xarray as xr

from bayeskrig._core.arguments import probability, whole_number
from bayeskrig._core.conflicts import CHUNKS, OUTCOMES, refuse_conflicts
from bayeskrig._inference.record import Fitted
from bayeskrig._inputs import Timeline
from bayeskrig._inputs.accepted import Covariates, CrsLike, TableLike, Times, Where
from bayeskrig._inputs.chunks.lazy import is_lazy, lazy_map
from bayeskrig._inputs.chunks.sizes import Chunks
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.tables.missing import MissingCodes
from bayeskrig._inputs.targets.where import Placing
from bayeskrig._prediction import maps
from bayeskrig._prediction.options import Quantity, at_age, standard_for
from bayeskrig._prediction.outcomes import together
from bayeskrig._prediction.thresholds import Cuts, Thresholds


def predict(
    fit: Fitted,
    where: Where = None,
    *,
    resolution: float | None = None,
    thresholds: Cuts = (),
    interval: float = 0.95,
    target: str = "new_site",
    scale: str = "response",
    times: Times = None,
    covariates: Covariates = None,
    standardize: TableLike | None = None,
    age: float | None = None,
    coords: Sequence[str] | None = None,
    crs: CrsLike = None,
    missing: MissingCodes = None,
    draws: int = 1000,
    exact: bool = False,
    chunks: Chunks = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """A map, or values at points, with the uncertainty of field, coefficients and variogram.

    Parameters
    ----------
    where
        A table of points, a boundary, or a raster whose grid to follow. By default the
        covariate rasters' grid, or a grid over the sites.
    resolution
        The side of a cell: kilometres for longitude/latitude, else the coordinates' unit.
    thresholds
        Values whose probability of being exceeded is wanted, such as `[0.2]` for 20%. With
        several outcomes, also one value for each by name.
    interval
        The probability between `lower` and `upper`, with equal tails.
    target
        `"new_site"` includes a new site's own nugget term, and `"surface"` leaves it out.
        `"surveyed"` gives a surveyed site's own value there, and a new site's elsewhere.
    scale
        `"link"` skips the inverse link.
    times
        For a fit with `time=`: numbers or dates, which add a `time` dimension. By default a
        table's own column of times, or else the survey's last.
    covariates
        Rasters that replace the fit's, or a constant for a variable, such as `{"age": 5}`.
        Another table of rounds is a scenario, and `{"rounds": 0}` is no treatment.
    standardize
        A table of variables of the formula, such as age and sex, with the `share` of people in
        each row. The result is the mean over that mix, taken after the inverse link.
    age
        For a fit with `bk.Seroprevalence`: gives the true seroprevalence at this age, in years,
        rather than the force of infection.
    coords, crs
        The coordinate columns and reference system of `where`, if not the survey's.
    missing
        Codes for "no value" by column of `where` or by raster, in place of the fit's.
    draws
        The most posterior draws to use, spread evenly over the chains.
    exact
        Whether to krige every cell of a large map. By default most are interpolated from their
        neighbours, to within 0.02 standard deviations and 0.005 of a probability.
    chunks
        Makes the result lazy, to be computed by dask: `"auto"`, the cells along a chunk's
        side, or a size for each of `y` and `x`. A chunked raster as `where` does so too.
    progress
        Whether to show a progress bar. By default, as in the fit.

    Returns
    -------
    xarray.Dataset
        `prediction` (posterior mean), `variance`, `lower`, `upper` and, given thresholds,
        `exceedance`; over `(y, x)` for a grid and `point` for a table. Several outcomes add an
        `outcome` dimension, and `joint_exceedance`: the probability that all that have a
        threshold are above it.

    Examples
    --------
    >>> prevalence = fit.predict(boundary, resolution=5, thresholds=[0.2])
    >>> prevalence["exceedance"].sel(threshold=0.2).plot()
    """
    record, show, count = fit._record, fit._shows(progress), whole_number("draws", draws, 1)
    every = [posterior.at_most(count) for posterior in record.posteriors]
    posteriors = [at_age(every[at], age) for at in record.shown]
    standard = standard_for(every, standardize, covariates)
    quantities = [Quantity.of(posterior, target, scale).over(standard) for posterior in posteriors]
    cuts = Thresholds.of(thresholds, dict(zip(record.names, quantities, strict=True)))
    interval = probability("interval", interval)
    surveys = [posterior.survey for posterior in posteriors]
    timeline = Timeline.of(surveys[0], times, as_mapping(covariates) | standard.variables)
    placing = Placing(resolution=resolution, coords=coords, crs=crs, missing=missing)
    each = list(zip(posteriors, quantities, cuts.values.values(), strict=True))
    if is_lazy(where, chunks):
        refuse_conflicts([CHUNKS, *[OUTCOMES] * (len(each) - 1)])
        [(posterior, quantity, values)] = each
        work = partial(maps.predict, posterior.in_order(), quantity, values, interval, exact=exact)
        return lazy_map(work, timeline, where, chunks, **placing)
    layers = timeline.targets(surveys, where, **placing)
    results = []
    for targets in zip(*layers, strict=True):
        own = [
            maps.predict(*one, interval, at, show, exact)
            for one, at in zip(each, targets, strict=True)
        ]
        join = partial(together, posteriors, quantities, cuts, targets, show)
        results.append(record.joined(own, join))
    return timeline.stack(layers[0], results)
