import numpy as np
import pandas as pd
import pytest
from shared_data import shared

from bayeskrig import BayeskrigWarning, InputError
from bayeskrig._inputs import prepare_survey


@pytest.mark.parametrize(
    ("file", "x", "y", "response", "denominator", "kind"),
    [
        ("loaloa/loaloa.csv", "LONGITUDE", "LATITUDE", "NO_INF", "NO_EXAM", "binomial"),
        ("loaloa/loaloa_utm.csv", "easting", "northing", "y", "N", "binomial"),
        ("liberia/liberia.csv", "long", "lat", "npos", "ntest", "binomial"),
        ("gambia/gambia.csv", "x", "y", "pos", None, "binomial"),
        ("ethiopia/ethiopia.csv", "longitude", "latitude", "pf_pos", "examined", "binomial"),
        ("sacramento/infect_sma.csv", "lon", "lat", "wnv_pos", None, "binomial"),
        ("sacramento/abund_sma.csv", "lon", "lat", "total_females", "trap_nights", "poisson"),
        ("rongelap/rongelap.csv", "x", "y", "data", "units.m", "poisson"),
    ],
)
def test_public_surveys_are_recognised(file, x, y, response, denominator, kind):
    survey, raw = prepare_survey(shared(f"data/{file}")), pd.read_csv(shared(f"data/{file}"))
    assert (survey.kind, survey.space.names) == (kind, (x, y))
    np.testing.assert_allclose(survey.coordinates[survey.site], raw[[x, y]], rtol=1e-14)
    np.testing.assert_array_equal(survey.response, raw[response])
    found = survey.trials if kind == "binomial" else survey.exposure
    np.testing.assert_array_equal(found, raw[denominator] if denominator else 1)
    assert repr(response) in " ".join(survey.notes)


def test_the_espen_export_reports_what_it_leaves_out():
    with pytest.warns(BayeskrigWarning) as caught:
        survey = prepare_survey(shared("data/ghana/data-GH-Oncho-sitelevel.csv"))
    left_out, _copies = caught
    assert "71 with no coordinates; 2 with nobody" in str(left_out.message)
    assert (len(survey.response), len(survey.left_out)) == (1077, 73)


def test_benin_is_planar_with_a_warning_until_it_has_a_crs():
    path = shared("data/benin/child_stunting.csv")
    with pytest.warns(BayeskrigWarning, match="crs="):
        assert not prepare_survey(path).space.geographic
    survey = prepare_survey(path, crs=4326)
    assert (survey.space.unit, survey.formula.response, survey.trials[0]) == ("km", "indicator", 16)


def test_jura_has_two_pairs_of_coordinates():
    with pytest.raises(InputError, match=r"'Xloc', 'Yloc'.*'long', 'lat'"):
        prepare_survey(shared("data/jura/jura_pred.csv"), "Cd ~ 1")


@pytest.mark.parametrize(
    "names",
    [
        ("Longitude (DD)", "Latitude (DD)", "No. examined", "No. positive"),
        ("_gps_longitude", "_gps_latitude", "results/n_tested", "results/n_pos"),
        ("site:gps-Longitude", "site:gps-Latitude", "Sample size", "Cases"),
        ("LONGNUM", "LATNUM", "Nombre examinés", "Nombre de positifs"),
        ("schoolLong", "schoolLat", "ChildrenExamined", "hookworm_pos"),
    ],
)
def test_names_as_people_write_them(names, table, survey, assert_same):
    table.columns = ["village", *names, "long_lasting_nets", "% positive"]
    assert_same(prepare_survey(table), survey)


def test_several_candidates_are_listed(table):
    with pytest.raises(InputError, match="'pf_pos', 'pv_pos'"):
        prepare_survey(table.rename(columns={"positive": "pf_pos"}).assign(pv_pos=1))
    with pytest.raises(InputError, match="'examined', 'tested'"):
        prepare_survey(table.assign(tested=2000))
    with pytest.raises(InputError, match="Did you mean 'examined'"):
        prepare_survey(table, trials="exmined")


@pytest.mark.parametrize(
    "words",
    [(1, 0), (True, False), ("Yes", "no "), ("POSITIVE", "Negative"), ("+", "-"), ("+ve", "-ve")],
)
def test_a_result_for_each_person(words, table):
    people = table[["longitude", "latitude"]].assign(result=[*words, words[1], None] * 10)
    with pytest.warns(BayeskrigWarning, match="10 with no value for 'result'"):
        survey = prepare_survey(people)
    assert survey.kind == "binomial"
    assert (list(survey.response), set(survey.trials)) == ([1, 0, 0] * 10, {1})


def test_a_result_that_is_neither_is_refused(table):
    people = table[["longitude", "latitude"]].assign(result=["pos", "neg", "neg", "invalid"] * 10)
    with pytest.raises(InputError, match=r"row 3 \(result = 'invalid'\)"):
        prepare_survey(people)


@pytest.mark.parametrize(
    "write",
    [
        lambda p: p,
        lambda p: p.round(4),
        lambda p: (100 * p).round(2),
        lambda p: p.map("{:.2%}".format),
    ],
)
def test_counts_are_recovered_from_a_prevalence(write, table, survey, assert_same):
    table["prevalence"] = write(table.pop("positive") / table["examined"])
    assert_same(prepare_survey(table), survey)


def test_a_prevalence_that_does_not_settle_the_counts_is_refused(table):
    table["prevalence"] = (table.pop("positive") / table["examined"]).round(2)
    with pytest.raises(InputError, match="cannot be recovered"):
        prepare_survey(table)
    with pytest.raises(InputError, match="fraction or a percentage"):
        prepare_survey(table.assign(examined=200, prevalence=[0, 0.5, 1, 0.5] * 10))


def test_negatives_give_the_number_examined(table, survey, assert_same):
    assert_same(prepare_survey(table, "cbind(positive, examined - positive) ~ 1"), survey)
    table["negative"] = table.pop("examined") - table["positive"]
    assert_same(prepare_survey(table), survey)


def test_the_choice_of_likelihood(table):
    assert prepare_survey(table, "positive ~ rain").kind == "binomial"
    assert prepare_survey(table, "rain ~ 1").kind == "gaussian"
    assert prepare_survey(table, "positive ~ 1", kind="gaussian").trials is None
    assert set(prepare_survey(table, "positive ~ 1", kind="poisson").exposure) == {1}
    np.testing.assert_array_equal(prepare_survey(table, exposure="rain").exposure, table["rain"])
    assert set(prepare_survey(table, trials=2000).trials) == {2000}
    with pytest.warns(BayeskrigWarning, match="looks like counts.*trials=.*exposure="):
        assert prepare_survey(table.drop(columns="examined")).kind == "gaussian"
    with pytest.raises(InputError, match="not both"):
        prepare_survey(table, trials="examined", exposure="rain")


@pytest.mark.parametrize(
    ("value", "message"),
    [(5000, "More are positive"), (-1, "negative"), (0.25, "whole counts"), (np.inf, "finite")],
)
def test_impossible_counts_name_their_rows(value, message, table):
    table = table.astype({"positive": float}).set_axis(range(100, 140))
    table.loc[107, "positive"] = value
    with pytest.raises(InputError, match=rf"{message}.*row 107"):
        prepare_survey(table)


def test_empty_cells_leave_a_row_out_of_everything_with_one_warning(table, assert_same):
    table = table.astype({"positive": float, "examined": float}).set_index("village")
    for row, column in enumerate(["longitude", "positive", "examined", "rain", "zone"]):
        table.loc[table.index[row], column] = np.nan
    table.loc[table.index[5], ["examined", "positive"]] = 0
    table.loc[table.index[6], ["longitude", "latitude"]] = 0
    before = table.copy()
    with pytest.warns(BayeskrigWarning, match="Left out 7 of 40 rows") as caught:
        survey = prepare_survey(table, "positive ~ scale(rain) + zone")
    assert len(caught) == 1
    assert_same(survey, prepare_survey(table[7:], "positive ~ scale(rain) + zone"))
    assert list(survey.rows) == list(range(7, 40))
    assert list(survey.left_out.index) == list(table.index[:7])
    causes = ["coordinates", "positive", "examined", "rain", "zone", "nobody", "(0, 0)"]
    assert all(cause in why for cause, why in zip(causes, survey.left_out["reason"], strict=True))
    pd.testing.assert_frame_equal(table, before)


def test_the_survey_owns_its_data(table):
    survey, first = prepare_survey(table, "rain ~ examined"), table.loc[0, "rain"]
    table.loc[0, "rain"] = -1.0
    assert survey.response[0] == survey.table.loc[0, "rain"] == first


def test_too_little_to_fit(table):
    for rows in (table[:1], table[:2], table.assign(longitude=1.5, latitude=7.5)):
        with pytest.raises(InputError, match="at least 3 distinct"):
            prepare_survey(rows)
    with pytest.raises(InputError, match="constant"):
        prepare_survey(table.assign(rain=2.5), "rain ~ 1")
    assert len(prepare_survey(table[:1], "rain ~ 1", min_sites=1).coordinates) == 1
    with pytest.warns(BayeskrigWarning, match="prior decides the variogram"):
        prepare_survey(table.assign(positive=0))
