"""The table of `plan_survey`, as a figure."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayeskrig._core.errors import InputError
from bayeskrig._figures.panels import Sheet
from bayeskrig._figures.style import BLUE, GREY, INK, ORANGE, open_frame, ticks, title
from bayeskrig._figures.units import percentage

_TITLES = {
    "correct": "All regions",
    "sensitivity": "Regions truly above",
    "specificity": "Regions truly below",
}
_COLOURS, _MARKERS = (BLUE, ORANGE, "#009e73", "#cc79a7", INK), "osD^vPX*"


def draw_plan(plan: pd.DataFrame, sheet: Sheet) -> Figure:
    needed = {"sites", "examined", *_TITLES, *(f"{name}_mcse" for name in _TITLES)}
    if not isinstance(plan, pd.DataFrame) or not needed <= set(plan):
        raise InputError("This figure is of the table that fit.plan_survey returns.")
    figure, axes = sheet.panels(3, (2.4, 2.1), 3)
    for panel, (name, words) in zip(axes, _TITLES.items(), strict=True):
        for at, (size, own) in enumerate(plan.sort_values("sites").groupby("examined")):
            panel.errorbar(
                own["sites"],
                own[name],
                2 * own[f"{name}_mcse"],
                color=_COLOURS[at % len(_COLOURS)],
                marker=_MARKERS[at % len(_MARKERS)],
                markersize=4,
                label=f"{size:,g} a site",
            )
        title(panel, words)
        panel.set(xlabel="New sites in each region", ylabel="Put on the right side")
        ticks(panel.xaxis, integer=True)
        open_frame(panel)
    if "baseline" in plan.attrs:
        axes[0].axhline(plan.attrs["baseline"], color=GREY, linestyle="--", label="No new survey")
    ends = np.array([panel.get_ylim() for panel in axes])
    for panel in axes:
        panel.set_ylim(ends.min(), ends.max())
        ticks(panel.yaxis, percentage)
    sheet.key(axes[0], *axes[0].get_legend_handles_labels())
    return figure
