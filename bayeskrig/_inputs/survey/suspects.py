"""Looking for undeclared codes in the columns that a model reads, and naming them once."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.names import is_named
from bayeskrig._inputs.survey.response import Response
from bayeskrig._inputs.tables.codes import (
    Found,
    Kind,
    describe_codes,
    suspected,
    suspected_counts,
    tally,
)
from bayeskrig._inputs.tables.missing import Code, Missing
from bayeskrig._inputs.tables.times import as_times
from bayeskrig._inputs.tables.values import is_numeric, read_numbers

# What spreadsheets, databases and programs write for an empty date.
_NO_DATES = ("1899-12-30", "1899-12-31", "1900-01-01", "1960-01-01", "1970-01-01")


@dataclass
class Suspects:
    """The columns to look at. Those that `missing=` calls real are passed over."""

    missing: Missing
    kinds: dict[str, Kind] = field(default_factory=dict)
    #: The columns of a count and of its denominator, and whether one bounds the other.
    counts: tuple[str, str, bool] | None = None
    time: str | None = None
    #: More values of some columns, to judge by: the survey's, for a table of points.
    known: Mapping[str, np.ndarray] = field(default_factory=dict)

    def add(self, kind: Kind, columns: Iterable[str | None]) -> None:
        self.kinds |= dict.fromkeys(filter(None, columns), kind)

    def add_outcome(self, outcome: Response) -> None:
        name = str(outcome.response.name)
        if outcome.denominator is None:
            return
        if outcome.denominator.name not in outcome.sources:
            self.add(Kind.COUNT, [*outcome.sources, *{name} & self.kinds.keys()])
            return
        self.add(Kind.SIZE, outcome.sources)
        if name in self.kinds and not is_named(name, "prevalence"):
            self.counts = name, outcome.sources[0], outcome.kind == "binomial"

    def find(
        self, table: pd.DataFrame, rows: np.ndarray | None = None, sites: np.ndarray | None = None
    ) -> Found:
        """The codes in some of the rows, which lie at these sites."""
        rows = np.arange(len(table)) if rows is None else rows
        sites = rows if sites is None else sites
        values = {
            name: read_numbers(table[name])[0][rows]
            for name in table
            if name in self.kinds and is_numeric(table[name]) and table[name].dtype.kind != "b"
        }
        codes: dict[str, list[float]] = {}
        if self.counts and set(self.counts[:2]) <= values.keys():
            count, size, bounded = self.counts
            codes[count], codes[size] = suspected_counts(
                values[count], values[size], sites, bounded
            )
        for name in values.keys() - codes.keys():
            pooled = values[name], sites
            if (known := self.known.get(name)) is not None:
                pooled = np.append(values[name], known), np.append(sites, np.full(len(known), -1))
            codes[name] = suspected(*pooled, self.kinds[name])
        found: Found = {name: tally(own, codes[name]) for name, own in values.items()}
        if self.time is not None and self.time in table:
            found[self.time] = found.get(self.time, {}) | _empty_dates(table[self.time].iloc[rows])
        return {name: own for name, own in found.items() if own and name not in self.missing.real}

    def warn(self, found: Found) -> None:
        if found:
            warn(describe_codes(found, self.missing))

    @contextlib.contextmanager
    def explaining(self, table: pd.DataFrame) -> Iterator[None]:
        """Add any codes to a refusal, since they are its likely cause."""
        try:
            yield
        except InputError as error:
            if found := self.find(table):
                raise InputError(f"{error} {describe_codes(found, self.missing)}") from None
            raise


def _empty_dates(column: pd.Series) -> dict[Code, int]:
    """Stand-ins for a date or a year, long before or after all the others."""
    counts = column.value_counts()
    try:
        years, dated = as_times(counts.index.to_series())
    except InputError:
        return {}
    if dated:
        labels = counts.index.astype(str).str[:10]
        stand_ins = as_times(pd.Series(_NO_DATES))[0]
        usual = (years.isin(stand_ins) | (years >= 2999) | (years < 1000)).to_numpy()
    else:
        labels, usual = counts.index, years.isin([0, 1900]).to_numpy()
    rest = years[~usual & (years < 2100)]
    if not rest.min() > 1900:
        return {}
    far = np.maximum(rest.min() - years, years - rest.max()) > max(15, np.ptp(rest))
    named = zip(labels[usual & far], counts.to_numpy()[usual & far], strict=True)
    return {label if dated else int(label): int(count) for label, count in named}
