"""The groups that ArviZ's checks read."""

import dataclasses

import numpy as np
import xarray as xr

from bayeskrig._areas.rows import row_predictors, with_areas
from bayeskrig._checks.leave_one_out import SAMPLE, LeftOut, site_labels
from bayeskrig._checks.predictive import Predictive
from bayeskrig._checks.priors import draw_prior, log_prior
from bayeskrig._inference.problem import Problem
from bayeskrig._inference.standin import StandIn
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._progress import progress_bar
from bayeskrig._record import Record
from bayeskrig._sequential import propagate

_TOGETHER = 8  # variograms that the chain solves for the price of one
_PRIOR_DRAWS = 500


def prior_groups(
    problem: Problem, count: int, generator: np.random.Generator, progress: bool
) -> dict[str, xr.Dataset]:
    """Parameters from the prior, a whole survey from each draw, and the survey itself."""
    survey, parameters = problem.survey, draw_prior(problem, count, generator)
    tree = xr.DataTree.from_dict({"posterior": parameters})
    prior = Posterior.of(survey, problem.family, problem.likelihood, tree)
    predictors = _prior_predictors(problem.fresh(), prior, generator, progress)
    predictive = Predictive.of(prior, survey, predictors, 0.0)
    sites = {"site": site_labels(survey)}
    replicates = _by_site(problem, predictive, predictive.simulate(generator)[0]).T[None]
    observed = _by_site(problem, predictive, predictive.response)[:, 0]
    coords = {name: parameters[name] for name in SAMPLE} | sites
    return {
        "prior": _without_fixed(parameters),
        "prior_predictive": xr.Dataset({"response": ((*SAMPLE, "site"), replicates)}, coords),
        "observed_data": xr.Dataset({"response": ("site", observed)}, sites),
    }


def all_groups(record: Record, generator: np.random.Generator) -> xr.DataTree:
    """A new tree: some of the fit's draws, with every group that follows from them."""
    left_out, progress = LeftOut.of(record), record.settings.progress
    record, predictive, problem = left_out.record, left_out.predictive, record.problem
    posterior = record.idata["posterior"].to_dataset()
    replicates = _by_site(problem, predictive, predictive.simulate(generator)[0])
    integrated = left_out.labelled(left_out.log_likelihood)
    if problem.marginal:
        totals = _marginal_log_likelihood(problem.fresh(), record.posterior, progress)
        total = ordinary = integrated.sum("site").copy(data=totals.reshape(integrated.shape[:2]))
    else:
        known = given_own_effects(record.posterior)
        rows = problem.likelihood._log_density(known.means, known.values)
        ordinary = left_out.labelled(predictive.summing @ rows)
        total = ordinary.sum("site")
    # Prior sensitivity sums the group, so that its variables must add up to the ordinary one.
    log_likelihood = {"response": integrated, "remainder": total - integrated.sum("site")}
    groups = {name: node.to_dataset() for name, node in record.idata.children.items()} | {
        **prior_groups(problem, min(_PRIOR_DRAWS, len(record.posterior)), generator, progress),
        "posterior": _without_fixed(posterior),
        "posterior_predictive": left_out.labelled(replicates).to_dataset(name="response"),
        "log_likelihood": xr.Dataset(log_likelihood),
        "ordinary_log_likelihood": ordinary.to_dataset(name="response"),
        "log_prior": log_prior(problem, posterior),
    }
    return xr.DataTree.from_dict(groups).copy(deep=True)


def given_own_effects(posterior: Posterior) -> Predictive:
    """The fit's rows, with each site's effect as it was drawn."""
    return Predictive.of(posterior, posterior.survey, row_predictors(posterior), 0.0)


def _by_site(problem: Problem, predictive: Predictive, responses: np.ndarray) -> np.ndarray:
    """Each site's total count, as integers by which ArviZ knows one, or its mean measurement."""
    totals = predictive.summing @ responses
    if problem.survey.kind == "gaussian":
        return totals / np.bincount(predictive.group)[:, None]
    return np.minimum(totals, 2.0**62).astype(np.int64)


def _without_fixed(parameters: xr.Dataset) -> xr.Dataset:
    """ArviZ's densities and sensitivities fail on a constant."""
    varies = parameters.max(SAMPLE) > parameters.min(SAMPLE)
    if "coefficients" in varies and varies["coefficients"].any():
        parameters = parameters.isel(term=varies["coefficients"].values)
    return parameters[[name for name in parameters if varies[name].any()]]


def _prior_predictors(
    problem: Problem, prior: Posterior, generator: np.random.Generator, progress: bool
) -> np.ndarray:
    """`(rows, draws)`: trend, groups, field, and the nugget unless that is each row's own noise."""
    survey, chain = problem.survey, problem.chain
    fields = np.empty((len(prior), len(chain), 1))
    with progress_bar("Drawing from the prior", len(prior), progress) as bar:
        for some in _in_runs(len(prior)):
            conditionals = chain.conditionals(prior.shapes[some])
            for draw, weights, variances in zip(some, *conditionals, strict=True):
                fields[draw, :, 0] = generator.normal(0, np.sqrt(variances))
                fields[draw, 0] *= not problem.field.intrinsic  # its level is arbitrary
                propagate(chain.neighbors, np.ascontiguousarray(weights), fields[draw])
            bar.update(len(some))
    fields = fields[:, np.argsort(problem.order), 0] * np.sqrt(prior.partial_sill)[:, None]
    effects = fields.T[: len(survey.coordinates)]
    if not problem.marginal:
        shape = survey.location.max() + 1, len(prior)
        effects = effects + generator.normal(0, np.sqrt(prior.nugget), shape)[survey.location]
    if levels := list(map(len, survey.formula.groups.values())):
        deviations = np.repeat(np.sqrt(prior.group_variances), levels, axis=0)
        prior = dataclasses.replace(prior, groups=generator.normal(0, deviations.T))
    return with_areas(prior, fields, prior.trend(survey.design) + effects[survey.site])


def _marginal_log_likelihood(problem: Problem, posterior: Posterior, progress: bool) -> np.ndarray:
    """The Gaussian likelihood of the whole survey for each draw, as the sampler has it."""
    model = StandIn(problem, problem.rows["response"] - problem.offset, problem.counts)
    counts, totals = model.site_precisions, np.empty(len(posterior))
    constant = (len(counts) + model.repeats) * np.log(2 * np.pi) + np.log(counts).sum()
    effects = np.hstack(
        [part for part in (posterior.effects, posterior.groups) if part is not None]
    )
    with progress_bar("Computing the likelihood", len(posterior), progress) as bar:
        for some in _in_runs(len(posterior)):
            determinants, products = model.forms(posterior.take(some).values)
            contrasts = np.array([model.contrast(draw) for draw in effects[some]])
            squares = np.einsum("di,dij,dj->d", contrasts, products, contrasts)
            totals[some] = -(constant + determinants + squares) / 2
            bar.update(len(some))
    return totals + problem.field.log_correction(posterior.values)


def _in_runs(count: int) -> list[np.ndarray]:
    return np.split(np.arange(count), np.arange(_TOGETHER, count, _TOGETHER))
