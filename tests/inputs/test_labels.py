"""What the labels and formats of Stata and SPSS say of their numbers."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayeskrig as bk
from bayeskrig._inputs import prepare_survey, prepare_targets


@pytest.fixture(params=["dta", "sav"])
def written(request, tmp_path):
    def write(table, **labels):
        path = tmp_path / f"survey.{request.param}"
        getattr(pyreadstat, f"write_{request.param}")(table, path, variable_value_labels=labels)
        return path

    return write


NO_VALUE = [
    *("Missing", "99. REFUSED", "Don’t know", "DK/NR", "Refused to answer", "Ne sait pas"),
    *("Manquant", "Refus", "Não sabe", "Recusou", "Sem informação", "No sabe / no contesta"),
    "Sin dato",
]


def test_labels_that_say_there_is_no_value(written):
    labels = dict(enumerate(NO_VALUE, 100))
    table = pd.DataFrame({"age": [7, 95, *labels], "wall": [1, 2, *labels]}, dtype=float)
    walls = {1: "None", 2: "Missing bricks"}
    path = written(table, age=labels | {95: "95+"}, wall=labels | walls)
    read = bk.read_survey(path)
    assert read["age"].dropna().tolist() == [7, 95]
    assert read["wall"].dropna().tolist() == list(read["wall"].cat.categories) == [*walls.values()]
    assert not bk.read_survey(path, missing={"wall": []})["wall"].hasnans
    assert bk.read_survey(path, missing={"wall": [1]})["wall"].count() == 1


def test_values_that_the_file_declares_missing(tmp_path):
    labels = {"variable_value_labels": {"age": {95: "95+"}}}
    table = pd.DataFrame({"age": [7, 95, 55, -3]}, dtype=float)
    ranges = {"age": [55, {"lo": -5, "hi": -1}]}
    pyreadstat.write_sav(table, tmp_path / "a.sav", missing_ranges=ranges, **labels)
    table = pd.DataFrame({"age": [7, 95, "a", "z"]})
    letters = {"age": ["a", "z"]}
    pyreadstat.write_dta(table, tmp_path / "a.dta", missing_user_values=letters, **labels)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(bk.read_survey(path)["age"], [7, 95, np.nan, np.nan])


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(
    ("positive", "negative", "labels"),
    [
        (0, 1, {0: "Positive", 1: "Negative"}),
        (0, 1, {0: "0. RDT positive", 1: "1. RDT negative"}),
        (0, 1, {0: "Stunted", 1: "Not stunted"}),
        (0, 1, {0: "positif"}),
        (1, 2, {1: "Yes", 2: "No"}),
        (2, 1, {1: "Não infectado", 2: "Infectado"}),
        (1, 0, {0: "Negative", 1: "Positive"}),
        (1, 0, {0: "Healthy", 1: "Sick"}),
    ],
)
def test_the_labels_decide_a_result(positive, negative, labels, table, written):
    ill = np.arange(40) % 4 == 0
    table = table[["longitude", "latitude"]].assign(result=np.where(ill, positive, negative))
    table.loc[38:, "result"] = [8, 9]
    survey = prepare_survey(written(table, result=labels | {8: "Not tested", 9: "Refused"}))
    assert survey.response.tolist() == ill[:38].tolist()


def test_a_result_with_no_label_among_labelled_ones_is_refused(table, written):
    table = table[["longitude", "latitude"]].assign(result=[0, *[1, 2] * 19, 1])
    with pytest.raises(bk.InputError, match=r"row 0 \(result = '0 \(no label\)'\)"):
        prepare_survey(written(table, result={1: "positive", 2: "negative"}))


@pytest.mark.parametrize(
    ("display", "number", "shown"),
    [
        ("%td", 21_915, "2020-01-01"),
        ("%tdCCYY-NN-DD", -1, "1959-12-31"),
        ("%dD_m_Y", 21_946, "2020-02-01"),
        ("%tw", 60 * 52 + 51, "2020-12-23"),
        ("%-tmMon_CCYY", 60 * 12 + 2, "2020-03-01"),
        ("%tq", 60 * 4 + 3, "2020-10-01"),
        ("%th", 60 * 2 + 1, "2020-07-01"),
        ("%ty", 2020, "2020-01-01"),
        ("%tcDDmonCCYY_HH:MM", 21_915 * 86_400_000 + 1500, "2020-01-01 00:00:01.5"),
        ("%tC", 21_915 * 86_400_000 + 27_000, "2020-01-01"),
    ],
)
def test_dates_are_those_that_stata_shows(display, number, shown, tmp_path):
    table = pd.DataFrame({"when": [number, np.nan, 999]})
    options = {"variable_format": {"when": display}, "variable_value_labels": {"when": {999: "DK"}}}
    pyreadstat.write_dta(table, tmp_path / "a.dta", **options)
    read = bk.read_survey(tmp_path / "a.dta")["when"]
    assert (read[0], read.count()) == (pd.Timestamp(shown), 1)


def test_stata_years_are_numbers_in_a_formula(table, tmp_path):
    table = table.assign(year=np.tile([2010.0, 2012, 2015, 2020], 10))
    pyreadstat.write_dta(table, tmp_path / "a.dta", variable_format={"year": "%ty"})
    survey = prepare_survey(tmp_path / "a.dta", "positive ~ year")
    for part in (survey, prepare_targets(survey, tmp_path / "a.dta")):
        assert part.design[:, 0].tolist() == table["year"].tolist()
