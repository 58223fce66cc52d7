"""Awkward input, on the classical path."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayeskrig as bk
from bayeskrig import classical
from bayeskrig.classical import Variogram, fit_variogram, krige

VARIOGRAM = Variogram("exponential", nugget=0.6, sill=1.6, range=400)
SMOOTH = Variogram("matern", sill=1, range=400)


def assert_same(first, second, rtol=1e-7):
    for name in ("prediction", "variance"):
        assert_allclose(first[name], second[name], rtol=rtol, atol=1e-10)


def with_twin(survey, gap, change):
    twin = survey[:1].assign(x=survey["x"][0] + gap, z=survey["z"][0] + change)
    return pd.concat([survey, twin], ignore_index=True)


def test_a_surveyed_site_is_the_mean_of_its_rows(survey):
    result = krige(with_twin(survey, 0, 1), "z ~ 1", survey[:1], VARIOGRAM)
    assert_same(result, {"prediction": survey["z"][0] + 0.5, "variance": 0})


@pytest.mark.parametrize("gap", [0, 1e-3])
@pytest.mark.parametrize("neighbors", [None, 10])
def test_agreeing_twins_need_no_nugget(survey, points, gap, neighbors):
    results = [
        krige(table, "z ~ 1", points, SMOOTH, neighbors=neighbors)
        for table in (survey, with_twin(survey, gap, 0))
    ]
    assert_same(*results)


@pytest.mark.parametrize("gap", [0, 1e-3])
def test_conflicting_twins_need_a_nugget(survey, points, gap):
    with pytest.raises(bk.InputError, match=r"Rows 0 .*, 60 .*conflicting.*zero nugget"):
        krige(with_twin(survey, gap, 1), "z ~ 1", points, SMOOTH)


def test_conflicting_twins_under_a_rough_variogram_get_a_warning(survey, points):
    rough = Variogram("exponential", sill=1, range=400)
    with pytest.warns(bk.BayeskrigWarning, match="conflicting"):
        krige(with_twin(survey, 1e-3, 1), "z ~ 1", points, rough)


@pytest.mark.parametrize("neighbors", [None, 25])
@pytest.mark.parametrize(("shift", "factor"), [(1e7, 1), (0, 1e-3)])
def test_shifted_or_rescaled_coordinates(survey, points, shift, factor, neighbors):
    moved = [
        t.assign(x=t["x"] * factor + shift, y=t["y"] * factor + shift) for t in (survey, points)
    ]
    variogram = Variogram("exponential", nugget=0.6, sill=1.6, range=400 * factor)
    assert_same(
        krige(moved[0], "z ~ x + y", moved[1], variogram, neighbors=neighbors),
        krige(survey, "z ~ x + y", points, VARIOGRAM, neighbors=neighbors),
    )


@pytest.mark.parametrize("method", ["least_squares", "reml"])
def test_fits_follow_the_units(make_survey, method):
    survey = make_survey(120)
    moved = survey.assign(x=survey["x"] / 1e3 + 1e7, y=survey["y"] / 1e3, z=survey["z"] * 1e4 + 1e9)
    one, other = (fit_variogram(t, "z ~ 1", "exponential", method=method) for t in (survey, moved))
    expected = [one.partial_sill * 1e8, one.sill * 1e8, one.range / 1e3]
    assert_allclose([other.partial_sill, other.sill, other.range], expected, rtol=1e-3)


def test_integers_and_the_users_frame(survey, points):
    whole = survey.round().astype("int16")
    before = whole.copy()
    results = [krige(t, "z ~ w", points, VARIOGRAM) for t in (whole, whole.astype(float))]
    assert_same(*results)
    pd.testing.assert_frame_equal(whole, before)


@pytest.mark.parametrize("options", [{}, {"neighbors": 9}, {"block": 60}])
@pytest.mark.parametrize("ratio", [1, 0.4])
def test_the_date_line(survey, points, options, ratio):
    def place(table, west):
        longitude = west + table["x"] / 100
        frame = table.assign(lon=(longitude + 180) % 360 - 180, lat=40 + table["y"] / 100)
        return frame.drop(columns=["x", "y"])

    variogram = Variogram("spherical", nugget=0.3, sill=1, range=400, azimuth=30, ratio=ratio)
    results = []
    for west in (20, 175):
        where = place(pd.concat([points, survey[:9]]), west)
        where["lon"] %= 360
        results.append(krige(place(survey, west), "z ~ 1", where, variogram, **options))
    assert_same(*results)


def test_rows_left_out_take_their_error_variance_along(survey, points):
    errors, holed = np.linspace(0, 2, 60), survey.assign(z=survey["z"].mask(survey.index < 3))
    with pytest.warns(bk.BayeskrigWarning, match="Left out 3"):
        result = krige(holed, "z ~ 1", points, VARIOGRAM, error_variance=errors)
    assert_same(result, krige(survey[3:], "z ~ 1", points, VARIOGRAM, error_variance=errors[3:]))


def test_one_site_and_a_constant_response(survey, points):
    for variogram in (VARIOGRAM, SMOOTH, Variogram("power", scale=1, exponent=1)):
        result = krige(survey[:1], "z ~ 1", points, variogram)
        distance = np.hypot(points["x"] - survey["x"][0], points["y"] - survey["y"][0])
        assert_same(result, {"prediction": survey["z"][0], "variance": 2 * variogram(distance)})
    assert_allclose(krige(survey.assign(z=2.5), "z ~ 1", points, SMOOTH)["prediction"], 2.5)
    for table, message in ((survey[:2], "at least 3"), (survey.assign(z=2.5), "constant")):
        for call in (fit_variogram, krige):
            with pytest.raises(bk.InputError, match=message):
                call(table, "z ~ 1")


def test_no_spatial_structure(make_survey, points):
    noise = make_survey(200, partial_sill=0)
    with pytest.warns(bk.BayeskrigWarning, match="no spatial structure"):
        fit_variogram(noise, "z ~ 1")
    for variogram in (Variogram("spherical", sill=1, range=0.4), Variogram("nugget", nugget=1)):
        with pytest.warns(bk.BayeskrigWarning, match="flat"):
            result = krige(noise, "z ~ 1", points, variogram)
        assert_same(result, {"prediction": noise["z"].mean(), "variance": 1 + 1 / 200})


@pytest.mark.parametrize("options", [{}, {"neighbors": 9}, {"radius": 400}, {"block": 50}])
def test_targets_do_not_affect_each_other(survey, points, options):
    formula = "z ~ scale(w)"
    crowd = pd.concat([points[::-1], survey.assign(x=survey["x"] + 30)], ignore_index=True)
    alone = [krige(survey, formula, points[j : j + 1], VARIOGRAM, **options) for j in (8, 7)]
    assert_same(
        xr.concat(alone, "point"), krige(survey, formula, crowd, VARIOGRAM, **options).head(2)
    )


def test_a_level_absent_from_a_neighbourhood(survey):
    survey["side"] = np.where(survey["x"] < 500, "west", "east")
    for x, side, other in ((0, "west", "east"), (1000, "east", "west")):
        where = pd.DataFrame({"x": [x], "y": 500, "side": side})
        results = [krige(survey, f, where, VARIOGRAM, neighbors=5) for f in ("z ~ side", "z ~ 1")]
        assert_same(*results)
        with pytest.raises(bk.InputError, match="collinear among the neighbours"):
            krige(survey, "z ~ side", where.assign(side=other), VARIOGRAM, neighbors=5)


def test_targets_beyond_the_radius(survey):
    where = [(500, 500), (9000, 9000)]
    with pytest.warns(bk.BayeskrigWarning, match="1 of the 2 targets"):
        result = krige(survey, "z ~ 1", where, VARIOGRAM, radius=300, thresholds=5)
    assert np.isnan(result["exceedance"][0]).values.tolist() == [False, True]
    simple = krige(survey, "z ~ 1", where[1:], VARIOGRAM, radius=300, mean=4)
    assert_same(simple, {"prediction": 4, "variance": 1.6})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "z ~ x + I(2 * x)"}, "collinear"),
        ({"formula": "z ~ x + y", "neighbors": 2}, "collinear"),
        ({"variogram": Variogram("gaussian", sill=1, range=5000)}, "singular.*nugget"),
        ({"variogram": Variogram("gaussian", sill=1, range=5000), "neighbors": 40}, "singular"),
        ({"variogram": Variogram("power", scale=1, exponent=1), "mean": 1}, "unknown intercept"),
        ({"variogram": lambda h: 1 - np.exp(-h)}, "positive at distance 0"),
        ({"variogram": lambda h: 1 / h}, "not finite at distance 0"),
        ({"variogram": {"sill": 1}}, "must be a bk.Variogram"),
        ({"formula": "z ~ w", "mean": 1}, "coefficient for each term"),
        ({"neighbors": 0}, "neighbors must"),
        ({"neighbors": 2.5}, "whole number"),
        ({"target": "site"}, "target must"),
        ({"target": "site", "block": 5}, "target must"),
        ({"interval": 95}, "interval must"),
        ({"block": -1}, "block= must"),
        ({"block": 5, "lognormal": True}, "does not transform back"),
        ({"formula": "log10(z) ~ 1", "lognormal": True}, "natural logarithm"),
        ({"error_variance": "w"}, "error variance must"),
        ({"error_variance": [1, 2]}, "a value for each row"),
    ],
)
def test_refusals(survey, points, options, message):
    with pytest.raises(bk.InputError, match=message):
        krige(survey, where=points, **{"formula": "z ~ 1", "variogram": VARIOGRAM, **options})


def test_a_family_in_too_many_dimensions(survey):
    variogram = Variogram("spherical", sill=1, range=500)
    with pytest.raises(bk.InputError, match="at most 3 dimensions"):
        krige(survey.assign(v=1), "z ~ 1", [(1, 1, 1, 1)], variogram, coords=list("xywv"))


def test_too_many_sites_for_one_system(points):
    table = pd.DataFrame(np.random.default_rng(0).random((10_001, 3)) * 1e3, columns=list("xyz"))
    with pytest.raises(bk.InputError, match="neighbors=50"):
        krige(table, "z ~ 1", points, VARIOGRAM)
    with pytest.raises(bk.InputError, match="least squares"):
        fit_variogram(table, "z ~ 1", method="ml")


def test_a_mistyped_option_is_not_ignored(survey):
    with pytest.raises(TypeError, match="cutof"):
        classical.empirical_variogram(survey, "z ~ 1", cutof=3)


def test_memory_does_not_grow_with_sites_times_cells(make_survey, monkeypatch):
    monkeypatch.setattr("bayeskrig._core.progress.core_count", lambda: 2)
    survey = make_survey(200)
    tracemalloc.start()
    cells = krige(survey, "z ~ 1", None, VARIOGRAM, resolution=2, progress=False)["variance"].size
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < cells * 200 * 8 / 3


def test_an_open_file_is_read_once(survey, points):
    counts = survey.assign(positive=survey["z"].round(), examined=20)
    from_file = krige(io.StringIO(counts.to_csv(index=False)), "positive ~ 1", points, VARIOGRAM)
    for formula in ("positive ~ 1", "cbind(positive, examined - positive) ~ 1"):
        assert_same(from_file, krige(counts, formula, points, VARIOGRAM))
    assert from_file["prediction"].attrs["long_name"] == "prevalence"


@pytest.mark.parametrize("method", [krige, fit_variogram])
def test_a_smooth_term_is_refused_rather_than_taken_as_a_line(survey, method):
    with pytest.raises(bk.InputError, match=r"takes no s\(\) term"):
        method(survey, "z ~ s(x)")
