"""`Fit.predict`, in chunks."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._distributed.chunks import Chunks
from bayeskrig._distributed.lazy import lazy_layers, one_time
from bayeskrig._distributed.once import Once
from bayeskrig._inputs import Targets, Timeline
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
    chunks: Chunks,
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
        return layers[0].assign_coords(time=one_time(plans[0]))
    return timeline.stack(plans, layers)


def _predict(
    posterior: Posterior,
    kriging: Once[Kriging],
    options: tuple[Quantity, float, np.ndarray],
    targets: Targets,
) -> xr.Dataset:
    return maps.predict(posterior, targets, *options, False, kriging())
