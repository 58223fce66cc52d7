"""Rows that are counted twice: a form that was sent again, or a table that was pasted again.

People often share all their answers by chance, so equal rows alone prove nothing.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import special

from bayeskrig._core.errors import warn
from bayeskrig._inputs.coordinates.checks import is_first
from bayeskrig._inputs.names import spelling
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.tables.values import is_numeric, read_numbers
from bayeskrig._inputs.wording import counted, first_rows

# How ODK, KoboToolbox, SurveyCTO, Survey123, Epicollect, CommCare and Survey Solutions name a form.
_FORM = re.compile(
    r"(data)?(meta)?(instanceid|(root|ec5|instance|submission)?uuid)"
    r"|globalid|submissionid|formid|interview(id|key)"
)
# What a server or an export adds, and so differs between a form and its copy.
_ADDED = re.compile(r"^_|^unnamed|submi(ssion|tted)|received|upload|sync|^(row)?index$", re.I)
_SAMPLE, _WINDOW = 20_000, 16
_CHANCE = 1e-4


def warn_about_copies(
    table: pd.DataFrame,
    site: np.ndarray,
    response: np.ndarray,
    explanatory: list[str],
    real: Collection[str],
    length: int,
) -> int:
    """Name any copies, and count them. The table had `length` rows before any was left out."""
    answers = [name for name in table if not _is_added(table[name], length)]
    for name in table:
        if _names_forms(table[name]) and (again := _sent_again(table, name, answers)).any():
            if name not in real:
                warn(
                    f"{name!r} repeats an earlier row's in {counted(int(again.sum()), 'row')}, as "
                    f"when a submission is sent twice: {first_rows(again, table[name])}. They are "
                    f"counted again. Remove them with bk.read_survey(data).drop_duplicates({name!r}"
                    f"). If they are different people, give missing={{{name!r}: []}}."
                )
            return int(again.sum())

    # A copy is at its original's site, so the rows of some sites show what all would.
    for step in dict.fromkeys([max(min(len(table) // _SAMPLE, site.max() // 12), 1), 1]):
        rows = np.flatnonzero(site % step == 0)
        original = _pasted(table.iloc[rows][answers], site[rows], response[rows], explanatory)
        if not (copies := np.flatnonzero(original >= 0)).size:
            return 0
    pairs = [f"row {table.index[at]} repeats row {table.index[original[at]]}" for at in copies[:3]]
    warn(
        f"{len(copies):,} of {len(table):,} rows look like duplicates, as when a table is pasted "
        f"twice, and are counted again: {'; '.join(pairs)}; and so on to row "
        f"{table.index[copies[-1]]}. Delete the copies; drop_duplicates() does so only if no two "
        "real rows are alike. If they are real, add a column that tells them apart."
    )
    return len(copies)


def warn_about_reports(survey: Survey, columns: list[str], real: Collection[str]) -> None:
    """Name the counts that a compilation holds twice, perhaps under two spellings of a village."""
    table, size, count = survey.table, survey.sizes, survey.response
    if size.max() == 1 or any(at in real for at in survey.formula.response_variables):
        return
    keys = pd.DataFrame(np.column_stack([survey.site, size, survey.design]))
    group = _numbered(keys)
    paired = np.flatnonzero(np.bincount(group)[group] == 2)
    first, second = paired[np.argsort(group[paired], kind="stable")].reshape(-1, 2).T
    # The chance that two samples of one size share their positives equally, given the total.
    n, half = size[first], (count[first] + count[second]) / 2
    chance = np.exp(2 * _log_choose(n, half) - _log_choose(2 * n, 2 * half)) * (half % 1 == 0)
    telling = (half > 0) & (half < n)
    equal = (count[first] == count[second])[telling].sum()
    if not equal or special.pdtrc(equal - 1, chance[telling].sum()) > _CHANCE:
        return
    number = _numbered(keys.assign(count=count))
    again, original = np.flatnonzero(~is_first(number)), table.index[is_first(number)][number]
    pairs = "; ".join(f"row {table.index[at]} repeats row {original[at]}" for at in again[:3])
    warn(
        f"{len(again):,} rows have the place and counts of an earlier row, far more than chance "
        f"explains, as when one survey is listed under two names: {pairs}. They are counted again. "
        f"Remove them with bk.read_survey(data).drop_duplicates({list(dict.fromkeys(columns))}). "
        f"If they are real, give missing={{{survey.formula.response_variables[0]!r}: []}}."
    )


def _log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    return -np.log1p(n) - special.betaln(n - k + 1, k + 1)


def _is_added(column: pd.Series, length: int) -> bool:
    """A running index, or a server's remark."""
    if _ADDED.search(str(column.name)):
        return not _FORM.fullmatch(spelling(str(column.name)))
    if not is_numeric(column) or not column.iloc[:200].is_unique or column.dtype.kind == "b":
        return False
    whole = not (read_numbers(column.iloc[:200])[0] % 1).any()
    return bool(whole and column.max() - column.min() < 1.05 * length and column.is_unique)


def _names_forms(column: pd.Series) -> bool:
    name = str(column.name)
    if name.startswith("_submission_"):  # the parent form of a repeated group's rows
        return False
    if spelling(name) == "key":
        return name == "KEY" or bool(column.iloc[:5].astype(str).str.startswith("uuid:").any())
    return name in ("_id", "__id") or bool(_FORM.fullmatch(spelling(name)))


def _sent_again(table: pd.DataFrame, name: str, answers: list[str]) -> np.ndarray:
    """The later rows of each form, unless a form is a household and has a row for each member."""
    forms = pd.factorize(table[name])[0]
    again = (forms >= 0) & ~is_first(forms)
    if not again.any():
        return again
    repeated = np.unique(forms[again])
    rows = np.flatnonzero(np.isin(forms, repeated))
    content = _numbered(table[list({name, *answers})].iloc[rows])
    alike, share = 1 - is_first(content)[again[rows]].mean(), len(repeated) / (forms.max() + 1)
    return again & (alike == 1 or share <= 0.1 or (alike >= 0.95 and share < 0.5))


def _numbered(table: pd.DataFrame) -> np.ndarray:
    """A number for each distinct row, in order of first appearance."""
    return pd.factorize(pd.util.hash_pandas_object(table, index=False))[0]


def _pasted(
    table: pd.DataFrame, site: np.ndarray, response: np.ndarray, explanatory: list[str]
) -> np.ndarray:
    """For each row that is surely a copy, its original; and -1 for the others."""
    site, result = pd.factorize(site)[0], pd.factorize(response)[0]
    original = np.full(len(site), -1)
    if site.max() + 1 == len(site):
        return original
    row = _numbered(table.set_axis(range(table.shape[1]), axis=1).assign(site=site, result=result))
    first, counts = np.flatnonzero(is_first(row)), np.bincount(row)
    if len(first) == len(row):
        return original
    unusual = result[first] != np.bincount(result[first]).argmax()
    distinct = table.iloc[first]
    keys = distinct[[name for name in explanatory if name in table]].assign(**{"": site[first]})
    if _never_disagree(distinct, keys, counts, unusual, results=result.max() + 1):
        return np.where(is_first(row), -1, first[row])
    block = _repeated_block(row, site, result)
    doubled = _doubled_sites(site[first], result[first], counts)[site]
    if (block >= 0).sum() >= doubled.sum() / 3:  # some sites look doubled by chance
        return block
    later = pd.Series(row).groupby(row).cumcount().to_numpy() >= counts[row] / 2
    return np.where(doubled & later, first[row], -1)


def _never_disagree(
    distinct: pd.DataFrame,
    keys: pd.DataFrame,
    counts: np.ndarray,
    unusual: np.ndarray,
    results: int,
) -> bool:
    """Whether rows of one identifier, or of one site and covariates, always have one result.

    Real repeats would sometimes differ. Agreeing on the commonest result says little.
    """
    binary = results <= 2
    telling = (unusual & (counts > 1) & ((counts <= 3) | (not binary))).sum()
    if telling < (2 if counts.min() > 1 and not binary else 8 if binary else 5):
        return False
    sizes = distinct.nunique()
    # A round or a year has few values. One with many may be the result again, as a prevalence.
    rounds = [keys.assign(_=distinct[name]) for name in sizes.index[sizes.between(2, results / 2)]]
    disagreeing = min(len(keys) - _numbered(at).max() - 1 for at in [keys, *rounds])
    return bool(disagreeing <= telling / 10 or sizes.max() == len(distinct))


def _doubled_sites(site: np.ndarray, result: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The sites at which every distinct row comes in pairs, if they are too many for chance."""
    kinds, sizes = np.bincount(site), np.bincount(site, counts)
    doubled = np.bincount(site, counts % 2) == 0
    # Quotas by age and sex make even counts too, but do not decide the results.
    commonest = pd.Series(site).groupby([site, result]).size().groupby(level=0).max().to_numpy()
    bits = np.minimum(kinds - 1, 2 * (kinds - commonest)).clip(max=50)
    open_to_test = sizes % 2 == 0
    odds = (doubled * 2.0**bits)[open_to_test & (bits > 0)]
    evidence = max(np.log(1 - share + share * odds).sum() for share in (0.1, 0.5, 0.99))
    return doubled & (evidence > 12)


def _repeated_block(row: np.ndarray, site: np.ndarray, result: np.ndarray) -> np.ndarray:
    """The originals of a run of rows that repeats an earlier run, result for result."""
    original = np.full(len(row), -1)
    if len(row) < 2 * _WINDOW:
        return original
    windows = pd.util.hash_array(row)
    for width in 2 ** np.arange(int(np.log2(_WINDOW))):
        windows = pd.util.hash_array(windows[:-width]) + windows[width:]
    moves, changes = (np.cumsum(np.diff(values, prepend=0) != 0) for values in (site, result))
    starts = np.flatnonzero(moves[_WINDOW - 1 :] > moves[: 1 - _WINDOW])
    number = pd.factorize(windows[starts])[0]
    shifts = np.bincount(starts - starts[is_first(number)][number], minlength=_WINDOW)
    shifts[:_WINDOW] = 0
    answer = pd.factorize(site * (result.max() + 1) + result)[0]
    surprise = np.cumsum(np.log(np.bincount(site)[site] / np.bincount(answer)[answer]))
    for shift in (at for at in np.argsort(shifts)[-3:] if shifts[at]):
        edges = np.diff(row[shift:] == row[:-shift], prepend=False, append=False)
        begin, end = np.flatnonzero(edges).reshape(-1, 2).T - [[0], [1]]
        sure = (moves[end] - moves[begin] >= 2) & (changes[end] - changes[begin] >= 6)
        sure &= surprise[end] - surprise[begin] > 2 * np.log(len(row)) + 6
        for low, high in zip(begin[sure], end[sure] + 1, strict=True):
            original[low + shift : high + shift] = np.arange(low, high)
    return original
