"""Figures of the parameters: priors beside posteriors, and the covariates' effects."""

import dataclasses
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeskrig._core.arguments import one_of
from bayeskrig._core.errors import InputError
from bayeskrig._core.parameters import split_name
from bayeskrig._figures.effects import Curve, EffectSizes
from bayeskrig._figures.panels import Sheet
from bayeskrig._figures.style import BLUE, GREY, INK, ORANGE, literal, open_frame, small, ticks
from bayeskrig._figures.units import percentage
from bayeskrig._inference import summaries
from bayeskrig._inference.record import Record
from bayeskrig._model.model import Outcome
from bayeskrig._model.priors.collection import as_given
from bayeskrig._model.priors.distribution import Prior

MOST_PANELS, _MOST_RUG = 24, 2000


def sampled_priors(record: Record) -> dict[str, tuple[int, str]]:
    """By its name in tables, each parameter's outcome and its plain name."""
    return {
        summaries.labels(outcome)[name]: (at, name)
        for at, outcome in zip(record.shown, record.outcomes, strict=True)
        for name in summaries.judged_priors(outcome)
    }


def draw_priors(record: Record, names: str | Sequence[str] | None, sheet: Sheet) -> Figure:
    sampled, posteriors = sampled_priors(record), record.posteriors
    names = list(sampled) if names is None else np.atleast_1d(names).tolist()
    names = [one_of("parameters", name, sampled) for name in names]
    if not 0 < len(names) <= MOST_PANELS:
        raise InputError(
            f"This figure shows 1 to {MOST_PANELS} sampled parameters, not {len(names)}. "
            "Choose some with parameters=."
        )
    figure, axes = sheet.panels(
        len(names), (2.1, 1.4 + 0.3 * (len(names) < 4)), 2 if len(names) == 4 else 3
    )
    for panel, (at, name) in zip(axes, map(sampled.__getitem__, names), strict=True):
        outcome, draws = posteriors[at].outcome, posteriors[at].values
        _compare(
            panel, summaries.judged_priors(outcome)[name], as_given(outcome.priors, draws)[name]
        )
        panel.set_xlabel(literal(_label(name, outcome)))
    sheet.key(axes[0], *axes[0].get_legend_handles_labels())
    return figure


def _label(name: str, outcome: Outcome) -> str:
    survey, priors, shown = outcome.survey, outcome.priors, summaries.labels(outcome)[name]
    if name in priors.effects:
        return shown + " at mean covariates" * (name == "Intercept" and any(priors.centre))
    units = {"range": survey.space.unit or "coordinate units", "azimuth": "degrees"}
    unit = (units | {"time_range": survey.formula.time}).get(split_name(name)[0])
    base, bracket, rest = shown.partition("[")
    words = f"{base.replace('_', ' ').capitalize()}{bracket}{rest}" + f" ({unit})" * bool(unit)
    if name in (*priors.floors, *priors.floors.values()):
        return f"{words}\n(prior before the ranges are ordered)"
    cut = name == "nugget" and "sill" in priors.variogram
    return words + " (prior before the cut at the sill)" * cut


def _compare(ax: Axes, prior: Prior, draws: np.ndarray) -> None:
    """Both densities. A positive parameter's are those of its logarithm, on a log axis."""
    positive = bool(prior.support.low >= 0 and prior.support.high == np.inf)
    forward, back = (np.log, np.exp) if positive else (np.positive, np.positive)
    values = forward(draws.clip(1e-300) if positive else draws)
    low, high = np.quantile(values, [0.002, 0.998])
    # As much of the prior as leaves the posterior's shape in sight.
    room = 1.5 * (high - low)
    ends = forward(prior.quantiles([0.02, 0.98]))
    span = np.clip(ends[0], low - room, low), np.clip(ends[1], high, high + room)
    counts, edges = np.histogram(values, 30, (low, high))
    density = counts / len(values) / np.diff(edges)
    ax.stairs(density, back(edges), fill=True, color=BLUE, alpha=0.4, label="Posterior")
    grid = np.linspace(*span, 300)
    curve = np.exp(prior.log_density(back(grid)) + positive * grid)
    ax.plot(back(grid), curve, color=ORANGE, label="Prior")
    ax.set(xscale="log" if positive else "linear", xlim=back(span), ylim=(0, None), yticks=[])
    ticks(ax.xaxis)
    ax.spines[["top", "right", "left"]].set_visible(False)


def draw_effects(
    effects: EffectSizes, curves: Sequence[Curve], interval: float, sheet: Sheet
) -> Figure:
    """A panel of any coefficients, and then one for each smooth."""
    effects = dataclasses.replace(effects, table=effects.table[~effects.table["curved"]])
    labels = [
        textwrap.fill(label if indicator else f"{label}, per {step:,g}", int(7 * sheet.room))
        for label, indicator, step in effects.table[["label", "indicator", "step"]].to_numpy()
    ]
    if not (labels or curves):
        raise InputError("The formula has no covariates, so there are no effects to draw.")
    beside = effects.in_words()
    if sheet.narrow:  # the numbers go under the names
        labels, beside = [*map("\n".join, zip(labels, beside, strict=True))], []
    lines = max((label.count("\n") + 1 for label in labels), default=0)
    height = max(0.8 + (0.12 + 0.12 * lines) * len(labels), 2.0 * bool(curves))
    size = 4.4 + 0.06 * max(map(len, labels), default=0), height
    figure, axes = sheet.panels(bool(labels) + len(curves), size)
    if labels:
        _draw_coefficients(axes[0], effects, labels, beside, interval)
    for panel, curve in zip(axes[bool(labels) :], curves, strict=True):
        _draw_curve(panel, curve, interval)
    return figure


def _draw_curve(panel: Axes, curve: Curve, interval: float) -> None:
    panel.axhline(float(bool(curve.ratio)), color=GREY, linewidth=0.8, linestyle="--")
    panel.fill_between(curve.grid, *curve.values[1:], color=BLUE, alpha=0.25, linewidth=0)
    panel.plot(curve.grid, curve.values[0], color=BLUE)
    rug = np.unique(curve.surveyed)
    rug = rug[:: len(rug) // _MOST_RUG + 1]
    panel.vlines(rug, 0, 0.04, INK, alpha=0.5, linewidth=0.6, transform=panel.get_xaxis_transform())
    panel.set_xlabel(literal(curve.label))
    panel.set_ylabel(
        f"{curve.ratio or 'Difference'} to the average\n(median, {percentage(interval)} interval)"
    )
    panel.margins(y=0.1)
    if curve.ratio:
        panel.set_yscale("log")
    ticks(panel.xaxis)
    ticks(panel.yaxis)
    open_frame(panel)


def _draw_coefficients(
    panel: Axes, effects: EffectSizes, labels: list[str], beside: list[str], interval: float
) -> None:
    (median, lower, upper), places = effects.values().T, np.arange(len(labels))
    panel.axvline(float(effects.ratios), color=GREY, linewidth=0.8, linestyle="--")
    panel.hlines(places, lower, upper, color=BLUE)
    panel.plot(median, places, "o", color=BLUE, markersize=4)
    panel.set_yticks(places, [*map(literal, labels)])
    panel.set_ylim(len(labels) - 0.4, -0.6)
    panel.set_xlabel(f"{effects.name} (median and {percentage(interval)} interval)")
    for place, words in enumerate(beside):
        frame = panel.get_yaxis_transform()
        panel.text(1.03, place, words, size=small(panel), va="center", transform=frame)
    if effects.ratios:
        panel.set_xscale("log")
    ticks(panel.xaxis)
    open_frame(panel)
