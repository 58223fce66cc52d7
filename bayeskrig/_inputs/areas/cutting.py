"""A polygon as fine cells with weights, gathered into a few compact parts."""

import dataclasses
from typing import Self

import numpy as np
import shapely

from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.geometry import extent
from bayeskrig._inputs import Space, Survey
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.regions.labelled import Regions
from bayeskrig._inputs.regions.lattice import Lattice, choose_lattice, coarsened
from bayeskrig._inputs.regions.reading import shapes_in
from bayeskrig._inputs.regions.weights import by_area, by_population
from bayeskrig._inputs.space import reproject

_CELLS_A_PART, _MOST_HALVINGS = 8, 12
_FEWEST_PARTS, _MOST_PARTS = 6, 48
_SLIVER = 0.01


@dataclasses.dataclass(frozen=True, eq=False)
class Cut:
    """One polygon. Coordinates are the survey's, and the most central part is the first."""

    #: For each cell: its centre, its share of the polygon's weight, and its part.
    cells: np.ndarray
    shares: np.ndarray
    part: np.ndarray
    centres: np.ndarray
    #: As `Areas.sides`.
    side: float

    @classmethod
    def of(
        cls, lattice: Lattice, cells: np.ndarray, weights: np.ndarray, parts: int, space: Space
    ) -> Self:
        sides, shares = lattice.sides(space), weights / weights.sum()
        part = divide(cells * sides, shares, parts)
        totals = np.bincount(part, shares)
        centres = np.column_stack([np.bincount(part, shares * at) / totals for at in cells.T])
        square = shares @ np.square((cells - centres[part]) * sides).sum(axis=1)
        order = np.argsort(np.square((centres - shares @ cells) * sides).sum(axis=1), kind="stable")
        cells, centres = (
            reproject(lattice.centres(at), lattice.crs, space.crs) for at in (cells, centres[order])
        )
        side = np.sqrt(6 * square + np.square(sides).mean())
        return cls(cells, shares, np.argsort(order)[part], centres, float(side))


def divide(places: np.ndarray, weights: np.ndarray, parts: int) -> np.ndarray:
    """Each place's part, from cutting in two whichever has the most weighted spread.

    Parts of equal population would be vast where few people live, and wasted in a town.
    """

    def halves(members: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        own = weights[members]
        offsets = places[members] - own @ places[members] / own.sum()
        spreads, axes = np.linalg.eigh(offsets.T @ (own[:, None] * offsets))
        beyond = offsets @ axes[:, -1] > 0
        return spreads.sum() * (0 < beyond.sum() < len(members)), members[beyond], members[~beyond]

    part = np.zeros(len(places), np.int64)
    cuts = [halves(np.arange(len(places)))]
    while len(cuts) < parts:
        widest = int(np.argmax([cut[0] for cut in cuts]))
        spread, one, other = cuts[widest]
        if not spread:
            break
        part[other], cuts[widest] = len(cuts), halves(one)
        cuts.append(halves(other))
    return part


def cut_regions(
    survey: Survey,
    regions: Regions,
    population: RasterLike | None,
    rasters: dict[str, RasterLike],
    usual: int,
) -> list[Cut]:
    """Parts are of about one size, and a polygon of the mean area has the `usual` number.

    Cells follow the finest covariate raster, and are halved until a polygon has enough.
    """
    space = survey.space
    coarsest = choose_lattice(survey, extent(survey.positions), None, rasters, None)
    shapes = shapes_in(regions.table, coarsest.crs)
    coarsest = coarsened(coarsest, shapes)
    counts = np.maximum(shapely.area(shapes) / coarsest.steps.prod(), 1e-30)
    bounds = np.clip([usual // 3, 3 * usual], _FEWEST_PARTS, _MOST_PARTS)
    parts = np.rint(usual * counts / counts.mean()).clip(*bounds).astype(int)
    halvings = np.ceil(np.log2(_CELLS_A_PART * parts / counts) / 2).clip(0, _MOST_HALVINGS)
    cuts, unreached = {}, np.zeros(len(shapes))
    for times in np.unique(halvings):
        lattice, chosen = coarsest.scaled(0.5**times), np.flatnonzero(halvings == times)
        if population is None:
            weights = by_area(lattice, shapes[chosen], space, False)
        else:
            weights = by_population(lattice, regions.table.iloc[chosen], population, False)
        unreached[chosen], matrix = weights.unreached, weights.matrix.tocsr()
        matrix.eliminate_zeros()
        for number, start, stop in zip(chosen, matrix.indptr, matrix.indptr[1:], strict=False):
            if stop > start:
                cells = weights.cells[matrix.indices[start:stop]]
                cuts[number] = Cut.of(lattice, cells, matrix.data[start:stop], parts[number], space)
    if (empty := ~np.isin(np.arange(len(shapes)), list(cuts))).any():
        lack = "no area" if population is None else "nobody in them on the population raster"
        raise InputError(
            f"The polygons of rows {regions.named(empty)} have {lack}, so their results cannot be "
            "placed. Check their outlines and CRS, or drop those rows."
        )
    if (partly := unreached > _SLIVER).any():
        warn(
            f"The population raster ends inside the polygons of rows {regions.named(partly)}. "
            "Their results are taken to come only from the people it covers."
        )
    return [cuts[number] for number in sorted(cuts)]
