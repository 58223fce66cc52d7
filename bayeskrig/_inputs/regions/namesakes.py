"""Telling separate regions that share a name from the parts of one region.

Rows with one label that touch form a piece. Two pieces are namesakes if a column puts them in
different provinces, or if each lies among other regions and nothing says that they are one.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from bayeskrig._inputs.names import words

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

# Words for administrative units, from the largest. GADM's and OCHA's columns give a number.
_LEVELS = (
    "country|nation|pays|pais|iso3?",
    "prov|provinces?|provincia|state|estado|regions?|regiao|governorate|oblast",
    "county|department|departement|departamento|prefecture|zone|division",
    "district|distrito|lga|woreda|commune|municipality|municipio",
    "subcounty|subdistrict|ward|parish|village",
)
_NUMBERED = r"\b(?:adm|admin|name|gid|id|level|varname|hasc|cc|engtype|type) ?(\d)\b"
_NAME, _CODE = r"name|\bnom\b|nombre|nome\b", r"cod(e|igo)?\b|\bgid \d|hasc"
#: Columns that number or measure the rows, and so differ between the parts of one region.
_OF_ROWS = r"\b(fid|objectid|uuid|global ?id|index|row|part|piece|type|kind|notes?)\b"


def find_namesakes(
    table: "GeoDataFrame", columns: list[str], group: np.ndarray
) -> tuple[list[int], list[str]]:
    """The groups of rows that look like separate regions, and the columns that tell them apart."""
    pieces, others = _Fragments.of(table, group), table.drop(columns=[*columns, "geometry"])
    level = max((at for at in map(_level, columns) if at is not None), default=None)
    named = any(_says(_NAME, name) for name in columns)
    if level is None and not named and np.median(np.bincount(pieces.group)) > 2:
        return [], []  # scattered on purpose, as the arms of a trial are
    codes = {
        name: pd.factorize(column.astype(str).where(column.notna()))[0]
        for name, column in others.items()
    }
    identifying = [name for name in codes if codes[name].max() > 0 and _identifies(others[name])]
    larger = [at for at in identifying if _level(at) in range(3 if level is None else level)]
    # What varies inside pieces, or is named as a smaller unit, describes the parts of regions.
    describing = [
        name
        for name in identifying
        if pieces.constant(codes[name]) and not _is_smaller(name, level, named)
    ]
    # Rows that are plainly whole districts are namesakes even next door, across a province's edge.
    lone = (np.bincount(group) == 1).mean() >= 0.75
    decisive = [name for name in larger if lone and name in describing]
    if named or level == 3:
        decisive += [name for name in larger if _completes_a_key(codes[name], group)]

    def differing(names: Iterable[str], rows: Sequence[int] | np.ndarray) -> list[str]:
        return [name for name in names if len(set(codes[name][rows]) - {-1}) > 1]

    def separate(pair: list[int]) -> bool:
        found = differing(describing, pair)
        if any(name in larger for name in found):
            return True
        return bool(found or not identifying) and pieces.estranged(pair, found)

    namesakes: list[int] = []
    telling: Counter[str] = Counter()
    for number in np.flatnonzero(np.bincount(group) > 1).tolist():
        rows = np.flatnonzero(group == number)
        if differing(decisive, rows) or any(map(separate, pieces.pairs(number))):
            namesakes.append(number)
            telling.update(differing(dict.fromkeys(decisive + describing or codes), rows))
    # First the column that tells most of them apart; of those, a province's name.
    return namesakes, sorted(
        telling, key=lambda name: (-telling[name], name not in larger, bool(_says(_CODE, name)))
    )


def _completes_a_key(codes: np.ndarray, group: np.ndarray) -> bool:
    """Whether each value holds several rows, and never two with one label."""
    pairs = pd.MultiIndex.from_arrays([codes, group])
    return pairs.is_unique and codes.min() >= 0 and 2 * (codes.max() + 1) <= len(codes)


def _is_smaller(column: str, level: int | None, named: bool) -> bool:
    """Whether it is of smaller units than the labels, which have this level or are just names."""
    if (own := _level(column)) is not None:
        return level is not None and own > level
    return level in (0, 1) or (not named and bool(_says(_NAME, column)))


def _says(pattern: str, column: object) -> re.Match[str] | None:
    return re.search(pattern, " ".join(words(re.sub("(?<=[a-z])(?=[A-Z])", " ", str(column)))))


def _level(column: object) -> int | None:
    if numbered := _says(_NUMBERED, column):
        return int(numbered[1])
    named = [at for at, units in enumerate(_LEVELS) if _says(rf"\b({units})(name)?\b", column)]
    return max(named, default=None)


def _identifies(column: pd.Series) -> bool:
    if _says(_CODE, column.name) or _level(column.name) is not None:
        return column.dtype.kind != "f" or bool((column.dropna() % 1 == 0).all())
    return column.dtype.kind not in "biufM" and not _says(_OF_ROWS, column.name)


@dataclass(frozen=True)
class _Fragments:
    """Each row's piece; then for each piece its first row, group, area and box."""

    piece: np.ndarray
    first: np.ndarray
    group: np.ndarray
    area: np.ndarray
    box: np.ndarray
    #: How far each piece is from another region: 0 if they touch, and infinite for an island.
    solitude: np.ndarray

    @classmethod
    def of(cls, table: "GeoDataFrame", group: np.ndarray) -> "_Fragments":
        shapes = table.geometry.to_numpy()
        if table.crs and table.crs.is_geographic and np.ptp(table.total_bounds[::2]) > 350:
            shapes = shapely.transform(shapes, lambda at: at + [360, 0] * (at[:, :1] < 0))
        areas = np.nan_to_num(shapely.area(shapes))
        totals = np.bincount(group, areas)
        sliver = 0.02 * np.sqrt(np.median(totals[totals > 0]))
        shapes = shapely.simplify(shapes, sliver / 4)
        one, other = shapely.STRtree(shapes).query(shapes, "dwithin", sliver)
        same = group[one] == group[other]
        joins = sparse.coo_array((same[same], (one[same], other[same])), (len(shapes),) * 2)
        piece = sparse.csgraph.connected_components(joins, directed=False)[1]
        order = np.argsort(piece, kind="stable")
        box = shapely.envelope(shapely.geometrycollections(shapes[order], indices=piece[order]))
        first, areas = np.unique(piece, return_index=True)[1], np.bincount(piece, areas)
        solitude = np.where(np.isin(np.arange(len(first)), piece[one[~same]]), 0, np.inf)
        # Where most of the land touches nothing, the file is a selection with gaps between.
        if np.average(solitude == 0, weights=areas) < 0.5 and len(first) <= 2000:
            foreign = group[first, None] != group[first]
            solitude = np.where(foreign, shapely.distance(box[:, None], box), np.inf)
            solitude = np.nan_to_num(solitude, nan=np.inf, posinf=np.inf).min(axis=1)
        return cls(piece, first, group[first], areas, box, solitude)

    def constant(self, codes: np.ndarray) -> bool:
        """Whether pieces have one value each, but for a few, which may be namesakes that touch."""
        mixed = len(np.unique(self.piece[codes != codes[self.first][self.piece]]))
        return mixed <= len(np.unique(self.group)) / 4

    def pairs(self, number: int) -> Iterator[list[int]]:
        """The first rows of every two among a group's largest pieces."""
        own = np.flatnonzero((self.group == number) & (self.area > 0))
        largest = own[np.argsort(-self.area[own])[:20]]
        return map(list, itertools.combinations(self.first[largest], 2))

    def estranged(self, rows: list[int], differing: list[str]) -> bool:
        """Whether both lie among other regions. The less the columns say, the more must hold."""
        both = self.piece[rows]
        gap, areas = self.box[both[0]].distance(self.box[both[1]]), self.area[both]
        among_others, size = 3 * self.solitude[both].max() <= gap, np.sqrt(areas.mean())
        if any(_says(_CODE, name) for name in differing):
            return bool(among_others or gap > 3 * size)
        if not among_others or any(_level(name) is not None for name in differing):
            return bool(among_others)
        totals = np.bincount(self.group, self.area)
        own = self.area[self.group == self.group[both[0]]]
        sizeable = areas.min() >= min(np.median(totals), own.max()) / 3
        return bool(sizeable and (differing or gap > 1.25 * size))
