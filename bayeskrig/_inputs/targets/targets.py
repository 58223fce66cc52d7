"""Where to predict, and how results there become a Dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.private import shorten_titles
from bayeskrig._inputs.grid import Grid
from bayeskrig._inputs.space import Space, is_geographic, parsed_crs, planar_unit

SOURCE = {"source": "bayeskrig"}
shorten_titles(SOURCE["source"], hidden=("spatial_ref", "formula"))


@dataclass(frozen=True, eq=False)
class Points:
    """Every point that was asked for, with its label, and which of them are predicted."""

    coordinates: np.ndarray
    index: pd.Index
    active: np.ndarray


@dataclass(frozen=True, eq=False)
class Targets:
    """The active cells or points, in the survey's CRS, with their rows of the design."""

    space: Space
    coordinates: np.ndarray
    design: np.ndarray
    layout: Grid | Points
    #: Whether every cell of the whole map has the same design, but for its treatment.
    uniform: bool = False
    #: `(targets, strata, width)`: the design in each stratum of a standard population, if any.
    strata: np.ndarray | None = None

    @classmethod
    def at_points(
        cls, space: Space, coordinates: np.ndarray, design: np.ndarray, index: pd.Index
    ) -> "Targets":
        active = np.isfinite(coordinates).all(axis=1) & np.isfinite(design).all(axis=1)
        return cls(space, coordinates[active], design[active], Points(coordinates, index, active))

    @classmethod
    def joined(cls, layers: Sequence["Targets"]) -> "Targets":
        """Several sets of targets, one after another."""
        if len(layers) == 1:
            return layers[0]
        parts = [(layer.coordinates, layer.design) for layer in layers]
        coordinates, design = map(np.vstack, zip(*parts, strict=True))
        joined = cls.at_points(layers[0].space, coordinates, design, pd.RangeIndex(len(design)))
        strata = [layer.strata for layer in layers if layer.strata is not None]
        return replace(joined, strata=np.vstack(strata)) if strata else joined

    @classmethod
    def stratified(cls, each: Sequence["Targets"]) -> "Targets":
        """From the targets in each stratum, those that can be predicted in all."""
        if len(each) == 1:
            return each[0]
        each = cls.in_common(each)
        return replace(each[0], strata=np.stack([targets.design for targets in each], axis=1))

    @staticmethod
    def in_common(each: Sequence["Targets"]) -> list["Targets"]:
        active = np.all([targets.layout.active for targets in each], axis=0)
        layout = replace(each[0].layout, active=active)
        return [targets.some(active[targets.layout.active], layout) for targets in each]

    def some(self, rows: np.ndarray | slice, layout: Grid | Points) -> "Targets":
        strata = None if self.strata is None else self.strata[rows]
        return Targets(
            self.space, self.coordinates[rows], self.design[rows], layout, self.uniform, strata
        )

    @cached_property
    def positions(self) -> np.ndarray:
        return self.space.positions(self.coordinates)

    @property
    def grid(self) -> Grid | None:
        return self.layout if isinstance(self.layout, Grid) else None

    def __len__(self) -> int:
        return len(self.coordinates)

    def dataset(
        self,
        variables: Mapping[str, object],
        coords: Mapping[str, object] | None = None,
        attrs: Mapping[str, object] | None = None,
    ) -> xr.Dataset:
        """Scatter arrays whose last axis is the targets; `(dims, array)` names leading axes."""
        if isinstance(layout := self.layout, Grid):
            dims, crs, places = ["y", "x"], layout.crs, grid_coordinates(layout)
        else:
            dims, crs, places = ["point"], self.space.crs, _point_coordinates(layout, self.space)
        scattered = {}
        for name, entry in variables.items():
            leading, values = entry if isinstance(entry, tuple) else ((), entry)
            values = np.asarray(values)
            dtype = values.dtype if values.dtype.kind == "f" else float
            full = np.full(values.shape[:-1] + layout.active.shape, np.nan, dtype=dtype)
            full[..., layout.active] = values
            # As an attribute, not an encoding, the CRS stays with each variable in a netCDF file.
            mapping = {"grid_mapping": "spatial_ref"} if crs else {}
            scattered[name] = ((*leading, *dims), full, mapping | SOURCE)
        attrs = {"Conventions": "CF-1.8", **(attrs or {})}
        return xr.Dataset(scattered, coords={**places, **(coords or {})}, attrs=attrs)


def grid_coordinates(grid: Grid) -> dict[str, object]:
    """The `x`, `y` and `spatial_ref` coordinates of a map."""
    x, y = _axis_attributes(grid.crs)
    reference = _reference(grid.crs)
    reference["GeoTransform"] = " ".join(str(float(value)) for value in grid.transform.to_gdal())
    unfilled = {"_FillValue": None}  # CF allows no missing value in an axis
    return {
        "y": xr.Variable("y", grid.y, y | {"axis": "Y"}, unfilled),
        "x": xr.Variable("x", grid.x, x | {"axis": "X"}, unfilled),
        "spatial_ref": ((), 0, reference),
    }


def _point_coordinates(points: Points, space: Space) -> dict[str, object]:
    index = points.index
    if index.is_unique and index.inferred_type == "string":
        labels = index.to_numpy(dtype=str)
    elif index.is_unique and index.inferred_type == "integer":
        labels = index.to_numpy(dtype=np.int64)
    else:
        labels = np.arange(len(index))
    places: dict[str, object] = {"point": labels}
    described = _axis_attributes(space.crs)
    for axis, column in enumerate(space.names):
        attributes = described[axis] if axis < 2 else {}
        name = "xyz"[axis] if axis < 3 else f"x{axis + 1}"
        places[name] = ("point", points.coordinates[:, axis], attributes | {"long_name": column})
    if space.crs:
        places["spatial_ref"] = ((), 0, _reference(space.crs))
    return places


def _axis_attributes(crs: str | None) -> list[dict[str, str]]:
    if is_geographic(crs):
        return [
            {"standard_name": name, "long_name": name, "units": f"degrees_{direction}"}
            for name, direction in (("longitude", "east"), ("latitude", "north"))
        ]
    units = {"units": planar_unit(crs)} if crs else {}
    return [
        {"standard_name": f"projection_{axis}_coordinate", "long_name": name, **units}
        for axis, name in zip("xy", ("easting", "northing") if crs else "xy", strict=True)
    ]


def _reference(crs: str | None) -> dict[str, object]:
    import rioxarray  # noqa: F401  (gives every result its `.rio`)

    if crs is None:
        return {}
    attributes = parsed_crs(crs).to_cf()
    return attributes | {"spatial_ref": attributes["crs_wkt"]}
