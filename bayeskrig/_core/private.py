"""Every use of a private part of nutpie, NumPy, Numba, PyTensor or xarray.

Any release may change these. So each is looked up when it is needed, and if it is not as expected
the caller goes on by a public route. That costs time, and leaves the posterior as it is.
"""

import ctypes
import dataclasses
import logging
import math
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

#: PyTensor makes its cache's folder as it imports this module.
PYTENSOR_CACHE = "pytensor.link.numba.cache"
#: Which of `array_words` is the address of its values.
DATA_WORD = 4


@contextmanager
def optional(purpose: str) -> Iterator[None]:
    """Leave the block at any error, since a changed interface can raise anything."""
    try:
        yield
    except Exception:
        logging.getLogger("bayeskrig").info("Going on without %s.", purpose, exc_info=True)


def shorten_titles(source: str, hidden: tuple[str, ...]) -> None:
    """Keep coordinates out of the plots' titles of arrays whose `source` attribute begins so.

    xarray titles a plot with every scalar coordinate, and CF and rioxarray need the CRS to be one.
    """
    with optional("short titles on xarray's plots"):
        kind = import_module("xarray").DataArray
        whole = kind._title_for_slice

        def title(array: Any, *given: object, **options: object) -> str:
            if str(array.attrs.get("source")).startswith(source):
                array = array.drop_vars(hidden, errors="ignore")
            return whole(array, *given, **options)

        kind._title_for_slice = title


def nutpie_model(
    size: int,
    log_density: int,
    record: int,
    record_size: int,
    data: "np.ndarray",
    start: Callable[[int], "np.ndarray"],
) -> object | None:
    """A model of two C functions, given by address, which nutpie calls without taking the GIL."""
    fields = {
        "dims": {},
        "compiled_logp_func": SimpleNamespace(address=log_density),
        "compiled_expand_func": SimpleNamespace(address=record),
        "initial_point_func": start,
        "shared_data": {},
        "shared_var_keys": {},
        "user_data": data,
        "n_expanded": record_size,
        "shape_info": (["record"], None, [(record_size,)]),
        "logp_func": None,
        "expand_func": None,
        "reparameterized_names": None,
        "_n_dim": size,
        "_shapes": {},
        "_coords": {},
        "_transform_adapt_args": None,
    }
    with optional("nutpie's C interface"):
        kind = import_module("nutpie.compile_pymc").CompiledPyMCModel
        # Nothing can check a C function's signature, and a wrong one would crash the process.
        known = import_module("nutpie").__version__.startswith("0.16.")
        if known and {field.name for field in dataclasses.fields(kind)} == fields.keys():
            model = kind(**fields)
            model._make_model(None)  # reads the fields as sampling will
            return model
        raise TypeError("This version of nutpie builds its models in another way.")
    return None


@cache
def ufunc_loop(ufunc: "np.ufunc", inputs: str) -> tuple[tuple[int, int] | None, str]:
    """The addresses of a ufunc's C loop for these types and of its data; and the result's type."""
    dtype = ufunc.resolve_dtypes((*map(import_module("numpy").dtype, inputs), None))[-1].char
    with optional("NumPy's C loops"):
        # `PyUFuncObject`, which is part of NumPy's C interface.
        start, number = id(ufunc) + object.__basicsize__, ufunc.types.index(f"{inputs}->{dtype}")
        counts = [ctypes.c_int.from_address(start + at).value for at in (0, 4, 8, 32)]
        if counts != [ufunc.nin, 1, ufunc.nargs, ufunc.ntypes] or ufunc.nin > 3:
            raise TypeError("This ufunc is laid out in another way.")
        functions, data = (
            ctypes.POINTER(ctypes.c_int64).from_address(start + at) for at in (16, 24)
        )
        if functions[number]:
            return (functions[number], data[number] if data else 0), dtype
    return None, dtype


def array_words(array: "np.ndarray") -> list[int]:
    """A contiguous array as Numba passes it, with no owner."""
    strides = [array.itemsize * math.prod(array.shape[at + 1 :]) for at in range(array.ndim)]
    return [0, 0, array.size, array.itemsize, array.ctypes.data, *array.shape, *strides]


def kernel_entry(
    kernel: Any, inputs: Sequence["np.ndarray"], results: Sequence["np.ndarray"], most: int
) -> int | None:
    """The address of a kernel's machine code, for contiguous arrays like these.

    It takes a pointer to room for the results' words, one for an exception, and the inputs' words.
    """
    with optional("the address of a kernel"):
        given, made = (tuple((at.dtype.name, at.ndim) for at in some) for some in (inputs, results))
        return _kernel_entry(kernel, given, made, most)
    return None


@cache
def _kernel_entry(kernel: Any, inputs: tuple, results: tuple, most: int) -> int:
    types = import_module("numba").types
    given, made = (
        tuple(types.Array(getattr(types, name), rank, "C") for name, rank in some)
        for some in (inputs, results)
    )
    kernel.compile(given)
    compiled, wanted = kernel.overloads[given], types.BaseTuple.from_types(made)
    context, returned = compiled.target_context, compiled.signature.return_type
    words = context.call_conv.get_function_type(returned, given).args
    fields = list(context.data_model_manager[given[0]]._fields)
    if (
        fields != ["meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides"]
        or not len(words) == 2 + sum(5 + 2 * rank for _, rank in inputs) <= most
        or returned != (wanted if made[1:] else made[0])
        or not release_entry()
    ):
        raise TypeError("Numba calls this kernel in another way.")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def release_entry() -> int:
    """The address of the function that frees a kernel's result, given its first word."""
    return import_module("numba.core.runtime._nrt_python").c_helpers["MemInfo_release"]


def forgive_cache(dispatcher: Any) -> None:
    """Let a kernel's cache that is full, gone or cut short cost only time."""
    with optional("forgiving a damaged cache"):
        dispatcher._cache._guard_against_spurious_io_errors = lambda: suppress(
            OSError, EOFError, pickle.UnpicklingError
        )


def register_cached(operation: type, convert: Callable[..., tuple[object, int]]) -> bool:
    """Give PyTensor an operation's Numba function and version, so that it can cache the graph."""
    with optional("PyTensor's cache of graphs"):
        module = import_module("pytensor.link.numba.dispatch.basic")
        module.register_funcify_default_op_cache_key(operation)(convert)
        return True
    return False


def remake_pytensor_cache() -> None:
    """PyTensor makes its cache's folder once. Numba's own method makes it before each write."""
    with optional("remaking PyTensor's cache"):
        locator = import_module(PYTENSOR_CACHE).NumbaPyTensorCacheLocator
        if "ensure_cache_path" in vars(locator):
            del locator.ensure_cache_path


def move_pytensor_cache(choose: Callable[[Path], Path]) -> None:
    """PyTensor's settings forbid this once they are read, and can be set only before that."""
    with optional("moving PyTensor's cache"):
        config = sys.modules["pytensor.configdefaults"].config
        vars(type(config))["base_compiledir"].val = choose(config.base_compiledir)
