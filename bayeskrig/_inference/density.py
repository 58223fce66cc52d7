"""A model's log density and gradient as one C function, compiled once and kept on disk.

nutpie's own route compiles its wrappers on every call, and its Python route takes the GIL for
every gradient. This one does neither. Where it cannot be built, a PyTensor function stands in.
"""

import hashlib
import inspect
import itertools
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeGuard

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import types
from numba.extending import intrinsic, overload
from pytensor.compile import Function, SharedVariable
from pytensor.graph import Constant, ancestors, graph_inputs, graph_replace

from bayeskrig._core import private
from bayeskrig._core.compiled import source_digest
from bayeskrig._inference.mode import split_sill
from bayeskrig._inference.model import BuiltModel

_DOUBLES = types.CPointer(types.double)
_SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)

# `words` lists the address and shape of each array. A positive code tells nutpie to step back.
_SOURCE = """
def log_density(size, position_address, gradient_address, value_address, words_address):
    seal()
    words = carray(words_address, {words}, np.int64)
    position, gradient = carray(position_address, size), carray(gradient_address, size)
    record, centre, scale = {own}
    point = position.copy()
    for row in range(len(centre)):
        point[row] = centre[row]
        for column in range(len(centre)):
            point[row] += scale[row, column] * position[column]
    arguments = (point,) + {data}
    try:
        value, slopes, recorded = graph(*arguments)
    except Exception:
        return -1
    value_address[0] = check = value.item()
    for row in range(len(slopes)):
        gradient[row] = slopes[row]
    for column in range(len(centre)):
        gradient[column] = 0.0
        for row in range(len(centre)):
            gradient[column] += scale[row, column] * slopes[row]
    for row in range(len(record)):
        record[row] = recorded[row]
    finite = np.isfinite(check)
    for row in range(len(slopes)):
        finite &= np.isfinite(gradient[row])
    return 0 if finite else 4
"""

_OWN_SOURCE = [
    *map(inspect.getsource, (sys.modules[__name__], private)),
    inspect.getsource(split_sill),
]
_COMPILED: dict[str, Any] = {}
_LOCK = threading.Lock()  # a PyTensor function keeps its inputs in shared storage


@intrinsic
def _pointer(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic
def _seal(typing: Any) -> Any:
    def generate(context: Any, *_: Any) -> Any:
        private.seal(context)
        return context.get_dummy_value()

    return types.none(), generate


class Density:
    """A model's compiled log density, bound to that model's own data."""

    def __init__(self, built: BuiltModel, on_compile: Callable[[], None]) -> None:
        self.size, self.recorded_size = (
            sum(built.sizes),
            built.parameters + built.latent_size,
        )
        model, starts = built.model, pytensor.shared(np.cumsum([0, *built.sizes]), name="starts")
        outputs = [*model.free_RVs, *model.potentials, built.recorded]
        shared = [
            starts,
            *(at for at in graph_inputs(outputs) if _is_array(at)),
        ]
        arrays = [np.empty(0), built.centre, built.scale]
        arrays += [variable.get_value(borrow=True) for variable in shared]
        self._arrays = [np.asarray(array, order="C") for array in arrays]
        self.words = np.array(
            [word for array in self._arrays for word in (array.ctypes.data, *array.shape)], np.int64
        )
        source = _source(self._arrays)
        key = _key(source + str(built.pairs), shared, outputs) if built.cacheable else None
        self._function = _COMPILED.get(key or "") or _compile(
            source, key, built, shared, on_compile
        )
        if key:
            _COMPILED[key] = self._function
        #: Of the C function, if there is one, whose last argument is `words`.
        self.address = None if isinstance(self._function, Function) else self._function.address

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Log density, gradient and recorded values at a position of the sampler."""
        position = np.ascontiguousarray(position, dtype=float).reshape(self.size)
        return self._in_c(position) if self.address else self._in_python(position)

    def _in_python(self, position: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        _, centre, scale, *data = self._arrays
        count = len(centre)
        point = np.concatenate([centre + scale @ position[:count], position[count:]])
        with _LOCK, np.errstate(all="ignore"):
            value, slopes, recorded = self._function(point, *data)
            return float(value), np.concatenate([slopes[:count] @ scale, slopes[count:]]), recorded

    def _in_c(self, position: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, gradient = np.full(1, np.nan), np.empty(self.size)
        recorded, words = np.empty(self.recorded_size), self.words.copy()
        words[:2] = recorded.ctypes.data, len(recorded)
        doubles = self._function.ctypes.argtypes[1]
        pointers = [array.ctypes.data_as(doubles) for array in (position, gradient, value)]
        self._function.ctypes(self.size, *pointers, words.ctypes.data)
        return value[0], gradient, recorded


def _is_array(variable: object) -> TypeGuard[SharedVariable]:
    """Shared data, as against a random generator."""
    return isinstance(variable, SharedVariable) and isinstance(variable.type, pt.TensorType)


def _flattened(built: BuiltModel, starts: Any) -> tuple[Any, list[Any]]:
    """The log density and recorded values as a graph of one vector and the shared data."""
    model, point = built.model, pt.dvector("point")
    outputs = [model.logp(), *model.replace_rvs_by_values([built.recorded])]
    pieces = {
        value: point[starts[at] : starts[at + 1]] if value.ndim else point[starts[at]]
        for at, value in enumerate(model.value_vars)
    }
    for names in built.pairs:
        pair = [model.rvs_to_values[model[name]] for name in names]
        pieces |= zip(pair, split_sill(*map(pieces.get, pair)), strict=True)
    return point, graph_replace(outputs, pieces)


def _source(arrays: list[np.ndarray]) -> str:
    views, word = [], 0
    for array in arrays:
        shape = "".join(f"words[{word + 1 + axis}], " for axis in range(array.ndim))
        views.append(f"carray(pointer(words[{word}]), ({shape}), np.{array.dtype.name})")
        word += 1 + array.ndim
    # Numba cannot read the bytecode of a long tuple.
    data = " + ".join(f"({', '.join(some)},)" for some in itertools.batched(views[3:], 16))
    return _SOURCE.format(words=word, own=", ".join(views[:3]), data=data)


def _key(source: str, inputs: list[Any], outputs: list[Any]) -> str:
    """Everything that the machine code depends on."""
    graph = pytensor.dprint([*inputs, *outputs], file="str", print_type=True)
    constants = [
        np.asarray(value.data).tolist()
        for value in graph_inputs(outputs)
        if isinstance(value, Constant)
    ]
    homes = {type(value.owner.op).__module__ for value in ancestors(outputs) if value.owner}
    ours = [source_digest(home) for home in sorted(homes) if home.startswith("bayeskrig.")]
    versions = pm.__version__, pytensor.__version__, ours, _OWN_SOURCE
    return hashlib.sha256(repr((source, graph, constants, versions)).encode()).hexdigest()


def _compile(
    source: str,
    key: str | None,
    built: BuiltModel,
    shared: list[Any],
    on_compile: Callable[[], None],
) -> Any:
    """The C function, or else the PyTensor function."""

    @cache
    def build() -> Function:
        on_compile()
        return _pytensor_function(built, shared)

    with private.optional("a C function for the density"):
        return _c_function(source, key, cache(lambda: private.numba_source(build())))
    return build()


def _pytensor_function(built: BuiltModel, shared: list[Any]) -> Function:
    """The log density, its gradient and the recorded values, from a point and the data."""
    point, outputs = _flattened(built, shared[0])
    inputs = [variable.type() for variable in shared]
    value, recorded = graph_replace(outputs, dict(zip(shared, inputs, strict=True)), strict=False)
    results = [value, pt.grad(value, point), recorded]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Loop fusion failed")  # where there is no C compiler
        return pm.compile(
            [point, *inputs], results, mode="NUMBA", on_unused_input="ignore", trust_input=True
        )


def _c_function(source: str, key: str | None, build: Callable[[], object]) -> Any:
    def graph(*arguments: Any) -> None:
        """Stands for the PyTensor function, which is built only if the disk cache misses."""

    @overload(graph, strict=False, jit_options={"error_model": "numpy"})
    def _(*arguments: Any) -> Any:
        return build()

    # Numba caches a function beside its file, so each key gets a file.
    file, kept = pytensor.config.base_compiledir / "numba" / f"bayeskrig_{key}.py", False
    if key and pytensor.config.numba__cache:
        with suppress(OSError):
            if not file.exists():
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(source, encoding="utf-8")
            kept = True
    names = {"np": np, "carray": numba.carray, "pointer": _pointer, "seal": _seal, "graph": graph}
    names["__name__"] = __name__  # Numba imports this when it reads the cache
    exec(compile(source, file if kept else "<density>", "exec"), names)
    return numba.cfunc(_SIGNATURE, cache=kept, error_model="numpy")(names["log_density"])
