"""`bk.SpatialField` under plain `pm.sample()`: beside `pm.gp.Latent` on Loa loa, and at scale."""

import resource
import sys
import time

import pandas as pd
import pymc as pm
from loaloa import gp_latent, priors, scores
from surveys import real, simulated

import bayeskrig as bk


def own_model(table, positive, examined, coords, with_pilot, seed, **sampling):
    """The time counts the pilot, the tables and PyMC's compiling."""
    start, given = time.perf_counter(), priors()
    options = {"coords": coords, "priors": given, "seed": seed, "progress": False}
    pilot = bk.fit(table, f"{positive} ~ 1", trials=examined, **options) if with_pilot else None
    with pm.Model() as model:
        level = model.register_rv(given.pop("Intercept"), "Intercept")
        field = bk.SpatialField("field", table, coords=coords, priors=given, pilot=pilot)
        logit = level + field.values
        pm.Binomial("positive", table[examined], logit_p=logit, observed=table[positive])
        idata = pm.sample(random_seed=seed, quiet=True, **sampling)
    seconds = time.perf_counter() - start
    for name in given:
        idata.posterior[name] = idata.posterior[f"field_{name}"]
    return scores(idata, seconds, idata.posterior.attrs["sampling_time"])


def loaloa():
    table, results = real("Loa loa")[0], {}
    table = table.assign(east=111 * table.LONGITUDE, north=111 * table.LATITUDE)
    for name, with_pilot in (("no pilot", False), ("pilot", True)):
        arguments = table, "NO_INF", "NO_EXAM", ("east", "north"), with_pilot
        own_model(*arguments, 0, draws=10, tune=10)  # each fills its caches first
        results[name] = pd.Series(own_model(*arguments, 1))
    gp_latent(table, 10, 10)
    results["pm.gp.Latent"] = pd.Series(gp_latent(table, 1000, 400))
    print(pd.DataFrame(results).round(3).to_string())


def large():
    table = simulated(2000)[["x", "y", "positive", "examined"]]
    for with_pilot in (False, True):
        found = own_model(table, "positive", "examined", ("x", "y"), with_pilot, 1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"pilot={with_pilot}, peak {peak:.2f} GB", pd.Series(found).round(3), sep="\n")


if __name__ == "__main__":
    for job in sys.argv[1:] or ["large", "loaloa"]:
        {"loaloa": loaloa, "large": large}[job]()
