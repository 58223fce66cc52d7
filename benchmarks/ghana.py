"""Space and time on the Ghana export: the time to converge, and forecasts of later surveys."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats
from surveys import DATA

import bayeskrig as bk

LAST_TRAINING_YEAR = 2008


def forecast(train, test, formula, **options):
    fit = bk.fit(train, formula, seed=1, progress=False, **options)
    draws = fit.simulate(test, draws=2000, target="surveyed").values
    examined, positive = test.Examined.to_numpy(int), test.Positive.to_numpy()
    logs = special.logsumexp(stats.binom.logpmf(positive, examined, draws), axis=0) - np.log(2000)
    low, high = np.quantile(np.random.default_rng(0).binomial(examined, draws), [0.025, 0.975], 0)
    errors = draws.mean(axis=0) - positive / examined
    return {
        "bias": errors.mean(),
        "MAE": abs(errors).mean(),
        "mean log density": logs.mean(),
        "coverage": np.mean((low <= positive) & (positive <= high)),
    }


def main():
    warnings.filterwarnings("ignore", "Left out|Predicting|'SurveyYear'")
    path = next((DATA / "ghana").glob("*.csv"))
    bk.fit(path, time="SurveyYear", seed=1, progress=False, draws=1000)  # compiles if it must
    start = time.perf_counter()
    fit = bk.fit(path, time="SurveyYear", seed=1, progress=False)
    print(fit, f"\n\n{time.perf_counter() - start:.0f} s\n")
    table = bk.read_survey(path).drop(index=fit.left_out.index)
    later = table.SurveyYear > LAST_TRAINING_YEAR
    train, test = table[~later], table[later]
    rows = {
        "space alone": forecast(train, test, "Positive ~ 1"),
        "space and time": forecast(train, test, "Positive ~ 1", time="SurveyYear"),
        "and a trend": forecast(train, test, "Positive ~ SurveyYear", time="SurveyYear"),
    }
    print(f"{len(train)} rows to {LAST_TRAINING_YEAR}, and {len(test)} later")
    print(pd.DataFrame(rows).T.round(3))


if __name__ == "__main__":
    main()
