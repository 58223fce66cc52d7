"""Figures and reports of richer models: what they draw, and what they say it is."""

import geopandas as gpd
import numpy as np
import pytest
from dense import matern
from made_up import in_space_and_time, made_up_fit, survey_table
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from shapely import box

import bayeskrig as bk
from bayeskrig._report.findings import Findings, Request
from bayeskrig._report.sections import SECTIONS

IN_TIME = {"range": 600, "time_range": 30, "partial_sill": 1, "nugget": 0.2}


@pytest.fixture(scope="module")
def timed():
    return made_up_fit("positive ~ (1 | team)", IN_TIME, time="year")


@pytest.fixture(scope="module")
def by_year(timed):
    shapes = [box(0, 0, 500, 1000), box(500, 0, 1000, 1000)]
    regions = gpd.GeoDataFrame({"name": ["west", "east"]}, geometry=shapes)
    return timed.aggregate(regions, times=[2000, 2010], resolution=100, draws=20)


def titles(figure):
    return [ax.get_title() for ax in figure.axes if ax.get_title()]


def test_the_band_of_a_sum_and_of_a_power():
    values = {"range[0]": 90, "range[1]": 700, "partial_sill[0]": 0.4, "partial_sill[1]": 2}
    fit = made_up_fit("value ~ 1", values | {"nugget": 0.1}, cov=bk.Exponential() + bk.Gaussian())
    h, drawn = fit.plot.variogram().axes[0].lines[0].get_data()
    assert_allclose(drawn, 2.5 - 0.4 * np.exp(-h / 30) - 2 * np.exp(-3 * (h / 700) ** 2))
    fit = made_up_fit("value ~ 1", {"exponent": 1.3, "nugget": 0.1}, cov="power")
    h, drawn = fit.plot.variogram().axes[0].lines[0].get_data()
    assert_allclose(drawn, 0.1 + fit.summary()["median"]["scale"] * h**1.3, atol=1e-8)


def test_an_anisotropic_variogram_is_drawn_along_each_axis():
    values = {"range": 600, "azimuth": 30, "ratio": 0.25, "partial_sill": 1, "nugget": 0.1}
    fit = made_up_fit("value ~ 1", values, cov=bk.Exponential(anisotropic=True))
    table, axes = fit._record.survey.table, fit.plot.variogram(cutoff=450).axes
    for ax, azimuth, reach in zip(axes, (30, 120), (600, 150), strict=True):
        h, drawn = ax.lines[0].get_data()
        assert_allclose(drawn, 1.1 - np.exp(-3 * h / reach))
        empirical = bk.classical.empirical_variogram(
            table, "value ~ 1", cutoff=450, azimuth=azimuth
        )
        assert_allclose(ax.collections[-1].get_offsets(), empirical[["distance", "semivariance"]])


def test_with_time_the_band_is_over_the_pairs_that_the_points_are(timed):
    sites = survey_table()[["x", "y", "year"]].to_numpy()
    distance, rise = (
        cdist(sites[:, :2], sites[:, :2]),
        1.2 - in_space_and_time(600, 30)(sites, sites),
    )
    classes = np.ceil(distance / 30)
    expected = [rise[classes == k].mean() for k in np.intersect1d(classes, range(1, 16))]
    [ax] = timed.plot.variogram(cutoff=450).axes
    h, drawn = ax.lines[0].get_data()
    assert_allclose(drawn, expected)
    assert_allclose(ax.collections[-1].get_offsets()[:, 0], h)
    assert drawn[3] > 1.3 - matern([[0]], [[h[3]]], 600).item()  # well above that at one time


def test_a_map_says_its_time_and_several_share_a_scale(timed):
    assert titles(timed.plot.map(resolution=100, layers="prediction")) == ["Prevalence\nyear 2010"]
    maps = timed.predict(resolution=100, times=["2001-03-01", "2009-03-01"], thresholds=0.3)
    figure = timed.plot.map(maps)
    assert titles(figure)[4:] == ["Above 30%\n2001-03-01", "Above 30%\n2009-03-01"]
    first, second = (ax.collections[0] for ax in figure.axes[:2])
    assert first.get_clim() == second.get_clim()
    assert_allclose(second.get_array(), maps["prediction"][1].sortby("y"))
    assert titles(timed.plot.data()) == ["Observed at 40 sites\nyear 2000 to 2010, pooled"]


def test_districts_are_drawn_time_by_time(timed, by_year):
    figure = timed.plot.districts(by_year[1:], layers="prediction")
    assert titles(figure) == ["Prevalence\nyear 2000", "Prevalence\nyear 2010"]
    drawn = [ax.collections[-1].get_array().filled(np.nan) for ax in figure.axes[:2]]
    assert_allclose(np.transpose(drawn).ravel(), [np.nan, *by_year["prediction"][1:]])
    names = [label.get_text() for label in timed.plot.ranking(by_year).axes[0].get_yticklabels()]
    ranked = by_year.sort_values("prediction", ascending=False)
    assert names == [f"{name}, year {time}" for name, time in ranked[["name", "time"]].to_numpy()]


def test_a_report_is_of_one_stated_time(timed, by_year):
    text = timed.methods() + " ".join(Findings.of(timed, Request(resolution=100)).methods())
    for words in (
        "survey's last time, year 2010.",
        "separable",
        "each team (3 levels)",
        "40 sites",
    ):
        assert words in text
    findings = Findings.of(timed, Request(regions=by_year[by_year.time == 2000], resolution=100))
    assert findings.prediction["time"] == 2000
    with pytest.raises(bk.InputError, match="shows one time"):
        timed.explore(regions=by_year, resolution=100)


@pytest.mark.parametrize(
    ("option", "label"),
    [({"pool_size": 5}, "Positive pools"), ({"specificity": 0.9}, "apparent prevalence")],
)
def test_what_was_observed_is_not_called_prevalence(option, label):
    [ax] = made_up_fit("positive ~ 1", likelihood=bk.Binomial(**option)).plot.data().axes
    assert label in ax.collections[-1].colorbar.ax.get_ylabel()


def test_a_coefficient_is_not_drawn_as_a_percentage():
    formula, cov = "positive ~ rain + offset(years / 50)", bk.Matern() + bk.Matern(by="rain")
    fit = made_up_fit(formula, {"rain": 0.02}, cov=cov, spread=0.1)
    figure = fit.plot.map(fit.predict_coefficient("rain", resolution=100, thresholds=[0]))
    assert titles(figure) == ["Coefficient of rain", "Uncertainty", "Above 0"]
    assert "rain (average over space)" in fit._repr_html_()
    findings = Findings.of(fit, Request())
    assert "one unit of rain" in list(SECTIONS["Maps"](findings))[-1]
    text = fit.methods() + " ".join(findings.methods())
    for words in ("an offset", "multiplying the centred rain", "known only at the sites"):
        assert words in text
    assert "Range[1] (coordinate units)" in [ax.get_xlabel() for ax in fit.plot.priors().axes]


def test_the_display_of_a_fit_with_no_covariate_names_its_parameters(timed):
    page = timed._repr_html_()
    assert all(name in page for name in ("time_range", "group_variance[team]"))
    assert "Odds ratio" not in page


def test_a_fit_keeps_its_warnings_about_the_input(example):
    table = example.survey[:40].copy()
    table.loc[7, "longitude"] = np.nan
    with pytest.warns(bk.BayeskrigWarning) as caught:
        fit = bk.fit(table, draws=20, seed=1, progress=False)
    assert caught[0].filename == __file__
    assert "Left out 1 of 40" in Findings.of(fit, Request(resolution=50)).warnings[0]
