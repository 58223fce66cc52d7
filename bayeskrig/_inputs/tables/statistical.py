"""The files of Stata, SPSS and SAS, whose labels and formats say what their numbers mean."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayeskrig._inputs.names import words
from bayeskrig._inputs.tables.cleaning import emptied
from bayeskrig._inputs.tables.missing import Code, Missing
from bayeskrig._inputs.tables.values import is_numeric, results_of_labels

#: The key in a frame's `attrs` of each column's `Meaning`, until the table is cleaned.
MEANINGS = "meanings"

# English, French, Portuguese and Spanish, in lower case and without accents or punctuation.
_NO_ANSWER = re.compile(
    r"(system |user )?missing|refus(ed|al|es|e|ee)?|declined|unknown|not known|dk|dnk|ns|nr|nc|nsp"
    r"|(do|does|did) ?n[o ]?t (know|remember|answer)|no (answer|response|data|information|result)"
    r"|not (stated|answered|recorded|reported|available)|non ?response|prefers? not"
    r"|(valeurs? |donnees? )?manquante?s?|(je )?(ne )?sai[st] pas|inconnue?|a refuse"
    r"|(sans|pas de|non) reponse|non (renseigne|declare|disponible)e?"
    r"|nao (sabe|sei|respondeu|responde|informad[oa]|declarad[oa]|disponivel)|recus(a|ou|ad[oa])"
    r"|sem (resposta|informacao|dados?)|ignorad[oa]|desconhecid[oa]|em falta|omiss[oa]"
    r"|(dados? |datos? |valor )?(faltantes?|perdidos?)|(dados?|datos?|valor) ausentes?"
    r"|no (sabe|se|responde|respondio|contesta|recuerda|informa|disponible)|desconocid[oa]"
    r"|sin (respuesta|informacion|datos?)|rechaz(o|a|ad[oa])|(se )?(nego|niega|rehusa|rehuso)"
)
_ENDING = r"( (values?|data|to (answer|say|respond)|de repondre|(a |se a )?(responder|contestar)))?"
# These are answers among categories, but are no amount and no result.
_NO_NUMBER = re.compile(
    r"n ?a|not (applicable|tested|measured|done|examined|present|asked)|inconsistent|flagged"
    r"|invalid[eoa]?|indetermin\w+|inconclusi\w+|sans objet|non (applicable|teste|mesure|fait)e?"
    r"|nao (se aplica|aplicavel|testad[oa]|medid[oa]|realizad[oa])"
    r"|no (aplica|aplicable|realizad[oa])"
)
# The days after Earth's clocks were held back a second, which Stata's %tC counts.
_JULYS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_JANUARIES = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_LEAPS = np.array([f"{at}-07" for at in _JULYS] + [f"{at}-01" for at in _JANUARIES], "M8[ms]")


@dataclass(frozen=True)
class Meaning:
    """A column's value labels, and its display format."""

    labels: dict[Code, str]
    display: str


def read_statistical(path: Path, encoding: str | None) -> pd.DataFrame:
    """The stored values. Those that the file declares as missing, such as Stata's .a, are NaN."""
    import pyreadstat

    kind = path.suffix.lower().removeprefix(".").replace("zsav", "sav")
    # pyreadstat knows only a few of Stata's formats for dates.
    frame, about = getattr(pyreadstat, f"read_{kind}")(
        str(path), encoding=encoding, disable_datetime_conversion=kind == "dta"
    )
    labels, displays = about.variable_value_labels, about.original_variable_types
    frame.attrs[MEANINGS] = {
        name: Meaning(labels.get(name, {}), displays.get(name) or "") for name in frame
    }
    return frame


def interpret(column: pd.Series, meaning: Meaning, missing: Missing, notes: list[str]) -> pd.Series:
    """The column as its program shows it: as dates, as categories, or as numbers."""
    name, labels = str(column.name), meaning.labels
    column = emptied(column, missing.codes(name))
    if labels:
        present = set(column.dropna().unique()) - {""}
        absent = set() if name in missing.real else _absent(labels, present)
        if said := {code: labels[code] for code in labels if code in absent & present}:
            notes.append(f"In {name!r}, these are missing, as their labels say: {said}.")
        column = column.mask(column.isin(absent))
        labels = {code: label for code, label in labels.items() if code not in absent}
        column = _labelled(column, labels, present - absent, notes)
    return _as_dates(column, meaning.display) if is_numeric(column) else column


def _absent(labels: dict[Code, str], present: set[Code]) -> set[Code]:
    """The codes whose labels say that there is no value.

    Among categories only the whole label counts, since "refused treatment" may be one.
    """
    surely, likely = set(), set()
    for code, label in labels.items():
        pieces = re.split(r"[/,;()]| - | o[ru]? ", re.sub(r"(?i)\bn/a\b", "na", label))
        parts = [re.sub(r"^(\d+ ?)+", "", " ".join(words(piece))) for piece in pieces]
        parts = [part for part in parts if part]
        whole = [re.fullmatch(f"({_NO_ANSWER.pattern}){_ENDING}", part) for part in parts]
        others = [part for part, found in zip(parts, whole, strict=True) if not found]
        if any(whole) and all(map(_NO_NUMBER.fullmatch, others)):
            surely.add(code)
        if any(re.match(rf"({_NO_ANSWER.pattern}|{_NO_NUMBER.pattern})\b", p) for p in parts):
            likely.add(code)
    rest = {code: label for code, label in labels.items() if code not in likely}
    results = rest.keys() == {0, 1} or not np.isnan(results_of_labels([*rest.values()])).any()
    return surely if present <= labels.keys() and not results else likely


def _labelled(
    column: pd.Series, labels: dict[Code, str], present: set[Code], notes: list[str]
) -> pd.Series:
    """Categories, unless the numbers are amounts, or are 0 and 1 with their usual meaning."""
    results = dict(zip(labels, results_of_labels(list(labels.values())), strict=True))
    turned = results.get(0) == 1 or results.get(1) == 0
    if turned and present <= {0, 1}:  # one label is enough to tell the other
        one = 0 if results.get(0) == 1 else 1
        labels = {1 - one: "positive" if one else "negative"} | labels
    if present <= {0, 1} and not turned:
        return column
    coded = {0, 1} <= set(results.values()) and (turned or results.get(0) != 0)
    if not present <= labels.keys() and not coded:
        if kept := {code: label for code, label in labels.items() if code in present}:
            notes.append(f"{column.name!r} keeps its labelled codes as numbers: {kept}.")
        return column
    names = {
        code: labels.get(code) or f"{str(code).removesuffix('.0')} (no label)"
        for code in sorted(present)
    }
    return column.map(names).astype(pd.CategoricalDtype(list(dict.fromkeys(names.values()))))


def _as_dates(column: pd.Series, display: str) -> pd.Series:
    if display.startswith(("MOYR", "QYR", "WKYR")):  # SPSS counts seconds, whatever it shows
        column, display = (column - 11_903_760_000) * 1000, "%tc"
    found = re.match(r"%-?(?:t([cCdwmqhy])|d)", display)
    if found is None:
        return column
    unit, start = found[1] or "d", np.datetime64("1960")
    count = np.floor(column.fillna(0).to_numpy(float)).astype(np.int64)
    if unit == "C":
        leaps = (np.sort(_LEAPS) - start).astype(np.int64) + 1000 * np.arange(len(_LEAPS))
        count -= 1000 * np.searchsorted(leaps, count, side="right")
    if unit in "cCd":
        dates = start + count.astype("timedelta64[D]" if unit == "d" else "timedelta64[ms]")
    elif unit == "w":  # every year has 52 weeks, and the first starts on 1 January
        dates = start + (count // 52).astype("timedelta64[Y]") + (count % 52 * 7).astype("m8[D]")
    else:
        months = (count - 1960 * (unit == "y")) * {"m": 1, "q": 3, "h": 6, "y": 12}[unit]
        dates = start + months.astype("timedelta64[M]")
    return pd.Series(dates.astype("datetime64[ms]"), name=column.name).mask(column.isna())
