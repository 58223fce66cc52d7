"""The posterior variogram, over the empirical one."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeskrig._figures.panels import BLUE, GREY, INK, literal, open_frame, panels
from bayeskrig._figures.units import percentage
from bayeskrig._likelihoods import IDENTITY
from bayeskrig._prediction.posterior import Posterior
from bayeskrig.classical._empirical import Bins, bin_measurements
from bayeskrig.classical._measurements import Measurements, averaging

_MOST_POINTS, _REPLICATES = 1500, 40


def empirical_points(posterior: Posterior, cutoff: float | None, seed: int) -> pd.DataFrame:
    """The variogram of the data less the trend: `raw`, and `semivariance` on the model's scale.

    Counts add sampling noise to an empirical logit or log rate, and zeros flatten it. The net
    effect at each distance is measured on surveys simulated from the posterior, and taken off.
    """
    survey, likelihood, random = posterior.survey, posterior.likelihood, np.random.default_rng(seed)
    trend = posterior.evenly(200).trend(survey.design).mean(axis=1)
    counts = posterior.latent is not None
    site = np.arange(len(survey.coordinates)) if counts else survey.site
    kept = np.sort(random.permutation(len(site))[:_MOST_POINTS])
    sites, place = np.unique(site[kept], return_inverse=True)
    points = Measurements.plain(survey.space, survey.coordinates[sites], np.zeros(len(kept)))
    points = dataclasses.replace(points, site=place)
    bins = Bins.of(points, None, _reach(points, posterior) if cutoff is None else cutoff)

    def binned(values: np.ndarray) -> pd.DataFrame:
        return bin_measurements(dataclasses.replace(points, values=values[kept]), bins, seed=0)

    rows = likelihood._rows(survey)
    site_trend = averaging(survey.site) @ trend

    def residuals(response: np.ndarray) -> np.ndarray:
        if not counts:
            return response - trend
        parts = (rows | {"response": response}).items()
        pooled = {name: np.bincount(survey.site, values) for name, values in parts}
        return likelihood._empirical(pooled)[0] - site_trend

    table = binned(residuals(survey.response))
    table["raw"] = table["semivariance"]
    if counts:
        draws = posterior.evenly(_REPLICATES)
        for effects, row_trend in zip(
            draws.site_effects(site).T, draws.trend(survey.design).T, strict=True
        ):
            replicate = likelihood._simulate(random, row_trend + effects[survey.site], rows)
            noise = binned(residuals(replicate))["semivariance"] - binned(effects)["semivariance"]
            table["semivariance"] -= noise / _REPLICATES
    table.attrs = {"cutoff": bins.cutoff, "share": len(kept) / len(site)}
    return table


def _reach(points: Measurements, posterior: Posterior) -> float:
    """Far enough to show the sill, within the distances that have many pairs."""
    from scipy.spatial import KDTree

    spacing = np.median(KDTree(points.positions).query(points.positions, k=[2])[0])
    reach = np.clip(1.5 * np.median(posterior.range), points.extent / 5, points.extent / 2)
    return float(max(reach, 2 * spacing))


def draw_band(ax: Axes, posterior: Posterior, cutoff: float, interval: float) -> np.ndarray:
    """Draw the posterior variogram on labelled axes, and return its distances."""
    draws, distance = posterior.evenly(2000), np.linspace(0, cutoff, 201)
    correlation = draws.family.correlation(distance[:, None] / draws.range)
    curves = draws.nugget + draws.partial_sill * (1 - correlation)
    marks = [(1 - interval) / 2, 0.5, (1 + interval) / 2]
    lower, median, upper = np.quantile(curves, marks, axis=1)
    ax.plot(distance, median, color=BLUE, label="Posterior median")
    band = f"{percentage(interval)} credible band"
    ax.fill_between(distance, lower, upper, color=BLUE, alpha=0.18, linewidth=0, label=band)
    survey, link = posterior.survey, posterior.likelihood._link
    scale = f"of {literal(survey.formula.response)}" if link is IDENTITY else f"({link.name} scale)"
    ax.set_xlabel(f"Distance ({survey.space.unit or 'coordinate units'})")
    ax.set_ylabel(f"{'Residual s' if survey.terms else 'S'}emivariance {scale}")
    ax.set_xlim(0, cutoff)
    ax.xaxis.set_major_formatter("{x:,.10g}")
    open_frame(ax)
    return distance


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")


def draw_variogram(
    posterior: Posterior, cutoff: float | None, interval: float, seed: int, ax: Any = None
) -> Figure:
    points = empirical_points(posterior, cutoff, seed)
    figure, [ax] = panels(ax, 1, (6.4, 4.4))
    draw_band(ax, posterior, points.attrs["cutoff"], interval)
    share = points.attrs["share"]
    name = "Empirical" + (f" (a random {share:.1%} of the data)" if share < 1 else "")
    marks = {"x": points["distance"], "s": 8 + 42 * points["pairs"] / points["pairs"].max()}
    if posterior.latent is not None:
        ax.scatter(y=points["raw"], facecolors="none", edgecolors=GREY, label=name, **marks)
        name = "Less sampling noise"
    ax.scatter(y=points["semivariance"], color=INK, label=name, zorder=3, **marks)
    ax.set_ylim(bottom=min(0, 1.2 * points["semivariance"].min()))
    legend_above(ax)
    return figure
