"""Runs each page's Python in IPython as the site is built, and shows what a notebook would.

A page starts with no names, in an empty folder. An error fails a strict build, as does any warning
but our own. Where `PAGES` is set, only the pages whose path matches it are run.
"""

import contextlib
import html
import os
import re
import tempfile
import warnings

import matplotlib
from IPython.core.displayhook import DisplayHook
from IPython.core.interactiveshell import InteractiveShell
from IPython.display import publish_display_data
from IPython.utils.capture import capture_output
from mkdocs.plugins import get_plugin_logger
from traitlets.config import Config

from bayeskrig import BayeskrigWarning

BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)


class Published(DisplayHook):
    """Sends a block's last value where its figures go, with no prompt."""

    def write_output_prompt(self):
        pass

    def write_format_data(self, format_dict, md_dict=None):
        publish_display_data(format_dict, md_dict)


def on_startup(**_):
    config = Config(HistoryManager={"enabled": False})
    InteractiveShell.instance(config=config, colors="nocolor", displayhook_class=Published)
    matplotlib.use("inline")


def on_page_markdown(markdown, page, **_):
    if not re.search(os.environ.get("PAGES", ""), page.file.src_uri):
        return markdown
    InteractiveShell.instance().reset()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return BLOCK.sub(lambda block: f"{block[0]}\n\n{output_of(block[1])}\n", markdown)


def output_of(code):
    with warnings.catch_warnings(record=True) as caught, capture_output() as captured:
        warnings.simplefilter("always")
        result = InteractiveShell.instance().run_cell(code, store_history=True)
    foreign = [str(each) for each in caught if each.category is not BayeskrigWarning]
    if foreign or not result.success:
        get_plugin_logger(__name__).warning("\n".join([code, captured.stdout, *foreign]))
    parts = [as_text(f"BayeskrigWarning: {each.message}", "warned") for each in caught]
    parts += [as_text(captured.stdout)] if captured.stdout else []
    parts += [as_html(output.data) for output in captured.outputs]
    return f'<div class="output">{"".join(parts)}</div>' if parts else ""


def as_html(data):
    if "image/png" in data:
        return f'<img alt="The figure drawn above" src="data:image/png;base64,{data["image/png"]}">'
    return data.get("text/html") or as_text(data["text/plain"])


def as_text(text, style="printed"):
    return f'<pre class="{style}">{html.escape(text)}</pre>'
