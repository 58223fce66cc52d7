"""A field at fine cells, from its joint draws at the corners of squares of them.

Given the four by four nodes round a square and the sites near it, its cells are jointly normal.
Only the small part of their variation that this leaves is independent from square to square.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._core.progress import slices
from bayeskrig._field.kriging.draws import FieldDraws
from bayeskrig._field.vecchia import JITTER
from bayeskrig._inputs import Survey
from bayeskrig._inputs.regions.lattice import Lattice, from_keys, keys
from bayeskrig._inputs.space import reproject
from bayeskrig._model.places import Places

_STRIDES, _MOST_POINTS = (8, 4, 2), 1000
#: As shares of the posterior variance at a typical site: the most that a square's nodes may leave
#: at its centre, and the most of that which a further ring of nodes would explain.
_LEFT, _BEYOND = 0.5, 0.004
_PROBES, _PROBED_SITES = 40, 24
#: Sites count for a square within this many of its sides from its centre.
_REACH, _MOST_SITES = 1.25, 128
#: Squares with no sites near are alike over this many of them, in each direction.
BLOCK = 4
_AROUND = np.indices((4, 4)).reshape(2, -1).T - 1
_FURTHER = np.indices((6, 6)).reshape(2, -1).T - 2
_HELD_VALUES, _OFFSETS = 250_000, 2**20


@dataclasses.dataclass(frozen=True, eq=False)
class Squares:
    """Squares of `stride` cells a side. A node has the number of the square to its north-east."""

    lattice: Lattice
    stride: int
    #: A row of the design for each time, of which the covariance reads the time alone.
    designs: np.ndarray

    @classmethod
    def largest(cls, lattice: Lattice, fields: Sequence[FieldDraws], times: int) -> int:
        """The stride that all these fields allow. It follows from the fit, never the regions."""
        if any(field.covariance.attributes.covariates for field in fields):
            return 1
        strides = [at for at in _STRIDES if (len(_AROUND) + at**2) * times <= _MOST_POINTS]
        for field in fields:
            survey, (sites, variances) = field.covariance.survey, _posterior_variances(field)
            cells = lattice.cells(reproject(survey.footprint[sites], survey.space.crs, lattice.crs))
            while strides:
                squares = cls(lattice, strides[0], survey.design[:1])
                left, less = (
                    squares.left(field, cells // strides[0], nodes, field.typical_parameters)
                    / variances
                    for nodes in (_AROUND, _FURTHER)
                )
                if np.median(left) <= _LEFT and np.median(left - less) <= _BEYOND:
                    break
                strides.pop(0)
        return strides[0] if strides else 1

    @property
    def nodes(self) -> Lattice:
        nodes = self.lattice.scaled(self.stride)
        return dataclasses.replace(nodes, corner=nodes.corner - nodes.steps / 2)

    def starts(self, cells: np.ndarray) -> np.ndarray:
        """Where each square begins, among cells that come square by square."""
        own = keys(cells // self.stride)
        return np.flatnonzero(np.append(True, own[1:] != own[:-1]))

    def nodes_round(self, cells: np.ndarray) -> np.ndarray:
        """The keys of the nodes that these cells need, sorted."""
        return np.unique(np.unique(keys(cells // self.stride))[:, None] + keys(_AROUND))

    def places(self, survey: Survey, centres: np.ndarray) -> Places:
        """These points of the lattice's CRS, each at every time in turn."""
        coordinates = reproject(centres.reshape(-1, 2), self.lattice.crs, survey.space.crs)
        designs = np.tile(self.designs, (len(coordinates), 1))
        return Places.new(survey, coordinates.repeat(len(self.designs), axis=0), designs)

    def points(
        self, field: FieldDraws, squares: np.ndarray, around: np.ndarray, within: np.ndarray
    ) -> np.ndarray:
        """`(squares, points, attributes)`: the nodes `around` each, then cells `within` it."""
        nodes = self.nodes.centres(squares[:, None] + around)
        cells = self.lattice.centres(self.stride * squares[:, None] + within)
        places = self.places(field.covariance.survey, np.concatenate([nodes, cells], axis=1))
        points = places.points(field.covariance)
        return points.reshape(len(squares), -1, points.shape[1])

    def left(
        self, field: FieldDraws, squares: np.ndarray, around: np.ndarray, *sets: np.ndarray
    ) -> np.ndarray:
        """The variance at the squares' centres given their nodes, for each set of parameters."""
        once = dataclasses.replace(self, designs=self.designs[:1])
        points = once.points(field, squares, around, np.full((1, 2), (self.stride - 1) / 2))
        apart = field.covariance.within(points)
        matrices = np.concatenate([field.covariance.at(apart, at) for at in sets])
        return _conditional(matrices, np.zeros((1, len(around))))[1][:, 0, 0] ** 2


@dataclasses.dataclass(frozen=True, eq=False)
class Filling:
    """Fills squares for some draws of one field, each the same whatever others are asked for."""

    squares: Squares
    field: FieldDraws
    seed: tuple[int, ...]
    #: Kriging is at typical parameters, and this scales what it leaves to each draw's own.
    deviations: np.ndarray

    @classmethod
    def of(cls, squares: Squares, field: FieldDraws, seed: tuple[int, ...]) -> Self:
        sets = field.typical_parameters, *field.parameter_sets
        left = squares.left(field, np.zeros((1, 2)), _AROUND, *sets)
        return cls(squares, field, seed, np.sqrt(field.partial_sill * left[1:] / left[0]))

    def values(
        self, cells: np.ndarray, times: np.ndarray, nodes: np.ndarray, drawn: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of the cells, which come square by square, and `(cells, draws)` of the field there.

        `drawn` is `(nodes, times, draws)`, for the sorted keys `nodes`.
        """
        stride, count, draws = self.squares.stride, drawn.shape[1], drawn.shape[2]
        starts = self.squares.starts(cells)
        own, size = keys(cells[starts] // stride), stride**2 * count
        starts = np.append(starts, len(cells))
        rows = np.repeat(np.arange(len(own)), np.diff(starts)) * size
        rows += cells % stride @ (stride, 1) * count + times
        around = np.searchsorted(nodes, own[:, None] + keys(_AROUND))
        sites, system, weights, roots = self._systems(from_keys(own))
        near, effects = np.unique(sites.clip(min=0), return_inverse=True)
        at_sites, split = self.field.site_effects(near), len(_AROUND) * count
        windows = np.lib.stride_tricks.sliding_window_view(self._noise, size * draws)
        offsets = pd.util.hash_array(own) % _OFFSETS
        for some in slices(len(own), _HELD_VALUES // (size * draws)):
            noise = windows[offsets[some]].reshape(-1, size, draws)
            noise *= self.deviations
            values, mine = roots[system[some]] @ noise, weights[system[some]]
            at_nodes = drawn[around[some]].reshape(-1, split, draws).astype(float)
            values += mine[..., :split] @ at_nodes
            if used := (sites[some] >= 0).sum(axis=1).max():
                values += mine[..., split : split + used] @ at_sites[effects[some, :used]]
            run = slice(starts[some.start], starts[some.stop])
            yield run, values.reshape(-1, draws)[rows[run] - some.start * size]

    def _systems(self, squares: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each square's sites, then -1, and its system; each system's weights and root."""
        field, covariance, stride = self.field, self.field.covariance, self.squares.stride
        space, tree = covariance.survey.space, self._tree
        lattice = self.squares.lattice.scaled(stride)
        reach, middle = _REACH * lattice.sides(space).max(), squares // BLOCK * BLOCK + BLOCK // 2
        centres = lattice.positions(squares, space)
        most = min(tree.query_ball_point(centres, reach, return_length=True).max(), _MOST_SITES)
        sites = tree.query(centres, [*range(1, max(most, 1) + 1)], distance_upper_bound=reach)[1]
        sites[sites == tree.n] = -1
        corners = lattice.positions((middle[:, None] + _AROUND).reshape(-1, 2), space)
        alone = (sites[:, 0] >= 0) | ~np.isfinite(corners.reshape(len(squares), -1)).all(axis=1)
        standing = np.where(alone[:, None], squares, middle)
        _, first, system = np.unique(2 * keys(standing) + alone, True, True)
        within = np.indices((stride, stride)).reshape(2, -1).T
        points = self.squares.points(field, standing[first], _AROUND, within)
        split = len(_AROUND) * len(self.squares.designs)
        size, counts = points.shape[1] - split, (sites[first] >= 0).sum(axis=1)
        weights = np.zeros((len(first), size, split + most))
        roots = np.empty((len(first), size, size))
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            for some in slices(len(alike), _HELD_VALUES // (split + count + size) ** 2):
                chosen = alike[some]
                own, near = points[chosen], sites[first[chosen], :count]
                whole = np.hstack([own[:, :split], covariance.sites[near], own[:, split:]])
                matrices = covariance.at(covariance.within(whole), field.typical_parameters)
                noise = np.hstack([np.zeros((len(own), split)), _site_noise(field, near)])
                weights[chosen, :, : split + count], roots[chosen] = _conditional(matrices, noise)
        return sites, system, weights, roots

    @cached_property
    def _noise(self) -> np.ndarray:
        """Each square reads its own stretch of these, which is far quicker than drawing anew.

        Two squares meet the same number in the same draw about once in 10,000 pairs.
        """
        size = self.squares.stride**2 * len(self.squares.designs) * len(self.field)
        return np.random.default_rng((*self.seed, 1)).standard_normal(_OFFSETS + size)

    @cached_property
    def _tree(self) -> KDTree:
        covariance = self.field.covariance
        return KDTree(covariance.sites[:, : covariance.dimensions])


def _site_noise(field: FieldDraws, sites: np.ndarray) -> np.ndarray:
    return np.median(field.noise / field.partial_sill) / field.replicates[sites]


def _conditional(matrices: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Kriging from the first points, which have `noise`: the weights, and a root of the rest."""
    count, diagonal = noise.shape[1], np.einsum("sii->si", matrices)
    diagonal += JITTER
    diagonal[:, :count] += noise
    roots = np.linalg.cholesky(matrices)
    weights = roots[:, count:, :count] @ np.linalg.inv(roots[:, :count, :count])
    return weights, roots[:, count:, count:]


def _posterior_variances(field: FieldDraws) -> tuple[np.ndarray, np.ndarray]:
    """Some sites, and roughly the field's variance there, as a share of the sill."""
    covariance, metric = field.covariance, field.metric(field.covariance.sites)
    sites = np.unique(np.linspace(0, len(metric) - 1, _PROBES).astype(int))
    near = KDTree(metric).query(metric[sites], [*range(1, min(_PROBED_SITES, len(metric)) + 1)])[1]
    points = covariance.sites[near]
    points = np.hstack([points, points[:, :1]])
    matrices = covariance.at(covariance.within(points), field.typical_parameters)
    weights, roots = _conditional(matrices, _site_noise(field, near))
    distinct, which = np.unique(near, return_inverse=True)
    # With measurements, site effects differ between draws only as the trend does.
    means = (weights @ field.site_effects(distinct)[which])[:, 0]
    means -= means.mean(axis=0)  # the intercept takes up what is common to all
    return sites, roots[:, 0, 0] ** 2 + means.var(axis=1) / np.median(field.partial_sill)
