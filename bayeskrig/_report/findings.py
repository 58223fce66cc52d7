"""What a report or an interactive map shows, worked out once."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.errors import InputError, collecting_warnings
from bayeskrig._figures.districts import Districts, is_aggregated
from bayeskrig._figures.outcomes import own_options, own_result
from bayeskrig._figures.scene import Scene, as_predicted, is_predicted, polygons
from bayeskrig._figures.sites import site_targets
from bayeskrig._figures.units import Units, time_label
from bayeskrig._inference.record import Fitted
from bayeskrig._inputs import Survey, Targets
from bayeskrig._inputs.accepted import Covariates, Polygons, Where
from bayeskrig._inputs.names import match_column
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.regions.zones import is_zones
from bayeskrig._inputs.targets.variables import rasters_among, variable_sources
from bayeskrig._prediction.options import age_of, at_age
from bayeskrig._prediction.predict import predict
from bayeskrig._prediction.thresholds import Cuts
from bayeskrig._report.prose import of_results


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `Fit.report` and `Fit.explore`."""

    where: Where = None
    regions: Polygons | None = None
    population: RasterLike | None = None
    by: str | Sequence[str] | None = None
    thresholds: Cuts = None
    classes: Sequence[float] | Mapping[str, float] | None = None
    resolution: float | None = None
    covariates: Covariates = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.regions is None and (unused := list(self.options("population", "by", "classes"))):
            raise InputError(f"{unused[0]}= is for districts. Give their polygons as regions=.")

    def options(self, *names: str) -> dict[str, Any]:
        """Those of the named arguments that were given."""
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    """A fit with its map and districts. `scene` is None unless the survey has two coordinates."""

    fit: Fitted
    prediction: xr.Dataset
    scene: Scene | None
    districts: Districts | None
    #: Sentences on the covariate values that were used where no raster gave them, and the time.
    held: tuple[str, ...]
    #: Every warning so far: the fit's own, and those of the map and districts.
    warnings: tuple[str, ...]

    @classmethod
    def each(cls, fit: Fitted, request: Request) -> list[Self]:
        """One for each outcome."""
        found = []
        for one in fit._each:
            given = (
                own_options(one._record, vars(request)) if fit._record.shown[1:] else vars(request)
            )
            own = {name: own_result(one._record, value) for name, value in given.items()}
            found.append(cls.of(one, Request(**own)))
        return found

    @classmethod
    def of(cls, fit: Fitted, request: Request) -> Self:
        survey, where, regions = fit._record.survey, request.where, request.regions
        _check_one_time(survey, where, regions)
        if is_predicted(where) and "time" in where.dims:
            where = where.squeeze("time")
        for_map = request.options("thresholds", "resolution", "covariates", "progress")
        for_regions = request.options("population", "by", "classes", "progress")
        if regions is not None and not is_aggregated(regions):
            for_regions |= request.options("thresholds", "covariates")
            if is_predicted(where):
                for_map.pop("covariates", None)
                for_regions = {"thresholds": where.coords.get("threshold", ())} | for_regions
        held = _held(survey, request.covariates)

        with collecting_warnings() as warnings:
            if is_predicted(where) and regions is not None and not is_aggregated(regions):
                for_regions = _at_the_time_of(where, survey, for_regions)
                for_regions |= {"age": age_of(where.attrs)}
            districts = None if regions is None else Districts.of(fit, regions, for_regions)
            if not is_predicted(where) and is_aggregated(regions):
                for_map = _at_the_time_of(regions, survey, for_map)
                for_map |= {"age": age} if (age := age_of(regions.attrs)) else {}
            outlines = None if districts is None else districts.table
            if is_predicted(where):
                prediction = as_predicted(where, survey, for_map)
            else:
                if districts is not None:
                    for_map = {"thresholds": list(districts.estimates.exceedance)} | for_map
                elif len(survey.space.names) == 2:
                    outlines = polygons(where, survey, None)
                where = outlines if where is None else where
                if where is None and for_map.keys() <= {"thresholds", "progress"}:
                    where, held = _sites_if_no_grid(survey)
                prediction = predict(fit, where, **for_map)
            scene = Scene.of(survey, prediction, outlines) if len(survey.space.names) == 2 else None
        held += _when(survey, scene)
        return cls(fit, prediction, scene, districts, held, (*fit._record.warnings, *warnings))

    @property
    def survey(self) -> Survey:
        return self.fit._record.survey

    def methods(self) -> list[str]:
        """How the map and the districts were made."""
        results = [self.prediction, *([self.districts.table] if self.districts else [])]
        return [*of_results(self.fit, results), *self.held]

    @property
    def units(self) -> Units:
        return Units.of(at_age(self.fit._record.posterior, age_of(self.prediction.attrs)))


def _held(survey: Survey, covariates: Covariates) -> tuple[str, ...]:
    given = as_mapping(covariates)
    scenario = match_column(given, survey.formula.rounds or "")
    constants = [
        f"{name} = {source}"
        for name, source in given.items()
        if name != scenario and not is_zones(source)
        if not rasters_among({name: source}) and not match_column([survey.formula.time or ""], name)
    ]
    words = [f"Predictions hold {', '.join(constants)} everywhere."] * bool(constants)
    other = f"Predictions are for a scenario: other {scenario!r} than those that were fitted."
    return (*words, *[other] * bool(scenario))


def _sites_if_no_grid(survey: Survey) -> tuple[Targets | None, tuple[str, ...]]:
    """None for the default grid; or the sites, where only they have the covariates."""
    try:
        variable_sources(survey, {}, {})
    except InputError:
        reason = "The covariates are known only at the sites"
    else:
        if len(survey.space.names) <= 2:
            return None, ()
        reason = "The sites have three coordinates"
    words = f"{reason}, so predictions are made there, at each site's mean of each term."
    return site_targets(survey), (words,)


def _at_the_time_of(
    result: xr.Dataset | pd.DataFrame, survey: Survey, options: dict[str, Any]
) -> dict[str, Any]:
    """The options for the map or the districts, so that they match the other, which is finished."""
    name, given = survey.formula.time, as_mapping(options.get("covariates"))
    if name is None or "time" not in result or match_column(given, name):
        return options
    times = np.unique(result["time"])
    return options | {"covariates": given | {name: times[0]}} if len(times) == 1 else options


def _check_one_time(survey: Survey, where: Where, regions: Polygons | None) -> None:
    several = is_predicted(where) and where.sizes.get("time", 1) > 1
    if is_aggregated(regions) and survey.formula.time is not None and "time" in regions:
        several |= regions["time"].nunique() > 1
    if several:
        raise InputError(
            "A report or an interactive map shows one time. Select it, as in .sel(time=2010) or "
            "table[table.time == 2010]; or draw them all with fit.plot.map or fit.plot.districts."
        )


def _when(survey: Survey, scene: Scene | None) -> tuple[str, ...]:
    if scene is None or not scene.times:
        return ()
    last = scene.times == [time_label(survey.formula.time, survey.columns.time.max())]
    words = "the survey's last time, " if last else ""
    return (f"The map is for {words}{scene.times[0]}.",)
