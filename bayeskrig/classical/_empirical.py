"""Empirical variograms, cross-variograms and the variogram cloud."""

import dataclasses
from collections.abc import Iterator
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayeskrig._core.arguments import as_seed, finite, number, one_of, probability, whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import in_parallel, progress_bar, slices
from bayeskrig._inputs.accepted import TableLike
from bayeskrig.classical._measurements import Measurements, Reading, read
from bayeskrig.classical._solver import check_matrix

_TILE = 320  # rows; a tile of pairs then stays in the processor's cache


@dataclasses.dataclass(frozen=True)
class Bins:
    """Classes of distance `(k·width, (k+1)·width]` up to `cutoff`, in each direction."""

    width: float
    cutoff: float
    azimuths: tuple[float, ...] = ()
    tolerance: float = 22.5

    @classmethod
    def of(
        cls,
        rows: Measurements,
        width: float | None = None,
        cutoff: float | None = None,
        azimuth: ArrayLike | None = None,
        tolerance: float = 22.5,
    ) -> "Bins":
        """Check the user's choices. The defaults are a third of the extent, in 15 classes."""
        cutoff = number("cutoff", rows.extent / 3 if cutoff is None else cutoff, 0, strict=True)
        width = cutoff / 15 if width is None else number("width", width, cutoff / 10_000)
        if azimuth is not None and rows.coordinates.shape[1] < 2:
            raise InputError("A directional variogram needs two coordinates.")
        azimuths = () if azimuth is None else tuple(finite("azimuth", azimuth).tolist())
        return cls(width, cutoff, azimuths, number("tolerance", tolerance, 0, 90))

    @property
    def count(self) -> int:
        """The classes in one direction, with class 0 for pairs at one site."""
        return int(np.ceil(self.cutoff / self.width)) + 1


def empirical_variogram(
    data: TableLike,
    formula: str | None = None,
    *,
    width: float | None = None,
    cutoff: float | None = None,
    estimator: str = "matheron",
    azimuth: ArrayLike | None = None,
    tolerance: float = 22.5,
    permutations: int = 0,
    interval: float = 0.95,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """The empirical variogram of a response, or of its least-squares residuals from a formula.

    Parameters
    ----------
    data, formula, **reading
        As for `krige`, with `coords`, `crs`, `covariates`, `trials` and `exposure`. Counts give
        the variogram of the sites' empirical logits or log rates.
    width, cutoff
        The width of a class of distance, and the longest distance. By default a third of the
        sites' extent is cut into 15 classes.
    estimator
        `"matheron"`, or `"cressie"`, which resists outliers.
    azimuth, tolerance
        One direction or several, in degrees clockwise from north, and the angle to either side.
    permutations, interval, seed
        Shuffle the values this many times, for a pointwise envelope under no spatial correlation.

    Returns
    -------
    pandas.DataFrame
        A row for each class that has pairs: their mean `distance`, `semivariance` and number of
        `pairs`, with `azimuth`, `lower` and `upper` where asked for. Pairs of rows at one site
        have a class of their own, at distance 0.

    Examples
    --------
    >>> table = pd.DataFrame({"x": [0, 100, 200, 300], "z": [1, 2, 4, 3]})
    >>> empirical_variogram(table, "z ~ 1", coords="x", width=100, cutoff=200)
       distance  semivariance  pairs
    0     100.0           1.0      3
    1     200.0           2.5      2
    """
    rows = read(data, formula, reading, min_sites=2)[1]
    bins = Bins.of(rows, width, cutoff, azimuth, tolerance)
    interval = probability("interval", interval)
    return bin_measurements(rows, bins, estimator, permutations, interval, seed, progress)


def bin_measurements(
    rows: Measurements,
    bins: Bins,
    estimator: str = "matheron",
    permutations: int = 0,
    interval: float = 0.95,
    seed: int | np.random.Generator | None = None,
    progress: bool = False,
    other: np.ndarray | None = None,
) -> pd.DataFrame:
    """The empirical variogram of the residuals, or their cross-variogram with `other`."""
    robust = one_of("estimator", estimator, ("matheron", "cressie")) == "cressie"
    count, random = len(rows.site), np.random.default_rng(as_seed(seed))
    permutations = whole_number("permutations", permutations, 0, 9999)
    order = np.array([np.arange(count), *(random.permutation(count) for _ in range(permutations))])
    values = rows.residuals()[order]
    others = None if other is None else other[order]
    positions = rows.positions[rows.site]
    flat = rows.space.flatten(rows.coordinates)[rows.site] if rows.space else positions

    def work(tile: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        first, second = tile
        distance = cdist(positions[first], positions[second])
        # The slack keeps a distance that is a class's upper end, but for rounding, in that class.
        classes = np.ceil(distance * ((1 - 1e-12) / bins.width))
        classes[distance > bins.cutoff * (1 + 1e-12)] = bins.count
        if first is second:
            classes[np.tril_indices(len(first))] = bins.count
        directions = list(by_direction(classes.astype(np.intp), flat[first], flat[second], bins))

        def add(terms: np.ndarray | None) -> list[np.ndarray]:
            weights = None if terms is None else terms.ravel()
            return [np.bincount(each, weights, bins.count + 1)[:-1] for each in directions]

        sums = [add(None), add(distance)]
        for k, row in enumerate(values):
            gap = row[first, None] - row[second]
            if robust:
                sums.append(add(np.sqrt(np.abs(gap))))
            else:
                gap *= gap if others is None else others[k, first, None] - others[k, second]
                sums.append(add(gap))
        return np.reshape(sums, (len(sums), -1))

    tiles = _tiles(positions, bins.cutoff)
    totals = np.zeros((len(values) + 2, bins.count * max(len(bins.azimuths), 1)))
    with progress_bar("Pairing", len(tiles), progress) as bar:
        for sums in in_parallel(work, tiles):
            totals += sums
            bar.update()

    filled = totals[0] > 0
    if not filled.any():
        raise InputError(f"No two rows are within the cutoff, {bins.cutoff:g}. Raise cutoff=.")
    pairs, means = totals[0, filled], totals[1:, filled] / totals[0, filled]
    semivariance = (means[1:] ** 4 / (0.457 + 0.494 / pairs) if robust else means[1:]) / 2
    table = pd.DataFrame(
        {"distance": means[0], "semivariance": semivariance[0], "pairs": pairs.astype(int)}
    )
    if bins.azimuths:
        table["azimuth"] = np.repeat(bins.azimuths, bins.count)[filled]
    if permutations:
        tails = [(1 - interval) / 2, (1 + interval) / 2]
        table["lower"], table["upper"] = np.quantile(semivariance[1:], tails, 0, method="weibull")
    return table


def variogram_cloud(
    data: TableLike,
    formula: str | None = None,
    *,
    cutoff: float | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Half the squared difference of every pair of rows within `cutoff`.

    The parameters are those of `empirical_variogram`. The columns are `distance`, `semivariance`,
    and the two rows' labels, `first` and `second`.
    """
    rows = read(data, formula, reading, min_sites=2)[1]
    positions, values = rows.positions[rows.site], rows.residuals()
    cutoff = Bins.of(rows, None, cutoff).cutoff
    tree = KDTree(positions)
    count = (int(tree.count_neighbors(tree, cutoff)) - len(values)) // 2
    check_matrix(count, "Lower cutoff=, or use empirical_variogram.", limit=20_000_000)
    pairs = tree.query_pairs(cutoff, output_type="ndarray")
    first, second = pairs[np.lexsort(pairs.T[::-1])].T
    return pd.DataFrame(
        {
            "distance": np.linalg.norm(positions[first] - positions[second], axis=1),
            "semivariance": (values[first] - values[second]) ** 2 / 2,
            "first": rows.index[first],
            "second": rows.index[second],
        }
    )


def _tiles(positions: np.ndarray, cutoff: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs of compact groups of rows, but for those too far apart to hold a pair."""
    order = KDTree(positions).indices
    groups = [order[rows] for rows in slices(len(order), _TILE)]
    low, high = (np.array([end(positions[g], axis=0) for g in groups]) for end in (np.min, np.max))
    tiles = []
    for i, group in enumerate(groups):
        gaps = np.maximum(np.maximum(low[i:] - high[i], low[i] - high[i:]), 0)
        near = np.flatnonzero(np.linalg.norm(gaps, axis=1) <= cutoff * (1 + 1e-9))
        tiles += [(group, groups[i + j]) for j in near]
    return tiles


def by_direction(
    classes: np.ndarray, first: np.ndarray, second: np.ndarray, bins: Bins
) -> Iterator[np.ndarray]:
    """The pairs' classes for each azimuth, with pairs in other directions put past the last."""
    if not bins.azimuths:
        yield classes.ravel()
        return
    east, north = (first[:, None, axis] - second[:, axis] for axis in (0, 1))
    least = np.hypot(east, north) * (np.cos(np.radians(bins.tolerance)) - 1e-12)
    for angle in np.radians(bins.azimuths):
        along = np.abs(east * np.sin(angle) + north * np.cos(angle))
        yield np.where(along >= least, classes, bins.count).ravel()
