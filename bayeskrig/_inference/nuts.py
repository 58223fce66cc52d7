"""nutpie's NUTS on a compiled density, run until the caller has enough draws."""

import contextlib
import ctypes
import dataclasses
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayeskrig._core import private
from bayeskrig._inference.density import Density, Evaluator

_RECORDER = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 5)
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
    #: The sampler's own first values, as many as there are parameters.
    positions: np.ndarray
    statistics: dict[str, np.ndarray]
    #: Gathers the rest of each draw's record, which is large, in single precision.
    latent: Callable[[], np.ndarray]


def _start(seed: int, size: int) -> np.ndarray:
    """Random signs. nutpie takes its first scales from the gradient, so none may be near 0."""
    return np.random.default_rng(seed).choice([-1.0, 1.0], size)


class _Chain:
    """One run of nutpie, since it gives all chains of a run the same memory to work in.

    We keep the records ourselves, which spares warm-up their cost and halves their size.
    """

    def __init__(self, density: Evaluator, parameters: int, tune: int, **options: Any) -> None:
        self._density, self._parameters, self._tune = density, parameters, tune
        self.steps = 0
        self.parameters: list[np.ndarray] = []
        self.positions: list[np.ndarray] = []
        self.latent: list[np.ndarray] = []
        self._whole: xr.DataTree | None = None  # the trace, if the chain runs to its end
        self._recorder = _RECORDER(lambda _, __, position, *___: self._record(position))
        self._sampler = nutpie.sample(
            self._model(),
            chains=1,
            tune=tune,
            blocking=False,
            save_warmup=False,
            progress_bar=False,
            **options,
        )

    def stop(self) -> None:
        if self._whole is None:
            self._sampler.cancel()
        del self._sampler, self._recorder  # they refer back to us from where Python cannot see

    def _model(self) -> Any:
        density, recorder = self._density, ctypes.cast(self._recorder, ctypes.c_void_p).value
        start = partial(_start, size=density.size)

        def value_and_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
            """A value that is not finite tells nutpie to step back."""
            value, gradient = density(position)
            return (value if np.isfinite(gradient).all() else np.nan), gradient

        return private.nutpie_model(
            density.size, density.address, recorder or 0, 1, density.program, start
        ) or from_pyfunc(
            density.size,
            lambda: value_and_gradient,
            lambda *_: lambda at: {"record": np.full(1, float(self._record(at.ctypes.data)))},
            [np.dtype(float)],
            [(1,)],
            ["record"],
            make_initial_point_fn=start,
        )

    def _record(self, position: int) -> int:
        if self.steps >= self._tune:
            recorded = self._density.record(position)
            self.positions.append(self._density.point[: self._parameters].copy())
            self.parameters.append(recorded[: self._parameters].copy())
            self.latent.append(recorded[self._parameters :].astype(np.float32))
        self.steps += 1
        return 0

    def statistics(self, draws: int) -> xr.Dataset | None:
        """Of the first `draws`; or None after a moment's wait, if there are not yet so many."""
        if self._whole is None and len(self.parameters) <= draws:
            with contextlib.suppress(TimeoutError):
                self._whole = self._sampler.wait(timeout=0.01)
        if self._whole is None and len(self.parameters) <= draws:
            return None
        tree = self._sampler.inspect() if self._whole is None else self._whole
        return tree["sample_stats"].to_dataset().isel(chain=0, draw=slice(draws))


class Chains(contextlib.ExitStack):
    """Chains that run in the background until stopped.

    A chain's draws depend on the seed alone, so a trace cut at a chosen length is reproducible
    however far the chains have run past it.
    """

    def __init__(
        self, density: Density, parameters: int, seeds: Iterable[int], tune: int, **options: Any
    ) -> None:
        super().__init__()
        self._tune, self._chains = tune, []
        with contextlib.ExitStack() as started:
            for seed in seeds:
                chain = _Chain(density.for_thread(), parameters, tune, seed=int(seed), **options)
                started.callback(chain.stop)
                self._chains.append(chain)
            self.push(started.pop_all())

    def trace(self, draws: int, bar: Any) -> Trace:
        """Wait for the first `draws` of every chain."""
        length, chains, found = self._tune + draws, self._chains, []
        bar.total = length * len(chains)
        for chain in chains:
            while (statistics := chain.statistics(draws)) is None:
                bar.update(sum(min(at.steps, length) for at in chains) - bar.n)
            found.append(statistics)
        bar.update(bar.total - bar.n)
        return Trace(
            np.array([chain.parameters[:draws] for chain in chains]),
            np.array([chain.positions[:draws] for chain in chains]),
            {
                ours: np.array([at[name].values for at in found])
                for name, ours in _STATISTICS.items()
            },
            lambda: np.array([chain.latent[:draws] for chain in chains]),
        )
