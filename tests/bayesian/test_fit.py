"""What a user meets: defaults, messages, ArviZ, and inputs that break other packages."""

import pickle
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from dense import simulated_survey
from truths import assert_covers

import bayeskrig as bk
from bayeskrig._inference import density, nuts

QUIET = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def table():
    return simulated_survey(80, seed=7)[["x", "y", "rain", "value", "examined", "positive"]]


@pytest.fixture(scope="module")
def fit(table):
    return bk.fit(table, **QUIET)


@pytest.mark.parametrize("name", ["loaloa_fit", "meuse_fit", "example_fit"])
def test_defaults_converge(name, request):
    idata = request.getfixturevalue(name).idata
    summary = az.summary(idata, round_to="none")
    assert list(summary.index[:5]) == ["nugget", "partial_sill", "sill", "range", "Intercept"]
    assert len(summary) <= 6
    assert summary.ess_bulk.min() >= 400
    assert summary.r_hat.max() <= 1.01
    assert not idata.sample_stats.diverging.any()


def test_example_truth_is_recovered(example, example_fit):
    result = example_fit.predict(example.truth.coarsen(x=3, y=3, boundary="trim").mean())
    truth = example.truth.interp_like(result, method="nearest")
    land = (truth + result.prediction).notnull().values
    cells = result[["prediction", "lower", "upper"]].stack(cell=truth.dims).isel(cell=land.ravel())
    assert_covers(cells, truth.values[land], least=0.9)
    assert np.nanmean((result.prediction - truth) ** 2) < 0.6 * truth.var()


def test_fit_says_what_it_chose(table, capsys):
    text = repr(bk.fit(table, seed=1))
    printed = capsys.readouterr()
    assert "'positive'" in printed.out
    assert "Sampling" in printed.err
    for words in (
        "positive ~ 1",
        "binomial",
        "exponential: mean 2.5",
        "'examined'",
        "0 divergences",
    ):
        assert words in text


def test_same_seed_same_draws_in_another_process(table, tmp_path):
    table.to_pickle(tmp_path / "table")
    code = (
        "import bayeskrig, pandas; "
        "bayeskrig.fit(pandas.read_pickle('table'), seed=1, progress=False).save('fit.nc')"
    )
    here = bk.fit(table, **QUIET)
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert np.array_equal(
        bk.load(tmp_path / "fit.nc").idata.posterior["range"], here.idata.posterior["range"]
    )


def test_same_seed_same_draws_and_the_table_is_untouched(table, fit):
    copy = table.copy()
    assert bk.fit(copy, **QUIET).idata.identical(fit.idata)
    pd.testing.assert_frame_equal(copy, table)
    assert not bk.fit(table, seed=2, progress=False).idata.posterior.equals(fit.idata.posterior)


def test_new_data_does_not_compile_again_and_each_model_owns_its_data(table, fit, monkeypatch):
    def log_density(model):
        return model.compile_logp(mode="FAST_COMPILE")(model.initial_point())

    before = log_density(fit.model)
    monkeypatch.setattr(density, "_graph", None)
    other = bk.fit(simulated_survey(95, seed=8), "positive ~ rain + x", cov="exponential", **QUIET)
    assert isinstance(fit.model, pm.Model)
    assert np.isfinite(before)
    assert log_density(fit.model) == before != log_density(other.model)


def test_units_and_origin_do_not_matter(table, fit):
    moved = bk.fit(table.assign(x=1000 * table.x + 1e7, y=1000 * table.y + 1e7), **QUIET).summary()
    moved.loc["range", ["mean", "sd"]] /= 1000
    error = fit.summary().sd * np.sqrt(1 / moved.ess_bulk + 1 / fit.summary().ess_bulk)
    assert (abs(moved["mean"] - fit.summary()["mean"]) < 4 * error).all()


def test_covariate_in_the_millions_only_rescales_its_coefficient(table):
    plain = bk.fit(table, "positive ~ rain", **QUIET).summary().loc["rain"]
    shifted = bk.fit(
        table.assign(rain=table.rain * 1e3 + 1e9), "positive ~ rain", **QUIET
    ).summary()
    assert 1e3 * shifted.loc["rain", "mean"] == pytest.approx(plain["mean"], abs=0.2 * plain.sd)


def test_date_line_is_nothing_special(table):
    def mapped(centre):
        degrees = pd.DataFrame(
            {"lon": (centre + table.x / 200 + 177.5) % 360 - 180, "lat": table.y / 200}
        )
        fit = bk.fit(table[["examined", "positive"]].join(degrees), **QUIET)
        assert np.ptp(fit.predict(resolution=50).x.values) < 7
        return fit.predict(degrees).prediction.values

    assert mapped(180) == pytest.approx(mapped(20), abs=0.01)


@pytest.mark.parametrize("formula", ["positive ~ 1", "value ~ 1"])
def test_sites_a_millimetre_apart_are_all_used(table, formula):
    close = table[:10].assign(x=table.x[:10] + 1e-6, value=table.value[:10] + 0.5)
    fit = bk.fit(pd.concat([table, close], ignore_index=True), formula, **QUIET)
    assert "90 rows at 90 sites" in repr(fit)
    assert np.isfinite(fit.predict(close).variance).all()


@pytest.mark.parametrize("gap", [0, 1e-6])
def test_conflicting_values_with_no_nugget_are_refused(table, gap):
    twice = pd.concat([table, table[3:4].assign(x=table.x[3] + gap, value=9.0)], ignore_index=True)
    with pytest.raises(bk.InputError, match=r"Rows (3 and 80|80 and 3).*nugget of 0"):
        bk.fit(twice, "value ~ 1", priors={"nugget": 0})


def test_no_positive_anywhere_still_fits(table):
    with pytest.warns(bk.BayeskrigWarning) as caught:
        fit = bk.fit(table.assign(positive=0), **QUIET)
    assert any("prior decides the variogram" in str(each.message) for each in caught)
    assert fit.predict(table).prediction.max() < 1e-3


@pytest.mark.parametrize("formula", ["positive ~ 1", "value ~ 1"])
def test_no_spatial_structure_gives_a_flat_map_and_says_why(formula):
    table = simulated_survey(120, seed=1, practical_range=0.5)
    with pytest.warns(bk.BayeskrigWarning, match="no clear spatial correlation"):
        fit = bk.fit(table, formula, **QUIET)
    assert fit.predict(resolution=50, scale="link").prediction.std() < 0.15 * table.value.std()


def test_one_result_a_site_fixes_the_nugget_and_says_so():
    table = simulated_survey(300, seed=1, partial_sill=4, practical_range=500)
    infected = np.random.default_rng(0).random(300) < 1 / (1 + np.exp(-table.value))
    fit = bk.fit(table[["x", "y"]].assign(infected=infected.astype(int)), "infected ~ 1", **QUIET)
    assert "nugget is fixed at 0" in repr(fit)
    assert fit.summary().loc["nugget", "upper"] == 0


def test_too_few_draws_are_warned_of(table):
    with pytest.warns(bk.BayeskrigWarning) as caught:
        fit = bk.fit(table, draws=40, chains=3, **QUIET)
    assert any("Ask for more draws" in str(each.message) for each in caught)
    assert dict(fit.idata.posterior.sizes) == {"chain": 3, "draw": 40}


def test_divergences_get_three_more_careful_runs_and_then_a_warning(table, monkeypatch):
    trace, runs = nuts.Chains.trace, set()

    def diverging(chains, *arguments):
        result = trace(chains, *arguments)
        result.statistics["diverging"][0, 0] = True
        runs.add(chains)
        return result

    monkeypatch.setattr(nuts.Chains, "trace", diverging)
    with pytest.warns(bk.BayeskrigWarning, match="divergences.*narrower prior"):
        fit = bk.fit(table, **QUIET)
    assert len(runs) == 4
    assert fit.idata.posterior.attrs["target_accept"] == 0.99


def test_interrupt_stops_the_chains(table, monkeypatch):
    started = []

    def interrupt(chains, *_):
        started.append(chains)
        raise KeyboardInterrupt

    monkeypatch.setattr(nuts.Chains, "trace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        bk.fit(table, draws=1_000_000, **QUIET)
    assert all(chain.steps < 50_000 for chain in started[0]._chains)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"neighbors": 0}, "neighbors must be"),
        ({"neighbors": "some"}, '"all"'),
        ({"draws": 2.5}, "draws must be"),
        ({"chains": 0}, "chains must be"),
        ({"seed": -1}, "seed must be"),
        ({"likelihood": "gamma"}, "Choose from 'binomial'"),
    ],
)
def test_bad_option_gets_a_message(table, options, message):
    with pytest.raises(bk.InputError, match=message):
        bk.fit(table, **options)


def test_fit_can_go_to_another_process(table, fit):
    assert pickle.loads(pickle.dumps(fit)).predict(table).identical(fit.predict(table))


def test_import_is_light():
    heavy = {"pymc", "matplotlib", "rasterio", "numba"}
    code = f"import sys, bayeskrig; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
