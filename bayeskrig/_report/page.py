"""The report, put together."""

from collections.abc import Sequence

import matplotlib.style

from bayeskrig._core.errors import collecting_warnings
from bayeskrig._core.version import __version__
from bayeskrig._figures.panels import off_screen
from bayeskrig._report.blocks import notice, paragraph, render
from bayeskrig._report.findings import Findings
from bayeskrig._report.prose import written
from bayeskrig._report.sections import SECTIONS


def page(each: Sequence[Findings], title: str | None = None) -> str:
    """The sections of one outcome after another."""
    with off_screen(), matplotlib.style.context("default"), collecting_warnings() as warnings:
        sections = {
            findings.fit._record.outcome.headed(name): list(section(findings))
            for findings in each
            for name, section in SECTIONS.items()
        }
    told = dict.fromkeys(
        [*(warning for findings in each for warning in findings.warnings), *warnings]
    )
    text = written(each[0].fit, map(Findings.methods, each))
    methods = [paragraph(line) for line in text.split("\n") if line]
    sections = {"Warnings": [*map(notice, told)], **sections, "Methods": methods}
    sections = {name: blocks for name, blocks in sections.items() if blocks}
    subjects = [at.fit._record.outcome.name or at.units.title for at in each]
    title = title or f"{', '.join(subjects)}: a geostatistical analysis"
    return str(render("report.html", title=title, sections=sections, version=__version__))
