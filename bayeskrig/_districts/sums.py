"""Weighted sums over each region's cells, for every joint draw."""

import dataclasses
from functools import partial

import numpy as np
from scipy import sparse

from bayeskrig._prediction import mixture
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.simulation import joint_fields
from bayeskrig._progress import in_parallel

_CHUNK_VALUES = 250_000


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """The positions that are simulated, which of them carry weight, and those ones' design."""

    positions: np.ndarray
    weighted: np.ndarray
    design: np.ndarray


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

    def part(
        some: Posterior, field: np.ndarray, chunk: slice
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        values = _cell_means(some, field[cells.weighted[chunk]] + some.trend(cells.design[chunk]))
        shares = weights[:, chunk]
        regions = np.unique(shares.indices)
        shares = shares[regions]
        return regions, [shares @ values, *(shares @ (values > cut) for cut in thresholds)]

    for draws, field in joint_fields(posterior, cells.positions, seed, progress):
        size = _CHUNK_VALUES // len(draws) + 1
        chunks = [slice(start, start + size) for start in range(0, len(cells.weighted), size)]
        for regions, parts in in_parallel(partial(part, posterior.take(draws), field), chunks):
            sums[:, regions[:, None], draws] += parts
        del field  # before the next batch is made
    return sums


def _cell_means(posterior: Posterior, predictor: np.ndarray) -> np.ndarray:
    """The mean over the many communities of a cell, each with a nugget term of its own."""
    nugget = np.tile(posterior.nugget, len(predictor))[:, None]
    means = mixture.moments(predictor.reshape(-1, 1), nugget, posterior.likelihood._link)[0]
    return means.reshape(predictor.shape)
