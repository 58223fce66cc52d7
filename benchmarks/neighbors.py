"""How far conditioning on neighbours moves the posterior and the map, against dense algebra.

Sampling noise would hide most of the difference. So a default fit's draws are reweighted by the
ratio of the exact density to the one that was sampled. Give names of cases to run only those.
For counts the ratio also swings with the sampled field, which makes those rows noisy.
"""

import sys
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from scipy import linalg, special
from surveys import matern_field, real

import bayeskrig as bk
from bayeskrig._field.vecchia import Noise
from bayeskrig._inference import sampling
from bayeskrig._inputs import prepare_targets
from bayeskrig._prediction.maps import over_targets


def benin():
    table = real("Benin")[0]
    table["value"] = np.log((table.indicator + 0.5) / (table.samplesize - table.indicator + 0.5))
    return table, {"crs": "EPSG:4326"}


def noisy(sites, noise=1.0, squeeze=1.0, fine=0.0, years=1):
    """A unit field of range 300 in a square of 1,000, a covariate, and noise of this variance."""
    generator = np.random.default_rng(sites)
    positions, year = generator.uniform(0, 1000, (sites, 2)), generator.integers(years, size=sites)
    field = np.zeros(sites)
    for each in range(years):
        new = matern_field(positions * [1, squeeze], generator, 300)
        field = np.where(year >= each, 0.8 * field + 0.6 * new if each else new, field)
    field += fine * matern_field(positions, generator, 50)
    rain, errors, others = generator.normal(size=(3, sites))
    table = pd.DataFrame(positions, columns=["x", "y"]).assign(
        year=year,
        rain=rain,
        value=field + 0.3 * rain + np.sqrt(noise) * errors,
        other=0.5 * field + matern_field(positions, generator, 400) + others,
    )
    positive = generator.binomial(40, special.expit(table.value))
    return table.assign(positive=positive, examined=40), {"formula": "value ~ rain"}


TWO, COUNTS = ["value ~ rain", "other ~ 1"], {"formula": "positive ~ rain", "trials": "examined"}
CASES = {
    **{
        f"Benin, {at}": (benin, {"cov": at})
        for at in ("exponential", "matern", "spherical", "gaussian")
    },
    "Benin, anisotropic": (benin, {"cov": bk.Matern(anisotropic=True)}),
    "Benin, sum": (benin, {"cov": bk.Exponential() + bk.Matern()}),
    "Benin, varying": (benin, {"cov": bk.Matern(varying="position")}),
    "anisotropic": (lambda: noisy(1000, squeeze=2), {"cov": bk.Matern(anisotropic=True)}),
    "sum": (lambda: noisy(1000, fine=0.7), {"cov": bk.Matern() + bk.Matern()}),
    "time": (lambda: noisy(1000, years=6), {"time": "year"}),
    "two outcomes": (lambda: noisy(600), {"formula": TWO}),
    "counts": (lambda: noisy(500, 0.3), COUNTS),
    "counts, gaussian": (lambda: noisy(500, 0.3), COUNTS | {"cov": "gaussian"}),
    "counts, sum": (lambda: noisy(500, 0.3, fine=0.7), COUNTS | {"cov": bk.Matern() + bk.Matern()}),
    "large": (lambda: noisy(4000), {}),
    "large, spherical": (lambda: noisy(2000, 0.3), {"cov": "spherical"}),
    "large, anisotropic": (lambda: noisy(3000, squeeze=2), {"cov": bk.Matern(anisotropic=True)}),
}


def log_ratios(plan, draws):
    """Of the exact density of each draw's site effects to the Vecchia factor's."""
    field, vecchia, ratios = draws.field, plan.vecchia, []
    apart = plan.covariance.crossed(vecchia.points, vecchia.points)
    effects = field.site_effects(plan.order) / np.sqrt(field.partial_sill)
    identity, rows = np.eye(len(vecchia)), np.arange(len(vecchia))[:, None]

    def dense(matrix, values):
        factor = linalg.cholesky(matrix, lower=True)
        white = linalg.solve_triangular(factor, values, lower=True)
        return -np.log(factor.diagonal()).sum() - white @ white / 2

    for parameters, ratio, values in zip(
        field.parameter_sets, field.noise / field.partial_sill, effects.T, strict=True
    ):
        noise = Noise(np.array([ratio * plan.nugget_in_factor]))
        weights, variances = (part[0] for part in vecchia.conditionals(parameters[None], noise))
        if plan.nugget_in_factor:
            steps = values - (weights * values[vecchia.neighbors]).sum(axis=1)
            own = -(np.log(variances) + steps**2 / variances).sum() / 2
        else:
            steps = identity.copy()
            np.subtract.at(steps, (rows, vecchia.neighbors), weights)
            root = linalg.lapack.dtrtri(steps, lower=1)[0] * np.sqrt(variances)
            own = dense(root @ root.T + ratio * identity, values)
        exact = plan.covariance.at(apart, parameters) + (ratio + 1e-8) * identity
        ratios.append(dense(exact, values) - own)
    return np.array(ratios)


def corrections(correction, draws):
    """What the sampler added to each draw's log density."""
    if correction is None:
        return np.zeros(len(draws))
    rows = correction.at(draws.values)
    effects = np.column_stack([draws.values[name] for name in correction.plan.priors.effects])
    return rows[:, 0] + (rows[:, 1:] * (effects - correction.centre)).sum(axis=1)


def moved(plan, draws, logs):
    """The change of each parameter's mean under these log weights, in standard deviations."""
    names = [*plan.priors.free, *plan.priors.effects]
    values = np.array([draws.values[name] for name in names])
    values = np.array([np.log(at) if at.min() > 0 else at for at in values if np.ptp(at)])
    return values @ (special.softmax(logs) - 1 / len(logs)) / values.std(axis=1)


def map_moved(draws, logs):
    targets = prepare_targets(draws.survey, resolution=20)
    means, variances = over_targets(draws, targets, "surface", lambda *at: np.array(at[:2]), False)
    change = means @ (special.softmax(logs) - 1 / len(logs))
    return np.max(abs(change) / np.sqrt(variances.mean(axis=1) + means.var(axis=1)))


def movements(name):
    make, options = CASES[name]
    (table, usual), start = make(), time.process_time()
    options = {"formula": "value ~ 1", "seed": 1, "progress": False} | usual | options
    with (
        mock.patch.object(sampling, "build_model", wraps=sampling.build_model) as build,
        warnings.catch_warnings(action="ignore"),
    ):
        record = bk.fit(table, **options)._record
    seconds, tables = time.process_time() - start, build.call_args.args[0]
    estimates = [at for key, at in record.idata.posterior.attrs.items() if "neighbor" in key]
    for number, (own, posterior) in enumerate(zip(tables.each, record.posteriors, strict=True)):
        plan, correction = own.plan, tables.corrections.get(own)
        draws = posterior.evenly(int(np.clip(6e7 / len(table) ** 2, 12, 400)))
        logs = log_ratios(plan, draws) - corrections(correction, draws)
        left = moved(plan, draws, logs)
        alone = moved(plan, posterior, -corrections(correction, posterior)) - left
        yield {
            "case": name,
            "sites": len(table),
            "30 alone": abs(alone).max(),
            "default": abs(left).max(),
            "its estimate": estimates[number] if estimates else np.nan,
            "map": map_moved(draws, logs) if make is benin else np.nan,
            "runs": build.call_count,
            "CPU s": seconds,
            "warnings": len(record.warnings),
        }


def main():
    print("Largest shift of a posterior mean from the exact model's, in standard deviations")
    rows = [row for name in sys.argv[1:] or CASES for row in movements(name)]
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
