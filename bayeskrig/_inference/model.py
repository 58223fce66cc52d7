"""The PyMC model of a fit, which is written once for the sampler and for `fit.model`."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Values
from bayeskrig._inference.areas.model import area_field
from bayeskrig._inference.coordinates import Coordinates
from bayeskrig._inference.districts import district_effects
from bayeskrig._inference.field import log_correction, site_effects
from bayeskrig._inference.groups import level_totals, tilted, wide_effects
from bayeskrig._inference.observed import add_marginal_rows, add_rows
from bayeskrig._inference.operations import ToRows
from bayeskrig._inference.pilot import Pilot
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.statements import Streamlined, shared
from bayeskrig._inference.tables import Correction, LikelihoodTable, Table, Tables, WeightTable
from bayeskrig._inference.treatment import treatment_moves
from bayeskrig._inference.variables import effect_variables, scalar_variables
from bayeskrig._model.layout import by_variable, reported, stored_terms
from bayeskrig._model.model import Model
from bayeskrig._model.priors.distribution import Prior
from bayeskrig._model.terms import Bym2, Effects, Field, Nugget


@dataclasses.dataclass(frozen=True)
class BuiltModel:
    """A model, and what the sampler needs to know about it."""

    model: pm.Model
    #: The size of each free variable, in the model's order.
    sizes: list[int]
    #: Recorded at each draw: each outcome's scalars and effects, then the latent values.
    recorded: Number
    parameters: int
    #: For each outcome, the size of each term's latent values by its name, in the order recorded.
    latent: list[dict[str, int]]
    #: Of the leading unconstrained values.
    coordinates: Coordinates
    #: The pairs of variances that are sampled through `split_sill`.
    pairs: list[list[str]]
    #: False if the graph holds something of the user's that its printed form may not show.
    cacheable: bool

    @property
    def leading(self) -> int:
        """How many of the free variables `coordinates` covers."""
        return int(np.searchsorted(np.cumsum(self.sizes), len(self.coordinates.centre), "right"))

    @property
    def latent_size(self) -> int:
        return sum(size for terms in self.latent for size in terms.values())


def build_model(tables: Tables) -> BuiltModel:
    """The streamlined model, for the sampler."""
    plans = [table.plan for table in tables.each]
    with Streamlined(model=None) as model:
        parts, effects = _write(tables)
    named, centres, scales, pairs = [], [], [], []
    for table, part in zip(tables.each, parts, strict=True):
        priors, pilot = table.plan.priors, table.pilot
        named += [pt.stack([part.values[name] for name in priors.scalars]), part.effects]
        pairs += [[*map(part.model.name_for, priors.paired)]] * bool(priors.paired)
        centre, scale = effect_scales(pilot, part.sampled)
        centres += [pilot.mode, centre]
        scales += [pilot.covariance_root, scale]
    named += [
        own[term.name]
        for plan, own in zip(plans, effects, strict=True)
        for term in plan.outcome.latent
    ]
    choices = [choice for plan in plans for choice in plan.priors.named.values()]
    scalars = np.flatnonzero(np.repeat([True, False] * len(plans), [*map(len, centres)]))
    return BuiltModel(
        model,
        [getattr(variable.tag, "size", 1) for variable in model.free_RVs],
        pt.concatenate(named),
        len(choices),
        [{term.name: term.size(plan.survey) for term in plan.outcome.latent} for plan in plans],
        Coordinates(np.concatenate(centres), linalg.block_diag(*scales), scalars),
        pairs,
        all(getattr(choice, "opaque", None) is None for choice in choices),
    )


def ordinary_model(model: Model, tables: Tables) -> pm.Model:
    """The same density as a model for PyMC's own functions, with the names of the fit's draws."""
    with pm.Model(model=None) as ordinary:
        parts, effects = _write(tables)
        each = []
        for outcome, part in zip(model.outcomes, parts, strict=True):
            names = enumerate(outcome.priors.effects)
            each.append(part.values | {name: part.effects[at] for at, name in names})
        for name, dimension, labels, members in by_variable(model, reported(model, each)):
            _record(name, pt.stack(members) if dimension else members[0], dimension, labels)
        for own in filter(lambda own: Field.name in own, effects):
            own[Field.name] = own[Field.name][np.argsort(tables.each[0].plan.order)]
        for (name, dimension), terms in stored_terms(model).items():
            values = pt.concatenate([effects[at][term] for at, term, _, _ in terms])
            labels = [label for *_, own_labels in terms for label in own_labels]
            _record(name, values, dimension, labels or range(terms[0][2]))
    return ordinary


def _record(name: str, value: Number, dimension: str | None, labels: Sequence) -> None:
    model = pm.modelcontext(None)
    if name not in model.named_vars:
        if dimension:
            model.add_coord(dimension, labels)
        pm.Deterministic(name, value, dims=dimension)


class _Parameters(NamedTuple):
    """Of one outcome. `sampled` says which of the effects are, in order."""

    model: pm.Model
    values: Values
    effects: Number
    sampled: list[int]


def _write(tables: Tables) -> tuple[list[_Parameters], list[dict[str, Number]]]:
    """Return each outcome's parameters, and its terms' effects by name.

    Among several outcomes, each has its variables under `outcome_0::` and so on.
    """
    parts, found = [], []
    # The sampler wants all parameters ahead of all fields.
    for number, table in enumerate(tables.each):
        outcome = table.plan.outcome
        prefix, dims = (f"outcome_{number}", f"term_{number}") if outcome.name else ("", "term")
        with pm.Model(prefix, {dims: [*outcome.survey.terms, *outcome.earlier]}) as model:
            values = scalar_variables(outcome)
            parts.append(_Parameters(model, values, *effect_variables(outcome.priors, dims)))
    whole: list[Number] = []  # each outcome's site effects, with what it shares
    errors: list[Number] = []  # of the pilots' estimates of those, which later designs hold
    for number, (table, part) in enumerate(zip(tables.each, parts, strict=True)):
        loadings = [part.effects[at - len(whole)] for at in range(len(whole))]
        rows = f"row_{number}" if table.plan.outcome.name else "row"
        with part.model:
            moved = _weighted(loadings, errors) if errors else None
            correction = tables.corrections.get(table)
            effects, own = _add_terms(table, correction, part.values, part.effects, moved, rows)
        found.append(effects)
        if table is not tables.each[-1]:
            whole.append(own + _weighted(loadings, whole))
            errors.append(whole[-1] - shared("estimate", table.pilot.site_effects))
    return parts, found


def _weighted(weights: list[Number], vectors: list[Number]) -> Number:
    return sum(weight * vector for weight, vector in zip(weights, vectors, strict=True))


def _add_terms(
    table: Table,
    correction: Correction | None,
    values: Values,
    effects: Number,
    moved: Number | None,
    rows: str,
) -> tuple[dict[str, Number], Number]:
    """Add the latent terms and the likelihood. `moved` is what earlier outcomes add to each place.

    Return each term's effects by name, and the sum of the outcome's own spatial terms by place.
    """
    plan, working = table.plan, table.pilot.working
    latent, effects = wide_effects(table.pilot, values, effects) if plan.blocks else ({}, effects)
    missed = log_correction(correction, values, effects)
    if isinstance(table, LikelihoodTable):
        add_marginal_rows(table, values, effects, missed, rows)
        return latent, None
    over_areas, fine = None, [block for block in plan.blocks if not block.wide]
    moves = (
        treatment_moves(table.pilot, values)
        if plan.outcome.treatment and plan.outcome.fields
        else None
    )
    if not isinstance(table, WeightTable):
        own = shared("no_field", np.zeros(len(plan.order)))
    elif moves is not None:
        own = latent[Field.name] = site_effects(
            table, values, effects, moves.by_site, along=moves.columns, missed=missed
        )
    elif plan.survey.areas is None:
        own = latent[Field.name] = site_effects(table, values, effects, moved, missed=missed)
    else:
        own, over_areas = area_field(table, values, effects)
        latent[Field.name] = own
    predictor = _row_predictor(plan, own if moved is None else own + moved, effects)
    seen = shared("pseudo_data", working.values + plan.offset)
    gain = working.gain(values, partial(shared, "noise"))
    seen = seen if moves is None else seen - moves.by_row

    def follow(term: Effects, codes: np.ndarray, weights: np.ndarray) -> Number:
        label = f"following_{len(latent)}"
        said = level_totals(codes, weights, seen - predictor, term.size(plan.survey))
        if isinstance(term, Bym2):
            latent[term.name] = district_effects(
                label, term, values, working.parameters, *said, gain
            )
        else:
            latent[term.name] = tilted(label, values[term.variance], *said, gain)
        return latent[term.name][shared("codes", codes)]

    # An area's own term touches no row, and keeps its prior.
    if plan.nugget_by_location and plan.outcome.fields:
        location = plan.survey.location
        weights = working.pseudo_data.precisions * plan.survey.is_point[plan.distinct]
        predictor += follow(plan.outcome.nugget, location[plan.order[plan.place]], weights)
        own += latent[Nugget.name][
            shared("locations", np.resize(location, len(plan.order))[plan.order])
        ]
    for number, block in enumerate(fine):
        predictor += follow(block.term, block.codes, working.despite(fine[number + 1 :]))
    add_rows(plan, values, over_areas(predictor) if over_areas else predictor, rows)
    return latent, own


def effect_scales(pilot: Pilot, sampled: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The pilot's mean and covariance root of the sampled effects, unconstrained."""
    mean, root = pilot.effects()
    centre, scale = mean[sampled], np.linalg.qr(root[sampled].T, mode="r").T
    for row, prior in enumerate([*pilot.plan.priors.effects.values()][at] for at in sampled):
        assert isinstance(prior, Prior)
        centre[row] = prior.support.free(centre[row], np.linalg.norm(scale[row]))
        scale[row] /= np.exp(prior.support.constrain(centre[row])[1])
    return centre, scale


def _row_predictor(plan: Plan, site_effect: Number, effects: Number) -> Number:
    """Each distinct row's trend, offset and site effect."""
    design = shared("design", np.vstack([plan.design.T, plan.offset]))
    return ToRows()(site_effect, effects, design, shared("place", plan.place.astype(np.uint32)))
