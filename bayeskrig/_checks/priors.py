"""The prior as draws and as densities, laid out as the posterior is."""

import numpy as np
import xarray as xr
from scipy import special

from bayeskrig._errors import InputError
from bayeskrig._inference.convergence import scalar_draws
from bayeskrig._inference.distribution import Prior
from bayeskrig._inference.priors import Priors, quantile, term_label
from bayeskrig._inference.problem import Problem
from bayeskrig._inference.results import as_dataset, posterior_dataset
from bayeskrig._parameters import Values, labelled

_SCORES = np.linspace(-5, 5, 1001)
_MOST_TRIES = 1_000_000


def draw_prior(problem: Problem, count: int, generator: np.random.Generator) -> xr.Dataset:
    """Independent draws of every parameter, as one chain."""
    priors, tries = problem.priors, count
    while True:
        draws = _unordered(priors, tries, generator)
        order = [draws[longer] > draws[shorter] for longer, shorter in priors.floors.items()]
        kept = np.flatnonzero(np.all([np.ones(tries, bool), *order], axis=0))[:count]
        if len(kept) == count:
            break
        if (tries := 4 * tries) > max(_MOST_TRIES, 16 * count):
            raise InputError("The ranges' priors almost never put them in order, shortest first.")
    draws["Intercept"] -= _rise_to_centre(priors, draws)
    names = [*priors.scalars, "Intercept", *map(term_label, priors.coefficients)]
    return posterior_dataset(problem, np.column_stack([draws[name][kept] for name in names])[None])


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


def log_prior(problem: Problem, posterior: xr.Dataset) -> xr.Dataset:
    """The log prior density of each sampled parameter, up to a constant."""
    priors = problem.priors
    draws, densities = as_given(priors, posterior), {}
    stored = {term_label(term): labelled("coefficients", term) for term in priors.coefficients}
    for name, prior in priors.named.items():
        if isinstance(prior, Prior):
            density = prior.log_density(draws[name].ravel()).reshape(draws[name].shape)
            if name == "nugget" and "sill" in priors.variogram:
                density = density - special.log_ndtr(normal_scores(prior, draws["sill"]))
            densities[stored.get(name, name)] = density
    if not densities:
        return xr.Dataset()
    dataset = as_dataset(densities, len(problem.field.structures))
    return dataset.assign_coords(chain=posterior.chain, draw=posterior.draw)


def as_given(priors: Priors, posterior: xr.Dataset) -> Values:
    """Draws of what the priors are stated for: the intercept's applies at `priors.centre`."""
    draws = scalar_draws(posterior)
    for name in priors.directions:
        start = quantile(priors.free[name], 0.5) - 90
        draws[name] = start + (draws[name] - start) % 180
    return draws | {"Intercept": draws.get("Intercept", 0.0) + _rise_to_centre(priors, draws)}


def normal_scores(prior: Prior, values: np.ndarray) -> np.ndarray:
    """Values on the scale where their prior is standard normal, cut off at ±5."""
    return np.interp(values, prior.quantiles(special.ndtr(_SCORES)), _SCORES)


def _rise_to_centre(priors: Priors, draws: Values) -> np.ndarray:
    terms = zip(priors.coefficients, priors.centre, strict=True)
    return np.sum([centre * draws[term_label(term)] for term, centre in terms], axis=0)
