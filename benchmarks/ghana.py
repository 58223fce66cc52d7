"""Space and time on the Ghana export: the advice of `diagnose`, and the forecasts it leads to."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats
from surveys import DATA

import bayeskrig as bk
from bayeskrig._checks.findings import trend_in_time

LAST_TRAINING_YEAR = 2008
SCORES = ["bias", "mae", "crps", "log_density", "coverage"]
MODELS = {
    "space alone": ("Positive ~ 1", None),
    "space and time": ("Positive ~ 1", "SurveyYear"),
    "and a trend": ("Positive ~ SurveyYear", "SurveyYear"),
}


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
    warnings.filterwarnings("ignore", "Left out|Predicting|'SurveyYear'|The time")
    table = bk.read_survey(next((DATA / "ghana").glob("*.csv")))
    later, splits, folds = table.SurveyYear > LAST_TRAINING_YEAR, {}, {}
    for name, (formula, column) in MODELS.items():
        start = time.process_time()
        fit = bk.fit(table, formula, time=column, seed=1, progress=False)
        print(f"{name}: {time.process_time() - start:.0f} CPU seconds")
        print(*(trend_in_time(fit._record.posterior) or ["The formula has the trend."]))
        result = fit.cross_validate(3, future=True, baselines=False)
        by_period = -result.predictions.groupby("fold").error.mean()
        folds[name] = result.scores.loc["spatial", SCORES].to_dict() | by_period.to_dict()
        used = ~table.index.isin(fit.left_out.index)
        splits[name] = forecast(table[used & ~later], table[used & later], formula, time=column)
    print("cross_validate(3, future=True), and the bias from each period's first year")
    print(pd.DataFrame(folds).T.round(3).to_string())
    print(f"{sum(used & ~later)} rows to {LAST_TRAINING_YEAR}, and {sum(used & later)} later")
    print(pd.DataFrame(splits).T.round(3))


if __name__ == "__main__":
    main()
