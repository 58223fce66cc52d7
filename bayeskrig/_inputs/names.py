"""Finding columns by name, however the header is spelt."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import pandas as pd

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.wording import listed

_NUMBER_OF = r"((n|no|nb|nbr|num|number|nombre|numero|total|tot)(of|de)?)?"
_PEOPLE = r"(people|persons?|personnes|children|individuals)?"

# For each role, patterns from the surest to the loosest. They match a name's letters and digits.
_ROLES = {
    "positives": (
        rf"{_NUMBER_OF}{_PEOPLE}(pos|positives?|positi[fv][eoa]?s?|inf|infected|infecte[es]*"
        r"|cases?|cas|casos|successes)(count|cases)?",
        r".+(positives?|positifs?)|(pf|pv|mf|rdt|wnv)pos|(test|rdt)?(result|resultat|resultado)s?",
        r"indicator|outcome|response|y|k",
    ),
    "trials": (
        rf"{_NUMBER_OF}{_PEOPLE}(exam|examined|examine[es]*|examinad[oa]s|tested|teste[es]*"
        r"|testad[oa]s|sampled|screened|trials?|samplesize|denominator)|(n|no|num)(tests?|samples?)",
        r".+(examined|tested)",
        r"n|total|size|tests",
    ),
    "negatives": (rf"{_NUMBER_OF}(neg|negatives?|negati[fv][eoa]?s?)",),
    "prevalence": (
        r"(prev|prevalence|prevalencia|proportion|positivity)(pct|percent|rate)?|p[fv]?pr|pr"
        r"|(pct|perc|percent|percentage|prop|proportion)(pos|positive|infected)",
        r".+(prevalence|prev)|prevalence.+",
    ),
    "counts": (rf"{_NUMBER_OF}(counts?|cases|events|deaths|females|mosquitoes)", r"data|y"),
    "exposure": (r"exposure|trapnights|person(years|time|months|days)|unitsm|(pop\w*)?atrisk",),
}

_DEGREES = r"(dd|deg|degrees?|dec|decimal|decimaldegrees|wgs84|gps|num|dms)"
_AXES = {
    "longitude": rf"(gps|decimal|geo)?(lon|long|lng|longitude|longitud|longtitude){_DEGREES}*",
    "latitude": rf"(gps|decimal|geo)?(lat|latitude|latitud|lattitude){_DEGREES}*",
    "x": r"(utm|coords?|point|gps)?(x|eastings?|east)(loc|coord|coordinate|utm|m|km)?|coordsx1",
    "y": r"(utm|coords?|point|gps)?(y|northings?|north)(loc|coord|coordinate|utm|m|km)?|coordsx2",
}


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """A header's words in lower case, without accents or punctuation."""
    plain = unicodedata.normalize("NFKD", name.replace("%", " percent "))
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    return tuple(re.findall(r"[^\W_]+", plain.casefold()))


def spelling(name: str) -> str:
    return "".join(words(name))


def match_column(columns: Iterable[str], name: str) -> str | None:
    """The column with this name, or else the one that differs only in case or punctuation."""
    columns = list(columns)
    if name in columns:
        return name
    alike = [column for column in columns if spelling(column) == spelling(name)]
    if len(alike) > 1:
        raise InputError(f"{name!r} could be any of the columns {listed(alike)}. Spell it exactly.")
    return alike[0] if alike else None


def find_column(columns: Iterable[str], name: object, purpose: str) -> str:
    """Like `match_column`, but the column must be there."""
    columns = list(columns)
    if not isinstance(name, str | int):
        raise InputError(f"Give the name of a column for {purpose}, not a {type(name).__name__}.")
    found = match_column(columns, str(name))
    if found is None:
        close = difflib.get_close_matches(str(name), columns, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(
            f"There is no column {name!r} for {purpose}.{hint} The columns are {listed(columns)}."
        )
    return found


def column_of(table: pd.DataFrame, name: object, purpose: str) -> pd.Series:
    return table[find_column(table, name, purpose)]


def _spellings(name: str) -> set[str]:
    """The whole name, and the name without a form's group prefix or a remark in brackets."""
    bare = re.sub(r"\([^%]*\)|\[[^%]*\]", "", name)
    return {spelling(name), spelling(bare), spelling(re.split(r"[/:]", bare)[-1])}


def _rank(name: str, role: str) -> int | None:
    if role != "prevalence" and _rank(name, "prevalence") is not None:
        return None
    parts = words(name)
    if role != "prevalence" and {"percent", "perc", "pct", "date", "year", "age"} & set(parts):
        return None
    for rank, pattern in enumerate(_ROLES[role]):
        if any(re.fullmatch(pattern, form) for form in _spellings(name)):
            return rank
    return 1 if role == "positives" and parts[-1:] == ("pos",) else None


def is_named(name: str, role: str) -> bool:
    return _rank(name, role) is not None


def is_surely_named(name: str, role: str) -> bool:
    """Whether the name says more than a bare `y` or `n` does."""
    return _rank(name, role) in range(max(1, len(_ROLES[role]) - 1))


def candidates(columns: Iterable[str], role: str) -> list[str]:
    """The columns whose names fit a role best."""
    ranks = {name: rank for name in columns if (rank := _rank(name, role)) is not None}
    return [name for name, rank in ranks.items() if rank == min(ranks.values())]


def recognise(columns: Iterable[str], role: str, how: str) -> str | None:
    """The one column for a role, if any. `how` tells the user how to choose among several."""
    found = candidates(columns, role)
    if len(found) > 1:
        raise InputError(
            f"More than one column could hold the {role}: {listed(found)}. "
            f"Choose with {how.format(found[0])}."
        )
    return found[0] if found else None


def names_countries(name: str) -> bool:
    """Whether a column is of countries or continents, among whose codes NA is a real one."""
    return bool(
        re.search(r"countr|\biso|pays|\bpais|nation|contin|\bcc\b|alpha", " ".join(words(name)))
    )


def axis_of(name: str) -> str | None:
    """Which of "longitude", "latitude", "x" and "y" the name stands for, if any."""
    for axis, pattern in _AXES.items():
        if any(re.fullmatch(pattern, form) for form in _spellings(name)):
            return axis
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    for axis in ("longitude", "latitude"):
        # As in `school_lat` and `_gps_latitude`, but not `long_lasting_net`.
        if parts and (re.fullmatch(_AXES[axis], parts[-1]) or parts[0] == axis):
            both = {"lat", "latitude"} & set(parts) and {"lon", "long", "longitude"} & set(parts)
            return None if both else axis
    return None


def coordinate_pairs(columns: Iterable[str]) -> list[tuple[str, str]]:
    """Every pair of columns whose names say they are coordinates."""
    axes = {name: axis_of(name) for name in columns}
    pairs = [
        (first, second)
        for first in axes
        if axes[first] in ("longitude", "x")
        for second in axes
        if (axes[first], axes[second]) in (("longitude", "latitude"), ("x", "y"))
    ]
    # `easting` goes with `northing`, which leaves a column `y` free to be something else.
    alike = [pair for pair in pairs if _style(pair[0]) == _style(pair[1])]
    paired = {name for pair in alike for name in pair}
    return [pair for pair in pairs if pair in alike or not paired & set(pair)]


def _style(name: str) -> str:
    """A coordinate's name without the part that tells its axis."""
    style = re.sub("longt?itude?|latt?itude?|long|lon|lng|lat", "°", spelling(name))
    return re.sub("east|north", "+", style).replace("y", "x")
