"""The PyMC variables for a model's priors.

Their settings are shared variables, so one compiled graph serves all priors of the same kinds.
"""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayeskrig._covariance import polar
from bayeskrig._inference.distribution import Prior
from bayeskrig._inference.priors import Priors, quantile
from bayeskrig._parameters import Support, Values, is_prior


def shared(name: str, value: Any) -> Any:
    return pytensor.shared(np.asarray(value, order="C"), name=name, borrow=True)


def _distribution(name: str, prior: Prior, shift: Any = None) -> Any:
    values = [shared(f"{name}_prior", value) for value in prior.values]
    if shift is not None:
        values[0] = values[0] + shift
    return prior.variable(values)


def _scalar(name: str, prior: Prior, shift: Any = None) -> Any:
    return pm.modelcontext(None).register_rv(_distribution(name, prior, shift), name)


def _log_density(name: str, priors: Priors, value: Any) -> Any:
    return pm.logp(_distribution(name, priors.free[name]), value, warn_rvs=False)


def _bounded(name: str, priors: Priors, low: Any, high: Any) -> Any:
    """A parameter between bounds that are not its prior's own, which PyMC's transforms need."""
    own, free = priors.support(name, {}), pm.Flat(f"{name}_unbounded")
    lows = [shared(f"{name}_low", own.low), *filter(is_prior, [low])]
    highs = [] if high is None else [high]
    if own.high < math.inf:
        highs.append(shared(f"{name}_high", own.high))
    value, slope = Support(pt.max(lows), pt.min(highs) if highs else math.inf).constrain(free)
    log_density = _log_density(name, priors, value) + slope
    if high is not None:  # a true truncation, which leaves the sill's own prior as it was given
        log_density -= pm.logcdf(_distribution(name, priors.free[name]), high, warn_rvs=False)
    pm.Potential(f"{name}_density", log_density)
    return pm.Deterministic(name, value)


def _direction(priors: Priors, names: tuple[str, str]) -> Values:
    """An azimuth and its ratio."""
    middle = shared(f"{names[0]}_middle", quantile(priors.free[names[0]], 0.5))
    *values, log_density = polar(*(pm.Flat(f"{name}_plane") for name in names), middle)
    pairs = list(zip(names, values, strict=True))
    log_density += sum(_log_density(name, priors, value) for name, value in pairs)
    pm.Potential(f"{names[0]}_density", log_density)
    return {name: pm.Deterministic(name, value) for name, value in pairs}


def scalar_variables(priors: Priors) -> Values:
    """Every parameter but the effects."""
    values: Values = {}
    for name, prior in priors.scalars.items():
        if not isinstance(prior, Prior):
            values[name] = shared(name, prior)
        elif name in priors.directions:
            values |= _direction(priors, (name, priors.directions[name]))
        elif name not in values:
            bounds = priors.bounds(name, values)
            bounded = any(bound is not None for bound in bounds)
            values[name] = _bounded(name, priors, *bounds) if bounded else _scalar(name, prior)
    return values


def effect_variables(priors: Priors, dims: str = "term") -> tuple[Any, list[int], list[int]]:
    """Intercept and coefficients as a vector; which are sampled, in order; the variables' sizes."""
    model, choices = pm.modelcontext(None), list(priors.coefficients.values())
    groups: dict[Any, list[int]] = {}
    for index, choice in enumerate(choices):
        if isinstance(choice, Prior):
            groups.setdefault(choice.form, []).append(index)
    # An empty vector of default priors lets surveys with and without covariates share a graph.
    groups = groups if choices else {None: []}
    whole = [len(group) for group in groups.values()] == [len(choices)]
    fixed = np.array([0.0 if isinstance(choice, Prior) else choice for choice in choices])
    coefficients = shared("fixed_coefficients", fixed)
    for number, group in enumerate(groups.values(), start=1):
        members: list[Any] = [choices[index] for index in group]
        size = [shared("terms", len(group))]
        form = members[0] if members else Prior("Normal", (0.0, 1.0))
        columns = np.reshape([prior.values for prior in members], (len(group), len(form.values))).T
        variable = form.variable([shared("coefficients_prior", column) for column in columns], size)
        if whole:
            coefficients = model.register_rv(variable, "coefficients", dims=dims)
        else:
            variable = model.register_rv(variable, f"coefficients_{number}")
            coefficients = coefficients[shared("group", group)].set(variable)
    if groups and not whole:
        pm.Deterministic("coefficients", coefficients, dims=dims)

    sampled = [1 + index for group in groups.values() for index in group]
    sizes = [len(group) for group in groups.values()]
    if isinstance(priors.intercept, Prior):
        centred = priors.intercept.name == "Normal" and not priors.intercept.truncation
        shift = -(shared("covariate_means", np.array(priors.centre, float)) * coefficients).sum()
        intercept = _scalar("Intercept", priors.intercept, shift if centred else None)
        sampled, sizes = [*sampled, 0], [*sizes, 1]
    else:
        intercept = shared("Intercept", priors.intercept)
    return pt.concatenate([intercept[None], coefficients]), sampled, sizes
