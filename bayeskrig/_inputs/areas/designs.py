"""The design inside areas, where rasters and coordinates vary from cell to cell."""

from functools import partial

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs import Formula, Survey
from bayeskrig._inputs.areas.cutting import Cut
from bayeskrig._inputs.names import find_column
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.rasters.covariates import sample
from bayeskrig._inputs.rasters.stacks import through_time
from bayeskrig._inputs.space import wrap
from bayeskrig._inputs.wording import listed

_MOST_CELLS = 5_000_000
_SLIVER, _MOST_MISSING = 0.01, 0.5


def designs_inside(
    survey: Survey, rows: np.ndarray, cuts: list[Cut], rasters: dict[str, RasterLike], parts: int
) -> tuple[Formula, np.ndarray, np.ndarray]:
    """The formula, encoded for the cells too; and `Areas.design` and `Areas.scatter`."""
    formula, table = survey.formula, survey.table
    names = [find_column(table, name, "the formula") for name in formula.needs]
    if not set(names) & {*rasters, *survey.space.names}:
        scatter = np.zeros((len(rows), formula.width, formula.width))
        return formula, np.repeat(survey.design[rows, None], parts, axis=1), scatter
    sizes = [len(cut.cells) for cut in cuts]
    if sum(sizes) > _MOST_CELLS:
        raise InputError(
            f"The polygons of all rows hold {sum(sizes):,} cells of covariates, and the limit is "
            f"{_MOST_CELLS:,}. Add up the rows of each polygon, or use coarser rasters."
        )
    frame = table[names].iloc[np.repeat(rows, sizes)].reset_index(drop=True)
    times = None if formula.time is None else np.repeat(survey.columns.time[rows], sizes)
    cells = np.vstack([cut.cells for cut in cuts])
    frame = frame.assign(**_at_cells(survey, cells, times, rasters))
    known = frame.notna().all(axis=1).to_numpy()
    # Categories and the ends of splines must cover the cells, not only one point of each polygon.
    formula = formula.fitted(pd.concat([table[names], frame.loc[known, names]], ignore_index=True))
    values = np.full((len(frame), formula.width), np.nan)
    values[known] = formula.design(frame[known])
    by_row = np.split(values, np.cumsum(sizes)[:-1])
    pairs = list(zip(cuts, by_row, strict=True))
    missing = np.array([cut.shares @ ~np.isfinite(own).all(axis=1) for cut, own in pairs])
    _check_gaps(table.index[rows], missing)
    means, scatters = zip(*(_moments(cut, own, parts) for cut, own in pairs), strict=True)
    return formula, np.array(means), np.array(scatters)


def _at_cells(
    survey: Survey, cells: np.ndarray, times: np.ndarray | None, rasters: dict[str, RasterLike]
) -> dict[str, np.ndarray]:
    space = survey.space
    columns = dict(zip(space.names, cells.T, strict=True))
    if space.geographic:
        surveyed = survey.table[space.names[0]]
        columns[space.names[0]] = wrap(cells[:, 0], (surveyed.min() + surveyed.max()) / 2)

    def read(name: str, layer: RasterLike, some: np.ndarray | slice) -> np.ndarray:
        return sample(layer, name, cells[some], space.crs, "cell")

    for name, source in rasters.items():
        columns[name] = through_time(source, name, times, partial(read, name))
    return columns


def _moments(cut: Cut, values: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """A part with no usable cell takes the mean of the whole polygon."""
    usable = np.isfinite(values).all(axis=1)
    values, part, shares = values[usable], cut.part[usable], cut.shares[usable]
    members = (part == np.arange(parts)[:, None]) * shares
    members[~members.any(axis=1)] = shares
    means = members @ values / members.sum(axis=1, keepdims=True)
    offsets = values - means[part]
    return means, offsets.T @ (shares[:, None] * offsets) / shares.sum()


def _check_gaps(labels: pd.Index, missing: np.ndarray) -> None:
    gaps = "in cells with no usable covariate value (no data, or a term such as log(0))"
    if (most := missing > _MOST_MISSING).any():
        raise InputError(
            f"The polygons of rows {listed(labels[most])} have most of their weight {gaps}. Use "
            "rasters that cover them, or drop those rows."
        )
    if (some := missing > _SLIVER).any():
        warn(
            f"Up to {100 * missing.max():.2g}% of the weight of rows {listed(labels[some])} is "
            f"{gaps}. Those cells take the mean of the cells round them."
        )
