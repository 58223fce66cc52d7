"""gstat's and spdep's answers, and published fits."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shared_data import shared

import bayeskrig as bk
from bayeskrig import classical
from bayeskrig.classical import Variogram

ZINC = "log(zinc) ~ 1"
SIZES = {"nugget": 0.05, "sill": 0.64}
SPHERICAL = Variogram("spherical", range=897, **SIZES)
OFFSETS = [(x, y) for x in (-150, -50, 50, 150) for y in (-150, -50, 50, 150)]


def from_gstat(family, range):
    return Variogram(family, range=classical.convert_range(range, family, source="gstat"), **SIZES)


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("simple_mean5.9", {"mean": 5.9}),
        ("ordinary", {}),
        ("ordinary_nearest20", {"neighbors": 20}),
        ("ordinary_exponential_a300", {"variogram": from_gstat("exponential", 300)}),
        ("ordinary_gaussian_a400", {"variogram": from_gstat("gaussian", 400)}),
        ("ordinary_matern_nu1.5_a200", {"variogram": from_gstat("matern", 200)}),
        (
            "ordinary_power_scale0.004_exponent0.75",
            {"variogram": Variogram("power", nugget=0.05, scale=0.004, exponent=0.75)},
        ),
        (
            "ordinary_azimuth45_ratio0.4",
            {"variogram": Variogram("spherical", range=897, azimuth=45, ratio=0.4, **SIZES)},
        ),
        ("universal_x_y", {"formula": "log(zinc) ~ x + y"}),
        ("external_drift_sqrt_dist", {"formula": "log(zinc) ~ sqrt(dist)"}),
        ("block_400m_4x4_points", {"block": 400}),
        ("block_400m_4x4_points", {"block": (400, 400)}),
        ("block_400m_4x4_points", {"block": OFFSETS}),
        (
            "indicator_zinc_le500_sph0.18_800_nugget0.04",
            {
                "formula": "I(zinc <= 500) ~ 1",
                "variogram": Variogram("spherical", nugget=0.04, partial_sill=0.18, range=800),
            },
        ),
    ],
)
def test_kriging(meuse, gstat, key, options):
    options = {"formula": ZINC, "variogram": SPHERICAL, **options}
    result = classical.krige(meuse, where=pd.DataFrame(gstat["targets"]), **options)
    for name in ("prediction", "variance"):
        assert_allclose(result[name], gstat[key][name], rtol=1e-6)


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("variogram_width100_cutoff1500", {}),
        ("variogram_cressie", {"estimator": "cressie"}),
        ("variogram_azimuth45_tolerance22.5", {"azimuth": 45}),
    ],
)
def test_empirical_variogram(meuse, gstat, key, options):
    table = classical.empirical_variogram(meuse, ZINC, width=100, cutoff=1500, **options)
    for name, values in gstat[key].items():
        assert_allclose(table[name], values, rtol=1e-9)


@pytest.mark.parametrize("weights", ["equal", "pairs", "pairs_over_distance_squared"])
def test_least_squares(meuse, gstat, weights):
    bins = {"width": 100, "cutoff": 1500}
    direct = classical.fit_variogram(meuse, ZINC, "spherical", weights=weights, **bins)
    table = classical.empirical_variogram(meuse, ZINC, **bins)
    assert classical.fit_variogram(table, "spherical", weights=weights) == direct
    for name, value in gstat[f"fit_weights_{weights}"].items():
        assert getattr(direct, name) == pytest.approx(value, rel=0.01)


def test_moran_and_geary(meuse, gstat):
    table = classical.autocorrelation(meuse, ZINC, permutations=99, seed=1)
    for name, row in table.iterrows():
        expected = list(gstat[f"{name}_6_nearest_row_standardised"].values())
        assert_allclose(row, [*expected, 0.01], rtol=1e-8)


def test_loa_loa_maximum_likelihood():
    villages = pd.read_csv(shared("data/loaloa/loaloa.csv"))
    villages = villages.assign(u=villages["LONGITUDE"] + 1000, v=villages["LATITUDE"])  # planar
    fitted = classical.fit_variogram(
        villages, "NO_INF ~ 1", "exponential", method="ml", trials="NO_EXAM", coords=("u", "v")
    )
    found = [fitted.fit.coefficients["Intercept"], fitted.partial_sill, fitted.range, fitted.nugget]
    assert_allclose(found, [-2.2986, 2.45148, 3 * 0.84398, 0.36865], rtol=1e-3)
    assert fitted.fit.log_likelihood == pytest.approx(-275.37136, abs=1e-4)


def test_meuse_reml(meuse):
    formula = "log(zinc) ~ sqrt(dist) + C(ffreq)"
    fitted = classical.fit_variogram(meuse, formula, "spherical", method="reml")
    found = [fitted.partial_sill, fitted.nugget, fitted.range]
    assert_allclose(found, [0.1349, 0.0551, 876.58], rtol=2e-3)

    # The published search stopped just short of the peak, so compare coefficients at its values.
    values = {"partial_sill": 0.1349, "nugget": 0.0551, "range": 876.58}
    published = classical.fit_variogram(meuse, formula, "spherical", method="reml", fixed=values)
    assert 0 < fitted.fit.log_likelihood - published.fit.log_likelihood < 1e-3
    assert_allclose(published.fit.coefficients, [7.0889, -2.1319, -0.5268, -0.5383], atol=1e-4)


def test_inverse_distance(meuse, gstat):
    result = classical.inverse_distance(meuse, ZINC, pd.DataFrame(gstat["targets"]))
    assert_allclose(result["prediction"], gstat["inverse_distance_power2"], rtol=1e-9)


def test_leave_one_out(meuse, gstat):
    result = classical.leave_one_out(meuse, ZINC, SPHERICAL, draws=0)
    for name, value in gstat["leave_one_out"].items():
        assert getattr(result, name) == pytest.approx(value, rel=1e-6)


@pytest.fixture
def jura():
    train, test = (pd.read_csv(shared(f"data/jura/jura_{part}.csv")) for part in ("pred", "val"))
    options = {"formulas": ["Cd ~ 1", "Ni ~ 1"], "coords": ("Xloc", "Yloc")}
    return {"data": [train, pd.concat([train, test])], **options}, test


def test_cokriging(jura, gstat):
    (options, test), expected = jura, gstat["jura_cokriging"]
    sizes = {"nugget": [[0.48, 0.7], [0.7, 10]], "partial_sill": [[0.35, 3.2], [3.2, 65]]}
    model = classical.Coregionalisation("spherical", range=1.2, **sizes)
    result = classical.cokrige(where=test, model=model, **options)
    for name in ("prediction", "variance"):
        assert_allclose(result[name][:5], expected[f"{name}_first5"], rtol=1e-6)
    errors = result["prediction"].values - test["Cd"]
    assert errors.abs().mean() == pytest.approx(expected["mae"], rel=1e-6)


def test_fitted_cokriging_beats_kriging_on_jura(jura):
    options, test = jura
    model = classical.fit_coregionalisation(family="spherical + spherical", **options)
    together = classical.cokrige(where=test, model=model, **options)
    alone = classical.krige(options["data"][0], "Cd ~ 1", test, coords=options["coords"])
    errors = [(each["prediction"].values - test["Cd"]).abs().mean() for each in (together, alone)]
    assert errors[0] < 0.95 * errors[1]


def test_least_squares_does_not_silently_miss_the_nugget_of_loa_loa():
    villages = shared("data/loaloa/loaloa.csv")
    rmse = {}
    for family in ("matern", "auto"):
        with pytest.warns(bk.BayeskrigWarning, match="differ far more.*reml"):
            rmse[family] = classical.leave_one_out(villages, None, family, draws=0).rmse
    assert rmse["auto"] < 1 < 1.5 < rmse["matern"]
    advised = classical.fit_variogram(villages, method="reml", progress=False)
    result = classical.leave_one_out(villages, None, advised, draws=0)
    assert result.mean_squared_standardised_error == pytest.approx(1, abs=0.2)
