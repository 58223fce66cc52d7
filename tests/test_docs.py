"""The README runs as it is written, and the manual's build shows real output and fails on a fault.

`make docs` runs the manual's own code and checks its links.
"""

import re
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from bayeskrig._core.conflicts import CONFLICTS

ROOT = Path(__file__).parents[1]
LIMITS = ROOT / "docs/limits.md"


def test_the_readme_runs_with_no_warning_but_our_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    names = {"__name__": "__main__"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        exec("".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)), names)
    plt.close("all")
    assert "fit" in names
    assert [each.message for each in caught if each.category.__name__ != "BayeskrigWarning"] == []


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_lead_to_files(name):
    links = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", (ROOT / name).read_text(encoding="utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_the_build_shows_output_and_fails_on_errors_and_others_warnings(tmp_path, monkeypatch):
    blocks = [
        "import warnings, bayeskrig, matplotlib.pyplot as plt; x = 6; print('<b>', x * 7)",
        "plt.plot([0, x]); warnings.warn(f'ours {x}', bayeskrig.BayeskrigWarning); x * 111",
        "warnings.warn(f'theirs {x}', DeprecationWarning)",
    ]
    (tmp_path / "docs").mkdir()
    for name, codes in {"index": blocks, "other": ["x"]}.items():
        (tmp_path / f"docs/{name}.md").write_text(
            "".join(f"```python\n{at}\n```\n" for at in codes)
        )
    (tmp_path / "mkdocs.yml").write_text(f"site_name: a\nhooks: ['{ROOT / 'docs/hooks.py'}']")
    monkeypatch.delenv("PAGES", raising=False)
    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    build = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    page = (tmp_path / "site/index.html").read_text(encoding="utf-8")
    assert all(part in page for part in ["&lt;b&gt; 42", "ours 6", ">666<", "image/png;base64"])
    assert all(part in build.stderr for part in ["theirs 6", "name 'x' is not defined"])
    assert "Aborted with 2 warnings" in build.stdout + build.stderr


def fresh_limits():
    """The page of limits, whose last table is made from `CONFLICTS`."""

    def cell(words):
        """Arguments and calls are set as code."""
        code = r'\w+=(?:"\w+"|None|[\d.]*\d)?|(?:bk|plot|fit\[name])\.\w+|\.?\w+\(\)|^[a-z_]+$'
        code += r"|\b(?:bym2|aggregate|diagnose|cross_validate)\b"
        return re.sub(code, r"`\g<0>`", words)

    heading = "| Option | Not with | Why |\n"
    others = {}
    for (option, other), why in CONFLICTS.items():
        others.setdefault((cell(option), cell(why)), []).append(cell(other))
    rows = [f"| {option} | {'; '.join(at)} | {why} |\n" for (option, why), at in others.items()]
    before = LIMITS.read_text(encoding="utf-8").partition(heading)[0]
    return "".join([before, heading, "|---|---|---|\n", *rows])


def test_the_page_of_limits_has_every_conflict():
    assert LIMITS.read_text(encoding="utf-8") == fresh_limits(), "Run python tests/test_docs.py."


if __name__ == "__main__":
    LIMITS.write_text(fresh_limits(), encoding="utf-8")
