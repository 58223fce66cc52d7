"""The checks themselves. Usage: checks.py speed [survey ...], or checks.py alarms [surveys]"""

import sys
import time
import warnings

import pandas as pd
from surveys import real, simulated

import bayeskrig as bk


def seconds(work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def speed(*names):
    """CPU seconds, over all threads, for each check and for a warm fit."""
    rows = {}
    for name in names or ("Loa loa", "Meuse"):
        table, arguments = real(name)
        arguments = arguments | {"seed": 1, "progress": False}
        fit = bk.fit(table, **arguments)
        pareto_k = fit.loo().pareto_k
        rows[name] = {
            "fit": seconds(bk.fit, table, **arguments),
            "loo": seconds(fit.loo),
            "diagnose": seconds(fit.diagnose),
            "10-fold alone": seconds(fit.cross_validate, baselines=False),
            "10-fold": seconds(fit.cross_validate),
            "k below 0.7": (pareto_k < 0.7).mean().item(),
        }
    print(pd.DataFrame(rows).T.round(2).to_string())


def alarms(count="40"):
    """How often each check fails on surveys of 100 sites for which the model is right."""
    results = []
    for seed in range(int(count)):
        fit = bk.fit(simulated(100, seed).drop(columns="surface"), seed=seed, progress=False)
        results.append(fit.diagnose().checks["passed"])
    failures = ~pd.DataFrame(results)
    print(failures.sum().to_string(), f"\nany: {failures.any(axis=1).sum()} of {count} surveys")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bk.BayeskrigWarning)
    {"speed": speed, "alarms": alarms}[sys.argv[1]](*sys.argv[2:])
