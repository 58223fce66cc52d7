"""The prior as draws and as densities, laid out as the posterior is."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import special

from bayeskrig._inference.convergence import scalar_draws
from bayeskrig._inference.distribution import Prior
from bayeskrig._inference.priors import Priors, term_label
from bayeskrig._inference.problem import Problem

type Draws = dict[str, np.ndarray]

_SCORES = np.linspace(-5, 5, 1001)


def draw_prior(problem: Problem, count: int, generator: np.random.Generator) -> xr.Dataset:
    """Independent draws of every parameter, as one chain."""
    priors = problem.priors
    draws: Draws = {}
    for name, prior in priors.named.items():
        if isinstance(prior, Prior):
            low, high = _bounds(priors, name, draws)
            first, last = (special.ndtr(normal_scores(prior, end)) for end in (low, high))
            shares = first + (last - first) * generator.random((1, count))
            draws[name] = np.clip(prior.quantiles(shares[0])[None], low, high)
        else:
            draws[name] = np.full((1, count), prior)
    draws["Intercept"] -= _rise_to_centre(priors, draws)
    if "sill" in draws:
        draws["partial_sill"] = np.maximum(draws["sill"] - draws["nugget"], 1e-12 * draws["sill"])
    else:
        draws["sill"] = draws["partial_sill"] + draws["nugget"]
    if not problem.survey.intercept:
        del draws["Intercept"]
    return _as_dataset(priors, draws).assign_coords(chain=[0], draw=np.arange(count))


def log_prior(priors: Priors, posterior: xr.Dataset) -> xr.Dataset:
    """The log prior density of each sampled parameter, up to a constant."""
    draws, densities = as_given(priors, posterior), {}
    for name, prior in priors.named.items():
        if isinstance(prior, Prior):
            densities[name] = prior.log_density(draws[name].ravel()).reshape(draws[name].shape)
            densities[name] -= special.log_ndtr(
                normal_scores(prior, _bounds(priors, name, draws)[1])
            )
    return _as_dataset(priors, densities).assign_coords(chain=posterior.chain, draw=posterior.draw)


def as_given(priors: Priors, posterior: xr.Dataset) -> Draws:
    """Draws of what the priors are stated for: the intercept's applies at `priors.centre`."""
    draws = scalar_draws(posterior)
    return draws | {"Intercept": draws.get("Intercept", 0.0) + _rise_to_centre(priors, draws)}


def normal_scores(prior: Prior, values: np.ndarray | float) -> np.ndarray:
    """Values on the scale where their prior is standard normal, cut off at ±5."""
    return np.asarray(np.interp(values, prior.quantiles(special.ndtr(_SCORES)), _SCORES))


def _bounds(priors: Priors, name: str, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Under a prior on the sill, it lies above the least nugget, and the nugget below it."""
    if name not in priors.free:
        return np.array(-np.inf), np.array(np.inf)
    capped = name == "nugget" and "sill" in priors.variogram
    support = priors.support(name, draws["sill"] if capped else np.inf)
    return support.low, support.high


def _rise_to_centre(priors: Priors, draws: Draws) -> np.ndarray:
    terms = zip(priors.coefficients, priors.centre, strict=True)
    return np.sum([centre * draws[term_label(term)] for term, centre in terms], axis=0)


def _as_dataset(priors: Priors, named: Mapping[str, np.ndarray]) -> xr.Dataset:
    """The inverse of `scalar_draws`."""
    variables = {name: xr.Variable(("chain", "draw"), values) for name, values in named.items()}
    terms = [term for term in priors.coefficients if term_label(term) in variables]
    if not terms:
        return xr.Dataset(variables)
    coefficients = xr.Variable.concat([variables.pop(term_label(term)) for term in terms], "term")
    return xr.Dataset(
        variables | {"coefficients": coefficients.transpose(..., "term")}, {"term": terms}
    )
