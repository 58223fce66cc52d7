"""Undeclared codes are named once, with the argument that settles them; real values are not."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeskrig as bk
from bayeskrig._inputs import prepare_survey, prepare_targets
from bayeskrig._inputs.tables.codes import suspected


@pytest.fixture
def villages(table):
    random = np.random.default_rng(1)
    examined = random.integers(40, 121, 40)
    positive = random.binomial(examined, 0.1)
    return table.assign(
        examined=examined,
        positive=positive,
        negative=examined - positive,
        age=random.integers(5, 15, 40),
        net=np.tile([0, 1], 20),
        height=random.uniform(100, 900, 40).round(),
        zinc=random.lognormal(3, 0.5, 40).round(1),
        caught=random.poisson(random.lognormal(2, 1, 40)),
        nights=random.integers(1, 8, 40),
        year=random.integers(2010, 2020, 40),
        day=pd.Timestamp("2015") + pd.to_timedelta(random.integers(0, 900, 40), "D"),
        pool=random.integers(5, 41, 40),
        radius=np.tile([2, 5], 20),
        east=random.uniform(4e5, 5e5, 40),
        north=random.uniform(7e5, 8e5, 40),
    )


def planted(table, cells):
    table = table.copy()
    for name, values in cells.items():
        table[name] = [*values, *table[name][len(values) :]]
    return table


DEGREES = {"coords": ("longitude", "latitude")}
TRAPS = {"formula": "caught ~ 1", "exposure": "nights"}
CODED = [
    ({"positive": [999] * 3, "examined": [999] * 3}, {}),
    ({"positive": [99], "examined": [99]}, {}),
    ({"positive": [99] * 8}, {}),
    ({"positive": [-9, 999, 998]}, {}),
    ({"examined": [999]}, {}),
    ({"examined": [-99, 9999]}, {}),
    ({"negative": [999]}, {"formula": "cbind(positive, negative) ~ 1"}),
    ({"caught": [9999]}, TRAPS),
    ({"caught": [999, 999], "nights": [999, 999]}, TRAPS),
    ({"nights": [99]}, TRAPS),
    ({"zinc": [999.9]}, {"formula": "zinc ~ 1"}),
    ({"zinc": [888, 999]}, {"formula": "log(zinc) ~ 1"}),
    ({"zinc": [-999]}, {"formula": "log(zinc) ~ 1"}),
    ({"age": [97, 98, 99]}, {"formula": "positive ~ age"}),
    ({"age": [88, -9]}, {"formula": "positive ~ age"}),
    ({"age": [-1] * 3}, {"formula": "positive ~ age"}),
    ({"net": [9, 8]}, {"formula": "positive ~ net"}),
    ({"rain": [-9]}, {"formula": "positive ~ log(rain)"}),
    ({"rain": [999] * 9}, {"formula": "positive ~ rain"}),
    ({"height": [9996, 9997, 9998, 9999]}, {"formula": "positive ~ scale(height)"}),
    ({"nights": [999]}, {"formula": "positive ~ offset(log(nights))"}),
    ({"year": [9999, 0]}, {"time": "year"}),
    ({"year": [99]}, {"time": "year"}),
    ({"pool": [99, 99]}, {"columns": {"pool_size": "pool"}}),
    ({"longitude": [-999], "latitude": [-999]}, {}),
    ({"longitude": [99] * 12}, {}),
    ({"east": [-9999], "north": [-9999]}, {"coords": ("east", "north"), "crs": 32631}),
]


def advice(message, number=0):
    return ast.literal_eval(re.findall(r"missing=(\{.*?\})", message)[number])


@pytest.mark.parametrize(("cells", "options"), CODED, ids=str)
def test_codes_are_named_once_and_the_advice_removes_just_them(cells, options, villages, said):
    table, options = planted(villages, cells), DEGREES | options
    [message] = said(prepare_survey, table, **options)
    named = {name: set(codes) for name, codes in advice(message).items()}
    assert named == {name: set(codes) for name, codes in cells.items()}
    for name, codes in cells.items():
        assert f"{codes[0]} in {(table[name] == codes[0]).sum()} row" in message
    with pytest.warns(bk.BayeskrigWarning, match="Left out") as caught:
        survey = prepare_survey(table, missing=advice(message), **options)
    kept = ~table[list(cells)].isin(cells).any(axis=1)
    assert (len(caught), survey.rows.tolist()) == (1, table.index[kept].tolist())


@pytest.mark.parametrize("radius", [99, 999, -9])
def test_codes_among_radii(radius, villages, slope, said):
    table = planted(villages, {"radius": [radius]})
    messages = said(prepare_survey, table, covariates=[slope], displacement="radius", **DEGREES)
    assert [advice(message) for message in messages] == [{"radius": [radius]}]


def test_codes_among_error_variances(villages, said):
    table = planted(villages, {"radius": [999]})
    options = {"error_variance": "radius", "variogram": bk.Variogram("matern", sill=1, range=100)}
    [message] = said(bk.classical.krige, table, "zinc ~ 1", [(0, 7)], **options | DEGREES)
    assert advice(message) == {"radius": [999]}


def test_a_stand_in_for_a_date(villages, said):
    table = planted(villages, {"day": [pd.Timestamp("1900")] * 2})
    for source in (table, table.astype({"day": str})):
        [message] = said(prepare_survey, source, time="day", **DEGREES)
        assert "'day' is 1900-01-01 in 2 rows" in message
        assert bk.read_survey(source, missing=advice(message))["day"].isna().sum() == 2


REAL = [
    ({"examined": [99] * 10}, {}),
    ({"positive": [99], "examined": [120]}, {}),
    ({"positive": [110], "examined": [999]}, {}),
    ({"rain": [0] * 10}, {"formula": "positive ~ rain"}),
    ({"rain": [999] * 3}, {"formula": "positive ~ rain"}),
    ({"height": [999]}, {"formula": "positive ~ height"}),
    ({"height": [-9, -20, 4]}, {"formula": "positive ~ height"}),
    ({"caught": [999, 420, 180, 150]}, TRAPS),
    ({"caught": [4350]}, TRAPS),
    ({"age": [99] * 3}, {"formula": "positive ~ C(age)"}),
    ({"age": [999]}, {}),
]


@pytest.mark.parametrize(("cells", "options"), REAL, ids=str)
def test_real_values_raise_no_alarm(cells, options, villages, said):
    assert said(prepare_survey, planted(villages, cells), **DEGREES | options) == []


def test_a_village_at_999_metres_counts_once_however_many_live_there(villages, said):
    people = planted(villages, {"height": [999], "rain": [999]}).iloc[np.repeat(range(40), 30)]
    people = people.assign(ill=np.random.default_rng(0).random(1200) < 0.3)
    assert (
        said(prepare_survey, people, "ill ~ height + rain", kind="binomial", trials=1, **DEGREES)
        == []
    )


def test_values_said_to_be_real_are_not_warned_of_again(villages, said, reloaded):
    table, options = planted(villages, {"age": [99]}), {"formula": "positive ~ age"} | DEGREES
    [message] = said(prepare_survey, table, **options)
    assert said(prepare_survey, table, missing=advice(message, 1), **options) == []
    survey = prepare_survey(bk.read_survey(table, missing={"age": []})[:30], **options)
    assert survey.design[0, 0] == 99
    assert said(prepare_targets, reloaded(survey), table) == []


def test_declaring_one_code_does_not_hide_another(villages, said):
    table = planted(villages, {"age": [99, -9]})
    messages = said(prepare_survey, table, "positive ~ age", missing={"age": 99}, **DEGREES)
    assert advice(messages[1]) == {"age": [99, -9]}


@pytest.mark.parametrize("cells", [{"rain": [-9999]}, {"age": [99]}, {"year": [9999]}], ids=str)
@pytest.mark.parametrize("count", [1, 20])
def test_codes_at_points_are_named_once(cells, count, villages, said):
    survey = prepare_survey(villages, "positive ~ rain + age", time="year", **DEGREES)
    [message] = said(prepare_targets, survey, planted(villages[:count], cells))
    assert advice(message) == cells


@given(st.integers(0, 10_000), st.integers(30, 300), st.sampled_from([-9999, -999, 99999]))
def test_a_far_code_is_found_and_nothing_else(seed, count, code):
    values = np.random.default_rng(seed).uniform(0, 1500, count).round()
    assert suspected(values, np.arange(count)) == []
    values[0] = code
    assert suspected(values, np.arange(count)) == [code]


@pytest.mark.parametrize(
    ("name", "cells", "kept"),
    [
        ("country", ["ZA", "NA", "BW"], True),
        ("ISO2", ["NA"], True),
        ("state", ["KN", "NA", "LA"], True),
        ("net", ["SI", "NA", "NO"], False),
        ("zone", ["coast", "NA"], False),
        ("age", ["12", "NA"], False),
    ],
)
def test_na_among_two_letter_codes(name, cells, kept, tmp_path):
    pd.DataFrame({"id": 1, name: cells}).to_csv(tmp_path / "a.csv", index=False)
    assert bk.read_survey(tmp_path / "a.csv")[name].hasnans != kept
    assert bk.read_survey(tmp_path / "a.csv", missing={name: "NA"})[name].hasnans


def test_na_in_a_model_is_warned_of_unless_it_is_a_country(table, said):
    codes = np.tile(["ZA", "NA", "BW", "NA"], 10)
    table = table.assign(country=codes, state=codes, zone=np.tile(["Nan", "Tak"], 20))
    assert prepare_survey(table, "positive ~ country").formula.levels["country"] == [
        "BW",
        "NA",
        "ZA",
    ]
    [message] = said(prepare_survey, table, "positive ~ state")
    assert "'state' is 'NA' in 20 rows" in message
    for name in ("state", "zone"):
        survey = prepare_survey(bk.read_survey(table, missing={name: []}), f"positive ~ {name}")
        assert (len(survey.rows), len(prepare_targets(survey, table[1:3]))) == (40, 2)
