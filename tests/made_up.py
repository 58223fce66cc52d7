"""Fits of any model with made-up draws, so that no sampler is compiled, and their dense algebra."""

import dataclasses

import numpy as np
import xarray as xr
from dense import matern, simulated_survey

import bayeskrig as bk
from bayeskrig._api.specification import specify
from bayeskrig._inference.plan import Settings
from bayeskrig._inference.record import Record
from bayeskrig._model.layout import latent_dataset, posterior_dataset, shown
from bayeskrig._model.model import Model
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.priors.collection import quantile
from bayeskrig._model.terms import Fixed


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
    if "time" not in options and "x" in table:
        table = table.drop_duplicates(["x", "y"])
    model, notes = specify(table, formula, **options)
    random, shape = np.random.default_rng(0), (2, draws // 2)
    named = {
        outcome.label(name): prior
        for outcome in model.outcomes
        for name, prior in (outcome.priors.scalars | outcome.priors.effects).items()
    }
    names = list(shown(named).values())
    centres = dict(zip(names, (quantile(at, 0.5) for at in named.values()), strict=True))
    centres |= values or {}
    assert list(centres) == names

    def scattered(centre):
        return centre * random.lognormal(0, spread, (*shape, len(centre)))

    posterior = posterior_dataset(model, scattered(np.array(list(centres.values()), float)))
    effects = [
        {
            term.name: scattered(random.normal(0, 0.5, term.size(outcome.survey)))
            for term in sorted(outcome.latent, key=lambda term: not term.spatial)
        }
        for outcome in model.outcomes
    ]
    labels = {name: posterior[name] for name in ("chain", "draw")}
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({"diverging": (tuple(labels), np.zeros(shape, bool))}, labels),
    } | ({"latent": latent_dataset(model, posterior, effects)} if any(effects) else {})
    settings = Settings(draws // 2, 2, 1, False)
    return bk.Fit(Record(model, settings, xr.DataTree.from_dict(groups), tuple(notes), ()))


def altered(fit, *, field=None, **changes):
    """The same draws under a changed outcome. `field` holds the changes to that term."""
    outcome = fit._record.outcome
    terms = tuple(
        dataclasses.replace(term, **field or {}) if term is outcome.field else term
        for term in outcome.terms
    )
    model = Model((dataclasses.replace(outcome, terms=terms, **changes),))
    return bk.Fit(dataclasses.replace(fit._record, model=model))


def made_up_posterior(table, formula, coefficients, cov="matern", **values):
    """Of measurements, with exactly these draws of the coefficients and the variogram."""
    [outcome] = specify(table, formula, cov=cov)[0].outcomes
    return Posterior(outcome, outcome.covariance.complete(values), {Fixed.name: coefficients})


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
