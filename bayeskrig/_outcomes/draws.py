"""The outcomes' parameters as one `posterior` group, and back."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._outcomes.specification import Outcomes
from bayeskrig._parameters import Values, labelled, scalar_values, split_name

DRAWS = ("chain", "draw")
_DIMENSIONS = {"coefficients": "term", "loading": "dependence", "correlation": "pair"}
_VARIOGRAM = ("nugget", "partial_sill", "sill", "range")


def effect_names(outcomes: Outcomes, name: str) -> list[str]:
    """What the posterior calls an outcome's intercept, coefficients and loadings."""
    order = list(outcomes.problems)
    terms = outcomes.problems[name].survey.terms
    return [
        labelled("Intercept", name),
        *(labelled("coefficients", f"{name}: {term}") for term in terms),
        *(labelled("loading", f"{name} on {earlier}") for earlier in order[: order.index(name)]),
    ]


def posterior_dataset(outcomes: Outcomes, parameters: np.ndarray) -> xr.Dataset:
    """From `(chain, draw, parameter)` values: each outcome's scalars, then its effects."""
    columns, by_outcome = iter(np.moveaxis(parameters, -1, 0)), {}
    for name, problem in outcomes.problems.items():
        values = problem.field.complete({key: next(columns) for key in problem.priors.scalars})
        own = {labelled(key, name): values[key] for key in (*_VARIOGRAM, *problem.priors.others)}
        by_outcome[name] = own | {key: next(columns) for key in effect_names(outcomes, name)}
        if not problem.survey.intercept:
            del by_outcome[name][labelled("Intercept", name)]
    named = {key: draws for name in outcomes.names for key, draws in by_outcome[name].items()}

    order = list(outcomes.problems)
    sills = np.stack([named[labelled("sill", name)] for name in order], axis=-1)
    roots = np.linalg.inv(unmixing(outcomes, named)) * np.sqrt(sills)[..., None, :]
    roots /= np.linalg.norm(roots, axis=-1, keepdims=True)
    for pair in itertools.combinations(outcomes.names, 2):
        one, other = (roots[..., order.index(name), :] for name in pair)
        named[labelled("correlation", ", ".join(pair))] = (one * other).sum(axis=-1)
    return _as_dataset(named, len(order))


def unmixing(outcomes: Outcomes, named: Values) -> np.ndarray:
    """For each draw, the matrix that takes the outcomes' site effects to their own parts."""
    count = len(outcomes.names)
    matrices = np.tile(np.eye(count), (*named[labelled("sill", outcomes.names[0])].shape, 1, 1))
    for row, name in enumerate(outcomes.problems):
        for column, key in enumerate(effect_names(outcomes, name)[-row:] if row else ()):
            matrices[..., row, column] = -named[key]
    return matrices


def own_values(outcomes: Outcomes, posterior: xr.Dataset) -> list[Values]:
    """Each outcome's scalars, under their plain names."""
    named = scalar_values(posterior)
    return [
        {key: named[labelled(key, name)] for key in (*_VARIOGRAM, *problem.priors.others)}
        for name, problem in outcomes.problems.items()
    ]


def _as_dataset(named: Values, outcomes: int) -> xr.Dataset:
    """A parameter that only some outcomes have gets a dimension of its own, rather than NaN."""
    by_base: dict[str, dict[Any, np.ndarray]] = {}
    for key, values in named.items():
        base, label = split_name(key)
        by_base.setdefault(base, {})[label] = values
    dataset = xr.Dataset()
    for base, members in by_base.items():
        whole = len(members) == outcomes
        dimension = _DIMENSIONS.get(base, "outcome" if whole else f"{base}_outcome")
        dataset[base] = (*DRAWS, dimension), np.stack(list(members.values()), axis=-1)
        dataset.coords[dimension] = list(members)
    return dataset.assign_coords({name: np.arange(dataset.sizes[name]) for name in DRAWS})
