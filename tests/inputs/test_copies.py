"""Rows that are counted twice are named; people who merely answer alike are not."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayeskrig._api.specification import specify
from bayeskrig._core.errors import gathered
from bayeskrig._inputs import prepare_survey


def people(villages=30, size=10, prevalence=0.3, seed=0):
    """Nothing but a place and a result, so that most rows have many equals."""
    random = np.random.default_rng(seed)
    places = pd.DataFrame(random.random((villages, 2)) + 5, columns=["lon", "lat"])
    table = places.loc[places.index.repeat(size)].reset_index(drop=True)
    risk = np.repeat(random.beta(2, 2 / prevalence - 2, villages), size)
    return table.assign(result=random.binomial(1, risk))


def with_names(table, name):
    return table.assign(**{name: [f"uuid:{number:x}" for number in range(len(table))]})


@pytest.mark.parametrize("name", ["_uuid", "meta/instanceID", "meta-instanceID", "KEY", "GlobalID"])
@pytest.mark.parametrize("count", [1, 100, 300])
def test_submissions_sent_twice(name, count, said):
    forms = with_names(people(), name)
    export = pd.concat([forms, forms[:count]], ignore_index=True)
    export = export.assign(_index=export.index, SubmissionDate=export.index.astype(str) + " h")
    [message] = said(prepare_survey, export)
    assert f"{name!r} repeats an earlier row's in {count} row" in message
    assert f"drop_duplicates({name!r})" in message
    assert said(prepare_survey, export, missing={name: []}) == []


def test_an_edited_submission_is_named_and_a_household_is_not(said):
    forms = with_names(people(), "_uuid")
    edited = pd.concat([forms, forms[:2].assign(result=1 - forms["result"][:2])])
    assert "in 2 rows" in said(prepare_survey, edited)[0]
    households = people().assign(_uuid=np.arange(300) // 3, PARENT_KEY="a", **{"formhub/uuid": "b"})
    assert said(prepare_survey, households) == []
    assert said(prepare_survey, forms.assign(_uuid=forms["_uuid"].mask(forms.index > 5))) == []


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("resorted", [False, True])
@pytest.mark.parametrize("share", [1, 0.4])
@pytest.mark.parametrize("kind", ["villages", "visits", "ages", "names"])
def test_a_table_pasted_twice(kind, share, resorted, indexed, table, said):
    random = np.random.default_rng(2)
    table = {
        "villages": table,
        "visits": pd.concat(
            [table.assign(round=n, positive=table["positive"] // n) for n in (1, 2)]
        ),
        "ages": people().assign(age=random.integers(5, 50, 300)),
        "names": with_names(people(), "child").sample(frac=1, random_state=0),
    }[kind]
    assert said(prepare_survey, table) == []
    count = int(share * len(table))
    pasted = pd.concat([table, table[:count]], ignore_index=True)
    pasted = pasted.assign(no=pasted.index + 1) if indexed else pasted
    [message] = said(prepare_survey, pasted.sample(frac=1, random_state=1) if resorted else pasted)
    assert f"{count} of {len(pasted)} rows look like duplicates" in message


def test_a_survey_listed_under_two_names(table, said):
    listed = pd.concat([table.assign(name="A"), table[:15].assign(name="A (2)")], ignore_index=True)
    other = table.assign(name="B", examined=table["examined"] + 7)
    listed = pd.concat([listed, other], ignore_index=True)
    [message] = said(prepare_survey, listed)
    assert "15 rows have the place and counts of an earlier row" in message
    assert f"row {len(table)} repeats row 0" in message
    columns = ast.literal_eval(re.search(r"drop_duplicates\((.*?)\)", message)[1])
    assert len(listed.drop_duplicates(columns)) == 2 * len(table)
    assert said(prepare_survey, listed, missing={"positive": []}) == []


@pytest.mark.parametrize(("examined", "prevalence"), [(2, 0.5), (10, 0.02), (50, 0.3)])
def test_two_samples_of_one_size_may_agree_by_chance(examined, prevalence, said):
    table = people(1000, 2)[["lon", "lat"]].assign(examined=examined, school=["a", "b"] * 1000)
    table["positive"] = np.random.default_rng(0).binomial(examined, prevalence, len(table))
    assert said(prepare_survey, table) == []


def test_bare_results_pasted_whole_or_as_a_block(said):
    table = people()
    whole = pd.concat([table, table]).sort_values(["lon", "result"])
    assert "300 of 600 rows" in said(prepare_survey, whole)[0]
    [message] = said(prepare_survey, pd.concat([table, table[55:155]], ignore_index=True))
    assert "100 of 400 rows" in message
    assert "row 300 repeats row 55;" in message


def test_a_large_table_is_counted_in_full(said):
    table = people(600, 50)
    assert "30,000 of 60,000 rows" in said(prepare_survey, pd.concat([table, table]))[0]


def test_pasted_measurements_are_named_once(table, said):
    options = dict.fromkeys(["likelihood", "priors", "neighbors"])
    assert len(said(specify, pd.concat([table, table]), "rain ~ 1", cov="matern", **options)) == 1


@given(
    st.integers(0, 10_000),
    st.sampled_from([2, 10, 40]),
    st.sampled_from([0.03, 0.5]),
    st.booleans(),
)
def test_people_who_answer_alike_raise_no_alarm(seed, size, prevalence, by_quota):
    table = people(40, size, prevalence, seed)
    if by_quota:
        table = table.assign(group=np.arange(len(table)) % size // 2)
    with gathered() as messages:
        prepare_survey(table)
    assert [message for message in messages if "duplicates" in message] == []
