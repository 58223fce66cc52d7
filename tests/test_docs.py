"""The README and each page of the manual run as they are written, and its made table is fresh."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from bayeskrig._core.conflicts import CONFLICTS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LIMITS = ROOT / "docs/limits.md"


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.name)
def test_code_runs_with_no_warning_but_our_own(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for block in code_of(page):
            exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert [each.message for each in caught if each.category.__name__ != "BayeskrigWarning"] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def fresh_limits():
    """The page of limits, whose last table is made from `CONFLICTS`."""

    def cell(words):
        """Arguments and calls are set as code."""
        code = r'\w+=(?:"\w+"|[\d.]*\d)?|bk\.\w+|fit\[name]\.\w+|\.\w+\(\)|^[a-z_]+$'
        return re.sub(code, r"`\g<0>`", words)

    heading = "| Option | Not with | Why |\n"
    rows = [f"| {' | '.join(map(cell, [*pair, why]))} |\n" for pair, why in CONFLICTS.items()]
    before = LIMITS.read_text(encoding="utf-8").partition(heading)[0]
    return "".join([before, heading, "|---|---|---|\n", *rows])


def test_the_page_of_limits_has_every_conflict():
    assert LIMITS.read_text(encoding="utf-8") == fresh_limits(), "Run python tests/test_docs.py."


if __name__ == "__main__":
    LIMITS.write_text(fresh_limits(), encoding="utf-8")
