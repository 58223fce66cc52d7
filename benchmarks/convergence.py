"""Do default settings converge? Usage: convergence.py [seeds] [family] [case]...

The cases are seven real surveys, which take the family, and models that the data leave loose. A fit
passes with an ESS of 400, an R-hat of 1.01, no divergence and no warning of an approximation,
within a minute. Where other work slows the clock, its processor time counts instead.
"""

import re
import sys
import time
import warnings
from functools import partial

import areas
import fields
import numpy as np
import pandas as pd
import pymc as pm
from scipy import special
from surveys import DATA, REAL, real, simulated

import bayeskrig as bk

#: The doubts that are about the survey rather than the method.
OF_THE_DATA = re.compile("no clear spatial correlation|pools all those years")


def pools():
    """One result a site, so the nugget is free only if it is given a prior."""
    return pd.read_csv(DATA / "sacramento" / "infect_sma.csv"), {
        "formula": "wnv_pos ~ 1",
        "likelihood": bk.Binomial(pool_size="est_pool_n", link="cloglog"),
        "priors": {"nugget": pm.Weibull.dist(0.5, 0.25)},
    }


def varying(name):
    return real(name)[0], {"cov": bk.Matern(varying="position")}


def noisy_areas():
    """Each commune's mean logit, measured with an error of 0.05."""
    communes, pixels, evi = areas.simulated(0)
    totals = pixels.assign(total=special.logit(pixels.truth) * pixels.people).groupby("index_right")
    errors = np.random.default_rng(0).normal(0, 0.05, len(communes))
    table = communes[["geometry"]].assign(value=totals.total.sum() / totals.people.sum() + errors)
    options = {"covariates": {"evi": evi}, "population": areas.POPULATION}
    return table, {"formula": "value ~ evi"} | options


def small_noise(likelihood):
    table = simulated(300)
    table["value"] = table.surface + 0.05 * np.random.default_rng(1).standard_t(5, len(table))
    return table, {"formula": "value ~ 1", "likelihood": likelihood}


def measured_sum():
    table = simulated(500)
    table["value"] = table.surface + np.random.default_rng(1).normal(0, 0.5, len(table))
    return table, {"formula": "value ~ 1", "cov": bk.Exponential() + bk.Matern()}


LOOSE = {
    "pools": pools,
    "varying-loaloa": partial(varying, "Loa loa"),
    "varying-liberia": partial(varying, "Liberia"),
    "summed-communes": lambda: (areas.summed(), {"population": areas.POPULATION}),
    "noisy-areas": noisy_areas,
    "needless-scale": lambda: (
        fields.survey(500, "plain"),
        {"cov": bk.Exponential() + bk.Matern()},
    ),
    "measured-needless-scale": measured_sum,
    "small-noise": partial(small_noise, bk.Normal(noise=None)),
    "small-t-noise": partial(small_noise, bk.StudentT()),
}


def measure(name, seed, family):
    table, arguments = LOOSE[name]() if name in LOOSE else real(name)
    arguments = arguments if name in LOOSE else arguments | {"cov": family}
    wall, processor = time.perf_counter(), time.process_time()
    fit = bk.fit(table, **arguments, seed=seed, progress=False)
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    summary, statistics = fit.summary(), fit.idata.sample_stats
    doubts = [text for text in fit._record.warnings if not OF_THE_DATA.search(text)]
    row = {
        "case": name,
        "seed": seed,
        "seconds": wall,
        "processor": processor,
        "draws": statistics.diverging.size,
        "steps": statistics.n_steps.mean().item(),
        "target_accept": fit.idata.posterior.attrs["target_accept"],
        "ess": summary.ess_bulk.min(),
        "r_hat": summary.r_hat.max(),
        "divergences": statistics.diverging.sum().item(),
        "warnings": len(doubts),
    }
    print(*pd.DataFrame([row]).round(3).iloc[0], *doubts, file=sys.stderr, flush=True)
    return row


def main(seeds="3", family="matern", *names):
    runs = [(name, seed) for seed in range(1, int(seeds) + 1) for name in names or [*REAL, *LOOSE]]
    results = pd.DataFrame([measure(*run, family) for run in runs]).sort_values(["case", "seed"])
    print(results.round(3).to_string(index=False))
    passed = results.eval("ess >= 400 and r_hat <= 1.01 and divergences == 0 and warnings == 0")
    passed &= results[["seconds", "processor"]].min(axis=1) < 60
    print(f"{passed.sum()} of {len(passed)} fits converged.")
    return int(not passed.all())


if __name__ == "__main__":
    warnings.simplefilter("ignore", bk.BayeskrigWarning)
    sys.exit(main(*sys.argv[1:]))
