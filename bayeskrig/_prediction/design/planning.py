"""`Fit.plan_survey`."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from bayeskrig._core.arguments import number, whole_number
from bayeskrig._core.conflicts import ESTIMATES, OUTCOMES, PLAN, refuse_conflicts
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.progress import progress_bar, single_threaded
from bayeskrig._inference.record import Fitted, Seed
from bayeskrig._inputs import Timeline
from bayeskrig._inputs.accepted import Covariates, CrsLike, Polygons, Times
from bayeskrig._inputs.paths import with_layer
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.regions.labelled import Regions
from bayeskrig._inputs.tables.missing import MissingCodes
from bayeskrig._model.likelihoods import DirectEstimate
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.terms.base import ByDraw
from bayeskrig._prediction.design import decisions, samples
from bayeskrig._prediction.districts.cells import WeightedCells
from bayeskrig._prediction.districts.cover import Cover
from bayeskrig._prediction.districts.sums import Summing, weighted_sums
from bayeskrig._prediction.options import Quantity

#: Fewer draws would leave the rule visibly worse than a refit.
_LEAST_DRAWS, _MOST_DRAWS = 500, 100_000
_MOST_CHOICES, _MOST_SITES, _MOST_HELD, _MOST_SIMULATED = 20, 1000, 1e8, 2e9
#: Sites are laid out afresh several times: more often where few regions average out the luck.
_LAYOUTS, _LAID_OUT_REGIONS = (4, 20), 200
_BLOCKS, _SETTLED = 20, 0.999
_SHARES = "correct", "sensitivity", "specificity"


def plan_survey(
    fit: Fitted,
    regions: Polygons,
    *,
    threshold: float,
    sites: int | Sequence[int] = (5, 10, 20, 30),
    examined: float | Sequence[float] | None = None,
    population: RasterLike | None = None,
    by: str | Sequence[str] | None = None,
    layer: str | None = None,
    resolution: float | None = None,
    times: Times = None,
    covariates: Covariates = None,
    crs: CrsLike = None,
    missing: MissingCodes = None,
    draws: int = 1000,
    seed: Seed = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """How often a further survey of each size would put regions on the right side of a threshold.

    New sites fall at random in each region, in proportion to its population or area. A region is
    then put on the side that is more probable, given the old survey and the new together.

    Parameters
    ----------
    regions, population, by, layer, resolution, covariates, crs, missing, seed, progress
        As for `aggregate`.
    threshold
        The value that a region's mean is compared with, such as 0.02 for 2%.
    sites
        One or more numbers of new sites in each region. 0 is no new survey.
    examined
        One or more numbers examined at a site: for a Poisson fit its exposure, and for a Gaussian
        its measurements. By default the survey's median.
    times
        For a fit with `time=`: the one time of the new survey and of the decision. By default
        the survey's last.
    draws
        How many truths to draw from the posterior. Each is surveyed with every design.

    Returns
    -------
    pandas.DataFrame
        A row for each `sites` and `examined`, with the `total` examined in all regions.
        `correct` is the expected share of regions on the right side, `sensitivity` that among
        those truly above, and `specificity` that among the rest. Each has a Monte Carlo standard
        error, such as `correct_mcse`. `attrs["baseline"]` is `correct` with no new survey.

    Examples
    --------
    >>> plan = fit.plan_survey("districts.geojson", threshold=0.2, sites=[5, 20], examined=[25, 50])
    >>> fit.plot.survey_plan(plan)
    """
    record = fit._record
    refuse_conflicts([PLAN, *[OUTCOMES] * len(record.shown[1:])])
    refuse_conflicts([PLAN, *[ESTIMATES] * isinstance(record.outcome.likelihood, DirectEstimate)])
    draws = whole_number("draws", draws, _LEAST_DRAWS, _MOST_DRAWS)
    posterior = record.posterior.evenly(draws)
    seed, progress = fit._seed(seed), fit._shows(progress)
    survey, quantity = posterior.survey, Quantity.of(posterior)
    cuts = quantity.thresholds(threshold)
    if len(cuts) != 1 or cuts[0] in quantity.link.bounds:
        raise InputError(
            f"threshold= must be one value that can be on either side, not {threshold!r}."
        )
    counts = [whole_number("sites", at, 0, _MOST_SITES) for at in _choices("sites", sites)]
    sizes = _sizes(posterior, examined)
    districts = Regions.read(survey, with_layer(regions, layer), by, crs)
    timeline = Timeline.of(survey, times, covariates)
    if len(timeline.covariates) > 1:
        raise InputError("A survey is planned for one time. Give times= one value.")
    layouts = int(np.clip(_LAID_OUT_REGIONS // len(districts.table), *_LAYOUTS))
    most = max(*counts, 1)
    _check_size(posterior, layouts * len(districts.table) * most * draws, sizes)

    cover = Cover.of(
        fit, districts, timeline, [{}], population, missing, resolution, False, progress
    )
    [period], generator = cover.periods, np.random.default_rng(seed)
    if not period.known.any():
        raise InputError("No region can be estimated, so there is nothing to plan.")
    if not period.known.all():
        warn(f"The plan leaves out {districts.named(~period.known)}, with no estimate.")
    matrix = sparse.csc_array(period.weights.matrix)[np.flatnonzero(period.known)]
    cells = WeightedCells.of(survey, cover, matrix)
    chosen = _laid_out(cells.weights, layouts, most, generator)
    probed = np.unique(chosen)
    truths, predictors = _drawn(posterior, cells, probed, seed, progress)
    above = truths > cuts[0]
    now = np.broadcast_to(above.mean(axis=1, keepdims=True) > 0.5, above.shape)
    if (baseline := float((now == above).mean())) > _SETTLED:
        warn(f"Hardly any region is in doubt about the threshold {cuts[0]:g}. Check its unit.")
    _warn_if_sites_are_alike(posterior, cells.places[probed])

    # By design and layout, each draw's number of regions rightly put above, and rightly below.
    right = np.empty((len(counts), len(sizes), layouts, 2, draws))
    positive = survey.kind != "gaussian"
    with single_threaded(), progress_bar("Surveying", layouts * len(sizes), progress) as bar:
        for layout, own in enumerate(chosen):
            positions = cover.lattice.positions(cells.cells[own.ravel()], survey.space)
            positions = positions.reshape(*own.shape, -1)
            pools = [decisions.pools(positions[:, :count]) if count else None for count in counts]
            surface = predictors[np.searchsorted(probed, own.ravel())]
            places = cells.places[own.ravel()]
            results = samples.simulated(posterior, places, surface, sizes, generator)
            for column, result in enumerate(results):
                for row, (count, pool) in enumerate(zip(counts, pools, strict=True)):
                    put, pulls = now, np.zeros(1)
                    if pool is not None:  # a smaller design is the first part of a larger one
                        seen = result.reshape(*own.shape, draws)[:, :count].reshape(-1, draws)
                        scores = decisions.scores(truths, pool[0] @ seen, pool[1], positive)
                        put, pulls = decisions.likely_above(scores, above)
                    # Of the draws that cross the border, half are truly above. Pulls sum to 0.
                    hits = (put & above) + pulls / 2, (~put & ~above) - pulls / 2
                    right[row, column, layout] = np.sum(hits, axis=1)
                bar.update()

    table = pd.DataFrame(itertools.product(counts, sizes), columns=["sites", "examined"])
    table["total"] = table["sites"] * table["examined"] * len(truths)
    table = table.assign(**_shares(right.reshape(len(table), layouts, 2, draws), above))
    table.attrs = {
        "quantity": quantity.name,
        "threshold": float(cuts[0]),
        "baseline": baseline,
        "regions": len(truths),
        "draws": draws,
        "seed": seed,
    }
    return table


def _choices(name: str, given: ArrayLike) -> list[object]:
    values = np.array(given, object).ravel().tolist()
    if not 0 < len(values) <= _MOST_CHOICES:
        raise InputError(f"{name}= takes 1 to {_MOST_CHOICES} numbers, and this has {len(values)}.")
    return values


def _sizes(posterior: Posterior, examined: ArrayLike | None) -> list[float]:
    if examined is None and not posterior.survey.has_sites:
        raise InputError("The survey's rows have no sites to take a size from. Give examined=.")
    given = _choices("examined", samples.usual_size(posterior) if examined is None else examined)
    if samples.counts_people(posterior):
        return [whole_number("examined", at, 1, 1e9) for at in given]
    return [number("examined", at, 0, strict=True) for at in given]


def _check_size(posterior: Posterior, held: int, sizes: list[float]) -> None:
    rounds = sum(sizes) if posterior.survey.kind == "gaussian" else len(sizes)
    if (excess := max(held / _MOST_HELD, held * rounds / _MOST_SIMULATED)) > 1:
        raise InputError(
            f"This plan is {excess:.2g} times as large as the limit on simulated results. Ask for "
            "fewer sites, sizes or draws, or take some of the regions at a time."
        )


def _laid_out(
    weights: sparse.csc_array, layouts: int, count: int, generator: np.random.Generator
) -> np.ndarray:
    """`(layouts, regions, count)` cells, each drawn in proportion to its weight in the region."""
    rows, chosen = weights.tocsr(), []
    for start, stop in itertools.pairwise(rows.indptr):
        chances = rows.data[start:stop].astype(float)
        cells = rows.indices[start:stop]
        chosen.append(generator.choice(cells, (layouts, count), p=chances / chances.sum()))
    return np.stack(chosen, axis=1)


@dataclasses.dataclass(frozen=True, eq=False)
class _Probing(Summing):
    """From the `first` on, each region is one cell, of which the predictor itself is wanted."""

    first: int

    def over(
        self, posterior: Posterior, cells: WeightedCells, predictor: ByDraw, regions: np.ndarray
    ) -> np.ndarray:
        sums = super().over(posterior, cells, predictor, regions)
        if (probes := regions >= self.first).any():
            sums[0, probes] = cells.weights[probes] @ posterior.whole(predictor, len(cells))
        return sums


def _drawn(
    posterior: Posterior, cells: WeightedCells, probed: np.ndarray, seed: int, progress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Joint draws of each region's mean, and of the surface's predictor at the `probed` cells."""
    totals, rows = cells.weights.sum(axis=1), np.arange(len(probed))
    probes = sparse.csc_array((np.ones(len(rows)), (rows, probed)), (len(rows), len(cells)))
    cells = dataclasses.replace(cells, weights=sparse.vstack([cells.weights, probes], "csc"))
    probing = _Probing(np.empty(0), np.ones((1, 1)), first=len(totals))
    [sums] = weighted_sums(posterior, cells, probing, seed, progress)
    return sums[: len(totals)] / totals[:, None], sums[len(totals) :]


def _warn_if_sites_are_alike(posterior: Posterior, places: Places) -> None:
    likelihood = posterior.likelihood
    options = {*likelihood._sampled, *likelihood._given}
    varies = any(at.like_nugget for name, at in likelihood._parameters.items() if name in options)
    if not (varies or np.any(posterior.own_variance(places))):
        warn(
            "This model has no nugget, so it takes neighbouring sites to be alike. If they differ, "
            "the plan asks for too few sites. Fit with a nugget, or with (1 | cluster)."
        )


def _shares(right: np.ndarray, above: np.ndarray) -> dict[str, np.ndarray]:
    """Each share and its error, from `(designs, layouts, sides, draws)` of regions put right."""
    sides, columns = np.array([above.sum(axis=0), (~above).sum(axis=0)]), {}
    for name, counted in zip(_SHARES, ([0, 1], [0], [1]), strict=True):
        hits, cases = right[:, :, counted].sum(axis=2), sides[counted].sum(axis=0)
        usual = cases.mean() or np.nan
        columns[name] = (hits.mean(axis=(1, 2)) / usual).round(12)
        errors = (hits - columns[name][:, None, None] * cases) / usual
        # Neighbouring draws of a chain are alike, so they count in blocks.
        blocks = [at.mean(axis=(1, 2)) for at in np.array_split(errors, _BLOCKS, axis=2)]
        variance = np.var(blocks, axis=0, ddof=1) / _BLOCKS
        variance += errors.mean(axis=2).var(axis=1, ddof=1) / errors.shape[1]
        columns[f"{name}_mcse"] = np.sqrt(variance)
    return columns
