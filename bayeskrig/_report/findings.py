"""What a report or an interactive map shows, worked out once."""

import dataclasses
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import xarray as xr

from bayeskrig._errors import BayeskrigWarning, InputError, warn
from bayeskrig._figures.districts import Districts, is_aggregated
from bayeskrig._figures.scene import Scene, as_predicted, is_predicted, polygons
from bayeskrig._figures.units import Units
from bayeskrig._inputs import Survey, Targets
from bayeskrig._inputs.covariates import as_mapping
from bayeskrig._inputs.where import _is_layer, _sources

if TYPE_CHECKING:
    from bayeskrig._fit import Fit


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `Fit.report` and `Fit.explore`."""

    where: Any = None
    regions: Any = None
    population: Any = None
    by: Any = None
    thresholds: Any = None
    classes: Any = None
    resolution: float | None = None
    covariates: Any = None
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

    fit: "Fit"
    prediction: xr.Dataset
    scene: Scene | None
    districts: Districts | None
    #: Sentences on the covariate values that were used, where no raster gave them.
    held: tuple[str, ...]
    #: Every warning so far: the fit's own, and those of the map and districts.
    doubts: tuple[str, ...]

    @classmethod
    def of(cls, fit: "Fit", request: Request) -> Self:
        survey, where, regions = fit._record.problem.survey, request.where, request.regions
        for_map = request.options("thresholds", "resolution", "covariates", "progress")
        for_regions = request.options("population", "by", "classes", "progress")
        if regions is not None and not is_aggregated(regions):
            for_regions |= request.options("thresholds", "covariates")
            if is_predicted(where):
                for_map.pop("covariates", None)
                for_regions = {"thresholds": where.coords.get("threshold", ())} | for_regions
        held = _held(request.covariates)

        with noting_doubts() as doubts:
            districts = None if regions is None else Districts.of(fit, regions, for_regions)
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
                prediction = fit.predict(where, **for_map)
            scene = Scene.of(survey, prediction, outlines) if len(survey.space.names) == 2 else None
        return cls(fit, prediction, scene, districts, held, (*fit._record.doubts, *doubts))

    @property
    def survey(self) -> Survey:
        return self.fit._record.problem.survey

    @property
    def units(self) -> Units:
        return Units.of(self.fit._record.posterior)


@contextmanager
def noting_doubts() -> Iterator[list[str]]:
    """Collect our warnings, whatever the user's filters, and then pass each warning on once."""
    doubts: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayeskrigWarning)
            yield doubts
    finally:
        for each in caught:
            if not issubclass(each.category, BayeskrigWarning):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif str(each.message) not in doubts:
                doubts.append(str(each.message))
                warn(doubts[-1])


def _held(covariates: Any) -> tuple[str, ...]:
    constants = [
        f"{name} = {source}"
        for name, source in as_mapping(covariates).items()
        if not _is_layer(source)
    ]
    return (f"Predictions hold {', '.join(constants)} everywhere.",) if constants else ()


def _sites_if_no_grid(survey: Survey) -> tuple[Targets | None, tuple[str, ...]]:
    """None for the default grid; or the sites, where only they have the covariates."""
    try:
        _sources(survey, {}, {})
    except InputError:
        reason = "The covariates are known only at the sites"
    else:
        if len(survey.space.names) <= 2:
            return None, ()
        reason = "The sites have three coordinates"
    design = pd.DataFrame(survey.design).groupby(survey.site).mean()
    sites = Targets.at_points(survey.space, survey.coordinates, design.to_numpy(), design.index)
    return sites, (f"{reason}, so predictions are made there, at each site's mean of each term.",)
