"""One PyMC model of all the outcomes. Each has its variables under `outcome_0::` and so on."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from bayeskrig._inference.model import (
    BuiltModel,
    add_likelihood,
    effect_scales,
    row_predictor,
    site_effects,
)
from bayeskrig._inference.pilot import Pilot
from bayeskrig._inference.variables import effect_variables, scalar_variables, shared
from bayeskrig._outcomes.pilots import Tables


def build_model(tables: Tables) -> BuiltModel:
    """Recorded are each outcome's scalars and effects, and then each one's site effects."""
    sizes: list[int] = []
    parts, centres, scales, named, pairs = [], [], [], [], []
    with pm.Model(model=None) as model:
        # The sampler wants all parameters ahead of all fields.
        for number, table in enumerate(tables.each):
            priors, terms = table.problem.priors, f"term_{number}"
            with pm.Model(f"outcome_{number}", {terms: list(priors.coefficients)}) as part:
                scalars = scalar_variables(priors)
                effects, sampled, lengths = effect_variables(priors, terms)
            parts.append((part, table.problem.field.complete(scalars), effects))
            named += [pt.stack([scalars[name] for name in priors.scalars]), effects]
            pairs += [[*map(part.name_for, priors.paired)]] * bool(priors.paired)
            sizes += [1] * len(priors.free) + lengths
            centre, scale = effect_scales(table.pilot, sampled)
            centres += [table.pilot.mode, centre]
            scales += [table.pilot.spread, scale]

        whole: list[Any] = []
        errors: list[Any] = []  # of the pilots' estimates, which the design holds
        for number, (table, (part, values, effects)) in enumerate(
            zip(tables.each, parts, strict=True)
        ):
            loadings = [effects[at - number] for at in range(number)]
            moved = sum(loading * error for loading, error in zip(loadings, errors, strict=True))
            with part:
                shifts = _shifts(table.pilot, moved) if number else None
                own, size = site_effects(table, values, effects, shifts)
                predictor = row_predictor(table.problem, own + moved, effects)
                add_likelihood(table.problem, values, predictor)
            sizes.append(size)
            whole.append(own + sum(at * each for at, each in zip(loadings, whole, strict=True)))
            errors.append(whole[-1] - shared("estimate", tables.estimates[:, number]))

    choices = [choice for table in tables.each for choice in table.problem.priors.named.values()]
    return BuiltModel(
        model,
        sizes,
        pt.concatenate([*named, *whole]),
        len(choices),
        {"site_effect": tables.estimates.size},
        np.concatenate(centres),
        linalg.block_diag(*scales),
        pairs,
        all(getattr(choice, "opaque", None) is None for choice in choices),
    )


def _shifts(pilot: Pilot, moved: Any) -> Any:
    """How the sweep's guide changes when the earlier outcomes add `moved` to each site.

    A site's residual follows exactly. The later sites' pull follows the part of the move that
    lies along the design's columns, for which the guide knows the answer.
    """
    guide, terms = pilot.guide, pilot.problem.design.shape[1]
    pulls, columns = guide[2 : 2 + terms], guide[3 + terms : 3 + 2 * terms]
    sill = sum(pilot.working.parameters[name] for name in ("partial_sill", "nugget"))
    roots = np.sqrt(guide[0] / (1 + sill * guide[0]))
    lengths = np.linalg.norm(columns * roots, axis=1, keepdims=True) + 1e-100
    projection = np.linalg.pinv((columns * roots / lengths).T, rtol=1e-6) * roots / lengths
    along = (shared("projection", projection) * moved).sum(axis=1)
    return -pt.stack([(shared("pulls", pulls) * along[:, None]).sum(axis=0), moved])
