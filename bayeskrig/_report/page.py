"""The report, put together."""

import matplotlib.style

from bayeskrig._errors import noting_doubts
from bayeskrig._figures.panels import off_screen
from bayeskrig._report.blocks import notice, render
from bayeskrig._report.findings import Findings
from bayeskrig._report.sections import SECTIONS
from bayeskrig._version import __version__


def page(findings: Findings, title: str | None = None) -> str:
    with off_screen(), matplotlib.style.context("default"), noting_doubts() as doubts:
        sections = {name: list(section(findings)) for name, section in SECTIONS.items()}
    notices = [notice(doubt) for doubt in dict.fromkeys([*findings.doubts, *doubts])]
    sections = {
        name: blocks for name, blocks in ({"Warnings": notices} | sections).items() if blocks
    }
    title = title or f"{findings.units.title}: a geostatistical analysis"
    return str(render("report.html", title=title, sections=sections, version=__version__))
