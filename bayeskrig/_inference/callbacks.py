"""Python functions that a compiled graph calls by number, so that the graph can be cached."""

import hashlib
import weakref
from collections.abc import Callable

import numba
import numpy as np

from bayeskrig._core.progress import serially

_BY_NUMBER: "weakref.WeakValueDictionary[int, Callback]" = weakref.WeakValueDictionary()


class Callback:
    """It lasts as long as the graph that holds it, in any process that the graph is sent to."""

    def __init__(self, function: Callable[[np.ndarray], object], number: int) -> None:
        self.function, self.number = function, number

    @classmethod
    def numbered(cls, function: Callable[[np.ndarray], object], identity: bytes) -> "Callback":
        """Functions of one identity must be alike. They share a number, and so compiled graphs."""
        return _registered(function, int.from_bytes(hashlib.sha256(identity).digest()[:7]))

    def __reduce__(self) -> tuple[Callable, tuple]:
        return _registered, (self.function, self.number)


def _registered(function: Callable[[np.ndarray], object], number: int) -> Callback:
    return _BY_NUMBER.setdefault(number, Callback(function, number))


def _call(number: np.ndarray, argument: np.ndarray) -> object:
    with serially():
        return _BY_NUMBER[number[0]].function(argument)


def _vector(number: np.ndarray, argument: np.ndarray) -> np.ndarray:
    return np.array(_call(number, argument), float)


@numba.njit
def vector_from(number: np.ndarray, argument: np.ndarray) -> np.ndarray:
    with numba.objmode(result="float64[::1]"):
        result = _vector(number, argument)
    return result  # noqa: RET504


@numba.njit
def table_at(
    point: np.ndarray,
    number: np.ndarray,
    covered: np.ndarray,
    rows: np.ndarray,
    blends: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The last four arguments where the table has the point `covered`; else `Table.tangent`'s."""
    if covered[0]:
        return rows.copy(), blends.copy(), weights, values
    with numba.objmode(own_weights="float32[:,:,::1]", own_values="float64[:,::1]"):
        own_weights, own_values = _call(number, point)  # type: ignore[misc]
    return np.arange(1 + len(point)), np.eye(1 + len(point)), own_weights, own_values  # type: ignore[has-type]
