"""Held-out rows against their predictive distributions."""

import numpy as np
import pandas as pd
from scipy import special

from bayeskrig._checks.integration import log_density
from bayeskrig._checks.predictive import Predictive, randomised_pit

_SIMULATIONS, _BATCH = 4000, 1e6


def score_rows(
    predictive: Predictive, sizes: np.ndarray, interval: float, generator: np.random.Generator
) -> pd.DataFrame:
    """Each row on its own. Responses are divided by `sizes`, to give prevalences or rates."""
    predictive, draws = predictive.row_by_row(), predictive.means.shape[1]
    repeats = -(-_SIMULATIONS // draws)
    parts = [
        _summary(batch.response, np.hstack(batch.simulate(generator, repeats)), interval)  # type: ignore[call-overload]
        for batch in predictive.batches(_BATCH / repeats)
    ]
    table = pd.concat(parts, ignore_index=True)
    below, equal = (table.pop(name).to_numpy() for name in ("below", "equal"))
    table = table.div(sizes, axis=0)
    table["variance"] /= sizes
    table["error"] = table["observed"] - table["prediction"]
    # A simulation that never varied still allows for one count more.
    least = (table["variance"] == 0) / (repeats * draws * sizes**2)
    table["standardised_error"] = table["error"] / np.sqrt(table["variance"] + least)
    table["pit"] = randomised_pit(below, equal, repeats * draws, generator)
    table["log_density"] = special.logsumexp(log_density(predictive), axis=1) - np.log(draws)
    return table


def _summary(observed: np.ndarray, simulated: np.ndarray, interval: float) -> pd.DataFrame:
    simulated, count = np.sort(simulated.astype(float), axis=1), simulated.shape[1]
    tail = int(count * (1 - interval) / 2)
    # Half the mean gap between two different simulations, from their order.
    half_gap = simulated @ (2 * np.arange(count) - count + 1) / (count * (count - 1))
    columns = {
        "observed": observed[:, 0],
        "prediction": simulated.mean(axis=1),
        "variance": simulated.var(axis=1),
        "lower": simulated[:, tail],
        "upper": simulated[:, -1 - tail],
        "crps": np.abs(simulated - observed).mean(axis=1) - half_gap,
        "below": (simulated < observed).mean(axis=1),
        "equal": (simulated == observed).mean(axis=1),
    }
    return pd.DataFrame(columns)


def overall(table: pd.DataFrame, interval: float) -> dict[str, float]:
    """One model's scores."""
    error, standardised = table["error"], table["standardised_error"]
    return {
        "bias": -error.mean(),
        "mae": error.abs().mean(),
        "rmse": (error**2).mean() ** 0.5,
        "crps": table["crps"].mean(),
        "log_density": table["log_density"].sum(),
        "coverage": table["observed"].between(table["lower"], table["upper"]).mean(),
        "pit_coverage": ((table["pit"] - 0.5).abs() <= interval / 2).mean(),
        "standardised_mean": standardised.mean(),
        "standardised_rms": (standardised**2).mean() ** 0.5,
    }
