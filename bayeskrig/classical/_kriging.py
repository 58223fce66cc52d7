"""Measurements and a variogram become a kriging problem, and places become its targets."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayeskrig._core.arguments import finite, one_of
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.once import Once
from bayeskrig.classical._measurements import Measurements, averaging
from bayeskrig.classical._solver import (
    Estimate,
    Neighbourhood,
    Problem,
    RightSide,
    covariances,
    predict,
)
from bayeskrig.classical._variogram import CovarianceModel, positions_in

#: The known mean, or a coefficient for each term, in order or by name.
type Mean = ArrayLike | Mapping[str, float] | None

TARGETS = ("surveyed", "new_site", "surface")


class Kriging:
    """Simple, ordinary or universal kriging of one set of measurements.

    Rows that share a site, a drift and an error variance are one *observation*, their mean,
    which loses nothing.
    """

    def __init__(
        self,
        rows: Measurements,
        model: CovarianceModel,
        mean: Mean = None,
        neighbors: int | None = None,
        radius: float | None = None,
    ) -> None:
        self.rows, self.model = rows, model
        self.coefficients = _known_coefficients(rows, model, mean)
        points = model._points(rows.space, rows.coordinates)
        self.nuggets = model._nuggets(points)
        self.row_noise = self.nuggets[rows.site] + rows.error
        site = _join_twins(rows, model, points, exact=self.row_noise == 0)[rows.site]

        keys = pd.DataFrame(np.column_stack([site, rows.error, rows.drift]))
        self.group = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
        self.average = averaging(self.group)
        _, first, counts = np.unique(self.group, return_index=True, return_counts=True)
        self.site = site[first]
        drift = rows.drift[first] if mean is None else np.empty((len(first), 0))
        self.problem = Problem(model, points[self.site], self.row_noise[first] / counts, drift)
        self._system = Once(self.problem.system)

        kept, member = np.unique(self.site, return_inverse=True)
        nearby = Neighbourhood(rows.positions[kept], member, neighbors, radius)
        self.neighbourhoods = [] if nearby.holds_all else [nearby]

    def at_points(self, coordinates: np.ndarray, drift: np.ndarray, target: str) -> RightSide:
        target = one_of("target", target, TARGETS)
        points = self.model._points(self.rows.space, coordinates)
        positions = positions_in(self.rows.space, coordinates)
        nuggets = self.model._nuggets(points) * (target != "surface")
        site = np.full(len(points), -1)
        if target == "surveyed" and nuggets.any():
            site = surveyed_site(self.rows, positions)
            nuggets /= np.where(site < 0, 1, np.bincount(self.rows.site)[site])

        def covariance(chosen: np.ndarray, index: np.ndarray) -> np.ndarray:
            values = covariances(self.model, points[chosen], self.problem.points, index)
            if (site[chosen] >= 0).any():
                values += (site[chosen, None] == self.site[index]) * nuggets[chosen, None]
            return values

        return RightSide(positions, drift, self.model._paired(points, points) + nuggets, covariance)

    def solve(
        self,
        request: RightSide,
        values: np.ndarray | None = None,
        progress: bool = False,
        neighbourhoods: Sequence[Neighbourhood] = (),
    ) -> Estimate:
        """Krige the measurements, or other `values` with the rows on their last axis."""
        values = self.rows.values if values is None else values
        problem, nearby = self.problem, neighbourhoods or self.neighbourhoods
        unknown = dataclasses.replace(request, drift=request.drift[:, : problem.drift.shape[1]])
        estimate = predict(problem, self.observed(values), unknown, nearby, progress, self._system)
        prediction = estimate.prediction.reshape(*values.shape[:-1], len(request.drift))
        prediction += request.drift @ self.coefficients
        return estimate._replace(prediction=prediction)

    def observed(self, values: np.ndarray) -> np.ndarray:
        """Values by row as `(vectors, observations)`, less the known part of the mean."""
        centred = (values - self.rows.drift @ self.coefficients).reshape(-1, values.shape[-1])
        return (self.average @ centred.T).T


def krige_arrays(
    variogram: CovarianceModel,
    positions: np.ndarray,
    values: np.ndarray,
    targets: np.ndarray,
    *,
    drift: np.ndarray | None = None,
    target_drift: np.ndarray | None = None,
    error: float | np.ndarray = 0.0,
    target: str = "surveyed",
    neighbors: int | None = None,
    metric: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> Estimate:
    """Krige `values`, `(..., rows)`, from Euclidean `positions`, `(rows, d)`, to `targets`.

    Without `drift` this is simple kriging with mean zero; a column of ones makes it ordinary.
    With the identity as `values`, the prediction holds the weights, as `(rows, targets)`.
    Neighbours are sought in the coordinates that `metric` gives.
    """
    count = len(positions)
    sites, site = np.unique(positions, axis=0, return_inverse=True)
    drift = np.empty((count, 0)) if drift is None else drift
    first = values.reshape(-1, count)[0] if values.size == count else np.zeros(count)
    error = np.zeros(count) + error
    rows = Measurements(None, sites, site.ravel(), first, drift, error, pd.RangeIndex(count))
    kriging = Kriging(rows, variogram)
    nearby = Neighbourhood(metric(sites), kriging.site, neighbors, None)
    target_drift = np.empty((len(targets), 0)) if target_drift is None else target_drift
    request = kriging.at_points(targets, target_drift, target)
    request = dataclasses.replace(request, positions=metric(targets))
    return kriging.solve(request, values, neighbourhoods=[] if nearby.holds_all else [nearby])


def surveyed_site(rows: Measurements, positions: np.ndarray) -> np.ndarray:
    """The site at each position, or -1. The tolerance is for rounding, far below a millimetre."""
    geographic = rows.space is not None and rows.space.geographic
    tolerance = 1e-9 if geographic else 1e-13 * np.abs(rows.coordinates).max() + 1e-100
    distance, site = KDTree(rows.positions).query(positions, distance_upper_bound=tolerance)
    return np.where(np.isfinite(distance), site, -1)


def _known_coefficients(rows: Measurements, model: CovarianceModel, mean: Mean) -> np.ndarray:
    count = rows.drift.shape[1]
    if not model._bounded and (mean is not None or not (rows.drift[:, :1] == 1).all() or not count):
        raise InputError(
            "The power model has no sill, so it needs an unknown intercept. Leave out mean=, "
            "and any 0 in the formula."
        )
    if mean is None:
        return np.zeros(count)
    if isinstance(mean, Mapping | pd.Series):
        mean = [mean[term] for term in rows.terms] if set(mean.keys()) == set(rows.terms) else []
    coefficients = finite("mean", mean)
    if coefficients.shape != (count,):
        raise InputError(
            f"mean= needs a coefficient for each term of the formula: {', '.join(rows.terms)}. "
            "For a constant mean, use a formula such as 'z ~ 1'."
        )
    return coefficients


def _join_twins(
    rows: Measurements, model: CovarianceModel, points: np.ndarray, exact: np.ndarray
) -> np.ndarray:
    """Each site's stand-in, where rows without noise lie too close for arithmetic to part them."""
    everyone = np.arange(len(points))
    if not exact.any():
        return everyone
    positions, own = rows.positions, model._paired(points, points)
    corners = np.concatenate([positions.argmin(axis=0), positions.argmax(axis=0)])
    rise = (own[corners, None] - model._between(points[corners], points[corners])).max()
    near = KDTree(positions).query(positions, 5, distance_upper_bound=1e-5 * rows.extent)[1]
    near[:, 0] = np.where(near[:, 0] < len(points), near[:, 0], everyone)
    first, second = np.nonzero(near < len(points))[0], near[near < len(points)]
    semivariance = (own[first] + own[second]) / 2 - model._paired(points[first], points[second])
    share = np.maximum(semivariance / (rise if rise > 0 else 1), 1e-12)

    low, high = np.full(len(points), np.inf), np.full(len(points), -np.inf)
    np.minimum.at(low, rows.site[exact], rows.values[exact])
    np.maximum.at(high, rows.site[exact], rows.values[exact])
    gap = high[first] - low[second]
    conflict = gap > 40 * np.sqrt(share) * rows.values.std() + 1e-12 * np.abs(rows.values).max()
    conflict &= share < 1e-5
    twins = (share < 1e-8) & np.isfinite(gap)
    if conflict.any():
        worst = np.argmax(conflict * (1 + twins))
        involved = exact & np.isin(rows.site, [first[worst], second[worst]])
        found = ", ".join(
            f"{label} ({value:g})"
            for label, value in zip(rows.index[involved][:5], rows.values[involved], strict=False)
        )
        message = (
            f"Rows {found} are at the same place, or nearly, with conflicting values, which a "
            "zero nugget does not allow. Give a nugget or an error variance, or average the rows."
        )
        if twins[worst]:
            raise InputError(message)
        warn(message)
    links = sparse.coo_array((twins[twins], (first[twins], second[twins])), (len(points),) * 2)
    label = connected_components(links, directed=False)[1]
    return np.unique(label, return_index=True)[1][label]
