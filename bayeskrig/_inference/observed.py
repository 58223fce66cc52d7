"""The survey's rows in a PyMC model."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Values
from bayeskrig._field.vecchia import JITTER, Noise, propagate
from bayeskrig._inference.field import position
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.statements import in_numpy, is_streamlined, random_variable, read, shared
from bayeskrig._inference.tables import LikelihoodTable
from bayeskrig._model.likelihoods.base import REMAINING

type _Simulate = Callable[[np.random.Generator, np.ndarray, Values], np.ndarray]


def add_rows(plan: Plan, values: Values, predictor: Number, dims: str) -> None:
    """Add the rows, given the linear predictor of each distinct one."""
    likelihood, sampled = plan.likelihood, {name: values[name] for name in plan.row_parameters}
    if is_streamlined():
        rows = {name: shared(name, np.array(column, float)) for name, column in plan.rows.items()}
        kernels = likelihood._log_kernel(predictor, rows | varying(plan, values))
        constant = shared("log_constant", likelihood._log_constant(plan.rows) @ plan.counts)
        pm.Potential("likelihood", (shared("counts", plan.counts) * kernels).sum() + constant)
        return
    known, predictor = likelihood._rows(plan.survey), predictor[plan.as_distinct]
    value = pt.tensor(shape=plan.survey.response.shape)
    rows = {name: pt.constant(np.array(column, float)) for name, column in known.items()}
    log_density = likelihood._log_kernel(
        predictor, rows | _by_row(plan, varying(plan, values)) | {"response": value}
    )
    log_density += in_numpy(lambda at: likelihood._log_constant(known | {"response": at}), value)
    log_density *= plan.survey.row_weights

    def simulate(generator: np.random.Generator, means: np.ndarray, own: Values) -> np.ndarray:
        return likelihood._simulate(generator, means, known | _by_row(plan, plan.varying(own)))

    _observe(plan, value, log_density, _drawn(simulate, predictor, sampled), dims)


def varying(plan: Plan, values: Values) -> Values:
    """`Plan.varying`, in a graph."""
    past = plan.past if plan.outcome.treatment else ()
    return plan.varying(values, [pt.as_tensor(shared("past", each)) for each in past])


def _by_row(plan: Plan, values: Values) -> Values:
    return {name: at[plan.as_distinct] if name == REMAINING else at for name, at in values.items()}


def add_marginal_rows(
    table: LikelihoodTable, values: Values, effects: Number, missed: Number, dims: str
) -> None:
    """Add measurements, with the field integrated out. `missed` is any `log_correction`."""
    plan, log_density = table.plan, _marginal_density(table, values, effects) + missed
    if is_streamlined():
        pm.Potential("likelihood", log_density)
        return
    value = pt.tensor(shape=plan.survey.response.shape)
    unchanged = Assert(
        "With the field integrated out, only the survey's own values have a density."
    )
    log_density = unchanged(log_density, pt.eq(value, plan.survey.response).all())
    trend = (pt.constant(plan.design) @ effects + plan.offset)[plan.as_distinct]
    _observe(plan, value, log_density, _drawn(partial(_measurements, plan), trend, values), dims)


def _observe(plan: Plan, value: Number, log_density: Number, drawn: Number, dims: str) -> None:
    survey, kind = plan.survey, type(plan.likelihood).__name__
    dtype = "float64" if survey.kind == "gaussian" else "int64"
    pm.modelcontext(None).add_coord(dims, survey.rows)
    options = {"observed": survey.response.astype(dtype), "dims": dims}
    random_variable("response", value, log_density, drawn.astype(dtype), kind, **options)


def _drawn(simulate: _Simulate, predictor: Number, parameters: Values) -> Number:
    """Random responses by NumPy, seeded by PyMC."""
    names = list(parameters)

    def unpacked(packed: np.ndarray) -> np.ndarray:
        own = dict(zip(names, packed[1:], strict=False))
        return simulate(np.random.default_rng(int(packed[0])), packed[1 + len(names) :], own)

    seed = pm.Uniform.dist(0, 2.0**53)
    return in_numpy(unpacked, pt.concatenate([pt.stack([seed, *parameters.values()]), predictor]))


def _measurements(
    plan: Plan, generator: np.random.Generator, trend: np.ndarray, values: Values
) -> np.ndarray:
    """Each site's mean from the Vecchia factor, and then its rows round that."""
    sill, nugget, place = values["partial_sill"], values["nugget"], plan.place[plan.as_distinct]
    counts = np.bincount(place)
    noise = Noise(np.array([nugget / sill]), weights=1 / counts)
    weights, variances = plan.vecchia.conditionals(plan.covariance.parameter_sets(values), noise)
    means = generator.normal(0, np.sqrt(sill * variances.T))
    means[0] *= not plan.covariance.intrinsic  # its level is arbitrary
    propagate(plan.vecchia.neighbors, np.ascontiguousarray(weights[0]), means)
    errors = generator.normal(0, math.sqrt(nugget), len(place))
    return trend + errors + (means[:, 0] - np.bincount(place, errors) / counts)[place]


def _marginal_density(table: LikelihoodTable, values: Values, effects: Number) -> Number:
    data, partial_sill, nugget = table.pilot.pseudo_data, values["partial_sill"], values["nugget"]
    counts, point = data.site_precisions, position(table, values)
    sites, repeats = shared("sites", float(len(counts))), shared("repeats", float(data.repeats))
    constant = (len(counts) + data.repeats) * math.log(2 * math.pi) + np.log(counts).sum()
    reading = read(table, point)
    row = (reading.blend[:, None] * reading.values[reading.rows]).sum(axis=0)
    at_unit_sill = row[0] + (shared("trend", table.trend) * point).sum()
    contrast = shared("response", data.triangle[:, -1])
    contrast = contrast - (shared("design", data.triangle[:, :-1]) * effects).sum(axis=1)
    products = (contrast[:, None] * contrast).ravel()
    sill, noise = partial_sill + nugget, nugget + JITTER * partial_sill
    between = table.squares(row, contrast) * pt.exp(-at_unit_sill / sites) / sill
    within = (shared("within", data.within.ravel()) * products).sum() / noise
    determinant = at_unit_sill + sites * pt.log(sill) + repeats * pt.log(noise)
    deviance = determinant + between + within + shared("constant", constant)
    return table.plan.covariance.log_correction(values) - deviance / 2
