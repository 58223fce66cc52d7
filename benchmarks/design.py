"""Suggested sites beside random ones and the cells of greatest variance, in simulated surveys.

A survey of 50 sites is extended by 20 under each rule, the new sites are examined, and the model is
fitted again. Results are appended to a CSV file, so a run that is stopped goes on where it was.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import cdist

import bayeskrig as bk

FIRST, ADDED, EXAMINED, THRESHOLD = 50, 20, 50, 0.2
INTERCEPT, RANGE, NUGGET = -1.4, 100.0, 0.1  # and a partial sill of 1
CELLS = np.stack(np.meshgrid(*[np.arange(4.0, 240, 8)] * 2), axis=-1).reshape(-1, 2)
SCORES = ["variance", "squared error", "doubt", "misclassified"]


def simulate(generator):
    """A survey, and every cell with its true surface and the result that a visit would give."""
    places = np.vstack([generator.uniform(0, 240, (FIRST, 2)), CELLS])
    argument = 4.749031 * cdist(places, places) / RANGE  # of the Matérn 3/2
    root = np.linalg.cholesky((1 + argument) * np.exp(-argument) + 1e-9 * np.eye(len(places)))
    surface = INTERCEPT + root @ generator.normal(size=len(places))
    prevalence = special.expit(generator.normal(surface, np.sqrt(NUGGET)))
    table = pd.DataFrame(places, columns=["x", "y"])
    table = table.assign(examined=EXAMINED, positive=generator.binomial(EXAMINED, prevalence))
    return table[:FIRST], table[FIRST:], special.expit(surface[FIRST:])


def one_survey(number):
    generator = np.random.default_rng(number)
    survey, cells, truth = simulate(generator)
    places = cells[["x", "y"]]

    def fitted(table):
        fit = bk.fit(table, seed=number, progress=False)
        return fit, fit.predict(places, target="surface", thresholds=[THRESHOLD])

    def scores(result):
        above = result.exceedance.values[0]
        values = (
            result.variance.values,
            (result.prediction.values - truth) ** 2,
            above * (1 - above),
            (above > 0.5) != (truth > THRESHOLD),
        )
        return {name: value.mean() for name, value in zip(SCORES, values, strict=True)}

    fit, before = fitted(survey)
    yield {"survey": number, "rule": "no more sites", **scores(before), "promised": np.nan}
    plans = {
        "random": places.sample(ADDED, random_state=generator),
        "greatest variance": places.iloc[np.argsort(-before.variance.values)[:ADDED]],
        "suggested": fit.suggest_sites(ADDED, places),
        "suggested, threshold": fit.suggest_sites(ADDED, places, threshold=THRESHOLD),
    }
    for rule, plan in plans.items():
        after = fitted(pd.concat([survey, cells.loc[plan.index]]))[1]
        promised = plan["remaining"].iloc[-1] if "remaining" in plan else np.nan
        yield {"survey": number, "rule": rule, **scores(after), "promised": promised}


def report(rows):
    """Each rule meets the same surveys, so differences are paired."""
    print(f"{rows.survey.nunique()} surveys")
    print(rows.groupby("rule", sort=False)[[*SCORES, "promised"]].mean().round(5).to_string())
    wide = rows.pivot(index="survey", columns="rule")
    for rule, names in (("suggested", SCORES[:2]), ("suggested, threshold", SCORES[2:])):
        for name in names:
            for rival in ("random", "greatest variance"):
                saved = 100 * (wide[name, rival] - wide[name, rule]) / wide[name, rival].mean()
                print(f"{rule}: {name} {saved.mean():.1f}% ± {saved.sem():.1f} below {rival}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the CSV file to write or continue")
    parser.add_argument("--surveys", type=int, default=40)
    arguments = parser.parse_args()
    path = arguments.results
    done = set(pd.read_csv(path).survey) if path.exists() else set()
    warnings.simplefilter("ignore", bk.BayeskrigWarning)  # no survey is left out for a doubt
    for number in sorted(set(range(arguments.surveys)) - done):
        rows = pd.DataFrame(one_survey(number))
        rows.to_csv(path, mode="a", header=not path.exists(), index=False)
    report(pd.read_csv(path))


if __name__ == "__main__":
    main()
