"""The PyMC model.

Data, sizes and prior settings are all shared variables, so one compiled graph serves every
survey with the same likelihood and kinds of prior.
"""

import dataclasses
import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from bayeskrig._inference.areas.model import area_latent
from bayeskrig._inference.distribution import Prior
from bayeskrig._inference.groups import following_effects, wide_effects
from bayeskrig._inference.operations import Sweep, ToRows, terms_at
from bayeskrig._inference.pilot import Pilot
from bayeskrig._inference.problem import Problem
from bayeskrig._inference.tables import LikelihoodTable, Table, WeightTable
from bayeskrig._inference.variables import effect_variables, scalar_variables, shared
from bayeskrig._parameters import Values
from bayeskrig._sequential import JITTER


@dataclasses.dataclass(frozen=True)
class BuiltModel:
    """A model, and what the sampler needs to know about it."""

    model: pm.Model
    #: The size of each free variable, in the model's order.
    sizes: list[int]
    #: Recorded at each draw: the priors' scalars, the effects, then the latent values.
    recorded: Any
    parameters: int
    #: The length of each kind of latent value, in the order recorded.
    latent: dict[str, int]
    #: The leading unconstrained values are sampled as `centre + scale @ x`, with x near N(0, I).
    centre: np.ndarray
    scale: np.ndarray
    #: The pairs of variances that are sampled through `split_sill`.
    pairs: list[list[str]]
    #: False if the graph holds something of the user's that its printed form may not show.
    cacheable: bool


def build_model(table: Table) -> BuiltModel:
    """The model for a table's problem."""
    problem, pilot = table.problem, table.pilot
    priors, groupings, field = problem.priors, problem.groupings, problem.field
    with pm.Model(coords={"term": list(problem.survey.terms)}, model=None) as model:
        scalars = scalar_variables(priors)
        values = field.complete(scalars, lambda number: shared("field_setting", number))
        for name in ("partial_sill", "sill"):
            if name not in scalars and name in values:
                pm.Deterministic(name, values[name])
        effects, sampled, sizes = effect_variables(priors)
        groups = wide_effects(pilot, values, effects) if groupings else {}
        sizes = [1] * len(priors.free) + sizes + [groupings[number].levels for number in groups]
        by_column = pt.concatenate([effects, *groups.values()]) if groups else effects
        latent: dict[str, tuple[Any, int]] = {}
        if isinstance(table, WeightTable) and problem.survey.areas is not None:
            terms = _terms(table, _position(table, values))
            latent, predictor = area_latent(table, values, effects, terms, row_predictor, sizes)
            add_likelihood(problem, values, predictor)
        elif isinstance(table, WeightTable):
            latent = _latent(table, values, by_column, groups, sizes)
        elif isinstance(table, LikelihoodTable):
            _marginal(table, values, by_column)
        if groups:
            stacked = pt.concatenate([groups[number] for number in sorted(groups)])
            latent["group_effect"] = stacked, sum(group.levels for group in groupings)
        if field.intrinsic:
            pm.Potential("level", field.log_correction(values))

    centre, scale = effect_scales(pilot, sampled)
    named = [pt.stack([scalars[name] for name in priors.scalars]), effects]
    return BuiltModel(
        model,
        sizes,
        pt.concatenate([*named, *(variable for variable, _ in latent.values())]),
        len(priors.scalars) + len(priors.effects),
        {name: size for name, (_, size) in latent.items()},
        np.concatenate([pilot.mode, centre]),
        linalg.block_diag(pilot.spread, scale),
        [list(priors.paired)] * bool(priors.paired),
        all(getattr(choice, "opaque", None) is None for choice in priors.named.values()),
    )


def effect_scales(pilot: Pilot, sampled: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The pilot's mean and covariance root of the sampled effects, unconstrained."""
    mean, root = pilot.effects()
    centre, scale = mean[sampled], np.linalg.qr(root[sampled].T, mode="r").T
    for row, prior in enumerate(pilot.problem.priors.effects[index] for index in sampled):
        assert isinstance(prior, Prior)
        centre[row] = prior.support.free(centre[row], np.linalg.norm(scale[row]))
        scale[row] /= np.exp(prior.support.constrain(centre[row])[1])
    return centre, scale


def _position(table: Table, values: Values) -> Any:
    return pt.stack(table.position(values, shared("ends", table.ends)))


def _terms(table: Table, position: Any) -> tuple[Any, Any]:
    """The table's rows that count at this position, and their weights."""
    if table.basis.ball is not None:
        # Past its edge a table is level, and a chain could get lost on that plateau. The slope
        # is gentle, so that draws do cross the edge where the posterior does, and widen the table.
        centre, matrix, radius = (shared("ball", part) for part in table.basis.ball)
        distance = pt.sqrt(((matrix * (position - centre)).sum(axis=1) ** 2).sum() + 1e-12)
        pm.Potential("edge", -(pt.maximum(distance - radius, 0) ** 2))
    return terms_at(table.basis, position, shared("layout", table.basis.layout))


def site_effects(
    table: WeightTable, values: Values, effects: Any, shifts: Any = None
) -> tuple[Any, int]:
    """Add the field and any nugget terms of single sites. Return their sum, and its unknowns."""
    problem, variances = table.problem, [values["partial_sill"], values["nugget"]]
    if problem.nugget_in_chain:
        variances = [variances[0] + variances[1], 0.0]
    apart = problem.has_nugget and not (problem.nugget_in_chain or problem.nugget_by_location)
    size = len(problem.chain) * (1 + apart)
    rows, blend = _terms(table, _position(table, values))
    effect, log_density, *_ = Sweep()(
        pm.Flat("z", shape=(shared("z_size", size),)),
        blend,
        pt.stack(variances),
        effects,
        shared("no_shifts", np.empty((2, 0))) if shifts is None else shifts,
        rows,
        shared("weight_table", table.weights),
        shared("variance_table", table.log_variances),
        shared("neighbors", table.neighbors),
        shared("guide", table.pilot.guide),
    )
    pm.Potential("field", log_density[0])
    return effect, size


def _latent(
    table: WeightTable, values: Values, effects: Any, groups: dict[int, Any], sizes: list[int]
) -> dict[str, tuple[Any, int]]:
    """Add the field, what follows it, and the likelihood. `groups` and `sizes` are extended."""
    problem, working = table.problem, table.pilot.working
    effect, size = site_effects(table, values, effects)
    latent = {"site_effect": (effect, len(problem.chain))}
    sizes.append(size)
    predictor = row_predictor(problem, effect, effects)
    seen = shared("standin", working.values + problem.offset)
    if problem.nugget_by_location:
        codes = problem.survey.location[problem.order][problem.place]
        terms, by_row = following_effects(
            "nugget", values["nugget"], codes, working.standin.precisions, seen - predictor
        )
        predictor += by_row
        sizes.append(int(codes.max()) + 1)
        latent["nugget_effect"] = terms, sizes[-1]
    for number, group in enumerate(problem.groupings):
        if not group.wide:
            variance, name = values[group.variance], f"group_{number}"
            groups[number], by_row = following_effects(
                name, variance, group.codes, working.precisions, seen - predictor, group.levels
            )
            predictor += by_row
            sizes.append(group.levels)
    add_likelihood(problem, values, predictor)
    return latent


def row_predictor(problem: Problem, site_effect: Any, effects: Any) -> Any:
    """Each distinct row's trend, offset and site effect."""
    design = shared("design", np.vstack([problem.design.T, problem.offset]))
    return ToRows()(site_effect, effects, design, shared("place", problem.place.astype(np.uint32)))


def add_likelihood(problem: Problem, values: Values, predictor: Any) -> None:
    """Add the rows' log density, given their linear predictor."""
    likelihood = problem.likelihood
    rows = {name: shared(name, np.array(column, float)) for name, column in problem.rows.items()}
    kernels = likelihood._log_kernel(predictor, rows | {n: values[n] for n in likelihood._sampled})
    constant = shared("log_constant", likelihood._log_constant(problem.rows) @ problem.counts)
    pm.Potential("likelihood", (shared("counts", problem.counts) * kernels).sum() + constant)


def _marginal(table: LikelihoodTable, values: Values, effects: Any) -> None:
    """Add the Gaussian likelihood, with the field integrated out."""
    standin, partial_sill, nugget = table.pilot.standin, values["partial_sill"], values["nugget"]
    counts = standin.site_precisions
    sites, repeats = shared("sites", float(len(counts))), shared("repeats", float(standin.repeats))
    constant = (len(counts) + standin.repeats) * math.log(2 * math.pi) + np.log(counts).sum()
    position = _position(table, values)
    rows, blend = _terms(table, position)
    read = (blend[:, None] * shared("likelihood_table", table.coefficients)[rows]).sum(axis=0)
    at_unit_sill = read[0] + (shared("trend", table.trend) * position).sum()
    contrast = shared("response", standin.triangle[:, -1])
    contrast = contrast - (shared("design", standin.triangle[:, :-1]) * effects).sum(axis=1)
    products = (contrast[:, None] * contrast).ravel()
    sill, noise = partial_sill + nugget, nugget + JITTER * partial_sill
    between = table.squares(read, contrast) * pt.exp(-at_unit_sill / sites) / sill
    within = (shared("within", standin.within.ravel()) * products).sum() / noise
    determinant = at_unit_sill + sites * pt.log(sill) + repeats * pt.log(noise)
    pm.Potential(
        "likelihood", -0.5 * (determinant + between + within + shared("constant", constant))
    )
