"""Several outcomes: cadmium on the Jura validation sites, and the time for simulated surveys.

`python benchmarks/jura.py` scores cadmium. `python benchmarks/jura.py 500` times that many sites.
"""

import sys
import time

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import cdist
from surveys import DATA

import bayeskrig as bk

COORDS = ("Xloc", "Yloc")


def sampling(fit, start):
    summary = fit.summary()
    return {
        "seconds": time.perf_counter() - start,
        "least ESS": summary.ess_bulk.min(),
        "divergences": fit.idata.sample_stats.diverging.sum().item(),
    }


def scores(result, truth):
    errors = result.prediction.values - truth
    covered = (result.lower.values < truth) & (truth < result.upper.values)
    return {
        "MAE": errors.abs().mean(),
        "RMSE": (errors**2).mean() ** 0.5,
        "coverage": covered.mean(),
    }


def cadmium():
    known, hidden = (pd.read_csv(DATA / f"jura/jura_{part}.csv") for part in ("pred", "val"))
    both, rows = pd.concat([known, hidden.drop(columns="Cd")], ignore_index=True), {}
    options = {"coords": COORDS, "cov": "exponential", "seed": 1, "progress": False}
    formulas = ["Cd ~ 1", "Ni ~ 1", "Zn ~ 1"]

    start = time.perf_counter()
    alone = bk.fit(known, formulas[0], **options)
    rows["cadmium alone"] = sampling(alone, start) | scores(alone.predict(hidden), hidden.Cd)
    start = time.perf_counter()
    joint = bk.fit(both, formulas, **options)
    timing = sampling(joint, start)
    for target in ("surveyed", "new_site"):
        result = joint["Cd"].predict(hidden, target=target)
        rows[f"with nickel and zinc, {target}"] = timing | scores(result, hidden.Cd)

    tables = [known, both, both]
    model = bk.classical.fit_coregionalisation(tables, formulas, "exponential", coords=COORDS)
    result = bk.classical.cokrige(tables, formulas, hidden, model, coords=COORDS, progress=False)
    rows["classical cokriging"] = scores(result, hidden.Cd)
    print(pd.DataFrame(rows).T.round(3).to_string())
    print(joint.cross_check().verdict)


def simulated(sites):
    """A measurement, a prevalence and a rate, each missing at a different fifth of the sites."""
    generator = np.random.default_rng(1)
    positions = generator.uniform(0, 1000, (sites, 2))
    covariance = np.exp(-3 * cdist(positions, positions) / 300) + 0.2 * np.eye(sites)
    parts = np.linalg.cholesky(covariance) @ generator.normal(size=(sites, 3))
    effects = parts @ np.array([[1, 0, 0], [0.7, 0.7, 0], [0.5, 0.4, 0.5]]).T
    table = pd.DataFrame(positions, columns=["x", "y"]).assign(
        examined=30,
        years=20,
        value=effects[:, 0],
        positive=generator.binomial(30, special.expit(effects[:, 1] - 1)),
        cases=generator.poisson(20 * np.exp(effects[:, 2] - 2)),
    )
    for number, name in enumerate(["value", "positive", "cases"]):
        table[name] = table[name].mask(table.index % 5 == number)
    start = time.perf_counter()
    fit = bk.fit(
        table,
        ["value ~ 1", "positive ~ 1", "cases ~ 1"],
        trials=[None, "examined", None],
        exposure=[None, None, "years"],
        cov="exponential",
        seed=1,
        progress=False,
    )
    print(sites, "sites:", sampling(fit, start))
    print(fit.summary().round(2).to_string())
    print(fit.cross_check().verdict)


if __name__ == "__main__":
    simulated(int(sys.argv[1])) if len(sys.argv) > 1 else cadmium()
