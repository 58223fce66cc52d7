"""Warnings about covariates that can be used but are probably not what was meant."""

import itertools
import re

import numpy as np
import pandas as pd

from bayeskrig._core.errors import warn
from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.names import column_of, names_countries, words
from bayeskrig._inputs.tables.numbers import TEXT
from bayeskrig._inputs.tables.values import is_numeric, read_numbers
from bayeskrig._inputs.wording import counted, listed


def warn_about_covariates(
    formula: Formula, table: pd.DataFrame, rasters: list[str], real: list[str]
) -> None:
    for name in dict.fromkeys([*formula.categorical_variables, *formula.group_variables]):
        column = column_of(table, name, "the formula")
        known = column.name in real or names_countries(name)
        if not known and column.dtype == TEXT and (count := int((column == "NA").sum())):
            warn(
                f"{column.name!r} is 'NA' in {counted(count, 'row')}, which is kept as a code like "
                f"its others. If it stands for no value, give missing={ {column.name: ['NA']} }. "
                f"If it is real, give missing={ {column.name: []} }."
            )
    for name, levels in formula.levels.items():
        twins = pd.Series([_folded(level) for level in levels]).duplicated(keep=False)
        if alike := list(itertools.compress(levels, twins)):
            warn(
                f"{name} has levels that differ only in spelling, and count apart: {listed(alike)}."
            )
        if len(levels) > max(30, len(table) / 2):
            warn(f"{name} has {len(levels):,} categories in {len(table):,} rows. Is it a name?")
    for name in (name for name in formula.terms if name in rasters):
        column = column_of(table, name, "the formula")
        if name in formula.categorical_variables or not is_numeric(column):
            continue
        values = read_numbers(column)[0]
        distinct = np.unique(values)
        if 2 < len(distinct) <= min(20, len(values) / 5) and not (distinct % 1).any():
            warn(
                f"The raster {name!r} has only {len(distinct)} values at the sites, all whole, and "
                f"enters as a number. If they are classes, write C({name}) in the formula; if "
                f"not, I({name})."
            )


def _folded(level: str) -> tuple[str, ...]:
    """A level without case, accents or stray marks. A+ and A-, or <5 and >5, stay apart."""
    return (*words(level), *re.findall(r"[-+<>=≤≥]", level))


def warn_about_extrapolation(
    name: str, surveyed: pd.Series, wanted: pd.Series, whole: bool
) -> None:
    """Warn when a covariate at the targets is unlike the same covariate in the survey.

    A part of a map may well be all lowland, so it is judged only by its wildest value.
    """
    known, new = read_numbers(surveyed)[0], read_numbers(wanted)[0]
    known, new = known[np.isfinite(known)], new[np.isfinite(new)]
    if not new.size or not known.size:
        return
    beyond = np.maximum(known.min() - new, new - known.max())
    span, outside = np.ptp(known), (beyond > 0).mean()
    varied = len(np.unique(new[:10_000])) >= 20
    shrunk = np.abs(new).max() < np.quantile(np.abs(known), 0.5) / 20 and (varied or outside == 1)
    shifted = (beyond > span).mean() > 0.05 or shrunk or (varied and outside > 0.9)
    if beyond.max() > 10 * span or (whole and shifted):
        warn(
            f"{name!r} runs from {new.min():.4g} to {new.max():.4g} where you predict, far outside "
            f"its training range of {known.min():.4g} to {known.max():.4g}, so the map "
            "extrapolates. Check that both are in one unit: a percentage or a fraction, say."
        )


def warn_about_replacement(name: str, column: pd.Series, sampled: np.ndarray) -> None:
    """Warn when a raster disagrees with the table's column of the same name."""
    values = read_numbers(column)[0]
    both = np.isfinite(values) & np.isfinite(sampled)
    values, sampled = values[both], sampled[both]
    if both.any() and np.abs(values - sampled).mean() > values.std() + 1e-6 * np.abs(values).max():
        warn(
            f"The raster {name!r} runs from {sampled.min():.4g} to {sampled.max():.4g} at the "
            f"sites, and differs from or lies far outside the range of the table's column, "
            f"{values.min():.4g} to {values.max():.4g}. The raster is used. Check their units."
        )
