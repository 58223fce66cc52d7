import json

import formulaic
import numpy as np
import pandas as pd
import pytest

from bayeskrig import BayeskrigWarning, InputError
from bayeskrig._inputs import Survey, prepare_survey, prepare_targets

RIGHT_SIDES = [
    "rain + zone",
    " + ".join(f"I(np.sin(rain * {k})**2)" for k in range(1, 9)),
    "0 + zone",
    "zone * np.log(rain + 1)",
    "scale(rain) + center(latitude):zone",
    "poly(rain, 3) + I(rain > 1000)",
    "bs(rain, df=5) + cr(latitude, df=3, constraints='center')",
    "C(zone, contr.treatment('savanna')) + I(rain**2 / 1000)",
    "C(zone, levels=['savanna', 'coast', 'forest'])",
    "C(zone, contr.sum) + exp(scale(log(rain)))",
]


@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_the_design_is_formulaics_own(right, table):
    survey, expected = (
        prepare_survey(table, f"positive ~ {right}"),
        formulaic.model_matrix(right, table),
    )
    assert ("Intercept",) * survey.intercept + survey.terms == tuple(expected.columns)
    np.testing.assert_allclose(
        survey.design, expected[list(survey.terms)].astype(float), atol=1e-12
    )


@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_one_new_row_is_encoded_as_in_training_also_after_loading(right, table, reloaded):
    survey = prepare_survey(table, f"positive ~ {right}")
    found = [prepare_targets(s, table[6:7]).design for s in (survey, reloaded(survey))]
    np.testing.assert_allclose(found[0], survey.design[6:7], atol=1e-12)
    np.testing.assert_array_equal(found[0], found[1])


def test_levels_match_whatever_their_type(table):
    survey = prepare_survey(table.assign(zone=[1, 2, 10, 2] * 10), "positive ~ C(zone)")
    assert survey.terms == ("C(zone)[T.2]", "C(zone)[T.10]")
    for value in (10, 10.0, "10"):
        assert prepare_targets(survey, table[:1].assign(zone=value)).design.tolist() == [[0, 1]]
    with pytest.raises(InputError, match=r"level '7'.*'1', '2', '10'"):
        prepare_targets(survey, table.assign(zone=7))


@pytest.mark.parametrize("name", ["rain fall", "rain.mm", "précipitation", "Rain (mm)", "yield"])
@pytest.mark.parametrize("quote", ["{}", "`{}`", "Q('{}')"])
def test_unusual_names(name, quote, table, reloaded):
    renamed = table.rename(columns={"rain": name, "positive": "No. positive"})
    survey = reloaded(prepare_survey(renamed, f"No. positive ~ log({quote.format(name)})"))
    assert (survey.terms, survey.kind) == ((f"log({name})",), "binomial")
    np.testing.assert_allclose(prepare_targets(survey, renamed).design[:, 0], np.log(table["rain"]))


def test_a_caret_is_a_power_and_the_response_may_be_transformed(table):
    survey = prepare_survey(table, "log(rain) ~ I(2 * latitude^2)")
    assert survey.formula.response == "log(rain)"
    np.testing.assert_allclose(survey.response, np.log(table["rain"]))
    np.testing.assert_allclose(survey.design[:, 0], 2 * table["latitude"] ** 2)


@pytest.mark.parametrize(
    "factor",
    [
        "I(open('{path}', 'w'))",
        "I(__import__('pathlib').Path('{path}').touch())",
        "I(np.savetxt('{path}', rain))",
        "I(rain.tofile('{path}'))",
        "{{[open('{path}', 'w') for _ in rain]}}",
        "I((lambda: open('{path}', 'w'))())",
        "scale(rain, _state=rain)",
        "I(rain[0])",
    ],
)
def test_a_formula_cannot_run_code_when_fitted_or_loaded(factor, table, survey, tmp_path):
    factor = factor.format(path=tmp_path / "ran")
    stored = survey.to_dataset()
    for text in (f"positive ~ {factor}", f"{factor} ~ 1"):
        with pytest.raises(InputError, match="not allowed"):
            prepare_survey(table, text)
        stored.attrs["formula"] = json.dumps([text, *json.loads(stored.attrs["formula"])[1:]])
        with pytest.raises(InputError, match="not allowed"):
            Survey.from_dataset(stored)
    assert not (tmp_path / "ran").exists()


def test_formulaic_is_never_left_to_evaluate_anything(table, reloaded, monkeypatch):
    evaluated = []
    for module in ("stateful_transforms", "variables"):
        target = f"formulaic.utils.{module}.eval"
        monkeypatch.setattr(target, lambda *args: evaluated.append(args), raising=False)
    for right in RIGHT_SIDES:
        prepare_targets(reloaded(prepare_survey(table, f"positive ~ {right}")), table)
    with pytest.raises(InputError, match="one '~'"):
        prepare_survey(table, "positive ~ scale(rain) ~ zone")
    assert not evaluated
    formulaic.Formula("scale(rain) ~ zone")
    assert evaluated


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("rian", "Did you mean 'rain'"),
        ("rain +* (", "cannot be read"),
        ("[rain)", "brackets do not match"),
        ("C(zone, 'coast')", "takes Treatment"),
        ("rain ~ zone", "must have one '~'"),
        ("(rain + zone)**99", "too many interactions"),
        ("rain + I(rain / 10 + 3)", "collinear with 'rain'"),
        ("I(0 * rain + 2)", "constant"),
        ("log(longitude)", r"not a finite number in row \d+ \(longitude = -"),
        ("log(zone)", "cannot be computed"),
        ("log(rain, latitude)", "cannot be computed"),
        ("I(9**9**9 * rain)", "not a finite number"),
        ("bs(rain, df=1000000000)", "limit"),
        ("bs(rain, df=45)", "Use fewer terms"),
    ],
)
def test_formulas_that_cannot_be_fitted(right, message, table):
    with pytest.raises(InputError, match=message):
        prepare_survey(table, f"positive ~ {right}")


def test_a_stray_word_does_not_turn_numbers_into_categories(table):
    table["rain"] = table["rain"].astype(object).mask(table.index == 4, "<600")
    with pytest.raises(InputError, match=r"row 4 \(rain = '<600'\)"):
        prepare_survey(table, "positive ~ rain")


def test_suspect_covariates(table):
    with pytest.warns(BayeskrigWarning, match="-9999 in 1 row"):
        prepare_survey(table.assign(rain=[-9999, *table["rain"][1:]]), "positive ~ rain")
    with pytest.warns(BayeskrigWarning, match="'Coast', 'coast'"):
        prepare_survey(table.assign(zone=["Coast", *table["zone"][1:]]), "positive ~ zone")


def test_a_survey_survives_netcdf(table, reloaded):
    table = table.assign(
        day=pd.date_range("2024-01-01", periods=40),
        urban=[True, False] * 20,
        grade=pd.Categorical(["low", "high", None, "low"] * 10, ["low", "high"], ordered=True),
        age=pd.array([1, None] * 20, dtype="Int64"),
        **{"a/b": np.float32(0.1)},
    ).set_index(["village", "zone"], drop=False)
    with pytest.warns(BayeskrigWarning, match="Left out"):
        survey = prepare_survey(table, "positive ~ grade + scale(rain)")
    loaded = reloaded(survey)
    assert (loaded.space, loaded.notes, loaded.formula) == (
        survey.space,
        survey.notes,
        survey.formula,
    )
    pd.testing.assert_frame_equal(loaded.table, survey.table, check_exact=True)
    pd.testing.assert_frame_equal(loaded.left_out, survey.left_out, check_exact=True)
    for name in ("positions", "site", "response", "trials", "design", "rows"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(survey, name), strict=True)
    with pytest.raises(InputError, match="damaged"):
        Survey.from_dataset(survey.to_dataset().drop_vars("response"))


def test_taking_rows_keeps_the_space_and_the_encoding(table):
    survey = prepare_survey(
        pd.concat([table, table.assign(positive=0)]), "positive ~ scale(rain)", exposure="examined"
    )
    part = survey.take([45, 2, 5])
    assert (list(part.site), list(part.rows)) == ([0, 1, 0], [45, 2, 5])
    np.testing.assert_array_equal(part.positions, survey.positions[[5, 2]])
    np.testing.assert_array_equal(part.exposure, table["examined"][[5, 2, 5]])
    np.testing.assert_array_equal(part.design, survey.design[[5, 2, 5]])
