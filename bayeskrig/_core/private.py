"""Every use of a private part of nutpie, Numba or PyTensor.

Any release may change these. So each is looked up when it is needed, and if it is not as expected
the caller goes on by a public route. That costs time, and leaves the posterior as it is.
"""

import dataclasses
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

#: PyTensor makes its cache's folder as it imports this module.
PYTENSOR_CACHE = "pytensor.link.numba.cache"


@contextmanager
def optional(purpose: str) -> Iterator[None]:
    """Leave the block at any error, since a changed interface can raise anything."""
    try:
        yield
    except Exception:
        logging.getLogger("bayeskrig").info("Going on without %s.", purpose, exc_info=True)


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


def numba_source(function: Any) -> Callable[..., object]:
    """What Numba compiles for a PyTensor function. Call it within `optional`.

    PyTensor's wrapper is left off, for which LLVM would optimise the whole graph once more.
    """
    wrapper = function.vm.jit_fn
    return wrapper.py_func.__globals__.get("jitable_func", wrapper).py_func


def seal(context: Any) -> None:
    """Make the function that Numba is compiling run its own copies of the functions it calls.

    Numba's linker prefers any copy that is already loaded, and copies can round differently. So a
    seed would give one set of draws in the process that compiled the density, and another later.
    """

    def optimise_and_seal(*arguments: object, **options: object) -> object:
        result = optimise(*arguments, **options)
        with optional("sealing"):
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"
        return result

    with optional("sealing"):
        library = context.active_code_library
        optimise = library._optimize_final_module
        library._optimize_final_module = optimise_and_seal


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
