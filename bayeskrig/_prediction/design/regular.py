"""`bk.regular_sites`: evenly spread sites for the map, and close pairs for the variogram."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from bayeskrig._core.arguments import as_seed, whole_number
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.geometry import nearest_gap
from bayeskrig._field.vecchia import maximin_order
from bayeskrig._inputs import Space, read_regions, read_survey
from bayeskrig._inputs.accepted import Coords, CrsLike, Polygons, TableLike
from bayeskrig._inputs.coordinates.checks import look_like_degrees, without_fix
from bayeskrig._inputs.coordinates.locating import locate
from bayeskrig._inputs.regions.reading import as_shapes, outline_of
from bayeskrig._inputs.space import crs_text, degree_lengths, is_geographic, wrap
from bayeskrig._inputs.tables.reading import is_file
from bayeskrig._inputs.targets.where import has_areas
from bayeskrig._inputs.wording import counted
from bayeskrig._prediction.districts.table import beside

_MOST_SITES = 5_000
#: Evenly spread points that stand for the share of the area round each site.
_POINTS_A_SITE = 30
_ROUNDS = 30
#: The default greatest distance within a pair, as a share of the spacing of the other sites.
_CLOSE = 0.2


def regular_sites(
    n: int,
    candidates: TableLike | Polygons,
    *,
    close_pairs: int | None = None,
    pair_distance: float | None = None,
    coords: Sequence[str] | None = None,
    crs: CrsLike = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Sites for a first survey: spread evenly, with a few close pairs that reveal the nugget.

    Parameters
    ----------
    n
        How many sites in all, partners included.
    candidates
        A table of villages, or a boundary inside which any place will do; or the path of either.
    close_pairs
        How many of the sites are the close partner of another. By default, a tenth.
    pair_distance
        The greatest distance within a pair: kilometres for longitude/latitude, else the
        coordinates' unit. By default a fifth of the spacing of the other sites. Among villages,
        a partner is the nearest village, and by default may be at any distance.
    coords, crs
        The candidates' coordinate columns and reference system.
    seed
        The same seed gives the same design.

    Returns
    -------
    pandas.DataFrame
        The chosen villages' rows, or a GeoDataFrame of points. `site` numbers them from 1, and a
        partner has the number of the site that it is `close_to`, and the `pair_distance`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> sites = bk.regular_sites(50, bk.example_survey().boundary, seed=1)
    >>> len(sites), int(sites["close_to"].count())
    (50, 5)
    """
    n = whole_number("n", n, 2, _MOST_SITES)
    pairs = n // 10 if close_pairs is None else whole_number("close_pairs", close_pairs, 0, n // 2)
    if pair_distance is not None and not (
        isinstance(pair_distance, int | float | np.number) and 0 < pair_distance < np.inf
    ):
        raise InputError(f"pair_distance= must be a positive number, not {pair_distance!r}.")
    plan = _Counts(n - pairs, pairs, pair_distance, np.random.default_rng(as_seed(seed)))
    if is_file(candidates):
        candidates = read_survey(candidates)
    shapes = as_shapes(candidates)
    if shapes is not None and coords is None and has_areas(shapes):
        table, positions, anchors = _in_area(shapes, crs_text(crs), plan)
    else:
        table = read_survey(candidates if shapes is None else shapes)
        table, positions, anchors = _among_villages(table, coords, crs_text(crs), plan)
    distances = np.linalg.norm(positions[plan.spread :] - positions[anchors], axis=1)
    unpaired = np.full(plan.spread, np.nan)
    columns = {
        "site": np.arange(1, n + 1),
        "close_to": pd.array(np.concatenate([unpaired, anchors + 1]), "Int64"),
        "pair_distance": np.concatenate([unpaired, distances]),
    }
    return beside(table, columns)


@dataclasses.dataclass(frozen=True)
class _Counts:
    spread: int
    pairs: int
    distance: float | None
    generator: np.random.Generator


#: The sites, the spread ones first; their positions; and the site that each partner is close to.
type _Design = tuple[pd.DataFrame, np.ndarray, np.ndarray]


def _spread(positions: np.ndarray, plan: _Counts) -> np.ndarray:
    """Indices of evenly spread points: those nearest the centres of compact, like-sized areas."""
    # Thinning first makes a crowd of villages count for no more than the land that they are on.
    even = maximin_order(positions)[: _POINTS_A_SITE * plan.spread]
    points = positions[even]
    start = plan.generator.choice(min(len(points), plan.spread * 3 // 2 + 1), plan.spread, False)
    centres = points[start]
    weights = _land_shares(points, plan.spread)
    for _ in range(_ROUNDS):
        member = KDTree(centres).query(points)[1]
        totals = np.bincount(member, weights, len(centres))
        sums = np.column_stack([np.bincount(member, weights * x, len(centres)) for x in points.T])
        centres[totals > 0] = sums[totals > 0] / totals[totals > 0, None]
    chosen: list[int] = []
    for centre in centres:
        gaps = np.linalg.norm(points - centre, axis=1)
        gaps[chosen] = np.inf
        chosen.append(int(gaps.argmin()))
    return even[chosen]


def _land_shares(points: np.ndarray, count: int) -> np.ndarray:
    """One over how crowded each point is, among points in maximin order, at the sites' spacing."""
    first = points[: count + 1]
    spacing = KDTree(first).query(first, k=[2])[0].min()
    return 1 / KDTree(points).query_ball_point(points, spacing / 2, return_length=True)


def _space(coordinates: np.ndarray, names: tuple[str, ...], crs: str | None) -> Space:
    if crs is None and look_like_degrees(coordinates):
        warn("The coordinates are taken as planar. If they are degrees, give crs='EPSG:4326'.")
    return Space.around(coordinates, names, crs)


def _among_villages(table: pd.DataFrame, coords: Coords, crs: str | None, plan: _Counts) -> _Design:
    located = locate(table, coords, crs)
    placed = np.isfinite(located.places).all(axis=1) & ~without_fix(located.places, located.crs)
    rows = np.flatnonzero(placed)
    if missing := len(table) - len(rows):
        warn(
            f"{counted(missing, 'candidate')} without coordinates, or at (0, 0), cannot be chosen."
        )
    rows = np.sort(rows[np.unique(located.places[rows], axis=0, return_index=True)[1]])
    if len(rows) < plan.spread + plan.pairs:
        raise InputError(f"n is more than the {len(rows):,} distinct places among the candidates.")
    places = located.places[rows]
    positions = _space(places, located.names, located.crs).positions(places)
    chosen = list(_spread(positions, plan))
    anchors: list[int] = []
    for anchor in plan.generator.permutation(plan.spread):
        if len(anchors) == plan.pairs:
            break
        gaps = np.linalg.norm(positions - positions[chosen[anchor]], axis=1)
        gaps[chosen] = np.inf
        if gaps.min() <= (plan.distance or np.inf):
            anchors.append(anchor)
            chosen.append(gaps.argmin())
    if len(anchors) < plan.pairs:
        raise InputError(
            f"Only {len(anchors)} of the sites have another village within {plan.distance:g}. Give "
            "a larger pair_distance=, or fewer close_pairs=."
        )
    return table.iloc[rows[chosen]], positions[chosen], np.array(anchors, dtype=int)


def _in_area(shapes: pd.DataFrame, crs: str | None, plan: _Counts) -> _Design:
    import geopandas as gpd

    regions = read_regions(shapes, None, given_crs=crs)
    outline, crs = outline_of(regions), crs_text(regions.crs)
    geographic = is_geographic(crs)
    places = _scatter(outline, max(4 * _POINTS_A_SITE * plan.spread, 2000), plan.generator)
    space = _space(places, ("longitude", "latitude") if geographic else ("x", "y"), crs)
    places = places[_spread(space.positions(places), plan)]

    positions = space.positions(places)
    spacing = nearest_gap(positions)
    if len(places) == 1:
        spacing = np.ptp(space.positions(shapely.get_coordinates(outline)), axis=0).max()
    anchors = plan.generator.choice(plan.spread, plan.pairs, replace=False)
    circle = shapely.get_coordinates(shapely.Point(0, 0).buffer(plan.distance or _CLOSE * spacing))
    for place in places[anchors]:
        unit = degree_lengths(place[1]) if geographic else 1
        near = outline.intersection(shapely.Polygon(place + circle / unit))
        places = np.vstack([places, _scatter(near, 1, plan.generator)])

    if geographic and regions.total_bounds[2] <= 180:  # as the boundary writes its longitudes
        places[:, 0] = wrap(places[:, 0], 0)
    columns = dict(zip(space.names, places.T, strict=True))
    table = gpd.GeoDataFrame(columns, geometry=shapely.points(places), crs=crs)
    return table, space.positions(places), anchors


def _scatter(shape: shapely.Geometry, count: int, generator: np.random.Generator) -> np.ndarray:
    """Uniform points in a shape. Triangles keep it quick for islands far apart."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    areas = shapely.area(triangles)
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    chosen = corners[generator.choice(len(areas), count, p=areas / areas.sum())]
    return np.einsum("pc,pca->pa", generator.dirichlet(np.ones(3), count), chosen)
