"""The design at the cells that carry weight, with its gaps filled and counted."""

import dataclasses
import warnings
from typing import Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._core.errors import BayeskrigWarning, InputError
from bayeskrig._inputs import Survey
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.rasters.covariates import REACH
from bayeskrig._inputs.regions.lattice import Lattice, from_keys, keys, territory
from bayeskrig._inputs.regions.weights import Weights
from bayeskrig._inputs.targets.variables import design_at

#: Places within a cell, nearest to its centre first, for a cell whose centre is at sea.
_SIDE = np.linspace(-0.49, 0.49, 5)
_WITHIN = np.array(sorted(((x, y) for x in _SIDE for y in _SIDE), key=lambda at: np.hypot(*at)))
_MOST_DONORS = 450_000


@dataclasses.dataclass(frozen=True, eq=False)
class CellDesign:
    """A row for each cell. `gap` is how many cells away it was found: 0 for the cell's own."""

    values: np.ndarray
    gap: np.ndarray

    @classmethod
    def of(
        cls, survey: Survey, sources: dict[str, RasterLike], lattice: Lattice, weights: Weights
    ) -> Self:
        cells = weights.cells

        def design(at: np.ndarray, levels: pd.DataFrame, muted: str) -> np.ndarray:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", muted, BayeskrigWarning)
                centres = lattice.centres(at)
                return design_at(survey, sources, centres, lattice.crs, "cell", levels=levels)[1]

        values, gap = np.full((len(cells), survey.formula.width), np.nan), np.zeros(len(cells))
        try:
            values = design(cells, weights.levels, "The prediction is NaN")
        except InputError:
            if not values.size:
                raise
            # A small region may have no cell with a value. Any other fault is met again below.
        empty = np.flatnonzero(~np.isfinite(values).all(axis=1))
        if not empty.size:
            return cls(values, gap)
        around = territory(lattice, survey, from_keys(np.unique(keys(cells))), _MOST_DONORS)
        places = np.vstack([around, (cells[empty, None] + _WITHIN[1:]).reshape(-1, 2)])
        columns = np.append(np.full(len(around), -1), empty.repeat(len(_WITHIN) - 1))
        levels = weights.levels.reindex(columns)
        found = design(places, levels, "(?!The raster .* code for no value)")
        known = np.isfinite(found).all(axis=1)
        if not known[: len(around)].any():
            raise InputError(
                "No cell has a value of every covariate. Check that the rasters overlap."
            )
        inside = known[len(around) :].reshape(len(empty), -1)
        nearest = len(around) + inside.shape[1] * np.arange(len(empty)) + inside.argmax(axis=1)
        donors, borrowing = np.flatnonzero(known[: len(around)]), ~inside.any(axis=1)
        away, donor = KDTree(around[donors]).query(cells[empty[borrowing]])
        gap[empty[borrowing]] = away.clip(min=1)  # a piece may borrow from its own cell's centre
        nearest[borrowing] = donors[donor]
        values[empty] = found[nearest]
        return cls(values, gap)

    @property
    def borrowed(self) -> np.ndarray:
        return self.gap > 0

    @property
    def remote(self) -> np.ndarray:
        """Whether the value comes from farther off than a ragged coast would explain."""
        return self.gap > REACH
