"""A model's district estimates against the direct ones."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayeskrig._core.errors import InputError
from bayeskrig._figures.districts import Districts
from bayeskrig._figures.panels import Sheet
from bayeskrig._figures.style import BLUE, GREY, ORANGE, legend_above, literal, open_frame, ticks
from bayeskrig._inputs.formula.expressions import label
from bayeskrig._inputs.wording import counted, listed

_COLUMNS = ["prediction", "lower", "upper"]


def draw_direct(districts: Districts, direct: object, sheet: Sheet) -> Figure:
    model, units = districts.estimates, districts.estimates.units
    value, lower, upper = _matched(districts, direct).T
    both = ~np.isnan(value + model.prediction)
    measured = both & ~np.isnan(lower)
    figure, [panel] = sheet.panels(1, (4.2, min(sheet.room, 4.2) + 0.2))
    lines = {"linewidth": 1, "alpha": float(np.clip(20 / both.sum(), 0.1, 0.6))}
    panel.hlines(model.prediction[measured], lower[measured], upper[measured], GREY, **lines)  # type: ignore[arg-type]
    panel.vlines(value[both], model.lower[both], model.upper[both], BLUE, **lines)  # type: ignore[arg-type]
    panel.plot(value[measured], model.prediction[measured], "o", color=BLUE, markersize=4)
    if (bare := both & ~measured).any():
        words = "Direct estimate has no interval"
        panel.plot(value[bare], model.prediction[bare], "x", color=ORANGE, label=words)
        legend_above(panel)
    # One very wide direct interval must not squeeze the points into a corner.
    shown = np.concatenate([value[both], model.lower[both], model.upper[both]])
    ends = shown.min() - 0.05 * np.ptp(shown), shown.max() + 0.1 * np.ptp(shown)
    panel.plot(ends, ends, "--", color=GREY, linewidth=1, zorder=0)
    panel.set(xlim=ends, ylim=ends, aspect="equal")
    for axis in (panel.xaxis, panel.yaxis):
        ticks(axis, units.exact)
    lacking = f"\nNot shown: {counted(int((~both).sum()), 'region')} without both" * (
        not both.all()
    )
    panel.set_xlabel(f"Direct estimate and confidence interval{lacking}")
    panel.set_ylabel(f"{literal(units.title)}: model's mean and {model.interval_name}")
    open_frame(panel)
    return figure


def _matched(districts: Districts, direct: object) -> np.ndarray:
    """Each region's direct estimate and interval, by its name; NaN where there is none."""
    by = districts.table.attrs.get("label", [])
    if not (isinstance(direct, pd.DataFrame) and set(_COLUMNS) <= set(direct)):
        raise InputError("direct must be the table of bk.direct, with a row for each region.")
    keys = by if set(by) <= set(direct) else list(direct)[: list(direct).index("prediction")]
    if not by or len(keys) != len(by):
        raise InputError("Give bk.direct and aggregate the same by=, so that regions have names.")
    theirs, ours = (
        pd.Index([", ".join(map(label, row)) for row in names.to_numpy(object)])
        for names in (direct[keys], districts.table[by])
    )
    if theirs.has_duplicates or ours.has_duplicates:
        raise InputError("Each region must have one row in each table. Draw one time at a time.")
    if not theirs.isin(ours).any():
        raise InputError(
            f"No name is in both tables: {listed(theirs, 3)} against {listed(ours, 3)}."
        )
    return direct[_COLUMNS].set_axis(theirs).reindex(ours).to_numpy(float)
