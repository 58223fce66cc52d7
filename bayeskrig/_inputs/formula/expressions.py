"""The arithmetic inside a formula's factors, such as `log(access + 1)`.

Formulaic would hand each factor to Python's `eval`. A formula may come from a saved fit, so
we walk its syntax tree ourselves, and only what is listed here can ever run.
"""

import ast
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS, ContrastsRegistry
from formulaic.transforms.contrasts import Contrasts
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray
from scipy import special

from bayeskrig._core.errors import InputError
from bayeskrig._core.state import State
from bayeskrig._inputs.limits import check_size


@dataclass(frozen=True)
class Categories:
    """What `C(values, contrasts, levels=...)` asks for."""

    values: np.ndarray | ExtensionArray
    contrasts: Contrasts | None = None
    levels: Iterable[object] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.contrasts, Contrasts | None):
            raise TypeError('after the column, C() takes Treatment("level") or Sum()')


def _plain(function: Callable[..., np.ndarray], count: int) -> Callable[..., np.ndarray]:
    """A NumPy function with exactly its inputs, since one more would be written into."""

    def call(*values: ArrayLike) -> np.ndarray:
        if len(values) != count:
            raise TypeError(f"the function takes {count} argument(s), not {len(values)}")
        return function(*(np.asarray(value, dtype=float) for value in values))

    return call


_UNARY = (
    *("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "cbrt", "square", "abs"),
    *("sign", "floor", "ceil", "sin", "cos", "tan", "tanh", "arcsin", "arctan", "arcsinh"),
    *("radians", "deg2rad"),
)
_NUMPY = {
    **{name: _plain(getattr(np, name), 1) for name in _UNARY},
    **{name: _plain(getattr(np, name), 2) for name in ("minimum", "maximum", "power", "hypot")},
    **{name: _plain(getattr(np, name), 3) for name in ("clip", "where")},
}
_STATEFUL = {
    name: TRANSFORMS[name] for name in ("scale", "center", "standardize", "poly", "bs", "cr", "cc")
}
_FUNCTIONS: dict[str, Callable[..., object]] = {
    **_NUMPY,
    **_STATEFUL,
    "logit": _plain(special.logit, 1),
    "I": lambda values: values,
    "C": Categories,
    "factor": Categories,
    "Treatment": lambda reference: ContrastsRegistry.treatment(label(reference)),
    "Sum": ContrastsRegistry.sum,
    **{f"np.{name}": function for name, function in _NUMPY.items()},
    "contr.treatment": lambda base: ContrastsRegistry.treatment(label(base)),
    "contr.sum": ContrastsRegistry.sum,
}
_CONSTANTS = {"np.pi": np.pi, "contr.sum": ContrastsRegistry.sum()}
_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


def label(value: object) -> str:
    """A category's name, the same whether it was stored as 2, 2.0 or "2"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def parse(code: str) -> ast.expr:
    # In a formula `^` means a power, as in R, and must bind as tightly as one.
    return ast.parse(code.strip().replace("^", "**"), mode="eval").body


def names_in(node: ast.expr) -> list[str]:
    """The variables that an expression reads. Anything not allowed is refused."""
    parts: list[ast.expr]
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Constant(value=int() | float() | str() | None):
            parts = []
        case ast.Attribute() if ast.unparse(node) in _CONSTANTS:
            parts = []
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            pass
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _ARITHMETIC:
            parts = [operand]
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _ARITHMETIC:
            parts = [left, right]
        case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _COMPARISONS:
            parts = [left, right]
        case ast.Call(args=arguments, keywords=options) if _is_allowed(node):
            parts = [*arguments, *(option.value for option in options)]
        case _:
            plain = ", ".join(name for name in _FUNCTIONS if "." not in name)
            raise InputError(
                f"{ast.unparse(node)!r} is not allowed in a formula. A formula may hold columns, "
                f"numbers, arithmetic, comparisons and the functions {plain}. "
                "Compute anything else as a column of the table."
            )
    return [name for part in parts for name in names_in(part)]


def _is_allowed(call: ast.Call) -> bool:
    public = all(option.arg and not option.arg.startswith("_") for option in call.keywords)
    return public and ast.unparse(call.func) in _FUNCTIONS


def evaluate(node: ast.expr, variables: Mapping[str, object], state: State) -> Any:
    """The value of an expression that `names_in` has passed. Transforms remember in `state`."""

    def value(part: ast.expr) -> Any:
        return evaluate(part, variables, state)

    match node:
        case ast.Name(id=name):
            return variables[name]
        case ast.Constant(value=constant):
            return constant
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            return [value(part) for part in parts]
        case ast.UnaryOp(op=operator, operand=operand):
            return _plain(_ARITHMETIC[type(operator)], 1)(value(operand))
        case ast.BinOp(left=left, op=operator, right=right):
            return _plain(_ARITHMETIC[type(operator)], 2)(value(left), value(right))
        case ast.Compare(left=left, ops=[test], comparators=[right]):
            return _COMPARISONS[type(test)](np.asarray(value(left)), np.asarray(value(right)))
        case ast.Call(func=function, args=arguments, keywords=keywords):
            values = [value(argument) for argument in arguments]
            options = {str(option.arg): value(option.value) for option in keywords}
            if ast.unparse(function) in _STATEFUL:
                memory = state.setdefault(ast.unparse(node), {})
                return _transform(ast.unparse(function), values, options, memory)
            return _FUNCTIONS[ast.unparse(function)](*values, **options)
    return _CONSTANTS[ast.unparse(node)]


def _transform(name: str, values: list[Any], options: dict[str, Any], memory: State) -> object:
    data, *settings = values
    data = np.asarray(data, dtype=float)
    if name in ("poly", "bs", "cr", "cc"):
        for size in (*settings[:1], options.get("df", 0), options.get("degree", 0)):
            check_size(size or 0, "terms", f"{name}()", "Ask for fewer.")
    if name == "bs":
        options.setdefault("extrapolation", "clip")
    if name in ("cr", "cc"):
        # Without the constraint the basis sums to one and repeats the intercept.
        options.setdefault("constraints", "center")
    # One undefined value must not spoil the centre or the knots of all the others.
    undefined = ~np.isfinite(data)
    data = np.where(undefined, 0.0 if undefined.all() else data[~undefined].mean(), data)
    result = _STATEFUL[name](data, *settings, **options, _state=memory)
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, np.ndarray) and result.ndim == 2:
        result = dict(enumerate(result.T, start=1))
    if isinstance(result, dict):
        return {key: np.where(undefined, np.nan, column) for key, column in result.items()}
    return np.where(undefined, np.nan, result)
