"""The parts that all static maps share: layout, axes, scale bar, outlines and colour bar."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayeskrig._figures.layers import Layer
from bayeskrig._figures.panels import INK, AxesLike, literal, panels
from bayeskrig._figures.scene import Scene, rings
from bayeskrig._figures.units import percentage
from bayeskrig._inputs.space import KM_PER_DEGREE, is_geographic, planar_unit, wrap

_WIDE = 0.5  # height over width, below which panels are stacked


class Frame:
    """A figure with one map panel for each layer, all of one scene."""

    def __init__(
        self, scene: Scene, count: int, ax: AxesLike = None, in_a_row: int | None = None
    ) -> None:
        self.scene, self._bounds, self._aspect = scene, scene.bounds, scene.aspect
        across, up = np.ptp(self._bounds, axis=0)
        if is_geographic(scene.crs):  # room for the scale bar
            self._bounds[0, 1] -= 0.07 * max(up, _WIDE * across / self._aspect)
        shape = np.ptp(self._bounds[:, 1]) * self._aspect / across
        columns = 1 if shape < _WIDE and count < 4 else 2 if count == 4 and shape < 1.5 else 3
        columns = in_a_row or min(count if count == 4 and columns == 3 else columns, count)
        width = min(
            5.6 if columns == 1 else 9.6 / columns, 4.2 if shape > _WIDE else 9, 5.2 / shape
        )
        self._below = columns > 1 and ax is None
        margins = (0.2 + 0.6 / columns, 1.45) if self._below else (1.7, 1.2 if count == 1 else 0.65)
        size = (width + margins[0], width * shape + margins[1])
        self.figure: Figure
        self.figure, self.axes = panels(ax, count, size, columns, "compressed")
        for place, each in enumerate(self.axes):
            first, last_row = place % columns == 0, place >= count - columns
            self._prepare(each, first or ax is not None, last_row or ax is not None, width * shape)
        if is_geographic(scene.crs):
            self._scale_bar(self.axes[0])

    def _prepare(self, ax: Axes, left: bool, bottom: bool, height: float) -> None:
        ax.set(xlim=self._bounds[:, 0], ylim=self._bounds[:, 1], aspect=self._aspect)
        crs, unit = self.scene.crs, planar_unit(self.scene.crs)
        divisor = 1000 if unit == "m" and np.ptp(self._bounds, axis=0).max() > 2000 else 1
        counts = (4, int(np.clip(1.5 * height, 3, 6)))
        for place, (axis, shown) in enumerate(((ax.xaxis, bottom), (ax.yaxis, left))):
            axis.set_major_locator(MaxNLocator(counts[place], steps=[1, 2, 5, 10]))
            if is_geographic(crs):
                axis.set_major_formatter(FuncFormatter((_longitude, _latitude)[place]))
                continue
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / divisor:.10g}"))
            name = literal(self.scene.survey.space.names[place])
            if crs:
                name = f"{('Easting', 'Northing')[place]} ({'km' if divisor > 1 else unit})"
            axis.set_label_text(name if shown else "")
        ax.tick_params(labelleft=left, labelbottom=bottom, labelsize="small")

    def _scale_bar(self, ax: Axes) -> None:
        across = np.ptp(self._bounds[:, 0]) * KM_PER_DEGREE / self._aspect
        if np.ptp(self._bounds[:, 1]) > 30:  # no one scale would hold over the whole map
            return
        power = 10 ** np.floor(np.log10(across / 3.5))
        length = power * max(step for step in (1, 2, 5) if step * power <= across / 3.5)
        start, end, level = 0.04, 0.04 + length / across, 0.04
        ax.plot([start, end], [level] * 2, color=INK, solid_capstyle="butt", transform=ax.transAxes)
        text = f"{length:g} km"
        ax.text(end + 0.02, level, text, size="small", va="center", transform=ax.transAxes)

    def outline(self, ax: Axes, **style: Any) -> PathCollection:
        """Draw the scene's outlines, unfilled unless `style` says otherwise."""
        paths = [
            Path.make_compound_path(*(Path(ring, closed=True) for ring in rings(shape)))
            for shape in self.scene.outlines
        ]
        width = float(np.clip(1.2 / max(len(paths), 1) ** 0.25, 0.15, 0.8))
        style = ({} if "array" in style else {"facecolors": "none"}) | style
        # Between filled regions, a light line shows against the darkest colours too.
        edges = "#999999" if "array" in style else "#404040"
        drawn = PathCollection(paths, edgecolors=edges, linewidths=width, **style)
        ax.add_collection(drawn, autolim=False)
        return drawn

    def mark_sites(self, ax: Axes) -> None:
        sites = self.scene.sites
        size = float(np.clip(1100 / max(len(sites), 1), 0.1, 8))
        (x, y), many = sites.T, len(sites) > 5000
        ax.scatter(x, y, size, color=INK, edgecolors="white", linewidths=size / 25, rasterized=many)

    def explain(self, ax: Axes, drawn: Collection, layer: Layer) -> None:
        """Give a panel its title and colour bar."""
        ax.set_title(literal("\n".join(filter(None, [layer.title, layer.time]))))
        beyond = "max" if (layer.values > layer.limits[1]).any() else "neither"
        placing: dict[str, Any] = {"ax": ax, "location": "bottom", "pad": 0.02, "shrink": 0.9}
        if not self._below:
            placing = {"cax": ax.inset_axes((1.03, 0, 0.035, 1))}
        bar = ax.figure.colorbar(drawn, label=literal(layer.label), extend=beyond, **placing)
        bar.locator = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10])
        if layer.name == "exceedance":
            bar.set_ticks([0, 0.25, 0.5, 0.75, 1])
        if layer.categories:
            bar.set_ticks(range(len(layer.categories)), labels=list(map(literal, layer.categories)))
            if self._below and len(layer.categories) * max(map(len, layer.categories)) > 30:
                for label in bar.ax.get_xticklabels():
                    label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")
        if layer.percent:
            bar.formatter = FuncFormatter(lambda value, _: percentage(value))
        bar.ax.tick_params(labelsize="small")


def _longitude(value: float, _: int | None) -> str:
    value = round(float(wrap(np.array(value), 0)), 8)
    return f"{abs(value):.8g}°{'' if value % 180 == 0 else 'E' if value > 0 else 'W'}"


def _latitude(value: float, _: int | None) -> str:
    value = round(value, 8)
    return f"{abs(value):.8g}°{'' if value == 0 else 'N' if value > 0 else 'S'}"
