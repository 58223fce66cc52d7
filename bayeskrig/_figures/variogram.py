"""The posterior variogram, over the empirical one."""

import dataclasses
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from bayeskrig._core.geometry import nearest_gap
from bayeskrig._field.covariance import Covariance
from bayeskrig._figures.panels import Sheet
from bayeskrig._figures.sites import site_means
from bayeskrig._figures.style import (
    BLUE,
    GREY,
    INK,
    legend_above,
    literal,
    open_frame,
    small,
    ticks,
)
from bayeskrig._figures.units import percentage
from bayeskrig._model.likelihoods import IDENTITY
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.support import support_of
from bayeskrig.classical._empirical import Bins, bin_measurements, by_direction
from bayeskrig.classical._measurements import Measurements

_AXES = "Major", "Minor"
_MOST_POINTS, _REPLICATES = 1500, 40
_DRAWS, _AVERAGED_DRAWS, _PAIRS = 2000, 200, 1000


def empirical_points(
    posterior: Posterior, cutoff: float | None, seed: int, azimuth: float | None = None
) -> pd.DataFrame:
    """The variogram of the data less the trend: `raw`, and `semivariance` on the model's scale.

    Counts add sampling noise to an empirical logit or log rate, and zeros flatten it. The net
    effect at each distance is measured on surveys simulated from the posterior, and taken off,
    with that of any groups.
    """
    outcome = posterior.outcome
    likelihood = posterior.likelihood
    random = np.random.default_rng(seed)
    survey, pooled, some = outcome.measured, not outcome.row_noise, posterior.evenly(200)
    places = Places.of_rows(outcome.survey)
    # Estimates of small groups' effects would take some of the noise with them.
    unnamed = survey.formula.without_levels(survey.design) if pooled else survey.design
    trend = some.trend(dataclasses.replace(places, design=unnamed)).mean(axis=1)
    site = np.arange(len(survey.coordinates)) if pooled else survey.site
    kept = np.sort(random.permutation(len(site))[:_MOST_POINTS])
    sites, place = np.unique(site[kept], return_inverse=True)
    points = Measurements.plain(survey.space, survey.coordinates[sites], np.zeros(len(kept)))
    points = dataclasses.replace(points, site=place)
    bins = Bins.of(points, None, _reach(points, posterior) if cutoff is None else cutoff, azimuth)

    def binned(values: np.ndarray) -> pd.DataFrame:
        return bin_measurements(dataclasses.replace(points, values=values[kept]), bins, seed=0)

    rows, site_trend = posterior.median_rows, site_means(survey, trend)

    def residuals(response: np.ndarray) -> np.ndarray:
        if not pooled:
            return response - trend
        by_site = likelihood._pooled(rows | {"response": response}, survey.site, survey.row_weights)
        return likelihood._empirical(by_site)[0] - site_trend

    table = binned(residuals(survey.response))
    table["raw"] = table["semivariance"]
    if survey.censored and not pooled:  # with draws of the values that are beyond their limits
        drawn = posterior.evenly(_REPLICATES).mean(places).T
        each = (residuals(np.where(survey.sides, at, survey.response)) for at in drawn)
        table["semivariance"] = sum(binned(at)["semivariance"] for at in each) / _REPLICATES
    if pooled:
        draws = posterior.evenly(_REPLICATES)
        predictors = draws.mean(places)
        effects = (predictors - draws.trend(places))[survey.first_rows]
        for predictor, effect in zip(predictors.T, effects.T, strict=True):
            replicate = likelihood._simulate(random, predictor, rows)
            noise = binned(residuals(replicate))["semivariance"] - binned(effect)["semivariance"]
            table["semivariance"] -= noise / _REPLICATES
    if posterior.covariance.timed:  # visits to one location differ by time, and not by distance
        table = table[table["distance"] > 0]
    common = outcome.survey.site[survey.first_rows]  # among the sites of every outcome
    table.attrs = {"bins": bins, "sites": common[site[kept]], "share": len(kept) / len(site)}
    return table


def _reach(points: Measurements, posterior: Posterior) -> float:
    """Far enough to show the sill, within the distances that have many pairs."""
    spacing = nearest_gap(points.positions)
    reach = np.clip(
        1.5 * np.median(posterior.values["range"]), points.extent / 5, points.extent / 2
    )
    return float(max(reach, 2 * spacing))


def _semivariances(
    draws: Posterior, pairs: Callable[[Covariance], Iterable[np.ndarray]]
) -> np.ndarray:
    """`(pairs, draws)`, between the points in the same row of the two arrays that `pairs` gives."""
    total = np.zeros(1)
    for (_, owner, _), weight in zip(draws.fields, draws.weights, strict=True):
        covariance, (one, other) = owner.covariance, pairs(owner.covariance)
        apart = covariance.paired(np.vstack([one, other, one]), np.vstack([one, other, other]))
        rises = [
            [0.5, 0.5, -1] @ covariance.at(apart, at).reshape(3, -1)
            for at in owner.field.parameter_sets
        ]
        own = owner.values["nugget"] + owner.field.partial_sill * np.transpose(rises)
        total = total + weight**2 * own
    return total


def major_axis(posterior: Posterior) -> float | None:
    """The median azimuth of the longest structure that has one."""
    names = [
        part.name("azimuth") for part in posterior.covariance.structures if part.family.anisotropic
    ]
    return float(np.median(posterior.values[names[-1]]) % 180) if names else None


def curves_from_a_typical_site(
    posterior: Posterior, cutoff: float, azimuth: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Distances, and each draw's semivariance at them: at one time, and at mean covariates."""
    distance, angle = np.linspace(0, cutoff, 201), np.radians(azimuth or 0)

    def pairs(covariance: Covariance) -> tuple[np.ndarray, np.ndarray]:
        points = np.zeros((len(distance), covariance.sites.shape[1]))
        points[:, 0] = distance
        for name, share in (("east", np.sin(angle)), ("north", np.cos(angle))):
            if ("compass", name) in covariance.attributes.names:
                points[:, covariance.column("compass", name)] = distance * share
        return 0 * points, points

    return distance, _semivariances(posterior.evenly(_DRAWS), pairs)


def curves_over_pairs(
    posterior: Posterior, sites: np.ndarray, bins: Bins, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each class's mean distance, and each draw's mean semivariance over pairs of sites in it."""
    survey = posterior.survey
    draws = posterior.evenly(_AVERAGED_DRAWS)
    random = np.random.default_rng(seed)
    flat = survey.space.flatten(survey.coordinates[sites])
    distance = cdist(survey.positions[sites], survey.positions[sites])
    classes = np.where(distance > bins.cutoff, 0, np.ceil(distance / bins.width)).astype(int)
    [classes] = by_direction(classes, flat, flat, bins)
    distances, curves = [], []
    for number in np.intersect1d(classes, range(1, bins.count)):
        pairs = np.flatnonzero(classes == number)
        ends = np.divmod(random.permutation(pairs)[:_PAIRS], len(sites))
        distances.append(distance.flat[pairs].mean())
        curves.append(_semivariances(draws, partial(_at_sites, sites[np.array(ends)])).mean(axis=0))
    return np.array(distances), np.reshape(curves, (-1, len(draws)))


def _at_sites(ends: np.ndarray, covariance: Covariance) -> np.ndarray:
    return covariance.sites[ends]


def set_by_distance(posterior: Posterior) -> bool:
    """Whether distance and direction are all that the semivariance of two sites depends on."""
    return all(role == "compass" for role, _ in posterior.covariance.attributes.names)


def draw_band(
    ax: Axes,
    posterior: Posterior,
    distance: np.ndarray,
    curves: np.ndarray,
    interval: float,
    label: str,
) -> None:
    """Draw the posterior variogram on labelled axes."""
    marks = [(1 - interval) / 2, 0.5, (1 + interval) / 2]
    lower, median, upper = np.quantile(curves, marks, axis=1)
    ax.plot(distance, median, color=BLUE, label=label)
    band = f"{percentage(interval)} credible band"
    ax.fill_between(distance, lower, upper, color=BLUE, alpha=0.18, linewidth=0, label=band)
    survey, link = posterior.survey, posterior.likelihood._link
    scale = f"of {literal(survey.formula.response)}" if link is IDENTITY else f"({link.name} scale)"
    residual = survey.formula.trend_variables or survey.formula.groups
    ax.set_xlabel(f"Distance ({survey.space.unit or 'coordinate units'})")
    ax.set_ylabel(f"{'Residual s' if residual else 'S'}emivariance {scale}")
    ticks(ax.xaxis)
    ticks(ax.yaxis)
    open_frame(ax)


def draw_variogram(
    posterior: Posterior, cutoff: float | None, interval: float, seed: int, sheet: Sheet
) -> Figure:
    """One panel; or, where the range depends on direction, one for each axis."""
    major = major_axis(posterior)
    azimuths = [None] if major is None else [major, (major + 90) % 180]
    # Means over polygons vary less than points do, so their empirical variogram would mislead.
    punctual = support_of(posterior.survey).punctual
    tables = [empirical_points(posterior, cutoff, seed, at) for at in azimuths if punctual]
    figure, axes = sheet.panels(len(azimuths), (4.4, 2.8 if sheet.narrow else 3.2), 2)
    for place, (panel, azimuth) in enumerate(zip(axes, azimuths, strict=True)):
        label = "Posterior median" + ", between points" * (not punctual)
        notes = [] if azimuth is None else [f"{_AXES[place]} axis: azimuth {azimuth:.0f}°"]
        if punctual:
            bins = tables[place].attrs["bins"]
            reach, notes = bins.cutoff, [f"{note} ± {bins.tolerance:g}°" for note in notes]
        else:
            reach = cutoff or 1.5 * float(np.median(posterior.values["range"]))
            notes.append("No empirical variogram: rows are polygons")
        if punctual and not set_by_distance(posterior):
            curves = curves_over_pairs(posterior, tables[place].attrs["sites"], bins, seed)
            label += ", over the same pairs"
        else:
            curves = curves_from_a_typical_site(posterior, reach, azimuth)
        draw_band(panel, posterior, *curves, interval, label)
        if punctual:
            _draw_points(panel, tables[place], posterior)
        panel.set_xlim(0, reach)
        words = "\n".join(notes)
        panel.text(0.98, 0.03, words, ha="right", size=small(panel), transform=panel.transAxes)
    least = min((points["semivariance"].min() for points in tables), default=0)
    ends = min(0, 1.2 * least), max(panel.get_ylim()[1] for panel in axes)
    for panel in axes:
        panel.set_ylim(ends)
    legend_above(axes[0])
    return figure


def _draw_points(ax: Axes, points: pd.DataFrame, posterior: Posterior) -> None:
    share = points.attrs["share"]
    name = "Empirical" + (f" (a random {share:.1%} of the data)" if share < 1 else "")
    marks = {"x": points["distance"], "s": 5 + 25 * points["pairs"] / points["pairs"].max()}
    if not posterior.outcome.row_noise:
        ax.scatter(y=points["raw"], facecolors="none", edgecolors=GREY, label=name, **marks)
        name = "Less sampling noise" + " and groups" * bool(posterior.survey.formula.groups)
    ax.scatter(y=points["semivariance"], color=INK, label=name, zorder=3, **marks)
