"""Weighted sums over each region's cells, for every joint draw. Here districts meet the model."""

import dataclasses
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bayeskrig._core.cluster import distribute_long
from bayeskrig._core.progress import in_parallel, progress_bar
from bayeskrig._field.kriging.simulation import Advance
from bayeskrig._inputs.regions.lattice import Lattice, keys
from bayeskrig._inputs.space import reproject
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.simulation import Simulation
from bayeskrig._prediction import mixture
from bayeskrig._prediction.districts.periods import Period

_CHUNK_VALUES = 250_000


def weighted_cells(
    posterior: Posterior, lattice: Lattice, around: np.ndarray, periods: Sequence[Period]
) -> Places:
    """The cells that carry weight in each period, among all of those `around`."""
    survey = posterior.survey
    coordinates = reproject(lattice.centres(around), lattice.crs, survey.space.crs)
    chosen, designs = [], []
    for period in periods:
        own = period.weights.cells
        chosen.append(np.searchsorted(keys(around), keys(own)))
        # A cell with no weight may have no covariates, and the covariance may read them.
        read = posterior.covariance.attributes.names
        designs.append(period.design[KDTree(own).query(around)[1] if read else 0 * around[:, 0]])
    among = Places.new(survey, np.tile(coordinates, (len(periods), 1)), np.vstack(designs))
    design = np.vstack([period.design for period in periods])
    places = Places.new(survey, coordinates[np.concatenate(chosen)], design)
    return dataclasses.replace(places, among=among)


def weighted_sums(
    posterior: Posterior,
    cells: Places,
    weights: sparse.csc_array,
    thresholds: np.ndarray,
    seed: int,
    progress: bool,
) -> np.ndarray:
    """`(1 + thresholds, regions, draws)`: weight times value, then the weight above each."""
    sums = np.empty((1 + len(thresholds), weights.shape[0], len(posterior)))
    joint = Simulation([posterior], [cells], seed)
    work, count = partial(_batch, cells, weights, thresholds, joint), len(joint.batches)
    with progress_bar("Simulating", count * joint.steps, progress) as bar:
        parts = distribute_long("districts", work, range(count), bar.update, joint.steps)
        for draws, part in zip(joint.batches, parts, strict=True):
            sums[..., draws] = part
    return sums


def _batch(
    cells: Places,
    weights: sparse.csc_array,
    thresholds: np.ndarray,
    joint: Simulation,
    number: int,
    advance: Advance,
) -> np.ndarray:
    [(posterior, surface)] = joint.batch(number, advance)
    link, factor = posterior.likelihood._link, posterior.mean_factor
    sums = np.zeros((1 + len(thresholds), weights.shape[0], len(posterior)))

    def part(chunk: slice) -> tuple[np.ndarray, list[np.ndarray]]:
        # A cell holds many communities, each with a nugget term and unnamed groups of its own.
        predictor, shares = surface(chunk), weights[:, chunk]
        own = posterior.whole(posterior.own_variance(cells[chunk]), len(predictor))
        means = mixture.moments(predictor.reshape(-1, 1), own.reshape(-1, 1), link)[0]
        values = means.reshape(predictor.shape) * (1 if factor is None else factor)
        regions = np.unique(shares.indices)
        shares = shares[regions]
        return regions, [shares @ values, *(shares @ (values > cut) for cut in thresholds)]

    size = _CHUNK_VALUES // len(posterior) + 1
    chunks = [slice(start, start + size) for start in range(0, weights.shape[1], size)]
    for regions, parts in in_parallel(part, chunks):
        sums[:, regions] += parts
    return sums
