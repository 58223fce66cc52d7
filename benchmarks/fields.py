"""What each richer field costs, on a binomial survey simulated from it. Usage: [case]..."""

import sys

import numpy as np
import pandas as pd
from scipy import special
from surveys import matern_field, simulated
from timing import timed_fit

import bayeskrig as bk

#: The number of sites, the family that is fitted, and the kind of truth.
CASES = {
    "plain": (1000, bk.Matern(), "plain"),
    "smoothness": (1000, bk.Matern(nu=None), "plain"),
    "anisotropy": (1000, bk.Matern(anisotropic=True), "plain"),
    "scales": (500, bk.Exponential() + bk.Matern(), "scales"),
    "power": (500, bk.Power(), "plain"),
    "varying": (500, bk.Matern(varying="position"), "varying"),
    "coefficient": (500, bk.Matern() + bk.Matern(by="rain"), "coefficient"),
    "needless-scale": (500, bk.Exponential() + bk.Matern(), "plain"),
    "needless-coefficient": (500, bk.Matern() + bk.Matern(by="rain"), "plain"),
}


def survey(sites, truth):
    table, generator = simulated(sites), np.random.default_rng(1)
    table["rain"] = generator.normal(50, 10, sites)
    short, long = (matern_field(table[["x", "y"]].to_numpy(), generator, at) for at in (80, 700))
    logit = {
        "plain": table.logit,
        "scales": 0.7 * short + long - 1,
        "varying": (table.logit + 1) * np.exp(table.x / 1000 - 0.5) - 1,
        "coefficient": table.logit + 0.06 * long * (table.rain - 50),
    }[truth]
    return table.assign(positive=generator.binomial(table.examined, special.expit(logit)))


def measure(sites, family, truth):
    table, formula = survey(sites, truth), "positive ~ rain" if "rain" in str(family) else None
    fit, seconds = timed_fit(table, formula, cov=family)
    summary = fit.summary()
    return {
        "sites": sites,
        "seconds": seconds,
        "ESS": summary.ess_bulk.min(),
        "R-hat": summary.r_hat.max(),
        "divergences": fit.idata.sample_stats.diverging.sum().item(),
    }


def main(*names):
    print(pd.DataFrame({name: measure(*CASES[name]) for name in names or CASES}).T.round(3))


if __name__ == "__main__":
    main(*sys.argv[1:])
