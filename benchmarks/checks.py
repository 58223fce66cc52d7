"""The checks themselves. Usage: checks.py speed | alarms | preferential | trend | surveys"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import special
from surveys import DATA, matern_field, real, simulated

import bayeskrig as bk
from bayeskrig._checks.findings import preferential_sampling, trend_in_time

ROUNDS = 2010, 2013, 2016, 2019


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


def counts(places, logits, generator):
    """Of 40 people a row."""
    positive = generator.binomial(40, special.expit(logits))
    return pd.DataFrame(places, columns=["x", "y"]).assign(examined=40, positive=positive)


def alarm(check, table, seed, **options):
    """One check of `diagnose`, without the cost of the others."""
    fit = bk.fit(table, draws=200, seed=seed, progress=False, **options)
    return bool(check(fit._record.posterior)[1])


def placed(seed, sites, strength, clustering):
    """Sites of a 1,000 km square, at the density exp(strength · field + clustering · another)."""
    generator = np.random.default_rng([seed, sites, int(10 * strength), int(10 * clustering)])
    places = generator.uniform(0, 1000, (4000, 2))
    field, people = (
        matern_field(places, generator, generator.uniform(150, 500), waves=300) for _ in range(2)
    )
    keys = strength * field + clustering * people + generator.gumbel(size=len(places))
    chosen = np.argsort(keys)[-sites:]
    logits = generator.normal(generator.uniform(-3.5, -0.5) + field[chosen], 0.1**0.5)
    return counts(places[chosen], logits, generator)


def preferential(nulls="50", others="20"):
    """How often sites are said to follow the disease. A strength of 0 gives false alarms."""
    designs = [(0, 0), (0, 1.5), (0.5, 0), (1, 0), (2, 0)]
    for sites, (strength, clustering) in [(n, at) for n in (50, 200) for at in designs]:
        seeds = range(int(others if strength else nulls))
        found = sum(
            alarm(preferential_sampling, placed(at, sites, strength, clustering), at)
            for at in seeds
        )
        print(f"{sites=} {strength=} {clustering=}: {found} of {len(seeds)}", flush=True)


def visited(seed, rows, fall, moving):
    """Four rounds of a field that changes, while the log odds fall by `fall` in all.

    The same places are visited in each round; or, if `moving`, clustered ones from west to east.
    """
    generator = np.random.default_rng([seed, rows, int(10 * fall), moving])
    places, turn = generator.uniform(0, 1000, (rows // 4, 2)), np.arange(rows) // (rows // 4)
    places, nugget = np.tile(places, (4, 1)), np.tile(generator.normal(size=rows // 4), 4)
    if moving:
        places = generator.normal(places[generator.integers(12, size=rows)], 40)
        places, nugget = places[np.argsort(places[:, 0])], generator.normal(size=rows)
    range_, kept = generator.uniform(150, 500), np.exp(-9 / generator.uniform(15, 100))
    fields = [matern_field(places, generator, range_, waves=300)]
    for _ in ROUNDS[1:]:
        new = matern_field(places, generator, range_, waves=300)
        fields.append(kept * fields[-1] + np.sqrt(1 - kept**2) * new)
    logits = -1 + np.choose(turn, fields) + 0.1**0.5 * nugget - fall * turn / 3
    return counts(places, logits, generator).assign(year=np.take(ROUNDS, turn))


def trend(nulls="40", others="8"):
    """How often a trend is named, with `time=` and without. A fall of 0 gives false alarms."""
    designs = [(120, 0, False), (120, 0, True), (120, 1, False), (120, 2, False), (120, 2, True)]
    for rows, fall, moving in [*designs, (40, 2, False), (320, 1, False)]:
        seeds = range(int(others if fall else nulls))
        found = {
            name: sum(
                alarm(trend_in_time, visited(at, rows, fall, moving), at, time=column)
                for at in seeds
            )
            for name, column in (("pooled", None), ("time=", "year"))
        }
        print(f"{rows=} {fall=} {moving=}: {found} of {len(seeds)}", flush=True)


def surveys():
    """What those two checks find in real surveys, and their CPU seconds."""
    ghana = next((DATA / "ghana").glob("*.csv"))
    cases = {name: real(name) for name in ("Loa loa", "Liberia", "Benin", "Meuse")}
    cases |= {"Ghana, pooled": (ghana, {}), "Ghana, time=": (ghana, {"time": "SurveyYear"})}
    for name, (table, arguments) in cases.items():
        posterior = bk.fit(table, **arguments, seed=1, progress=False)._record.posterior
        for check in (preferential_sampling, trend_in_time):
            if found := check(posterior):
                result = "FAILED" if found[1] else "passed"
                print(f"{name}: {result} in {seconds(check, posterior):.2f} s. {found[0]}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bk.BayeskrigWarning)
    studies = speed, alarms, preferential, trend, surveys
    {study.__name__: study for study in studies}[sys.argv[1]](*sys.argv[2:])
