"""Two compiled models serve all these tests: three measurements, and two prevalences."""

import pytest
from coregionalised import infections, metals

import bayeskrig as bk


@pytest.fixture(scope="session")
def metals_fit():
    """Given in another order than the model's, which is a, b, c."""
    formulas = ["c ~ 1", "a ~ 1", "b ~ 1"]
    return bk.fit(metals(), formulas, neighbors="all", draws=3000, seed=1, progress=False)


@pytest.fixture(scope="session")
def infections_fit():
    cheap, costly, _ = infections()
    formulas = {"costly": "positive ~ rain", "cheap": "positive ~ 1"}
    return bk.fit([costly, cheap], formulas, trials="examined", seed=1, progress=False)
