"""The user's regions: read, merged by label, and named in messages."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import shapely

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.accepted import CrsLike
from bayeskrig._inputs.coordinates.checks import check_same_system
from bayeskrig._inputs.names import find_column
from bayeskrig._inputs.regions.namesakes import find_namesakes
from bayeskrig._inputs.regions.reading import in_own_crs
from bayeskrig._inputs.space import crs_text
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.wording import listed

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclasses.dataclass(frozen=True, eq=False)
class Regions:
    """A GeoDataFrame with a row a region, in the user's CRS, and each row's label."""

    table: "GeoDataFrame"
    labels: pd.Index
    #: The columns that the labels come from; none if they are the index.
    columns: list[str]

    @classmethod
    def read(
        cls, survey: Survey, source: object, by: str | Sequence[str] | None, crs: CrsLike
    ) -> Self:
        space = survey.space
        if len(space.names) != 2:
            raise InputError("Regions are polygons, so the survey needs exactly two coordinates.")
        table = in_own_crs(source, space.crs, crs_text(crs))
        if table.crs is not None and space.crs is None:
            corners = shapely.get_coordinates(table.geometry.to_numpy())
            check_same_system(survey.coordinates, corners, "The regions")
        if by is None:
            columns = _likely_label(table)
            labels = table[columns[0]] if columns else table.index.to_flat_index()
            return cls(table, pd.Index(labels), columns)
        if by in table.index.names and by not in table:
            table = table.reset_index()
        names = by if isinstance(by, list | tuple) and by else [by]
        columns = [find_column(table.columns.drop("geometry"), name, "by=") for name in names]
        table = _dissolve(table, columns)
        labels = table[columns[0]] if len(columns) == 1 else _joined(table[columns])
        return cls(table, pd.Index(labels), columns)

    def named(self, chosen: np.ndarray) -> str:
        return listed(self.labels[chosen].tolist())


def _joined(columns: pd.DataFrame) -> pd.Series:
    return columns.astype(str).agg(", ".join, axis=1)


def _likely_label(table: "GeoDataFrame") -> list[str]:
    """A column of text that tells the rows apart, unless the user's own index does."""
    if table.index.inferred_type == "integer":
        for name, column in table.items():
            if pd.api.types.infer_dtype(column, skipna=False) == "string" and column.is_unique:
                return [name]
    return []


def _dissolve(table: "GeoDataFrame", columns: list[str]) -> "GeoDataFrame":
    """A row for each label, in order of first appearance, with the columns that describe it."""
    table = table.reset_index(drop=True)
    if (blank := table[columns].isna().any(axis=1)).any():
        raise InputError(
            f"{listed(columns)} is empty in the regions' rows {listed(table.index[blank], 10)}. "
            "Give each a label, or drop them."
        )
    group = table.groupby(columns, sort=False, observed=True).ngroup().to_numpy()
    others = [name for name in table if name not in (*columns, "geometry")]
    sizes = np.bincount(group)
    if sizes.max() == 1:
        return table[[*columns, *others, "geometry"]]
    varies = table[others].astype(str).groupby(group).nunique(dropna=False) > 1
    merged = table.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)
    shapes = table.geometry.to_numpy()
    merged["geometry"] = [shapely.union_all(shapes[group == number]) for number in merged.index]
    namesakes, telling = find_namesakes(table, columns, group)
    if namesakes:
        labels = _joined(merged[columns])[namesakes]
        _warn_about_namesakes(labels, sizes[namesakes], columns, telling)
    return merged[[*columns, *varies.columns[~varies.any()], "geometry"]]


def _warn_about_namesakes(
    labels: pd.Series, sizes: np.ndarray, columns: list[str], telling: list[str]
) -> None:
    advice = "No column tells them apart: if they are separate regions, leave by= out."
    if telling:
        advice = (
            f"They differ in {listed(telling)}: if they are separate regions, name more columns, "
            f"as in by={[telling[0], *columns]}."
        )
    warn(
        f"{sizes.sum():,} rows were merged into {len(labels):,} by their label, though they look "
        f"like separate regions: {listed(labels)}. {advice} If each label is one region, dissolve "
        "its rows into one first."
    )
