"""A model's log density and gradient as a C function, which nutpie calls without Python.

PyTensor differentiates and simplifies the graph, and a `Machine` runs it, so that a new kind of
model has nothing to compile.
"""

import ctypes
import hashlib
import threading
from functools import cached_property
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import (
    Apply,
    Constant,
    FunctionGraph,
    Variable,
    graph_inputs,
    graph_replace,
    rewrite_graph,
)
from pytensor.graph.traversal import toposort

from bayeskrig._core.compiled import compiling
from bayeskrig._inference.coordinates import Bends
from bayeskrig._inference.machine import runner
from bayeskrig._inference.mode import split_sill
from bayeskrig._inference.model import BuiltModel
from bayeskrig._inference.translation import Examples, Translation, evaluate

#: The last is PyMC's: a parameter out of bounds has no density, and raises no error.
_REWRITES = (
    "merge",
    "canonicalize",
    "stabilize",
    "specialize",
    "local_check_parameter_to_ninf_switch",
)


class _Graph(NamedTuple):
    """From the point and the data, to the recorded values, the log density and its gradient."""

    inputs: list[Variable]
    outputs: list[Variable]
    #: In order, and how many of the first the recorded values need.
    nodes: list[Apply]
    recording: int


_GRAPHS: dict[str, _Graph] = {}
_LOCK = threading.Lock()  # PyTensor's settings are the whole process's


class Density:
    """A model's log density, bound to that model's own data."""

    def __init__(self, built: BuiltModel) -> None:
        self.size, first, latent = sum(built.sizes), *np.split(built.sizes, [built.leading])
        centre, scale, _, bends = vars(built.coordinates).values()
        own = centre, scale, first, np.append(len(centre), latent), *(bends or ())
        outputs = [*built.model.free_RVs, *built.model.potentials, built.recorded]
        shared = [pytensor.shared(np.array(array)) for array in own]
        shared += filter(_is_array, graph_inputs(outputs))
        key = _key(built, shared, outputs) if built.cacheable else None
        with _LOCK, compiling():
            self._graph = graph = _GRAPHS.get(key or "") or _graph(built, shared)
        if key:
            _GRAPHS[key] = graph
        point = np.random.default_rng(0).uniform(-0.5, 0.5, self.size)
        given = [point, *(variable.get_value(borrow=True) for variable in shared)]
        self._examples = evaluate(graph.nodes, dict(zip(graph.inputs, given, strict=True)))

    def for_thread(self) -> "Evaluator":
        return Evaluator(self._graph, self._examples)

    @cached_property
    def _own(self) -> "Evaluator":
        return self.for_thread()

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Log density, gradient and recorded values at a position of the sampler."""
        return *self._own(position), self._own.recorded.copy()


class Evaluator:
    """The density for one thread: a C function at `address`, whose last argument is `program`."""

    def __init__(self, graph: _Graph, examples: Examples) -> None:
        translation = Translation(examples, graph.inputs[0])
        point, self._machine = translation.array(graph.inputs[0]), translation.machine
        for node in graph.nodes[: graph.recording]:
            translation.add(node)
        self.recorded = translation.array(graph.outputs[0])
        self._recording = self._machine.program(point, point, np.zeros(1))
        for node in graph.nodes[graph.recording :]:
            translation.add(node)
        value, slopes = map(translation.contiguous, graph.outputs[1:])
        self.program = self._machine.program(point, slopes, value)
        self.point, self.size, self.address = point, len(point), runner().address
        self._function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 5)(self.address)
        self._gradient, self._value = np.empty(self.size), np.empty(1)
        self._results = self._gradient.ctypes.data, self._value.ctypes.data

        found: Any = *self(examples[graph.inputs[0]]), self.recorded
        for own, output in zip(found, [*graph.outputs[1:], graph.outputs[0]], strict=True):
            expected = examples[output]
            scale = np.abs(expected).max(initial=1, where=np.isfinite(expected))
            if not np.allclose(own, expected, rtol=0, atol=1e-4 * scale, equal_nan=True):
                raise RuntimeError("The sampler's density is not PyTensor's. Please report this.")

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        position = np.ascontiguousarray(position, dtype=float).reshape(self.size)
        self._run(position.ctypes.data, self.program)
        return self._value[0], self._gradient.copy()

    def record(self, address: int) -> np.ndarray:
        """The recorded values at the position with this address. The next call overwrites them."""
        self._run(address, self._recording)
        return self.recorded

    def _run(self, address: int, program: np.ndarray) -> None:
        if self._function(self.size, address, *self._results, program.ctypes.data) < 0:
            raise MemoryError


def _is_array(variable: object) -> TypeGuard[SharedVariable]:
    """Shared data, as against a random generator."""
    return isinstance(variable, SharedVariable) and isinstance(variable.type, pt.TensorType)


def _key(built: BuiltModel, inputs: list[Any], outputs: list[Any]) -> str:
    """Everything that the graph depends on."""
    graph = pytensor.dprint([*inputs, *outputs], file="str", print_type=True)
    constants = [
        np.asarray(value.data).tolist()
        for value in graph_inputs(outputs)
        if isinstance(value, Constant)
    ]
    return hashlib.sha256(repr((graph, constants, built.pairs, built.leading)).encode()).hexdigest()


def _split(vector: Any, sizes: Any, count: int) -> list[Any]:
    return pt.split(vector, sizes, n_splits=count) if count > 1 else [vector] * count


def _graph(built: BuiltModel, shared: list[Any]) -> _Graph:
    model, point, (centre, scale, *sizes) = built.model, pt.dvector("point"), shared[:4]
    # The gradient is taken by parts and joined once, which spares copies of the long ones.
    first, *latent = free = _split(point, sizes[1], 1 + len(model.value_vars) - built.leading)
    bent, jacobian = Bends(*shared[4:7])(first) if built.coordinates.bends else (first, 0)
    parts = _split(centre + (scale * bent).sum(axis=1), sizes[0], built.leading) + latent
    pairs = zip(model.value_vars, parts, strict=True)
    pieces = {value: part if value.ndim else part.reshape(()) for value, part in pairs}
    for names in built.pairs:
        pair = [model.rvs_to_values[model[name]] for name in names]
        pieces |= zip(pair, split_sill(*map(pieces.get, pair)), strict=True)
    outputs = [*model.replace_rvs_by_values([built.recorded]), model.logp() + jacobian]
    inputs = [variable.type() for variable in shared]
    outputs = graph_replace(outputs, pieces)
    outputs.append(pt.concatenate(pt.grad(outputs[1], free, disconnected_inputs="ignore")))
    outputs = graph_replace(outputs, dict(zip(shared, inputs, strict=True)), strict=False)
    graph = FunctionGraph([point, *inputs], outputs)
    with pytensor.config.change_flags(cxx=""):  # or it compiles C, just to fold constants
        rewrite_graph(graph, _REWRITES)
    first = list(toposort(graph.outputs[:1]))
    nodes = list(dict.fromkeys([*first, *toposort(graph.outputs)]))
    return _Graph(graph.inputs, graph.outputs, nodes, len(first))
