"""Moran's I and Geary's C."""

from typing import Unpack

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from bayeskrig._core.arguments import as_seed, whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import progress_bar
from bayeskrig._inputs.accepted import TableLike
from bayeskrig.classical._measurements import Measurements, Reading, averaging, read


def autocorrelation(
    data: TableLike,
    formula: str | None = None,
    *,
    neighbors: int = 6,
    permutations: int = 999,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Moran's I and Geary's C of a response or its residuals, with permutation tests.

    Parameters
    ----------
    data, formula, **reading
        As for `empirical_variogram`. Rows at one site are averaged.
    neighbors
        Each site gives equal weights, which sum to one, to this many nearest sites.
    permutations, seed
        How often the values are shuffled among the sites.

    Returns
    -------
    pandas.DataFrame
        Rows `moran` and `geary`: the `statistic`, its `expectation` and `variance` under
        shuffling, and the one-sided `p_value` for positive spatial correlation.
    """
    rows = read(data, formula, reading, min_sites=4)[1]
    permutations = whole_number("permutations", permutations, 1)
    neighbors = whole_number("neighbors", neighbors, 1, len(rows.coordinates) - 2)
    weights, values = nearest_weights(rows.positions, neighbors), site_residuals(rows)
    if np.ptp(values) <= 1e-12 * np.abs(rows.values).max():
        raise InputError("The sites' residuals are all equal, so they have no correlation to test.")
    table = moments(weights, values)
    random, extreme = np.random.default_rng(as_seed(seed)), np.ones(2)
    with progress_bar("Shuffling", permutations, progress) as bar:
        observed = table["statistic"].to_numpy()
        for _ in range(permutations):
            shuffled = statistics(weights, random.permutation(values))
            extreme += (shuffled - observed) * [1, -1] > -1e-12
            bar.update()
    return table.assign(p_value=extreme / (permutations + 1))


def site_residuals(rows: Measurements) -> np.ndarray:
    """Each site's mean residual."""
    return averaging(rows.site) @ rows.residuals()


def nearest_weights(sites: np.ndarray, neighbors: int) -> sparse.csr_array:
    """Row-standardised weights on each site's nearest others."""
    nearest = KDTree(sites).query(sites, list(range(2, neighbors + 2)))[1]
    starts = neighbors * np.arange(len(sites) + 1)
    entries = np.full(nearest.size, 1 / neighbors), nearest.ravel(), starts
    return sparse.csr_array(entries, shape=(len(sites), len(sites)))


def statistics(weights: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Moran's I and Geary's C, for weights whose rows sum to one."""
    centred, count = values - values.mean(), len(values)
    total, lagged = centred @ centred, centred @ (weights @ centred)
    squared_differences = total + (weights @ centred**2).sum() - 2 * lagged
    return np.array([lagged, squared_differences * (count - 1) / (2 * count)]) / total


def moments(weights: sparse.csr_array, values: np.ndarray) -> pd.DataFrame:
    """Both statistics, with Cliff and Ord's moments under shuffling."""
    n = float(len(values))  # also the sum of the weights
    centred = values - values.mean()
    kurtosis = n * (centred**4).sum() / (centred @ centred) ** 2
    s1, s2 = (weights + weights.T).power(2).sum() / 2, ((1 + weights.sum(axis=0)) ** 2).sum()
    moran = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * n**2)
    moran -= kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * n**2)
    moran = moran / ((n - 1) * (n - 2) * (n - 3) * n**2) - 1 / (n - 1) ** 2
    geary = (n - 1) * s1 * (n**2 - 3 * n + 3 - (n - 1) * kurtosis)
    geary -= (n - 1) * s2 * (n**2 + 3 * n - 6 - (n**2 - n + 2) * kurtosis) / 4
    geary += n**2 * (n**2 - 3 - (n - 1) ** 2 * kurtosis)
    columns = {
        "statistic": statistics(weights, values),
        "expectation": [-1 / (n - 1), 1.0],
        "variance": [moran, geary / (n**3 * (n - 2) * (n - 3))],
    }
    return pd.DataFrame(columns, index=["moran", "geary"])
