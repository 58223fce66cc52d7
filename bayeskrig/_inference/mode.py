"""A normal approximation to the posterior of the variogram, in the sampler's coordinates."""

import itertools
import math
from typing import Any

import numpy as np
from scipy import optimize

from bayeskrig._inference.distribution import Prior
from bayeskrig._inference.priors import Priors
from bayeskrig._inference.standin import StandIn, Variograms
from bayeskrig._math import namespace
from bayeskrig._sequential import extent


def split_sill(log_sill: Any, log_ratio: Any) -> tuple[Any, Any]:
    """Log partial sill and log nugget, from the coordinates in which they are sampled.

    Data often fix the sum of the two but not their ratio, which bends their logarithms' posterior
    into an L. This map straightens it, and its Jacobian is 1.
    """
    log_partial_sill = log_sill - namespace(log_ratio).softplus(log_ratio)
    return log_partial_sill, log_partial_sill + log_ratio


def constrain(priors: Priors, points: np.ndarray) -> tuple[Variograms, np.ndarray]:
    """The variograms at unconstrained `(count, free)` points, and their log prior density."""
    if priors.paired:
        points = np.column_stack([points[:, :-2], *split_sill(*points[:, -2:].T)])
    values: Variograms = {}
    log_prior, columns = np.zeros(len(points)), iter(points.T)
    for name, prior in priors.variogram.items():
        if isinstance(prior, Prior):
            support = priors.support(name, values.get("sill", math.inf))
            values[name], slope = support.constrain(next(columns))
            log_prior += slope + prior.log_density(values[name])
        else:
            values[name] = np.full(len(points), prior)
    if "sill" in values:
        sill = values.pop("sill")
        values["partial_sill"] = np.maximum(sill - values["nugget"], 1e-12 * sill)
    return values, log_prior


def first_guess(model: StandIn) -> np.ndarray:
    """The best of a few variograms that share out the residual variance."""
    problem = model.problem
    variance = max(model.triangle[-1, -1] ** 2 / model.precisions.sum(), 1e-200)
    variance = variance if problem.marginal else max(variance, 0.1)
    ranges, shares = np.array(list(itertools.product([0.02, 0.08, 0.25, 0.8], [0.1, 0.5]))).T
    guesses = {
        "range": ranges * extent(problem.survey.positions),
        "partial_sill": variance * (1 - shares),
        "sill": np.full(len(shares), variance),
        "nugget": variance * shares,
    }
    sill = problem.priors.variogram.get("sill", math.inf)
    points = np.empty((len(shares), len(problem.priors.free)))
    for column, name in enumerate(problem.priors.free):
        support = problem.priors.support(name, sill)
        points[:, column] = support.free(guesses[name], guesses[name] / 10)
        if name == "sill":
            sill = support.constrain(points[:, column])[0]
    if problem.priors.paired:
        points[:, -2:] = np.log([guesses["sill"], shares / (1 - shares)]).T
    return points[_cost(model, points).argmin()]


def _cost(model: StandIn, points: np.ndarray) -> np.ndarray:
    variograms, log_prior = constrain(model.problem.priors, points)
    cost = -(model.log_likelihood(variograms) + log_prior)
    return np.where(np.isfinite(cost), cost, 1e30)


def find_mode(model: StandIn, start: np.ndarray) -> np.ndarray:
    """The most probable unconstrained variogram parameters."""
    if not start.size:
        return start
    step = 1e-3
    stencil = step * np.vstack([0 * start, np.eye(len(start)), -np.eye(len(start))])

    def cost_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        costs = _cost(model, point + stencil)
        ahead, behind = costs[1:].reshape(2, -1)
        return costs[0], (ahead - behind) / (2 * step)

    # Scaled by the number of sites, the first step is modest whatever their number.
    scale = len(model.site_precisions) / 20 + 1
    result = optimize.minimize(
        lambda point: tuple(part / scale for part in cost_and_gradient(point)),
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(start - 20, start + 20),
        options={"gtol": 0.1 / scale, "ftol": 1e-9, "maxfun": 60},
    )
    return result.x


def spread(model: StandIn, mode: np.ndarray) -> np.ndarray:
    """A root of the covariance at the mode, kept finite where the posterior is flat."""
    size, step = len(mode), 0.05
    if not size:
        return np.zeros((0, 0))
    pairs = list(itertools.combinations_with_replacement(range(size), 2))
    moves = step * np.array([np.eye(size)[one] + np.eye(size)[other] for one, other in pairs]) / 2
    costs = _cost(model, mode + np.vstack([0 * mode, moves, -moves]))
    bends = dict(zip(pairs, costs[1:].reshape(2, -1).sum(axis=0) - 2 * costs[0], strict=True))
    hessian = np.empty((size, size))
    for one, other in pairs:
        mixed = 2 * bends[one, other] - (bends[one, one] + bends[other, other]) / 2
        hessian[one, other] = hessian[other, one] = mixed / step**2
    curvatures, directions = np.linalg.eigh(hessian)
    return directions / np.sqrt(np.clip(curvatures, 0.25, 1e10))
