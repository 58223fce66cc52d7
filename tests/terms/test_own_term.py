"""A term that is written outside the package, as the architecture page says, works throughout."""

import dataclasses

import numpy as np
import pytest
from scipy import special
from truths import assert_recovers, fitted, with_field
from worlds import CRS, HALVES

import bayeskrig as bk
from bayeskrig.extend import Function


@dataclasses.dataclass(frozen=True)
class Bumps(Function):
    """A smooth effect of one column: evenly spaced bell curves with normal weights."""

    function = "bumps"

    count: int = 8
    ends: tuple[float, float] = (0, 1)

    def fitted(self, values):
        return dataclasses.replace(self, ends=(values.min(), values.max()))

    def basis(self, values):
        centres, step = np.linspace(*self.ends, self.count, retstep=True)
        return np.exp(-(((values[:, None] - centres) / step) ** 2) / 2)


def effect(age):
    return 1.2 * np.sin(age / 8)


@pytest.fixture(scope="module")
def table():
    table, random = with_field(120, seed=4)
    table["age"], table["examined"] = random.uniform(0, 50, len(table)), 100
    return table.assign(
        positive=random.binomial(100, special.expit(table.truth + effect(table.age)))
    )


@pytest.fixture(scope="module")
def fit(table):
    return fitted(table, "positive ~ bumps(age, count=7)", crs=CRS)


def test_its_variance_is_a_parameter_and_maps_follow_its_curve(fit, table):
    assert "bumps_variance[age]" in fit.summary().index
    assert fit.idata.latent["bumps_effect"].sizes["bumps_basis"] == 7
    assert_recovers(fit, range=400)
    ages = np.linspace(3, 47, 12)
    curve = fit.predict(table[:1].iloc[[0] * 12].assign(age=ages), scale="link").prediction
    assert np.std(curve.values - effect(ages)) < 0.15 < np.std(effect(ages)) / 4


def test_districts_count_it(fit):
    high, low = (
        fit.aggregate(HALVES, covariates={"age": age}, resolution=50, draws=200).prediction
        for age in (12.5, 37.5)
    )
    np.testing.assert_allclose(special.logit(high) - special.logit(low), 2.1, atol=0.4)


@pytest.mark.filterwarnings("ignore:Leave-one-out is rough")
def test_the_checks_see_that_it_helps(fit, table):
    plain = fitted(table, "positive ~ 1", crs=CRS)
    assert bk.compare({"with": fit, "without": plain}).loc["without", "elpd_diff"] ** 2 > 20**2
    assert fit.loo().elpd > plain.loo().elpd
    scores = [at.cross_validate(3, draws=60, baselines=False).scores for at in (fit, plain)]
    assert scores[0].crps["spatial"] < 0.8 * scores[1].crps["spatial"]
    assert fit.cross_check(table).passed


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
def test_it_is_saved_and_reported(fit, table, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    assert loaded.predict(table[:5]).identical(fit.predict(table[:5]))
    page = loaded.report(tmp_path / "report.html", covariates={"age": 10}, resolution=100)
    assert "bumps(age) (7 basis functions" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("bumps(age, width=2)", "no option 'width'"),
        ("bumps(age, count=examined)", "must be a number or text"),
        ("bumps()", "takes a column"),
        ("bumps(log(age - 10))", "not a finite number"),
    ],
)
def test_a_wrong_call_is_refused(table, right, words):
    with pytest.raises(bk.InputError, match=words):
        bk.prior_predictive(table, f"positive ~ {right}", progress=False)
