"""A use of each public member of `Fit`, for any kind of model."""

import inspect
import re

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from truths import assert_recovers, fitted
from worlds import (
    HALVES,
    LOADING,
    SLOPE,
    SQUARE,
    world,
)

import bayeskrig as bk

HELD = {"covariates": {"height": 0}}
GRID = HELD | {"resolution": 125}


def by_outcome(fit, result):
    """Each outcome's part of a map or of a table with that level."""
    if len(fit.outcomes) == 1:
        return [result]
    return [
        result.sel(outcome=at) if hasattr(result, "sel") else result.loc[at] for at in fit.outcomes
    ]


def rows(fit):
    return sum(len(outcome.survey.site) for outcome in fit._record.outcomes)


def sites(fit):
    return sum(len(outcome.measured.coordinates) for outcome in fit._record.outcomes)


def idata(fit, case, folder):
    assert np.isfinite(az.summary(fit.idata, kind="stats")["mean"].astype(float)).all()


def model(fit, case, folder):
    assert isinstance(fit.model, pm.Model)
    assert any(name.endswith("Intercept") for name in fit.model.named_vars)


def outcomes(fit, case, folder):
    formulas = np.atleast_1d(case.arguments["formula"])
    assert fit.outcomes == tuple(
        re.findall(r"\w+", text.partition("~")[0])[-1] for text in formulas
    )


def priors(fit, case, folder):
    assert set(fit.priors.index) <= set(fit.summary().index)


def summary(fit, case, folder):
    table = fit.summary()
    assert (table.lower <= table.upper).all()
    assert all(name in repr(fit) and name in fit._repr_html_() for name in table.index)


def left_out(fit, case, folder):
    assert fit.left_out.empty
    assert "reason" in fit.left_out


def predict(fit, case, folder):
    together = by_outcome(fit, fit.predict(SQUARE, thresholds=[0.3], **GRID))
    for name, part in zip(fit.outcomes, together, strict=True):
        assert (part.lower < part.upper).all()
        alone = fit[name].predict(SQUARE, thresholds=[0.3], **GRID)
        np.testing.assert_allclose(part.exceedance, alone.exceedance)


def simulate(fit, case, folder):
    places, options = case.places[:8], {"scale": "link", "draws": 600}
    draws, exact = fit.simulate(places, **options), fit.predict(places, **options)
    assert (abs(draws.mean("draw") - exact.prediction) < 4.5 * np.sqrt(exact.variance / 600)).all()
    np.testing.assert_allclose(*np.broadcast_arrays(draws.var("draw"), exact.variance), rtol=0.35)


def predict_coefficient(fit, case, folder):
    if "by=" not in repr(fit):
        with pytest.raises(bk.InputError, match="No coefficient varies"):
            fit.predict_coefficient("height", case.places)
    else:
        assert fit.predict_coefficient("height", case.places).prediction.std() > 0


def aggregate(fit, case, folder):
    table = fit.aggregate(HALVES, by="name", draws=400, resolution=50, **HELD)
    cells = fit.predict(SQUARE, resolution=50, **HELD).prediction
    means = cells.groupby(cells.x < 500).mean().mean("y").transpose(..., "x").values[..., ::-1]
    assert (abs(table.prediction - means.ravel()) < 5 * np.sqrt(table.variance / 400) + 2e-3).all()


def refuses_without_a_field(member, case, *arguments):
    if case.arguments["cov"] is None:
        with pytest.raises(bk.InputError, match="cov=None cannot be combined"):
            member(*arguments)
    return case.arguments["cov"] is None


def suggest_sites(fit, case, folder):
    if refuses_without_a_field(fit.suggest_sites, case, 4, case.places):
        return
    plan = fit.suggest_sites(4, case.places)
    assert plan.index.is_unique
    assert (np.diff(plan.gain, prepend=0, append=1) > 0).sum() == 5


def plan_survey(fit, case, folder):
    one = fit[fit.outcomes[0]]
    middle = one.aggregate(HALVES, draws=200, **GRID).prediction[0]
    options = {"threshold": middle, "sites": [0, 30], "examined": 20, "draws": 500} | GRID
    if len(fit.outcomes) > 1 or isinstance(one._record.outcome.likelihood, bk.DirectEstimate):
        with pytest.raises(bk.InputError, match="plan_survey cannot be combined"):
            fit.plan_survey(HALVES, **options)
    if not isinstance(one._record.outcome.likelihood, bk.DirectEstimate):
        plan = one.plan_survey(HALVES, **options)
        assert 0.5 <= plan.correct[0] < plan.correct[1] <= 1
        assert fit.plot.survey_plan(plan).axes


def cross_check(fit, case, folder):
    if refuses_without_a_field(fit.cross_check, case, case.places):
        return
    check = fit.cross_check(case.places)
    assert check.passed, check
    assert check.plot().axes


def explore(fit, case, folder):
    page = fit.explore(SQUARE, **GRID).save(folder / "map.html").read_text(encoding="utf-8")
    assert page.count("Observed") >= len(fit.outcomes)


def report(fit, case, folder):
    path = fit.report(folder / "report.html", regions=HALVES, by="name", thresholds=[0.3], **GRID)
    page = path.read_text(encoding="utf-8")
    assert page.count("was the sum of") == len(fit.outcomes)
    assert "Each region" in page


def methods(fit, case, folder):
    text = fit.methods(fit.predict(case.places))
    assert text.count("was the sum of") == text.count("e predicted") == len(fit.outcomes)
    assert_cites_what_it_lists(text)


def assert_cites_what_it_lists(text):
    """By each work's first author and year."""
    prose, _, works = text.partition("References\n")
    cited = re.findall(r"([A-Z][\w-]+)(?: et al\.| and [A-Z]\w+)? \(?(\d{4})[);]", prose)
    assert set(cited) == set(re.findall(r"^(\S+) .*?\((\d{4})\)", works, re.MULTILINE)) != set()


def loo(fit, case, folder):
    elpd = fit.loo().elpd_i
    assert len(elpd) == sites(fit)
    assert np.isfinite(elpd).all()


def diagnose(fit, case, folder):
    found = fit.diagnose()
    assert len(found.residuals) == sites(fit)
    assert all("dispersion" in part.index for part in by_outcome(fit, found.checks))
    assert found.passed == (not found.failed)


def to_arviz(fit, case, folder):
    tree = fit.to_arviz()
    for group in ("prior_predictive", "posterior_predictive", "log_likelihood"):
        assert tree[group].sizes["site"] == sites(fit)
        assert np.isfinite(tree[group]["response"]).all()


def cross_validate(fit, case, folder):
    scores = fit.cross_validate(2, draws=40)
    assert len(scores.predictions) == rows(fit)
    assert np.isfinite(scores.scores.to_numpy(float)).all()
    assert scores.plot().axes
    return scores


def plot(fit, case, folder):
    one = fit[fit.outcomes[0]]
    named = one.aggregate(HALVES, by="name", draws=50, **GRID)
    assert one.plot.direct(named, named).axes
    refused = refuses_without_a_field(fit.plot.variogram, case)
    figures = [
        fit.plot.data(),
        fit.plot.map(fit.predict(SQUARE, thresholds=[0.3], **GRID)),
        fit.plot.districts(table := fit.aggregate(HALVES, draws=50, thresholds=[0.3], **GRID)),
        fit.plot.ranking(table),
        *(
            getattr(fit.plot, name)()
            for name in ["variogram", "calibration", "residuals"][refused:]
        ),
        fit.plot.priors(),
        fit.plot.effects(),
    ]
    assert len(figures) + 2 + refused == len([name for name in dir(fit.plot) if name[0] != "_"])
    assert all(len(figure.axes) >= len(fit.outcomes) for figure in figures)


def save(fit, case, folder):
    fit.save(folder / "fit.nc")
    loaded = bk.load(folder / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert loaded.methods() == fit.methods()
    assert loaded.predict(case.places).identical(fit.predict(case.places))


MEMBERS = [name for name, _ in inspect.getmembers(bk.Fit) if not name.startswith("_")]


def use(fit, case, folder, members):
    """A new member of `Fit` fails here until it has a function above."""
    try:
        for name in members:
            globals()[name](fit, case, folder)
    finally:
        plt.close("all")


def assert_maps_the_truth(fit, case):
    """Intervals are about as wide as the errors, which are well below the field's own spread."""
    for name in fit.outcomes:
        found = fit[name].predict(case.places, target="surface", scale="link")
        errors = found.prediction - case.truth[name]
        assert 0.35 < float((errors**2 / found.variance).mean()) < 2.2
        assert float(errors.std()) < 0.7 * case.truth[name].std()


def assert_combine(features, truths_of_features, tmp_path, **size):
    case = world(*features.split(), **size)
    fit = fitted(**case.arguments)
    table = fit.summary().dropna()
    assert table.ess_bulk.min() >= 400
    assert table.r_hat.max() <= 1.01
    truths = {"height": SLOPE}
    if "outcomes" in features:
        truths = {
            "first: height": SLOPE,
            "second: height": SLOPE,
            "loading[second on first]": LOADING,
        }
    assert_recovers(fit, **truths, **truths_of_features)
    assert_maps_the_truth(fit, case)
    use(fit, case, tmp_path, [name for name in MEMBERS if name != "cross_validate"])
    for scores in by_outcome(fit, cross_validate(fit, case, tmp_path).scores):
        assert scores.crps["spatial"] < scores.crps["non-spatial"]
        assert 0.75 < scores.pit_coverage["spatial"] <= 1
        assert 0.5 < scores.standardised_rms["spatial"] < 1.6
