"""`bk.SpatialField` in models that `fit` cannot express."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from dense import matern
from made_up import conditional, made_up_fit
from scipy import special, stats
from truths import assert_covers, draw, with_field

import bayeskrig as bk

UNCOMPILED = {"mode": "FAST_COMPILE"}
SAMPLING = {"random_seed": 1, "progressbar": False, "draws": 500}


def assert_narrowed(idata, name, truth, prior_width):
    lower, upper = idata.posterior[name].quantile([0.001, 0.999])
    assert lower < truth < upper
    assert np.ptp(idata.posterior[name].quantile([0.025, 0.975]).values) < 0.6 * prior_width


def test_ordered_intensity_recovers_its_field_and_cut_points():
    places, generator = with_field(200, seed=4, level=0)
    table = places[:120].copy()
    below = special.expit(np.array([-0.5, 1.5]) - table.truth.to_numpy()[:, None])
    counts = generator.multinomial(40, np.diff(below, prepend=0, append=1))
    with pm.Model():
        field = bk.SpatialField("field", table[["x", "y"]])
        first, gap = pm.Normal("first", 0, 3), pm.HalfNormal("gap", 3)
        cuts = pm.math.stack([first, first + gap])
        pm.OrderedMultinomial("seen", field.values, cuts, n=40, observed=counts, compute_p=False)
        idata = pm.sample(**SAMPLING)
    assert_narrowed(idata, "gap", 2, 6.6)
    assert_narrowed(idata, "first", -0.5, 11.8)
    assert_narrowed(idata, "field_range", 400, 2300)
    assert_narrowed(idata, "field_partial_sill", 1, 13)
    # The data fix the field less the first cut point, and leave their common level open.
    drawn = field.simulate(idata, places[120:], draws=400, progress=False)
    drawn -= idata.posterior["first"].values.ravel()[drawn["sample"]][:, None]
    lower, upper = np.quantile(drawn, [0.025, 0.975], axis=0)
    found = xr.Dataset({"prediction": drawn.mean("draw"), "lower": ("point", lower)})
    assert_covers(found.assign(upper=("point", upper)), places.truth[120:] + 0.5)
    assert np.corrcoef(found.prediction, places.truth[120:])[0, 1] > 0.8


def test_a_hurdle_model_recovers_two_fields():
    table, generator = with_field(120, seed=5, level=0)
    table["burden"] = 0.7 * draw(matern(table, table, 200), generator)
    table["positive"] = generator.binomial(30, special.expit(table.truth))
    person = np.repeat(np.arange(120), table.positive)
    eggs = generator.lognormal(4 + table.burden.to_numpy()[person], 1.0)
    with pm.Model():
        presence = bk.SpatialField("presence", table[["x", "y"]])
        burden = bk.SpatialField("burden", table[["x", "y"]], priors={"nugget": 0})
        logit = pm.Normal("logit", 0, 3) + presence.values
        pm.Binomial("positive", 30, logit_p=logit, observed=table.positive)
        mean = pm.Normal("level", 4, 3) + burden.values[person]
        pm.LogNormal("eggs", mean, pm.HalfNormal("sigma", 2), observed=eggs)
        idata = pm.sample(**SAMPLING)
    assert_narrowed(idata, "presence_range", 400, 2300)
    assert_narrowed(idata, "burden_range", 200, 2300)
    assert_narrowed(idata, "burden_partial_sill", 0.49, 13)
    assert_narrowed(idata, "sigma", 1, 4.4)
    for field, truth in ((presence, table.truth), (burden, table.burden)):
        found = field.predict(idata, table[["x", "y"]], target="surveyed", progress=False)
        assert np.corrcoef(found.prediction, truth)[0, 1] > 0.85


@pytest.fixture(scope="module")
def sites():
    return with_field(25, seed=1)[0]


def log_density_of(sites, values, **options):
    """At one `z`: the field, and its log density once the Jacobian of `z` is taken out."""
    with pm.Model() as model:
        field = bk.SpatialField("field", sites[["x", "y"]], **options)
    [effects] = model.replace_rvs_by_values([field.values])
    outputs = [effects, model.logp(model["field_z"])]
    evaluate = model.compile_fn(
        outputs, inputs=model.value_vars, on_unused_input="ignore", **UNCOMPILED
    )
    point = model.initial_point() | {f"field_{key}_log__": np.log(at) for key, at in values.items()}
    z = np.random.default_rng(0).normal(size=len(sites))
    effects, log_density = evaluate(point | {"field_z": z})
    slopes = [evaluate(point | {"field_z": z + step})[0] - effects for step in np.eye(len(z))]
    return effects, log_density - np.linalg.slogdet(slopes)[1], model, point | {"field_z": z}


@pytest.mark.parametrize("practical_range", [3.0, 300.0, 3000.0])
@pytest.mark.parametrize("with_pilot", [False, True])
def test_the_density_is_the_dense_one_whatever_the_pilot(sites, practical_range, with_pilot):
    narrow = {"range": pm.LogNormal.dist(np.log(300), 0.2), "nugget": 0}
    pilot = made_up_fit("truth ~ 1", table=sites) if with_pilot else None
    values = {"range": practical_range, "partial_sill": 2}
    effects, found, model, point = log_density_of(sites, values, priors=narrow, pilot=pilot)
    covariance = 2 * matern(sites[["x", "y"]], sites[["x", "y"]], practical_range)
    assert found == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(effects), abs=0.1
    )

    density, name = model.compile_logp(**UNCOMPILED), "field_range_log__"
    ahead, behind = (density(point | {name: point[name] + step}) for step in (0.01, -0.01))
    slope = model.compile_dlogp([model["field_range"]], **UNCOMPILED)(point)
    assert slope == pytest.approx((ahead - behind) / 0.02, rel=0.01)


@pytest.mark.parametrize(
    "family",
    [
        "spherical",
        bk.Gaussian(),
        bk.Power(),
        bk.Matern(anisotropic=True),
        bk.Matern(varying="truth"),
        bk.Exponential() + bk.Matern(nu=None),
    ],
    ids=str,
)
def test_every_family_has_a_gradient_prior_draws_and_a_map(sites, family):
    with pm.Model() as model:
        field = bk.SpatialField("field", sites, cov=family)
        prior = pm.sample_prior_predictive(4, random_seed=1, compile_kwargs=UNCOMPILED).prior
    assert np.isfinite(model.compile_dlogp(**UNCOMPILED)(model.initial_point())).all()
    found = field.predict(prior.to_dataset(), sites, target="surveyed", progress=False)
    np.testing.assert_allclose(found.prediction, prior["field"].mean(["chain", "draw"]), atol=1e-4)


def test_its_map_is_dense_kriging_and_rows_at_one_place_share_a_value(sites):
    table, points = sites.iloc[[*range(20), 3, 3]][["x", "y"]], sites[20:][["x", "y"]]
    with pm.Model():
        fixed = {"range": 400, "partial_sill": 2, "nugget": 0.3}
        field = bk.SpatialField("field", table, priors=fixed)
        pm.Deterministic("rows", field.values)
        prior = pm.sample_prior_predictive(1, random_seed=1, compile_kwargs=UNCOMPILED).prior
    rows = prior["rows"].values.ravel()
    assert rows[3] == rows[20] == rows[21] != rows[4]
    among, across = 2 * matern(table[:20], table[:20], 400), 2 * matern(points, table[:20], 400)
    mean, covariance = conditional(among + 0.3 * np.eye(20), across, 2.3 * np.eye(5), rows[:20])
    found = field.predict(prior.to_dataset(), points, progress=False)
    np.testing.assert_allclose(found.prediction, mean, atol=1e-3)
    np.testing.assert_allclose(found.variance, covariance.diagonal(), atol=1e-3)


def test_misuse_is_named(sites):
    def field(table=sites, name="field", **options):
        with pm.Model():
            return bk.SpatialField(name, table, **options)

    with pytest.raises(bk.InputError, match="no model on the stack"):
        bk.SpatialField("field", sites)
    with pytest.raises(bk.InputError, match="other sites: it has 20, the field has 25"):
        field(pilot=made_up_fit("truth ~ 1", table=sites[:20]))
    with pytest.raises(bk.InputError, match="rows 2 have 'no coordinates'"):
        field(sites.assign(x=sites.x.where(sites.index != 2)))
    with pm.Model():
        bk.SpatialField("field", sites)
        with pytest.raises(bk.InputError, match="another name"):
            bk.SpatialField("field", sites)
        draws = pm.sample_prior_predictive(2, compile_kwargs=UNCOMPILED).prior.to_dataset()
    for other, cause in [
        (field(name="other"), "lack 'other'"),
        (field(sites.assign(x=sites.x + 1)), "other sites"),
        (field(cov="exponential"), "another cov"),
    ]:
        with pytest.raises(bk.InputError, match=cause):
            other.predict(draws)
