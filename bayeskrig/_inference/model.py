"""The PyMC model.

Data, sizes and prior settings are all shared variables, so one compiled graph serves every
survey with the same likelihood and kinds of prior.
"""

import dataclasses
import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Values
from bayeskrig._field.vecchia import JITTER
from bayeskrig._inference.areas.model import area_field
from bayeskrig._inference.groups import following_effects, wide_effects
from bayeskrig._inference.operations import Sweep, ToRows, terms_at
from bayeskrig._inference.pilot import Pilot
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.tables import LikelihoodTable, Table, Tables, WeightTable
from bayeskrig._inference.variables import effect_variables, scalar_variables, shared, unknowns
from bayeskrig._model.priors.distribution import Prior
from bayeskrig._model.terms import Field, Nugget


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
    #: The leading unconstrained values are sampled as `centre + scale @ x`, with x near N(0, I).
    centre: np.ndarray
    scale: np.ndarray
    #: The pairs of variances that are sampled through `split_sill`.
    pairs: list[list[str]]
    #: False if the graph holds something of the user's that its printed form may not show.
    cacheable: bool

    @property
    def latent_size(self) -> int:
        return sum(size for terms in self.latent for size in terms.values())


def build_model(tables: Tables) -> BuiltModel:
    """Among several outcomes, each has its variables under `outcome_0::` and so on."""
    plans = [table.plan for table in tables.each]
    parts, centres, scales, named, pairs = [], [], [], [], []
    with pm.Model(model=None) as model:
        # The sampler wants all parameters ahead of all fields.
        for number, table in enumerate(tables.each):
            outcome, priors, pilot = table.plan.outcome, table.plan.priors, table.pilot
            prefix, dims = (f"outcome_{number}", f"term_{number}") if outcome.name else ("", "term")
            with pm.Model(prefix, {dims: [*outcome.survey.terms, *outcome.earlier]}) as part:
                scalars = scalar_variables(priors)
                values = outcome.covariance.complete(scalars, lambda at: shared("setting", at))
                for name in ("partial_sill", "sill"):
                    if name not in scalars and name in values:
                        pm.Deterministic(name, values[name])
                effects, sampled = effect_variables(priors, dims)
            parts.append((part, values, effects))
            named += [pt.stack([scalars[name] for name in priors.scalars]), effects]
            pairs += [[*map(part.name_for, priors.paired)]] * bool(priors.paired)
            centre, scale = effect_scales(pilot, sampled)
            centres += [pilot.mode, centre]
            scales += [pilot.covariance_root, scale]
        whole: list[Number] = []  # each outcome's site effects, with what it shares
        errors: list[Number] = []  # of the pilots' estimates of those, which later designs hold
        for table, (part, values, effects) in zip(tables.each, parts, strict=True):
            loadings = [effects[at - len(whole)] for at in range(len(whole))]
            with part:
                moved = _weighted(loadings, errors) if errors else None
                latent, own = _add_terms(table, values, effects, moved)
            named += [latent[term.name] for term in table.plan.outcome.latent]
            if table is not tables.each[-1]:
                whole.append(own + _weighted(loadings, whole))
                errors.append(whole[-1] - shared("estimate", table.pilot.site_effects))
    choices = [choice for plan in plans for choice in plan.priors.named.values()]
    return BuiltModel(
        model,
        [getattr(variable.tag, "size", 1) for variable in model.free_RVs],
        pt.concatenate(named),
        len(choices),
        [{term.name: term.size(plan.survey) for term in plan.outcome.latent} for plan in plans],
        np.concatenate(centres),
        linalg.block_diag(*scales),
        pairs,
        all(getattr(choice, "opaque", None) is None for choice in choices),
    )


def _weighted(weights: list[Number], vectors: list[Number]) -> Number:
    return sum(weight * vector for weight, vector in zip(weights, vectors, strict=True))


def _add_terms(
    table: Table, values: Values, effects: Number, moved: Number | None
) -> tuple[dict[str, Number], Number]:
    """Add the latent terms and the likelihood. `moved` is what earlier outcomes add to each place.

    Return each term's effects by name, and the sum of the outcome's own spatial terms by place.
    """
    plan, working = table.plan, table.pilot.working
    latent = wide_effects(table.pilot, values, effects) if plan.blocks else {}
    effects = pt.concatenate([effects, *latent.values()]) if latent else effects
    if plan.covariance.intrinsic:
        pm.Potential("level", plan.covariance.log_correction(values))
    if isinstance(table, LikelihoodTable):
        _marginal(table, values, effects)
        return latent, None
    assert isinstance(table, WeightTable)
    terms, over_areas = _terms(table, _position(table, values)), None
    if plan.survey.areas is None:
        own = _sweep(table, values, effects, terms, moved)
    else:
        own, over_areas = area_field(table, values, effects, terms)
    latent[Field.name] = own
    predictor = _row_predictor(plan, own if moved is None else own + moved, effects)
    seen = shared("standin", working.values + plan.offset)

    def follow(
        name: str, variance: str, codes: np.ndarray, weights: np.ndarray, size: int
    ) -> Number:
        label, residuals = f"following_{len(latent)}", seen - predictor
        latent[name] = following_effects(label, values[variance], codes, weights, residuals, size)
        return latent[name][shared("codes", codes)]

    if plan.nugget_by_location:  # an area's own term touches no row, and keeps its prior
        location, size = plan.survey.location, plan.outcome.nugget.size(plan.survey)
        weights = working.pseudo_data.precisions * plan.survey.is_point[plan.distinct]
        predictor += follow(Nugget.name, "nugget", location[plan.order[plan.place]], weights, size)
        own += latent[Nugget.name][
            shared("locations", np.resize(location, len(plan.order))[plan.order])
        ]
    for at in working.fine:
        predictor += follow(at.term.name, at.variance, at.codes, working.precisions, at.levels)
    _add_likelihood(plan, values, over_areas(predictor) if over_areas else predictor)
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


def _position(table: Table, values: Values) -> Number:
    return pt.stack(table.position(values, shared("ends", table.ends)))


def _terms(table: Table, position: Number) -> tuple[Number, Number]:
    """The table's rows that count at this position, and their weights."""
    if table.basis.ball is not None:
        # Past its edge a table is level, and a chain could get lost on that plateau. The slope
        # is gentle, so that draws do cross the edge where the posterior does, and widen the table.
        centre, matrix, radius = (shared("ball", part) for part in table.basis.ball)
        distance = pt.sqrt(((matrix * (position - centre)).sum(axis=1) ** 2).sum() + 1e-12)
        pm.Potential("edge", -(pt.maximum(distance - radius, 0) ** 2))
    return terms_at(table.basis, position, shared("layout", table.basis.layout))


def _sweep(
    table: WeightTable,
    values: Values,
    effects: Number,
    terms: tuple[Number, Number],
    moved: Number | None,
) -> Number:
    """Add the field and any nugget terms of single sites, and return their sum."""
    plan, (rows, blend) = table.plan, terms
    variances = [values["partial_sill"], plan.site_nugget(values)]
    if plan.nugget_in_factor:
        variances = [variances[0] + variances[1], 0.0]
    apart = plan.has_nugget and not (plan.nugget_in_factor or plan.nugget_by_location)
    effect, log_density, *_ = Sweep()(
        unknowns("z", len(plan.vecchia) * (1 + apart)),
        blend,
        pt.stack(variances),
        effects,
        shared("no_shifts", np.empty((2, 0))) if moved is None else _shifts(table.pilot, moved),
        rows,
        shared("weight_table", table.weights),
        shared("variance_table", table.log_variances),
        shared("neighbors", table.neighbors),
        shared("guide", table.pilot.laplace),
    )
    pm.Potential("field", log_density[0])
    return effect


def _shifts(pilot: Pilot, moved: Number) -> Number:
    """How the sweep's guide changes when the earlier outcomes add `moved` to each site.

    A site's residual follows exactly. The later sites' pull follows the part of the move that
    lies along the design's columns, for which the guide knows the answer.
    """
    laplace, terms = pilot.laplace, pilot.plan.design.shape[1]
    scores, columns = laplace[2 : 2 + terms], laplace[3 + terms : 3 + 2 * terms]
    sill = sum(pilot.working.parameters[name] for name in ("partial_sill", "nugget"))
    roots = np.sqrt(laplace[0] / (1 + sill * laplace[0]))
    lengths = np.linalg.norm(columns * roots, axis=1, keepdims=True) + 1e-100
    projection = np.linalg.pinv((columns * roots / lengths).T, rtol=1e-6) * roots / lengths
    along = (shared("projection", projection) * moved).sum(axis=1)
    return -pt.stack([(shared("pulls", scores) * along[:, None]).sum(axis=0), moved])


def _row_predictor(plan: Plan, site_effect: Number, effects: Number) -> Number:
    """Each distinct row's trend, offset and site effect."""
    design = shared("design", np.vstack([plan.design.T, plan.offset]))
    return ToRows()(site_effect, effects, design, shared("place", plan.place.astype(np.uint32)))


def _add_likelihood(plan: Plan, values: Values, predictor: Number) -> None:
    """Add the rows' log density, given their linear predictor."""
    likelihood = plan.likelihood
    rows = {name: shared(name, np.array(column, float)) for name, column in plan.rows.items()}
    kernels = likelihood._log_kernel(predictor, rows | {n: values[n] for n in plan.row_parameters})
    constant = shared("log_constant", likelihood._log_constant(plan.rows) @ plan.counts)
    pm.Potential("likelihood", (shared("counts", plan.counts) * kernels).sum() + constant)


def _marginal(table: LikelihoodTable, values: Values, effects: Number) -> None:
    """Add the Gaussian likelihood, with the field integrated out."""
    pseudo_data, partial_sill, nugget = (
        table.pilot.pseudo_data,
        values["partial_sill"],
        values["nugget"],
    )
    counts = pseudo_data.site_precisions
    sites, repeats = (
        shared("sites", float(len(counts))),
        shared("repeats", float(pseudo_data.repeats)),
    )
    constant = (len(counts) + pseudo_data.repeats) * math.log(2 * math.pi) + np.log(counts).sum()
    position = _position(table, values)
    rows, blend = _terms(table, position)
    read = (blend[:, None] * shared("likelihood_table", table.coefficients)[rows]).sum(axis=0)
    at_unit_sill = read[0] + (shared("trend", table.trend) * position).sum()
    contrast = shared("response", pseudo_data.triangle[:, -1])
    contrast = contrast - (shared("design", pseudo_data.triangle[:, :-1]) * effects).sum(axis=1)
    products = (contrast[:, None] * contrast).ravel()
    sill, noise = partial_sill + nugget, nugget + JITTER * partial_sill
    between = table.squares(read, contrast) * pt.exp(-at_unit_sill / sites) / sill
    within = (shared("within", pseudo_data.within.ravel()) * products).sum() / noise
    determinant = at_unit_sill + sites * pt.log(sill) + repeats * pt.log(noise)
    pm.Potential(
        "likelihood", -0.5 * (determinant + between + within + shared("constant", constant))
    )
