"""The example notebooks run in a real kernel, and show nothing stray."""

import time
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from bayeskrig._core.progress import progress_bar

NOTEBOOKS = sorted((Path(__file__).parents[1] / "examples").glob("*.ipynb"))


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def run(notebook, folder):
    resources = {"metadata": {"path": str(folder)}}
    return outputs_of(NotebookClient(notebook, timeout=900, resources=resources).execute())


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_draws_with_no_warning(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    assert outputs_of(notebook) == [], "Store notebooks without their outputs."
    outputs = run(notebook, tmp_path)
    errors = [output.text for output in outputs if output.get("name") == "stderr"]
    assert [text for text in errors if "building the font cache" not in text] == []
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) >= 3
    assert [data for data in shown if "%|" in data.get("text/plain", "")] == []  # no bar is left


def test_a_notebook_shows_one_bar_that_is_rewritten(tmp_path):
    cell = "bar = progress_bar('Working', 4, True, delay=0); bar.update(2); bar.refresh()"
    cells = ["from bayeskrig._core.progress import progress_bar", f"{cell};"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    [output] = run(notebook, tmp_path)
    assert output.data["text/plain"].startswith("Working:  50%")


def test_a_bar_appears_during_one_long_step(capsys):
    shown, deadline = "", time.monotonic() + 60
    with progress_bar("Working", 1, True):
        while "Working" not in shown and time.monotonic() < deadline:
            time.sleep(0.1)
            shown += capsys.readouterr().err
    assert "Working:   0%" in shown
