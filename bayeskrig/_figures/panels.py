"""Figures and their axes: new ones, or the user's own."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bayeskrig._errors import InputError

# From the Okabe-Ito palette, which stays distinct in every common kind of colour blindness.
BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#808080", "#222222"

_OFF_SCREEN = ContextVar("off_screen", default=False)


class _ShownOnce(Figure):
    """A notebook shows a cell's result, and then every open figure. This avoids the second."""

    def _repr_html_(self) -> Any:
        import matplotlib.pyplot as plt

        if "inline" in matplotlib.get_backend():
            plt.close(self)
        return super()._repr_html_()  # type: ignore[misc]


@contextmanager
def off_screen() -> Iterator[None]:
    """Keep new figures out of pyplot, so that no window or notebook shows them."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


def panels(
    ax: Any, count: int, size: tuple[float, float], columns: int = 1, layout: str = "constrained"
) -> tuple[Figure, list[Axes]]:
    """`count` axes, each of `size` inches if new. One of the user's axes is divided up."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    if ax is None:
        figure = _new_figure(figsize=(size[0] * columns, size[1] * rows), layout=layout)
        figure.get_layout_engine().set(w_pad=0.08, h_pad=0.07)  # type: ignore[call-arg, union-attr]
        cells = figure.add_gridspec(rows, columns)
        return figure, [figure.add_subplot(cells[place]) for place in range(count)]
    given = as_axes(ax)
    figure = given[0].get_figure(root=True)  # type: ignore[assignment]
    if len(given) == count:
        return figure, given
    if len(given) > 1 or (area := given[0].get_subplotspec()) is None:
        raise InputError(f"This figure has {count} panels, and ax= holds {len(given)} axes.")
    given[0].set_axis_off()
    parts = area.subgridspec(rows, columns)
    return figure, [given[0].figure.add_subplot(parts[place]) for place in range(count)]


def as_axes(ax: Any) -> list[Axes]:
    given = list(np.ravel(ax))
    if not given or not all(isinstance(each, Axes) for each in given):
        raise InputError("ax= must be Matplotlib axes, or a list of them, as plt.subplots gives.")
    return given


def _new_figure(**options: Any) -> Figure:
    if _OFF_SCREEN.get():
        return Figure(**options)
    import matplotlib.pyplot as plt

    return plt.figure(FigureClass=_ShownOnce, **options)


def literal(text: object) -> str:
    """A user's text, in which Matplotlib will see no formula."""
    return str(text).replace("$", r"\$")


def open_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def plain_log_ticks(ax: Axes) -> None:
    """Label a logarithmic x axis with a few round numbers."""
    decades = np.ptp(np.log10(ax.get_xlim()))
    if decades < 0.8:
        ax.xaxis.set_major_locator(matplotlib.ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 2, 5) if decades < 1.8 else (1, 3) if decades < 2.6 else (1,)
        ax.xaxis.set_major_locator(LogLocator(subs=steps, numticks=5 if decades > 4 else 9))
    ax.xaxis.set_major_formatter(FuncFormatter(_round_number))
    ax.xaxis.set_minor_formatter(NullFormatter())


def _round_number(value: float, _: Any) -> str:
    return f"{value:,g}" if 1e-4 <= value < 1e6 else f"{value:.0e}"
