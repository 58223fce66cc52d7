"""District estimates as a map, and as ranked intervals."""

import dataclasses
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeGuard

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayeskrig._core.arguments import whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._figures.frame import MOST_MARKS
from bayeskrig._figures.layers import Estimates
from bayeskrig._figures.maps import chosen_layers, draw_map
from bayeskrig._figures.panels import Sheet
from bayeskrig._figures.scene import Scene, check_origin, refuse_options
from bayeskrig._figures.style import BLUE, GREY, ORANGE, legend_above, literal, open_frame, ticks
from bayeskrig._figures.units import Units, time_label
from bayeskrig._inference.record import Fitted
from bayeskrig._inputs.accepted import Polygons
from bayeskrig._prediction.districts import aggregate
from bayeskrig._prediction.districts.table import suffix
from bayeskrig._prediction.options import age_of, at_age

_MOST_NAMES, _LONGEST_NAME = 120, 40


@dataclasses.dataclass(frozen=True, eq=False)
class Districts:
    """A result of `aggregate`, with each row's name."""

    table: pd.DataFrame
    names: list[str]
    estimates: Estimates
    #: The survey's unit of distance, if it is known.
    unit: str
    #: The first row of each region, which has a row for each time.
    first: np.ndarray

    @classmethod
    def of(cls, fit: Fitted, regions: Polygons, options: Mapping[str, Any]) -> Self:
        """From `fit.aggregate(regions, **options)`, or from `regions` if it is such a result."""
        if is_aggregated(regions):
            refuse_options(options, "aggregate")
        else:
            regions = aggregate(fit, regions, **options)
        if not is_aggregated(regions) or "interval" not in regions.attrs:
            raise InputError(
                "Give the table of fit.aggregate, or some of its rows. A table that was merged or "
                "read from a file has lost its .attrs, which say what the columns mean."
            )
        check_origin(regions.attrs, fit._record.survey)
        if not regions["prediction"].notna().any():
            raise InputError("No region has an estimate, so there is nothing to draw.")
        columns = {cut: f"exceedance_{suffix(cut)}" for cut in regions.attrs["thresholds"]}
        above = {cut: regions[name] for cut, name in columns.items() if name in regions}
        estimates = Estimates.of(
            Units.of(at_age(fit._record.posterior, age_of(regions.attrs))), regions, above
        )
        if "class" in regions and "classes" in regions.attrs:
            classes = pd.Categorical(regions["class"], [*regions.attrs["classes"], "uncertain"])
            estimates = dataclasses.replace(estimates, classes=classes)
        labels = [name for name in regions.attrs.get("label", ()) if name in regions]
        rows = (regions[labels] if labels else regions.index.to_frame()).astype(str)
        names = [", ".join(row) for row in rows.to_numpy()]
        survey, first = fit._record.survey, np.arange(len(regions))
        if survey.formula.time is not None:
            first, times = _by_time(regions, names, survey.formula.time)
            estimates = dataclasses.replace(estimates, times=times)
        return cls(regions, names, estimates, survey.space.unit, first)

    @property
    def weight(self) -> str:
        """What the means are weighted by. Its column follows `quantity`; a user's come before."""
        columns = list(self.table)
        return "population" if "population" in columns[columns.index("quantity") :] else "area"


def _by_time(
    table: pd.DataFrame, names: list[str], name: str
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each region's first row, and at each time its row or -1."""
    if "time" not in table:
        raise InputError("Keep the column 'time', so that the figure can say what it shows.")
    rows = pd.DataFrame({"name": names, "time": table["time"].to_numpy()})
    namesake = rows.groupby(["name", "time"]).cumcount()
    region = rows.groupby(["name", namesake], sort=False).ngroup().to_numpy()
    times, which = np.unique(rows["time"], return_inverse=True)
    index = np.full((len(times), region.max() + 1), -1)
    index[which, region] = np.arange(len(rows))
    labels = (time_label(name, time) for time in times)
    return np.unique(region, return_index=True)[1], dict(zip(labels, index, strict=True))


def is_aggregated(regions: object) -> TypeGuard[pd.DataFrame]:
    columns = {"prediction", "variance", "lower", "upper", "quantity"}
    return isinstance(regions, pd.DataFrame) and columns <= set(regions)


def draw_districts(
    fit: Fitted, districts: Districts, layers: str | Sequence[str] | None, sites: bool, sheet: Sheet
) -> Figure:
    scene = Scene.of(fit._record.survey, None, districts.table.iloc[districts.first])
    if not sites:  # so that they do not widen the map of a few districts
        scene = dataclasses.replace(scene, sites=scene.sites[:0])
    return draw_map(scene, chosen_layers(districts.estimates, layers, sheet), sites, sheet)


def draw_ranking(districts: Districts, top: int | None, sheet: Sheet) -> Figure:
    estimates, units = districts.estimates, districts.estimates.units
    known = np.flatnonzero(~np.isnan(estimates.prediction))
    order = known[np.argsort(-estimates.prediction[known], kind="stable")]
    order = order if top is None else order[: whole_number("top", top, 1)]
    ranks, named = np.arange(1, len(order) + 1), len(order) <= _MOST_NAMES
    names = np.array([*map(_short, districts.names)], object)
    for time, rows in estimates.times.items() if len(estimates.times) > 1 else ():
        assert isinstance(rows, np.ndarray)
        names[rows[rows >= 0]] += f", {time}"
    labels = [textwrap.fill(name, int(7 * sheet.room)) for name in names[order] if named]
    row = 0.03 + 0.115 * max((label.count("\n") + 1 for label in labels), default=0)
    figure, [panel] = sheet.panels(1, (4.8, 1 + row * len(order) if named else 4.5))
    width = 1.3 if named else 200 / len(order)
    intervals = (ranks, estimates.lower[order], estimates.upper[order])
    many = len(order) > MOST_MARKS
    panel.hlines(*intervals, color=BLUE, linewidth=max(width, 0.2), alpha=0.6, rasterized=many)
    size = 3.5 if named else 1
    panel.plot(estimates.prediction[order], ranks, "o", color=BLUE, ms=size, rasterized=many)
    if cuts := list(estimates.exceedance):
        lines = [panel.axvline(cut, color=ORANGE, linewidth=1, linestyle="--") for cut in cuts]
        words = f"Threshold{'s' * (len(cuts) > 1)}: {', '.join(map(units.exact, cuts))}"
        lines[0].set_label(textwrap.fill(words, int(7 * sheet.room)))
        legend_above(panel)
    if named:
        panel.set_yticks(ranks, [*map(literal, labels)])
        panel.grid(axis="y", color=GREY, alpha=0.15)
    else:
        panel.set_ylabel("Rank")
    panel.set_ylim(len(order) + 0.7, 0.3)
    panel.set_xlim(left=0 if units.percent else None)
    ticks(panel.xaxis, units.exact)
    label = f"{literal(units.title)} (mean and {estimates.interval_name})"
    if len(estimates.times) == 1:
        label += f", {literal(*estimates.times)}"
    if lacking := len(districts.names) - len(known):
        label += f"\nNot shown: {lacking:,} with no estimate"
    panel.set_xlabel(label)
    open_frame(panel)
    return figure


def _short(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
