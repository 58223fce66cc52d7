"""`Fit.predict`, in chunks."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._distributed.lazy import lazy_layers
from bayeskrig._distributed.once import Once
from bayeskrig._errors import InputError
from bayeskrig._inputs import Targets, Timeline
from bayeskrig._inputs.rasters import is_raster
from bayeskrig._inputs.times import as_times
from bayeskrig._inputs.where import MapPlan, plan_targets
from bayeskrig._prediction import maps
from bayeskrig._prediction.kriging import Kriging, kriging_of
from bayeskrig._prediction.options import Quantity
from bayeskrig._prediction.posterior import Posterior


def lazy_map(
    posterior: Posterior,
    timeline: Timeline,
    where: Any,
    reading: dict[str, Any],
    chunks: Any,
    quantity: Quantity,
    interval: float,
    thresholds: np.ndarray,
) -> xr.Dataset:
    """What `maps.predict` gives at each time, with dask arrays for values."""
    survey, posterior = posterior.survey, posterior.take(posterior.by_shape)
    plans: list[Any] = [
        plan_targets(survey, where, covariates=covariates, **reading)
        for covariates in timeline.covariates
    ]
    options = quantity, interval, thresholds
    predict = partial(_predict, posterior, Once(partial(kriging_of, posterior)), options)
    layers = lazy_layers(predict, plans, where, chunks)
    if isinstance(plans[0], MapPlan) and survey.formula.time and timeline.labels is None:
        return layers[0].assign_coords(time=_one_time(plans[0].sources[survey.formula.time]))
    return timeline.stack(plans, layers)


def _predict(
    posterior: Posterior,
    kriging: Once[Kriging],
    options: tuple[Quantity, float, np.ndarray],
    targets: Targets,
) -> xr.Dataset:
    return maps.predict(posterior, targets, *options, False, kriging())


def _one_time(source: Any) -> float:
    if np.ndim(source) or is_raster(source):
        raise InputError("A map in chunks needs one time for all of its cells. Give times=.")
    return as_times(pd.Series([source], name="the time"))[0].iloc[0]
