"""The field's posterior under one variogram and Gaussian pseudo-data for the rows."""

import dataclasses

import numpy as np

from bayeskrig._core.compiled import kernel
from bayeskrig._core.parameters import Values
from bayeskrig._field.vecchia import Noise, gather_back, innovations, propagate
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.pseudo_data import PseudoData


@dataclasses.dataclass(frozen=True)
class Smoothed:
    """For each column of the pseudo-data, the mean of the site effects; and what goes with it."""

    fitted: np.ndarray
    variances: np.ndarray
    #: The columns' products under the inverse covariance of the rows.
    products: np.ndarray
    #: Laid out as `sweep` describes.
    laplace: np.ndarray


class Smoother:
    """The Vecchia factor at one set of parameter values."""

    def __init__(self, plan: Plan, values: Values) -> None:
        noise = Noise(values["nugget"] / values["partial_sill"] * plan.nugget_in_factor)
        weights, variances = plan.vecchia.conditionals(
            plan.covariance.parameter_sets(values), noise
        )
        self.neighbors, self.weights = plan.vecchia.neighbors, np.ascontiguousarray(weights[0])
        self.variances = (values["partial_sill"] * variances).T
        self.nugget = 0.0 if plan.nugget_in_factor else plan.site_nugget(values)[0]
        self.noise = np.random.default_rng(0).normal(size=(len(self.weights), 32))

    def smooth(self, model: PseudoData) -> Smoothed:
        precision = model.site_precisions[:, None]
        own = precision / (1 + self.nugget * precision)
        total = _total_precisions(self.neighbors, self.weights, self.variances[:, 0], own[:, 0])
        total = total[:, None]
        shrink, means = 1 / (1 + self.variances * total), model.site_columns
        fields = self._solve(own, shrink, means)
        products = means.T @ (own * (means - fields)) + model.within

        kept = own / precision  # the field's share in a site's effect; the rest is its data
        draws = np.sqrt(self.variances * shrink) * self.noise
        propagate(self.neighbors, shrink * self.weights, draws)
        variance = kept**2 * (draws**2).mean(axis=1, keepdims=True) + kept * self.nugget
        score = self._innovations(fields) / self.variances + total * fields - own * means
        laplace = np.hstack(
            [precision, total - own, score @ model.triangle, means @ model.triangle]
        )
        fitted = kept * fields + (1 - kept) * means
        return Smoothed(fitted, variance[:, 0], (products + products.T) / 2, laplace.T.copy())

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
