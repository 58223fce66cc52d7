"""How often 95% intervals hold the truth in small surveys: Bayesian and plug-in kriging.

Each survey has 30 to 100 sites and its own true parameters. The truth comes from a dense Cholesky
factor, on a grid twice as fine as the cells that are aggregated. Results are appended to a CSV
file, so a run that is stopped goes on where it left off.
"""

import argparse
import sys
import warnings
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import linalg, special
from scipy.spatial.distance import cdist

import bayeskrig as bk

SIDE, FINE, CELL, DISTRICT, POINTS = 240.0, 4.0, 8.0, 48.0, 50
NODES, WEIGHTS = special.roots_hermitenorm(15)


def centres(step):
    axis = np.arange(step / 2, SIDE, step)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def people(places):
    """Two towns in thinly settled country."""
    squares = cdist(places, [(60, 170), (180, 70)], "sqeuclidean")
    return 20 + 300 * np.exp(-squares / (2 * 25**2)).sum(axis=1)


def district_shares(places):
    """`(districts, places)`: each place's share of a district's people."""
    number = (places // DISTRICT) @ [1, SIDE // DISTRICT]
    weights = (number == np.unique(number)[:, None]) * people(places)
    return weights / weights.sum(axis=1, keepdims=True)


def matern(one, other, practical_range):
    argument = 4.749031 * cdist(one, other) / practical_range
    return (1 + argument) * np.exp(-argument)


@cache
def grid_root(practical_range):
    grid = centres(FINE)
    return np.linalg.cholesky(matern(grid, grid, practical_range) + 1e-9 * np.eye(len(grid)))


def mean_prevalence(surface, nugget):
    terms = (
        w * special.expit(surface + np.sqrt(nugget) * z)
        for z, w in zip(NODES, WEIGHTS, strict=True)
    )
    return sum(terms) / WEIGHTS.sum()


def simulate(generator):
    """A survey, unsurveyed villages, the true prevalences, and the true variogram."""
    sites = generator.integers(30, 101)
    practical_range = generator.choice([60.0, 100.0, 160.0])
    intercept, partial_sill, nugget = generator.uniform([-2.5, 0.4, 0.05], [-0.5, 1.5, 0.4])
    places = generator.uniform(0, SIDE, (sites + POINTS, 2))
    root, noise = grid_root(practical_range), generator.normal(size=len(centres(FINE)))
    across = matern(centres(FINE), places, practical_range)
    across = linalg.solve_triangular(root, across, lower=True, check_finite=False)
    rest = matern(places, places, practical_range) - across.T @ across + 1e-9 * np.eye(len(places))
    field = noise @ across + np.linalg.cholesky(rest) @ generator.normal(size=len(places))
    logits = generator.normal(intercept + np.sqrt(partial_sill) * field, np.sqrt(nugget))
    cells = mean_prevalence(intercept + np.sqrt(partial_sill) * (root @ noise), nugget)

    table, prevalence = pd.DataFrame(places, columns=["x", "y"]), special.expit(logits)
    examined = generator.integers(30, 71, sites)
    positive = generator.binomial(examined, prevalence[:sites])
    survey = table[:sites].assign(examined=examined, positive=positive)
    truths = {"points": prevalence[sites:], "districts": district_shares(centres(FINE)) @ cells}
    variogram = {"range": practical_range, "partial_sill": partial_sill, "nugget": nugget}
    return survey, table[sites:], truths, variogram


def bayesian(survey, villages, seed, priors=None):
    west, south = (centres(DISTRICT) - DISTRICT / 2).T
    regions = gpd.GeoDataFrame(geometry=shapely.box(west, south, west + DISTRICT, south + DISTRICT))
    axis = np.unique(centres(FINE))
    population = xr.DataArray(people(centres(FINE)).reshape(len(axis), -1), {"y": axis, "x": axis})
    fit = bk.fit(survey, priors=priors, seed=seed, progress=False)
    districts = fit.aggregate(regions, population=population, resolution=CELL)
    return {"points": fit.predict(villages), "districts": districts}


def plug_in(survey, villages, seed):
    """REML on empirical logits; districts from conditional simulation with that one variogram."""
    options = {"progress": False}
    variogram = bk.classical.fit_variogram(survey, family="matern", method="reml", **options)
    points = bk.classical.krige(survey, None, villages, variogram, target="new_site", **options)
    options |= {"draws": 1000, "seed": seed, "target": "surface", "scale": "link"}
    surfaces = bk.classical.simulate(survey, None, centres(CELL), variogram, **options)
    cells = mean_prevalence(surfaces.transpose("point", "draw").values, variogram.nugget)
    draws = district_shares(centres(CELL)) @ cells
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
    districts = {"prediction": draws.mean(axis=1), "lower": lower, "upper": upper}
    return {"points": points, "districts": districts}


def one_survey(number, known):
    survey, villages, truths, variogram = simulate(np.random.default_rng(number))
    if known:
        results = {"true variogram": bayesian(survey, villages, number, variogram)}
    else:
        results = {
            "Bayesian": bayesian(survey, villages, number),
            "plug-in": plug_in(survey, villages, number),
        }
    for method, result in results.items():
        for kind, truth in truths.items():
            mean, lower, upper = (
                np.asarray(result[kind][k]) for k in ("prediction", "lower", "upper")
            )
            yield {
                "survey": number,
                "sites": len(survey),
                "kind": kind,
                "method": method,
                "coverage": np.mean((lower <= truth) & (truth <= upper)),
                "width": np.mean(upper - lower),
                "bias": np.mean(mean - truth),
                "squared error": np.mean((mean - truth) ** 2),
            }


def report(rows):
    """Each survey is one observation, so standard errors are clustered by survey."""
    sizes = pd.cut(rows.sites, [29, 50, 100], labels=["30 to 50", "51 to 100"]).astype(str)
    rows = pd.concat([rows.assign(sites="all"), rows.assign(sites=sizes)])
    groups = rows.groupby(["sites", "kind", "method"])
    table = groups[["coverage", "width", "bias"]].mean()
    table.insert(1, "standard error", groups.coverage.sem())
    table["RMSE"] = np.sqrt(groups["squared error"].mean())
    print((100 * table).round(2).assign(surveys=groups.size()).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the CSV file to write or continue")
    parser.add_argument("--surveys", type=int, default=200)
    parser.add_argument("--known", action="store_true", help="fix the variogram at the truth")
    arguments = parser.parse_args()
    path = arguments.results
    done = set(pd.read_csv(path).survey) if path.exists() else set()
    warnings.simplefilter("ignore", bk.BayeskrigWarning)  # no survey is left out for a doubt
    for number in sorted(set(range(arguments.surveys)) - done):
        rows = pd.DataFrame(one_survey(number, arguments.known))
        rows.to_csv(path, mode="a", header=not path.exists(), index=False)
        print(f"survey {number + 1} of {arguments.surveys}", end="\r", file=sys.stderr)
    report(pd.read_csv(path))


if __name__ == "__main__":
    main()
