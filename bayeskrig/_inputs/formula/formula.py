"""A formula that remembers how it encoded the survey, as plain data."""

import ast
import copy
import json
from dataclasses import dataclass, field, replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C

from bayeskrig._core.errors import InputError
from bayeskrig._core.state import State
from bayeskrig._inputs.formula.expressions import Categories, evaluate, label, names_in
from bayeskrig._inputs.formula.parsing import CLASSES, ParsedFormula
from bayeskrig._inputs.formula.special_terms import (
    NO_LEVEL,
    Columns,
    level_codes,
    level_names,
)
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.names import column_of, match_column
from bayeskrig._inputs.tables.values import as_numbers, check_covariate, is_numeric
from bayeskrig._inputs.wording import listed


@dataclass(frozen=True)
class Formula(ParsedFormula):
    """A model formula. `fitted` fixes its categories, centres and knots on a table.

    Its design has a column for each term, and then any offset, each group's code, each argument
    of a call, the code of its treatment, and the time.
    """

    levels: dict[str, list[str]] = field(default_factory=dict)
    state: State = field(default_factory=dict, repr=False, compare=False)
    #: The column of times, if the field changes with time.
    time: str | None = None
    #: The levels of each `(1 | group)` and `bym2(district)`.
    groups: dict[str, list[str]] = field(default_factory=dict, repr=False)

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns or rasters that the right side needs."""
        return tuple(dict.fromkeys([*filter(None, [self.time]), *self.trend_variables]))

    @property
    def needs(self) -> tuple[str, ...]:
        """Those, the columns of groups, and any table of rounds."""
        rounds = filter(None, [self.rounds])
        return tuple(dict.fromkeys([*self.variables, *self.group_variables, *rounds]))

    @property
    def _widths(self) -> list[int]:
        widths = len(self.terms), self.has_offset, len(self._groups), len(self._arguments)
        return [*widths, len(self._parts.rounds)]

    @property
    def width(self) -> int:
        """How many columns the design has."""
        return sum(self._widths) + (self.time is not None)

    @property
    def labels(self) -> np.ndarray:
        """Which columns of the design hold a code or the time, and so have no mean."""
        widths = [*self._widths, self.time is not None]
        return np.repeat([False, False, True, False, True, True], widths)

    def split(self, design: np.ndarray) -> Columns:
        terms, offset, groups, arguments, *last = np.split(design, np.cumsum(self._widths), axis=1)
        history, time = (column.sum(axis=1) for column in last)
        named = dict(zip(self._arguments, arguments.T, strict=True))
        return Columns(terms, offset.sum(axis=1), groups.astype(np.int64), named, history, time)

    def without_levels(self, design: np.ndarray) -> np.ndarray:
        """A copy that names no group's level."""
        start, design = sum(self._widths[:2]), design.copy()
        design[:, start : start + len(self._groups)] = NO_LEVEL
        return design

    def without_treatment(self, design: np.ndarray) -> np.ndarray:
        """A copy for places that were never treated."""
        design = design.copy()
        design[:, sum(self._widths[:-1]) : sum(self._widths)] = 0
        return design

    def with_levels(self, design: np.ndarray, frame: pd.DataFrame) -> np.ndarray:
        """A copy with the levels of those groups whose columns are all in `frame`."""
        design = design.copy()
        for column, (group, names) in enumerate(self._groups.items(), sum(self._widths[:2])):
            if set(names) <= set(frame):
                design[:, column] = level_codes([frame[at] for at in names], self.groups[group])
        return design

    @property
    def categorical_variables(self) -> tuple[str, ...]:
        return self._names(*(self._factors[name] for name in self.levels))

    def evaluate_response(self, frame: pd.DataFrame) -> np.ndarray:
        values = self._evaluate(self.response, self._left, frame, {})
        if not (isinstance(values, np.ndarray) and values.dtype.kind in "biuf"):
            raise InputError(f"The response {self.response!r} must be one column of numbers.")
        return values.astype(float)

    def evaluate_status(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        found = {
            key: self._evaluate("censored()", at, frame, {}) for key, at in self._status.items()
        }
        return {key: np.asarray(getattr(at, "values", at)) for key, at in found.items()}

    def fitted(
        self, frame: pd.DataFrame, districts: dict[str, list[str]] | None = None
    ) -> "Formula":
        """This formula with the encoding that `frame` gives it, and these levels of districts."""
        state: State = {}
        levels = {}
        for name, node in self._factors.items():
            if not name.startswith(CLASSES):
                for variable in self._names(node):
                    check_covariate(column_of(frame, variable, "the formula"))
            values = self._evaluate(name, node, frame, state)
            if isinstance(values, Categories):
                levels[name] = _levels(name, values)
        self._numbers(frame, state)
        groups = {name: level_names(self._group_columns(name, frame))[1] for name in self._groups}
        groups |= {name: (districts or self.groups)[name] for name in self.districts}
        draft = Formula(self.text, (), levels, state, self.time, groups)
        terms = tuple(draft._matrix(frame.iloc[:1])[0].columns)
        check_size(len(terms), "terms", "The model", "Use fewer categories or interactions.")
        return Formula.from_json(replace(draft, terms=terms).to_json())

    def design(self, frame: pd.DataFrame) -> np.ndarray:
        """The design without the intercept's column, encoded as the survey was."""
        design, unseen = self.design_where_known(frame)
        if unseen:
            raise InputError(f"{unseen} Merge it with a known one, or leave those places out.")
        return design

    def design_where_known(self, frame: pd.DataFrame) -> tuple[np.ndarray, str]:
        """The design with NaN for categories the survey lacks, and a sentence naming them."""
        if not len(frame):
            return np.empty((0, self.width)), ""
        if not self.terms:
            return np.column_stack([np.empty((len(frame), 0)), *self._extras(frame)]), ""
        size = len(frame) * len(self.terms)
        check_size(size, "design values", "The design", "Use fewer rows or terms.")
        matrix, unknown, unseen = self._matrix(frame)
        design = np.array(matrix[list(self.terms)], dtype=float, order="C")
        design[unknown] = np.nan
        extras = self._extras(frame)
        return np.column_stack([design, *extras]) if extras else design, unseen

    def _group_columns(self, group: str, frame: pd.DataFrame) -> list[pd.Series]:
        found = [match_column(frame, name) for name in self._groups[group]]
        return [frame[name] if name else pd.Series(np.nan, frame.index) for name in found]

    def _numbers(self, frame: pd.DataFrame, state: State) -> tuple[list[np.ndarray], ...]:
        """The offsets, and the arguments of calls."""

        def column(name: str, node: ast.expr) -> np.ndarray:
            if not isinstance(values := self._evaluate(name, node, frame, state), np.ndarray):
                raise InputError(f"{name} must be one column of numbers.")
            return values

        offsets = [column("An offset", node) for node in self._offsets]
        return offsets, [column(name, node) for name, node in self._arguments.items()]

    def _extras(self, frame: pd.DataFrame) -> list[np.ndarray]:
        offsets, arguments = self._numbers(frame, copy.deepcopy(self.state))
        columns = [np.sum(offsets, axis=0)] if offsets else []
        for group, levels in self.groups.items():
            columns.append(level_codes(self._group_columns(group, frame), levels))
        columns += arguments
        if self.rounds is not None:
            columns.append(frame[self.rounds].to_numpy(float))
        if self.time is not None:
            columns.append(column_of(frame, self.time, "time=").to_numpy(float))
        return columns

    def _matrix(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, str]:
        state = copy.deepcopy(self.state)
        unknown = np.zeros(len(frame), dtype=bool)
        factors, unseen = {}, []
        for name, node in self._factors.items():
            values = self._evaluate(name, node, frame, state)
            if name in self.levels:
                classes = values if isinstance(values, Categories) else Categories(values)
                codes, found = pd.factorize(pd.Series(classes.values))
                known = self.levels[name]
                places = pd.Index(known).get_indexer(pd.Index([label(v) for v in found]))
                if new := [label(value) for value in found[places < 0]]:
                    unseen.append(
                        f"{name} has the level {listed(sorted(new), 10)}, which the survey does "
                        f"not have (it has {listed(known, 10)})."
                    )
                codes = np.append(places, -1)[codes]
                unknown |= codes < 0
                column = pd.Series(pd.Categorical.from_codes(codes.clip(0), pd.Index(known)))
                values = C(column, classes.contrasts, levels=known)
            elif isinstance(values, Categories):
                values = as_numbers(pd.Series(values.values, name=name)).to_numpy()
            factors[name] = values
        names = [[*map(self._restore, term)] for term in self._right]
        if self.intercept and ["Intercept"] in names and "Intercept" not in self.levels:
            # Formulaic would overwrite its own column of that name.
            names[names.index(["Intercept"])] = ["I(Intercept)"]
            factors["I(Intercept)"] = factors["Intercept"]
        terms = [
            Term(Factor(name, eval_method="lookup") for name in term)
            if term
            else Term([Factor("1", eval_method="literal")])
            for term in names
        ]
        try:
            matrix = formulaic.SimpleFormula(terms).get_model_matrix(
                pd.DataFrame(index=range(len(frame))), context=factors, na_action="ignore"
            )
        except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
            raise InputError(f"The formula {self.text!r} cannot be encoded: {error}") from None
        return pd.DataFrame(matrix).iloc[:, int(self.intercept) :], unknown, " ".join(unseen)

    def _evaluate(self, name: str, node: ast.expr, frame: pd.DataFrame, state: State) -> Any:
        variables = {}
        for alias in names_in(node):
            column = column_of(frame, self._restore(alias), "the formula")
            numeric = is_numeric(column)
            variables[alias] = as_numbers(column).to_numpy() if numeric else column.array
        try:
            with np.errstate(all="ignore"):
                values = evaluate(node, variables, state)
        except InputError:
            raise
        except (ValueError, TypeError, ArithmeticError, LookupError, RuntimeError) as error:
            raise InputError(f"{name} in the formula cannot be computed: {error}") from None
        if isinstance(values, pd.api.extensions.ExtensionArray):
            return Categories(values)
        column = values.values if isinstance(values, Categories) else values
        if not isinstance(column, dict) and np.shape(column) != (len(frame),):
            raise InputError(f"{name} in the formula must give one value for each row.")
        return values.astype(float) if isinstance(values, np.ndarray) else values

    def to_json(self) -> str:
        def encode(value: object) -> object:
            if isinstance(value, dict):
                return {"pairs": [[key, encode(item)] for key, item in value.items()]}
            if isinstance(value, np.ndarray | np.generic):
                return {"array": value.tolist()}
            return value

        state = encode(self.state)
        return json.dumps([self.text, self.terms, self.levels, state, self.time, self.groups])

    @classmethod
    def from_json(cls, stored: str) -> "Formula":
        def decode(value: Any) -> Any:
            if not isinstance(value, dict):
                return value
            if "array" in value:
                return np.array(value["array"])
            return {key: decode(item) for key, item in value["pairs"]}

        text, terms, levels, state, time, groups = json.loads(stored)
        return cls(text, tuple(terms), levels, decode(state), time, groups)


def _levels(name: str, classes: Categories) -> list[str]:
    """The levels that occur, in the order asked for, or the column's own, or sorted."""
    present = list(map(label, pd.Categorical(classes.values).remove_unused_categories().categories))
    check_size(len(present), "terms", name, "Is it an identifier, or a number stored as text?")
    if len(present) < 2:
        raise InputError(
            f"{name} is constant: its only level is {listed(present)}. Take it out of the formula."
        )
    if classes.levels is None:
        return present
    asked = [label(level) for level in classes.levels]
    if missing := [level for level in present if level not in asked]:
        raise InputError(f"The levels given in {name} lack {listed(missing)}. Add them.")
    return [level for level in asked if level in present]
