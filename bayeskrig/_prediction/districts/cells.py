"""The cells that carry weight, and the places at which a field is simulated for them."""

import dataclasses
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bayeskrig._core.errors import InputError
from bayeskrig._inputs import Survey
from bayeskrig._inputs.limits import MOST_POINTS
from bayeskrig._inputs.regions.lattice import Lattice, from_keys, keys, territory
from bayeskrig._inputs.space import reproject
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._prediction.districts.cover import Cover
from bayeskrig._prediction.districts.squares import BLOCK, Squares

#: Up to this many points, all the box round the sites is simulated, whatever the regions.
_MOST_HOME_POINTS = 60_000


@dataclasses.dataclass(frozen=True, eq=False)
class WeightedCells:
    """A cell at a time, with its polygon layers' levels, is a place and a column of `weights`."""

    places: Places
    cells: np.ndarray
    times: np.ndarray
    weights: sparse.csc_array
    squares: Squares

    @classmethod
    def of(cls, survey: Survey, cover: Cover, weights: sparse.csc_array) -> Self:
        """In an order that keeps each square together, and each block of squares."""
        lattice, stride, periods = cover.lattice, cover.stride, cover.periods
        cells = np.vstack([each.weights.cells for each in periods])
        order = np.lexsort([keys(cells // stride), keys(cells // (BLOCK * stride))])
        times = np.repeat(np.arange(len(periods)), [len(each.designs) for each in periods])
        cells, designs = cells[order], np.vstack([each.designs for each in periods])[order]
        coordinates = reproject(lattice.centres(cells), lattice.crs, survey.space.crs)
        squares = Squares(lattice, stride, np.array([each.designs[0, 0] for each in periods]))
        strata = designs if designs.shape[1] > 1 else None
        places = Places.new(survey, coordinates, designs[:, 0], strata)
        return cls(places, cells, times[order], weights[:, order], squares)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, run: slice) -> Self:
        parts = self.places[run], self.cells[run], self.times[run], self.weights[:, run]
        return type(self)(*parts, self.squares)

    def runs(self, size: int) -> list[slice]:
        """Runs of whole squares, which would hold about `size` places if they were full."""
        starts, stride = self.squares.starts(self.cells), self.squares.stride
        starts = starts[:: max(size // (stride**2 * len(self.squares.designs)), 1)].tolist()
        return [*map(slice, starts, [*starts[1:], len(self)])]

    def simulated(self, posterior: Posterior) -> tuple[Places, np.ndarray]:
        """Where fields are drawn jointly; and with squares, the keys of those nodes."""
        survey, squares = posterior.survey, self.squares
        if squares.stride > 1:
            nodes = self._territory(squares.nodes, squares.nodes_round(self.cells))
            return squares.places(survey, squares.nodes.centres(nodes)), keys(nodes)
        around = self._territory(squares.lattice, np.unique(keys(self.cells)))
        among = squares.places(survey, squares.lattice.centres(around))
        if any(part.owner.covariance.attributes.covariates for part in posterior.fields):
            # A cell with no weight may have no covariates, and the covariance reads them.
            for time in range(count := len(squares.designs)):
                own = np.flatnonzero(self.times == time)
                nearest = own[KDTree(self.cells[own]).query(around)[1]]
                among.design[time::count] = self.places.design[nearest]
        return dataclasses.replace(self.places, among=among), keys(around)

    def _territory(self, lattice: Lattice, needed: np.ndarray) -> np.ndarray:
        survey, times = self.places.survey, len(self.squares.designs)
        around = territory(lattice, survey, from_keys(needed), _MOST_HOME_POINTS)
        if len(around) * times > MOST_POINTS:
            side = self.squares.lattice.sides(survey.space).max()
            raise InputError(
                f"{len(around):,} simulated cells at {times} times are more than the limit of "
                f"{MOST_POINTS:,} in all. Ask for fewer times, or a resolution= above {side:.3g}."
            )
        return around
