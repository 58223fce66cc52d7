"""Fits of any model with made-up draws, so that no sampler is compiled, and their dense algebra."""

import numpy as np
import xarray as xr
from dense import matern, simulated_survey

import bayeskrig as bk
from bayeskrig._inference.priors import quantile
from bayeskrig._inference.problem import Settings
from bayeskrig._inference.results import posterior_dataset
from bayeskrig._record import Record
from bayeskrig._specification import specify


def survey_table(sites=50):
    """With three teams, people at risk, and two years; the first ten places are visited in both."""
    table = simulated_survey(sites, seed=2)
    table.loc[sites - 10 :, ["x", "y"]] = table.loc[:9, ["x", "y"]].to_numpy()
    later = table.index >= sites // 2
    return table.assign(team=np.resize(list("abc"), sites), year=np.where(later, 2010, 2000))


def made_up_fit(formula, values=None, *, table=None, spread=0.0, draws=20, **options):
    """Parameters lie round `values`, or else their priors' medians; latent values are random.

    With no `spread`, every draw is the same.
    """
    table = survey_table() if table is None else table
    if "time" not in options:
        table = table.drop_duplicates(["x", "y"])
    options = {"likelihood": None, "cov": "matern", "priors": None, "neighbors": None} | options
    problem, notes = specify(table, formula, **options)
    survey, random = problem.survey, np.random.default_rng(0)
    named = problem.priors.named
    names = [*problem.priors.scalars, "Intercept", *survey.terms]
    centres = {name: quantile(named[name], 0.5) for name in names} | (values or {})
    assert list(centres) == names
    shape = 2, draws // 2

    def scattered(centre):
        return centre * random.lognormal(0, spread, (*shape, len(centre)))

    posterior = posterior_dataset(problem, scattered(np.array(list(centres.values()), float)))
    sizes = {
        "site_effect": len(survey.coordinates) * (not problem.marginal),
        "nugget_effect": (survey.location.max() + 1) * problem.nugget_by_location,
        "group_effect": sum(map(len, survey.formula.groups.values())),
    }
    latent = {
        name: (("chain", "draw", f"{name}_index"), scattered(random.normal(0, 0.5, size)))
        for name, size in sizes.items()
        if size
    }
    labels = {name: posterior[name] for name in ("chain", "draw")}
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({"diverging": (tuple(labels), np.zeros(shape, bool))}, labels),
    } | ({"latent": xr.Dataset(latent, labels)} if latent else {})
    settings = Settings(draws // 2, 2, 1, False)
    return bk.Fit(Record(problem, settings, xr.DataTree.from_dict(groups), tuple(notes), ()))


def in_space_and_time(practical_range, time_range):
    """The correlation between two sets of rows of x, y and time."""

    def correlation(one, other):
        apart = np.abs(one[:, None, 2] - other[:, 2])
        return matern(one[:, :2], other[:, :2], practical_range) * np.exp(-3 * apart / time_range)

    return correlation


def conditional(among, across, own, values):
    """Mean and covariance at targets, given `values` at sites."""
    weights = np.linalg.solve(among, across.T).T
    return weights @ values, own - weights @ across.T
