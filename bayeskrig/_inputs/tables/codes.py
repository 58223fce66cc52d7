"""Which values of a column look like codes for "no value", such as 999 and -9."""

from enum import Enum, auto

import numpy as np

from bayeskrig._inputs.tables.missing import Code, Missing
from bayeskrig._inputs.wording import counted

#: For each column, how many rows hold each code.
type Found = dict[str, dict[Code, int]]

_NINES = [10**digits - 1 for digits in range(2, 10)]
_DECIMALS = [round(nines + part, 2) for nines in _NINES[:4] for part in (0.9, 0.99)]
_USUAL = [
    *_DECIMALS,
    *(nines - less for nines in _NINES for less in range(4 if nines == 99 else 6)),
    *(nines // 9 * digit for nines in _NINES[:5] for digit in (6, 7, 8)),
    *(88.8, 888.8, 99.96, 99.97, 99.98, 999.6, 999.7, 999.8),
]
_LIMITS_OF_TYPES = [32767, 32768, 65535, 2**31 - 1, 2**31, 1e20, 1e30, 9.969209968386869e36]
_SIZES = np.array([*_USUAL, *_LIMITS_OF_TYPES, 3.4e38, 3.402823e38, 3.4028235e38])
_SIZES = np.union1d(_SIZES, _SIZES[(_SIZES % 1 > 0) | (_SIZES > 1e19)].astype(np.float32))
_CODES = np.array([*_SIZES, *-_SIZES, -9.99, -9.9, -9, -8, -7, -1])


class Kind(Enum):
    """What a column holds, as far as that bears on which values are plausible."""

    VALUE = auto()
    #: A number examined or an exposure, which is often round, and the same in many rows.
    SIZE = auto()
    #: A count that has a denominator, so that 9 among zeros and ones is no surprise.
    COUNT = auto()
    #: A coordinate, which may lie on a grid.
    PLACE = auto()


_HEAPED, _HEAP = (Kind.VALUE, Kind.COUNT), 8


def is_code(values: np.ndarray) -> np.ndarray:
    """Where a value is one that people use as a code, whether or not they did here."""
    return np.isin(values, _CODES)


def suspected(values: np.ndarray, sites: np.ndarray, kind: Kind = Kind.VALUE) -> list[float]:
    """The usual codes that the column's other values make implausible.

    A value that is repeated at one of the `sites` only, such as a village's height, counts once.
    """
    if not _may_hold_codes(values, kind):
        return []
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 2:
        return []
    places = np.searchsorted(distinct, _CODES).clip(max=len(distinct) - 1)
    usual = np.zeros(len(distinct), bool)
    usual[places[distinct[places] == _CODES]] = True
    if kind is Kind.VALUE and _has_two_answers(distinct[distinct < 7], counts[distinct < 7]):
        rest = distinct[~usual & (distinct > 2)]
        if len(rest) and set(rest) <= {7, 8, 9} and distinct[~usual].min() >= 0:
            return distinct[(distinct < 0) | (distinct > 2)].tolist()
    if usual.all():
        usual[counts.argmax()] = False
    ordinary = distinct[~usual]

    def repeats(codes: np.ndarray) -> int:
        return len(np.unique(sites[np.isin(values, codes)]))

    found: list[float] = []
    for side in (1, -1):
        rest = np.sort(side * ordinary, stable=True)
        beyond = np.sort(side * distinct[usual & (side * distinct > rest[-1])])
        for at, code in enumerate(beyond):
            run = beyond[at:][abs(beyond[at:] - code) <= max(2, abs(code) / 3)]
            if _stands_apart(side * code, side, rest, repeats(side * run), kind):
                found += (side * beyond[at:]).tolist()
                break
            rest = np.append(rest, code)
    if kind in _HEAPED:
        # Even among the other values, a heap of nines is no accident.
        for place in np.flatnonzero(usual)[np.isin(abs(distinct[usual]), _NINES)].tolist():
            around = np.delete(counts[max(place - 5, 0) : place + 6], min(place, 5))
            heap = max(_HEAP, 5 * int(around.max()))
            if len(ordinary) >= 10 and counts[place] >= heap and repeats(distinct[[place]]) >= heap:
                found.append(float(distinct[place]))
    return sorted(set(found))


def _may_hold_codes(values: np.ndarray, kind: Kind) -> bool:
    """A quick look, which spares most columns a sort."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if is_code(np.array([low, high])).any() or high in (7, 8, 9) or np.isinf([low, high]).any():
        return True
    inside = [code for nines in _NINES for code in (nines, -nines) if low < code < high]
    return kind in _HEAPED and any(np.count_nonzero(values == code) >= _HEAP for code in inside)


def _has_two_answers(distinct: np.ndarray, counts: np.ndarray) -> bool:
    """Yes and no, as 0 and 1 or as 1 and 2: beside these, a single digit is a code."""
    answers = distinct >= 0
    both = distinct[answers].tolist() in ([0, 1], [1, 2])
    return both and counts[answers].min() >= 3 and counts[answers].sum() >= 15


def _stands_apart(code: float, side: int, rest: np.ndarray, repeats: int, kind: Kind) -> bool:
    """Whether a code is too far beyond the rest, which is sorted and turned to run towards it."""
    size, nines = abs(code), np.isclose(abs(code), [9, 9.9, 9.99, *_NINES, *_DECIMALS]).any()
    if side < 0 and code > 0 and (kind is Kind.SIZE or not nines):
        return False
    only_negative = code < 0 and side < 0 and rest[-1] <= 0 and kind is not Kind.PLACE
    often = repeats >= 3 and len(rest) >= 10 and (size > 1 or rest[-1] < 0)
    if only_negative and (size >= 9 or often):
        return True
    if size == 1:
        return False
    span = rest[-1] if kind is Kind.SIZE else max(rest[-1] - rest[0], abs(rest[-1]) / 4)
    stretch = 1 + (side * code - rest[-1]) / max(span, 1e-9)
    # A long code is hardly ever met by chance, so it is as telling as a short one that is repeated.
    long = size > 999
    if kind is Kind.PLACE and not long:
        return bool(stretch >= 4)
    evidence = min(repeats + 2 * long + (code < 0), 3)
    needed = (2, 1.5, 1.15)[evidence - 1]
    if size < 100 and (kind is Kind.SIZE or not nines):
        needed **= 2
    if stretch < needed or evidence > 1:
        return bool(stretch >= needed)
    # Skewed counts leap from one large value to the next. This is Hill's estimate of how far.
    tail = np.log(rest[-min(11, len(rest) // 2 + 1) :] - rest[0] + max(span, 1e-9) / 20)
    return bool(np.log(stretch) > 3 * min((tail - tail[0]).sum() / max(len(tail) - 1, 1), 0.8))


def suspected_counts(
    counts: np.ndarray, sizes: np.ndarray, sites: np.ndarray, bounded: bool
) -> tuple[list[float], list[float]]:
    """The codes among counts and among their denominators, each judged with the other's help.

    `bounded` says that a count cannot exceed its denominator.
    """
    in_counts, in_sizes = suspected(counts, sites, Kind.COUNT), suspected(sizes, sites, Kind.SIZE)
    twins = (counts == sizes) & (counts > 50)
    twins[twins] = is_code(counts[twins])
    impossible = counts[(counts < 0) | (bounded & (counts > sizes))], sizes[sizes < 0]
    if not (in_counts or in_sizes or twins.any() or any(map(len, impossible))):
        return [], []
    plain = ~np.isin(counts, in_counts) & ~np.isin(sizes, in_sizes) & ~twins
    plain &= (sizes > 0) & (counts >= 0)
    highest = (counts[plain] / sizes[plain]).max(initial=0)

    def explained(code: float) -> bool:
        own = sizes[counts == code]
        lone = bounded and code < 100 and len(own) == 1 and code < own[0]
        return code > 0 and (lone or bool(((code <= highest * own) & (code != own)).all()))

    def borne_out(code: float) -> bool:
        own = counts[sizes == code]
        return code > 0 and bool(((own > counts[plain].max(initial=0)) & ~is_code(own)).all())

    in_counts = [code for code in in_counts if not explained(code)]
    in_sizes = [code for code in in_sizes if not borne_out(code)]
    both = np.unique(counts[twins]).tolist() if bounded and highest < 0.85 else []
    more = [np.unique(values[is_code(values)]).tolist() for values in impossible]
    return sorted({*in_counts, *both, *more[0]}), sorted({*in_sizes, *both, *more[1]})


def tally(values: np.ndarray, codes: list[float]) -> dict[Code, int]:
    """How often each code is met, under the shortest number that `missing=` takes for it."""
    counts = {code: int((values == code).sum()) for code in codes}
    return {
        int(code) if code.is_integer() and abs(code) < 1e15 else float(str(np.float32(code))): count
        for code, count in counts.items()
        if count
    }


def describe_codes(found: Found, missing: Missing | None = None) -> str:
    """The codes, and both ways to settle them."""
    held = "; ".join(
        f"{name!r} is " + ", ".join(f"{code} in {counted(n, 'row')}" for code, n in own.items())
        for name, own in found.items()
    )
    declared = missing.columns if missing else {}
    codes = {name: [*declared.get(name, ()), *own] for name, own in found.items()}
    advice = f"{held}, unlike the other values. If that stands for no value, give missing={codes}."
    if missing is None:  # the values cannot be real
        return advice
    later = ", after bk.read_survey has taken out the other codes" * any(map(declared.get, found))
    return f"{advice} If it is real, give missing={ {name: [] for name in found} }{later}."
