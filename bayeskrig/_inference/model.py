"""The PyMC model.

Data, sizes and prior settings are all shared variables, so one compiled graph serves every
survey with the same likelihood and kinds of prior.
"""

import dataclasses
import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import linalg

from bayeskrig._inference.distribution import Prior
from bayeskrig._inference.operations import Interpolate, Sweep
from bayeskrig._inference.priors import Priors
from bayeskrig._inference.sweep import SITE_EFFECT
from bayeskrig._inference.tables import LikelihoodTable, Table, WeightTable
from bayeskrig._sequential import JITTER


@dataclasses.dataclass(frozen=True)
class BuiltModel:
    """A model, and what the sampler needs to know about it."""

    model: pm.Model
    #: The size of each free variable, in the model's order.
    sizes: list[int]
    #: Recorded at each draw: range, partial sill, nugget, effects, then any site effects.
    recorded: Any
    recorded_size: int
    #: The leading unconstrained values are sampled as `centre + scale @ x`, with x near N(0, I).
    centre: np.ndarray
    scale: np.ndarray
    #: Whether partial sill and nugget are sampled through `split_sill`.
    paired: bool
    #: False if the graph holds something of the user's that its printed form may not show.
    cacheable: bool


def build_model(table: Table) -> BuiltModel:
    """The model for a table's problem."""
    problem, pilot = table.problem, table.pilot
    priors, sites = problem.priors, len(problem.chain)
    with pm.Model(coords={"term": list(problem.survey.terms)}, model=None) as model:
        variogram = _variogram(priors)
        effects, sampled, sizes = _effects(priors)
        sizes = [1] * len(priors.free) + sizes
        recorded = [pt.stack([variogram[name] for name in ("range", "partial_sill", "nugget")])]
        recorded.append(effects)
        if isinstance(table, WeightTable):
            apart = priors.variogram["nugget"] != 0 and not problem.nugget_in_chain
            sizes.append(sites * (1 + apart))
            recorded.append(_latent(table, variogram, effects, sizes[-1]))
        elif isinstance(table, LikelihoodTable):
            _marginal(table, variogram, effects)

    centre, scale = pilot.effects[sampled], pilot.effect_spread[np.ix_(sampled, sampled)]
    for row, prior in enumerate(priors.effects[index] for index in sampled):
        assert isinstance(prior, Prior)
        centre[row] = prior.support.free(centre[row], np.linalg.norm(scale[row]))
        scale[row] /= np.exp(prior.support.constrain(centre[row])[1])
    choices = [*priors.variogram.values(), *priors.effects]
    return BuiltModel(
        model,
        sizes,
        pt.concatenate(recorded),
        3 + len(priors.effects) + sites * (not problem.marginal),
        np.concatenate([pilot.mode, centre]),
        linalg.block_diag(pilot.spread, scale),
        priors.paired,
        all(getattr(choice, "opaque", None) is None for choice in choices),
    )


def _data(name: str, value: Any) -> Any:
    return pytensor.shared(np.asarray(value, order="C"), name=name, borrow=True)


def _distribution(name: str, prior: Prior, shift: Any = None) -> Any:
    values = [_data(f"{name}_prior", value) for value in prior.values]
    if shift is not None:
        values[0] = values[0] + shift
    return prior.variable(values)


def _scalar(name: str, prior: Prior, shift: Any = None) -> Any:
    return pm.modelcontext(None).register_rv(_distribution(name, prior, shift), name)


def _bounded(name: str, priors: Priors, sill: Any = None) -> Any:
    """A parameter between bounds that are not its prior's own, which PyMC's transforms need."""
    support, free = priors.support(name), pm.Flat(f"{name}_unbounded")
    low, highs = _data(f"{name}_low", support.low), [] if sill is None else [sill]
    if support.high < math.inf:
        highs.append(_data(f"{name}_high", support.high))
    if highs:
        width = pt.min(highs) - low
        value = low + width * pt.sigmoid(free)
        slope = pt.log(width) - pt.softplus(free) - pt.softplus(-free)
    else:
        value, slope = low + pt.exp(free), free
    distribution = _distribution(name, priors.free[name])
    log_density = pm.logp(distribution, value, warn_rvs=False) + slope
    if sill is not None:  # a true truncation, which leaves the sill's own prior as it was given
        log_density -= pm.logcdf(distribution, sill, warn_rvs=False)
    pm.Potential(f"{name}_density", log_density)
    return pm.Deterministic(name, value)


def _variogram(priors: Priors) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, prior in priors.variogram.items():
        if not isinstance(prior, Prior):
            values[name] = _data(name, prior)
        elif "sill" not in priors.variogram or name == "range":
            values[name] = _scalar(name, prior)
        else:
            values[name] = _bounded(name, priors, values.get("sill"))
    if "sill" in values:
        values["partial_sill"] = pm.Deterministic("partial_sill", values["sill"] - values["nugget"])
    else:
        pm.Deterministic("sill", values["partial_sill"] + values["nugget"])
    return values


def _effects(priors: Priors) -> tuple[Any, list[int], list[int]]:
    """Intercept and coefficients as a vector; which are sampled, in order; and the variables' sizes."""
    model, choices = pm.modelcontext(None), list(priors.coefficients.values())
    groups: dict[Any, list[int]] = {}
    for index, choice in enumerate(choices):
        if isinstance(choice, Prior):
            groups.setdefault(choice.form, []).append(index)
    # An empty vector of default priors lets surveys with and without covariates share a graph.
    groups = groups if choices else {None: []}
    whole = [len(group) for group in groups.values()] == [len(choices)]
    fixed = np.array([0.0 if isinstance(choice, Prior) else choice for choice in choices])
    coefficients = _data("fixed_coefficients", fixed)
    for number, group in enumerate(groups.values(), start=1):
        members: list[Any] = [choices[index] for index in group]
        size = [_data("terms", len(group))]
        form = members[0] if members else Prior("Normal", (0.0, 1.0))
        columns = np.reshape([prior.values for prior in members], (len(group), len(form.values))).T
        variable = form.variable([_data("coefficients_prior", column) for column in columns], size)
        if whole:
            coefficients = model.register_rv(variable, "coefficients", dims="term")
        else:
            variable = model.register_rv(variable, f"coefficients_{number}")
            coefficients = coefficients[_data("group", group)].set(variable)
    if groups and not whole:
        pm.Deterministic("coefficients", coefficients, dims="term")

    sampled = [1 + index for group in groups.values() for index in group]
    sizes = [len(group) for group in groups.values()]
    if isinstance(priors.intercept, Prior):
        centred = priors.intercept.name == "Normal" and not priors.intercept.truncation
        shift = -(_data("covariate_means", np.array(priors.centre, float)) * coefficients).sum()
        intercept = _scalar("Intercept", priors.intercept, shift if centred else None)
        sampled, sizes = [*sampled, 0], [*sizes, 1]
    else:
        intercept = _data("Intercept", priors.intercept)
    return pt.concatenate([intercept[None], coefficients]), sampled, sizes


def _latent(table: WeightTable, variogram: dict[str, Any], effects: Any, size: int) -> Any:
    """Add the field, the nugget and the likelihood, and return each site's effect."""
    problem, variances = table.problem, [variogram["partial_sill"], variogram["nugget"]]
    if problem.nugget_in_chain:
        variances = [variances[0] + variances[1], 0.0]
    predictor, log_density, state = Sweep()(
        pm.Flat("z", shape=(_data("z_size", size),)),
        pt.stack(table.position(variogram, _data("ends", table.ends))),
        pt.stack(variances),
        effects,
        _data("knots", table.layout),
        _data("weight_table", table.weights),
        _data("variance_table", table.log_variances),
        _data("neighbors", problem.chain.neighbors),
        _data("guide", table.pilot.guide),
        _data("design", problem.design),
        _data("place", problem.place.astype(np.uint32)),
    )
    rows = problem.likelihood._rows(problem.survey)
    shared = {name: _data(name, np.array(values, float)) for name, values in rows.items()}
    constant = _data("log_constant", np.sum(problem.likelihood._log_constant(rows)))
    pm.Potential("field", log_density[0])
    pm.Potential("likelihood", problem.likelihood._log_kernel(predictor, shared).sum() + constant)
    return state[:, SITE_EFFECT]


def _marginal(table: LikelihoodTable, variogram: dict[str, Any], effects: Any) -> None:
    """Add the Gaussian likelihood, with the field integrated out."""
    standin, partial_sill, nugget = (
        table.pilot.standin,
        variogram["partial_sill"],
        variogram["nugget"],
    )
    counts = standin.site_precisions
    sites, repeats = _data("sites", float(len(counts))), _data("repeats", float(standin.repeats))
    constant = (len(counts) + standin.repeats) * math.log(2 * math.pi) + np.log(counts).sum()
    position = pt.stack(table.position(variogram, _data("ends", table.ends)))
    values = Interpolate()(
        position, _data("knots", table.layout), _data("likelihood_table", table.coefficients)
    )[0]
    contrast = _data("response", standin.triangle[:, -1])
    contrast = contrast - (_data("design", standin.triangle[:, :-1]) * effects).sum(axis=1)
    products = (contrast[:, None] * contrast).ravel()
    sill, noise = partial_sill + nugget, nugget + JITTER * partial_sill
    between = (values[1:] * products).sum() * pt.exp(-values[0] / sites) / sill
    within = (_data("within", standin.within.ravel()) * products).sum() / noise
    determinant = values[0] + sites * pt.log(sill) + repeats * pt.log(noise)
    pm.Potential(
        "likelihood", -0.5 * (determinant + between + within + _data("constant", constant))
    )
