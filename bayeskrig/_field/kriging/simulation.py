"""Joint posterior draws of the field, at a cost linear in the number of points.

A draw is an unconditional field, simulated by a Vecchia factor of sites and targets, plus the
kriged difference between the posterior's site effects and that field's own.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from bayeskrig._core.compiled import kernel
from bayeskrig._core.progress import in_parallel
from bayeskrig._field.kriging.draws import FieldDraws
from bayeskrig._field.kriging.moments import PosteriorKriging
from bayeskrig._field.kriging.nodes import Nodes
from bayeskrig._field.vecchia import VecchiaFactor, vecchia_order

_NEIGHBORS, _EXACT_POINTS = 30, 500
_TOLERANCE = 0.02  # in standard deviations, of interpolation between nodes

#: Moves a progress bar by a share of the work in hand.
type Advance = Callable[[float], object]


class JointField:
    """Draws of the field at `points`. With the same `among`, any of those get the same draws."""

    def __init__(self, field: FieldDraws, points: np.ndarray, among: np.ndarray) -> None:
        self._points, sites = points, field.covariance.sites
        everywhere = np.vstack([sites, points, among])
        distinct, inverse = np.unique(everywhere, axis=0, return_inverse=True)
        metric = field.metric(distinct)
        order = vecchia_order(metric)
        places = np.argsort(order)[inverse[: len(sites) + len(points)]]
        self._site_places, self._places = np.split(places, [len(sites)])
        # With no more neighbours in time than in space, changes would vary 3% too little.
        # A very smooth field's nearest points, too, screen the others poorly.
        smooth = any(part._very_smooth for part in field.covariance.family._parts)
        neighbors = _NEIGHBORS * (1 + (field.covariance.timed or smooth))
        neighbors = len(distinct) if len(distinct) <= _EXACT_POINTS else neighbors
        self._vecchia = VecchiaFactor(
            distinct[order], field.covariance, neighbors, metric[order], keep=False
        )

    def draw(
        self, field: FieldDraws, generator: np.random.Generator, advance: Advance
    ) -> np.ndarray:
        """`(points, draws)` in single precision, for draws in the order `by_parameters`."""
        steps = len(self._vecchia) + len(self._points)
        values = _unconditional(self._vecchia, field, generator, lambda done: advance(done / steps))
        simulated, values = values[self._site_places].astype(float), values[self._places]
        noise = np.sqrt(field.noise / field.replicates[:, None])
        simulated += noise * generator.normal(size=simulated.shape)
        gaps = dataclasses.replace(
            field, site_effects=lambda sites: field.site_effects(sites) - simulated[sites]
        )
        kriging = PosteriorKriging(gaps)
        for chosen, correction in in_parallel(
            lambda batch: (batch, kriging.mean(self._points[batch])), kriging.batches(self._points)
        ):
            values[chosen] += correction
            advance(len(chosen) / steps)
        return values


def _unconditional(
    vecchia: VecchiaFactor, field: FieldDraws, generator: np.random.Generator, advance: Advance
) -> np.ndarray:
    """`(points, draws)` from the prior, each draw with its own variogram."""
    nodes = Nodes.of(field, _TOLERANCE)
    blend, runs = nodes.blend.astype(np.float32), nodes.runs
    values = np.empty((len(vecchia), len(field)), np.float32)
    for points, weights, variances in vecchia.pieces(nodes.parameter_sets):
        generator.standard_normal(out=values[points], dtype=np.float32)
        values[points] *= np.exp(np.log(variances.T, dtype=np.float32) @ blend / 2)
        if field.covariance.intrinsic and not points.start:
            values[0] = 0  # its level is arbitrary, and would only cost digits
        weights = np.ascontiguousarray(weights, np.float32)
        _propagate_blended(vecchia.neighbors, points.start, weights, blend, runs, values)
        advance(weights.shape[1])
    values *= np.sqrt(field.partial_sill, dtype=np.float32)
    return values


@kernel
def _propagate_blended(
    neighbors: np.ndarray,
    start: int,
    weights: np.ndarray,
    blend: np.ndarray,
    runs: np.ndarray,
    values: np.ndarray,
) -> None:
    """`propagate` from `start`, with each column's weights blended from the nodes'."""
    sums, last = np.empty(values.shape[1], np.float32), neighbors.shape[1] - 1
    for index in range(weights.shape[1]):
        near, count = neighbors[start + index], min(start + index, last + 1)
        for node in range(len(weights)):
            first, stop = runs[node]
            total, own = sums[first:stop], weights[node, index]
            total[:] = 0
            for at in range(0, count, 3):  # three at a time, to spare the memory of `total`
                second, third = min(at + 1, last), min(at + 2, last)
                a, b = own[at], own[second] * np.float32(at + 1 < count)
                c = own[third] * np.float32(at + 2 < count)
                one, two = values[near[at], first:stop], values[near[second], first:stop]
                three = values[near[third], first:stop]
                for draw in range(len(total)):
                    total[draw] += a * one[draw] + b * two[draw] + c * three[draw]
            out, shares = values[start + index, first:stop], blend[node, first:stop]
            for draw in range(len(total)):
                out[draw] += shares[draw] * total[draw]
