"""The lattice of cells over some regions, with what each cell weighs and holds."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, collecting_warnings
from bayeskrig._inference.record import Fitted
from bayeskrig._inputs import Space, Survey, Timeline
from bayeskrig._inputs.limits import LIMITS, MOST_POINTS, check_size
from bayeskrig._inputs.rasters import RasterLike, is_layer
from bayeskrig._inputs.rasters.stacks import layer_at
from bayeskrig._inputs.regions.labelled import Regions
from bayeskrig._inputs.regions.lattice import (
    Lattice,
    check_cell_count,
    choose_lattice,
    coarsened,
    warn_about_size,
)
from bayeskrig._inputs.regions.pieces import Pieces
from bayeskrig._inputs.regions.reading import shapes_in
from bayeskrig._inputs.regions.weights import Weights, by_area, by_population
from bayeskrig._inputs.space import crs_text
from bayeskrig._inputs.tables.missing import MissingCodes
from bayeskrig._inputs.tables.times import as_times, check_times
from bayeskrig._inputs.targets.variables import (
    is_constant,
    rasters_among,
    sources_for_regions,
    variable_sources,
)
from bayeskrig._prediction.districts import warnings
from bayeskrig._prediction.districts.covariates import CellDesign
from bayeskrig._prediction.districts.squares import Squares

_PROBED_DRAWS = 200


@dataclasses.dataclass(frozen=True, eq=False)
class Period:
    """The weights and the cells' design at one time. A fit without time has one period."""

    weights: Weights
    #: `(cells, strata, width)`.
    designs: np.ndarray
    #: Each region's share of weight with borrowed covariates, and whether it can be estimated.
    imputed: np.ndarray
    known: np.ndarray

    @classmethod
    def of(
        cls,
        survey: Survey,
        regions: Regions,
        lattice: Lattice,
        sources: dict[str, RasterLike],
        weights: Weights,
        measure: str,
        strata: list[dict[str, RasterLike]],
    ) -> Self:
        size = len(weights.cells) * len(strata) * len(survey.terms)
        check_size(size, "design values", "The regions' cells", "Use a coarser resolution=.")
        each = [CellDesign.of(survey, sources | stratum, lattice, weights) for stratum in strata]
        imputed, off_map = warnings.warn_about_covariates(regions, weights, each[0], measure)
        warnings.warn_about_distance(regions, weights, survey, lattice)
        values = np.stack([design.values for design in each], axis=1)
        for at, stratum in enumerate(strata if len(weights.levels) else ()):
            constants = {name: one for name, one in (sources | stratum).items() if is_constant(one)}
            levels = weights.levels.assign(**constants)
            values[:, at] = survey.formula.with_levels(values[:, at], levels)
        return cls(weights, values, imputed, (weights.totals > 0) & ~off_map)


@dataclasses.dataclass(frozen=True, eq=False)
class Cover:
    lattice: Lattice
    #: As in `Squares`.
    stride: int
    #: From the earliest, and the time of each as results show it.
    periods: list[Period]
    times: np.ndarray
    #: Whether any covariate is a raster, and whether an offset keeps cases from being counted.
    rasters: bool
    offset: bool

    @classmethod
    def of(
        cls,
        fit: Fitted,
        districts: Regions,
        timeline: Timeline,
        strata: list[dict[str, RasterLike]],
        population: RasterLike | None,
        missing: MissingCodes,
        resolution: float | None,
        exact: bool,
        progress: bool,
    ) -> Self:
        is_column = isinstance(population, str) and population in districts.table
        if is_column and not is_layer(population):
            raise InputError(
                "population= is a raster, which says where in a region people live. Without one, "
                f"leave it out, and multiply `prediction` by the column {population!r} for cases."
            )
        posterior, every = fit._record.posterior, fit._record.posteriors
        survey = posterior.survey  # with the sites of every outcome
        # Draws are joint between outcomes only on the same cells.
        range_ = min(at.covariance.shortest_range(at.values) for at in every)
        fields = [at.at_most(_PROBED_DRAWS).field for at in every if at.outcome.fields]
        measure, crs = "area" if population is None else "population", crs_text(districts.table.crs)
        with collecting_warnings():  # so that each is raised once, rather than at each time
            sources = [variable_sources(survey, at | strata[0], {}) for at in timeline.covariates]
            sources, population = sources_for_regions(sources, population, missing)
            numbers = [_time_of(survey, each) for each in sources]
            order = np.argsort(np.array(numbers, float))
            sources, rasters = [sources[at] for at in order], rasters_among(sources[0])
            people = [
                None if population is None else layer_at(population, "population", numbers[at])
                for at in order
            ]
            lattice = choose_lattice(survey, range_, resolution, rasters, crs)
            shapes = shapes_in(districts.table, lattice.crs)
            if resolution is None:
                lattice = coarsened(lattice, shapes)
            stride = 1 if exact else Squares.largest(lattice, fields, len(sources))
            if resolution is not None:
                check_cell_count(lattice, shapes, min(MOST_POINTS * stride**2, LIMITS["cells"]))
            warn_about_size(float(lattice.sides(survey.space).max()), range_, survey.space.unit)
            pieces = Pieces.of(districts.table, survey.formula.needs, sources[0])
            weights = _weights(districts, pieces, lattice, survey.space, people, progress)
            periods = [
                Period.of(survey, districts, lattice, *both, measure, strata)
                for both in zip(sources, weights, strict=True)
            ]
            offset = any(warnings.warn_about_offset(posterior, at.designs[:, 0]) for at in periods)
            warnings.warn_about_groups(districts, survey, sources[0])
        times = np.array(numbers) if timeline.labels is None else timeline.labels[order]
        return cls(lattice, stride, periods, times, bool(rasters), offset)


def _time_of(survey: Survey, sources: dict[str, RasterLike]) -> float | None:
    """The time that these sources are for, if the fit has one."""
    if (name := survey.formula.time) is None:
        return None
    if not is_constant(sources[name]):
        raise InputError(f"Regions are estimated at one {name!r} each. Give them as times=[...].")
    times = as_times(pd.Series([sources[name]], name=name))[0].to_numpy()
    check_times(times, survey.columns.time)
    return float(times[0])


def _weights(
    regions: Regions,
    pieces: Pieces,
    lattice: Lattice,
    space: Space,
    people: Sequence[RasterLike | None],
    progress: bool,
) -> list[Weights]:
    """For each of `people`, a raster or None; one that repeats is weighed once."""
    found: dict[int, Weights] = {}
    for key, source in {id(source): source for source in people}.items():
        if source is None:
            weights = by_area(lattice, shapes_in(pieces.table, lattice.crs), space, progress)
        else:
            weights = by_population(lattice, pieces.table, source, progress)
        found[key] = pieces.gathered(weights)
        warnings.warn_about_weights(regions, found[key], "area" if source is None else "population")
    return [found[id(source)] for source in people]
