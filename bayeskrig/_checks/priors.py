"""The prior as draws and as densities, laid out as the posterior is."""

import numpy as np
import xarray as xr
from scipy import special

from bayeskrig._core.errors import InputError
from bayeskrig._core.parameters import Values
from bayeskrig._model.layout import as_dataset, own_values, posterior_dataset
from bayeskrig._model.model import Model
from bayeskrig._model.priors.collection import Priors, as_given
from bayeskrig._model.priors.distribution import Prior

_SCORES = np.linspace(-5, 5, 1001)
_MOST_TRIES = 1_000_000


def draw_prior(model: Model, count: int, generator: np.random.Generator) -> xr.Dataset:
    """Independent draws of every parameter, as one chain."""
    each = [_ordered(outcome.priors, count, generator) for outcome in model.outcomes]
    return posterior_dataset(model, np.hstack(each)[None])


def _ordered(priors: Priors, count: int, generator: np.random.Generator) -> np.ndarray:
    tries = count
    while True:
        draws = _unordered(priors, tries, generator)
        order = [draws[longer] > draws[shorter] for longer, shorter in priors.floors.items()]
        kept = np.flatnonzero(np.all([np.ones(tries, bool), *order], axis=0))[:count]
        if len(kept) == count:
            break
        if (tries := 4 * tries) > max(_MOST_TRIES, 16 * count):
            raise InputError("The ranges' priors almost never put them in order, shortest first.")
    draws["Intercept"] -= priors.rise_to_centre(draws)
    return np.column_stack([draws[name][kept] for name in (*priors.scalars, *priors.effects)])


def _unordered(priors: Priors, count: int, generator: np.random.Generator) -> Values:
    """Each from its own prior, except that the nugget is held below any sill."""
    draws: Values = {}
    for name, prior in priors.named.items():
        if not isinstance(prior, Prior):
            draws[name] = np.full(count, prior)
        elif name in ("sill", "nugget"):
            ends = priors.support(name, draws)
            shares = special.ndtr(
                [normal_scores(prior, end + np.zeros(count)) for end in (ends.low, ends.high)]
            )
            draws[name] = np.clip(prior.quantiles(generator.uniform(*shares)), ends.low, ends.high)
        else:
            draws[name] = prior.quantiles(generator.random(count))
    return draws


def log_prior(model: Model, posterior: xr.Dataset) -> xr.Dataset:
    """The log prior density of each sampled parameter, up to a constant."""
    each, densities = own_values(model, posterior), {}
    for outcome, values in ((model.outcomes[at], each[at]) for at in model.order):
        draws = as_given(outcome.priors, values)
        for name, prior in outcome.priors.named.items():
            if isinstance(prior, Prior):
                density = prior.log_density(draws[name])
                if name == "nugget" and "sill" in outcome.priors.variogram:
                    density = density - special.log_ndtr(normal_scores(prior, draws["sill"]))
                densities[outcome.label(name)] = density.reshape(posterior.sizes["chain"], -1)
    if not densities:
        return xr.Dataset()
    return as_dataset(model, densities).assign_coords(chain=posterior.chain, draw=posterior.draw)


def normal_scores(prior: Prior, values: np.ndarray) -> np.ndarray:
    """Values on the scale where their prior is standard normal, cut off at ±5."""
    return np.interp(values, prior.quantiles(special.ndtr(_SCORES)), _SCORES)
