"""Warnings about time: years that a model pools, and maps for a time that has no data."""

import re

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, warn_once
from bayeskrig._inputs.formula.parsing import quote
from bayeskrig._inputs.names import match_column, spelling
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.tables.times import as_times

# Only these words may stand beside the unit, so a year of birth or an upload's date never counts.
_OF_A_SURVEY = (
    r"(survey(ed)?|svy|surv|study|dhs|mics|field(work)?|round|wave|visit(ed)?|sampl(e|ed|ing)"
    r"|collect(ed|ion)?|exam(ined|ination)?|test(ed|ing)?|screening|interview|int|obs(erved)?"
    r"|observation|measure(d|ment)|diagnosis|trap(ping)?|event|calendar|decimal|start|mid|end"
    r"|data|of|d[aeou]?|la?|enquete|visite|collecte|prelevement|encuesta|muestreo|coleta)*"
)
_TIME = re.compile(
    rf"{_OF_A_SURVEY}(years?|yr|yyyy|date(time)?|time|annee|an[ni]?o|fecha|data){_OF_A_SURVEY}"
    r"|today|h?v007"
)
_YEARS = 1900, 2100
#: In years. Fieldwork that runs from December into January is one survey.
_LONG = 1.5


def pooled_years(survey: Survey) -> pd.Series | None:
    """A column of years or dates that spans a long period, and that the model does not use."""
    formula, table = survey.formula, survey.table
    used = [*formula.needs, *formula.response_variables, *survey.space.names]
    named = [name for name in table if _TIME.fullmatch(spelling(re.split("[/:]", str(name))[-1]))]
    columns = [_as_years(table[name]) for name in named] if formula.time is None else []
    long = [at for at in columns if at.count() > len(at) / 2 and _span(at) > _LONG]
    if not long or any(match_column(used, str(at.name)) for at in long):
        return None
    years = max(long, key=pd.Series.count)
    terms = [pd.Series(term, years.index) for term in survey.columns.terms.T]
    with np.errstate(all="ignore"):  # as with the years since 2000, under another name
        return None if any(abs(years.corr(term)) > 0.999 for term in terms) else years


def _as_years(column: pd.Series) -> pd.Series:
    try:
        years = as_times(column)[0]
    except InputError:  # `time=` will say how to write these
        years = column.astype(str).str.extract(r"((?:19|20)\d\d)", expand=False).astype(float)
    return years.where(years.between(*_YEARS, inclusive="neither"))


def _span(years: pd.Series) -> float:
    """Without the odd mistyped year."""
    return float(np.ptp(years.quantile([0.02, 0.98], "nearest").to_numpy()))


def warn_about_pooling(survey: Survey) -> None:
    if (years := pooled_years(survey)) is not None:
        name = str(years.name)
        trend = f", with + {quote(name)} in the formula for a trend"
        warn_once(
            "pooled years",
            f"{name!r} runs from {int(years.min())} to {int(years.max())}, and the model pools all "
            "those years, so its results are for no year in particular. To map one year, give "
            f"time={name!r}{trend}. If pooling is what you mean, rename the column.",
        )


def warn_about_distant_times(survey: Survey, wanted: np.ndarray) -> None:
    """Past the data by a quarter of their span and by one step; of years, by 5 at the most.

    A model of treatment is made for scenarios, and may look further.
    """
    share, years = (1, 10) if survey.formula.rounds else (0.25, 5)
    name, times = survey.formula.time, np.unique(survey.columns.time)
    first, last = times[[0, -1]]
    margin = max(share * (last - first), np.diff(times).min(initial=1))
    margin = min(margin, years) if _YEARS[0] < first < _YEARS[1] else margin
    beyond = np.nan_to_num(np.maximum(first - wanted, wanted - last))
    if beyond.max(initial=0) <= margin:
        return
    time, basis = wanted[beyond.argmax()], "the mean of all the survey's times, with no trend"
    if match_column(survey.formula.trend_variables, str(name)):
        basis = f"the formula's trend in {name!r}, as if that went on unchanged"
    warn_once(
        "distant time",
        f"The time {time:g} is well {'after' if time > last else 'before'} the data, in which "
        f"{name!r} runs from {first:g} to {last:g}. So far from them, results tend to {basis}, "
        "and their intervals do not allow for a change of course.",
    )
