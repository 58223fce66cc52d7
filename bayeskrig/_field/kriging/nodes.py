"""A few sets of correlation parameters from which kriging is interpolated to each draw's own."""

import dataclasses
from collections.abc import Iterator
from typing import Self

import numpy as np

from bayeskrig._field.interpolation import Knots, Polynomials
from bayeskrig._field.kriging.draws import FieldDraws
from bayeskrig._field.vecchia import JITTER

_PROBED_SITES, _PROBES, _PROBED_DRAWS = 90, 30, 10


@dataclasses.dataclass(frozen=True)
class Nodes:
    """`blend` has a row for each of the `parameter_sets` and a column for each draw."""

    parameter_sets: np.ndarray
    blend: np.ndarray

    @classmethod
    def of(cls, field: FieldDraws, tolerance: float) -> Self:
        """The fewest whose error is `tolerance` predictive standard deviations; at worst, all."""
        distinct, which = np.unique(field.parameter_sets, axis=0, return_inverse=True)
        probe = _Probe(field)
        for parameter_sets, blend in _finer_and_finer(field):
            used = blend.any(axis=1)
            if used.sum() >= len(distinct):
                break
            if probe.error(nodes := cls(parameter_sets[used], blend[used])) <= tolerance:
                return nodes
        return cls(distinct, (which == np.arange(len(distinct))[:, None]).astype(float))

    @property
    def runs(self) -> np.ndarray:
        """For each node, the first draw that it counts for and the one past the last."""
        used = self.blend != 0
        ends = used.shape[1] - used[:, ::-1].argmax(axis=1)
        return np.column_stack([used.argmax(axis=1), ends]) * used.any(axis=1)[:, None]


def _finer_and_finer(field: FieldDraws) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    parameter_sets = field.parameter_sets
    varying = np.flatnonzero(np.ptp(parameter_sets, axis=0) > 1e-9)
    if len(varying) > 1:
        for degree in range(2, 40):
            yield Polynomials(parameter_sets, degree).through_the_cloud()
        return
    axis = varying[0] if len(varying) else 0
    along = parameter_sets[:, axis]
    for halvings in range(8):
        spacing = field.covariance.spacings[axis] / 2**halvings
        knots = Knots.spanning(along.min(), along.max(), spacing)
        nodes = np.tile(parameter_sets[0], (knots.count, 1))
        nodes[:, axis] = knots.values
        yield nodes, knots.local_weights(along)


class _Probe:
    """A small kriging problem among the survey's own sites."""

    def __init__(self, field: FieldDraws) -> None:
        covariance, generator = field.covariance, np.random.default_rng(0)
        metric = field.metric(covariance.sites)
        nearest = np.argsort(np.linalg.norm(metric - metric[0], axis=1), kind="stable")
        chosen = generator.permutation(nearest[: 3 * _PROBED_SITES])[:_PROBED_SITES]
        sites = covariance.sites[chosen]
        probes = sites[generator.integers(len(sites), size=(2, _PROBES))].mean(axis=0)
        self._field, self._count = field, len(sites)
        self._apart = covariance.crossed(*[np.vstack([sites, probes])] * 2)
        self._draws = np.unique(np.linspace(0, len(field) - 1, _PROBED_DRAWS + 2).astype(int))
        self._ratio = np.median(field.noise / field.partial_sill) + JITTER
        self._exact = [self._solve(parameters) for parameters in field.parameter_sets[self._draws]]

    def _solve(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Kriging weights, variances, and the covariance of the sites."""
        count, whole = self._count, self._field.covariance.at(self._apart, parameters)
        whole[np.diag_indices(len(whole))] += self._ratio
        weights = np.linalg.solve(whole[:count, :count], whole[:count, count:])
        variances = whole.diagonal()[count:] - (weights * whole[:count, count:]).sum(axis=0)
        return weights, variances, whole[:count, :count]

    def error(self, nodes: Nodes) -> float:
        blend = nodes.blend[:, self._draws]
        used = blend.any(axis=1)
        at_nodes = [self._solve(parameters)[:2] for parameters in nodes.parameter_sets[used]]
        blended = [np.tensordot(blend[used].T, part, 1) for part in zip(*at_nodes, strict=True)]
        errors = []
        for (exact, variance, among), weights, variances in zip(self._exact, *blended, strict=True):
            squares = ((weights - exact) * (among @ (weights - exact))).sum(axis=0)
            scale = variance + 1e-4
            errors.append(np.max(squares / scale + ((variances - variance) / scale) ** 2))
        return float(np.sqrt(np.max(errors)))
