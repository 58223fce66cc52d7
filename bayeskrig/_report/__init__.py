"""A fit as HTML: the notebook display, the interactive map and the report."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayeskrig._inference.record import Fitted
from bayeskrig._inputs.accepted import Covariates, Polygons, Where
from bayeskrig._inputs.rasters import RasterLike

if TYPE_CHECKING:
    from bayeskrig._report.explorer import Explorer
    from bayeskrig._report.tiles import Tiles


def as_html(fit: Fitted) -> str:
    from bayeskrig._report.tables import display

    return display(fit)


def methods(fit: Fitted, *results: xr.Dataset | pd.DataFrame) -> str:
    """The methods of a paper: this fit's model, priors, sampler, diagnostics and references.

    The text says so if the sampler did not converge, and gives the fit's other warnings in square
    brackets. It cannot know how the survey was done or where the covariates came from, so add that.

    Parameters
    ----------
    *results
        Any results of `predict` and `aggregate`, whose methods are then described too.

    Returns
    -------
    str
        Plain text, which a notebook shows as paragraphs.

    Examples
    --------
    >>> print(fit.methods(fit.predict(boundary, resolution=10)))
    """
    from bayeskrig._report.prose import of_results, written

    return written(fit, [of_results(one, results) for one in fit._each])


def explore(
    fit: Fitted,
    where: Where = None,
    *,
    regions: Polygons | None = None,
    population: RasterLike | None = None,
    by: str | Sequence[str] | None = None,
    thresholds: float | Sequence[float] | None = None,
    classes: Sequence[float] | Mapping[str, float] | None = None,
    resolution: float | None = None,
    covariates: Covariates = None,
    tiles: "Tiles" = None,
    progress: bool | None = None,
) -> "Explorer":
    """An interactive map, with layers to choose from and values under the pointer.

    It shows itself in a notebook, and its `save(path)` writes one HTML file that works offline.
    The other arguments are those of `report`.

    Parameters
    ----------
    tiles
        A street map to show beneath: `True` for OpenStreetMap, a provider of `xyzservices` or its
        name, or an address with `{z}`, `{x}` and `{y}` in it. The page then asks that server for
        the area in view. By default it asks for nothing.

    Examples
    --------
    >>> fit.explore(boundary, thresholds=[0.2]).save("map.html")
    """
    from bayeskrig._report.explorer import Explorer
    from bayeskrig._report.findings import Findings, Request
    from bayeskrig._report.tiles import street_map

    streets = street_map(tiles, fit._record.outcomes[0].survey.space.crs)
    request = Request(
        where, regions, population, by, thresholds, classes, resolution, covariates, progress
    )
    return Explorer(Findings.each(fit, request), streets)


def report(
    fit: Fitted,
    path: str | os.PathLike[str],
    where: Where = None,
    *,
    regions: Polygons | None = None,
    population: RasterLike | None = None,
    by: str | Sequence[str] | None = None,
    thresholds: float | Sequence[float] | None = None,
    classes: Sequence[float] | Mapping[str, float] | None = None,
    resolution: float | None = None,
    covariates: Covariates = None,
    title: str | None = None,
    progress: bool | None = None,
) -> Path:
    """Write the data, methods, diagnostics, maps and districts as one HTML file that opens offline.

    The file shows where the sites are and what was observed there. Share it as you would the
    survey.

    Parameters
    ----------
    path
        The file to write. An existing one is replaced only once the new one is whole.
    where
        As for `predict`, or a result of `predict`. By default the regions, or else a grid over the
        sites; or the sites themselves, if the covariates are known only there.
    regions
        As for `aggregate`, or a result of `aggregate`.
    population, by, classes
        As for `aggregate`.
    thresholds, resolution, covariates, progress
        As for `predict`. Regions use the thresholds and covariates too. A fit with `time=` is
        shown at one time: the survey's last, or as in `covariates={"year": 2010}`.
    title
        The report's heading.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> fit.report(
    ...     "report.html", regions="districts.geojson", population="people.tif", thresholds=[0.2]
    ... )
    """
    from bayeskrig._core.files import replacing
    from bayeskrig._report.findings import Findings, Request
    from bayeskrig._report.page import page

    request = Request(
        where, regions, population, by, thresholds, classes, resolution, covariates, progress
    )
    with replacing(path) as scratch:
        scratch.write_text(page(Findings.each(fit, request), title), encoding="utf-8")
    return Path(path).expanduser()
