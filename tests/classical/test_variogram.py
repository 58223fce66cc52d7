import math
import subprocess
import sys

import gstools
import numpy as np
import pykrige.variogram_models as pykrige_models
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayeskrig as bk
from bayeskrig.classical import Variogram, convert_range

LAGS = np.array([1.0, 30, 75, 100, 250])
MATERNS = [bk.Matern(nu) for nu in (0.5, 1.0, 1.5, 2.5)]


def unit(family):
    return Variogram(family, sill=1, range=100)


def test_formulas_and_parameters():
    variogram = Variogram("exponential", nugget=0.2, sill=1, range=100)
    assert_allclose(variogram([0, 100]), [0, 1 - 0.8 * math.exp(-3)])
    assert_allclose(variogram.covariance([0, 100]), [1, 0.8 * math.exp(-3)])
    assert variogram == Variogram(bk.Exponential(), nugget=0.2, partial_sill=0.8, range=100)
    power = Variogram("power", nugget=1, scale=2, exponent=0.5)
    assert (power(9), power.sill, power.scale, power.exponent) == (7, math.inf, 2, 0.5)


def test_sums_add_semivariances_and_print_as_code():
    terms = [
        unit("spherical"),
        Variogram("power", scale=2, exponent=1),
        Variogram("nugget", nugget=3),
    ]
    total = sum(terms)
    assert_allclose(total(LAGS), sum(term(LAGS) for term in terms))
    assert total.structures == tuple(terms[:2])
    assert eval(repr(total), {"Variogram": Variogram, "Spherical": bk.Spherical}) == total


def test_anisotropy_is_clockwise_from_north():
    variogram = Variogram("exponential", sill=1, range=100, azimuth=30, ratio=0.25)
    assert_allclose(variogram([100, 100, 25], azimuth=[30, 210, 120]), 1 - math.exp(-3))
    peer = gstools.Exponential(dim=2, len_scale=100 / 3, anis=0.25, angles=np.radians(90 - 30))
    assert variogram(50, math.degrees(math.atan2(3, 4))) == pytest.approx(
        peer.vario_spatial([30, 40])
    )


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("spherical", {"nugget": 2, "sill": 1, "range": 1}, "includes the nugget"),
        ("spherical", {"nugget": -1, "sill": 1, "range": 1}, "nugget must"),
        ("spherical", {"sill": 1, "range": 0}, "range must"),
        ("spherical", {"sill": 1, "range": np.nan}, "range must"),
        ("spherical", {"sill": 1, "partial_sill": 1, "range": 1}, "either sill"),
        ("spherical", {"sill": 1, "range": 1, "ratio": 2}, "ratio must"),
        ("spherical", {"sill": 1, "range": 1, "exponent": 1}, "takes no exponent"),
        ("power", {"scale": 1, "exponent": 2}, "exponent must"),
        ("power", {"sill": 1, "exponent": 1}, "takes no sill"),
        ("sperical", {"sill": 1, "range": 1}, "no variogram family"),
        (np.exp, {}, "from_covariance"),
    ],
)
def test_invalid_variograms_are_refused(family, options, message):
    with pytest.raises(bk.InputError, match=message):
        Variogram(family, **options)


@pytest.mark.parametrize("family", [bk.Exponential(), bk.Gaussian(), bk.Spherical(), *MATERNS])
def test_gstools_convention(family):
    length = convert_range(100, family, to="GSTools")
    options = {name: getattr(family, name) for name in family._parameters}
    peer = getattr(gstools, type(family).__name__)(len_scale=length, **options)
    assert_allclose(peer.variogram(LAGS), unit(family)(LAGS), atol=1e-12)
    assert convert_range(length, family, source="gstools") == pytest.approx(100)


@pytest.mark.parametrize("family", ["exponential", "gaussian", "spherical"])
def test_pykrige_convention(family):
    peer = getattr(pykrige_models, f"{family}_variogram_model")
    length = convert_range(100, family, to="PyKrige")
    assert_allclose(peer([1, length, 0], LAGS), unit(family)(LAGS))


@pytest.mark.parametrize("package", ["gstat", "geoR"])
@pytest.mark.parametrize(
    ("family", "correlation"),
    [
        ("exponential", lambda u: np.exp(-u)),
        ("gaussian", lambda u: np.exp(-(u**2))),
        ("spherical", lambda u: np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0)),
        (bk.Matern(1.0), lambda u: u * special.kv(1, u)),
    ],
)
def test_r_conventions(package, family, correlation):
    length = convert_range(100, family, to=package)
    assert_allclose(correlation(LAGS / length), unit(family).covariance(LAGS), atol=1e-12)


def test_pymc_convention():
    import pymc as pm

    names = {"Exponential": "exponential", "ExpQuad": "gaussian", "Matern12": MATERNS[0]}
    for name, family in {**names, "Matern32": MATERNS[2], "Matern52": MATERNS[3]}.items():
        peer = getattr(pm.gp.cov, name)(1, ls=convert_range(100, family, to="PyMC"))
        values = peer(LAGS[:, None], np.zeros((1, 1))).eval(mode="FAST_COMPILE")
        assert_allclose(values[:, 0], unit(family).covariance(LAGS), atol=1e-8)
    with pytest.raises(bk.InputError, match="no counterpart"):
        convert_range(1, "spherical", to="pymc")


def test_classical_kriging_stands_apart_from_the_bayesian_side():
    script = """
import sys
from bayeskrig import classical
import numpy as np, pandas as pd
x, y = np.random.default_rng(0).uniform(0, 1000, (2, 80))
table = pd.DataFrame({"x": x, "y": y, "positive": (x // 30 + y // 50), "examined": 60})
classical.krige(table, "positive ~ 1", [(5, 5)], "exponential")
banned = "pymc", "pytensor", "numba", "bayeskrig._inference", "bayeskrig._prediction"
print([name for name in (*banned, "bayeskrig._field.vecchia") if name in sys.modules])
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr
