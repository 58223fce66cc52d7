"""nutpie's NUTS on a compiled density, run until the caller has enough draws."""

import contextlib
import ctypes
import dataclasses
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayeskrig._core import private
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


def _value_and_gradient(density: Density, position: np.ndarray) -> tuple[float, np.ndarray]:
    """A value that is not finite tells nutpie to step back, as the C function's code does."""
    value, gradient, _ = density(position)
    return (value if np.isfinite(gradient).all() else np.nan), gradient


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
        self._whole: xr.DataTree | None = None  # the trace, if the chains run to their end
        self._serial = itertools.count()
        self._recorder = _RECORDER(self._record_in_c)
        self._sampler = nutpie.sample(
            self._model(),
            chains=chains,
            cores=chains,  # all chains must advance together, even on fewer cores
            tune=tune,
            blocking=False,
            save_warmup=False,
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

    def _model(self) -> Any:
        density, length = self._density, self._parameters + 1
        start = partial(_start, size=density.size)
        recorder = ctypes.cast(self._recorder, ctypes.c_void_p).value
        if density.address and recorder:
            words = density.words
            model = private.nutpie_model(
                density.size, density.address, recorder, length, words, start
            )
            if model:
                return model
        return from_pyfunc(
            density.size,
            lambda: partial(_value_and_gradient, density),
            lambda *_: lambda position: {"record": self._record(position)},
            [np.dtype(float)],
            [(length,)],
            ["record"],
            make_initial_point_fn=start,
        )

    def _record(self, position: np.ndarray) -> np.ndarray:
        """Give nutpie the parameters and a serial number, and keep the rest ourselves."""
        recorded, serial = self._density(position)[2], next(self._serial)
        self._latent[serial] = recorded[self._parameters :].astype(np.float32)
        return np.append(recorded[: self._parameters], serial)

    def _record_in_c(self, size: int, length: int, position: Any, out: Any, _: Any) -> int:
        recorded = self._record(np.frombuffer(ctypes.string_at(position, 8 * size)))
        ctypes.memmove(out, recorded.ctypes.data, 8 * length)
        return 0

    def _count(self, chains: list[Any]) -> None:
        self._finished = [chain.finished_draws for chain in chains]

    def trace(self, draws: int, bar: Any) -> Trace:
        """Wait for the first `draws` of every chain."""
        length, wanted = self._tune + draws, draws * len(self._finished)
        bar.total = length * len(self._finished)
        while True:
            if self._whole is None:
                with contextlib.suppress(TimeoutError):
                    self._whole = self._sampler.wait(timeout=0.01)
            bar.update(sum(min(count, length) for count in self._finished) - bar.n)
            if self._whole is not None or min(self._finished) >= length:
                tree = self._sampler.inspect() if self._whole is None else self._whole
                values = tree["posterior"].to_dataset()["record"].values[:, :draws]
                # A chain that lags is padded with NaN.
                if self._whole is not None or np.isfinite(values[..., -1]).sum() == wanted:
                    break
        statistics = tree["sample_stats"].to_dataset().isel(draw=slice(draws))
        return Trace(
            values[..., :-1],
            {ours: statistics[theirs].values.copy() for theirs, ours in _STATISTICS.items()},
            lambda: np.array([[self._latent[int(at)] for at in row] for row in values[..., -1]]),
        )
