"""Our whole posterior beside GPBoost's plug-in estimate. Usage: peers.py [job[:peer]]...

Each contender runs in a process of its own, so that its peak memory is its own too.
"""

import json
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from scipy import stats
from surveys import heaton, scores, simulated

LIMIT_SECONDS = 900
HELD_OUT = 2000
GPBOOST = {
    "GPBoost Vecchia, Cholesky": {"gp_approx": "vecchia", "matrix_inversion_method": "cholesky"},
    "GPBoost Vecchia, iterative": {"gp_approx": "vecchia", "matrix_inversion_method": "iterative"},
    "GPBoost dense": {"gp_approx": "none"},
}


def timed(work, *arguments, **options):
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def warm(formula=None, **options):
    """Load the compiled sampler and predictor, as any earlier fit in a session would have."""
    import bayeskrig as bk

    table = simulated(320, seed=9).assign(value=lambda rows: rows.surface + np.sin(rows.index))
    bk.fit(table, formula, seed=1, progress=False, **options).predict(table, thresholds=[0.2])
    return bk


def diagnostics(fit):
    summary = fit.summary()
    return {"ESS": summary.ess_bulk.min(), "R-hat": summary.r_hat.max()}


def gpboost_binomial(contender, table):
    import gpboost

    model = gpboost.GPModel(
        gp_coords=table[["x", "y"]].to_numpy(),
        group_data=np.arange(len(table)),  # the nugget
        cov_function="matern",
        cov_fct_shape=1.5,
        likelihood="binomial_logit",
        weights=table.examined.to_numpy(float),
        **GPBOOST[contender],
    )
    model.fit(y=(table.positive / table.examined).to_numpy(), X=np.ones(len(table)))
    return model


def gpboost_moments(model, points, design, response=False):
    """At new sites. A Gaussian model has its nugget in the response."""
    result = model.predict(
        gp_coords_pred=points,
        group_data_pred=None if response else -1 - np.arange(len(points)),
        X_pred=design,
        predict_var=True,
        predict_response=response,
    )
    return result["mu"], result["var"]


def binomial(contender, sites):
    """Time to fit, and scores for the true logit of prevalence at other sites."""
    whole = simulated(sites + HELD_OUT)
    table, others = whole[:sites], whole[sites:]
    if contender == "bayeskrig":
        fit, seconds = timed(warm().fit, table, seed=1, progress=False)
        result = fit.predict(others, scale="link")
        moments, extra = (result.prediction.values, result.variance.values), diagnostics(fit)
    else:
        gpboost_binomial(contender, table[:100])  # loads its library
        model, seconds = timed(gpboost_binomial, contender, table)
        moments = gpboost_moments(model, others[["x", "y"]].to_numpy(), np.ones(HELD_OUT))
        extra = {}
    return {"seconds": seconds, **scores(others.logit.to_numpy(), *moments), **extra}


def satellite(contender):
    """Time to fit and predict, with an exponential family and a linear trend."""
    train, test = heaton()
    if contender == "bayeskrig":
        bk, start = warm("value ~ x + y", cov="exponential"), time.perf_counter()
        fit = bk.fit(train, "MaskTemp ~ Lon + Lat", cov="exponential", seed=1, progress=False)
        extra = diagnostics(fit) | {"fit seconds": time.perf_counter() - start}
        result = fit.predict(test)
        moments = result.prediction.values, result.variance.values
    else:
        import gpboost

        start = time.perf_counter()
        known, wanted = (rows[["Lon", "Lat"]].to_numpy() for rows in (train, test))
        model = gpboost.GPModel(
            gp_coords=known, cov_function="exponential", gp_approx="vecchia", num_neighbors=30
        )
        model.fit(y=train.MaskTemp.to_numpy(), X=np.c_[np.ones(len(known)), known])
        extra = {"fit seconds": time.perf_counter() - start}
        moments = gpboost_moments(model, wanted, np.c_[np.ones(len(wanted)), wanted], True)
    seconds = time.perf_counter() - start
    return {"seconds": seconds, **scores(test.TrueTemp.to_numpy(), *moments), **extra}


def million_cells(contender):
    """Time to map prevalence from 1,000 sites, with an interval and an exceedance."""
    table, side = simulated(1000), np.arange(1000) + 0.5
    if contender == "bayeskrig":
        import shapely

        fit = warm().fit(table, seed=1, progress=False)
        square = shapely.box(0, 0, 1000, 1000)
        result, seconds = timed(fit.predict, square, resolution=1, thresholds=[0.2])
        return {"seconds": seconds, "cells": int(result.prediction.count())}
    model, start = gpboost_binomial(contender, table), time.perf_counter()
    for rows in np.split(side, 10):  # in pieces, to keep within the same memory
        cells = np.stack(np.meshgrid(side, rows), axis=-1).reshape(-1, 2)
        mean, variance = gpboost_moments(model, cells, np.ones(len(cells)))
        stats.norm.sf(np.log(0.25), mean, np.sqrt(variance))
    return {"seconds": time.perf_counter() - start, "cells": len(side) ** 2}


JOBS = {
    "1000": (lambda contender: binomial(contender, 1000), list(GPBOOST)),
    "10000": (lambda contender: binomial(contender, 10_000), list(GPBOOST)[:2]),
    "heaton": (satellite, ["GPBoost Vecchia"]),
    "million": (million_cells, list(GPBOOST)[:1]),
}


def in_its_own_process(job, contender, limit):
    command = [sys.executable, __file__, "--one", job, contender]
    try:
        done = subprocess.run(command, stdout=subprocess.PIPE, timeout=limit, check=True)
    except subprocess.TimeoutExpired:
        return {"seconds": f"over {limit:.0f}"}
    return json.loads(done.stdout.splitlines()[-1])


def main(*arguments):
    if arguments[:1] == ("--one",):
        result = JOBS[arguments[1]][0](arguments[2])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(json.dumps(result | {"GB": peak}))
        return
    for job, _, only in (argument.partition(":") for argument in arguments or JOBS):
        rows, limit = {}, LIMIT_SECONDS
        for contender in (
            name for name in ["bayeskrig", *JOBS[job][1]] if only in name or name == "bayeskrig"
        ):
            start = time.perf_counter()
            rows[contender] = in_its_own_process(job, contender, limit)
            if contender != "bayeskrig":  # a slower setting of the peer is of no interest
                limit = min(limit, time.perf_counter() - start + 40)
        print(
            f"\n{job}\n{pd.DataFrame(rows).T.to_string(float_format='{:.3f}'.format)}", flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
