"""`missing=` empties the codes that it names, and no others, wherever a table is read."""

import io

import numpy as np
import pandas as pd
import pytest
import shapely
from made_up import made_up_fit

import bayeskrig as bk
from bayeskrig._api.reading import read_outcomes
from bayeskrig._inputs import prepare_survey, prepare_targets

VARIOGRAM = bk.Variogram("exponential", nugget=0.1, sill=1, range=100)
TEXT = "Lon,Lat,Examined,Age (years),Result\n99,9,99,99,Refused\n98,9,50,7,yes\n97,8,60,99.0,no\n"


def empty_cells(table):
    return {
        name: list(table.index[table[name].isna()]) for name in table.columns[table.isna().any()]
    }


@pytest.mark.parametrize(
    ("missing", "expected"),
    [
        ({"age_years": [99]}, {"Age (years)": [0, 2]}),
        ({"age years": np.int8(99), "result": "refused"}, {"Age (years)": [0, 2], "Result": [0]}),
        ({"examined": ["99"], "lon": []}, {"Examined": [0]}),
        ([99], {"Lon": [0], "Examined": [0], "Age (years)": [0, 2]}),
    ],
)
@pytest.mark.parametrize("as_source", [io.StringIO, lambda text: pd.read_csv(io.StringIO(text))])
def test_only_the_named_cells_are_emptied(missing, expected, as_source):
    assert empty_cells(bk.read_survey(as_source(TEXT), missing=missing)) == expected


def test_codes_in_columns_of_any_type():
    frame = pd.DataFrame(
        {
            "single": np.float32([999.9, 1]),
            "nullable": pd.array([1, -9], "Int16"),
            "arrow": pd.array([-9, 1], "int64[pyarrow]"),
            "category": pd.Categorical(["Refused", "a"]),
            "day": pd.to_datetime(["2020-01-01", "1900-01-01"]),
        }
    )
    kept = frame.copy()
    codes = dict(zip(frame, [999.9, -9, -9.0, "refused", "1900-01-01"], strict=True))
    expected = dict(zip(frame, [[0], [1], [0], [0], [1]], strict=True))
    assert empty_cells(bk.read_survey(frame, missing=codes)) == expected
    pd.testing.assert_frame_equal(frame, kept)
    assert not frame.attrs


def test_an_unknown_column_is_refused(table, survey):
    for call in (
        lambda **given: bk.read_survey(table, **given),
        lambda **given: bk.fit(table, **given),
        lambda **given: bk.fit(table, ["positive ~ 1", "rain ~ 1"], **given),
        lambda **given: bk.prior_predictive(table, **given),
        lambda **given: bk.classical.empirical_variogram(table, **given),
        lambda **given: prepare_targets(survey, table, **given),
    ):
        with pytest.raises(bk.InputError, match=r"'rains' for missing=. Did you mean 'rain'"):
            call(missing={"rains": [99]})


def test_codes_are_not_applied_again_to_what_the_user_computed(table):
    read = bk.read_survey(table, missing={"examined": [1500]}).assign(examined=1500)
    assert (prepare_survey(read).trials == 1500).all()


def test_a_survey_remembers_its_codes_for_points(table, reloaded):
    table.loc[3, "rain"] = 700
    with pytest.warns(bk.BayeskrigWarning, match="1 with no value for 'rain'"):
        survey = reloaded(prepare_survey(table, "positive ~ rain", missing={"rain": 700}))
    points = table[2:5].rename(columns={"rain": "Rain"})
    with pytest.warns(bk.BayeskrigWarning, match="NaN at some of the points: 1 with"):
        assert list(prepare_targets(survey, points).layout.active) == [True, False, True]
    assert len(prepare_targets(survey, points, missing={"rain": []})) == 3
    assert len(prepare_targets(survey, bk.read_survey(points, missing={"rain": []}))) == 3


@pytest.mark.filterwarnings("ignore:Left out", "ignore:The prediction is NaN")
def test_classical_results_are_those_without_the_coded_rows(table):
    coded = table.assign(rain=table["rain"].mask(table.index < 2, -1))
    found = bk.classical.krige(coded, "positive ~ rain", coded, VARIOGRAM, missing={"rain": -1})
    expected = bk.classical.krige(table[2:], "positive ~ rain", table[2:], VARIOGRAM)
    np.testing.assert_allclose(found["prediction"], [np.nan] * 2 + [*expected["prediction"]])

    other, formulas = table.drop(columns="rain"), ["rain ~ 1", "examined ~ 1"]
    pd.testing.assert_frame_equal(
        bk.classical.cross_variogram([coded, other], formulas, missing={"rain": -1}),
        bk.classical.cross_variogram([table[2:], other], formulas),
    )


def test_several_outcomes_share_the_codes(table):
    table.loc[:1, "rain"] = -1
    tables, formulas = [table, table.drop(columns="rain")], ["rain ~ 1", "positive ~ 1"]
    rain, _ = read_outcomes(tables, formulas, missing={"rain": -1})
    assert rain.survey.response.tolist() == table["rain"][2:].tolist()


def test_a_fit_takes_codes_at_points_and_for_regions(table):
    fit = made_up_fit(
        "positive ~ rain", table=table.assign(x=range(40), y=0), coords=("longitude", "latitude")
    )
    points = table[:3].assign(rain=[900, 5, 1000])
    with pytest.warns(bk.BayeskrigWarning, match="NaN at some of the points"):
        drawn = fit.simulate(points, draws=2, missing={"rain": 5})
    assert drawn.isnull().all("draw").values.tolist() == [False, True, False]
    with pytest.raises(bk.InputError, match="'population' for missing="):
        fit.aggregate(shapely.box(0, 6, 1, 7), covariates={"rain": 900}, missing={"population": 0})
