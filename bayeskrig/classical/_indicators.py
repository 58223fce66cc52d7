"""Indicator kriging: a conditional distribution that assumes no shape."""

import dataclasses
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr

from bayeskrig._core.errors import InputError, saying_once
from bayeskrig._inputs.accepted import TableLike, Where
from bayeskrig.classical._krige import as_model
from bayeskrig.classical._kriging import Kriging
from bayeskrig.classical._measurements import (
    Reading,
    observed_means,
    read,
    read_targets,
    with_intercept,
)
from bayeskrig.classical._summaries import Summary, Variables
from bayeskrig.classical._variogram import VariogramLike


@saying_once()
def krige_indicators(
    data: TableLike,
    formula: str | None = None,
    where: Where = None,
    variogram: VariogramLike = "auto",
    *,
    thresholds: float | Sequence[float],
    interval: float = 0.95,
    neighbors: int | None = None,
    radius: float | None = None,
    target: str = "surveyed",
    resolution: float | None = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> xr.Dataset:
    """Krige whether the response is at or below each threshold, and repair the order relations.

    Parameters not listed here are those of `krige`. Counts are taken as each site's observed
    prevalence or rate.

    Parameters
    ----------
    variogram
        The indicators' variogram: one for all thresholds, a list with one for each, or a family
        or `"auto"` to fit each.
    thresholds
        Increasing levels within the data's range.

    Returns
    -------
    xarray.Dataset
        Along `threshold`: `probability` of a value at or below it, `exceedance`, and `kriged`,
        the probability before repair. `prediction`, `variance`, `lower` and `upper` are of that
        distribution, which between thresholds follows the data's own.
    """
    survey, rows = read(data, formula, reading)
    summary = Summary.of(survey.formula.response, thresholds, interval, survey.kind)
    levels = summary.thresholds
    values = rows.values if survey.kind == "gaussian" else observed_means(survey)
    if not levels.size or (np.diff(levels) <= 0).any():
        raise InputError("thresholds= must hold one or more levels, in increasing order.")
    if levels[0] < values.min() or levels[-1] >= values.max():
        raise InputError(
            f"Each threshold needs data on both sides, and {summary.label} runs from "
            f"{values.min():g} to {values.max():g}. Choose thresholds within that."
        )
    variograms = variogram if isinstance(variogram, list | tuple) else [variogram] * len(levels)
    if len(variograms) != len(levels):
        raise InputError(f"Give one variogram, or one for each of the {len(levels)} thresholds.")
    targets = read_targets(survey, where, reading, resolution)
    drift = with_intercept(targets.design, survey.intercept)

    kriged = np.empty((len(levels), len(targets)))
    for k, (level, each) in enumerate(zip(levels, variograms, strict=True)):
        indicators = dataclasses.replace(rows, values=(values <= level).astype(float))
        kriging = Kriging(indicators, as_model(each, indicators), None, neighbors, radius)
        request = kriging.at_points(targets.coordinates, drift, target)
        kriged[k] = kriging.solve(request, progress=progress).prediction
    probability = repair_order(kriged)
    variables = _distribution(np.sort(values), levels, probability, summary.interval)
    by_level = {"exceedance": 1 - probability, "probability": probability, "kriged": kriged}
    variables |= {name: (("threshold",), each) for name, each in by_level.items()}
    return summary.dataset(targets, variables, formula=survey.formula.text, target=target)


def repair_order(kriged: np.ndarray) -> np.ndarray:
    """Probabilities within 0 and 1 that never fall: the mean of an upward and a downward pass."""
    clipped = kriged.clip(0, 1)
    return (np.maximum.accumulate(clipped) + np.minimum.accumulate(clipped[::-1])[::-1]) / 2


def _distribution(
    ordered: np.ndarray, levels: np.ndarray, probability: np.ndarray, interval: float
) -> Variables:
    """Moments and quantiles, when each class between thresholds is spread as its data are."""
    parts = np.split(ordered, np.searchsorted(ordered, levels, side="right"))
    classes = [part if part.size else levels[k - 1 : k + 1] for k, part in enumerate(parts)]
    cumulative = np.pad(probability, ((1, 1), (0, 0)), constant_values=((0, 1), (0, 0)))
    shares = np.diff(cumulative, axis=0)
    means, spreads = np.array([(part.mean(), part.var()) for part in classes]).T
    prediction = means @ shares
    variance = spreads @ shares + ((means[:, None] - prediction) ** 2 * shares).sum(axis=0)
    variables = {"prediction": prediction, "variance": variance}
    for name, level in (("lower", (1 - interval) / 2), ("upper", (1 + interval) / 2)):
        variables[name] = np.full(len(prediction), np.nan)
        for k, part in enumerate(classes):
            inside = (cumulative[k] < level) & (level <= cumulative[k + 1])
            within = ((level - cumulative[k, inside]) / shares[k, inside]).clip(0, 1)
            variables[name][inside] = np.quantile(part, within)
    return variables
