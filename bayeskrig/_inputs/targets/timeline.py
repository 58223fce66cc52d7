"""The times at which a prediction is asked for, and how its results are labelled by them."""

import dataclasses
from collections.abc import Sequence
from typing import Self, Unpack

import numpy as np
import xarray as xr

from bayeskrig._core.errors import InputError, saying_once
from bayeskrig._inputs.accepted import Covariates, Where
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.names import match_column
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.tables.times import asked_times
from bayeskrig._inputs.targets.outcomes import common_targets
from bayeskrig._inputs.targets.targets import Targets
from bayeskrig._inputs.targets.where import Placing


@dataclasses.dataclass(frozen=True)
class Timeline:
    """The covariates at each time. Without `times=` there is one set, and no labels."""

    survey: Survey
    covariates: list[dict[str, RasterLike]]
    labels: np.ndarray | None

    @classmethod
    def of(cls, survey: Survey, times: object, covariates: Covariates) -> Self:
        given, name = as_mapping(covariates), survey.formula.time
        if times is None:
            return cls(survey, [given], None)
        if name is None:
            raise InputError('times= needs a fit that knows the time: bk.fit(..., time="year").')
        if match_column(given, name):
            raise InputError(f"Give the time in times= or as {name!r} in covariates=, not both.")
        values, labels = asked_times(times)
        return cls(survey, [given | {name: value} for value in values], labels)

    @saying_once()
    def targets(
        self, surveys: Sequence[Survey], where: Where, **placing: Unpack[Placing]
    ) -> list[list[Targets]]:
        """For each outcome's survey, the targets at each time."""
        layers: list[list[Targets]] = []
        for covariates in self.covariates:
            layers.append(common_targets(surveys, where, covariates, **placing))
            cells = len(self.covariates) * layers[0][0].layout.active.size
            check_size(cells, "cells", "The maps at all times", "Ask for fewer, or coarser ones.")
        return [*map(list, zip(*layers, strict=True))]

    def stack[Result: (xr.Dataset, xr.DataArray)](
        self, layers: list[Targets], results: list[Result]
    ) -> Result:
        """The results along a `time` dimension; or the only one, labelled with any time it has."""
        if self.labels is not None:
            along = xr.DataArray(self.labels, dims="time", name="time")
            joined = xr.concat(results, along, coords="minimal", compat="override")
            return joined.transpose(*(["draw"] * ("draw" in joined.dims)), "time", ...)
        if self.survey.formula.time is None:
            return results[0]
        times = self.survey.formula.split(layers[0].design).time
        if len(times) and not np.ptp(times):
            return results[0].assign_coords(time=times[0])
        return results[0].assign_coords(time=layers[0].dataset({"at": times})["at"].variable)
