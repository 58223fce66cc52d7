"""Static maps of the data and of predictions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from bayeskrig._figures.frame import Frame
from bayeskrig._figures.layers import Estimates, Layer, limits
from bayeskrig._figures.panels import Sheet
from bayeskrig._figures.scene import Scene
from bayeskrig._figures.sites import Sites
from bayeskrig._figures.style import GREY, INK
from bayeskrig._figures.units import Units
from bayeskrig._model.posterior import Posterior

_HATCH, _HATCHED_A_SIDE = "////", 200


def observed_layer(sites: Sites, posterior: Posterior) -> Layer:
    units = Units.observed(posterior)
    scale = limits(sites.observed, units.percent)
    title = f"Observed at {len(sites.sizes):,} sites"
    if sites.period:
        title += f"\n{sites.period}, pooled"
    label = sites.raw_name or units.title
    return Layer("observed", title, label, sites.observed, "YlOrRd", scale, units.percent)


def draw_data(scene: Scene, posterior: Posterior, sheet: Sheet) -> Figure:
    sites = Sites.of(posterior)
    layer, frame = observed_layer(sites, posterior), Frame(scene, 1, sheet)
    [panel] = frame.axes
    frame.outline(panel, facecolors="#f4f4f4")
    typical = float(np.clip(4000 / len(sites.sizes), 0.3, 20))
    sizes = sites.sizes * min(typical / np.median(sites.sizes), 160 / sites.sizes.max())
    order = np.argsort(-sites.sizes, kind="stable")  # small circles stay in sight
    places, observed = scene.sites[sites.site[order]], sites.observed[order]
    drawn = frame.dots(panel, places, sizes[order], c=observed, **layer.colouring)
    frame.explain(panel, drawn, layer)
    if np.ptp(sites.sizes) > 0:
        most, whole = sites.sizes.max(), sites.size_name != "Exposure"
        marks = MaxNLocator(4, steps=[1, 2, 5, 10], integer=whole).tick_values(0, most)
        marks = [mark for mark in marks if 0 < mark <= most][-3:]
        circles = [_symbol("o", np.sqrt(drawn.get_sizes()[0] * mark / most)) for mark in marks]
        labels = [sites.size_name, *(f"{mark:,g}" for mark in marks)]
        sheet.key(panel, [_symbol("", 0), *circles], labels)
    return frame.figure


def _symbol(marker: str, size: float) -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, markersize=size, color=INK, fillstyle="none")


def chosen_layers(
    estimates: Estimates, names: str | Sequence[str] | None, sheet: Sheet
) -> list[Layer]:
    """The layers asked for; by default the usual ones, or as many of them as there are axes."""
    layers = estimates.layers(names)
    return layers[: len(sheet.axes)] if names is None and sheet.axes else layers


def draw_map(scene: Scene, layers: Sequence[Layer], sites: bool, sheet: Sheet) -> Figure:
    """A panel for each layer, whose values lie on the scene's cells, points or outlines."""
    frame = Frame(scene, len(layers), sheet, len({layer.time for layer in layers}))
    for panel, layer in zip(frame.axes, layers, strict=True):
        paint(frame, panel, layer, sites)
    hatched = Patch(facecolor="white", edgecolor=GREY, linewidth=0.5, hatch=_HATCH)
    if scene.dataset is None and any(np.isnan(layer.values).any() for layer in layers):
        sheet.key(frame.axes[0], [hatched], ["No estimate"])
    elif any(layer.uninformed.any() for layer in layers):
        symbol = hatched if scene.gridded else _symbol("x", 4)
        sheet.key(frame.axes[0], [symbol], ["The data say little here"])
    return frame.figure


def paint(frame: Frame, ax: Axes, layer: Layer, sites: bool) -> None:
    """One panel. Without a prediction in the scene, the values are those of its outlines."""
    scene, colouring = frame.scene, layer.colouring
    drawn: Collection
    if scene.dataset is None:
        if np.isnan(layer.values).any():  # white is too like the scales' pale ends
            frame.outline(ax, np.isnan(layer.values), hatch=_HATCH, hatch_linewidth=0.5)
        drawn = frame.outline(ax, array=np.ma.masked_invalid(layer.values), **colouring)
        if layer.categories:  # in grey, any plain colour would pass for one of the ordered classes
            frame.outline(ax, layer.values == len(layer.categories) - 1, hatch="....")
    elif scene.gridded:
        drawn = ax.pcolormesh(*scene.edges(), layer.values, rasterized=True, **colouring)
        if layer.uninformed.any():
            _hatch(ax, scene.edges(), layer.uninformed)
        frame.outline(ax)
    else:
        places, size = np.column_stack(scene.centres()), np.clip(5000 / len(layer.values), 1, 30)
        drawn = frame.dots(ax, places, size, c=layer.values, edgecolors=GREY, **colouring)
        if layer.uninformed.any():
            cross: dict[str, Any] = {"marker": "X", "color": INK, "edgecolors": "white"}
            frame.dots(ax, places[layer.uninformed], 0.6 * size, **cross)
        frame.outline(ax)
    if sites:
        size = np.clip(900 / max(len(scene.sites), 1), 0.1, 7)
        frame.dots(ax, scene.sites, size, color=INK, edgecolors="white")
    frame.explain(ax, drawn, layer)


def _hatch(ax: Axes, edges: list[np.ndarray], cells: np.ndarray) -> None:
    """Cover each run of cells in a row. Lines are dark with pale edges, to show on any colour."""
    step = math.ceil(max(cells.shape) / _HATCHED_A_SIDE)
    x, y = (np.append(lines[:-1:step], lines[-1]) for lines in edges)
    rows, columns = np.nonzero(np.diff(cells[::step, ::step], prepend=False, append=False))
    left, right, low, high = x[columns[::2]], x[columns[1::2]], y[rows[::2]], y[rows[::2] + 1]
    corners = np.transpose([(left, low), (right, low), (right, high), (left, high)], (2, 0, 1))
    path = Path.make_compound_path_from_polys(corners)
    style: dict[str, Any] = {"facecolors": "none", "linewidths": 0, "hatch": _HATCH}
    for colour, width in (("white", 1.2), ("#555555", 0.4)):
        drawn = PathCollection([path], edgecolors=colour, hatch_linewidth=width, **style)
        ax.add_collection(drawn, autolim=False)
