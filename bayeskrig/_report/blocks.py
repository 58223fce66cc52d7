"""The pieces that a page is made of. All text that passes through them is escaped."""

import base64
import io
import warnings
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd
from markupsafe import Markup

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("bayeskrig._report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **values: object) -> Markup:
    return Markup(_TEMPLATES.get_template(template).render(**values))


def paragraph(text: str) -> Markup:
    return Markup("<p>{}</p>").format(text)


def notice(text: str) -> Markup:
    return Markup('<p class="notice"><b>Warning:</b> {}</p>').format(text)


def table(frame: pd.DataFrame, caption: str = "", *, words: bool = False) -> Markup:
    """A table whose index heads the rows. Cells are aligned as numbers, unless they are `words`."""
    rows = [(name, [_cell(value) for value in row]) for name, *row in frame.itertuples()]
    heads = [frame.index.name or "", *frame.columns]
    return render("table.html", heads=heads, rows=rows, caption=caption, words=words)


def picture(figure: "Figure", caption: str, *, vector: bool = False) -> Markup:
    """A figure, held in the page. In a `vector` one the browser sets the text, in any script."""
    import matplotlib

    file, (suffix, kind) = io.BytesIO(), ("svg", "svg+xml") if vector else ("png", "png")
    settings: Any = {"svg.hashsalt": "bayeskrig"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        if vector:
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(file, dpi=200, bbox_inches="tight", format=suffix, metadata={"Date": None})
    source = f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
    layout = '<figure><img src="{0}" alt="{1}" width="{2}"><figcaption>{1}</figcaption></figure>'
    return Markup(layout).format(source, caption, round(130 * figure.get_figwidth()))


def _cell(value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    return f"{value:.8g}" if isinstance(value, float) else str(value)
