"""Simulated truths for the richer models, from dense algebra that shares no code with ours."""

import numpy as np
import pandas as pd
from dense import matern


def places(count, seed):
    generator = np.random.default_rng(seed)
    return pd.DataFrame(generator.uniform(0, 1000, (count, 2)), columns=["x", "y"]), generator


def draw(covariance, generator):
    root = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(covariance)))
    return root @ generator.normal(size=len(covariance))


def with_field(count, seed, level=-1.0, nugget=0.0):
    """Sites whose `truth` is `level`, a Matérn field of range 400 and variance 1, and a nugget."""
    table, generator = places(count, seed)
    covariance = matern(table, table, 400) + nugget * np.eye(count)
    return table.assign(truth=level + draw(covariance, generator)), generator


def assert_recovers(fit, **truths):
    """Each truth is inside its 99.8% interval."""
    summary = fit.summary(0.998)
    for name, truth in truths.items():
        assert summary.lower[name] < truth < summary.upper[name], (name, summary.loc[name])


def coverage(result, truth):
    return float(((result.lower < np.asarray(truth)) & (np.asarray(truth) < result.upper)).mean())
