"""The map of a coefficient that varies in space."""

import numpy as np
import pandas as pd
import pytest
from dense import matern
from made_up import conditional, made_up_fit
from numpy.testing import assert_allclose
from scipy import special

import bayeskrig as bk

PLACES = pd.DataFrame(np.random.default_rng(1).uniform(0, 1000, (15, 2)), columns=["x", "y"])
VARYING = bk.Matern() + bk.Matern(by="rain")


# Few draws are each kriged exactly. Many are interpolated, within the cross-check's 0.01.
@pytest.mark.parametrize(("count", "tolerance"), [(4, 1e-5), (60, 0.01)])
@pytest.mark.parametrize("response", ["value", "positive"])
def test_it_agrees_with_dense_algebra_in_the_covariates_units(response, count, tolerance):
    values = {"partial_sill[0]": 0.5, "partial_sill[1]": 0.01, "rain": 0.05, "years": 0.01}
    fit = made_up_fit(f"{response} ~ years + rain", values, cov=VARYING, spread=0.15, draws=count)
    table, draws = fit._record.survey.table, fit.idata["posterior"].to_dataset()
    sites, places = table[["x", "y"]].to_numpy(), PLACES.to_numpy()
    centred, moments = (table["rain"] - table["rain"].mean()).to_numpy(), []
    for index in np.ndindex(draws["nugget"].shape):
        draw = {name: values.values[index] for name, values in draws.items()}
        (sill, slope_sill), (reach, slope_reach) = draw["partial_sill"], draw["range"]
        among = sill * matern(sites, sites, reach) + draw["nugget"] * np.eye(len(sites))
        among += slope_sill * np.outer(centred, centred) * matern(sites, sites, slope_reach)
        across = slope_sill * centred * matern(places, sites, slope_reach)
        effects = (
            table["value"] - draw["Intercept"] - table[["years", "rain"]] @ draw["coefficients"]
        )
        if response == "positive":
            effects = fit.idata["latent"]["site_effect"].values[index]
        mean, covariance = conditional(among, across, slope_sill, np.asarray(effects))
        moments.append([mean + draw["coefficients"][1], covariance.diagonal()])
    means, variances = np.moveaxis(moments, 1, 0)
    result = fit.predict_coefficient("rain", PLACES, thresholds=[0])
    assert_allclose(
        result["prediction"], means.mean(axis=0), atol=tolerance * variances.min() ** 0.5
    )
    assert_allclose(result["variance"], variances.mean(axis=0) + means.var(axis=0), rtol=tolerance)
    above = special.ndtr(means / np.sqrt(variances)).mean(axis=0)
    assert_allclose(result["exceedance"][0], above, atol=tolerance)


@pytest.mark.filterwarnings("ignore:The time .* is well")
def test_a_grid_at_several_times_needs_no_covariate():
    fit = made_up_fit("value ~ rain", cov=VARYING, time="year")
    result = fit.predict_coefficient("rain", resolution=100, times=[2010, 2100])
    assert result["prediction"].dims == ("time", "y", "x")
    far = result.sel(time=2100)  # where the field is forgotten
    assert_allclose(far["variance"], fit.summary()["median"]["partial_sill[1]"], rtol=1e-6)
    assert_allclose(far["prediction"], fit.summary()["median"]["rain"], atol=1e-6)


def test_a_constant_coefficient_is_refused():
    with pytest.raises(bk.InputError, match=r"'years' does not vary.*'rain'"):
        made_up_fit("value ~ rain + years", cov=VARYING).predict_coefficient("years")
    with pytest.raises(bk.InputError, match="No coefficient varies"):
        made_up_fit("value ~ rain").predict_coefficient("rain")
