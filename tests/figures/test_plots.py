"""The figures show the fit's own numbers, in the right places."""

import dataclasses
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backend_bases import MouseEvent
from scipy import stats
from scipy.spatial.distance import pdist

import bayeskrig as bk
from bayeskrig._figures.layers import limits
from bayeskrig._figures.scene import Scene
from bayeskrig._figures.units import chance, significant
from bayeskrig._figures.variogram import empirical_points


def panels(figure):
    return {ax.get_title(): ax for ax in figure.axes if ax.get_title()}


def value_at(ax, x, y):
    event = MouseEvent("motion_notify_event", ax.figure.canvas, *ax.transData.transform((x, y)))
    return ax.collections[0].get_cursor_data(event).item()


def test_data_map_shows_each_sites_prevalence_and_size(example, example_fit):
    [ax] = panels(example_fit.plot.data(example.boundary)).values()
    circles = ax.collections[1]
    survey = example.survey.set_index(["longitude", "latitude"])
    survey = survey.iloc[
        [
            np.hypot(*(survey.index.to_frame() - at).T.values).argmin()
            for at in circles.get_offsets().data
        ]
    ]
    np.testing.assert_allclose(circles.get_array(), survey.positive / survey.examined)
    assert np.ptp(circles.get_sizes() / survey.examined) < 1e-9


def test_map_puts_each_value_at_its_place(example_fit, prevalence):
    figure = example_fit.plot.map(prevalence)
    figure.draw_without_rendering()
    shown = panels(figure)
    assert list(shown) == ["Prevalence", "Uncertainty", "Above 20%"]
    for x, y in [(58.0, 3.3), (60.7, 1.5), (59.2, 4.2)]:
        cell = prevalence.sel(x=x, y=y, method="nearest").squeeze()
        expected = [cell.prediction, np.sqrt(cell.variance), cell.exceedance]
        found = [value_at(ax, cell.x.item(), cell.y.item()) for ax in shown.values()]
        np.testing.assert_allclose(found, expected)
    exceedance = shown["Above 20%"].collections[0]
    assert exceedance.norm(0.5) == 0.5
    assert [text.get_text() for text in exceedance.colorbar.ax.get_xticklabels()][2] == "50%"


def test_a_kilometre_is_as_long_north_as_east(example_fit):
    survey = example_fit._record.survey
    # Far north, and across the date line.
    moved = survey.coordinates + np.array([120.0, 57.0])
    moved[:, 0] = (moved[:, 0] + 180) % 360 - 180
    scene = Scene.of(dataclasses.replace(survey, coordinates=moved))
    assert np.ptp(scene.bounds[:, 0]) < 7
    assert scene.aspect == pytest.approx(2, rel=0.02)


def test_figures_use_the_axes_given(example_fit, prevalence):
    figure, axes = plt.subplots(1, 4)
    assert example_fit.plot.map(prevalence, ax=axes[:2]) is figure
    assert example_fit.plot.effects(ax=axes[2]) is figure
    assert example_fit.plot.priors("range", ax=axes[3]) is figure
    assert [ax.get_title() for ax in axes[:2]] == ["Prevalence", "Uncertainty"]
    assert axes[3].get_xlabel() == "Range (km)"
    assert len(plt.get_fignums()) == 1


def test_variogram_band_is_the_posteriors(example_fit):
    [ax] = example_fit.plot.variogram(cutoff=200).axes
    distance, drawn = ax.lines[0].get_data()
    draws = example_fit.idata["posterior"]
    lag = 4.7490 * distance[60] / draws["range"]
    expected = draws["nugget"] + draws["partial_sill"] * (1 - (1 + lag) * np.exp(-lag))
    assert drawn[60] == pytest.approx(float(expected.median()), rel=0.01)


@pytest.mark.parametrize("level", [0.0, -4.0], ids=["noise lifts them", "zeros flatten them"])
def test_empirical_points_lose_their_sampling_noise(example_fit, level):
    """With 8 examined a site, they must still be those of the true site effects."""
    posterior = example_fit._record.posterior.take(np.zeros(40, int))
    survey, generator = posterior.survey, np.random.default_rng(0)
    effects = posterior.effects["field"][0].astype(float)
    posterior.coefficients[:] = level, 0
    predictor = level + effects[survey.site]
    trials = np.full(len(predictor), 8.0)
    near = pdist(survey.positions) <= 40
    truth = (pdist(effects[:, None])[near] ** 2).mean() / 2
    found = []
    for seed in range(6):
        positives = generator.binomial(8, 1 / (1 + np.exp(-predictor))).astype(float)
        small = dataclasses.replace(survey, response=positives, trials=trials)
        thinned = dataclasses.replace(posterior, outcome=posterior.outcome.on(small))
        points = empirical_points(thinned, 40, seed)
        found.append(np.average(points[["raw", "semivariance"]], 0, points["pairs"]))
    raw, corrected = np.mean(found, axis=0)
    assert abs(corrected - truth) < 0.1 < abs(raw - truth)


def test_prior_curve_is_the_density_of_the_log_range(example_fit):
    [ax] = example_fit.plot.priors("range").axes
    ranges, density = ax.lines[0].get_data()
    median = example_fit.priors.loc["range", "median"]
    np.testing.assert_allclose(density, stats.norm.pdf(np.log(ranges / median)), rtol=1e-3)


def test_effects_are_odds_ratios_for_the_step_named(example_fit):
    [ax] = example_fit.plot.effects(per={"elevation": 250}).axes
    slope = example_fit.summary().loc["elevation"]
    assert ax.get_yticklabels()[0].get_text() == "elevation, per 250"
    assert ax.get_xlabel().startswith("Odds ratio")
    ends = ax.collections[0].get_segments()[0][:, 0]
    np.testing.assert_allclose(ends, np.exp(250 * slope[["lower", "upper"]]))


def test_a_gaussian_fit_has_coefficients_and_no_percentages(meuse_fit):
    assert meuse_fit.plot.effects().axes[0].get_xlabel().startswith("Coefficient")
    figure = meuse_fit.cross_check().plot()
    figure.draw_without_rendering()
    bar = panels(figure)["Bayesian"].collections[0].colorbar
    assert bar.ax.get_ylabel() == "log(zinc)"
    assert "6" in [text.get_text() for text in bar.ax.get_yticklabels()]


def test_cross_check_figure_shows_both_maps_and_their_difference(example, example_fit):
    check = example_fit.cross_check(example.boundary, resolution=40)
    figure = check.plot()
    figure.draw_without_rendering()
    cell = check.maps["prediction"].sel(x=58.5, y=3, method="nearest")
    found = [value_at(ax, cell.x.item(), cell.y.item()) for ax in panels(figure).values()]
    np.testing.assert_allclose(found, [cell[0] - cell[1], *cell])


def test_district_map_colours_each_region_and_hatches_the_empty(example_fit, districts):
    shown = panels(example_fit.plot.districts(districts))
    hatched, filled = shown["Above 20%"].collections
    np.testing.assert_array_equal(filled.get_array().filled(np.nan), districts["exceedance_0.2"])
    extents = [path.get_extents().extents for path in filled.get_paths()]
    np.testing.assert_allclose(extents, districts.bounds)
    np.testing.assert_allclose(hatched.get_paths()[0].get_extents().extents, extents[-1])
    classes = shown["Class"].collections[1]
    labels = np.array([text.get_text() for text in classes.colorbar.ax.get_xticklabels()])
    assert list(labels[classes.get_array()[:-1].astype(int)]) == list(districts["class"][:-1])


def test_ranking_keeps_names_with_their_intervals(example_fit, districts):
    some = districts.iloc[[3, *range(5, 17)]]
    [ax] = example_fit.plot.ranking(some).axes
    ax.figure.savefig(io.BytesIO())  # one name would be a broken formula
    expected = some.dropna(subset="prediction").sort_values("prediction", ascending=False)
    names = [text.get_text().replace("\\$", "$") for text in ax.get_yticklabels()]
    assert names == list(expected["name"])
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, expected[["lower", "upper"]])
    assert "1 with no estimate" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda plot, map_, _: plot.map(map_, thresholds=[0.3]), "Give thresholds= there"),
        (lambda plot, map_, _: plot.map(map_, resolution=5), "Give resolution= there"),
        (lambda plot, map_, _: plot.map(map_["prediction"]), "whole result"),
        (lambda plot, map_, _: plot.map(map_.assign_attrs(formula="a ~ 1")), "not from this fit"),
        (lambda plot, map_, _: plot.map(map_, layers="mean"), "must be one of"),
        (lambda plot, map_, _: plot.map(map_, layers="class"), "needs districts"),
        (lambda plot, map_, _: plot.map(map_, ax="left"), "Matplotlib axes"),
        (lambda plot, _, table: plot.districts(table, by="province"), "Give by= there"),
        (lambda plot, _, table: plot.ranking(forgetful(table)), "attrs"),
        (lambda plot, _, table: plot.ranking(table[-1:]), "No region has an estimate"),
        (lambda plot, *_: plot.effects(per={"height": 1}), "the terms are 'elevation'"),
        (lambda plot, *_: plot.priors("rnage"), "must be one of"),
    ],
)
def test_what_cannot_be_drawn_is_refused(example_fit, prevalence, districts, draw, message):
    with pytest.raises(bk.InputError, match=message):
        draw(example_fit.plot, prevalence, districts)


def forgetful(table):
    table = table.copy()
    table.attrs = {}
    return table


@given(st.floats(-1e15, 1e15, allow_subnormal=False))
def test_numbers_keep_three_digits(value):
    assert float(significant(value).replace(",", "")) == pytest.approx(value, rel=0.005, abs=0)


@given(st.floats(0, 1))
def test_no_probability_is_written_as_certain(probability):
    assert chance(probability) not in ("0%", "100%")


@given(st.lists(st.floats(0, 1e6) | st.just(np.nan), max_size=20), st.booleans())
def test_a_colour_scale_always_has_width(values, from_zero):
    low, high = limits(np.array(values), from_zero)
    assert low < high
