"""A rough fit that tells the sampler where to look. It affects speed, never the posterior."""

import dataclasses

import numpy as np

from bayeskrig._compiled import kernel
from bayeskrig._inference.mode import constrain, find_mode, first_guess, spread
from bayeskrig._inference.problem import Problem
from bayeskrig._inference.standin import StandIn, Variograms
from bayeskrig._sequential import even_noise, gather_back, innovations, propagate

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@dataclasses.dataclass(frozen=True)
class Pilot:
    """A normal approximation to the parameters, and the sweep's guide for the field."""

    standin: StandIn
    #: Unconstrained variogram parameters, and a root of their covariance.
    mode: np.ndarray
    spread: np.ndarray
    #: Intercept and coefficients, likewise.
    effects: np.ndarray
    effect_spread: np.ndarray
    #: A row a place, laid out as `sweep` describes; empty where the field is integrated out.
    guide: np.ndarray

    def variograms(self, reach: float) -> Variograms:
        """Variograms on a sphere `reach` standard deviations from the mode."""
        directions = np.random.default_rng(0).normal(size=(96, len(self.mode)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        points = self.mode + reach * directions @ self.spread.T
        return constrain(self.standin.problem.priors, points)[0]


def run_pilot(problem: Problem) -> Pilot:
    """Alternate between the variogram's mode and the stand-in that it implies."""
    values, variances = problem.likelihood._empirical(problem.likelihood._rows(problem.survey))
    if problem.marginal:
        model = StandIn(problem, values, np.ones(len(values)))
        mode = find_mode(model, first_guess(model))
        products = model.forms(constrain(problem.priors, mode[None])[0])[1][0]
        return Pilot(model, mode, spread(model, mode), *model.effects(products), np.zeros((0, 0)))

    model = StandIn(problem, values, 1 / variances)
    mode = first_guess(model)
    for _ in range(5):
        model = _Field(problem, mode).settle(model)[0]
        previous, mode = mode, find_mode(model, mode)
        if np.abs(mode - previous).max(initial=0) < 0.1:
            break
    model, effects, effect_spread, guide = _Field(problem, mode).settle(model)
    return Pilot(model, mode, spread(model, mode), effects, effect_spread, guide)


class _Field:
    """The field's approximate posterior under one variogram."""

    def __init__(self, problem: Problem, mode: np.ndarray) -> None:
        variogram = constrain(problem.priors, mode[None])[0]
        ratios = variogram["nugget"] / variogram["partial_sill"] * problem.nugget_in_chain
        weights, variances = problem.chain.conditionals(variogram["range"], even_noise(ratios))
        self.problem = problem
        self.neighbors, self.weights = problem.chain.neighbors, weights[0]
        self.variances = (variogram["partial_sill"] * variances).T
        self.nugget = 0.0 if problem.nugget_in_chain else variogram["nugget"][0]
        self.noise = np.random.default_rng(0).normal(size=(len(self.weights), 32))

    def settle(self, model: StandIn) -> tuple[StandIn, np.ndarray, np.ndarray, np.ndarray]:
        """Refit the stand-in until it agrees with the field that it gives."""
        place, previous = self.problem.place, None
        for steps_left in range(15, -1, -1):
            precision = model.site_precisions[:, None]
            own = precision / (1 + self.nugget * precision)
            total = _total_precisions(self.neighbors, self.weights, self.variances[:, 0], own[:, 0])
            shrink = 1 / (1 + self.variances * total[:, None])
            fields = self._solve(own, shrink, model.site_columns)
            products = model.site_columns.T @ (own * (model.site_columns - fields)) + model.within
            effects, effect_spread = model.effects((products + products.T) / 2)

            kept = own / precision  # the field's share in a site's effect; the rest is its data
            fitted = kept * fields + (1 - kept) * model.site_columns
            predictor = self.problem.design @ effects + (fitted @ model.contrast(effects))[place]
            draws = np.sqrt(self.variances * shrink) * self.noise
            propagate(self.neighbors, shrink * self.weights, draws)
            variance = kept**2 * (draws**2).mean(axis=1, keepdims=True) + kept * self.nugget
            deviation = np.sqrt(variance[place, 0])
            moved = np.inf if previous is None else np.abs((predictor - previous) / deviation).max()
            if moved < 0.1 or not steps_left:
                break
            model, previous = self._refit(model, predictor, deviation), predictor

        later = total[:, None] - own
        pull = self._innovations(fields) / self.variances + total[:, None] * fields
        pull, means = (pull - own * model.site_columns) @ model.triangle, model.site_columns
        guide = np.column_stack([precision, later, pull, means @ model.triangle])
        return model, effects, effect_spread, guide

    def _refit(self, model: StandIn, predictor: np.ndarray, deviation: np.ndarray) -> StandIn:
        """Average each row's slope and curvature over its uncertainty, by Stein's identity."""
        likelihood = self.problem.likelihood
        deviation = np.clip(deviation, 1e-3, 2.5)
        points = np.clip(predictor, -100, 100) + deviation * _NODES[:, None]
        logs = likelihood._log_kernel(points, likelihood._rows(self.problem.survey))
        slope = (_WEIGHTS * _NODES) @ logs / deviation
        curvature = np.maximum((_WEIGHTS * (1 - _NODES**2)) @ logs / deviation**2, 1e-8)
        precisions = 0.75 * curvature + 0.25 * model.precisions  # damped, or it can oscillate
        return StandIn(self.problem, predictor + slope / precisions, precisions)

    def _innovations(self, values: np.ndarray) -> np.ndarray:
        return innovations(self.neighbors, 0, self.weights[:, :, None], values)[0]

    def _solve(self, own: np.ndarray, shrink: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The field's posterior mean for each column of data, by conjugate gradients.

        The sweep itself is the preconditioner, and all columns advance together.
        """
        shrunk = shrink * self.weights

        def preconditioned(residual: np.ndarray) -> np.ndarray:
            result = residual.copy()
            gather_back(self.neighbors, shrunk, result)
            result *= self.variances * shrink
            propagate(self.neighbors, shrunk, result)
            return result

        solution, residual = np.zeros_like(columns), own * columns
        direction = preconditioned(residual)
        size = first_size = (residual * direction).sum(axis=0)
        for _ in range(100):
            if (size <= 1e-9 * first_size).all():
                break
            scaled = self._innovations(direction) / self.variances
            image = _transposed_innovations(self.neighbors, self.weights, scaled) + own * direction
            step = size / np.maximum((direction * image).sum(axis=0), 1e-300)
            solution += step * direction
            residual -= step * image
            steepest = preconditioned(residual)
            size, previous = (residual * steepest).sum(axis=0), size
            direction = steepest + size / np.maximum(previous, 1e-300) * direction
        return solution


@kernel
def _transposed_innovations(
    neighbors: np.ndarray, weights: np.ndarray, values: np.ndarray
) -> np.ndarray:
    result = values.copy()
    for point in range(len(weights)):
        for place in range(min(point, weights.shape[1])):
            weight, neighbor = weights[point, place], neighbors[point, place]
            for column in range(values.shape[1]):
                result[neighbor, column] -= weight * values[point, column]
    return result


@kernel
def _total_precisions(
    neighbors: np.ndarray, weights: np.ndarray, variances: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """What a site's own data and all later sites' say about its field value."""
    total = own.copy()
    for point in range(len(total) - 1, 0, -1):
        passed = total[point] / (1 + variances[point] * total[point])
        for place in range(min(point, weights.shape[1])):
            total[neighbors[point, place]] += weights[point, place] ** 2 * passed
    return total
