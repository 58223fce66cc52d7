"""How the posterior and the map move with `neighbors`, against the exact model.

Sampling noise would hide most of the difference. So one exact fit's draws are reweighted by the
ratio of each approximate likelihood to the exact one. The data are Benin's empirical logits.
"""

import dataclasses

import numpy as np
import pandas as pd
from scipy import linalg
from surveys import real

import bayeskrig as bk
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.pseudo_data import PseudoData
from bayeskrig._inputs import prepare_targets
from bayeskrig._prediction.maps import over_targets


def with_neighbors(outcome, neighbors):
    field = dataclasses.replace(outcome.field, neighbors=neighbors)
    terms = tuple(field if term is outcome.field else term for term in outcome.terms)
    return Plan(dataclasses.replace(outcome, terms=terms))


def log_likelihoods(plan, posterior):
    model = PseudoData(plan, plan.rows["response"], plan.counts)
    determinants, products = model.quadratic_forms(posterior.values)
    contrasts = np.array([model.contrast(effects) for effects in posterior.coefficients])
    return -(determinants + np.einsum("di,dij,dj->d", contrasts, products, contrasts)) / 2


def with_latent_field(plan, posterior):
    """The same, with a Vecchia factor of the field alone as for counts, and noise added."""
    vecchia, totals = plan.vecchia, []
    rows, values = np.arange(len(vecchia))[:, None], plan.rows["response"]
    for at, parameters in enumerate(posterior.field.parameter_sets):
        weights, variances = (part[0] for part in vecchia.conditionals(parameters[None]))
        steps = np.eye(len(vecchia))
        np.subtract.at(steps, (rows, vecchia.neighbors), weights)
        root = linalg.lapack.dtrtri(steps, lower=1)[0] * np.sqrt(variances)
        whole = posterior.values["partial_sill"][at] * root @ root.T
        factor = linalg.cholesky(
            whole + posterior.values["nugget"][at] * np.eye(len(vecchia)), lower=True
        )
        white = linalg.solve_triangular(factor, values - posterior.coefficients[at, 0], lower=True)
        totals.append(-np.log(factor.diagonal()).sum() - white @ white / 2)
    return np.array(totals)


def weighted(means, variances, weights):
    mean = means @ weights
    return mean, np.sqrt((variances + (means - mean[:, None]) ** 2) @ weights)


def movements(table, family):
    options = {"crs": "EPSG:4326", "cov": family, "seed": 1, "progress": False}
    record = bk.fit(table, "logits ~ 1", neighbors="all", **options)._record
    posterior = record.posterior.evenly(400)
    targets = prepare_targets(posterior.survey, resolution=20)
    moments = over_targets(posterior, targets, "surface", lambda *at: np.array(at[:2]), False)
    parameters = np.vstack(
        [
            np.log([posterior.values["range"], posterior.values["partial_sill"]]),
            posterior.values["nugget"],
        ]
    )
    exact, even = log_likelihoods(Plan(record.outcome), posterior), np.full(400, 1 / 400)
    routes = [(log_likelihoods, count) for count in (10, 30, 60)] + [(with_latent_field, 30)]
    for route, neighbors in routes[: 3 if family == "gaussian" else None]:
        logs = route(with_neighbors(record.outcome, neighbors), posterior)
        weights = np.exp(logs - exact - np.max(logs - exact))
        weights /= weights.sum()
        (mean, sd), (moved, spread) = (weighted(*moments, each) for each in (even, weights))
        yield {
            "family": family,
            "chain over": "field" if route is with_latent_field else "measurements",
            "neighbors": neighbors,
            "parameters, sd": np.max(abs(parameters @ (weights - even)) / parameters.std(axis=1)),
            "map, sd": np.max(abs(moved - mean) / sd),
            "map's sd, %": 100 * np.max(abs(spread / sd - 1)),
            "weights' ESS": 1 / np.sum(weights**2),
        }


def main():
    table = real("Benin")[0]
    table["logits"] = np.log((table.indicator + 0.5) / (table.samplesize - table.indicator + 0.5))
    families = ("exponential", "matern", "spherical", "gaussian")
    rows = [row for family in families for row in movements(table, family)]
    print("Largest shift in a posterior mean or sd, against the exact model")
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
