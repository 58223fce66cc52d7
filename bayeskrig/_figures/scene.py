"""What a map shows, in one coordinate system, whatever draws it."""

import dataclasses
from collections.abc import Hashable, Mapping
from types import EllipsisType
from typing import Any, Self, TypeGuard

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from bayeskrig._core.errors import InputError
from bayeskrig._figures.information import MOST_LEFT, variance_left
from bayeskrig._figures.layers import Estimates
from bayeskrig._figures.units import Units, time_label
from bayeskrig._inference.record import Fitted
from bayeskrig._inputs import Survey, read_regions
from bayeskrig._inputs.accepted import CrsLike, Polygons, Where
from bayeskrig._inputs.rasters import is_raster
from bayeskrig._inputs.space import crs_text, is_geographic, longitude_span, reproject, wrap
from bayeskrig._prediction.geotiff import as_grid
from bayeskrig._prediction.predict import predict


@dataclasses.dataclass(frozen=True, eq=False)
class Scene:
    """Sites, outlines and any prediction, in `crs`. Longitudes run on unbroken past 180°."""

    survey: Survey
    crs: str | None
    sites: np.ndarray
    outlines: np.ndarray
    #: A grid whose `x` and `y` both ascend, or points.
    dataset: xr.Dataset | None

    @classmethod
    def of(
        cls, survey: Survey, dataset: xr.Dataset | None = None, boundary: Polygons | None = None
    ) -> Self:
        if (count := len(survey.space.names)) != 2:
            raise InputError(
                f"A map needs two coordinates, and the survey has {count}. Plot the values of "
                "fit.predict yourself."
            )
        crs = survey.space.crs
        if dataset is not None and "spatial_ref" in dataset.coords:
            crs = crs_text(dataset["spatial_ref"].attrs.get("crs_wkt")) or crs
        sites = reproject(survey.coordinates, survey.space.crs, crs).copy()
        middle = None
        if is_geographic(crs):
            middle = float(wrap(np.array(np.mean(longitude_span(sites[:, 0]))), 0))
            sites[:, 0] = wrap(sites[:, 0], middle)
        outlines = np.array([], dtype=object)
        if boundary is not None:
            outlines = _near(np.asarray(read_regions(boundary, crs).geometry.array), middle)
        laid_out = None if dataset is None else _laid_out(dataset, middle)
        return cls(survey, crs, sites, outlines, laid_out)

    @classmethod
    def predicted(
        cls, fit: Fitted, where: Where, boundary: Polygons | None, options: Mapping[str, Any]
    ) -> Self:
        """The scene of `fit.predict(where, **options)`, or of `where` if it is such a result."""
        survey = fit._record.survey
        if is_predicted(where):
            return cls.of(survey, as_predicted(where, survey, options), boundary)
        if boundary is None:
            boundary = polygons(where, survey, options.get("crs"))
        cls.of(survey, None, boundary)  # refuses what cannot be drawn before the long work
        return cls.of(survey, predict(fit, where, **options), boundary)

    def estimates(self, fit: Fitted, hatch: bool = True) -> Estimates:
        assert self.dataset is not None
        posterior, uninformed = fit._record.posterior, np.zeros(0, bool)
        times: Mapping[str, int | EllipsisType] = dict.fromkeys(self.times, ...)
        if "time" in self.dataset.dims:
            times = {time: index for index, time in enumerate(self.times)}
        if hatch:
            left = variance_left(posterior, self.dataset, self.crs)
            uninformed = (left > MOST_LEFT) & ~np.isnan(self.predictions)
        estimates = Estimates.of_dataset(Units.of(posterior, self.dataset.attrs), self.dataset)
        return dataclasses.replace(estimates, times=times, uninformed=uninformed)

    @property
    def times(self) -> list[str]:
        """The prediction's times in words; none for a fit without time."""
        name = self.survey.formula.time
        if self.dataset is None or name is None:
            return []
        if "time" not in self.dataset.coords:
            return [f"{name} not recorded"]
        if self.dataset["time"].dims not in ((), ("time",)):
            return [f"each point's own {name}"]
        return [time_label(name, time) for time in np.atleast_1d(self.dataset["time"].values)]

    @property
    def predictions(self) -> np.ndarray:
        assert self.dataset is not None
        return self.dataset["prediction"].to_numpy()

    @property
    def gridded(self) -> bool:
        return self.dataset is not None and "point" not in self.dataset.dims

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """The grid's two axes, or the points' two coordinates."""
        assert self.dataset is not None
        return self.dataset["x"].to_numpy(), self.dataset["y"].to_numpy()

    def edges(self) -> list[np.ndarray]:
        """The lines between the grid's columns, and between its rows."""
        x, y = self.centres()
        gaps = [float(np.diff(axis).mean()) for axis in (x, y) if len(axis) > 1] or [1.0]
        return [
            np.append(axis - gap / 2, axis[-1] + gap / 2)
            for axis, gap in zip((x, y), (gaps[0], gaps[-1]), strict=True)
        ]

    @property
    def bounds(self) -> np.ndarray:
        """`[[west, south], [east, north]]` of the prediction if any, else of all the rest."""
        corners = np.vstack([self.sites, shapely.get_coordinates(self.outlines)])
        if self.dataset is not None:
            known = ~np.isnan(self.predictions)
            known = known.any(axis=0) if "time" in self.dataset.dims else known
            corners = np.column_stack(self.centres())[known] if not self.gridded else corners
            if self.gridded:
                (x, y), (rows, columns) = self.edges(), np.nonzero(known)
                ends = np.array([[columns.min(), rows.min()], [columns.max() + 1, rows.max() + 1]])
                corners = np.column_stack([x[ends[:, 0]], y[ends[:, 1]]])
        low, high = np.nanmin(corners, axis=0), np.nanmax(corners, axis=0)
        # Sites along a line still get a map with some breadth.
        size = np.maximum(high - low, (high - low).max() / 6 or 1.0)
        return (low + high) / 2 + np.outer([-1, 1], size / 2 + 0.03 * size.max())

    @property
    def aspect(self) -> float:
        """The length on the ground of a unit of y over that of a unit of x."""
        if not is_geographic(self.crs):
            return 1.0
        return 1 / np.cos(np.radians(self.bounds[:, 1].mean().clip(-85, 85)))

    @property
    def shape(self) -> float:
        """The map's height over its width."""
        across, up = np.ptp(self.bounds, axis=0)
        return float(up * self.aspect / across)


def rings(shape: shapely.Geometry) -> list[np.ndarray]:
    """A shape's outer rings anticlockwise and its holes clockwise, as filling needs."""
    parts = shapely.get_parts(shapely.orient_polygons(shape))
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]


def is_predicted(where: object) -> TypeGuard[xr.Dataset]:
    if isinstance(where, xr.DataArray) and where.name == "prediction":
        raise InputError('Give the whole result of fit.predict, not its ["prediction"] alone.')
    return isinstance(where, xr.Dataset) and "prediction" in where


def as_predicted(dataset: xr.Dataset, survey: Survey, options: Mapping[str, Any]) -> xr.Dataset:
    """A finished map. Of the options, only a choice among its thresholds can still apply."""
    if lacking := [name for name in ("variance", "lower", "upper", "x") if name not in dataset]:
        raise InputError(f"This map has no {lacking[0]!r}. Give the whole result of fit.predict.")
    check_origin(dataset.attrs, survey)
    cuts = np.atleast_1d(() if options.get("thresholds") is None else options["thresholds"])
    if np.isin(cuts, dataset.coords.get("threshold", ())).all():
        options = {**options, "thresholds": None}
    refuse_options(options, "predict")
    return dataset.sel(threshold=cuts) if len(cuts) and "threshold" in dataset.dims else dataset


def check_origin(attributes: Mapping[Hashable, Any], survey: Survey) -> None:
    """Refuse a result that is not this model's, and so would be labelled wrongly."""
    formula = survey.formula.text
    if attributes.get("formula") != formula or "Bayesian" not in attributes.get("source", ""):
        raise InputError(
            f"By its .attrs, this result is not from this fit ({formula}). Give one of the fit's "
            "own, or draw it with its own .plot()."
        )


def refuse_options(options: Mapping[str, object], method: str) -> None:
    """Options that come too late for a finished result would be ignored, and so are refused."""
    for name, value in options.items():
        if value is not None and name != "progress":
            raise InputError(f"This is already a result of fit.{method}. Give {name}= there.")


def polygons(where: Where, survey: Survey, crs: CrsLike) -> pd.DataFrame | None:
    """`where` if it is a boundary. What is wrong with anything else is for `predict` to say."""
    if where is None or is_raster(where):
        return None
    try:
        return read_regions(where, survey.space.crs, given_crs=crs_text(crs))
    except InputError:
        return None


def _laid_out(dataset: xr.Dataset, middle: float | None) -> xr.Dataset:
    if not dataset["prediction"].notnull().any():
        raise InputError("The map has no value anywhere, so there is nothing to draw.")
    if middle is not None:
        x = dataset["x"]
        anchor = x.values if "point" in dataset.dims else x.values.mean()
        dataset = dataset.assign_coords(x=(x.dims, x.values + wrap(anchor, middle) - anchor))
    if "time" in dataset.dims:
        dataset = dataset.transpose("time", ...)
    if "point" in dataset.dims:
        try:
            grid = as_grid(dataset)
        except InputError:
            return dataset
        # A handful of points always fits some grid.
        if min(grid.sizes["x"], grid.sizes["y"]) < 5:
            return dataset
        dataset = grid
    return dataset.sortby(["y", "x"]).transpose(..., "y", "x")


def _near(shapes: np.ndarray, middle: float | None) -> np.ndarray:
    """Each shape, with its parts moved by whole turns of the globe to lie nearest `middle`."""
    if middle is None:
        return shapes
    shapes = shapes.copy()
    for place in np.flatnonzero(
        (np.abs(shapely.bounds(shapes)[:, ::2] - middle) > 180).any(axis=1)
    ):
        parts = shapely.get_parts(shapes[place])
        centres = shapely.bounds(parts)[:, ::2].mean(axis=1)
        moves = zip(parts, (wrap(centres, middle) - centres).round(), strict=True)
        shapes[place] = shapely.union_all([shapely.affinity.translate(*move) for move in moves])
    return shapes
