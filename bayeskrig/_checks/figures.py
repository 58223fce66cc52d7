"""Calibration and residual figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from bayeskrig._checks.correlation import LEAST_SITES, LEVEL
from bayeskrig._checks.residuals import Residuals
from bayeskrig._figures.frame import MOST_MARKS, Frame
from bayeskrig._figures.layers import Layer
from bayeskrig._figures.panels import Sheet
from bayeskrig._figures.scene import Scene
from bayeskrig._figures.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    TWO_SIDED,
    legend_above,
    literal,
    open_frame,
    small,
    ticks,
    title,
)
from bayeskrig._figures.units import Units, percentage
from bayeskrig._model.posterior import Posterior

_SHARES = np.linspace(0, 1, 101)
_BAND: dict[str, Any] = {"color": GREY, "alpha": 0.2, "linewidth": 0}
_LINES = (BLUE, "-"), (ORANGE, "--"), (INK, ":")


def _pointwise_level(count: int, shares: np.ndarray) -> float:
    """The level at each share for a band that holds 95% of whole distribution functions."""
    steps = np.diff(shares, prepend=0, append=1)
    below = np.random.default_rng(0).multinomial(count, steps, 500).cumsum(axis=1)[:, :-1]
    tails = stats.binom.cdf(below, count, shares), stats.binom.sf(below - 1, count, shares)
    return float(np.quantile(1 - 2 * np.min(tails, axis=(0, 2)), 0.95))


def draw_calibration(
    posterior: Posterior, tables: Mapping[str, pd.DataFrame], sheet: Sheet
) -> Figure:
    """The first table's `observed` against `prediction`, and every table's `pit`."""
    figure, (left, right) = sheet.panels(2, (3.4, 2.8), 2)
    first = next(iter(tables.values()))
    _observed_against_predicted(left, first, Units.observed(posterior))
    count, inner = len(first), _SHARES[1:-1]
    level = _pointwise_level(count, inner)
    lower, upper = np.array(stats.binom.interval(level, count, inner)) / count - inner
    right.fill_between(inner, lower, upper, label="95% band for chance", **_BAND)
    for (name, table), (colour, dashes) in zip(tables.items(), _LINES, strict=False):
        excess = np.searchsorted(np.sort(table["pit"]), _SHARES, "right") / len(table) - _SHARES
        right.plot(_SHARES, excess, dashes, color=colour, label=name.capitalize())
    right.set(xlabel="Predictive quantile", ylabel="Share below it, less that expected")
    for axis in (right.xaxis, right.yaxis):
        ticks(axis, percentage)
    open_frame(right)
    legend_above(right)
    return figure


def _observed_against_predicted(ax: Axes, table: pd.DataFrame, units: Units) -> None:
    size = float(np.clip(2000 / len(table), 1, 10))
    style: dict[str, Any] = {"s": size, "color": BLUE, "alpha": 0.6, "linewidths": 0}
    ax.scatter(table["prediction"], table["observed"], rasterized=len(table) > MOST_MARKS, **style)
    ax.axline((table["prediction"].mean(),) * 2, slope=1, color=GREY, linewidth=0.8)
    ax.set(xlabel="Predicted from other sites", ylabel="Observed")
    title(ax, units.title)
    for axis in (ax.xaxis, ax.yaxis):
        ticks(axis, units.exact)
    open_frame(ax)


def draw_residuals(residuals: Residuals, sheet: Sheet) -> Figure:
    """The residuals in space, and their variogram."""
    survey, scores = residuals.survey, residuals.table["residual"].to_numpy()
    scene = Scene.of(survey) if len(survey.space.names) == 2 else None
    height = 0.7 + 2.1 * np.clip(scene.shape if scene else 0, 0.8, 1.3)
    figure, (left, right) = sheet.panels(2, (3.4, height), 2)
    size = float(np.clip(4000 / len(scores), 1, 25))
    if scene is None:
        across = (*survey.space.names, "prediction")[0]
        left.scatter(
            residuals.table[across], scores, size / 2, BLUE, rasterized=len(scores) > MOST_MARKS
        )
        left.set(xlabel=literal(across), ylabel="Residual")
        ticks(left.xaxis)
        open_frame(left)
    else:
        words, label = "Observed against predicted", "Residual (standard deviations)"
        layer = Layer("residual", words, label, scores.clip(-3, 3), TWO_SIDED, (-3, 3), False)
        frame, order = Frame(scene, 1, Sheet([left])), np.argsort(np.abs(scores))  # largest on top
        drawn = frame.dots(left, scene.sites[order], size, c=scores[order], **layer.colouring)
        frame.explain(left, drawn, layer)
    _variogram(right, residuals)
    return figure


def _variogram(ax: Axes, residuals: Residuals) -> None:
    if residuals.correlation is None:
        ax.text(0.5, 0.5, f"A variogram needs {LEAST_SITES} places.", ha="center", size=small(ax))
        ax.set_axis_off()
        return
    table = residuals.correlation.variogram
    name = f"{percentage(1 - 2 * LEVEL)} envelope of shuffles"
    ax.fill_between(table["distance"], table["lower"], table["upper"], label=name, **_BAND)
    ax.plot(table["distance"], table["semivariance"], "o-", color=BLUE, ms=4, label="Residuals")
    ax.set_xlabel(f"Distance ({residuals.survey.space.unit or 'coordinate units'})")
    ax.set(ylabel="Semivariance", xlim=(0, None), ylim=(0, None))
    ticks(ax.xaxis)
    open_frame(ax)
    legend_above(ax)
