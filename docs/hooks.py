"""Runs each page's Python in IPython as the site is built, and shows what a notebook would.

A page starts with no names, in an empty folder. An error fails a strict build, as does any warning
but our own. Blocks marked `bash` are run too, and those marked `py` or `sh` are not. Where `PAGES`
is set, only the pages whose path matches it are run.
"""

import contextlib
import html
import os
import re
import subprocess
import sysconfig
import tempfile
import warnings

import matplotlib
from IPython.core.displayhook import DisplayHook
from IPython.core.interactiveshell import InteractiveShell
from IPython.display import publish_display_data
from IPython.utils.capture import capture_output
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from mkdocs.plugins import get_plugin_logger
from traitlets.config import Config

from bayeskrig import BayeskrigWarning

BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
LOG = get_plugin_logger(__name__)


class Published(DisplayHook):
    """Sends a block's last value where its figures go, with no prompt."""

    def __call__(self, result=None):
        """The name of a part of a figure, which `plot` methods return, is only noise."""
        if isinstance(result, Figure) or not isinstance(result, Artist):
            super().__call__(result)

    def write_output_prompt(self):
        pass

    def write_format_data(self, format_dict, md_dict=None):
        publish_display_data(format_dict, md_dict)


def on_startup(**_):
    config = Config(HistoryManager={"enabled": False}, InteractiveShell={"cache_size": 0})
    InteractiveShell.instance(config=config, colors="nocolor", displayhook_class=Published)
    matplotlib.use("inline")


def on_page_markdown(markdown, page, **_):
    if not re.search(os.environ.get("PAGES", ""), page.file.src_uri):
        return markdown
    InteractiveShell.instance().reset()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return BLOCK.sub(with_output, markdown)


def with_output(block):
    parts = {"python": run_python, "bash": run_bash}[block[1]](block[2])
    return f'{block[0]}\n\n<div class="output">{"".join(parts)}</div>\n' if parts else block[0]


def run_bash(code):
    path = {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    run = subprocess.run(["bash", "-ec", code], env=os.environ | path, capture_output=True)
    if run.returncode:
        LOG.warning(code + run.stderr.decode())
    return [as_text(run.stdout.decode())]


def run_python(code):
    with warnings.catch_warnings(record=True) as caught, capture_output() as captured:
        warnings.simplefilter("always")
        result = InteractiveShell.instance().run_cell(code, store_history=True)
    foreign = [str(each) for each in caught if each.category is not BayeskrigWarning]
    if foreign or not result.success:
        LOG.warning("\n".join([code, captured.stdout, *foreign]))
    parts = [as_text(f"BayeskrigWarning: {each.message}", "warned") for each in caught]
    parts += [as_text(captured.stdout)] if captured.stdout else []
    return parts + [as_html(output.data) for output in captured.outputs]


def as_html(data):
    if "image/png" in data:
        return f'<img alt="The figure drawn above" src="data:image/png;base64,{data["image/png"]}">'
    return data.get("text/html") or as_text(data["text/plain"])


def as_text(text, style="printed"):
    return f'<pre class="{style}">{html.escape(text)}</pre>'
