"""Joint posterior draws of the field, at a cost linear in the number of points.

A draw is an unconditional field, simulated along a chain through sites and targets, plus the
kriged difference between the posterior's site effects and that field's own.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import singledispatch
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._compiled import kernel
from bayeskrig._errors import InputError
from bayeskrig._inputs import Targets
from bayeskrig._inputs.special_terms import NO_LEVEL
from bayeskrig._prediction.kriging import Kriging
from bayeskrig._prediction.nodes import Nodes
from bayeskrig._prediction.options import Quantity
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.surveyed import Surveyed
from bayeskrig._progress import in_parallel, progress_bar
from bayeskrig._sequential import Chain, chain_order

_NEIGHBORS, _EXACT_POINTS = 30, 500
_TOLERANCE = 0.02  # in standard deviations, of interpolation between nodes
_HELD_VALUES = 1e8  # of one batch of fields, in single precision
_GROUP = 32
_MOST_VALUES = 1e9
MOST_POINTS = 3_000_000


class JointFields:
    """Draws of the field at points, in `batches`.

    A batch covers every point and has a seed of its own, so it can be made anywhere, in any order.
    """

    def __init__(self, posterior: Posterior, points: np.ndarray, seed: int) -> None:
        if len(points) > MOST_POINTS:
            raise InputError(
                f"Joint draws are limited to {MOST_POINTS:,} cells or points, and this has "
                f"{len(points):,}. Use a coarser resolution or a smaller area."
            )
        self._posterior, self._points, self._seed = posterior, points, seed
        sites = posterior.field.sites
        distinct, inverse = np.unique(np.vstack([sites, points]), axis=0, return_inverse=True)
        metric = posterior.metric(distinct)
        order = chain_order(metric)
        self._site_places, self._places = np.split(np.argsort(order)[inverse], [len(sites)])
        neighbors = len(distinct) if len(distinct) <= _EXACT_POINTS else _NEIGHBORS
        self._chain = Chain(distinct[order], posterior.field, neighbors, metric[order], keep=False)
        count = min(np.ceil(len(distinct) * len(posterior) / _HELD_VALUES), len(posterior))
        self.batches = np.array_split(posterior.by_shape, count)
        #: How far one batch moves a progress bar.
        self.steps = len(distinct) + len(points)

    def batch(self, number: int, advance: Callable[[int], Any]) -> np.ndarray:
        """`(points, draws)`: no trend or nugget."""
        some = self._posterior.take(self.batches[number])
        generator = np.random.default_rng((self._seed, number))
        field = _unconditional(self._chain, some, generator, advance)
        effects, field = field[self._site_places].astype(float), field[self._places]
        noise = np.sqrt(some.site_noise / some.replicates[:, None])
        effects += noise * generator.normal(size=effects.shape)
        for chosen, correction in _corrections(some, effects, self._points):
            field[chosen] += correction
            advance(len(chosen))
        return field


@singledispatch
def fields_of(posterior: Posterior, points: np.ndarray, seed: int) -> JointFields:
    """The draws of a posterior's field. A kind with several variograms registers its own."""
    return JointFields(posterior, points, seed)


def joint_fields(
    posterior: Posterior, points: np.ndarray, seed: int, progress: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the indices of some draws, and their field `(points, draws)`: no trend or nugget."""
    joint = JointFields(posterior, points, seed)
    with progress_bar("Simulating", len(joint.batches) * joint.steps, progress) as bar:
        for number, draws in enumerate(joint.batches):
            yield draws, joint.batch(number, bar.update)


def _corrections(
    posterior: Posterior, simulated: np.ndarray, points: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    kriging = Kriging(posterior, lambda sites: posterior.site_effects(sites) - simulated[sites])
    return in_parallel(lambda batch: (batch, kriging.mean(points[batch])), kriging.batches(points))


def _unconditional(
    chain: Chain,
    posterior: Posterior,
    generator: np.random.Generator,
    advance: Callable[[int], Any],
) -> np.ndarray:
    """`(points, draws)` from the prior, each draw with its own variogram."""
    nodes = Nodes.of(posterior, _TOLERANCE)
    blend, runs = nodes.blend.astype(np.float32), nodes.runs
    field = np.empty((len(chain), len(posterior)), np.float32)
    for points, weights, variances in chain.pieces(nodes.shapes):
        generator.standard_normal(out=field[points], dtype=np.float32)
        field[points] *= np.exp(np.log(variances.T, dtype=np.float32) @ blend / 2)
        if posterior.field.intrinsic and not points.start:
            field[0] = 0  # its level is arbitrary, and would only cost digits
        weights = np.ascontiguousarray(weights, np.float32)
        _propagate_blended(chain.neighbors, points.start, weights, blend, runs, field)
        advance(weights.shape[1])
    field *= np.sqrt(posterior.partial_sill, dtype=np.float32)
    return field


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


def simulate(
    posterior: Posterior, layers: Sequence[Targets], quantity: Quantity, seed: int, progress: bool
) -> list[xr.DataArray]:
    """One surface for each of the posterior's draws; jointly, over several sets of targets."""
    size = len(posterior) * sum(targets.layout.active.size for targets in layers)
    if size > _MOST_VALUES:
        raise InputError(
            f"These draws would take {8 * size / 1e9:,.0f} GB. Ask for fewer draws or a coarser "
            "resolution, or use aggregate for totals over regions."
        )
    targets = Targets.joined(layers)
    values = np.empty((len(posterior), len(targets)))
    own, terms = Surveyed(posterior, targets, quantity.target), _own_terms(posterior, targets)
    generator = np.random.default_rng((seed, 2**32))
    for draws, fields in joint_fields(posterior, posterior.points(targets), seed, progress):
        for start in range(0, len(draws), _GROUP):
            group = slice(start, start + _GROUP)
            some, predictor = posterior.take(draws[group]), fields[:, group].astype(float)
            terms[0][own.put(some, slice(None), predictor)[1]] = -1
            if quantity.target != "surface":
                for term, variance in zip(terms, [some.nugget, *some.group_variances], strict=True):
                    noise = generator.normal(size=(term.max() + 1, len(some)))
                    predictor[term >= 0] += np.sqrt(variance) * noise[term[term >= 0]]
            response = quantity.link.inverse(predictor + some.trend(targets.design))
            factor = quantity.factor(some)
            values[draws[group]] = (response if factor is None else response * factor).T
    coords, results = {"draw": np.arange(len(posterior))}, []
    parts = np.split(values, np.cumsum([*map(len, layers)]), axis=1)
    for layer, part in zip(layers, parts, strict=False):
        result = layer.dataset({"simulation": (("draw",), part)}, coords)["simulation"]
        results.append(result.assign_attrs(quantity.attributes, long_name=quantity.name, seed=seed))
    return results


def _own_terms(posterior: Posterior, targets: Targets) -> list[np.ndarray]:
    """Which new nugget term each target has, then which new effect of each group; -1 for none."""
    # Points at one place share a site's nugget term, but a Gaussian nugget is each row's own.
    places = np.unique(targets.positions, axis=0, return_inverse=True)[1]
    terms = [np.arange(len(targets)) if posterior.latent is None else places.copy()]
    for codes in posterior.survey.formula.split(targets.design).groups.T:
        named = places.max() + NO_LEVEL - codes
        terms.append(np.select([codes == NO_LEVEL, codes < NO_LEVEL], [places, named], -1))
    return terms
