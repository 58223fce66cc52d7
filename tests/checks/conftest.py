import warnings

import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayeskrig as bk


def _quick(table, formula="positive ~ rain", **options):
    if formula.startswith("positive"):
        options = {"trials": "examined"} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bk.BayeskrigWarning)
        return bk.fit(table, formula, **{"draws": 500, "seed": 1, "progress": False} | options)


@pytest.fixture(scope="session")
def quick():
    """A short fit whose doubts are not the test's concern."""
    return _quick


@pytest.fixture(scope="session")
def villages():
    """40 sites, of which the first ten were visited twice, under labels that are not positions."""
    table = dense.simulated_survey(40, seed=3)
    again = table[:10].assign(
        value=table.value[:10] + [0.3, -0.4] * 5, positive=table.positive // 2
    )
    return pd.concat([table, again]).set_axis([f"v{number}" for number in range(50)])


@pytest.fixture(scope="session")
def binomial(villages):
    return _quick(villages)


@pytest.fixture(scope="session")
def gaussian(villages):
    return _quick(villages, "value ~ rain")


@pytest.fixture(scope="session")
def good():
    """A survey for which the default model is right."""
    return dense.simulated_survey(120, seed=0)


@pytest.fixture(scope="session")
def right(good):
    return {
        "gaussian": _quick(good, "value ~ rain", draws=None),
        "binomial": _quick(good, draws=None),
        "poisson": _quick(good, "cases ~ rain", exposure="years", draws=None),
    }


@pytest.fixture(scope="session")
def short_sighted(good):
    """A fit whose range is held far below the true one."""
    return _quick(good, priors={"range": pm.LogNormal.dist(np.log(5), 0.1)})
