"""Which rows are predicted together, and from which."""

import dataclasses
import itertools
import numbers
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._core.arguments import whole_number
from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs import Survey
from bayeskrig._inputs.names import find_column
from bayeskrig._inputs.survey.times import pooled_years
from bayeskrig._inputs.tables.times import as_times
from bayeskrig._inputs.wording import counted, first_rows

_LEAST_SITES = 3

#: How many, or a column of labels, or a label for each row.
type Folds = int | str | Sequence[Hashable] | np.ndarray | pd.Series


@dataclasses.dataclass(frozen=True, eq=False)
class Fold:
    """The rows to predict, and the rows to fit. No row is tested twice; a row may be in neither."""

    label: Hashable
    test: np.ndarray
    train: np.ndarray

    def within(self, start: int, stop: int) -> "Fold":
        """Its part in a run of the rows, counted from their start."""
        parts = (rows[(rows >= start) & (rows < stop)] - start for rows in (self.test, self.train))
        return Fold(self.label, *parts)


def make_folds(
    surveys: Sequence[Survey],
    folds: Folds,
    blocks: bool | float,
    buffer: float,
    future: bool | str,
    generator: np.random.Generator,
) -> list[list[Fold]]:
    """The folds that `cross_validate` is asked for, each with a part for each outcome."""
    survey = _pooled(surveys)
    buffer, location = _distance("buffer", buffer), survey.location[survey.site]
    if not survey.space.names and (blocks is not False or buffer):
        raise InputError("blocks= and buffer= need coordinates or polygons. Give folds= a column.")
    own = not isinstance(folds, numbers.Real)
    if own + (blocks is not False) + (future is not False) > 1:
        raise InputError(
            "Your own folds, blocks= and future= are three ways to make folds. Give only one."
        )
    if future is not False:
        time = survey.formula.time or getattr(pooled_years(surveys[0]), "name", None)
        made = _forecasts(survey, folds, time if future is True else future)
    elif own:
        made = _each_from_the_rest(_own_labels(survey, folds, max(map(_rows_read, surveys))))
    else:
        count = whole_number("folds", folds, 2, location.max() + 1)
        made = _each_from_the_rest(
            pd.Series(_location_folds(survey, count, blocks, generator)[location])
        )
    made = [_buffered(survey, fold, buffer) for fold in made] if buffer else made
    ends = list(itertools.pairwise(np.cumsum([0, *(len(own.site) for own in surveys)])))
    parts = [[fold.within(*both) for both in ends] for fold in made]
    for fold, rows in (pair for each in parts for pair in zip(each, surveys, strict=True)):
        if (left := len(np.unique(rows.location[rows.site[fold.train]]))) < _LEAST_SITES:
            raise InputError(
                f"Fold {fold.label} leaves {counted(left, 'site')} to fit, and at least "
                f"{_LEAST_SITES} are needed. Use other folds, or a smaller buffer."
            )
    return parts


def _pooled(surveys: Sequence[Survey]) -> Survey:
    """The rows of every outcome at their common sites, with as much as making folds reads."""
    site, rows = (
        np.concatenate([getattr(at, name) for at in surveys]) for name in ("site", "rows")
    )
    table = pd.concat([survey.table for survey in surveys]) if surveys[1:] else surveys[0].table
    return dataclasses.replace(surveys[0], site=site, rows=rows, table=table)


def _each_from_the_rest(labels: pd.Series) -> list[Fold]:
    tests = labels.groupby(labels, observed=True, sort=False).indices
    return [
        Fold(label, test, np.delete(np.arange(len(labels)), test)) for label, test in tests.items()
    ]


def _forecasts(survey: Survey, folds: Folds, name: str | None) -> list[Fold]:
    """The times in `folds + 1` periods. Each but the first is predicted from all before it."""
    if name is None:
        raise InputError('This fit has no time=, so name the column of times: future="year".')
    times = survey.table[find_column(survey.table, name, "future=")]
    codes, distinct = pd.factorize(as_times(times)[0], sort=True)
    if codes.min() < 0:
        raise InputError(f"future= needs a number or a date in every row of {times.name!r}.")
    if (count := whole_number("folds", folds, 1)) >= len(distinct):
        raise InputError(
            f"{times.name!r} has {counted(len(distinct), 'distinct time')}, and the first cannot "
            f"be forecast, so folds may be at most {len(distinct) - 1}."
        )
    periods = np.array_split(np.arange(len(distinct)), count + 1)[1:]
    rows = [map(np.flatnonzero, (np.isin(codes, at), codes < at[0])) for at in periods]
    labels = [times.iloc[np.argmax(codes == at[0])] for at in periods]
    return [Fold(label, *both) for label, both in zip(labels, rows, strict=True)]


def _location_folds(
    survey: Survey, count: int, blocks: bool | float, generator: np.random.Generator
) -> np.ndarray:
    """Each location's fold."""
    points = survey.space.flatten(
        survey.coordinates[np.unique(survey.location, return_index=True)[1]]
    )
    if blocks is False:
        return generator.permutation(len(points)) % count
    if blocks is True:
        return _compact(points, count)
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


def _compact(points: np.ndarray, count: int) -> np.ndarray:
    """Regions with equal numbers of sites, by cutting across the longest axis again and again."""
    result, half = np.zeros(len(points), int), count // 2
    if half:
        order = np.argsort(points @ np.linalg.eigh(np.cov(points.T))[1][:, -1], kind="stable")
        one, other = np.split(order, [round(len(points) * half / count)])
        result[one] = _compact(points[one], half)
        result[other] = half + _compact(points[other], count - half)
    return result


def _dealt(sizes: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Each block's fold: taken in random order, a block joins the smallest so far."""
    totals, result = np.zeros(count), np.empty(len(sizes), int)
    for block in generator.permutation(len(sizes)):
        result[block] = totals.argmin()
        totals[result[block]] += sizes[block]
    return result


def _rows_read(survey: Survey) -> int:
    return max(len(survey.table) + len(survey.left_out), survey.rows.max() + 1)


def _own_labels(survey: Survey, folds: Folds, read: int) -> pd.Series:
    table = survey.table
    if isinstance(folds, str):
        labels = table[find_column(table, folds, "folds=")]
    elif np.asarray(folds).shape not in ((read,), (len(table),)):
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
    if split := (labels.groupby(survey.location[survey.site]).nunique() > 1).sum():
        warn(
            f"Your folds split the rows of {counted(split, 'site')}. Without a buffer those rows "
            "are predicted from their own site, which is easier than mapping a new place."
        )
    return labels


def _buffered(survey: Survey, fold: Fold, buffer: float) -> Fold:
    """Without the fitted rows that lie within `buffer` of a tested one."""
    tested = KDTree(survey.positions[np.unique(survey.site[fold.test])])
    far = tested.query(survey.positions)[0] > buffer
    return dataclasses.replace(fold, train=fold.train[far[survey.site[fold.train]]])


def _distance(name: str, value: object) -> float:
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
