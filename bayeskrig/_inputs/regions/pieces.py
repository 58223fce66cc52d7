"""Regions cut where a polygon layer's value changes, so that each person meets their own level.

A cell on a border belongs to two levels, and its centre would stand for only one.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from bayeskrig._inputs.regions.reading import shapes_in
from bayeskrig._inputs.regions.weights import Weights
from bayeskrig._inputs.regions.zones import Zones
from bayeskrig._inputs.space import crs_text

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclasses.dataclass(frozen=True, eq=False)
class Pieces:
    """The pieces, the region that each is from, and its levels."""

    table: "GeoDataFrame"
    owners: np.ndarray
    levels: pd.DataFrame
    count: int

    @classmethod
    def of(
        cls, regions: "GeoDataFrame", names: Iterable[str], sources: Mapping[str, object]
    ) -> Self:
        """Cut by those of the `names` whose source is a polygon layer."""
        import geopandas as gpd

        crs, shapes = regions.crs, regions.geometry.to_numpy()
        count, owners = len(shapes), np.arange(len(shapes))
        levels = pd.DataFrame(index=owners)
        for name in names:
            if isinstance(zones := sources.get(name), Zones):
                shapes, whole, zone = _cut(shapes, shapes_in(zones.table, crs_text(crs)))
                owners, levels = owners[whole], levels.iloc[whole].reset_index(drop=True)
                levels[name] = zones.values(zone).array
        if levels.columns.empty:
            return cls(regions, owners, levels, count)
        return cls(gpd.GeoDataFrame(geometry=shapes, crs=crs), owners, levels, count)

    def gathered(self, weights: Weights) -> Weights:
        """From the pieces' weights to the regions', with a column for each cell and its levels."""
        if self.levels.columns.empty:
            return weights
        alike = self.levels.groupby(list(self.levels), dropna=False, observed=True)
        kind, entries = alike.ngroup().to_numpy(), weights.matrix.tocoo()
        keys = entries.col.astype(np.int64) * len(kind) + kind[entries.row]
        _, first, column = np.unique(keys, return_index=True, return_inverse=True)
        places = self.owners[entries.row], column
        matrix = sparse.csc_array((entries.data, places), (self.count, len(first)))
        areas = shapely.area(self.table.geometry.to_numpy())
        whole, reached = (
            np.bincount(self.owners, areas * at, self.count) for at in (1, 1 - weights.unreached)
        )
        unreached = 1 - np.divide(reached, whole, np.ones(self.count), where=whole > 0)
        cells, levels = weights.cells[entries.col[first]], self.levels.iloc[entries.row[first]]
        return Weights(cells, matrix, unreached, levels.reset_index(drop=True))


def _cut(shapes: np.ndarray, cutters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pieces that have an area, the shape that each is from, and its cutter or -1."""
    tree, found = shapely.STRtree(cutters), []
    for number, rest in enumerate(shapes):
        for cutter in np.sort(tree.query(rest, "intersects")):
            if (piece := shapely.intersection(rest, cutters[cutter])).area > 0:
                found.append((piece, number, cutter))
                rest = shapely.difference(rest, cutters[cutter])
        if shapely.area(rest) > 0:
            found.append((rest, number, -1))
    pieces, whole, zone = map(np.array, zip(*found, strict=True))
    return pieces, whole, zone
