"""A family and a likelihood that were written from the first release's manual keep working.

`own_parts.txt` is that manual's code, word for word, kept as text so that no tool rewrites it.
"""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from made_up import conditional, made_up_fit, survey_table
from scipy import stats
from scipy.spatial.distance import cdist

import bayeskrig as bk

SOURCE = Path(__file__).with_name("own_parts.txt")
TABLE = survey_table()[:40]
PLACES = TABLE[:5].assign(x=TABLE.x[:5] + 30)
VALUES = {"range": 400, "partial_sill": 0.8, "nugget": 0.2, "Intercept": -1}


@pytest.fixture(scope="module")
def own():
    names = {"__name__": __name__}
    exec(compile(SOURCE.read_text(encoding="utf-8"), SOURCE.name, "exec"), names)
    return SimpleNamespace(**names)


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    loaded = bk.load(folder / "fit.nc")
    assert repr(loaded) == repr(fit)
    return loaded


def cauchy(one, other):
    lag = cdist(one[["x", "y"]], other[["x", "y"]]) / 400
    return 0.8 / (1 + (np.exp(1.5) - 1) * lag**2) ** 2


def test_the_former_modules_import_in_a_new_interpreter():
    subprocess.run([sys.executable, SOURCE], check=True, timeout=120)


def test_the_family_is_saved_and_maps_as_dense_algebra_does(own, tmp_path):
    fit = made_up_fit("value ~ 1", VALUES, table=TABLE, cov=own.Cauchy(power=2))
    found = reloaded(fit, tmp_path).predict(PLACES, target="surface")
    among = cauchy(TABLE, TABLE) + 0.2 * np.eye(len(TABLE))
    mean, covariance = conditional(
        among, cauchy(PLACES, TABLE), cauchy(PLACES, PLACES), TABLE.value + 1
    )
    np.testing.assert_allclose(found.prediction, mean - 1, atol=1e-4)
    np.testing.assert_allclose(found.variance, covariance.diagonal(), atol=1e-4)


def test_the_likelihood_has_the_negative_binomials_density(own):
    counts = np.array([0, 7, 60])
    rows = {"response": counts, "exposure": 4.0, "excess": 1.5}
    ours = own.LinearNegativeBinomial()._log_density(np.log(3.0), rows)
    np.testing.assert_allclose(ours, stats.nbinom.logpmf(counts, 12 / 1.5, 1 / 2.5))


def test_the_likelihood_is_saved_and_maps_a_rate(own, tmp_path):
    values = {"range": 400, "partial_sill": 0.8, "Intercept": -1, "excess": 1.5}
    likelihood = own.LinearNegativeBinomial()
    fit = made_up_fit(
        "positive ~ 1", values, table=TABLE, exposure="examined", likelihood=likelihood
    )
    loaded = reloaded(fit, tmp_path)
    assert loaded.summary().loc["excess", "mean"] == pytest.approx(1.5)
    link = fit.predict(PLACES, scale="link")
    expected = np.exp(link.prediction + link.variance / 2)  # a log-normal's mean
    np.testing.assert_allclose(loaded.predict(PLACES).prediction, expected, rtol=1e-4)
