"""What the report and the notebook display say."""

import dataclasses
import html
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayeskrig as bk
from bayeskrig._report.findings import Findings, Request


def section(path, name):
    found = re.search(rf'<section id="{name}">(.*?)</section>', path.read_text("utf-8"), re.DOTALL)
    return html.unescape(re.sub(r"<[^>]*>", " ", found[1]))


def test_report_counts_the_data_and_the_districts(report, example, districts):
    positive, examined = example.survey[["positive", "examined"]].sum()
    assert f"200 sites: {positive:,} positive of {examined:,} examined" in section(report, "data")
    above = districts["exceedance_0.2"]
    text = section(report, "districts")
    assert f"at least 80%: {(above >= 0.8).sum()} of 16 regions" in text
    named = "; ".join(sorted(districts["name"][above >= 0.8]))
    assert f"regions ({named})." in text
    assert f"as surely: {(above <= 0.2).sum()}." in text
    assert plt.get_fignums() == []


def test_report_holds_the_methods_word_for_word(report, example_fit, prevalence, districts):
    expected = example_fit.methods(prevalence, districts)
    assert section(report, "methods").split() == ["Methods", *expected.split()]


def test_covariates_known_only_at_the_sites_are_mapped_there(meuse_fit):
    findings = Findings.of(meuse_fit, Request())
    expected = meuse_fit.predict(meuse_fit._record.survey.table)
    np.testing.assert_allclose(findings.prediction["prediction"], expected["prediction"])
    assert "known only at the sites" in findings.methods()[-1]
    assert "each row's noise" in meuse_fit.methods()


def test_warnings_and_held_covariates_are_kept_for_the_reader(example, example_fit):
    request = Request(example.boundary, resolution=60, covariates={"elevation": 50_000})
    with pytest.warns(bk.BayeskrigWarning, match="elevation") as caught:
        findings = Findings.of(example_fit, request)
    assert str(caught[0].message) in findings.warnings
    assert "hold elevation = 50000" in findings.methods()[-1]


def test_a_failed_report_leaves_the_old_one(example_fit, prevalence, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(bk.InputError, match="Write 20% as"):
        example_fit.report(path, thresholds=[20])
    with pytest.raises(bk.InputError, match="regions="):
        example_fit.report(path, prevalence, by="name")
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_notebook_display_gives_odds_ratios_and_escapes_text(example_fit):
    fit = bk.Fit(dataclasses.replace(example_fit._record, warnings=("<script>x</script>",)))
    page = fit._repr_html_()
    ratios = np.exp(100 * fit.summary().loc["elevation", ["median", "lower", "upper"]])
    assert "<td>100</td><td>{:.2f} ({:.2f} to {:.2f})</td>".format(*ratios) in page
    assert "Odds ratio" in page
    assert "&lt;script&gt;x" in page
