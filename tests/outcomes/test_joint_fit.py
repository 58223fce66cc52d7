"""What a user of several outcomes gives, gets and is refused."""

import pickle
from pathlib import Path

import arviz as az
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
import xarray as xr
from coregionalised import infections, metals, places

import bayeskrig as bk
from bayeskrig._api.specification import specify

POINTS = pd.DataFrame({"x": [100.0, 500.0], "y": [300.0, 700.0], "rain": [0.0, 1.0]})
SAVED = Path(__file__).parents[1] / "saved"
TWO = ["a ~ 1", "b ~ 1"]


def test_results_keep_the_order_of_the_formulas(metals_fit):
    assert metals_fit.outcomes == ("c", "a", "b")
    posterior = metals_fit.idata["posterior"]
    assert posterior["range"].dims == ("chain", "draw", "outcome")
    assert posterior["outcome"].values.tolist() == ["c", "a", "b"]
    assert metals_fit.predict(POINTS, draws=10)["outcome"].values.tolist() == ["c", "a", "b"]
    assert "in the order 'a', 'b', 'c'" in repr(metals_fit)
    assert "loading[c on b]" in metals_fit._repr_html_()
    assert set(az.summary(metals_fit.idata).index) == set(metals_fit.summary().index)
    assert set(metals_fit.priors.index) < set(metals_fit.summary().index)


def test_one_outcome_is_laid_out_as_an_ordinary_fit(infections_fit):
    options = {"resolution": 200, "thresholds": [0.1, 0.3], "draws": 50}
    both = infections_fit.predict(covariates={"rain": 0}, **options)
    one = infections_fit["cheap"].predict(**options)
    assert both["joint_exceedance"].dims == one["exceedance"].dims == ("threshold", "y", "x")
    np.testing.assert_allclose(both["exceedance"].sel(outcome="cheap"), one["exceedance"])
    lazy = infections_fit["costly"].predict(covariates={"rain": 0}, chunks=100, **options)
    np.testing.assert_allclose(lazy["upper"], both["upper"].sel(outcome="costly"))
    figure = infections_fit["cheap"].plot.map(one)
    assert figure.axes
    plt.close(figure)


def test_a_place_without_a_covariate_is_empty_in_every_outcome(infections_fit):
    with pytest.warns(bk.BayeskrigWarning, match="no value for 'rain'"):
        result = infections_fit.predict(POINTS.assign(rain=[np.nan, 0]), thresholds=0.2, draws=20)
    assert result["prediction"].isnull().values.tolist() == [[True, False]] * 2


def test_outcomes_with_different_covariates_share_their_regions_draws(infections_fit):
    regions = gpd.GeoDataFrame({"name": ["far"]}, geometry=[shapely.box(1100, 1100, 1200, 1200)])
    axis = np.arange(-475.0, 1500, 50)
    rain = xr.DataArray(np.zeros((len(axis),) * 2), {"y": axis, "x": axis})
    table, drawn = infections_fit.aggregate(
        regions,
        by="name",
        thresholds=[0.2],
        covariates={"rain": rain},
        draws=100,
        return_draws=True,
    )
    assert table.columns[[0, 1, -1]].tolist() == ["outcome", "name", "geometry"]
    assert np.corrcoef(drawn.values[..., 0].T)[0, 1] > 0.5
    assert (table["joint_exceedance_0.2"] == (drawn > 0.2).all("outcome").mean().item()).all()


def test_a_saved_fit_gives_the_same_results(infections_fit, tmp_path):
    infections_fit.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    for copy in (loaded, pickle.loads(pickle.dumps(infections_fit))):
        assert repr(copy) == repr(infections_fit)
        xr.testing.assert_identical(copy.simulate(POINTS), infections_fit.simulate(POINTS))
    assert [*loaded.model.named_vars] == [*infections_fit.model.named_vars]


def test_the_first_format_still_loads():
    expected = pd.read_csv(SAVED / "format1_outcomes.csv")
    result = bk.load(SAVED / "format1_outcomes.nc").predict(expected, thresholds=[0.2])
    np.testing.assert_allclose(result["prediction"].T, expected[["costly", "cheap"]], atol=1e-3)
    np.testing.assert_allclose(result["joint_exceedance"][0], expected["both"], atol=1e-3)


def test_what_cannot_work_is_refused_by_name(metals_fit):
    with pytest.raises(bk.InputError, match="The outcomes are 'c', 'a', 'b'"):
        metals_fit["d"]
    with pytest.raises(bk.InputError, match="map any of"):
        metals_fit.predict(POINTS, thresholds={"d": 1})
    with pytest.raises(bk.InputError, match="needs a fit that knows the time"):
        metals_fit.predict(POINTS, times=[1])


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        (["a ~ 1"], {}, "2 to 3 formulas"),
        (TWO * 2, {}, "2 to 3 formulas"),
        (["a ~ 1", "a ~ x"], {}, "different names"),
        (["a ~ 1", "b"], {}, "both sides"),
        (["a ~ 1", "b ~ rain"], {}, "In 'b ~ rain'"),
        (
            TWO,
            {"cov": ["matern", "power"]},
            "power family cannot",
        ),
        (TWO, {"likelihood": ["gaussian"]}, "one for each of the 2"),
        (TWO, {"priors": {"range": 100}}, "priors maps any of 'a', 'b'"),
        (TWO, {"priors": {"a": {"loading": 1}}}, "comes first"),
    ],
)
def test_bad_arguments_are_refused(formulas, options, message):
    with pytest.raises(bk.InputError, match=message):
        bk.fit(metals(), formulas, **options)


def test_too_many_sites_and_mixed_systems_are_refused():
    table, generator = places(5001, 0)
    with pytest.raises(bk.InputError, match="at most 5,000 sites"):
        bk.fit(table.assign(a=generator.normal(size=5001), b=table.x), TWO)
    table = metals()
    located = gpd.GeoDataFrame(
        table[["b"]], geometry=gpd.points_from_xy(table.x, table.y), crs=3857
    )
    with pytest.raises(bk.InputError, match="one CRS"):
        bk.fit([table, located], TWO)


def test_each_outcome_has_its_own_likelihood_and_priors():
    table = infections()[0]
    table = pd.concat([table, table.assign(truth=table.truth + 0.1, positive=np.nan)])
    table["cases"] = table["positive"] // 2
    model, notes = specify(
        table,
        ["cases ~ 1", "positive ~ 1", "truth ~ 1"],
        trials=[None, "examined", None],
        exposure=["examined", None, None],
        priors={"cases": {"loading": pm.HalfNormal.dist(1), "nugget": 0}},
    )
    outcomes = {outcome.name: outcome for outcome in model.outcomes}
    likelihoods = {name: outcome.likelihood for name, outcome in outcomes.items()}
    assert likelihoods == {
        "cases": bk.Poisson(),
        "positive": bk.Binomial(),
        "truth": bk.Normal(noise=None),
    }
    _, *loadings = outcomes["cases"].priors.effects.values()
    assert {prior.name for prior in loadings} == {"HalfNormal"}
    assert "cases: Empty in 270 rows, taken as not measured there." in notes


def test_empty_counts_that_may_be_zeros_are_doubted():
    table = infections()[0]
    table = table.assign(other=table["positive"].where(table["positive"] > 3))
    with pytest.warns(bk.BayeskrigWarning, match="other is never 0"):
        specify(table, ["positive ~ 1", "other ~ 1"], trials="examined")
