"""Effective draws a second on Loa loa, beside `pm.gp.Latent` and Bambi's `hsgp`."""

import sys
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
    summary = az.summary(idata, var_names=NAMES, round_to="none").loc[NAMES]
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


def bambi_hsgp(table, draws, tune):
    """With 25 by 20 basis functions. More would be nearer to the exact model, and slower."""
    import bambi

    start, table = time.perf_counter(), table.assign(village=range(len(table)))
    term = "hsgp(east, north, m=sizes, c=1.3, cov='Matern32', scale=False)"
    # The same priors, for standard deviations and PyMC's length scale.
    own = {
        term: {
            "sigma": bambi.Prior("HalfNormal", sigma=2.0),
            "ell": bambi.Prior("LogNormal", mu=5.4896 + np.log(np.sqrt(3) / 4.749), sigma=1.0),
        },
        "1|village": bambi.Prior("Normal", mu=0, sigma=bambi.Prior("HalfNormal", sigma=1.0)),
        "Intercept": bambi.Prior("Normal", mu=0, sigma=3),
    }
    formula = f"p(NO_INF, NO_EXAM) ~ {term} + (1|village)"
    model = bambi.Model(
        formula, table, family="binomial", priors=own, extra_namespace={"sizes": [25, 20]}
    )
    model.set_alias({term: "field"})  # nutpie takes a comma in a name for a separator
    idata = model.fit(
        draws, tune, chains=2, random_seed=1, inference_method="nutpie", progressbar=False
    )
    seconds, draws = time.perf_counter() - start, idata.posterior
    draws["partial_sill"], draws["nugget"] = (
        draws["field_sigma"] ** 2,
        draws["1|village_sigma"] ** 2,
    )
    draws["range"] = draws["field_ell"] * 4.749 / np.sqrt(3)
    return scores(idata, seconds, draws.attrs.get("sampling_time", np.nan))


def main(*only):
    table = real("Loa loa")[0]
    table = table.assign(east=111 * table.LONGITUDE, north=111 * table.LATITUDE)
    ours(table, 0)  # each fills its caches first
    results = {"bayeskrig": pd.DataFrame([ours(table, seed) for seed in range(1, 6)]).median()}
    for name, peer in (("Bambi", bambi_hsgp), ("pm.gp.Latent", gp_latent)):
        if only and name not in only:
            continue
        peer(table, 10, 10)
        results[name] = pd.Series(peer(table, 1000, 400))
        results[f"over {name}"] = results["bayeskrig"] / results[name]
    print(pd.DataFrame(results).round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
