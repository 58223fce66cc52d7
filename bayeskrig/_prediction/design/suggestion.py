"""`Fit.suggest_sites`."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._core.arguments import whole_number
from bayeskrig._core.conflicts import NEW_SITES
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.geometry import extent
from bayeskrig._core.parameters import labelled
from bayeskrig._core.progress import progress_bar, single_threaded
from bayeskrig._inference.record import Fitted
from bayeskrig._inputs import Targets
from bayeskrig._inputs.accepted import Covariates, CrsLike, TableLike, Where
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._model.posterior import Posterior
from bayeskrig._prediction.design import criteria, samples
from bayeskrig._prediction.design.joint_normal import JointNormal, check_size
from bayeskrig._prediction.design.places import Listing
from bayeskrig._prediction.design.search import Search, best
from bayeskrig._prediction.districts.table import beside
from bayeskrig._prediction.districts.warnings import warn_about_offset
from bayeskrig._prediction.options import Quantity
from bayeskrig._prediction.thresholds import Cuts, Thresholds

_MOST_CHOSEN, _MOST_CANDIDATES = 1_000, 50_000
_MOST_PREDICTED, _MOST_PLACES, _MOST_PAIRS = 20_000, 4_000, 50_000_000
_DRAWS = 1000
#: Below this mean of p(1 - p), hardly a place is in doubt.
_SETTLED = 1e-4


def suggest_sites(
    fit: Fitted,
    n: int,
    candidates: Where = None,
    *,
    where: Where = None,
    threshold: float | Mapping[str, float] | None = None,
    population: RasterLike | None = None,
    sample_size: float | str | None = None,
    planned: TableLike | None = None,
    resolution: float | None = None,
    covariates: Covariates = None,
    coords: Sequence[str] | None = None,
    crs: CrsLike = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Where to survey next, to cut the map's mean variance or the doubt about a threshold.

    Each site is the best addition to those before it, so any first part of the list is a plan too.
    Several outcomes are all measured at a new site, and count alike by the share that each gains.

    Parameters
    ----------
    n
        How many sites to choose.
    candidates
        A table of villages, or a boundary or raster whose cells may be chosen. By default the
        cells of `predict`'s map.
    where
        The places whose map is to be improved, as for `predict`. By default, the candidates.
    threshold
        If given, cut the mean of `p (1 - p)`, where `p` is the probability of being above it.
        With several outcomes, also one for each by name.
    population
        Weights for those places: a raster of the people in each cell, or a column of a table.
    sample_size
        The number to be examined at a site (for a Poisson fit its exposure, and for a Gaussian
        its measurements): a number, or a column of the candidates. By default the survey's median.
    planned
        A table of sites that are already chosen, and have no results yet.
    resolution
        The side of a cell of `where`, or of the candidates if there is no `where`.
    covariates, progress
        As for `predict`. With `time=`, plan for a later survey by giving its time, as in
        `covariates={"year": 2030}`; the default is a table's own times, or the survey's last.
    coords, crs
        The coordinate columns and reference system of `candidates`, and of `planned` with them.

    Returns
    -------
    pandas.DataFrame
        The chosen rows of the candidates, best first, with `sample_size`; `remaining`, the
        criterion expected after this site and those before it; and `gain`, the share of
        `attrs["baseline"]` that they are expected to remove.

    Examples
    --------
    >>> fit.suggest_sites(20, "villages.csv", threshold=0.2, population="people")
    """
    record, progress = fit._record, fit._shows(progress)
    record.outcomes[0].need_field(NEW_SITES)
    every = [posterior.at_most(_DRAWS) for posterior in record.posteriors]
    posteriors, n = [every[at] for at in record.shown], whole_number("n", n, 1, _MOST_CHOSEN)
    quantities = dict(zip(record.names, map(Quantity.of, posteriors), strict=True))
    survey, cuts = posteriors[0].survey, _thresholds(threshold, quantities)

    def read(source: Where, argument: str, **reading: Any) -> Listing:
        surveys = [posterior.survey for posterior in posteriors]
        return Listing.read(surveys, source, argument, covariates=covariates, **reading)

    described = {"coords": coords, "crs": crs}
    spacing = {"resolution": resolution}
    offered = read(candidates, "candidates", **described, **(spacing if where is None else {}))
    places = offered if where is None else read(where, "where=", **spacing)
    weights = places.weights(population, progress)
    if population is not None:
        for posterior, own in zip(posteriors, places.each, strict=True):
            warn_about_offset(posterior, own.design)
    if offered.cells:  # a cell where nobody lives cannot be surveyed
        shared = where is None
        people = weights if shared else offered.weights(population if places.cells else None, False)
        offered = offered.take(offered.thinned(people, _MOST_PLACES)[0])
    earlier = []
    if planned is not None:
        earlier.append(read(planned, "planned=", **({} if offered.cells else described)))
    _check_counts(offered, earlier)
    listings = offered, *earlier
    sites = [Targets.joined(parts) for parts in zip(*(at.each for at in listings), strict=True)]
    check_size(every, len(sites[0]))
    sizes = [
        np.concatenate([_sizes(own, at, sample_size) for at in listings]) for own in posteriors
    ]
    spots = _spots(sites[0].positions, 1e-9 * extent(survey.positions))
    free = ~np.isin(spots, spots[len(offered) :]) & (sizes[0] > 0)
    if n > (available := len(np.unique(spots[free]))):
        raise InputError(
            f"n={n} is more than the {available:,} places on offer that are not planned already. "
            "Give more candidates, or a finer resolution=."
        )

    most, searches = min(_MOST_PLACES, _MOST_PAIRS // len(spots) // len(sites)), []
    with single_threaded():
        joint_normal = JointNormal(every)
    for at, posterior in enumerate(posteriors):
        alone = dataclasses.replace(places, each=[places.each[at]])
        judged, stakes, criterion = _judged(posterior, alone, weights, most, cuts[at], progress)
        planned_sizes = np.where(sizes[at] > 0, sizes[at], 1)
        noise = samples.noise_ratios(posterior, sites[at], planned_sizes, progress)
        with single_threaded():
            surface = joint_normal.surface(record.shown[at], judged.targets)
            unknowns = joint_normal.sites(record.shown[at], sites[at])
            searches.append(Search(surface, stakes, criterion, unknowns, noise))
    settled = len(offered) + np.flatnonzero(sizes[0][len(offered) :])
    chosen, remaining, baseline = _choose(searches, n, free, spots, settled, progress)
    for cut, before in zip(cuts, baseline, strict=True):
        if cut is not None and before < _SETTLED:
            warn(f"Hardly any place is in doubt about the threshold {cut:g}. Check its unit.")

    def by_outcome(name: str, values: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        found = record.joined(values, dict)
        named = found.items() if isinstance(found, dict) else [(None, found)]
        return {labelled(name, outcome): column for outcome, column in named}

    gain = (1 - remaining / np.maximum(baseline, 1e-300)).mean(axis=1)
    columns = by_outcome("remaining", list(remaining.T)) | {"gain": gain}
    if sample_size != "sample_size":
        columns = by_outcome("sample_size", [own[chosen] for own in sizes]) | columns
    if survey.formula.time:
        columns = {"time": survey.formula.split(sites[0].design[chosen]).time} | columns
    table = offered.table.iloc[chosen]
    table = beside(table.reset_index(drop=True) if offered.cells else table, columns)
    table.attrs = {
        "criterion": criterion.name,
        "quantity": record.joined([quantity.name for quantity in quantities.values()], dict),
        "threshold": record.joined(cuts, dict),
        "baseline": record.joined(baseline.tolist(), dict),
        "candidates": len(offered),
        "places": len(judged),
    }
    return table


def _choose(
    searches: list[Search],
    count: int,
    free: np.ndarray,
    spots: np.ndarray,
    planned: np.ndarray,
    progress: bool,
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The sites, each outcome's criterion after each, and that before any but the `planned`."""

    def add(site: int) -> None:
        for search in searches:
            search.add(site)

    chosen, remaining = [], []
    with single_threaded(), progress_bar("Choosing", count, progress) as bar:
        for site in planned:
            add(int(site))
        baseline = np.array([search.remaining for search in searches])
        for _ in range(count):
            chosen.append(best(searches, 1 / baseline.clip(min=1e-100), free))
            add(chosen[-1])
            remaining.append([search.remaining for search in searches])
            free = free & (spots != spots[chosen[-1]])
            bar.update()
    return chosen, np.array(remaining), baseline


def _judged(
    posterior: Posterior,
    places: Listing,
    weights: np.ndarray,
    most: int,
    threshold: float | None,
    progress: bool,
) -> tuple[Listing, np.ndarray, criteria.Criterion]:
    """Places that stand for the map, their weights, and the criterion there."""

    def criterion_at(some: Listing) -> criteria.Criterion:
        if threshold is None:
            return criteria.variance(posterior, some.targets, progress)
        return criteria.misclassification(posterior, some.targets, threshold, progress)

    kept, weights = places.thinned(weights, _MOST_PREDICTED)
    places = places.take(kept)
    if len(places) > most:  # keep more of those where there is more to gain
        now = criterion_at(places).remaining(np.zeros(len(places))).clip(min=1e-100)
        kept, stakes = places.thinned(weights * now, most)
        places, weights = places.take(kept), stakes / now[kept]
    return places, weights, criterion_at(places)


def _thresholds(given: Cuts, quantities: Mapping[str, Quantity]) -> list[float | None]:
    each = Thresholds.of(given, quantities).values
    for values, quantity in zip(each.values(), quantities.values(), strict=True):
        if len(values) > 1 or np.isin(values, quantity.link.bounds).any():
            raise InputError(
                f"threshold= must be one value that can be on either side, not {given!r}."
            )
    return [float(values[0]) if len(values) else None for values in each.values()]


def _check_counts(offered: Listing, earlier: list[Listing]) -> None:
    if len(offered) > _MOST_CANDIDATES:
        raise InputError(
            f"There are {len(offered):,} candidates; the limit is {_MOST_CANDIDATES:,}. Give a "
            "sample of them, or plan for a part of the area at a time."
        )
    if any(part.cells or len(part) > _MOST_CHOSEN for part in earlier):
        raise InputError(f"planned= must be a table of at most {_MOST_CHOSEN:,} points.")


def _sizes(posterior: Posterior, places: Listing, given: float | str | None) -> np.ndarray:
    if isinstance(given, str):
        sizes = places.numbers(given, "sample_size=")
    elif given is None:
        sizes = np.full(len(places), samples.usual_size(posterior))
    elif (
        isinstance(given, numbers.Real) and not isinstance(given, bool) and 0 < float(given) < 1e12
    ):
        sizes = np.full(len(places), float(given))
    else:
        raise InputError(f"sample_size= must be a positive number or a column, not {given!r}.")
    if samples.counts_people(posterior) and (sizes % 1).any():
        raise InputError(f"sample_size= must be whole numbers, not {sizes[sizes % 1 > 0][0]:g}.")
    return sizes


def _spots(positions: np.ndarray, tolerance: float) -> np.ndarray:
    """One number for all the points at a place, allowing for rounding in a change of CRS."""
    distinct, back = np.unique(positions, axis=0, return_inverse=True)
    nearby = KDTree(distinct).query_ball_point(distinct, tolerance)
    return np.array([near[0] for near in nearby])[back]
