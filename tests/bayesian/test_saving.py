import dataclasses
import json
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from dense import simulated_survey
from made_up import altered

import bayeskrig as bk
from bayeskrig._api.saving import FORMAT_VERSION
from bayeskrig._model.priors.distribution import Prior

SAVED = Path(__file__).parents[1] / "saved"
TABLE = simulated_survey(70, seed=7).assign(soil=["clay", "sand", "loam", "sand", "clay"] * 14)
TABLE.loc[5, "positive"] = np.nan


@pytest.fixture(scope="module")
def fit():
    formula = "positive ~ bs(rain, df=3) + C(soil) + scale(x)"
    with pytest.warns(bk.BayeskrigWarning, match="Left out 1"):
        return bk.fit(TABLE, formula, cov=bk.Matern(nu=1), seed=1, progress=False)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_loaded_fit_is_the_same_fit(fit, path):
    loaded = bk.load(path)
    assert repr(loaded) == repr(fit)
    assert loaded.idata.identical(fit.idata)
    pd.testing.assert_frame_equal(loaded.left_out, fit.left_out)
    pd.testing.assert_frame_equal(loaded.priors, fit.priors)
    assert loaded.predict(TABLE, thresholds=0.3).identical(fit.predict(TABLE, thresholds=0.3))
    assert loaded.simulate(TABLE, draws=5).identical(fit.simulate(TABLE, draws=5))
    assert az.from_netcdf(path).posterior["range"].equals(fit.idata.posterior["range"])
    loaded.save(path)
    assert repr(bk.load(path)) == repr(fit)


def test_one_new_row_keeps_the_training_encoding(fit, path):
    alone, all_rows = bk.load(path).predict(TABLE[1:2]), fit.predict(TABLE)
    assert alone.prediction.item() == pytest.approx(all_rows.prediction[1].item())


def test_model_is_rebuilt_after_load(fit, path):
    point = fit.model.initial_point()
    values = [each.model.compile_logp(mode="FAST_COMPILE")(point) for each in (fit, bk.load(path))]
    assert values[0] == pytest.approx(values[1])


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_still_opens(version):
    """Each file is a fit of simulated data, beside what it predicted when it was saved."""
    loaded = bk.load(SAVED / f"format{version}.nc")
    expected = pd.read_csv(SAVED / f"format{version}.csv")
    result = loaded.predict(expected)
    for name in result:
        assert result[name].values == pytest.approx(expected[name].to_numpy(), rel=1e-3)
    assert len(loaded.left_out) == 1
    assert loaded.priors.prior["range"] == "LogNormal(5.5, 0.5)"


def test_failed_save_leaves_the_old_file_whole(fit, path, monkeypatch):
    def fail(tree, scratch, **_):
        Path(scratch).write_bytes(b"half")
        raise OSError("disk full")

    before = path.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def truncate(path):
    path.write_bytes(path.read_bytes()[:20_000])


def flip_a_draw(path):
    with h5py.File(path) as file:
        offset = file["posterior/range"].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    content[offset + 6] ^= 1
    path.write_bytes(content)


def set_attribute(name, value):
    def change(path):
        with h5py.File(path, "r+") as file:
            file.attrs[name] = value

    return change


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (truncate, "truncated"),
        (flip_a_draw, "damaged"),
        (lambda path: path.write_text("x,y\n1,2"), "another kind of file"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf"), "not a saved fit"),
        (set_attribute("bayeskrig_format_version", FORMAT_VERSION + 1), "Upgrade"),
        (set_attribute("bayeskrig_model", "{}"), "damaged"),
        (Path.unlink, "no file"),
    ],
)
def test_unusable_file_gets_a_message(path, harm, message):
    harm(path)
    with pytest.raises(bk.InputError, match=message):
        bk.load(path)


def test_code_in_a_saved_formula_is_not_run(path):
    marker = path.with_name("marker")
    with h5py.File(path, "r+") as file:
        attributes = file["bayeskrig_survey_0"].attrs
        code = json.dumps(f"scale(open('{marker}', 'w').write('x'))")[1:-1]
        assert "scale(x)" in attributes["formula"]
        attributes["formula"] = attributes["formula"].replace("scale(x)", code)
    with pytest.raises(bk.InputError):
        bk.load(path).predict(TABLE)
    assert not marker.exists()


@dataclasses.dataclass(frozen=True)
class Cauchy(bk.Family):
    power: float = 2.0

    def correlation(self, lag):
        return (1 + np.expm1(3 / self.power) * lag**2) ** -self.power


@pytest.mark.parametrize("family", [Cauchy(3.0), pm.gp.cov.RatQuad(2, alpha=3.0, ls=5.0)])
def test_users_own_family_fits_and_is_stored_by_name(family, tmp_path):
    table, path = TABLE.dropna(), tmp_path / "own.nc"
    fit = bk.fit(table, "value ~ rain", cov=family, seed=1, progress=False)
    fit.save(path)
    assert bk.load(path).predict(table).identical(fit.predict(table))
    with h5py.File(path, "r+") as file:
        text = file.attrs["bayeskrig_model"]
        file.attrs["bayeskrig_model"] = text.replace("Cauchy", "Gone").replace("RatQuad", "Gone")
    with pytest.raises(bk.InputError, match=r"Gone\. Import or define it"):
        bk.load(path)


def test_what_cannot_be_stored_is_refused_at_save(fit, path):
    mixture = pm.Mixture.dist([0.5, 0.5], [pm.LogNormal.dist(4, 1), pm.LogNormal.dist(6, 1)])
    priors = fit._record.outcome.priors
    variogram = priors.variogram | {"range": Prior.from_pymc(mixture, "range")[0]}
    changes = {
        "priors": dataclasses.replace(priors, variogram=variogram),
        "field": {"family": Cauchy(print)},
    }
    for name, value in changes.items():
        with pytest.raises(bk.InputError, match="cannot be saved"):
            altered(fit, **{name: value}).save(path)
