"""Colours, text and ticks that read in print, in grey, and to the colour-blind."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter

from bayeskrig._figures.units import plain

# From the Okabe-Ito palette, which stays distinct in every common kind of colour blindness.
BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#808080", "#222222"
#: For values either side of a middle. The hue turns there, while the lightness falls throughout.
TWO_SIDED = LinearSegmentedColormap.from_list(
    "two_sided", ["#e4f3fd", "#93c4e8", "#a09590", "#b5452c", "#5c0011"]
)
TEXT = 8  # points, of the labels of our own figures
_LETTER = 0.62  # the width of a digit, over its size


def literal(text: object) -> str:
    """A user's text, in which Matplotlib will see no formula."""
    return str(text).replace("$", r"\$")


def text_size(ax: Axes) -> float:
    """Other sizes follow that of the axis labels, and so suit a user's axes too."""
    return float(ax.xaxis.label.get_fontsize())


def small(ax: Axes) -> float:
    return text_size(ax) * 7 / 8


def use_text_size(ax: Axes, size: float) -> None:
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(size)
    ax.tick_params(which="both", labelsize=small(ax))


def title(ax: Axes, text: str) -> None:
    ax.set_title(literal(text), fontsize=text_size(ax) * (1 if "\n" in text else 9 / 8), pad=4)


def open_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def legend_above(ax: Axes) -> None:
    """In two columns, if they fit."""
    lengths = sorted(map(len, ax.get_legend_handles_labels()[1]))
    room = ax.bbox.width * 72 / ax.figure.dpi
    columns = 2 if (0.5 * sum(lengths[-2:]) + 7) * small(ax) < room else 1
    style: dict[str, Any] = {"columnspacing": 1, "borderaxespad": 0.2, "fontsize": small(ax)}
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False, **style)


def ticks(axis: Axis, write: Callable[[float], str] = plain, integer: bool = False) -> None:
    """Mark a few round numbers, on a linear or a logarithmic axis whose limits are set."""
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=integer))
    if axis.get_scale() == "log" and (decades := np.ptp(np.log10(axis.get_view_interval()))) > 0.8:
        steps = (1, 2, 5) if decades < 1.8 else (1, 3) if decades < 2.6 else (1,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=5 if decades > 4 else 9))
    axis.set_major_formatter(_Spaced(write))
    axis.set_minor_formatter(NullFormatter())


class _Spaced(Formatter):
    """Labels every second or third tick where all would not fit."""

    def __init__(self, write: Callable[[float], str]) -> None:
        self._write = write

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(self._write(x))

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        axis: Any = self.axis
        least = 1e-9 * np.ptp(values) * (axis.get_scale() == "linear") if len(values) else 0
        labels = [self(value if abs(value) > least else 0.0) for value in values]
        across, ax = axis.axis_name == "x", axis.axes
        ends, places = map(axis.get_transform().transform, (axis.get_view_interval(), values))
        shares = (places - ends[0]) / (ends[1] - ends[0])
        if len(shown := np.flatnonzero(abs(shares - 0.5) < 0.5001)) < 2:
            return labels
        gap = abs(np.diff(shares[shown])).min() * ax.bbox.size[int(not across)] * 72 / ax.figure.dpi
        need = _LETTER * max(len(labels[at]) for at in shown) + 0.6 if across else 1.3
        step = math.ceil(need * small(ax) / max(gap, 1))
        return [label * bool((at - shown[0]) % step == 0) for at, label in enumerate(labels)]
