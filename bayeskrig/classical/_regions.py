"""Block kriging over polygons, and their total."""

import dataclasses
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from bayeskrig._core.arguments import finite, whole_number
from bayeskrig._core.errors import InputError, saying_once, warn
from bayeskrig._inputs import Space, read_regions
from bayeskrig._inputs.accepted import ByRow, TableLike, Where
from bayeskrig._inputs.names import column_of, find_column
from bayeskrig._inputs.paths import with_layer
from bayeskrig._inputs.space import KM_PER_DEGREE
from bayeskrig._inputs.wording import listed
from bayeskrig.classical._krige import as_model
from bayeskrig.classical._kriging import Kriging, Mean
from bayeskrig.classical._linear import between_means
from bayeskrig.classical._measurements import Reading, averaging, read, read_pieces, with_intercept
from bayeskrig.classical._solver import check_matrix, clip_variance
from bayeskrig.classical._summaries import Summary
from bayeskrig.classical._variogram import VariogramLike


@dataclasses.dataclass(frozen=True, eq=False)
class RegionEstimates:
    """The means of regions, and the sum of each mean times its region's `size`."""

    #: A GeoDataFrame: the regions, with `size` and the columns of a map.
    table: pd.DataFrame = dataclasses.field(repr=False)
    #: The covariances of the errors of the regions' means.
    covariance: pd.DataFrame = dataclasses.field(repr=False)
    total: float
    total_variance: float


@saying_once()
def krige_regions(
    data: TableLike,
    formula: str | None,
    regions: Where,
    variogram: VariogramLike = "auto",
    *,
    size: ByRow = None,
    by: str | Sequence[str] | None = None,
    layer: str | None = None,
    points: int | None = None,
    mean: Mean = None,
    thresholds: float | Sequence[float] = (),
    interval: float = 0.95,
    error_variance: ByRow = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> RegionEstimates:
    """Krige the mean of each polygon from all the data, and their total with its variance.

    Parameters not listed here are those of `krige`. The nugget averages out over a region.

    Parameters
    ----------
    regions
        Polygons: a path, a GeoDataFrame, or shapely geometries. A covariate that is no raster is
        read from their columns.
    size
        What each mean is multiplied by in the total: a column, a number, or a number for each
        region. By default its area, in the square of the unit of distance.
    by
        The column, or columns, that name the regions. Each row stays a region of its own.
    layer
        The layer of a GeoPackage or zip file that holds several.
    points
        About how many points stand for a region: by default 400, or fewer for many regions.

    Returns
    -------
    RegionEstimates
        `table`, `covariance`, `total` and `total_variance`.
    """
    survey, rows = read(data, formula, reading, error_variance)
    space = survey.space
    if survey.kind != "gaussian":
        raise InputError(
            "The mean of a region's logits or log rates does not give its prevalence or rate. Use "
            "Fit.aggregate, or krige a column of observed proportions."
        )
    if len(space.names) != 2:
        raise InputError("Regions are polygons, so the survey needs exactly two coordinates.")
    summary = Summary.of(survey.formula.response, thresholds, interval)
    table = read_regions(with_layer(regions, layer), space.crs)
    check_matrix(len(table), "Merge the regions, or krige blocks with block=.", 5_000)
    if by is not None:
        names = by if isinstance(by, list | tuple) and by else [by]
        table = table.set_index([find_column(table, name, "by=") for name in names])
    default = max(16, min(400, 20_000 // len(table)))
    count = default if points is None else whole_number("points", points, 1)
    check_matrix(count * len(table), "Use fewer points.", 200_000)

    coordinates, region, area = _discretise(table.geometry.to_numpy(), count, space)
    carried = [name for name in survey.formula.variables if name in table]
    carried = [name for name in carried if name not in survey.rasters]
    frame = pd.DataFrame(table[carried]).iloc[region].reset_index(drop=True)
    frame[list(space.names)] = coordinates
    targets = read_pieces(survey, frame, reading)
    active = targets.layout.active
    areas, covered = (np.bincount(region, area * part, len(table)) for part in (1, active))
    _warn_about_coverage(table.index, areas, covered)
    kept, region = np.unique(region[active], return_inverse=True)

    kriging = Kriging(rows, as_model(variogram, rows), mean)
    drift = with_intercept(targets.design, survey.intercept)
    shares = averaging(region, area[active])
    prediction, covariance = np.full(len(table), np.nan), np.full((len(table),) * 2, np.nan)
    prediction[kept], covariance[np.ix_(kept, kept)] = _krige_means(
        kriging, targets.coordinates, drift, shares, progress
    )

    sizes = areas if size is None else _read_sizes(table, size)
    columns = summary.variables(prediction, covariance.diagonal())
    exceedance = columns.pop("exceedance", (None, ()))[1]
    columns |= {f"exceedance_{t:g}": p for t, p in zip(summary.thresholds, exceedance, strict=True)}
    columns["size"] = sizes
    taken = {name: f"{name} (given)" for name in columns if name in table and name != str(size)}
    counted = sizes != 0
    variance = sizes[counted] @ covariance[np.ix_(counted, counted)] @ sizes[counted]
    return RegionEstimates(
        table.rename(columns=taken).assign(**columns),
        pd.DataFrame(covariance, table.index, table.index),
        float(sizes[counted] @ prediction[counted]),
        float(np.maximum(variance, 0)),
    )


def _krige_means(
    kriging: Kriging,
    coordinates: np.ndarray,
    drift: np.ndarray,
    shares: sparse.csr_array,
    progress: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The predictions of weighted means over points, and the covariances of their errors."""
    model, problem, drift = kriging.model, kriging.problem, shares @ drift
    points, system = model._points(kriging.rows.space, coordinates), problem.system()
    towards = between_means(model, shares, points, problem.points, progress=progress)
    prior = between_means(model, shares, points, points, shares, progress)
    solution = system.solve(towards, drift[:, : problem.drift.shape[1]])
    prediction = system.weights(solution) @ kriging.observed(kriging.rows.values)[0]
    whitened, excess = solution.whitened, solution.excess
    covariance = prior - whitened @ whitened.T + excess @ excess.T
    np.fill_diagonal(covariance, clip_variance(covariance.diagonal(), prior.diagonal()))
    return prediction + drift @ kriging.coefficients, covariance


def _discretise(
    shapes: np.ndarray, count: int, space: Space
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut regions by a lattice. Gives each piece's centroid, its region and its area."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    solid = shapely.area(parts) > 0
    if not solid.any():
        raise InputError("The regions have no area. Give polygons.")
    pieces, region = [], []
    for part, owner in zip(parts[solid], owners[solid], strict=True):
        west, south, east, north = part.bounds
        step = np.sqrt(shapes[owner].area / count)
        x, y = (
            np.linspace(low, high, 1 + int(np.clip(round((high - low) / step), 1, max(count, 100))))
            for low, high in ((west, east), (south, north))
        )
        cells = shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None]).ravel()
        shapely.prepare(part)
        cells = cells[shapely.intersects(part, cells)]
        cut = ~shapely.contains(part, cells)
        cells[cut] = shapely.intersection(cells[cut], part)
        pieces.append(cells[shapely.area(cells) > 0])
        region.append(np.full(len(pieces[-1]), owner))
    cells = np.concatenate(pieces)
    centroids, area = shapely.get_coordinates(shapely.centroid(cells)), shapely.area(cells)
    if space.geographic:
        area *= KM_PER_DEGREE**2 * np.cos(np.radians(centroids[:, 1]))
    return centroids, np.concatenate(region), area


def _warn_about_coverage(names: pd.Index, areas: np.ndarray, covered: np.ndarray) -> None:
    if not covered.any():
        raise InputError("The covariates have no values in any region. Check that they overlap.")
    if (empty := covered == 0).any():
        warn(f"These regions have no area or no covariates, and are NaN: {listed(names[empty])}.")
    if (partial := ~empty & (covered < 0.9 * areas)).any():
        warn(
            f"Covariates are missing over more than a tenth of {listed(names[partial])}. The mean "
            "is that of the rest."
        )


def _read_sizes(table: pd.DataFrame, size: ByRow) -> np.ndarray:
    given = column_of(table, size, "size=") if isinstance(size, str) else size
    sizes = finite("size", given)
    if sizes.shape not in ((1,), (len(table),)):
        raise InputError(f"size= must name a column, or have one number or {len(table)}.")
    return np.resize(sizes, len(table))
