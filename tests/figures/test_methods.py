"""What `fit.methods()` says. `tests/members.py` calls it on every kind of model."""

import dataclasses
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from made_up import altered, made_up_fit
from members import assert_cites_what_it_lists

import bayeskrig as bk
from bayeskrig._report.references import cited_in


def test_it_states_the_fit_s_own_numbers(example_fit):
    text, table = example_fit.methods(), example_fit.summary()
    sizes, field = example_fit.idata["posterior"].sizes, example_fit._record.outcome.field
    for words in (
        "200 rows of data at 200 sites, with a binomial likelihood and the logit link",
        "1 linear term (elevation), a Gaussian field with Matérn correlation (nu = 1.5)",
        f"for the coefficient of elevation, {example_fit.priors['prior']['elevation']}",
        f"its {field.neighbors} nearest",
        f"2 chains of {sizes['draw']:,} draws",
        f"sample size was {int(table.ess_bulk.min()):,}",
        f"R-hat {table.r_hat.max():.3f}",
        f"PyMC {version('pymc')}",
    ):
        assert words in text
    assert "unreliable" not in text
    assert_cites_what_it_lists(text)


def test_it_follows_the_model():
    @dataclasses.dataclass(frozen=True)
    class Diluted(bk.Binomial):
        dilution: float = 0.7

    priors = {"range": pm.Gamma.dist(2, 0.02), "nugget": 0}
    fit = made_up_fit("positive ~ 1", cov="spherical", neighbors="all", priors=priors, spread=0.1)
    text = altered(fit, likelihood=Diluted(specificity=0.9)).methods()
    for words in ("dilution = 0.7", "spherical correlation", "the range, Gamma(2, 0.02)", "Rogan"):
        assert words in text
    assert "The nugget was fixed at 0" in text
    assert "Vecchia" not in text
    assert "(the nugget)" not in text


def test_it_owns_up_to_a_short_run_and_other_warnings():
    record = made_up_fit("positive ~ 1", spread=0.1)._record
    text = bk.Fit(dataclasses.replace(record, warnings=("Row <b>7</b> is odd.",))).methods()
    assert "did not meet the criteria for convergence" in text
    assert "resolve or report: Row <b>7</b> is odd.]" in text
    assert "Row &lt;b&gt;7" in text._repr_html_()
    assert max(map(len, repr(text).splitlines())) <= 100
    assert repr(text).split() == text.split()


def test_it_gives_the_measured_error_of_the_neighbours():
    fit = made_up_fit("positive ~ 1", cov=bk.Matern(anisotropic=True), spread=0.1)
    assert "by an estimated" not in fit.methods()
    fit.idata["posterior"].attrs["neighbor_error"] = 0.034
    assert "corrected for the sites beyond" in fit.methods()
    assert "moved the parameters by an estimated 0.03 " in fit.methods()


def test_an_old_file_is_not_given_today_s_versions():
    text = bk.load(Path(__file__).parents[1] / "saved/format1.nc").methods()
    assert "and PyMC (Abril-Pla" in text
    assert "of nutpie (Seyboldt" in text


def test_results_are_described_and_must_be_the_fit_s_own(example_fit, prevalence, districts):
    text = example_fit.methods(prevalence, districts)
    assert f"prevalence at {np.isfinite(prevalence.prediction.values).sum():,} grid cells" in text
    assert "in 16 regions by its population-weighted mean" in text
    with pytest.raises(bk.InputError, match="not from this fit"):
        made_up_fit("positive ~ 1").methods(prevalence)
    with pytest.raises(bk.InputError, match="takes results of fit"):
        example_fit.methods("methods.txt")


def test_the_manual_s_equations_cite_only_listed_works():
    page = " ".join((Path(__file__).parents[2] / "docs/model.md").read_text("utf-8").split())
    assert_cites_what_it_lists(f"{page} References\n" + "\n".join(cited_in(page)))
