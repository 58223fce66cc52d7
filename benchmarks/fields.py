"""What each richer field costs, beside the plain fit of the same binomial survey."""

import time

import numpy as np
import pandas as pd
from surveys import simulated

import bayeskrig as bk

CASES = {
    "plain": (1000, bk.Matern()),
    "smoothness": (1000, bk.Matern(nu=None)),
    "anisotropy": (1000, bk.Matern(anisotropic=True)),
    "several scales": (500, bk.Exponential() + bk.Matern()),
    "power": (500, bk.Power()),
    "non-stationary": (500, bk.Matern(varying="position")),
    "varying coefficient": (500, bk.Matern() + bk.Matern(by="rain")),
}


def measure(sites, family):
    table = simulated(sites).assign(rain=np.random.default_rng(1).normal(50, 10, sites))
    formula = "positive ~ rain" if "rain" in str(family) else None
    start = time.perf_counter()
    fit = bk.fit(table, formula, cov=family, seed=1, progress=False)
    seconds, summary = time.perf_counter() - start, fit.summary()
    return {
        "sites": sites,
        "seconds": seconds,
        "ESS": summary.ess_bulk.min(),
        "R-hat": summary.r_hat.max(),
        "divergences": fit.idata.sample_stats.diverging.sum().item(),
    }


def main():
    for _, family in list(CASES.values())[:3]:  # these are compared, so must not compile when timed
        measure(200, family)
    print(pd.DataFrame({name: measure(*case) for name, case in CASES.items()}).T.round(3))


if __name__ == "__main__":
    main()
