"""One outcome's draws as a `Posterior`, whose field is a weighted sum of independent parts."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from bayeskrig._outcomes.draws import DRAWS, effect_names, own_values, unmixing
from bayeskrig._outcomes.specification import Outcomes
from bayeskrig._parameters import scalar_values
from bayeskrig._prediction.kriging import Kriging, kriging_of
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.simulation import JointFields, fields_of


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Mixed(Posterior):
    """`partial_sill` and `nugget` are totals, and `range` is the least of any outcome's part."""

    #: The own part of this outcome and of each before it, with no trend.
    parts: tuple[Posterior, ...]
    #: `(parts, draws)`.
    weights: np.ndarray

    def take(self, draws: np.ndarray) -> Self:
        parts = tuple(part.take(draws) for part in self.parts)
        return dataclasses.replace(super().take(draws), parts=parts, weights=self.weights[:, draws])

    @property
    def shapes(self) -> np.ndarray:  # type: ignore[override]
        """Whatever would krige it with a single variogram must fail."""
        raise TypeError("One of several outcomes has no single variogram.")

    @property
    def by_shape(self) -> np.ndarray:
        return np.arange(len(self))

    def metric(self, points: np.ndarray) -> np.ndarray:
        return self.parts[0].metric(points)

    def mix(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The site effect, from `(points, draws)` of the parts; any later parts do not count."""
        return sum(weight * part for weight, part in zip(self.weights, parts, strict=False))  # type: ignore[return-value]


def mixed_posteriors(outcomes: Outcomes, idata: xr.DataTree) -> dict[str, Mixed]:
    """Each outcome's, in the model's order."""
    draws = idata["posterior"].to_dataset()
    named, scalars = scalar_values(draws), own_values(outcomes, draws)
    latent = idata["latent"]["site_effect"].sel(outcome=list(outcomes.problems))
    latent = latent.reindex({name: draws[name] for name in DRAWS}, copy=False)
    whole = latent.values.reshape(-1, *latent.shape[2:])
    matrices = unmixing(outcomes, named)
    own, mixing = matrices.astype(np.float32) @ whole, np.linalg.inv(matrices)
    shortest = np.min([values["range"] for values in scalars], axis=0)
    parts: list[Posterior] = []
    result = {}
    for at, (name, problem) in enumerate(outcomes.problems.items()):
        model, values = (problem.survey, problem.family, problem.likelihood), scalars[at]
        keys = effect_names(outcomes, name)[: 1 + len(problem.survey.terms)]
        effects = np.column_stack([named.get(key, 0 * shortest) for key in keys])
        variogram = values["range"], values["partial_sill"], values["nugget"]
        parts.append(Posterior(*model, *variogram, 0 * effects, own[:, at]))
        weights = mixing[:, at, : at + 1].T
        result[name] = Mixed(
            *model,
            shortest,
            (weights**2 * [part.partial_sill for part in parts]).sum(axis=0),
            (weights**2 * [part.nugget for part in parts]).sum(axis=0),
            effects,
            whole[:, at],
            {key: values[key] for key in problem.priors.others},
            parts=tuple(parts),
            weights=weights,
        )
    return result


def part_seed(seed: int, *numbers: int) -> int:
    """A part's own seed. Every outcome then sees the same draws of it."""
    return int(np.random.SeedSequence([seed, *numbers]).generate_state(1)[0])


class MixedKriging:
    """Each part is kriged with its draws in the order of its own range."""

    def __init__(self, posterior: Mixed) -> None:
        self._posterior = posterior
        self._parts = [
            (Kriging(part.take(part.by_shape)), np.argsort(part.by_shape))
            for part in posterior.parts
        ]
        self.batches = self._parts[0][0].batches

    def of_parts(self, points: np.ndarray) -> np.ndarray:
        """Means, then variances, each `(parts, points, draws)`."""
        return np.stack([np.take(at.moments(points), back, -1) for at, back in self._parts], axis=1)

    def parts_left_out(self) -> np.ndarray:
        """The same for each site, given that part at all other sites."""
        return np.stack([np.take(at.left_out(), back, -1) for at, back in self._parts], axis=1)

    def moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (means, variances), weights = self.of_parts(points), self._posterior.weights[:, None]
        return (weights * means).sum(axis=0), (weights**2 * variances).sum(axis=0)


class MixedFields:
    """As `JointFields`. A batch is a run of draws, so that it is the same for every outcome."""

    def __init__(self, posterior: Mixed, points: np.ndarray, seed: int) -> None:
        self._posterior, self._points, self._seed = posterior, points, seed
        first = JointFields(posterior.parts[0], points, seed)
        self.batches = np.array_split(np.arange(len(posterior)), len(first.batches))
        self.steps = first.steps * len(posterior.parts)

    def batch(self, number: int, advance: Callable[[int], Any]) -> np.ndarray:
        some = self._posterior.take(self.batches[number])
        total = np.zeros((len(self._points), len(some)), np.float32)
        for at, (part, weights) in enumerate(zip(some.parts, some.weights, strict=True)):
            fields = JointFields(part, self._points, part_seed(self._seed, at, number))
            for inner, draws in enumerate(fields.batches):
                total[:, draws] += fields.batch(inner, advance) * weights[draws].astype(np.float32)
        return total


kriging_of.register(Mixed, MixedKriging)  # type: ignore[arg-type]
fields_of.register(Mixed, MixedFields)  # type: ignore[arg-type]
