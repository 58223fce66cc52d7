"""Codes for no value that a raster does not declare. They are named, and never dropped."""

import re

import numpy as np

from bayeskrig._core.errors import already_said, warn_once
from bayeskrig._inputs.rasters.band import Band, patches
from bayeskrig._inputs.wording import counted

#: No code this large is a real value by chance.
UNMISTAKABLE = 9990
#: The ends of the types, and nines. Producers count down from them for further codes.
_ANCHORS = (128, 255, 9999, 32768, 65535, 2**31, 2**32)
_RUN = 9
_SMALL_CODES = (0, -1, -9, 99, -99)
#: Codes that may lie among the real values, as of a population.
_INNER_CODES = (-9999, 9999, 32767, 65535, 99999)
_VARIED = 8


def warn_about_values(
    band: Band, key: str, values: np.ndarray, cells: np.ndarray, noun: str
) -> None:
    """Say once what cannot be told of these values, which are about to be used.

    `noun` is what stands on the cells; "person" for a population, whose 0 is nobody.
    """
    subject = band.named(f"The raster {key!r}")
    for number, warning in enumerate(band.warnings):
        if not (noun == "person" and warning.startswith("has 0 as")):  # empty or real, it is nobody
            warn_once(f"attributes {number} of {key}", f"{subject} {warning}")
    if band.missing == () or codes_named(key):
        return
    known = ~np.isnan(values)
    used, suspect = band.encoding.repack(values[known]), band.encoding.suspect
    if not codes_among(used, suspect, hasty=True):
        return
    # A few values, or a part of a map, say little of what is usual in the raster.
    numbers, all_of_it = band.encoding.repack(band.sample), len(patches(*band.shape)) == 1
    if not all_of_it or not numbers.size:
        distinct = np.unique(cells[known] @ [len(band.x), 1], return_index=True)[1]
        seen = used[distinct]
        numbers = np.concatenate([numbers[~np.isin(numbers, codes_among(seen, hasty=True))], seen])
    codes = [at for at in codes_among(numbers, suspect) if _matters(at, band, numbers, noun)]
    if not (hits := int(np.isin(used, codes).sum())):
        return
    coded, (scale, offset) = np.isin(numbers, codes), (band.encoding.scale, band.encoding.offset)
    shown = ", ".join(map(_written, codes))
    count = ("" if all_of_it else "at least ") + counted(int(coded.sum()), "cell")
    under = f", under {counted(hits, noun)}" if noun in ("site", "point") else ""
    rest = numbers[~coded] * scale + offset
    others = ""
    if rest.size:
        others = f" Its other values run from {rest.min():.4g} to {rest.max():.4g}."
    listing = ", ".join(map(_written, [*(band.missing or ()), *codes]))
    warn_once(
        f"codes of {key}",
        f"{subject} holds {shown}{' before unpacking' * band.encoding.packed} in {count}{under}, "
        f"which looks like a code for no value, and was used as it is.{others} If it is one, give "
        f"missing={{{key!r}: [{listing}]}} or bk.Raster(..., missing=[{listing}]). If the values "
        "are real, give bk.Raster(..., missing=[]).",
    )


def codes_named(key: str) -> bool:
    return already_said(f"codes of {key}")


def _written(code: float) -> str:
    return f"{code:.0f}" if code % 1 == 0 and abs(code) < 1e12 else f"{code:.9g}"


def _matters(code: float, band: Band, numbers: np.ndarray, noun: str) -> bool:
    if band.missing is not None and abs(code) < UNMISTAKABLE:  # the user has listed the codes
        return False
    lone = np.count_nonzero(numbers == code) == 1
    if noun == "person":  # a city is far from all other cells; negative people are named apart
        return code >= UNMISTAKABLE or (code in (255, 999) and not lone)
    # Packing often stretches the greatest value to the end of the type.
    return not (lone and band.encoding.packed and code in (32766, 32767, 65534, 65535))


def codes_among(numbers: np.ndarray, any_end: bool = False, hasty: bool = False) -> list[float]:
    """The usual codes, where they stand apart from the other numbers.

    With `any_end`, so may any repeated extreme. A `hasty` search gives all that it cannot clear.
    """
    peeled: list[tuple[float, np.ndarray]] = []
    rest = numbers
    while rest.size:
        ends = [float(rest.min()), float(rest.max())]
        if not (suspects := [end for end in ends if _is_usual(end)]):
            break
        code = max(suspects, key=abs)
        anchor = _anchor(code)
        own = rest == code if anchor is None else np.abs(rest - anchor) <= _RUN
        peeled.append((code, rest[own]))
        rest = rest[~own]
    found = []
    for code, own in reversed(peeled):
        if _is_code(code, len(own), rest, hasty):
            found += np.unique(own).tolist()
        else:
            rest = np.concatenate([rest, own])
    if not rest.size:
        return sorted(found)
    low, high = float(rest.min()), float(rest.max())
    found += [at for at in _INNER_CODES if low <= at <= high and _is_heaped(at, rest, hasty)]
    for end in (low, high) if any_end else ():
        others = rest[rest != end]
        apart = not others.size or np.abs(others - end).min() > np.ptp(others)
        if apart and (hasty or (len(rest) - len(others) > 2 and _variety(others) >= _VARIED)):
            found.append(end)
    return sorted(set(found))


def _anchor(number: float) -> float | None:
    near = (at for at in _ANCHORS if 0 <= at - abs(number) <= (_RUN if at > 128 else 1))
    anchor = next(near, None) if number % 1 == 0 else None
    return anchor and np.copysign(anchor, number)


def _is_usual(number: float) -> bool:
    nines = re.match(r"9\.99+0*e", f"{abs(number):.5e}") or abs(number) in (999_999, 9_999_999)
    return bool(nines or _anchor(number)) or number in _SMALL_CODES or abs(number) >= 1e19


def _variety(numbers: np.ndarray) -> int:
    return len(np.unique(numbers[:: len(numbers) // 50_000 + 1]))


def _is_code(code: float, count: int, others: np.ndarray, hasty: bool) -> bool:
    certain = abs(code) >= UNMISTAKABLE or code <= -99
    if not others.size:
        return hasty or certain
    if not stands_apart(code, others):
        return False
    if hasty or (code <= -99 and others.min() >= 0):
        return True
    gap = max(others.min() - code, code - others.max())
    if count == 1 and code and gap <= np.ptp(others) * (0.5 if certain else 2):
        return False  # the tail of a skewed variable
    # A mask or a few classes may be numbered anyhow.
    return certain or abs(code) >= 999 or _variety(others) >= (3 if code else _VARIED)


def stands_apart(code: float, others: np.ndarray) -> bool:
    low, high = others.min(), others.max()
    gap = max(low - code, code - high)
    if code == 0:
        return bool(gap > 0 and gap > 2.5 * others.std())
    share = 0.05 if abs(code) >= UNMISTAKABLE else 0.5
    return bool(gap > share * (high - low) or (code <= -99 and low >= 0))


def _is_heaped(code: float, numbers: np.ndarray, hasty: bool) -> bool:
    """Whether far more cells hold the code than any number near it."""
    count = int(np.count_nonzero(numbers == code))
    if hasty or count < 3:
        return hasty and count > 0
    near = numbers[(np.abs(numbers - code) < abs(code) / 4) & (numbers != code)]
    repeats = np.unique(near, return_counts=True)[1]
    return bool(count > 4 * repeats.max(initial=1) and count > len(near) / 100)
