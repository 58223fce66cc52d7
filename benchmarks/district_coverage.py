"""How often 95% intervals hold the truth in small surveys, and whether exceedance is reliable.

Each method sees the same surveys. Results are appended to a CSV file, so a run that is stopped goes
on where it left off. The default priors were chosen on surveys numbered below 1,100.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from small_worlds import CASES, DISTRICTS, POPULATION, simulate

import bayeskrig as bk

FIRST, ROUND = 17_600, int(np.prod(CASES))
#: Fixed beforehand: one taken from the truth would tell what no fit can know.
THRESHOLDS = [0.02, 0.05, 0.1, 0.2]
EARLIER = {"partial_sill": pm.Weibull.dist(0.5, 1.003), "nugget": pm.Weibull.dist(0.5, 0.2507)}
#: Each method's arguments to `fit` and to `aggregate`. All but the first change one thing.
METHODS = {
    "default": ({}, {}),
    "earlier priors": ({"priors": EARLIER}, {}),
    "true variogram": ({}, {}),
    "long chains": ({"draws": 5000}, {}),
    "all neighbours": ({"neighbors": "all"}, {}),
    "every cell": ({}, {"exact": True}),
}


def scores(truth, lower, upper):
    """The interval score is the width, plus 40 times any distance by which the truth is missed."""
    missed = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return {"coverage": missed == 0, "width": upper - lower, "score": upper - lower + 40 * missed}


def one_survey(number, method):
    """A row for each district."""
    world, (fitting, aggregating) = simulate(number), METHODS[method]
    if method == "true variogram":
        fitting = {"priors": world.variogram}
    truth = world.truths["districts"]
    fit = bk.fit(world.survey, **fitting, seed=number, progress=False)
    table = fit.aggregate(DISTRICTS, population=POPULATION, thresholds=THRESHOLDS, **aggregating)
    villages = fit.predict(world.villages)
    ends = villages["lower"].values, villages["upper"].values
    return pd.DataFrame(scores(truth, table.lower, table.upper)).assign(
        survey=number,
        method=method,
        **world.labels,
        villages=scores(world.truths["villages"], *ends)["coverage"].mean(),
        truth=truth,
        **table.filter(like="exceedance"),
    )


def verdicts(rows):
    """A row for each district and threshold: the probability given, and what was true."""
    return pd.concat(
        pd.DataFrame({"exceedance": rows[f"exceedance_{cut}"], "above": rows.truth > cut})
        for cut in THRESHOLDS
    )


def report(rows):
    """In percentage points. Each survey is one observation, so errors are clustered by survey."""
    rows["prevalence"] = pd.cut(rows.prevalence, [0.01, 0.03, 0.15, 0.5]).astype(str)
    factors = ["sites", "world", "design", "nugget", "prevalence"]
    measures = ["coverage", "width", "score", "villages"]
    surveys = 100 * rows.groupby(["method", "survey", *factors])[measures].mean()
    for factor in [[], *([name] for name in factors)]:
        groups = surveys.query("method in ['default', 'earlier priors']").groupby(
            [*factor, "method"]
        )
        table = groups.mean().assign(error=groups.coverage.sem(), surveys=groups.size())
        print(table.round(2).to_string(), end="\n\n")
    changes = (surveys - surveys.loc["default"]).dropna().groupby("method")
    print("Less the default, on the same surveys:")
    print(changes.agg(["size", "mean", "sem"]).round(2).to_string())
    rows = verdicts(rows.query("method == 'default'"))
    bands = rows.groupby(pd.cut(rows.exceedance, [-1, 0.05, 0.2, 0.5, 0.8, 0.95, 1]))
    print((100 * bands[["exceedance", "above"]].mean()).assign(districts=bands.size()).round(1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the CSV file to write or continue")
    parser.add_argument("--rounds", type=int, default=2, help=f"of {ROUND} surveys")
    arguments = parser.parse_args()
    path, numbers = arguments.results, range(FIRST, FIRST + ROUND * arguments.rounds)
    runs = [(number, method) for number in numbers for method in ("default", "earlier priors")]
    # The other causes are tried on one survey in two of those with 25 or 50 sites.
    small = [number for number in numbers[:ROUND:2] if simulate(number).labels["sites"] <= 50]
    runs += [(number, method) for number in small for method in list(METHODS)[3:]]
    runs += [(number, "true variogram") for number in small if simulate(number).variogram]
    done = set(pd.read_csv(path).set_index(["survey", "method"]).index if path.exists() else ())
    warnings.simplefilter("ignore", bk.BayeskrigWarning)  # no survey is left out for a doubt
    for count, run in enumerate(runs, 1):
        if run not in done:
            one_survey(*run).to_csv(path, mode="a", header=not path.exists(), index=False)
            print(f"fit {count} of {len(runs)}", end="\r", file=sys.stderr)
    report(pd.read_csv(path))


if __name__ == "__main__":
    main()
