"""Figures and their axes: new ones of a stated width, or the user's own."""

import dataclasses
import math
import numbers
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from bayeskrig._core.errors import InputError
from bayeskrig._figures.style import TEXT, literal, small, use_text_size

#: What `ax=` takes: axes, several as `plt.subplots` gives them, or None for a new figure.
type AxesLike = Axes | Sequence[Axes] | np.ndarray | None
#: What `width=` takes: a journal's column by name, or millimetres.
type Width = str | float | None

_COLUMNS, _WIDTHS, _INCH = {"single": 85, "double": 175}, (75, 1000), 25.4  # mm
_HEADING = 0.25  # inches
_OFF_SCREEN = ContextVar("off_screen", default=False)
_AS_TEXT: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}


@dataclasses.dataclass(frozen=True, eq=False)
class Sheet:
    """Where panels go: on the user's `axes`, or else on a new figure or its `host` part."""

    axes: Sequence[Axes] = ()
    #: In inches. None leaves it to the panels, up to a double column.
    width: float | None = None
    #: The inches of a page that maps may take.
    height: float = 8.5
    host: SubFigure | None = None
    #: The sizes that the parts of the host's figure have asked for.
    sizes: list[tuple[float, float]] = dataclasses.field(default_factory=list)

    @classmethod
    def of(cls, ax: "AxesLike | Sheet", width: Width) -> "Sheet":
        """From the arguments that every figure takes."""
        if isinstance(ax, Sheet):
            return ax
        if ax is not None:
            given = list(np.asarray(ax).ravel())
            if not given or not all(isinstance(each, Axes) for each in given):
                raise InputError("ax= must be Matplotlib axes, or several as plt.subplots gives.")
            if width is not None:
                raise InputError("width= is for a new figure. With ax=, set your figure's size.")
            return cls(given)
        if width is None:
            return cls()
        size = _COLUMNS.get(width) if isinstance(width, str) else width
        if not isinstance(size, numbers.Real) or not _WIDTHS[0] <= float(size) <= _WIDTHS[1]:
            raise InputError(
                'width must be "single" (85 mm), "double" (175 mm), or millimetres from '
                f"{_WIDTHS[0]} to {_WIDTHS[1]:,}, not {width!r}."
            )
        return cls(width=float(size) / _INCH)

    @property
    def room(self) -> float:
        """The most inches across."""
        return self.width or _COLUMNS["double"] / _INCH

    @property
    def narrow(self) -> bool:
        return self.room < 5

    def panels(
        self, count: int, size: tuple[float, float], columns: int = 1, run: int | None = None
    ) -> tuple[Figure, list[Axes]]:
        """`count` axes, each about `size` inches if new. One of the user's axes is divided up.

        There are fewer `columns` if they would be cramped. Each `run` of panels starts a row.
        """
        run = run or count
        columns = min(columns, run, max(int(self.room / (0.7 * size[0])), 1))
        each = math.ceil(run / columns)
        rows = each * math.ceil(count / run)
        places = [at // run * each * columns + at % run for at in range(count)]
        if not self.axes:
            whole = self.width or min(size[0] * columns, self.room), size[1] * rows
            host = self.host or _new_figure(whole)
            self.sizes.append(whole)
            cells = host.add_gridspec(rows, columns)
            axes = [host.add_subplot(cells[place]) for place in places]
            for ax in axes:
                use_text_size(ax, TEXT)
            return root_figure(host), axes
        first, figure = self.axes[0], root_figure(self.axes[0])
        if len(self.axes) == count:
            return figure, list(self.axes)
        if len(self.axes) > 1 or (area := first.get_subplotspec()) is None:
            raise InputError(
                f"This figure has {count} panels, and ax= holds {len(self.axes)} axes."
            )
        first.set_axis_off()
        parts = area.subgridspec(rows, columns)
        return figure, [first.figure.add_subplot(parts[place]) for place in places]

    def key(self, ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
        """Symbols and their meanings, under our own figure, or else under `ax`."""
        room = ax.figure.bbox.width * 72 / ax.figure.dpi / small(ax)
        needed = sum(0.55 * len(label) + 3 for label in labels)
        style: dict[str, Any] = {"frameon": False, "fontsize": small(ax), "handletextpad": 0.4}
        style |= {"ncols": math.ceil(len(labels) / math.ceil(needed / room)), "columnspacing": 0.8}
        if self.axes or (self.host and not self.host.axes[1:]):
            drop = 3.6 if ax.get_xlabel() else 2
            ax.legend(handles, labels, loc=9, bbox_to_anchor=(0.5, 0), borderaxespad=drop, **style)
        elif not root_figure(ax).legends:  # several outcomes share one
            root_figure(ax).legend(handles, labels, loc="outside lower center", **style)

    def one_above_another(self, draw: Mapping[str, Callable[..., Figure]]) -> Figure:
        """A figure for each name, under that heading; or on equal shares of the user's axes."""
        if given := self.axes:
            given = given if len(given) % len(draw) == 0 else self.panels(len(draw), (1, 1))[1]
            figure, shares = root_figure(given[0]), np.split(np.array(given), len(draw))
            for (name, each), own in zip(draw.items(), shares, strict=True):
                before = len(figure.axes)
                each(ax=own)
                # Titles and legends fill the top, so the name goes beside the first panel.
                first = own[0] if own[0].axison else figure.axes[before]
                first.set_ylabel(f"{literal(name)}\n{first.get_ylabel()}".strip())
            return figure
        figure, sizes = _new_figure((1, 1)), list[tuple[float, float]]()
        cells = figure.add_gridspec(len(draw), 1)
        for place, (name, each) in enumerate(draw.items()):
            part = figure.add_subfigure(cells[place])
            part.suptitle(literal(name), fontweight="bold", fontsize=TEXT + 1)
            each(ax=Sheet((), self.width, self.height / len(draw) - _HEADING, part, sizes))
        widths, heights = np.transpose(sizes)
        cells.set_height_ratios(heights + _HEADING)
        figure.set_size_inches(widths.max(), (heights + _HEADING).sum())
        return figure


class _Figure(Figure):
    def savefig(self, fname: Any, **options: Any) -> None:
        """As Matplotlib's, but at 300 dpi, and text stays text in a vector file."""
        if matplotlib.rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", 300)
        # PdfPages writes its fonts when it closes, and would not match the page.
        with matplotlib.rc_context({} if hasattr(fname, "savefig") else _AS_TEXT):
            super().savefig(fname, **options)

    def _repr_html_(self) -> str | None:
        """A notebook shows a cell's result, and then every open figure. This avoids the second."""
        import matplotlib.pyplot as plt

        if "inline" in matplotlib.get_backend():
            plt.close(self)
        return super()._repr_html_()  # type: ignore[misc]


class _Wrapping(ConstrainedLayoutEngine):
    """Matplotlib makes room for a label's height but not its length, so long ones are broken."""

    def execute(self, fig: Figure) -> Any:
        for _ in range(4):
            headings = {
                at: at.get_position() for at in fig.texts if at.get_verticalalignment() == "top"
            }
            super().execute(fig)
            for text, before in headings.items():  # it can lower a suptitle onto the panels' own
                if text.get_position() != before:
                    text.set_y(1 - 0.04 / fig.get_figheight())
            whole = Bbox.union([fig.get_tightbbox(), fig.bbox_inches])
            wrapped = [
                _wrap(text, side, getattr(ax.bbox, side) + margin * fig.dpi)
                for panel in fig.axes
                for ax in (panel, *panel.child_axes)
                for text, side, margin in (
                    (ax.title, "width", 0.1),
                    (ax.xaxis.label, "width", 0.1),
                    (ax.yaxis.label, "height", 0.2),
                )
            ]
            # Panels of a fixed aspect can take a further round to settle.
            if not any(wrapped) and np.allclose(whole.bounds, fig.bbox_inches.bounds):
                return


def _wrap(text: Text, side: str, room: float) -> bool:
    """Whether it had to be changed."""
    words = text.get_text()
    if not words or (length := getattr(text.get_window_extent(), side)) <= room:
        return False
    lines = words.splitlines()
    most = max(int(max(map(len, lines)) * room / length), 10)
    text.set_text("\n".join(textwrap.fill(line, most) for line in lines))
    return text.get_text() != words


@contextmanager
def off_screen() -> Iterator[None]:
    """Keep new figures out of pyplot, so that no window or notebook shows them."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


def root_figure(part: Axes | Figure | SubFigure) -> Figure:
    return cast(Figure, part.get_figure(root=True))


def _new_figure(size: tuple[float, float]) -> Figure:
    layout = _Wrapping(w_pad=0.05, h_pad=0.04, compress=True)
    dpi = 1.3 * matplotlib.rcParams["figure.dpi"]  # print's sizes are small on a screen
    if _OFF_SCREEN.get():
        return _Figure(size, dpi, layout=layout)
    import matplotlib.pyplot as plt

    return plt.figure(FigureClass=_Figure, figsize=size, dpi=dpi, layout=layout)
