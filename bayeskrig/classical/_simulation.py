"""Conditional and unconditional Gaussian simulation."""

from typing import Unpack

import numpy as np
import xarray as xr

from bayeskrig._core.arguments import as_seed, number, whole_number
from bayeskrig._core.errors import InputError, saying_once
from bayeskrig._inputs import Targets
from bayeskrig._inputs.accepted import ByRow, Coords, CrsLike, TableLike, Where
from bayeskrig.classical._krige import as_model
from bayeskrig.classical._kriging import Kriging, Mean, surveyed_site
from bayeskrig.classical._measurements import Reading, averaging, read, read_targets, with_intercept
from bayeskrig.classical._places import read_places
from bayeskrig.classical._summaries import Summary
from bayeskrig.classical._turning_bands import draw_fields
from bayeskrig.classical._variogram import VariogramLike

_MAX_VALUES = 250_000_000


@saying_once()
def simulate(
    data: TableLike,
    formula: str | None = None,
    where: Where = None,
    variogram: VariogramLike = "auto",
    *,
    draws: int = 1,
    seed: int | np.random.Generator | None = None,
    method: str = "auto",
    lines: int = 1000,
    target: str = "surveyed",
    mean: Mean = None,
    neighbors: int | None = None,
    resolution: float | None = None,
    scale: str = "response",
    lognormal: bool = False,
    error_variance: ByRow = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> xr.DataArray:
    """Joint draws that honour the data: kriging's prediction plus a simulated kriging error.

    Parameters not listed here are those of `krige`.

    Parameters
    ----------
    draws, seed
        How many fields to draw. The same seed gives the same fields.
    method, lines
        `"exact"` factors the covariance of sites and targets. `"turning_bands"` sums a wave along
        each of `lines` lines. `"auto"` is exact up to 2,000 places.

    Returns
    -------
    xarray.DataArray
        With a `draw` dimension before the map's.
    """
    survey, rows = read(data, formula, reading, error_variance)
    summary = Summary.of(survey.formula.response, (), 0.95, survey.kind, scale, lognormal)
    targets = read_targets(survey, where, reading, resolution)
    draws = _draw_count(draws, len(targets) + len(rows.site))
    random = np.random.default_rng(as_seed(seed))
    kriging = Kriging(rows, as_model(variogram, rows), mean, neighbors)
    model, count = kriging.model, len(rows.coordinates)
    drift = with_intercept(targets.design, survey.intercept)
    request = kriging.at_points(targets.coordinates, drift, target)

    points = model._points(rows.space, np.vstack([rows.coordinates, targets.coordinates]))
    fields = draw_fields(model, points, draws, random, method, lines, progress)
    nuggets = _noise(kriging.nuggets[rows.site], draws, random)
    observed = fields[:, rows.site] + nuggets + _noise(rows.error, draws, random)
    site = surveyed_site(rows, targets.positions)
    fields = fields[:, np.where(site < 0, count + np.arange(len(site)), site)]
    if target != "surface":
        own = _noise(model._nuggets(points[count:]), draws, random)
        if target == "surveyed":
            own[:, site >= 0] = (averaging(rows.site) @ nuggets.T)[site[site >= 0]].T
        fields += own
    fields += kriging.solve(request, rows.values - observed, progress).prediction
    return _as_draws(targets, summary.link.inverse(fields), summary.label)


def simulate_field(
    where: Where,
    variogram: VariogramLike,
    *,
    mean: float = 0.0,
    draws: int = 1,
    seed: int | np.random.Generator | None = None,
    method: str = "auto",
    lines: int = 1000,
    resolution: float | None = None,
    coords: Coords = None,
    crs: CrsLike = None,
    progress: bool = True,
) -> xr.DataArray:
    """Unconditional draws of a Gaussian field with this variogram, nugget included.

    `where` is a table or an array of points, a raster, or a boundary with a `resolution`. The
    other parameters, and the result, are those of `simulate`.

    Examples
    --------
    >>> variogram = bk.Variogram("spherical", sill=1, range=20)
    >>> simulate_field(shapely.box(0, 0, 100, 100), variogram, resolution=1)
    """
    targets, model = read_places(where, coords, crs, resolution), as_model(variogram)
    draws, random = _draw_count(draws, len(targets)), np.random.default_rng(as_seed(seed))
    mean, points = number("mean", mean), model._points(targets.space, targets.coordinates)
    fields = draw_fields(model, points, draws, random, method, lines, progress)
    fields += mean + _noise(model._nuggets(points), draws, random)
    return _as_draws(targets, fields, "simulated field")


def _noise(variance: np.ndarray, draws: int, random: np.random.Generator) -> np.ndarray:
    return np.sqrt(variance) * random.standard_normal((draws, len(variance)))


def _draw_count(draws: int, places: int) -> int:
    if whole_number("draws", draws, 1) * places > _MAX_VALUES:
        raise InputError(
            f"{draws:,} draws at {places:,} places are over {_MAX_VALUES:,} values. Draw them in "
            "batches with different seeds, or use a coarser resolution."
        )
    return int(draws)


def _as_draws(targets: Targets, fields: np.ndarray, label: str) -> xr.DataArray:
    dataset = targets.dataset({"simulation": (("draw",), fields)}, {"draw": np.arange(len(fields))})
    return dataset["simulation"].assign_attrs(long_name=label)
