"""Longitudes and latitudes as people and field apps write them."""

import re

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.names import spelling, words
from bayeskrig._inputs.tables.cleaning import is_missing_number
from bayeskrig._inputs.tables.numbers import TEXT
from bayeskrig._inputs.tables.values import is_numeric, read_numbers
from bayeskrig._inputs.wording import first_rows

_NUMBER = r"\d+(?:[.,]\d*)?"
_SIDE = r"(?:north|south|east|west|nord|sud|est|ouest|[nsewo])"
_ANGLE = re.compile(
    rf"""(?P<before>{_SIDE})?\s*(?P<sign>[-+−–])?\s*(?P<degrees>{_NUMBER})
    (?:(?:\s*(?:[°º˚:*]|deg|d|o(?=\s*\d))\s*|\s+)
      (?:(?P<minutes>{_NUMBER})
        (?:\s*m(?:\s*(?P<lettered>{_NUMBER})\s*s)?
          |(?:\s*['′’‘´`:]\s*|\s+)(?:(?P<seconds>{_NUMBER})\s*(?:["″”“]|['′’´]{{2}})?)?
        )?
      )?
    )?\s*(?P<after>{_SIDE})?""",
    re.VERBOSE,
)
_SIGNS = {"longitude": {"e": 1, "w": -1, "o": -1}, "latitude": {"n": 1, "s": -1}}
_DECIMAL = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"


def _angle(text: str) -> tuple[float, str]:
    """Signed degrees and the hemisphere's letter, or NaN for text that is no angle."""
    found = _ANGLE.fullmatch(text.strip().lower())
    if found is None or (found["before"] and found["after"]):
        return np.nan, ""
    parts = [found["degrees"], found["minutes"], found["seconds"] or found["lettered"]]
    numbers = [float(part.replace(",", ".")) for part in parts if part]
    side = (found["before"] or found["after"] or "")[:1]
    negative = found["sign"] not in (None, "+")
    if (
        any(number % 1 for number in numbers[:-1])
        or max(numbers[1:], default=0) > 60
        or (negative and side in ("n", "e"))
    ):
        return np.nan, ""
    size = sum(number / 60**place for place, number in enumerate(numbers))
    return -size if negative or side in ("s", "w", "o") else size, side


def as_degrees(column: pd.Series, axis: str) -> pd.Series:
    """Decimal degrees from numbers, or from text such as 6°15'30"N, N 6 15.5 and 1.25 W."""
    values, unread = read_numbers(column)
    if unread.any():
        codes, distinct = pd.factorize(column[unread])
        angles, letters = map(np.array, zip(*(_angle(str(cell)) for cell in distinct), strict=True))
        values[unread] = angles[codes]
        if (wrong := unread & np.isnan(values)).any():
            raise InputError(
                f"{column.name!r} must hold degrees, such as -1.25 or 1°15'W: "
                f"{first_rows(wrong, column)}. Correct or empty those cells."
            )
        wrong[unread] = ~np.isin(letters, ["", *_SIGNS[axis]])[codes]
        if wrong.any():
            raise InputError(
                f"{column.name!r} should be a {axis}, but the hemisphere says otherwise in "
                f"{first_rows(wrong, column)}. Are the columns swapped?"
            )
        if "o" in letters and "e" not in letters:
            warn(f"The O in {column.name!r} is read as west (ouest, oeste). For east, write E.")
    sides = {"w", "west"} if axis == "longitude" else {"s", "south"}
    named = set(words(str(column.name)))
    one_side = sides & named and not {"e", "east", "n", "north"} & named
    if one_side and any(word.startswith(axis[:3]) for word in named) and not (values < 0).any():
        warn(f"{column.name!r} is read as degrees {max(sides)}, so its values become negative.")
        values = -values
    return pd.Series(values, column.index, name=column.name)


def holds_pairs(column: pd.Series) -> bool:
    """Whether a column has a whole position in each cell."""
    if is_numeric(column):
        return False
    sample = column.dropna()[:20].astype(TEXT)
    named = re.search("gps|geo|coord|locat|posit|point|lat|wkt", spelling(str(column.name)))
    pair = sample.str.contains(r"\d[.°].*[\s,;]+[-+NSEW]?\s?\d+[.°]|(?i:^point)")
    return bool(named) and len(sample) > 0 and pair.mean() > 0.5


def split_pairs(column: pd.Series) -> tuple[pd.Series, pd.Series, bool]:
    """x and y from WKT points, form apps' geopoints or 'lat, lon'; and whether they are degrees."""
    text, name = column.astype(TEXT), spelling(str(column.name))
    text, extras = text.mask(is_missing_number(text)), rf"(?:\s+{_DECIMAL}){{0,2}}"
    forms = {
        "wkt": rf"(?i)^point\s*z?\s*\(\s*({_DECIMAL})\s+({_DECIMAL})[^)]*\)$",
        "lettered": r"(?i)^([^NS]+[NS]|[NS][^EW,;]+)[\s,;]*([^EW]+[EW]|[EW].+)$",
        "pair": rf"^[(\[]?\s*({_DECIMAL})\s*[\s,;]\s*({_DECIMAL}){extras}\s*[)\]]?$",
    }
    sample = text.dropna()[:20]
    form = max(forms, key=lambda form: sample.str.extract(forms[form])[0].count())
    parts = text.str.extract(forms[form])
    if (wrong := (parts[0].isna() & text.notna()).to_numpy()).any():
        raise InputError(
            f"{column.name!r} must hold two coordinates in each cell: {first_rows(wrong, column)}. "
            "Correct or empty those cells."
        )
    # ODK, KoboToolbox and SurveyCTO write latitude, longitude, altitude and accuracy. A place that
    # was picked on a map, or typed, may lack the last two.
    if form == "pair" and text.str.fullmatch(rf"{_DECIMAL}(\s+{_DECIMAL}){{3}}").any():
        form = "geopoint"
    if form == "pair" and not ("lat" in name and re.search("lon|lng", name)):
        raise InputError(
            f"{column.name!r} holds two numbers in each cell, and either could be the latitude. "
            "Rename the column 'lat lon' or 'lon lat' to give their order."
        )
    x_first = form == "wkt" or (form == "pair" and not re.search("lat.*(lon|lng)", name))
    first, second = (parts[place].rename(column.name) for place in (0, 1))
    return (first, second, form != "wkt") if x_first else (second, first, True)
