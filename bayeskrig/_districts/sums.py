"""Weighted sums over each region's cells, for every joint draw."""

from functools import partial

import numpy as np
from scipy import sparse

from bayeskrig._districts.surfaces import Cells, Surfaces, draw_surfaces
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._progress import in_parallel

_CHUNK_VALUES = 250_000


def weighted_sums(
    posterior: Posterior,
    cells: Cells,
    weights: sparse.csc_array,
    thresholds: np.ndarray,
    seed: int,
    progress: bool,
) -> np.ndarray:
    """`(1 + thresholds, regions, draws)`: weight times value, then the weight above each."""
    sums = np.zeros((1 + len(thresholds), weights.shape[0], len(posterior)))

    def part(surfaces: Surfaces, chunk: slice) -> tuple[np.ndarray, list[np.ndarray]]:
        values, shares = surfaces.means(chunk), weights[:, chunk]
        regions = np.unique(shares.indices)
        shares = shares[regions]
        return regions, [shares @ values, *(shares @ (values > cut) for cut in thresholds)]

    for surfaces in draw_surfaces(posterior, cells, seed, progress):
        size = _CHUNK_VALUES // len(surfaces.draws) + 1
        chunks = [slice(start, start + size) for start in range(0, weights.shape[1], size)]
        for regions, parts in in_parallel(partial(part, surfaces), chunks):
            sums[:, regions[:, None], surfaces.draws] += parts
        del surfaces  # before the next batch is made
    return sums
