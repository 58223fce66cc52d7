"""Several outcomes against dense algebra, a simulated truth and real data."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from arviz_stats.base import array_stats
from coregionalised import cokriged, covariance, drawn_models, infections, metals
from numpy.testing import assert_allclose
from scipy import special, stats
from shared_data import shared
from truths import assert_recovers, coverage

import bayeskrig as bk
from bayeskrig._checks.leave_one_out import given_other_sites
from bayeskrig._model.posterior import Posterior

TABLE = metals()
SITES = TABLE[["x", "y"]].to_numpy()
VALUES = TABLE[list("abc")].to_numpy().T.ravel()
SEEN = ~np.isnan(VALUES)
POINTS = np.array([[200.0, 300.0], [230.0, 330.0], [800.0, 650.0], [1200.0, 500.0]])
ABC = {"outcome": list("abc")}


@pytest.fixture(scope="module")
def dense_draws(metals_fit):
    """`(draws, outcome, point)` of the exact posterior at new sites, then at two surveyed ones."""
    points, generator = np.vstack([POINTS, SITES[[4, 20]]]), np.random.default_rng(0)
    parts = [
        generator.multivariate_normal(*cokriged(TABLE, points, *model), 200, method="eigh")
        for model in drawn_models(metals_fit, 500)
    ]
    return np.vstack(parts).reshape(-1, 3, len(points))


def test_the_parameters_follow_the_exact_posterior(metals_fit):
    """Stein's identities: the score has mean 0, and covariance -1 with its own parameter."""
    priors, lower = metals_fit.priors, np.tril_indices(3, -1)
    keys = [
        f"{name}[{at}]" for name in ("Intercept", "range", "partial_sill", "nugget") for at in "abc"
    ]
    priors = priors.loc[[*keys, "loading[b on a]", "loading[c on a]", "loading[c on b]"]]
    medians, deviations = priors["median"].values, (priors.upper - priors.lower).values / 3.92

    def log_density(free):
        values, loadings = np.exp(free[3:12]), np.zeros((3, 3))
        loadings[lower] = free[12:]
        among = covariance(SITES, SITES, *values.reshape(3, 3), loadings)[SEEN][:, SEEN]
        residuals = (VALUES - np.repeat(free[:3], len(SITES)))[SEEN]
        total = -(np.linalg.slogdet(among)[1] + residuals @ np.linalg.solve(among, residuals)) / 2
        total -= (((free - medians) / deviations)[np.r_[:3, 12:15]] ** 2).sum() / 2
        total -= (np.log(values[:3] / medians[3:6]) ** 2).sum() / 2
        return total + (free[6:12] - np.log(2) * values[3:] / medians[6:12]).sum()

    points = np.array(
        [
            np.concatenate([means, np.log(np.ravel(variogram)), loadings[lower]])
            for means, *variogram, loadings in drawn_models(metals_fit, 300)
        ]
    )
    steps = np.vstack([np.zeros(15), 1e-6 * np.eye(15)])
    logs = np.array([[log_density(point + step) for step in steps] for point in points])
    scores = (logs[:, 1:] - logs[:, :1]) / 1e-6
    for zero in (scores, scores * (points - points.mean(axis=0)) + 1):
        assert (np.abs(zero.mean(axis=0)) < 4 * stats.sem(zero)).all()


def test_predictions_are_cokriging_averaged_over_the_parameters(metals_fit, dense_draws):
    points = np.vstack([POINTS, SITES[[4, 20]]])
    result = metals_fit.predict(points, target="surveyed", draws=4000).sel(ABC)
    deviation = dense_draws.std(axis=0)
    slack = 0.1 * deviation + 1e-3  # a measured value has no spread
    assert (np.abs(result.prediction - dense_draws.mean(axis=0)) < slack).all()
    assert (np.abs(result.variance**0.5 - deviation) < slack / 2).all()
    assert (deviation[:, 4:] < 1e-3).sum() == 3


@pytest.mark.parametrize(
    "cuts", [{"a": 5, "b": -3, "c": 40}, {"b": -4, "c": 39.5}, {"a": 4, "b": -2}]
)
def test_joint_exceedance_is_the_share_of_exact_draws(metals_fit, dense_draws, cuts):
    points = np.vstack([POINTS, SITES[[4, 20]]])
    result = metals_fit.predict(points, thresholds=cuts, target="surveyed", draws=4000)
    above = dense_draws > np.array([cuts.get(name, -np.inf) for name in "abc"])[:, None]
    assert_allclose(result.joint_exceedance, above.all(axis=1).mean(axis=0), atol=0.02)
    independent = result.exceedance.prod("outcome")
    assert np.abs(result.joint_exceedance - independent).max() > 0.04


def test_joint_draws_have_the_exact_correlations(metals_fit, dense_draws):
    drawn = metals_fit.simulate(POINTS, draws=4000, seed=2).sel(ABC)
    ours, exact = drawn.values.reshape(4000, -1), dense_draws[..., :4].reshape(-1, 12)
    assert_allclose(np.corrcoef(ours.T), np.corrcoef(exact.T), atol=0.06)
    assert_allclose(ours.std(axis=0), exact.std(axis=0), rtol=0.06)
    assert_allclose(metals_fit["b"].simulate(POINTS, draws=4000, seed=2), drawn.sel(outcome="b"))


def test_the_correlation_is_that_of_the_site_effects(metals_fit):
    among = covariance(SITES[:1], SITES[:1], *drawn_models(metals_fit, 1)[0][1:])
    first = metals_fit.idata["posterior"]["correlation"][0, 0]
    expected = among / np.sqrt(np.outer(among.diagonal(), among.diagonal()))
    assert_allclose(first.sel(pair=["a, b", "c, a", "c, b"]), expected[[0, 0, 1], [1, 2, 2]])


@pytest.mark.filterwarnings("ignore:Cells of 100 are coarse")
def test_regions_are_joint_block_cokriging(metals_fit):
    regions = gpd.GeoDataFrame(geometry=[shapely.box(900, 900, 1100, 1100)])
    cuts = {"a": 5, "b": -3}
    table, drawn = metals_fit.aggregate(
        regions, thresholds=cuts, resolution=100, draws=2000, return_draws=True
    )
    axis, generator, exact = np.linspace(920, 1080, 5), np.random.default_rng(0), []
    points = np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)
    averaging = np.kron(np.eye(3), np.full(len(points), 1 / len(points)))
    for model in drawn_models(metals_fit, 200):
        mean, among = cokriged(TABLE, points, *model)
        among -= covariance(points, points, model[1], [0, 0, 0], *model[3:])  # nuggets average out
        exact.append(
            generator.multivariate_normal(averaging @ mean, averaging @ among @ averaging.T, 100)
        )
    exact, ours = np.vstack(exact), drawn.sel(ABC).values[..., 0]
    assert (np.abs(ours.mean(axis=0) - exact.mean(axis=0)) < 0.15 * exact.std(axis=0)).all()
    assert_allclose(ours.std(axis=0), exact.std(axis=0), rtol=0.1)
    assert_allclose(np.corrcoef(ours.T), np.corrcoef(exact.T), atol=0.07)
    assert_allclose(
        table["joint_exceedance"], (exact[:, :2] > [5, -3]).all(axis=1).mean(), atol=0.05
    )
    assert table["exceedance"].isna().tolist() == [True, False, False]


def test_an_effect_given_the_rest_is_the_dense_conditional(metals_fit):
    posteriors = [posterior.evenly(3) for posterior in metals_fit._record.posteriors]
    means, variances = np.concatenate(given_other_sites(posteriors), axis=1)
    sites = posteriors[0].survey.coordinates
    complete = np.all([np.isin(range(len(sites)), at.survey.site) for at in posteriors], axis=0)
    # The results are by row, and the dense algebra is by outcome and site.
    index = np.concatenate([at * len(sites) + posteriors[at].survey.site for at in range(3)])
    everywhere = np.tile(complete, 3)[index]
    latent = metals_fit.idata["latent"]["site_effect"].sel(ABC).values.reshape(-1, 3 * len(sites))
    for draw, (intercepts, *model) in enumerate(drawn_models(metals_fit, 3)):
        precision = np.linalg.inv(covariance(sites, sites, *model))
        effects = latent[draw * len(latent) // 3]
        mean = intercepts.repeat(len(sites)) + effects - precision @ effects / precision.diagonal()
        assert_allclose(means[everywhere, draw], mean[index][everywhere], atol=2e-3)
        ratios = variances[:, draw] * precision.diagonal()[index]
        assert_allclose(ratios[everywhere], 1, rtol=2e-3)


@pytest.mark.filterwarnings("ignore:Leave-one-out is rough")
def test_loo_is_that_of_the_dense_likelihood(metals_fit):
    logs = []
    for intercepts, *model in drawn_models(metals_fit, 1000):
        precision = np.linalg.inv(covariance(SITES, SITES, *model)[SEEN][:, SEEN])
        pulls = precision @ (VALUES - np.repeat(intercepts, len(SITES)))[SEEN]
        logs.append(
            stats.norm.logpdf(pulls / precision.diagonal(), 0, precision.diagonal() ** -0.5)
        )
    labels = np.array([f"{name}: {row}" for name in "abc" for row in TABLE.index])[SEEN]
    # Smoothed as loo's own weights are, or one wild draw could decide a row.
    logs = np.transpose(logs)
    exact = special.logsumexp(logs + array_stats.psislw(logs)[0], axis=1)
    whole = metals_fit.loo()
    assert np.abs(whole.elpd_i.sel(site=labels) - exact).mean() < 0.04
    assert whole.elpd == pytest.approx(exact.sum(), abs=2)
    assert_allclose(metals_fit["c"].loo().elpd_i, whole.elpd_i[: TABLE["c"].count()])


def test_two_prevalences_recover_their_truth():
    # The costly test's own field is faint, and 100 sites would say little of its range.
    cheap, costly, unseen = infections(sites=600)
    formulas = {"costly": "positive ~ rain", "cheap": "positive ~ 1"}
    fit = bk.fit([costly, cheap], formulas, trials="examined", seed=1, progress=False)
    truths = {
        "loading[costly on cheap]": 0.8,
        "costly: rain": 0.4,
        "correlation[costly, cheap]": 0.8 * 1.4 / np.sqrt(1.4 * (0.64 * 1.4 + 0.4)),
        **{"Intercept[cheap]": -1, "Intercept[costly]": -1.5},
        **{"range[cheap]": 400, "partial_sill[cheap]": 1.2, "nugget[cheap]": 0.2},
        **{"range[costly]": 250, "partial_sill[costly]": 0.3, "nugget[costly]": 0.1},
    }
    assert_recovers(fit, **truths)
    result = fit["costly"].predict(unseen, target="surveyed")
    assert 0.88 < coverage(result, unseen["truth"]) < 0.995


def test_the_cross_check_passes_and_can_fail(metals_fit, infections_fit, monkeypatch):
    assert metals_fit.cross_check().passed
    assert infections_fit["costly"].cross_check(covariates={"rain": 0}, resolution=100).passed
    right = Posterior.weights.fget
    monkeypatch.setattr(Posterior, "weights", property(lambda posterior: right(posterior) ** 2))
    with pytest.warns(bk.BayeskrigWarning, match="FAILED"):
        assert not metals_fit["b"].cross_check().passed


def test_nickel_and_zinc_help_to_predict_cadmium():
    known, hidden = (pd.read_csv(shared(f"data/jura/jura_{at}.csv")) for at in ("pred", "val"))
    table = pd.concat([known, hidden.drop(columns="Cd")], ignore_index=True)
    options = {"coords": ("Xloc", "Yloc"), "cov": "exponential", "seed": 1, "progress": False}
    fit = bk.fit(table, ["Cd ~ 1", "Ni ~ 1", "Zn ~ 1"], **options)
    prediction = fit["Cd"].predict(hidden, target="surveyed").prediction
    assert np.abs(prediction - hidden["Cd"]).mean() < 0.5  # gstat has 0.572 for cadmium alone
