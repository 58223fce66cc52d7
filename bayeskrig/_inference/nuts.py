"""nutpie's NUTS on a compiled density, run until the caller has enough draws."""

import contextlib
import ctypes
import dataclasses
import itertools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import nutpie
import pyarrow
from nutpie.compile_pymc import CompiledPyMCModel

from bayeskrig._inference.density import Density

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_RECORDER = ctypes.CFUNCTYPE(
    ctypes.c_int64, ctypes.c_uint64, ctypes.c_uint64, _DOUBLES, _DOUBLES, ctypes.c_void_p
)
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclasses.dataclass(frozen=True)
class Trace:
    """Draws after warm-up. Every array starts with the dimensions chain and draw."""

    parameters: np.ndarray
    statistics: dict[str, np.ndarray]
    #: Gathers the rest of each draw's record, which is large, in single precision.
    latent: Callable[[], np.ndarray]


def _start(seed: int, size: int) -> np.ndarray:
    """Random signs. nutpie takes its first scales from the gradient, so none may be near 0."""
    return np.random.default_rng(seed).choice([-1.0, 1.0], size)


class Chains:
    """Chains that run in the background until stopped.

    A chain's draws depend on the seed alone, so a trace cut at a chosen length is reproducible
    however far the chains have run past it.
    """

    def __init__(
        self, density: Density, parameters: int, chains: int, tune: int, **options: Any
    ) -> None:
        self._density, self._parameters, self._tune = density, parameters, tune
        self._finished = [0] * chains
        self._latent: dict[int, np.ndarray] = {}
        self._whole: Any = None  # the trace, if the chains run to their end
        self._serial = itertools.count()
        self._recorder = _RECORDER(self._record)
        address = ctypes.cast(self._recorder, ctypes.c_void_p).value
        model = CompiledPyMCModel(
            dims={},
            compiled_logp_func=density.function,
            compiled_expand_func=SimpleNamespace(address=address),  # type: ignore[arg-type]
            initial_point_func=lambda seed: _start(seed, density.size),
            shared_data={},
            shared_var_keys={},
            user_data=density.words,
            n_expanded=parameters + 1,
            shape_info=(["record"], None, [(parameters + 1,)]),
            logp_func=None,
            expand_func=None,
            _n_dim=density.size,
            _shapes={},
            _coords={},
        )
        self._sampler = nutpie.sample(
            model,
            chains=chains,
            cores=chains,  # all chains must advance together, even on fewer cores
            tune=tune,
            blocking=False,
            return_raw_trace=True,
            progress_bar=False,
            progress_callback=self._count,
            progress_rate=20,
            **options,
        )

    def __enter__(self) -> "Chains":
        return self

    def __exit__(self, *_: object) -> None:
        if self._whole is None:
            self._sampler.cancel()
        del self._sampler, self._recorder  # they refer back to us from where Python cannot see

    def _record(self, size: int, length: int, position: Any, out: Any, _: Any) -> int:
        """Give nutpie the parameters and a serial number, and keep the rest ourselves."""
        recorded = self._density(np.frombuffer(ctypes.string_at(position, 8 * size)))[2]
        serial = next(self._serial)
        self._latent[serial] = recorded[self._parameters :].astype(np.float32)
        recorded = np.append(recorded[: self._parameters], serial)
        ctypes.memmove(out, recorded.ctypes.data, 8 * length)
        return 0

    def _count(self, chains: list[Any]) -> None:
        self._finished = [chain.finished_draws for chain in chains]

    def trace(self, draws: int, bar: Any) -> Trace:
        """Wait for the first `draws` of every chain."""
        length = self._tune + draws
        bar.total = length * len(self._finished)
        while True:
            if self._whole is None:
                with contextlib.suppress(TimeoutError):
                    self._whole = self._sampler.wait(timeout=0.01).get_arrow_trace()
            bar.update(sum(min(count, length) for count in self._finished) - bar.n)
            if self._whole or min(self._finished) >= length:
                records, statistics = self._whole or self._sampler.inspect().get_arrow_trace()
                if self._whole or min(batch.num_rows for batch in records) >= length:
                    break

        def column(batches: list[Any], name: str) -> np.ndarray:
            parts = [
                pyarrow.array(batch.column(name)).slice(self._tune, draws) for batch in batches
            ]
            parts = [part.flatten() if hasattr(part, "flatten") else part for part in parts]
            return np.array([part.to_numpy(zero_copy_only=False) for part in parts])

        values = column(records, "record").reshape(len(records), draws, -1)
        return Trace(
            values[..., :-1],
            {ours: column(statistics, theirs) for theirs, ours in _STATISTICS.items()},
            lambda: np.array([[self._latent[int(at)] for at in row] for row in values[..., -1]]),
        )
