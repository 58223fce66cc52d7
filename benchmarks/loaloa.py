"""Effective draws a second on Loa loa, beside `pm.gp.Latent` with the same priors."""

import time

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from surveys import real

import bayeskrig as bk
from bayeskrig._inference import sampling

NAMES = ["Intercept", "partial_sill", "nugget", "range"]


def priors():
    return {
        "Intercept": pm.Normal.dist(0, 3),
        "range": pm.LogNormal.dist(5.4896, 1),
        "partial_sill": pm.Gamma.dist(0.5, 0.125),
        "nugget": pm.Gamma.dist(0.5, 0.5),
    }


def scores(idata, seconds, sampling_seconds):
    summary = az.summary(idata, var_names=NAMES, round_to="none")
    return {
        "seconds": seconds,
        "sampling seconds": sampling_seconds,
        "least ESS": summary.ess_bulk.min(),
        "R-hat": summary.r_hat.max(),
        "divergences": idata.sample_stats.diverging.sum().item(),
        "ESS/s": summary.ess_bulk.min() / seconds,
        "ESS/s sampling": summary.ess_bulk.min() / sampling_seconds,
        **summary["mean"],
    }


def ours(table, seed):
    run, spent = sampling._run, []

    def timed(*arguments):
        start = time.perf_counter()
        result = run(*arguments)
        spent.append(time.perf_counter() - start)
        return result

    sampling._run, start = timed, time.perf_counter()
    fit = bk.fit(table, coords=("east", "north"), priors=priors(), seed=seed, progress=False)
    sampling._run = run
    return scores(fit.idata, time.perf_counter() - start, sum(spent))


def gp_latent(table, draws, tune):
    start = time.perf_counter()
    with pm.Model() as model:
        values = {name: model.register_rv(prior, name) for name, prior in priors().items()}
        length = values["range"] * np.sqrt(3) / 4.749  # PyMC's scale for our practical range
        covariance = values["partial_sill"] * pm.gp.cov.Matern32(2, ls=length)
        covariance += pm.gp.cov.WhiteNoise(pm.math.sqrt(values["nugget"]))
        positions = table[["east", "north"]].to_numpy()
        field = pm.gp.Latent(cov_func=covariance).prior("field", positions - positions.mean(axis=0))
        predictor = values["Intercept"] + field
        pm.Binomial("positive", table.NO_EXAM, logit_p=predictor, observed=table.NO_INF)
        idata = pm.sample(draws, tune=tune, chains=2, random_seed=1, quiet=True)
    seconds = time.perf_counter() - start
    return scores(idata, seconds, idata.posterior.attrs["sampling_time"])


def main():
    table = real("Loa loa")[0]
    table = table.assign(east=111 * table.LONGITUDE, north=111 * table.LATITUDE)
    ours(table, 0), gp_latent(table, 10, 10)  # fill the caches of both
    runs = pd.DataFrame([ours(table, seed) for seed in range(1, 6)])
    results = pd.DataFrame(
        {"bayeskrig": runs.median(), "pm.gp.Latent": gp_latent(table, 1000, 400)}
    )
    print(results.assign(ratio=results["bayeskrig"] / results["pm.gp.Latent"]).round(3))


if __name__ == "__main__":
    main()
