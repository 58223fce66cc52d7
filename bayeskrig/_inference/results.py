"""The sampler's trace as ArviZ holds it."""

import numpy as np
import xarray as xr

from bayeskrig._core.version import __version__
from bayeskrig._inference.nuts import Trace
from bayeskrig._model.layout import SAMPLE, latent_dataset, posterior_dataset
from bayeskrig._model.model import Model
from bayeskrig._model.terms import Field


def inference_data(
    model: Model,
    order: np.ndarray,
    latent: list[dict[str, int]],
    trace: Trace,
    attributes: dict[str, float],
) -> xr.DataTree:
    """All groups. `order` is that of the sites, and `latent` says what else the trace holds."""
    posterior = posterior_dataset(model, trace.parameters)
    posterior.attrs = {
        "inference_library": "bayeskrig",
        "inference_library_version": __version__,
        "sampler": "NUTS (nutpie)",
        **attributes,
    }
    statistics = {name: (SAMPLE, values) for name, values in trace.statistics.items()}
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(statistics, {name: posterior[name] for name in SAMPLE}),
        "observed_data": _observed(model),
    }
    if sizes := [size for terms in latent for size in terms.values()]:
        parts = iter(np.split(trace.latent(), np.cumsum(sizes), axis=-1))
        effects = [{name: next(parts) for name in terms} for terms in latent]
        for own in filter(lambda own: Field.name in own, effects):
            own[Field.name] = own[Field.name][..., np.argsort(order)]
        groups["latent"] = latent_dataset(model, posterior, effects)
    return xr.DataTree.from_dict(groups)


def _observed(model: Model) -> xr.Dataset:
    outcomes = [model.outcomes[at] for at in model.order]
    response = np.concatenate([outcome.survey.response for outcome in outcomes])
    rows = np.concatenate([outcome.survey.rows for outcome in outcomes])
    if len(outcomes) == 1:
        return xr.Dataset({"response": ("row", response)}, {"row": rows})
    names = [outcome.name for outcome in outcomes for _ in outcome.survey.rows]
    coords = {"outcome": ("observation", names), "row": ("observation", rows)}
    return xr.Dataset({"response": ("observation", response)}, coords)
