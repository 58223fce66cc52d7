"""Do default settings converge on seven real surveys? Usage: convergence.py [seeds] [family]"""

import sys
import time

import arviz as az
import pandas as pd
from surveys import REAL, real

import bayeskrig as bk


def measure(name, seed, family):
    table, arguments = real(name)
    start = time.perf_counter()
    fit = bk.fit(table, **arguments, cov=family, seed=seed, progress=False)
    seconds = time.perf_counter() - start
    summary = az.summary(fit.idata, kind="diagnostics", round_to="none")
    return {
        "survey": name,
        "seed": seed,
        "seconds": seconds,
        "draws": fit.idata.sample_stats.diverging.size,
        "steps": fit.idata.sample_stats.n_steps.mean().item(),
        "target_accept": fit.idata.posterior.attrs["target_accept"],
        "ess": summary.ess_bulk.min(),
        "r_hat": summary.r_hat.max(),
        "divergences": fit.idata.sample_stats.diverging.sum().item(),
    }


def main(seeds="3", family="matern"):
    rows = [measure(name, seed, family) for name in REAL for seed in range(1, int(seeds) + 1)]
    results = pd.DataFrame(rows)
    print(results.round(3).to_string(index=False))
    passed = (results.ess >= 400) & (results.r_hat <= 1.01) & (results.divergences == 0)
    print(f"{passed.sum()} of {len(passed)} fits converged.")
    return int(not passed.all())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
