"""The checks as a section of the report."""

from collections.abc import Iterator

import pandas as pd
from markupsafe import Markup

from bayeskrig._checks.diagnosis import Diagnosis
from bayeskrig._checks.figures import draw_calibration, draw_residuals
from bayeskrig._checks.residuals import Residuals
from bayeskrig._core.errors import warn
from bayeskrig._figures.panels import Sheet
from bayeskrig._report.blocks import paragraph, picture, table
from bayeskrig._report.findings import Findings


def checks_section(findings: Findings) -> Iterator[Markup]:
    """Failed checks are warnings too, which puts them at the top of the page."""
    record = findings.fit._record
    [residuals] = Residuals.each(record, record.settings.seed)
    diagnosis, elpd = Diagnosis(residuals), residuals.elpd
    if not diagnosis.passed:
        verdict = record.outcome.headed(diagnosis.verdict)
        warn(f'{verdict} See "Model checks" in the report, or fit.diagnose().')
    yield paragraph(
        f"{diagnosis.verdict} Each site was predicted from all the others; the log predictive "
        f"density is {elpd.elpd:,.1f} (standard error {elpd.se:,.1f})."
    )
    checks = diagnosis.checks
    columns = {
        "Result": checks["passed"].map({True: "passed", False: "FAILED"}),
        "Finding": (checks["finding"] + " " + checks["advice"]).str.strip(),
    }
    yield table(pd.DataFrame(columns).rename(str.capitalize).rename_axis("Check"), words=True)
    caption = "Each site predicted from the others. A curve inside the band means honest intervals."
    yield picture(draw_calibration(record.posterior, {"sites": residuals.table}, Sheet()), caption)
    caption = (
        "Residuals. Patches of one colour, or points below the envelope, are a missed pattern."
    )
    yield picture(draw_residuals(residuals, Sheet()), caption)
