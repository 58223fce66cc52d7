"""Figures of the parameters: priors beside posteriors, and the covariates' effects."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeskrig._core.arguments import one_of
from bayeskrig._core.errors import InputError
from bayeskrig._core.parameters import split_name
from bayeskrig._figures.effects import EffectSizes
from bayeskrig._figures.panels import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    AxesLike,
    literal,
    open_frame,
    panels,
    plain_log_ticks,
)
from bayeskrig._figures.units import percentage
from bayeskrig._inference import summaries
from bayeskrig._inference.record import Record
from bayeskrig._model.model import Outcome
from bayeskrig._model.priors.collection import as_given
from bayeskrig._model.priors.distribution import Prior

MOST_PANELS = 24


def sampled_priors(record: Record) -> dict[str, tuple[int, str]]:
    """By its name in tables, each parameter's outcome and its plain name."""
    return {
        summaries.labels(outcome)[name]: (at, name)
        for at, outcome in zip(record.shown, record.outcomes, strict=True)
        for name in summaries.judged_priors(outcome)
    }


def draw_priors(record: Record, names: str | Sequence[str] | None, ax: AxesLike = None) -> Figure:
    sampled, posteriors = sampled_priors(record), record.posteriors
    names = list(sampled) if names is None else np.atleast_1d(names).tolist()
    names = [one_of("parameters", name, sampled) for name in names]
    if not 0 < len(names) <= MOST_PANELS:
        raise InputError(
            f"This figure shows 1 to {MOST_PANELS} sampled parameters, not {len(names)}. "
            "Choose some with parameters=."
        )
    figure, axes = panels(ax, len(names), (3.1, 2.2), 2 if len(names) == 4 else 3)
    for panel, (at, name) in zip(axes, map(sampled.__getitem__, names), strict=True):
        outcome, draws = posteriors[at].outcome, posteriors[at].values
        _compare(
            panel, summaries.judged_priors(outcome)[name], as_given(outcome.priors, draws)[name]
        )
        panel.set_xlabel(literal(_label(name, outcome)))
    axes[0].legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small"
    )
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
    ax.stairs(density, back(edges), fill=True, color=BLUE, alpha=0.55, label="Posterior")
    grid = np.linspace(*span, 300)
    curve = np.exp(prior.log_density(back(grid)) + positive * grid)
    ax.plot(back(grid), curve, color=ORANGE, label="Prior")
    ax.set(xscale="log" if positive else "linear", xlim=back(span), ylim=(0, None), yticks=[])
    if positive:
        plain_log_ticks(ax)
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.spines[["top", "right", "left"]].set_visible(False)


def draw_effects(effects: EffectSizes, interval: float, ax: AxesLike = None) -> Figure:
    table = effects.table
    if not len(table):
        raise InputError("The formula has no covariates, so there are no effects to draw.")
    median, lower, upper = effects.values().T
    places = np.arange(len(table))
    labels = [
        literal(label if indicator else f"{label}, per {step:,g}")
        for label, indicator, step in table[["label", "indicator", "step"]].to_numpy()
    ]
    size = (5.8 + 0.08 * max(map(len, labels)), 0.9 + 0.34 * len(table))
    figure, [panel] = panels(ax, 1, size)
    panel.axvline(float(effects.ratios), color=GREY, linewidth=0.8, linestyle="--")
    panel.hlines(places, lower, upper, color=BLUE)
    panel.plot(median, places, "o", color=BLUE)
    panel.set_yticks(places, labels)
    panel.set_ylim(len(table) - 0.4, -0.6)
    panel.set_xlabel(f"{effects.name} (median and {percentage(interval)} interval)")
    for place, words in enumerate(effects.in_words()):
        panel.text(
            1.03, place, words, color=INK, va="center", transform=panel.get_yaxis_transform()
        )
    if effects.ratios:
        panel.set_xscale("log")
        plain_log_ticks(panel)
    open_frame(panel)
    return figure
