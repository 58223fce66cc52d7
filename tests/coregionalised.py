"""Simulated outcomes, and their dense algebra, which shares no code with the package."""

import numpy as np
import pandas as pd
from dense import matern
from scipy import special
from truths import draw, places


def covariance(one, other, ranges, partial_sills, nuggets, loadings):
    """Of site effects, outcome after outcome. Points that coincide share their nugget terms."""
    mixing = np.linalg.inv(np.eye(len(ranges)) - loadings)
    same = (np.asarray(one)[:, None] == np.asarray(other)).all(axis=-1)
    return sum(
        np.kron(np.outer(column, column), sill * matern(one, other, length) + nugget * same)
        for column, length, sill, nugget in zip(
            mixing.T, ranges, partial_sills, nuggets, strict=True
        )
    )


def metals(sites=60, seed=1):
    """Measurements `a`, `b` and `c`, each missing at more sites than the one before."""
    table, generator = places(sites, seed)
    loadings = np.array([[0, 0, 0], [2.0, 0, 0], [-1.0, 0.5, 0]])
    model = [500, 300, 400], [1.0, 2.0, 0.5], [0.3, 0.5, 0.2], loadings
    values = draw(covariance(table, table, *model), generator).reshape(3, -1).T + np.array(
        [5, -3, 40]
    )
    values[:5, 0] = values[3:15, 1] = values[10:35, 2] = np.nan
    return table.assign(**dict(zip("abc", values.T, strict=True)))


def infections(sites=300, seed=1):
    """A `cheap` test at most sites, and a `costly` one at a third, some of them without it."""
    table, generator = places(sites, seed)
    model = [400, 250], [1.2, 0.3], [0.2, 0.1], np.array([[0, 0], [0.8, 0]])
    cheap, costly = draw(covariance(table, table, *model), generator).reshape(2, -1)
    table = table.assign(rain=generator.normal(size=sites), examined=50)
    truths = special.expit([cheap - 1, costly - 1.5 + 0.4 * table["rain"]])
    first, second = (
        table.assign(truth=truth, positive=generator.binomial(50, truth)) for truth in truths
    )
    return first[sites // 10 :], second[: sites // 3], pd.DataFrame(second[sites // 3 :])


def drawn_models(fit, count):
    """The intercepts and the arguments of `covariance`, for evenly spaced draws of `metals`."""
    draws = fit.idata["posterior"].to_dataset().stack(sample=("chain", "draw"))
    chosen = np.arange(count) * draws.sizes["sample"] // count
    names = "Intercept", "range", "partial_sill", "nugget"
    columns = [draws[name].sel(outcome=list("abc")).values.T[chosen] for name in names]
    loadings = np.zeros((count, 3, 3))
    pairs = ["b on a", "c on a", "c on b"]
    loadings[:, [1, 2, 2], [0, 0, 1]] = draws["loading"].sel(dependence=pairs).values.T[chosen]
    return list(zip(*columns, loadings, strict=True))


def cokriged(table, points, intercepts, *model):
    """Mean and covariance of the outcomes at points, given what `metals` measured."""
    sites, values = table[["x", "y"]].to_numpy(), table[list("abc")].to_numpy()
    residuals = (values - intercepts).T.ravel()
    seen = ~np.isnan(residuals)
    across = covariance(points, sites, *model)[:, seen]
    weights = np.linalg.solve(covariance(sites, sites, *model)[seen][:, seen], across.T).T
    mean = np.repeat(intercepts, len(points)) + weights @ residuals[seen]
    return mean, covariance(points, points, *model) - weights @ across.T
