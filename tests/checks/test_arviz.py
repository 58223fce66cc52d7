"""ArviZ's usual calls take a fit as it is."""

from functools import partial

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

# ArviZ itself raises the first two under a recent xarray, whatever the data.
pytestmark = pytest.mark.filterwarnings(
    "ignore:DataTree.ds is deprecated",
    "ignore:Dataset.to_array is deprecated",
    "ignore:Leave-one-out is rough",
    "ignore:Estimated shape parameter",
)


@pytest.fixture(scope="module")
def trees(example_fit):
    return {"idata": example_fit.idata, "to_arviz": example_fit.to_arviz(seed=1)}


@pytest.mark.parametrize(
    ("tree", "plot"),
    [
        ("idata", az.plot_trace),
        ("idata", az.plot_trace_dist),
        ("idata", az.plot_rank),
        ("idata", az.plot_energy),
        ("idata", az.plot_pair),
        ("to_arviz", partial(az.plot_ppc_dist, kind="ecdf")),
        ("to_arviz", az.plot_prior_posterior),
    ],
)
def test_plots(tree, plot, trees):
    figure = plot(trees[tree]).viz["figure"].item()
    assert any(axes.has_data() for axes in figure.axes)
    plt.close(figure)


def test_tables(trees, example_fit):
    tree, ours = trees["to_arviz"], example_fit.summary()["mean"]
    np.testing.assert_allclose(az.summary(trees["idata"], round_to="none")["mean"], ours)
    compared = az.compare({"one": tree, "other": tree}, var_name="response", round_to="none")
    np.testing.assert_allclose(compared["elpd"], example_fit.loo().elpd, atol=0.05)
    assert np.isfinite(az.psense_summary(tree)[["prior", "likelihood"]]).all(axis=None)
