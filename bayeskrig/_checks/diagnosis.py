"""What `diagnose` returns."""

import html
import textwrap

import pandas as pd

from bayeskrig._checks.findings import CHECKS
from bayeskrig._checks.residuals import Residuals
from bayeskrig._core.printing import printable


class Diagnosis:
    """A fit's checks, in plain words.

    Attributes
    ----------
    checks : pandas.DataFrame
        A row for each check that applies: `passed`, the `finding`, and `advice` if it failed.
    residuals : pandas.DataFrame
        A row a site, under its first row's label: the coordinates, `observed`, the `prediction`
        from all other sites, `pit`, its normal score `residual`, and `pareto_k`.
    """

    def __init__(self, residuals: Residuals) -> None:
        found = {name: check(residuals) for name, check in CHECKS.items()}
        rows = {name: (not each[1], each[0], each[1] or "") for name, each in found.items() if each}
        table = pd.DataFrame.from_dict(rows, "index", columns=["passed", "finding", "advice"])
        self.checks = table.rename_axis("check")
        self.residuals = residuals.table

    @property
    def failed(self) -> list[str]:
        """The names of the checks that failed."""
        return self.checks.index[~self.checks["passed"]].tolist()

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return not self.failed

    @property
    def verdict(self) -> str:
        """The result in one sentence."""
        if self.passed:
            return f"All {len(self.checks)} checks passed."
        return f"{len(self.failed)} of {len(self.checks)} checks failed: {', '.join(self.failed)}."

    def __repr__(self) -> str:
        lines, indent = [self.verdict, ""], " " * 8
        for name, passed, finding, advice in self.checks.itertuples():
            text = f"{'passed' if passed else 'FAILED'}  {name}: {finding}"
            lines += textwrap.wrap(text, 100, subsequent_indent=indent)
            lines += textwrap.wrap(advice, 100, initial_indent=indent, subsequent_indent=indent)
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        items = [
            f"<li><b>{'Passed' if passed else 'FAILED'}: {name}.</b> "
            f"{html.escape(finding)} <i>{html.escape(advice)}</i></li>"
            for name, passed, finding, advice in self.checks.itertuples()
        ]
        return f"<p>{self.verdict}</p><ul>{''.join(items)}</ul>"
