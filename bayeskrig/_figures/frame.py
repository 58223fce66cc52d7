"""The parts that all static maps share: layout, axes, scale bar, outlines and colour bar."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.colorbar import Colorbar
from matplotlib.path import Path
from matplotlib.transforms import offset_copy

from bayeskrig._figures.layers import Layer
from bayeskrig._figures.panels import Sheet
from bayeskrig._figures.scene import Scene, rings
from bayeskrig._figures.style import (
    INK,
    literal,
    small,
    text_size,
    ticks,
    title,
    use_text_size,
)
from bayeskrig._figures.units import percentage, plain
from bayeskrig._inputs.space import KM_PER_DEGREE, is_geographic, planar_unit, wrap

#: Past these counts, marks and outlines are a picture inside a vector file, which keeps it small.
MOST_MARKS, _MOST_CORNERS = 2000, 20_000
_TALLEST, _NARROWEST = 4.0, 0.9  # inches


class Frame:
    """A figure of map panels, all of one scene. Each run of `times` panels has one colour bar."""

    def __init__(self, scene: Scene, count: int, sheet: Sheet, times: int = 1) -> None:
        self.scene, self._bounds, self._aspect = scene, scene.bounds, scene.aspect
        across, up = np.ptp(self._bounds, axis=0)
        if is_geographic(scene.crs):  # room for the scale bar
            self._bounds[0, 1] -= 0.08 * max(up, 0.7 * across / self._aspect)
        shape = np.ptp(self._bounds[:, 1]) * self._aspect / across
        columns, size = _arranged(count, times, shape, sheet, not is_geographic(scene.crs))
        self.figure, self.axes = sheet.panels(count, size, columns, times if times > 1 else None)
        self._own, self._times, self._beyond = not sheet.axes, times, False
        self._below = self._own and columns > 1 and times == 1
        run = times if times > 1 else count
        for place, each in enumerate(self.axes):
            first, last_row = place % run % columns == 0, place + columns >= count
            self._prepare(each, first or not self._own, last_row or not self._own)
        if is_geographic(scene.crs):
            self._scale_bar(self.axes[0])

    def _prepare(self, ax: Axes, left: bool, bottom: bool) -> None:
        ax.set(xlim=self._bounds[:, 0], ylim=self._bounds[:, 1], aspect=self._aspect)
        crs, unit = self.scene.crs, planar_unit(self.scene.crs)
        divisor = 1000 if unit == "m" and np.ptp(self._bounds, axis=0).max() > 2000 else 1
        for place, (axis, shown) in enumerate(((ax.xaxis, bottom), (ax.yaxis, left))):
            if is_geographic(crs):
                ticks(axis, partial(_degrees, ("EW", "NS")[place]))
                continue
            ticks(axis, partial(_in_units, divisor))
            name = literal(self.scene.survey.space.names[place])
            if crs:
                name = f"{('Easting', 'Northing')[place]} ({'km' if divisor > 1 else unit})"
            axis.set_label_text(name if shown else "")
        ax.tick_params(labelleft=left, labelbottom=bottom)

    def _scale_bar(self, ax: Axes) -> None:
        across = np.ptp(self._bounds[:, 0]) * KM_PER_DEGREE / self._aspect
        if np.ptp(self._bounds[:, 1]) > 30:  # no one scale would hold over the whole map
            return
        power = 10 ** np.floor(np.log10(across / 3.5))
        length = power * max(step for step in (1, 2, 5) if step * power <= across / 3.5)
        raised = offset_copy(ax.transAxes, self.figure, y=0.8 * small(ax), units="points")
        end = 0.04 + length / across
        ax.plot([0.04, end], [0, 0], color=INK, solid_capstyle="butt", transform=raised)
        ax.text(end + 0.02, 0, f"{length:g} km", size=small(ax), va="center", transform=raised)

    @cached_property
    def _paths(self) -> list[Path]:
        shapes = self.scene.outlines
        if shapely.get_num_coordinates(shapes).sum() > _MOST_CORNERS:  # finer than print shows
            shapes = shapely.simplify(shapes, np.ptp(self._bounds, axis=0).max() / 3000)
        return [
            Path.make_compound_path(*(Path(ring, closed=True) for ring in rings(shape)))
            for shape in shapes
        ]

    def outline(self, ax: Axes, only: np.ndarray | None = None, **style: Any) -> PathCollection:
        """Draw the scene's outlines, unfilled unless `style` says otherwise."""
        paths = self._paths if only is None else [self._paths[at] for at in np.flatnonzero(only)]
        width = float(np.clip(0.9 / max(len(self._paths), 1) ** 0.25, 0.12, 0.6))
        style = ({} if "array" in style else {"facecolors": "none"}) | style
        # Between filled regions, a light line shows against the darkest colours too.
        edges = "#999999" if "array" in style else "#404040"
        drawn = PathCollection(paths, edgecolors=edges, linewidths=width, **style)
        drawn.set_rasterized(sum(map(len, paths)) > _MOST_CORNERS)
        ax.add_collection(drawn, autolim=False)
        return drawn

    def dots(self, ax: Axes, places: np.ndarray, size: Any, **style: Any) -> PathCollection:
        """`size` is for a panel three inches wide, and follows the panel's own."""
        size = size * np.clip(np.prod(ax.bbox.size) / (3 * ax.figure.dpi) ** 2, 0.25, 1.5)
        style = {"edgecolors": INK, "linewidths": min(np.mean(size) / 20, 0.3)} | style
        x, y = places.T
        return ax.scatter(x, y, size, rasterized=len(places) > MOST_MARKS, **style)

    def explain(self, ax: Axes, drawn: Collection, layer: Layer) -> None:
        """Give a panel its title, and the last of a run the colour bar."""
        title(ax, "\n".join(filter(None, [layer.title, layer.time])))
        self._beyond |= bool((layer.values > layer.limits[1]).any())
        placing: dict[str, Any] = {"ax": ax, "location": "bottom", "pad": 0.02, "shrink": 0.85}
        if self._own and self._times > 1:
            end = self.axes.index(ax) + 1
            if end % self._times:
                return
            placing = {"ax": self.axes[end - self._times : end], "pad": 0.02, "aspect": 25}
        elif not self._below:
            placing = {"cax": ax.inset_axes((1.03, 0, 0.04, 1))}
        beyond = "max" if self._beyond else "neither"
        self._beyond = False
        bar = ax.figure.colorbar(drawn, label=literal(layer.label), extend=beyond, **placing)
        use_text_size(bar.ax, text_size(ax))
        ticks(bar.long_axis, percentage if layer.percent else plain)
        if layer.name == "exceedance":
            bar.long_axis.set_ticks([0, 0.25, 0.5, 0.75, 1])
        if layer.categories:
            self._name_classes(bar, layer.categories)

    def _name_classes(self, bar: Colorbar, names: Sequence[str]) -> None:
        bar.set_ticks(range(len(names)), labels=list(map(literal, names)))
        span = bar.ax.axvspan if self._below else bar.ax.axhspan
        span(len(names) - 1.5, len(names) - 0.5, fill=False, hatch="....", linewidth=0, color=INK)
        for label in bar.ax.get_xticklabels() if self._below else ():
            label.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")


def _arranged(
    count: int, times: int, shape: float, sheet: Sheet, labelled: bool
) -> tuple[int, tuple[float, float]]:
    """The columns that give the largest maps on a page, and each panel's inches with its margins.

    Fewer rows are worth somewhat smaller maps.
    """
    run, edge = times if times > 1 else count, 0.5 + 0.2 * labelled
    options = []
    for columns in range(1, min(run, 6) + 1):
        rows = math.ceil(run / columns) * math.ceil(count / run)
        below = columns > 1 and times == 1
        beside = edge + 0.12 * columns + 0.75 * (not below)
        over, foot = 0.3 + 0.15 * (times > 1) + 0.6 * below, edge - 0.05
        widest = (sheet.room - beside) / columns
        if columns > 1 and widest < _NARROWEST + 0.3 * below:
            break
        tallest = np.clip((sheet.height - foot) / rows - over, 0.1, _TALLEST)
        width = min(widest, max(tallest / shape, _NARROWEST))
        size = width + beside / columns, min(width * shape, _TALLEST) + over + foot / rows
        options.append(
            (min(widest, tallest / shape) / rows**0.9 * (count / rows / columns), columns, size)
        )
    return max(options)[1:]


def _in_units(divisor: float, value: float) -> str:
    return f"{value / divisor:.10g}"


def _degrees(sides: str, value: float) -> str:
    value = round(float(wrap(np.array(value), 0)), 8)
    return f"{abs(value):.8g}°{sides[value < 0] if value % 180 else ''}"
