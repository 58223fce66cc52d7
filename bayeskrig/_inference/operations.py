"""Our Numba kernels as PyTensor operations."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayeskrig import _compiled, _splines
from bayeskrig._inference import sweep

#: PyTensor's cache ignores a kernel's source, so this goes into every key.
SOURCE_HASH = hashlib.sha256(
    "".join(map(inspect.getsource, (_compiled, _splines, sweep))).encode()
).hexdigest()


class _Kernel(Op):
    """An operation that calls `kernel`, and has outputs of the ranks in `ranks`."""

    __props__ = ()
    kernel: ClassVar[Callable[..., Any]]
    ranks: ClassVar[tuple[int, ...]]

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.ranks]
        return Apply(self, list(map(pt.as_tensor, inputs)), outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        results = type(self).kernel(*map(np.ascontiguousarray, inputs))
        results = results if len(self.ranks) > 1 else [results]
        for storage, result in zip(output_storage, results, strict=True):
            storage[0] = result

    def _data_gradients(self, inputs: Sequence[Any], first: int) -> list[Any]:
        return [grad_not_implemented(self, at, inputs[at]) for at in range(first, len(inputs))]


@register_funcify_default_op_cache_key(_Kernel)
def _as_numba(operation: _Kernel, **_: Any) -> tuple[Callable[..., Any], int]:
    kernel = type(operation).kernel

    def call(*inputs: Any) -> Any:
        return kernel(*inputs)

    return numba_njit(call), int(SOURCE_HASH[:15], 16)


class Sweep(_Kernel):
    """See `sweep.sweep`. The state is for reading and has no gradient."""

    kernel, ranks = sweep.sweep, (1, 1, 2)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        incoming = [
            output.zeros_like() if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs[:2], cotangents, strict=False)
        ]
        gradients = _SweepBack()(*inputs, outputs[2], *incoming, return_list=True)
        return [*gradients, *self._data_gradients(inputs, 4)]


class _SweepBack(_Kernel):
    kernel, ranks = sweep.sweep_back, (1, 1, 1, 1)


class Interpolate(_Kernel):
    """See `_splines.interpolate`. Only the first row, the values, has a gradient."""

    kernel, ranks = _splines.interpolate, (2,)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradient = (outputs[0][1:] * cotangents[0][0]).sum(axis=1)
        return [gradient, *self._data_gradients(inputs, 1)]
