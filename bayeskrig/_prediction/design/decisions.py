"""Which side of a threshold a refit would choose, learnt from simulated surveys.

Simulations pair each region's truth with the data that it would give. Regressing the one on the
other stands in for the posterior. It is a rule that a programme could follow, so it cannot promise
more than a refit would give.
"""

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

#: A region's sites are pooled in up to `2**_HALVINGS` groups, and this many neighbours count.
_HALVINGS, _NEIGHBORS = 3, 6
_RIDGE, _NEWTON_STEPS = 1e-6, 15


def _groups(positions: np.ndarray, sites: np.ndarray, halvings: int) -> list[np.ndarray]:
    if not halvings or len(sites) < 2:
        return [sites]
    own = positions[sites]
    halves = np.array_split(sites[own[:, np.ptp(own, axis=0).argmax()].argsort(kind="stable")], 2)
    return [group for half in halves for group in _groups(positions, half, halvings - 1)]


def pools(positions: np.ndarray) -> tuple[sparse.csr_array, list[np.ndarray]]:
    """For `(regions, sites, axes)`: what sums sites into pools, and the pools that each reads.

    Those are its groups, the nearest groups outside it, itself, the nearest regions, and all.
    """
    regions, count = positions.shape[:2]
    flat, whole = positions.reshape(regions * count, -1), np.arange(regions * count)
    members = list(whole.reshape(regions, count))
    groups = [group for sites in members for group in _groups(flat, sites, _HALVINGS)]
    each, centres = len(groups) // regions, positions.mean(axis=1)

    def nearest(points: np.ndarray, number: int) -> np.ndarray:
        return KDTree(points).query(centres, list(range(1, min(number, len(points)) + 1)))[1]

    near_groups = nearest(np.array([flat[at].mean(axis=0) for at in groups]), each + _NEIGHBORS)
    near_regions = nearest(centres, 1 + _NEIGHBORS) + len(groups)
    read = []
    for at in range(regions):
        own = [*range(at * each, (at + 1) * each), len(groups) + at, len(groups) + regions]
        read.append(np.unique([*own, *near_groups[at], *near_regions[at]]))
    parts = [*groups, *members, whole]
    sites, starts = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
    return sparse.csr_array((np.ones(len(sites)), sites, starts)), read


def _standardised(values: np.ndarray, positive: bool = False) -> np.ndarray:
    """Each row. Counts and rates are first drawn in, so that their long tail does not rule."""
    if positive:
        values = np.log(values + values.mean(axis=1, keepdims=True) + 1e-300)
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / centred.std(axis=1, keepdims=True).clip(min=1e-12)


def scores(
    truths: np.ndarray, totals: np.ndarray, read: list[np.ndarray], positive: bool
) -> np.ndarray:
    """`(regions, draws)`: each truth as the pools' totals predict it, fitted to other draws."""
    truths, totals = _standardised(truths, positive), _standardised(totals, positive)
    found, draws = np.empty(truths.shape), truths.shape[1]
    for region, (truth, own) in enumerate(zip(truths, map(totals.__getitem__, read), strict=True)):
        solved = np.linalg.inv(own @ own.T + _RIDGE * draws * np.eye(len(own))) @ own
        leverage = (solved * own).sum(axis=0).clip(max=0.999)
        found[region] = ((solved @ truth) @ own - leverage * truth) / (1 - leverage)
    return found


def likely_above(scores: np.ndarray, above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a logistic regression of each region's side on its score gives better than even.

    Also, for Monte Carlo errors, how many draws each one brings above by its pull on that fit.
    """
    columns = np.stack([np.ones(scores.shape), _standardised(scores)], axis=1)
    weights, ridge = np.zeros((len(scores), 1, 2)), 1e-3  # keeps a clean split finite
    for _ in range(_NEWTON_STEPS):
        chances = special.expit(weights @ columns)
        slope = columns @ (above[:, None] - chances).mT - ridge * weights.mT
        bend = (columns * (chances * (1 - chances))) @ columns.mT + ridge * np.eye(2)
        weights += np.linalg.solve(bend, slope).mT
    # A score that runs the wrong way is noise, or else the mark of the draw that was left out.
    useful, odds = weights[:, 0, 1:] > 0, (weights @ columns)[:, 0]
    border = (columns * (np.abs(odds) < 0.5)[:, None]).sum(axis=2, keepdims=True)
    pulls = useful * (np.linalg.solve(bend, border).mT @ columns)[:, 0] * (above - chances[:, 0])
    put = np.where(useful, odds > 0, above.mean(axis=1, keepdims=True) > 0.5)
    return put, pulls - pulls.mean(axis=1, keepdims=True)
