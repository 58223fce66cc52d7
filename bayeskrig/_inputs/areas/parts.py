"""The parts that stand for a survey's polygons."""

import dataclasses
from typing import Self

import numpy as np
import xarray as xr


@dataclasses.dataclass(frozen=True, eq=False)
class Areas:
    """An entry for each row that is an area. Its first part is at the row's own site."""

    #: Positions among the survey's rows, ascending.
    rows: np.ndarray
    #: `(areas, parts, 2)` and `(areas, parts)`. Weights sum to 1; a part of weight 0 is padding.
    coordinates: np.ndarray
    weights: np.ndarray
    #: `(areas, parts, width)`: each part's mean design.
    design: np.ndarray
    #: `(areas, width, width)`: the covariance of the design about its parts' means.
    scatter: np.ndarray
    #: The side of a square that is as spread out as a typical part, in the unit of distance.
    sides: np.ndarray

    def take(self, rows: np.ndarray) -> Self | None:
        """For the survey that has these of the rows; None if none of them is an area."""
        kept = np.flatnonzero(np.isin(rows, self.rows))
        if not kept.size:
            return None
        chosen = np.searchsorted(self.rows, rows[kept])
        return type(self)(**{name: at[chosen] for name, at in vars(self).items()} | {"rows": kept})

    def lay_out(self, site: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the sites that have no row, and each part's site, counting on."""
        _, first, polygon = np.unique(site[self.rows], return_index=True, return_inverse=True)
        further = self.weights[first] > 0
        further[:, 0] = False
        numbers = site.max() + np.cumsum(further).reshape(further.shape)
        sites = np.where(further[polygon], numbers[polygon], site[self.rows, None])
        return self.coordinates[first][further], sites

    def variables(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """As netCDF stores them."""
        return {
            f"area_{name}": (("area", *(f"area_{name}_{n}" for n in range(1, at.ndim))), at)
            for name, at in vars(self).items()
            if at.size
        }

    @classmethod
    def restore(cls, dataset: xr.Dataset) -> Self | None:
        if "area" not in dataset.dims:
            return None
        names = [field.name for field in dataclasses.fields(cls)]
        arrays = {}
        if "area_design" not in dataset:
            count, parts = dataset["area_weights"].shape
            arrays = {"design": np.empty((count, parts, 0)), "scatter": np.empty((count, 0, 0))}
        stored = {name: np.array(dataset[f"area_{name}"]) for name in names if name not in arrays}
        return cls(**arrays, **stored)
