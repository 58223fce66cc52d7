"""Textbook dense algebra and simulated surveys, which share no code with the package."""

import numpy as np
import pandas as pd
from scipy import optimize, special
from scipy.spatial.distance import cdist

_SCALE = optimize.brentq(lambda u: (1 + u) * np.exp(-u) - np.exp(-3), 1, 10, xtol=1e-14)


def matern(one, other, practical_range):
    """Matérn 3/2 correlations between two sets of points."""
    argument = _SCALE * cdist(one, other) / practical_range
    return (1 + argument) * np.exp(-argument)


def simulated_survey(sites, seed, *, practical_range=300.0, partial_sill=1.0, nugget=0.2):
    """One truth seen three ways: `positive` of `examined`, `cases` over `years`, and `value`."""
    generator = np.random.default_rng(seed)
    positions = generator.uniform(0, 1000, (sites, 2))
    covariance = partial_sill * matern(positions, positions, practical_range)
    root = np.linalg.cholesky(covariance + (nugget + 1e-9) * np.eye(sites))
    rain = generator.normal(50, 10, sites)
    value = -3 + 0.05 * rain + root @ generator.normal(size=sites)
    examined, years = generator.integers(10, 80, sites), generator.uniform(5, 50, sites)
    return pd.DataFrame(
        {
            "x": positions[:, 0],
            "y": positions[:, 1],
            "rain": rain,
            "value": value,
            "examined": examined,
            "positive": generator.binomial(examined, special.expit(value)),
            "years": years,
            "cases": generator.poisson(years * np.exp(value)),
        }
    )


def conditional_fields(posterior, targets):
    """For each draw, the mean and covariance of the field at `targets` given the site effects."""
    sites = posterior.survey.positions
    effects = posterior.field.site_effects(np.arange(len(sites)))
    for draw, practical_range in enumerate(posterior.values["range"]):
        sill = posterior.values["partial_sill"][draw]
        noise = posterior.values["nugget"][draw] / posterior.field.replicates + 1e-8 * sill
        across = sill * matern(targets, sites, practical_range)
        among = sill * matern(sites, sites, practical_range) + np.diag(noise)
        weights = np.linalg.solve(among, across.T).T
        own = sill * matern(targets, targets, practical_range)
        yield weights @ effects[:, draw], own - weights @ across.T
