"""The sampler's trace as ArviZ holds it."""

from importlib.metadata import version

import numpy as np
import xarray as xr
from scipy import special

from bayeskrig._core.version import __version__
from bayeskrig._inference.nuts import Trace
from bayeskrig._model.layout import SAMPLE, latent_dataset, posterior_dataset, posteriors_of
from bayeskrig._model.model import Model
from bayeskrig._model.places import Places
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
        **{f"{name}_version": version(name) for name in ("pymc", "nutpie")},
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


def neighbor_attribute(model: Model, number: int) -> str:
    """Under which the posterior holds an outcome's `Correction.error`."""
    return "neighbor_error" + f"_{model.order.index(number)}" * (len(model.outcomes) > 1)


def complete_site_effects(model: Model, idata: xr.DataTree, seed: int) -> None:
    """Where the nugget is the noise of censored rows, add that noise to the sampled field.

    A site's effect is then its rows' mean residual, as it is where none is censored. Given a draw,
    a censored row's value is normal, and cut at its limit.
    """
    [outcome, *_], generator = model.outcomes, np.random.default_rng((seed, 2))
    if not (outcome.row_noise and outcome.fields and outcome.survey.censored):
        return
    [posterior], survey = posteriors_of(model, idata), outcome.survey
    places, sides, counts = Places.of_rows(survey), survey.sides, np.bincount(survey.site)
    stored, beyond = idata["latent"].to_dataset()[Field.stored_as[0]].values, sides != 0
    for number, at in enumerate(np.ndindex(stored.shape[:2])):
        draw = posterior.take(np.array([number]))
        errors = survey.response - draw.mean(places)[:, 0]
        deviations = -sides[beyond] * np.sqrt(draw.values["nugget"])
        chances = special.log_ndtr(errors[beyond] / deviations)
        chances -= generator.exponential(size=len(chances))
        errors[beyond] = deviations * special.ndtri_exp(chances)
        stored[at] += np.bincount(survey.site, errors) / counts


def _observed(model: Model) -> xr.Dataset:
    outcomes = [model.outcomes[at] for at in model.order]
    response = np.concatenate([outcome.survey.response for outcome in outcomes])
    rows = np.concatenate([outcome.survey.rows for outcome in outcomes])
    if len(outcomes) == 1:
        return xr.Dataset({"response": ("row", response)}, {"row": rows})
    names = [outcome.name for outcome in outcomes for _ in outcome.survey.rows]
    coords = {"outcome": ("observation", names), "row": ("observation", rows)}
    return xr.Dataset({"response": ("observation", response)}, coords)
