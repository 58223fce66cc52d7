"""Choose a covariance for the satellite data from the training cells alone, then score it once.

The cells to predict lie under clouds. So validation hides the training cells that the same clouds
would cover if they were moved, which reads where the test cells are and none of their values.
The nugget is fixed at 0, since fits to the training cells put it below 0.001 of the sill.
"""

import time

import numpy as np
import pandas as pd
from surveys import heaton, scores

import bayeskrig as bk

FORMULA = "MaskTemp ~ Lon + Lat"
ROUGH, SLANTED = bk.Exponential(), bk.Matern(nu=1.5, anisotropic=True)
CANDIDATES = [ROUGH, bk.Exponential(anisotropic=True), bk.Matern() + ROUGH, SLANTED + ROUGH]


def score(train, test, family, truth):
    start = time.perf_counter()
    fit = bk.fit(train, FORMULA, cov=family, priors={"nugget": 0}, seed=1, progress=False)
    result = fit.predict(test, draws=100)
    found = scores(test[truth].to_numpy(), result.prediction.values, result.variance.values)
    print(family, found, f"{time.perf_counter() - start:.0f} s", flush=True)
    return found, fit


def validation(train):
    """The lower left quarter, with the upper left quarter's clouds."""
    column, row = train.index % 500, train.index // 500
    window = (column < 250) & (row >= 150)
    hidden = ~np.isin(train.index - 150 * 500, train.index)
    return train[window & ~hidden], train[window & hidden]


def main():
    train, test = heaton()
    known, hidden = validation(train)
    print(f"Validation: {len(known):,} cells to fit, {len(hidden):,} to predict")
    table = pd.DataFrame([score(known, hidden, family, "MaskTemp")[0] for family in CANDIDATES])
    print(table.set_axis([*map(str, CANDIDATES)]).round(3), "\n\nTest")
    print(score(train, test, CANDIDATES[table.CRPS.argmin()], "TrueTemp")[1])


if __name__ == "__main__":
    main()
