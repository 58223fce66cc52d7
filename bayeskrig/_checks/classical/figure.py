"""The cross-check's figure: both variograms, both maps, and their difference."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeskrig._figures.frame import MOST_MARKS, Frame
from bayeskrig._figures.layers import Layer, limits
from bayeskrig._figures.maps import paint
from bayeskrig._figures.panels import Sheet
from bayeskrig._figures.scene import Scene
from bayeskrig._figures.style import (
    GREY,
    INK,
    ORANGE,
    TWO_SIDED,
    legend_above,
    open_frame,
    ticks,
    title,
)
from bayeskrig._figures.units import Units
from bayeskrig._figures.variogram import (
    curves_from_a_typical_site,
    draw_band,
    major_axis,
    set_by_distance,
)
from bayeskrig._model.posterior import Posterior
from bayeskrig.classical import Variogram


def draw(posterior: Posterior, variogram: Variogram, maps: xr.Dataset, sheet: Sheet) -> Figure:
    """Where the survey is not on a plane, one prediction is plotted against the other."""
    units = Units.of(posterior)
    if len(posterior.survey.space.names) == 2:
        scenes = [
            Scene.of(posterior.outcome.measured, maps.isel(method=index)) for index in range(2)
        ]
        height = 0.7 + (1.5 if sheet.narrow else 2.1) * np.clip(scenes[0].shape, 0.8, 1.1)
        figure, axes = sheet.panels(4, (3.4, height), 2)
        _maps(scenes, units, axes[1:])
    else:
        figure, axes = sheet.panels(2, (3.4, 2.8), 2)
        _scatter(maps, units, axes[1])
    _variograms(posterior, variogram, axes[0])
    return figure


def _variograms(posterior: Posterior, variogram: Variogram, ax: Axes) -> None:
    cutoff, azimuth = 1.5 * float(np.median(posterior.values["range"])), major_axis(posterior)
    distance, curves = curves_from_a_typical_site(posterior, cutoff, azimuth)
    label = "Posterior median" + ("" if set_by_distance(posterior) else ", typical site")
    draw_band(
        ax, posterior, distance, curves, 0.95, label + ", one time" * posterior.covariance.timed
    )
    ax.plot(distance[1:], variogram(distance[1:], azimuth), "--", color=ORANGE, label="Classical")
    if azimuth is not None:
        ax.set_xlabel(f"{ax.get_xlabel()} toward azimuth {azimuth:.0f}°")
    ax.set(xlim=(0, cutoff), ylim=(0, None))
    legend_above(ax)


def _maps(scenes: list[Scene], units: Units, axes: list[Axes]) -> None:
    ours, theirs = (scene.predictions for scene in scenes)
    scale = limits(np.array([ours, theirs]), units.percent)
    reach = float(np.nanmax(np.abs(ours - theirs))) or 1.0
    shown: list[tuple[str, str, np.ndarray, Any, tuple[float, float]]] = [
        ("Bayesian less classical", "Difference", ours - theirs, TWO_SIDED, (-reach, reach)),
        ("Bayesian", units.title, ours, "YlOrRd", scale),
        ("Classical", units.title, theirs, "YlOrRd", scale),
    ]
    frame = Frame(scenes[0], 3, Sheet(axes))
    for ax, parts in zip(axes, shown, strict=True):
        time = "".join(scenes[0].times) if ax is axes[1] else ""  # the plug-in knows of none
        layer = Layer("prediction", *parts, units.percent, time=time)
        paint(frame, ax, layer, sites=frame.scene.gridded)


def _scatter(maps: xr.Dataset, units: Units, ax: Axes) -> None:
    ours, theirs = maps["prediction"].to_numpy().reshape(2, -1)
    ax.scatter(theirs, ours, s=8, color=INK, rasterized=len(ours) > MOST_MARKS)
    ax.axline((np.nanmean(ours),) * 2, slope=1, color=GREY, linewidth=0.8)
    ax.set(xlabel="Classical", ylabel="Bayesian")
    title(ax, units.title)
    for axis in (ax.xaxis, ax.yaxis):
        ticks(axis, units.exact)
    open_frame(ax)
