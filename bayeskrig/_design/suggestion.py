"""`Fit.suggest_sites`."""

import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._arguments import whole_number
from bayeskrig._design import criteria, samples
from bayeskrig._design.belief import Belief, check_size
from bayeskrig._design.places import Places, joined
from bayeskrig._design.search import Search
from bayeskrig._districts import beside, doubt_offset
from bayeskrig._errors import InputError, warn
from bayeskrig._geometry import extent
from bayeskrig._inference.areas.limits import refuse_areas
from bayeskrig._prediction.options import Quantity
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._progress import progress_bar, single_threaded

if TYPE_CHECKING:
    from bayeskrig._fit import Fit

_MOST_CHOSEN, _MOST_CANDIDATES = 1_000, 50_000
_MOST_PREDICTED, _MOST_PLACES, _MOST_PAIRS = 20_000, 4_000, 50_000_000
_DRAWS = 1000
#: Below this mean of p(1 - p), hardly a place is in doubt.
_SETTLED = 1e-4


def suggest_sites(
    fit: "Fit",
    n: int,
    candidates: Any = None,
    *,
    where: Any = None,
    threshold: float | None = None,
    population: Any = None,
    sample_size: float | str | None = None,
    planned: Any = None,
    resolution: float | None = None,
    covariates: Mapping[str, Any] | None = None,
    coords: Sequence[str] | None = None,
    crs: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Where to survey next, to cut the map's mean variance or the doubt about a threshold.

    Each site is the best addition to those before it, so any first part of the list is a plan too.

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
    >>> fit.suggest_sites(20, "villages.csv", threshold=0.2, population="people")  # doctest: +SKIP
    """
    posterior = fit._record.posterior
    refuse_areas(posterior.survey, "suggest_sites", "Use the `variance` of fit.predict as a guide.")
    posterior = posterior.evenly(min(_DRAWS, len(posterior)))
    survey, quantity, progress = posterior.survey, Quantity.of(posterior), fit._shows(progress)
    n, threshold = whole_number("n", n, 1, _MOST_CHOSEN), _threshold(threshold, quantity)

    def read(source: Any, argument: str, **reading: Any) -> Places:
        return Places.read(survey, source, argument, covariates=covariates, **reading)

    described = {"coords": coords, "crs": crs}
    spacing = {"resolution": resolution}
    offered = read(candidates, "candidates", **described, **(spacing if where is None else {}))
    places = offered if where is None else read(where, "where=", **spacing)
    weights = places.weights(population, progress)
    if population is not None:
        doubt_offset(posterior, places.targets.design)
    if offered.cells:  # a cell where nobody lives cannot be surveyed
        shared = where is None
        people = weights if shared else offered.weights(population if places.cells else None, False)
        offered = offered.take(offered.thinned(people, _MOST_PLACES)[0])
    earlier = (
        []
        if planned is None
        else [read(planned, "planned=", **({} if offered.cells else described))]
    )
    _check_counts(offered, earlier)
    sites = joined([part.targets for part in (offered, *earlier)])
    check_size(posterior, len(sites))
    sizes = np.concatenate([_sizes(posterior, part, sample_size) for part in (offered, *earlier)])
    spots = _spots(sites.positions, 1e-9 * extent(survey.positions))
    free = ~np.isin(spots, spots[len(offered) :]) & (sizes > 0)
    if n > (available := len(np.unique(spots[free]))):
        raise InputError(
            f"n={n} is more than the {available:,} places on offer that are not planned already. "
            "Give more candidates, or a finer resolution=."
        )

    most = min(_MOST_PLACES, _MOST_PAIRS // len(sites))
    places, weights, criterion = _judged(posterior, places, weights, most, threshold, progress)
    noise = samples.noise_ratios(posterior, sites, np.where(sizes > 0, sizes, 1), progress)
    chosen, remaining = [], []
    with single_threaded(), progress_bar("Choosing", n, progress) as bar:
        belief = Belief(posterior)
        search = Search(
            belief.surface(places.targets), weights, criterion, belief.sites(sites), noise
        )
        for site in len(offered) + np.flatnonzero(sizes[len(offered) :]):
            search.add(int(site))
        baseline = search.remaining
        for _ in range(n):
            chosen.append(search.best(free))
            search.add(chosen[-1])
            remaining.append(search.remaining)
            free &= spots != spots[chosen[-1]]
            bar.update()
    if threshold is not None and baseline < _SETTLED:
        warn(f"Hardly any place is in doubt about the threshold {threshold:g}. Check its unit.")

    table = offered.table.iloc[chosen]
    columns = {"remaining": remaining, "gain": 1 - np.array(remaining) / max(baseline, 1e-300)}
    if sample_size != "sample_size":
        columns = {"sample_size": sizes[chosen]} | columns
    if posterior.field.timed:
        columns = {"time": survey.formula.split(sites.design[chosen]).time} | columns
    table = beside(table.reset_index(drop=True) if offered.cells else table, columns)
    table.attrs = {
        "criterion": criterion.name,
        "quantity": quantity.name,
        "threshold": threshold,
        "baseline": baseline,
        "candidates": len(offered),
        "places": len(places),
    }
    return table


def _judged(
    posterior: Posterior,
    places: Places,
    weights: np.ndarray,
    most: int,
    threshold: float | None,
    progress: bool,
) -> tuple[Places, np.ndarray, criteria.Criterion]:
    """Places that stand for the map, their weights, and the criterion there."""

    def criterion_at(some: Places) -> criteria.Criterion:
        if threshold is None:
            return criteria.variance(posterior, some.targets, progress)
        return criteria.doubt(posterior, some.targets, threshold, progress)

    kept, weights = places.thinned(weights, _MOST_PREDICTED)
    places = places.take(kept)
    if len(places) > most:  # keep more of those where there is more to gain
        now = criterion_at(places).remaining(np.zeros(len(places))).clip(min=1e-100)
        kept, stakes = places.thinned(weights * now, most)
        places, weights = places.take(kept), stakes / now[kept]
    return places, weights, criterion_at(places)


def _threshold(given: Any, quantity: Quantity) -> float | None:
    values = quantity.thresholds(given)
    if len(values) > 1 or np.isin(values, quantity.link.bounds).any():
        raise InputError(f"threshold= must be one value that can be on either side, not {given!r}.")
    return float(values[0]) if len(values) else None


def _check_counts(offered: Places, earlier: list[Places]) -> None:
    if len(offered) > _MOST_CANDIDATES:
        raise InputError(
            f"There are {len(offered):,} candidates; the limit is {_MOST_CANDIDATES:,}. Give a "
            "sample of them, or plan for a part of the area at a time."
        )
    if any(part.cells or len(part) > _MOST_CHOSEN for part in earlier):
        raise InputError(f"planned= must be a table of at most {_MOST_CHOSEN:,} points.")


def _sizes(posterior: Posterior, places: Places, given: Any) -> np.ndarray:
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
    return np.array([near[0] for near in KDTree(distinct).query_ball_point(distinct, tolerance)])[
        back
    ]
