"""Which rows are predicted together, and from which."""

import dataclasses
import numbers
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._arguments import whole_number
from bayeskrig._errors import InputError, warn
from bayeskrig._inputs import Survey
from bayeskrig._inputs.names import find_column
from bayeskrig._inputs.wording import counted, first_rows

_LEAST_SITES = 3


@dataclasses.dataclass(frozen=True, eq=False)
class Fold:
    """The rows to predict, and the rows to fit. No row is tested twice; a row may be in neither."""

    label: Any
    test: np.ndarray
    train: np.ndarray


def make_folds(
    survey: Survey, folds: Any, blocks: Any, buffer: Any, generator: np.random.Generator
) -> list[Fold]:
    """The folds that the arguments of `cross_validate` ask for."""
    buffer = _distance("buffer", buffer)
    if isinstance(folds, numbers.Real):
        count = whole_number("folds", folds, 2, len(survey.coordinates))
        labels = pd.Series(_site_folds(survey, count, blocks, generator)[survey.site])
    elif blocks is not False:
        raise InputError("blocks= makes folds, and folds= gives your own. Leave one of them out.")
    else:
        labels = _own_labels(survey, folds)
    made = [
        Fold(label, test, _beyond(survey, test, buffer))
        for label, test in labels.groupby(labels, observed=True, sort=False).indices.items()
    ]
    for fold in made:
        if (left := len(np.unique(survey.site[fold.train]))) < _LEAST_SITES:
            raise InputError(
                f"Fold {fold.label} leaves {counted(left, 'site')} to fit, and at least "
                f"{_LEAST_SITES} are needed. Use more folds, or a smaller buffer."
            )
    return made


def _site_folds(
    survey: Survey, count: int, blocks: Any, generator: np.random.Generator
) -> np.ndarray:
    """Each site's fold."""
    points = survey.space.flatten(survey.coordinates)
    if blocks is False:
        return generator.permutation(len(points)) % count
    if blocks is True:
        result = np.empty(len(points), int)
        for number, sites in enumerate(_compact(points, np.arange(len(points)), count)):
            result[sites] = number
        return result
    if not (side := _distance("blocks", blocks)):
        raise InputError("blocks must be True, or the side of a square, which is more than 0.")
    squares = np.floor((points - points.min(axis=0)) / side)
    square = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
    if square.max() + 1 < count:
        raise InputError(
            f"Blocks of side {f'{side:g} {survey.space.unit}'.strip()} put the sites in "
            f"{counted(int(square.max()) + 1, 'block')}, too few for {count} folds. Use smaller "
            "blocks, fewer folds, or blocks=True."
        )
    return _dealt(np.bincount(square), count, generator)[square]


def _compact(points: np.ndarray, sites: np.ndarray, count: int) -> list[np.ndarray]:
    """Regions with equal numbers of sites, by cutting across the longest axis again and again."""
    if count == 1:
        return [sites]
    axis = np.linalg.eigh(np.cov(points[sites].T))[1][:, -1]
    ordered, half = sites[np.argsort(points[sites] @ axis, kind="stable")], count // 2
    cut = round(len(sites) * half / count)
    return _compact(points, ordered[:cut], half) + _compact(points, ordered[cut:], count - half)


def _dealt(sizes: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Each block's fold: taken in random order, a block joins the smallest so far."""
    totals, result = np.zeros(count), np.empty(len(sizes), int)
    for block in generator.permutation(len(sizes)):
        result[block] = totals.argmin()
        totals[result[block]] += sizes[block]
    return result


def _own_labels(survey: Survey, folds: Any) -> pd.Series:
    table, read = survey.table, len(survey.table) + len(survey.left_out)
    if isinstance(folds, str):
        labels = table[find_column(table, folds, "folds=")]
    elif np.shape(folds) not in ((read,), (len(table),)):
        raise InputError(
            "folds must be a number, a column's name, or a label for each of the table's "
            f"{read:,} rows."
        )
    else:
        labels = pd.Series(folds, name="fold")
        labels = labels.iloc[survey.rows] if len(labels) == read else labels
        if isinstance(folds, pd.Series) and not labels.index.equals(table.index):
            raise InputError("folds= has another index than the table. Align it, or give an array.")
        labels = labels.set_axis(table.index)
    if (missing := labels.isna().to_numpy()).any():
        raise InputError(
            f"Every row needs a fold, and these have none: {first_rows(missing, labels)}."
        )
    if labels.nunique() < 2:
        raise InputError("folds= gives every row the same label. At least 2 folds are needed.")
    labels = labels.reset_index(drop=True)
    if split := (labels.groupby(survey.site).nunique() > 1).sum():
        warn(
            f"Your folds split the rows of {counted(split, 'site')}. Without a buffer those rows "
            "are predicted from their own site, which is easier than mapping a new place."
        )
    return labels


def _beyond(survey: Survey, test: np.ndarray, buffer: float) -> np.ndarray:
    """The other rows, less those within `buffer` of a tested one."""
    kept = np.ones(len(survey.site), bool)
    if buffer:
        tested = KDTree(survey.positions[np.unique(survey.site[test])])
        kept = (tested.query(survey.positions)[0] > buffer)[survey.site]
    kept[test] = False
    return np.flatnonzero(kept)


def _distance(name: str, value: Any) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 <= float(value) < np.inf
    ):
        raise InputError(
            f"{name} must be a distance, in kilometres for longitude and latitude and otherwise in "
            f"the coordinates' unit, not {value!r}."
        )
    return float(value)
