"""How a survey was drawn: its weights, strata and clusters."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.names import find_column
from bayeskrig._inputs.tables.values import as_numbers
from bayeskrig._inputs.wording import first_rows


@dataclasses.dataclass(frozen=True)
class SurveyDesign:
    """The columns that say how a household survey was drawn, for `bk.direct` and `bk.fit`.

    Parameters
    ----------
    weights
        Each row's sampling weight, on any scale. By default, all are equal.
    strata
        Each row's stratum. By default, there is one.
    clusters
        Each row's primary sampling unit. A label may be used again in another stratum, for another
        cluster. By default, each row was drawn by itself.

    Examples
    --------
    >>> dhs = bk.SurveyDesign(weights="v005", strata="v022", clusters="v021")
    """

    weights: str | None = None
    strata: str | None = None
    clusters: str | None = None

    def __post_init__(self) -> None:
        for option, name in vars(self).items():
            if not isinstance(name, str | None):
                raise InputError(
                    f"{option}= must be the name of a column, not a {type(name).__name__}."
                )


class Sample(NamedTuple):
    """Each row's weight, and the numbers of its stratum and cluster: -1 where it has none."""

    weights: np.ndarray
    stratum: np.ndarray
    cluster: np.ndarray


def matched(design: object, table: pd.DataFrame) -> SurveyDesign:
    """The design with its columns as the table spells them."""
    if not isinstance(design, SurveyDesign):
        raise InputError(
            "design= must be a bk.SurveyDesign, such as bk.SurveyDesign(weights='weight', "
            f"strata='stratum', clusters='cluster'), not {design!r:.80}."
        )
    given = {option: name for option, name in vars(design).items() if name is not None}
    return SurveyDesign(**{key: find_column(table, name, f"{key}=") for key, name in given.items()})


def read_sample(
    design: SurveyDesign, table: pd.DataFrame, needed: np.ndarray | bool = True
) -> Sample:
    """Only the rows that are `needed` must be complete, as those with no result often are not."""
    weights = np.ones(len(table))
    if design.weights is not None:
        column = as_numbers(table[design.weights])
        weights = column.fillna(0).to_numpy()
        if (wrong := (weights < 0) | np.isinf(weights) | (column.isna().to_numpy() & needed)).any():
            raise InputError(
                f"A weight cannot be negative, infinite or missing: {first_rows(wrong, column)}. "
                "Correct those rows, or remove them if they are not part of the sample."
            )
    for name in filter(None, [design.strata, design.clusters]):
        if (empty := table[name].isna().to_numpy() & needed).any():
            raise InputError(
                f"The design needs {name!r}, which is missing in {first_rows(empty, table[name])}. "
                "Fill it in, or remove those rows if they are not part of the sample."
            )
    stratum = numbered(len(table), *(table[name] for name in [design.strata] if name))
    own = np.arange(len(table)) if design.clusters is None else table[design.clusters]
    cluster = numbered(len(table), np.where(stratum < 0, np.nan, stratum), own)
    return Sample(weights / (weights.max() or 1), stratum, cluster)


def numbered(length: int, *columns: pd.Series | np.ndarray) -> np.ndarray:
    """A number from 0 for each combination of values, and -1 where any is missing."""
    number = np.zeros(length)
    for column in columns:
        codes, levels = pd.factorize(column)
        combined = np.where((codes < 0) | (number < 0), np.nan, number * len(levels) + codes)
        number = pd.factorize(combined)[0]
    return number.astype(np.int64)
