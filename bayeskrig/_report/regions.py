"""District estimates in words."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bayeskrig._figures.districts import Districts
from bayeskrig._figures.units import chance, percentage, significant
from bayeskrig._inputs.wording import counted

_CONFIDENCE, _MOST_NAMED = 0.8, 12


def district_columns(districts: Districts) -> pd.DataFrame:
    """A row of text for each region, in the table's order."""
    table, estimates = districts.table, districts.estimates
    units, weight = estimates.units, districts.weight

    def with_interval(write: Callable[[float], str], *names: str) -> list[str]:
        return [
            "–" if np.isnan(row[0]) else "{} ({} to {})".format(*map(write, row))
            for row in table[list(names)].to_numpy(float)
        ]

    heading = f"{units.title} ({estimates.interval_name})"
    columns = {heading: with_interval(units.rounded, "prediction", "lower", "upper")}
    for cut, values in estimates.exceedance.items():
        columns[f"Probability above {units.exact(cut)}"] = [*map(chance, values)]
    if estimates.classes is not None:
        columns["Class"] = [*table["class"].fillna("–")]
    if weight in table:
        unit = f" ({districts.unit}²)" if weight == "area" and districts.unit else ""
        columns[weight.capitalize() + unit] = [*map(significant, table[weight])]
    if {"cases", "cases_lower", "cases_upper"} <= set(table):
        columns["Expected cases"] = with_interval(
            significant, "cases", "cases_lower", "cases_upper"
        )
    return pd.DataFrame(columns, pd.Index(districts.names, name="Region"))


def verdicts(districts: Districts) -> Iterator[str]:
    """How many regions are above each threshold, below it, and in doubt."""
    confidence = districts.table.attrs.get("confidence", _CONFIDENCE)
    estimates, attributes = districts.estimates, districts.table.attrs
    if "standardized" in attributes:
        yield f"The estimates are standardised by {attributes['standardized']}."
    if "benchmark" in attributes:
        mean, error = map(estimates.units.exact, attributes["benchmark"])
        yield f"They are benchmarked to an outside estimate of {mean} (standard error {error})."
    for cut, values in estimates.exceedance.items():
        known, names = values[~np.isnan(values)], np.array(districts.names)[~np.isnan(values)]
        above = (known >= confidence) & (known > 0.5)
        below = ((1 - known).round(12) >= confidence) & (known < 0.5)
        yield (
            f"Above {estimates.units.exact(cut)}, with a probability of at least "
            f"{percentage(confidence)}: {above.sum():,} of {counted(len(known), 'region')}"
            f"{_named(names[above])}. Below it, as surely: {below.sum():,}. In doubt: "
            f"{(~above & ~below).sum():,}{_named(names[~above & ~below])}."
        )


def _named(names: np.ndarray) -> str:
    """A long list is left to the table."""
    return f" ({'; '.join(sorted(names))})" * (0 < len(names) <= _MOST_NAMED)
