"""Weighted sums over each region's cells, for every joint draw."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bayeskrig._distributed.cluster import spread_long
from bayeskrig._districts.surfaces import Cells, Surfaces
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.simulation import JointFields, fields_of
from bayeskrig._progress import in_parallel, progress_bar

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
    sums = np.empty((1 + len(thresholds), weights.shape[0], len(posterior)))
    joint = fields_of(posterior, cells.points, seed)
    work, count = partial(_batch, posterior, cells, weights, thresholds, joint), len(joint.batches)
    with progress_bar("Simulating", count * joint.steps, progress) as bar:
        parts = spread_long("districts", work, range(count), bar.update, joint.steps)
        for draws, part in zip(joint.batches, parts, strict=True):
            sums[..., draws] = part
    return sums


def _batch(
    posterior: Posterior,
    cells: Cells,
    weights: sparse.csc_array,
    thresholds: np.ndarray,
    joint: JointFields,
    number: int,
    advance: Callable[[int], Any],
) -> np.ndarray:
    draws = joint.batches[number]
    surfaces = Surfaces(draws, posterior.take(draws), cells, joint.batch(number, advance))
    sums = np.zeros((1 + len(thresholds), weights.shape[0], len(draws)))

    def part(chunk: slice) -> tuple[np.ndarray, list[np.ndarray]]:
        values, shares = surfaces.means(chunk), weights[:, chunk]
        regions = np.unique(shares.indices)
        shares = shares[regions]
        return regions, [shares @ values, *(shares @ (values > cut) for cut in thresholds)]

    size = _CHUNK_VALUES // len(draws) + 1
    chunks = [slice(start, start + size) for start in range(0, weights.shape[1], size)]
    for regions, parts in in_parallel(part, chunks):
        sums[:, regions] += parts
    return sums
