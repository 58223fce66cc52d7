"""Years that are pooled, trends that are missed, and maps for a time with no data."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from dense import simulated_survey
from made_up import made_up_fit, survey_table
from scipy import special
from worlds import CRS, HALVES, SQUARE

import bayeskrig as bk
from bayeskrig._api.command.arguments import main
from bayeskrig._api.specification import specify
from bayeskrig._inputs.survey.times import pooled_years

TABLE = simulated_survey(60, seed=4)[["x", "y", "examined", "positive"]]
YEARS = 2000 + np.arange(60) % 12
DATES = pd.Series(pd.date_range("2003-02-14", "2012-11-20", 60).normalize())
FALL = 0.25


def pooled(formula=None, **options):
    def column(name, values):
        table = TABLE.assign(**{name: values}, since=YEARS - 2000)
        return pooled_years(specify(table, formula, **options)[0].outcomes[0].survey)

    return column


@pytest.mark.parametrize(
    ("name", "values", "evident"),
    [
        ("SurveyYear", YEARS, True),
        ("year_start", np.where(YEARS == 2003, 9999, YEARS), True),
        ("Année d'enquête", YEARS.astype(str), True),
        ("visit/date", DATES, True),
        ("Date of survey", DATES.dt.strftime("%d/%m/%Y"), True),
        ("collection_date", DATES.dt.strftime("%d %B %Y"), True),
        ("date", DATES.dt.strftime("%Y%m%d").astype(int), True),
        ("birth_year", YEARS, False),
        ("Date of birth", DATES, False),
        ("Year_MDA1", YEARS, False),
        ("publication_year", YEARS, False),
        ("_submission_time", DATES, False),
        ("upload date", DATES, False),
        ("years", YEARS - 1995, False),
        ("time", np.linspace(100, 3000, 60), False),
        ("date", pd.date_range("2018-10-01", "2019-03-01", 60), False),
        ("year", 2018 + YEARS % 2, False),
        ("year", [2091, *[2019] * 59], False),
        ("year", [np.nan] * 60, False),
    ],
)
def test_which_columns_are_a_long_period(name, values, evident):
    assert (pooled()(name, values) is not None) == evident


@pytest.mark.parametrize("right", ["year", "C(year)", "(1 | year)", "since"])
def test_a_formula_that_uses_the_years_does_not_pool_them(right):
    assert pooled(f"positive ~ {right}")("year", YEARS) is None


@pytest.fixture(scope="module")
def falling():
    """The same 60 places on four dates each, with a trend in the log odds."""
    random, table = np.random.default_rng(0), pd.concat([TABLE] * 4, ignore_index=True)
    dates = pd.Series(random.choice(DATES, len(table)))
    logit = special.logit((table.positive + 0.5) / (table.examined + 1))
    logit -= FALL * (dates - dates.mean()).dt.days / 365.25
    table["positive"] = random.binomial(table.examined, special.expit(logit))
    return table.assign(**{"Survey date": dates.dt.strftime("%Y-%m-%d")})


@pytest.mark.filterwarnings("ignore:The data show no clear")
def test_the_advice_on_a_pooled_trend_can_be_followed_to_the_letter(falling, quick):
    with pytest.warns(bk.BayeskrigWarning, match="from 2003 to 2012.* time='Survey date'"):
        fit = bk.fit(falling, crs=CRS, seed=1, progress=False)
    check = fit.diagnose().checks.loc["trend in time"]
    slope = float(re.search(r"about (\S+) lower on the logit scale", check.finding)[1])
    assert slope == pytest.approx(FALL, rel=0.25)
    time, formula = re.search(r"time='(.*?)'.* as in '(.*?)'", check.advice).groups()
    mended = quick(falling, formula, time=time, crs=CRS)
    assert "trend in time" not in mended.diagnose().checks.index

    times = ["2005-06-01", "2013-06-01"]
    maps = mended.predict(SQUARE, resolution=250, times=times, scale="link").prediction
    assert maps.mean(["x", "y"]).diff("time").item() == pytest.approx(-8 * FALL, rel=0.25)
    table = mended.aggregate(HALVES, times=times, draws=100)
    assert (table.probability_fell.dropna() == 1).all()
    before, after = (
        each.cross_validate(1, future=True, baselines=False, draws=100).scores.bias["spatial"]
        for each in (fit, mended)
    )
    assert abs(after) < before / 3


def test_a_trend_is_found_beside_a_field_that_changes(falling, quick):
    fit = quick(falling, "positive ~ 1", time="Survey date", crs=CRS)
    advice = fit.diagnose().checks.advice["trend in time"]
    assert "too high. Refit with the term + `Survey date`" in advice


def test_the_command_names_its_own_flag(falling, tmp_path, capsys):
    falling.to_csv(path := tmp_path / "survey.csv", index=False)
    options = ["--crs", CRS, "--resolution", "100", "--draws", "100", "--quiet"]
    assert main(["map", str(path), "--out", str(tmp_path), *options]) == 0
    assert capsys.readouterr().err.count("give --time 'Survey date'") == 1


@pytest.mark.parametrize(("right", "words"), [("1", "with no trend"), ("year", "went on")])
def test_a_time_well_outside_the_data_gets_one_warning(right, words):
    table = survey_table().assign(year=np.resize([2000, 2004, 2008, 2012], 50))
    fit = made_up_fit(f"positive ~ {right}", table=table, time="year", crs=CRS)
    grid = {"resolution": 250}
    for ask in (
        lambda times: fit.predict(SQUARE, times=times, **grid),
        lambda times: fit.predict(table[:2].assign(year=times)),
        lambda times: fit.simulate(SQUARE, times=times, draws=10, **grid),
        lambda times: fit.aggregate(HALVES, times=times, draws=10, **grid),
    ):
        for times, side in ([1998, 2015], ""), ([2020, 2040], "after"), ([1990, 2005], "before"):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                warnings.filterwarnings("ignore", "Cells of")
                ask(times)
            pattern = f"well {side} the data, .* 2000 to 2012.*{words}"
            assert [bool(re.search(pattern, str(at.message))) for at in caught] == [True] * (
                side != ""
            )
