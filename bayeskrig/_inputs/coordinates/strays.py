"""A few sites far from all the rest, which stretch the map and the range."""

import numpy as np
import pandas as pd

from bayeskrig._core.errors import warn
from bayeskrig._inputs.coordinates.checks import within_degrees
from bayeskrig._inputs.space import Space
from bayeskrig._inputs.wording import counted, distance, first_rows

_FEWEST_SITES, _MOST_EXAMINED = 5, 4000
_BOTH = "one coordinate written in both columns"


def warn_about_strays(
    space: Space, sites: np.ndarray, site: np.ndarray, table: pd.DataFrame, source: str
) -> None:
    """Name them with their rows. `site` places the table's rows, and came from the `source`."""
    if len(sites) < _FEWEST_SITES:
        return
    positions = space.positions(sites)
    examined = _thinned(positions)
    strays = _strays(space, sites[examined], positions[examined], len(sites))
    if not strays:
        return
    rows = np.isin(site, examined[list(strays)])
    causes = "; ".join(dict.fromkeys(cause for _, cause in strays.values()))
    gap = distance(min(gap for gap, _ in strays.values()), space.unit)
    first = rows & ~pd.Series(site).duplicated().to_numpy()
    warn(
        f"Far from all the others, by {gap} or more: {counted(len(strays), 'site')} with "
        f"{counted(int(rows.sum()), 'row')}, at "
        f"{first_rows(first, *(table[name] for name in space.names))}. Likely cause: "
        f"{causes}. Correct or empty those coordinates. If they are right, give "
        f"missing={{{source!r}: []}}."
    )


def _thinned(positions: np.ndarray) -> np.ndarray:
    """Which sites to examine: of very many, the outermost and a sample of the rest."""
    if len(positions) <= _MOST_EXAMINED:
        return np.arange(len(positions))
    sample = np.random.default_rng(0).choice(len(positions), _MOST_EXAMINED // 2, replace=False)
    offsets = positions - np.median(positions[sample], axis=0)
    away = np.einsum("ij,ij->i", offsets, offsets)
    return np.union1d(sample, np.argpartition(away, -len(sample))[-len(sample) :])


def _strays(
    space: Space, sites: np.ndarray, positions: np.ndarray, total: int
) -> dict[int, tuple[float, str]]:
    """Each stray's distance from the rest, and its cause.

    Sites that keep each other company are a region or an island, unless slips explain them all, or
    they are only three and far apart.
    """
    from scipy.spatial import KDTree

    few = min(1 + total // 10, max(20, len(sites) // 50))
    gaps = KDTree(positions).query(positions, k=2)[0][:, 1]
    loneliest = np.isin(np.arange(len(sites)), np.argsort(gaps)[-few:])
    away = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    outer = away > 3 * np.sort(away)[-few - 1]
    lone = loneliest & (gaps > _diameter(positions[~loneliest & ~outer]) / 4)
    lone &= gaps > 2 * gaps[~loneliest].max()
    suspect = lone | outer
    # Those that prove near enough join the rest, which may bring others near in turn.
    while suspect.any():
        tree, size = KDTree(positions[~suspect]), _diameter(positions[~suspect])
        which = np.flatnonzero(suspect)
        gap, slip = tree.query(positions[which])[0], np.full(len(which), "", object)
        for cause, mended in reversed(_mended(space, sites[which])):
            back = tree.query(space.positions(mended))[0]
            slip[back < np.minimum(size * (0.2 + 2 / total), gap / 4)] = cause
        slip[(sites[which] == sites[which, ::-1]).all(axis=1) & (sites.shape[1] == 2)] = _BOTH
        # The fewer the sites, the less surely they show how wide the survey is.
        far = gap > size * (np.where(slip == "", 0.75, 0.25) + 10 / total + 60 / total**2)
        far &= gap > min(4 * gaps[~suspect].max(), 2 * size)  # the outskirts may be sparse
        company = ~lone[which]
        scattered = len(which) <= 3 and size / 3 < _diameter(positions[which]) < 1.5 * size
        far[company] &= scattered or bool((slip[company] != "").all())
        if far.all():
            causes = [_other_cause(space, site, sites[~suspect]) for site in sites[which]]
            return {int(at): (gap[n], slip[n] or causes[n]) for n, at in enumerate(which)}
        suspect[which[~far]] = False
    return {}


def _diameter(positions: np.ndarray) -> float:
    """Roughly the longest distance among them, however they lie to the axes."""
    end = positions[np.linalg.norm(positions - positions[0], axis=1).argmax()]
    return float(np.linalg.norm(positions - end, axis=1).max())


def _mended(space: Space, sites: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Where the sites would be without each of the common slips."""
    if sites.shape[1] != 2:
        return []
    signs = [("a lost or stray minus sign", sites * sign) for sign in ([-1, 1], [1, -1], [-1, -1])]
    shifts = [
        (f"a digit or decimal mark out of place in {name!r}", sites * factor**axis)
        for name, axis in zip(space.names, np.eye(2), strict=True)
        for factor in (10, 0.1)
    ]
    # On the globe, a latitude that is ten times too large wraps round to anywhere.
    shifts = [(why, at) for why, at in shifts if not space.geographic or within_degrees(at)]
    return [("{!r} and {!r} swapped".format(*space.names), sites[:, ::-1]), *signs, *shifts]


def _other_cause(space: Space, site: np.ndarray, rest: np.ndarray) -> str:
    if not space.geographic and within_degrees(site[None]) and (abs(rest) > 1000).all():
        return "degrees among projected coordinates"
    outside = (site < rest.min(axis=0)) | (site > rest.max(axis=0))
    if outside.sum() > 1:
        return "a bad GPS fix"
    return f"a typing slip in {space.names[outside.argmax()]!r} or a bad GPS fix"
