"""What the text of a formula says, before any table is read."""

import ast
import keyword
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import formulaic
from formulaic.parser.types import Factor

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.formula.expressions import names_in, parse
from bayeskrig._inputs.formula.special_terms import (
    HAS_LINE,
    Call,
    Summands,
    take_out,
)
from bayeskrig._inputs.names import spelling

_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
CLASSES = ("C(", "factor(")
_LONGEST_FORMULA = 10_000


def quote(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def quote_columns(text: str, columns: Iterable[str]) -> str:
    """Put backticks round names with spaces or punctuation, so that users need not."""
    columns = list(columns)
    known = {spelling(name) for name in columns}
    odd = [
        name
        for name in sorted(columns, key=len, reverse=True)
        if quote(name) != name
        and re.search(r"[^\W\d]", name)
        # With columns `a`, `b` and `a-b`, a bare a-b keeps its meaning in a formula.
        and not (
            len(parts := re.split(r"[-+*/:]", name)) > 1 and known >= set(map(spelling, parts))
        )
    ]
    if not odd:
        return text
    names = "|".join(re.escape(name).replace(r"\ ", r"\s+") for name in odd)
    pattern = re.compile(rf"{_QUOTED}|(?<![\w.])({names})(?![\w.(])", re.IGNORECASE)
    return pattern.sub(lambda found: f"`{found[1]}`" if found[1] else found[0], text)


def formula_sides(formula: object, columns: list[str]) -> tuple[str, str]:
    """The two sides of a formula; either may be empty."""
    if formula is None:
        return "", ""
    if not isinstance(formula, str):
        raise InputError(
            f"The formula must be text such as 'positive ~ rain', not {type(formula).__name__}."
        )
    left, _, right = quote_columns(formula, columns).partition("~")
    return left.strip(), right.strip()


@dataclass(frozen=True)
class ParsedFormula:
    """The response, factors, groups and calls of a formula, and the columns that they read."""

    text: str
    #: The names of its coefficients, once it is fitted.
    terms: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.text) > _LONGEST_FORMULA:
            raise InputError(f"A formula may have at most {_LONGEST_FORMULA:,} characters.")
        try:
            for node in (self._left, *self._status.values(), *self._trend_nodes):
                names_in(node)
        except InputError as error:
            raise InputError(self._restore(str(error))) from None
        except (SyntaxError, ValueError, RecursionError, formulaic.errors.FormulaicError) as error:
            raise InputError(
                f"The formula {self.text!r} cannot be read: "
                f"{self._restore(str(error).splitlines()[0])} Write it like "
                "'positive ~ elevation + log(rain)', with `backticks` round unusual names."
            ) from None

    @cached_property
    def _aliased(self) -> tuple[str, dict[str, str]]:
        """The text with a plain stand-in for each unusual name, and what they stand for."""
        aliases: dict[str, str] = {}

        def stand_in(found: re.Match[str]) -> str:
            name = found[2] or found[0].strip("`")
            if found[0][0] in "'\"" or (found[0].isascii() and found[0].isidentifier()):
                return found[0]
            return aliases.setdefault(name, f"_column{len(aliases)}_")

        text = re.sub(rf"""\bQ\((['"])(.*?)\1\)|{_QUOTED}|[^\W\d]\w*""", stand_in, self.text)
        return text, {alias: name for name, alias in aliases.items()}

    def _restore(self, text: str) -> str:
        return re.sub(r"_column\d+_", lambda found: self._aliased[1].get(found[0], found[0]), text)

    @cached_property
    def _whole_left(self) -> ast.expr:
        return parse(self._aliased[0].partition("~")[0])

    @cached_property
    def _censored(self) -> ast.Call | None:
        left = self._whole_left
        calls = [at for at in ast.walk(left) if isinstance(at, ast.Call)]
        if not (calls := [at for at in calls if ast.unparse(at.func) == "censored"]):
            return None
        options = {option.arg for option in calls[0].keywords}
        sizes = (1,) if options else (1, 2)
        allowed = options <= {"left", "right"} or options == {"status"}
        if calls != [left] or len(calls[0].args) not in sizes or not allowed:
            raise InputError(
                "censored() goes round the whole response, as in censored(log(value), status), "
                "censored(value, left=below_limit), or censored(value) for cells such as <0.5."
            )
        return calls[0]

    @property
    def _left(self) -> ast.expr:
        return self._censored.args[0] if self._censored else self._whole_left

    @property
    def _status(self) -> dict[str, ast.expr]:
        """What says which rows are censored: `status`, or else `left` and `right`."""
        if (call := self._censored) is None:
            return {}
        status = {"status": call.args[1]} if call.args[1:] else {}
        return status | {str(k.arg): k.value for k in call.keywords}

    @cached_property
    def _parts(self) -> Summands:
        return take_out(self._aliased[0].partition("~")[2])

    @cached_property
    def _offsets(self) -> list[ast.expr]:
        return [parse(code) for code in self._parts.offsets]

    @cached_property
    def _calls(self) -> list[ast.Call]:
        nodes = [parse(code) for code in self._parts.calls]
        calls = [node for node in nodes if isinstance(node, ast.Call) and node.args]
        if len(calls) < len(nodes):
            raise ValueError("A term that is a function takes a column, and stands by itself.")
        return calls

    @cached_property
    def _arguments(self) -> dict[str, ast.expr]:
        return {self._restore(ast.unparse(at)): at for call in self._calls for at in call.args}

    @cached_property
    def calls(self) -> list[Call]:
        return [
            Call(
                ast.unparse(call.func),
                tuple(self._restore(ast.unparse(node)) for node in call.args),
                {str(option.arg): self._constant(option.value) for option in call.keywords},
            )
            for call in self._calls
        ]

    def _constant(self, node: ast.expr) -> object:
        try:
            return ast.literal_eval(node)
        except ValueError:
            text = self._restore(ast.unparse(node))
            raise InputError(f"A term's option must be a number or text, not {text}.") from None

    @property
    def _trend_nodes(self) -> list[ast.expr]:
        return [*self._factors.values(), *self._offsets, *self._arguments.values()]

    @cached_property
    def _groups(self) -> dict[str, list[str]]:
        """Each group's name, and the columns whose combinations are its levels."""
        groups = ([*map(self._restore, names)] for names in self._parts.groups)
        return {":".join(names): names for names in groups}

    @cached_property
    def _right(self) -> list[list[str]]:
        """The factors of each term. The intercept has none."""
        text = self._parts.ordinary
        operators, calls = re.sub(_QUOTED, "a", text), 1
        while calls:
            operators, calls = re.subn(r"\w\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\}", "a", operators)
        # Formulaic's parser evaluates calls on the left of a `~`, so it must never see one.
        if "~" in text or "|" in operators:
            raise InputError(
                f"The formula {self.text!r} must have one '~', and '|' only in a term of its own, "
                "as in 'positive ~ rain + (1 | survey)'."
            )
        if re.search(r"(\*\*|\^)[\s(]*(\d\d|[5-9])", operators) or operators.count("*") > 12:
            raise InputError("The formula has too many interactions. Write out those you need.")
        try:
            parsed: Any = formulaic.Formula(text.replace("\n", " "))
        except AttributeError:  # how formulaic fails on "[)"
            raise ValueError("Its brackets do not match.") from None
        terms = [[factor for factor in term.factors if factor.expr != "1"] for term in parsed]
        if any(f.eval_method is Factor.EvalMethod.LITERAL for term in terms for f in term):
            raise InputError(f"Put arithmetic in {self.text!r} inside I(), as in I(2 * rain).")
        written = [[factor.expr for factor in term] for term in terms]
        return written + [[code] for code in self._lines if [code] not in written]

    @property
    def _lines(self) -> list[str]:
        """The covariates that calls bring with them. Once fitted, its terms say which."""
        codes = [
            ast.unparse(node.args[0])
            for node, call in zip(self._calls, self.calls, strict=True)
            if (
                call.arguments[0] in self.terms
                if self.terms
                else call.function in HAS_LINE and HAS_LINE[call.function](call.options)
            )
        ]
        return [*dict.fromkeys(codes)]

    @cached_property
    def _factors(self) -> dict[str, ast.expr]:
        return {self._restore(code): parse(code) for term in self._right for code in term}

    def _names(self, *nodes: ast.expr) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._restore(n) for node in nodes for n in names_in(node)))

    @property
    def response(self) -> str:
        return self._restore(ast.unparse(self._left))

    @property
    def response_variables(self) -> tuple[str, ...]:
        return self._names(self._left)

    @property
    def censored(self) -> bool:
        return self._censored is not None

    @property
    def status_variables(self) -> tuple[str, ...]:
        return self._names(*self._status.values())

    @property
    def rounds(self) -> str | None:
        """The name of the table in `treated(rounds)`."""
        return next(map(self._restore, self._parts.rounds), None)

    @property
    def trend_variables(self) -> tuple[str, ...]:
        return self._names(*self._trend_nodes)

    @property
    def group_variables(self) -> tuple[str, ...]:
        """The columns that groups read, which a target may lack."""
        return tuple(dict.fromkeys(name for names in self._groups.values() for name in names))

    @property
    def districts(self) -> tuple[str, ...]:
        """The groups whose levels are all the polygons of a layer, which no target may lack."""
        return tuple(map(self._restore, self._parts.districts))

    @property
    def has_offset(self) -> bool:
        return bool(self._offsets)

    def as_classes(self, variable: str) -> bool:
        """Whether the formula writes `C(variable)`."""
        written = [node for name, node in self._factors.items() if name.startswith(CLASSES)]
        return variable in self._names(*written)

    @property
    def intercept(self) -> bool:
        return [] in self._right
