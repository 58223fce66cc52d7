"""Our Numba kernels as PyTensor operations."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from bayeskrig._core import private
from bayeskrig._core.compiled import source_digest
from bayeskrig._field.interpolation import (
    Basis,
    Polynomials,
    Radial,
    Splines,
    polynomials,
    radial,
    splines,
)
from bayeskrig._inference import sweep

_VECTOR, _MATRIX = ("float64", 1), ("float64", 2)


class _Kernel(Op):
    """An operation that calls `kernel`, whose outputs have the types and ranks in `kinds`."""

    __props__ = ()
    kernel: ClassVar[Callable[..., Any]]
    kinds: ClassVar[tuple[tuple[str, int], ...]]

    __call__: Callable[..., Any]  # one output or several

    def __init_subclass__(cls) -> None:
        source_digest(cls.__module__)  # read now, for the density's key

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype=dtype, shape=(None,) * rank) for dtype, rank in self.kinds]
        return Apply(self, list(map(pt.as_tensor, inputs)), outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        results = type(self).kernel(*map(np.ascontiguousarray, inputs))
        results = results if len(self.kinds) > 1 else [results]
        for storage, result in zip(output_storage, results, strict=True):
            storage[0] = result

    def _with_data(self, gradients: Any, inputs: Sequence[Any]) -> list[Any]:
        """The gradients of the first inputs, and none for the rest, which are data."""
        rest = range(len(gradients), len(inputs))
        return [*gradients, *(grad_not_implemented(self, at, inputs[at]) for at in rest)]


def _as_numba(operation: _Kernel, **_: object) -> tuple[Callable[..., object], int]:
    """PyTensor's cache ignores a kernel's source, so that goes into the key."""
    kernel = type(operation).kernel
    return kernel, int(source_digest(kernel.__module__)[:15], 16)


private.remake_pytensor_cache()
if not private.register_cached(_Kernel, _as_numba):
    numba_funcify.register(_Kernel)(lambda operation, **_: type(operation).kernel)


class Sweep(_Kernel):
    """See `sweep.sweep`. Only the first two outputs have a gradient."""

    kernel, kinds = sweep.sweep, (_VECTOR, _VECTOR, _MATRIX, _MATRIX, ("float32", 2))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        incoming = [
            output.zeros_like() if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs[:2], cotangents, strict=False)
        ]
        return self._with_data(_SweepBack()(*inputs, *outputs[2:], *incoming), inputs)


class _SweepBack(_Kernel):
    kernel, kinds = sweep.sweep_back, (_VECTOR,) * 4 + (_MATRIX,)


class ToRows(_Kernel):
    """See `sweep.to_rows`."""

    kernel, kinds = sweep.to_rows, (_VECTOR,)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return self._with_data(_ToRowsBack()(*inputs, cotangents[0]), inputs)


class _ToRowsBack(_Kernel):
    kernel, kinds = sweep.to_rows_back, (_VECTOR, _VECTOR)


class _Basis(_Kernel):
    """Only the first row of weights, which gives the value, has a gradient."""

    kinds = (("int64", 1), _MATRIX)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return self._with_data([(outputs[1][1:] * cotangents[1][0]).sum(axis=1)], inputs)


class _SplineBasis(_Basis):
    kernel = splines.spline_basis


class _PolynomialBasis(_Basis):
    kernel = polynomials.polynomial_basis


class _RadialBasis(_Basis):
    kernel = radial.radial_basis


_BASES = {Splines: _SplineBasis, Polynomials: _PolynomialBasis, Radial: _RadialBasis}


def terms_at(basis: Basis, point: Any, layout: Any) -> tuple[Any, Any]:
    """The rows of a table that count at a point, and their weights."""
    operation = _BASES[type(basis)]()
    rows, weights = operation(point, layout, return_list=True)
    return disconnected_grad(rows), weights[0]
