"""A locally stationary model: variograms fitted in overlapping windows, blended smoothly."""

import dataclasses
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayeskrig._core.arguments import finite, number, whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.geometry import nearest_gap
from bayeskrig._core.progress import progress_bar, slices
from bayeskrig._field.families import Family
from bayeskrig._inputs import Space
from bayeskrig._inputs.accepted import ByRow, TableLike
from bayeskrig._inputs.space import same_crs
from bayeskrig.classical._candidates import LONGEST_RANGE, Candidate
from bayeskrig.classical._empirical import Bins, bin_measurements
from bayeskrig.classical._likelihood import fit_likelihood
from bayeskrig.classical._measurements import Measurements, Reading, read
from bayeskrig.classical._solver import CHUNK
from bayeskrig.classical._structures import FamilyLike, distances, simple_family
from bayeskrig.classical._variogram import CovarianceModel

_PARAMETERS = ["nugget", "partial_sill", "range"]
_FEWEST_SITES, _MOST_ROWS = 40, 300  # in a window


@dataclasses.dataclass(frozen=True, eq=False)
class LocalVariogram(CovarianceModel):
    """A nugget, partial sill and range that vary smoothly. `krige` takes it as its variogram.

    The covariance is Paciorek and Schervish's, which is valid however the parameters vary.
    """

    family: Family
    #: Each window's centre, and the parameters fitted in it.
    windows: pd.DataFrame = dataclasses.field(repr=False)
    #: The standard deviation of the kernel that blends the windows, in the unit of distance.
    bandwidth: float
    _space: Space = dataclasses.field(repr=False)

    def parameters(self, coordinates: ArrayLike) -> pd.DataFrame:
        """`nugget`, `partial_sill` and `range` at each row of an array of coordinates."""
        positions = self._space.positions(finite("coordinates", coordinates))
        centres = self._space.positions(self.windows[list(self._space.names)])
        fitted = self.windows[_PARAMETERS].to_numpy(float, copy=True)
        # Logarithms keep the ratio of sill to range, which is well known.
        fitted[:, 1:] = np.log(fitted[:, 1:])
        blended = np.empty((len(positions), 3))
        for rows in slices(len(positions), CHUNK // len(centres)):
            closeness = -cdist(positions[rows], centres, "sqeuclidean") / (2 * self.bandwidth**2)
            blended[rows] = special.softmax(closeness, axis=1) @ fitted
        blended[:, 1:] = np.exp(blended[:, 1:])
        return pd.DataFrame(blended, columns=_PARAMETERS)

    def _points(self, space: Space | None, coordinates: np.ndarray) -> np.ndarray:
        own = self._space
        if coordinates.shape[1] != len(own.names) or not same_crs((space or own).crs, own.crs):
            raise InputError("This local variogram was fitted in other coordinates. Fit it again.")
        return np.hstack([own.positions(coordinates), self.parameters(coordinates)])

    def _between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return paciorek(self.family, first, second)

    def _nuggets(self, points: np.ndarray) -> np.ndarray:
        return points[:, -3].copy()


def paciorek(family: Family, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Covariances between points that end in their own nugget, partial sill and range."""
    left, right = first[..., None, -2:], second[..., None, :, -2:]
    square = (left[..., 1] ** 2 + right[..., 1] ** 2) / 2
    overlap = (left[..., 1] * right[..., 1] / square) ** ((first.shape[-1] - 3) / 2)
    lag = distances(first[..., :-3], second[..., :-3]) / np.sqrt(square)
    return np.sqrt(left[..., 0] * right[..., 0]) * overlap * family.correlation(lag)


def fit_local_variogram(
    data: TableLike,
    formula: str | None = None,
    family: FamilyLike = "exponential",
    *,
    windows: int | None = None,
    bandwidth: float | None = None,
    error_variance: ByRow = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> LocalVariogram:
    """Fit variograms by REML in overlapping windows, for a field whose character changes.

    Parameters not listed here are those of `fit_variogram`.

    Parameters
    ----------
    family
        The exponential, Matérn or Gaussian family.
    windows
        How many windows to spread over the sites: by default one for 25 sites, up to 60. Each
        reaches twice its share of the sites, and uses at most 300 rows, thinned evenly.
    bandwidth
        How far a window's parameters carry: by default half the distance between windows.

    Returns
    -------
    LocalVariogram
        For `krige`, `leave_one_out` and `simulate`. It has `windows` and `parameters(...)`.
    """
    survey, rows = read(data, formula, reading, error_variance, min_sites=2 * _FEWEST_SITES)
    family, positions = simple_family(family), rows.positions
    if np.isfinite(family.max_dimensions):
        raise InputError(f"{family} is not valid with a varying range. Use the exponential family.")
    default, most = int(np.clip(len(positions) // 25, 2, 60)), len(positions) // 10
    count = default if windows is None else whole_number("windows", windows, 2, most)
    centres = _spread(positions, count)
    if bandwidth is None:
        bandwidth = nearest_gap(positions[centres]) / 2
    bandwidth = number("bandwidth", bandwidth, 0, strict=True)

    reach = int(np.clip(2 * len(positions) // count, _FEWEST_SITES, len(positions) * 2 // 3))
    nearest, fitted = KDTree(positions).query(positions[centres], reach)[1], []
    with progress_bar("Fitting windows", len(centres), progress) as bar:
        for sites in nearest:
            fitted.append(_fit_window(rows, sites, family))
            bar.update()
    table = pd.DataFrame(rows.coordinates[centres], columns=survey.space.names)
    table[_PARAMETERS] = fitted
    return LocalVariogram(family, table, bandwidth, survey.space)


def _spread(positions: np.ndarray, count: int) -> np.ndarray:
    """Sites in the middle of compact groups: k-means from a farthest-first start."""
    centres = positions[:1]
    for _ in range(count):
        farthest = KDTree(centres).query(positions)[0].argmax()
        centres = np.vstack([centres, positions[farthest]])
    centres = centres[1:]
    for _ in range(20):
        centres = pd.DataFrame(positions).groupby(KDTree(centres).query(positions)[1]).mean()
    return np.unique(KDTree(positions).query(centres)[1])


def _fit_window(
    rows: Measurements, sites: np.ndarray, family: Family
) -> tuple[float, float, float]:
    inside = np.flatnonzero(np.isin(rows.site, sites))
    thinned = np.linspace(0, len(inside) - 1, min(len(inside), _MOST_ROWS)).astype(int)
    window = rows.window(inside[thinned])
    if np.ptp(window.values) <= 1e-12 * np.abs(rows.values).max():
        place = ", ".join(f"{value:g}" for value in rows.coordinates[sites[0]])
        raise InputError(f"The response is constant in the window at ({place}). Use fewer windows.")
    # A window cannot tell of ranges longer than itself, nor of those below its sites' spacing.
    span = 4 * nearest_gap(window.positions), window.extent / LONGEST_RANGE
    table = bin_measurements(window, Bins.of(window, cutoff=window.extent))
    variogram = fit_likelihood(Candidate(family, {}, False, span), window, table, True)[0]
    return variogram.nugget, max(variogram.partial_sill, 0.01 * variogram.sill), variogram.range
