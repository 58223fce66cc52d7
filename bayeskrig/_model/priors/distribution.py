"""One scalar prior, held as a PyMC distribution's name and parameters."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import special

from bayeskrig._core.errors import InputError
from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Parameter, Support
from bayeskrig._core.parts import State

if TYPE_CHECKING:
    from pymc import Distribution

# PyTensor orders or scales these parameters otherwise than users write them.
_AS_WRITTEN: dict[str, Callable[..., tuple[float, ...]]] = {
    "Exponential": lambda scale: (1 / scale,),
    "Gamma": lambda shape, scale: (shape, 1 / scale),
    "HalfNormal": lambda location, scale: (scale,),
}


def interpreted(inputs: list[Number], outputs: Number) -> Callable[..., Number]:
    """A PyTensor function that needs no compiler, for small jobs."""
    import pytensor
    from pytensor.compile.mode import Mode

    mode = Mode(linker="py", optimizer="minimum_compile")
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


def _is_random(variables: list[Number]) -> bool:
    from pytensor.graph import graph_inputs
    from pytensor.tensor.random.type import RandomType

    return any(isinstance(source.type, RandomType) for source in graph_inputs(variables))


@cache
def _distributions() -> dict[str, "type[Distribution]"]:
    import pymc as pm

    found = {name: getattr(pm, name) for name in pm.distributions.continuous.__all__}
    stored = {name: kind for name, kind in found.items() if getattr(kind, "rv_type", None)}
    return {name: kind for name, kind in stored.items() if name != "Interpolated"}


@dataclasses.dataclass(frozen=True)
class Prior:
    """A continuous distribution. `truncation` is that of `pm.Truncated`, if it was used."""

    name: str
    parameters: tuple[float, ...]
    truncation: tuple[float, ...] = ()
    #: Words that stand for the name and parameters, for a default.
    label: str = ""
    #: The user's own graph, where a name and parameters cannot describe it.
    opaque: Number = None

    @classmethod
    def from_pymc(cls, variable: Number, role: str) -> list[Self]:
        """The prior of each element of a `.dist()`."""
        from pytensor.tensor.random.type import RandomType

        node = variable.owner
        operation = getattr(node.op, "base_rv_op", node.op)
        if variable.dtype != "float64" or variable.ndim > 1 or not _is_random([variable]):
            raise InputError(f"The prior for {role} must be a continuous PyMC .dist() or a number.")
        names = [name for name, kind in _distributions().items() if type(operation) is kind.rv_type]
        if not names:
            if variable.ndim or not hasattr(node.op, "ndim_supp"):
                raise InputError(
                    f"The prior for {role} must be one PyMC .dist() of a single number, with no "
                    "arithmetic applied to it. For coefficients, give a mapping by term."
                )
            return [cls(type(node.op).__name__.removesuffix("RV"), (), opaque=variable)]
        _, *inputs = (value for value in node.inputs if not isinstance(value.type, RandomType))
        if _is_random(inputs):
            raise InputError(f"The parameters of the prior for {role} must be fixed numbers.")
        columns = np.broadcast_arrays(*map(np.ravel, interpreted([], inputs)()))
        rows = np.array(columns, dtype=float).T.tolist() or [[]]
        split = len(inputs) - 2 * (operation is not node.op)
        return [cls(names[0], tuple(row[:split])).truncated(row[split:]) for row in rows]

    def truncated(self, bounds: Sequence[float]) -> Self:
        """PyMC's transform looks at the bounds alone, so they must lie within the support."""
        if not bounds:
            return self
        inside = np.clip(bounds, self.support.low, self.support.high)
        return dataclasses.replace(self, truncation=tuple(inside.tolist()))

    def variable(
        self, values: Sequence[Number] | None = None, size: Sequence[Number] | None = None
    ) -> Number:
        """A new PyMC variable. `values` stands in for the parameters, then the truncation."""
        import pymc as pm
        import pytensor.tensor as pt
        from pymc.distributions.shape_utils import change_dist_size

        if self.opaque is not None:
            return change_dist_size(self.opaque, () if size is None else size)
        if self.name not in _distributions():
            raise InputError(f"This fit has a prior, {self.name}, that PyMC does not know.")
        pairs = zip(self.values if values is None else values, self.values, strict=True)
        # PyMC recognises an open end only as a constant.
        values = [pt.as_tensor(own if np.isinf(own) else given) for given, own in pairs]
        count = len(self.parameters)
        # The base method takes the operation's own parameters, where each class has its own names.
        base = super(pm.Continuous, _distributions()[self.name])
        variable = base.dist(values[:count], size=size)  # type: ignore[attr-defined]
        return pm.Truncated.dist(variable, *values[count:]) if self.truncation else variable

    @property
    def registration(self) -> dict[str, object]:
        """What a PyMC model must be told of `variable`, beyond its name."""
        return {}

    @property
    def values(self) -> tuple[np.float64, ...]:
        return tuple(map(np.float64, self.parameters + self.truncation))

    @property
    def form(self) -> tuple[Hashable, ...]:
        """Equal for priors that differ only in their numbers."""
        return self.name, len(self.parameters), tuple(np.isinf(self.values)), self.opaque

    def log_density(self, value: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._function("density")(np.asarray(value, dtype=float), *self.values)

    def draw(self, count: int, seed: int | np.random.Generator) -> np.ndarray:
        """Random values."""
        import pymc as pm

        return pm.draw(self.variable(size=(count,)), random_seed=seed, mode="FAST_COMPILE")

    @cached_property
    def support(self) -> Support:
        with np.errstate(all="ignore"):
            low, high = self._function("backward")(np.array([-800.0, 800.0]), *self.values)
        return Support(-math.inf if low <= -800 else low, math.inf if high == 800 else high)

    def quantiles(self, probabilities: Sequence[float] | np.ndarray) -> np.ndarray:
        if self.name == "Normal" and not self.truncation:
            return self.parameters[0] + self.parameters[1] * special.ndtri(probabilities)
        with contextlib.suppress(NotImplementedError), np.errstate(all="ignore"):
            found = self._function("quantile")(np.asarray(probabilities), *self.values)
            if np.isfinite(found).all():  # PyMC's formula fails at an open end of a truncation
                return found
        return np.quantile(self.draw(100_000, seed=0), probabilities)

    def _function(self, job: str) -> Callable[..., np.ndarray]:
        if (self.form, job) not in _FUNCTIONS:
            import pymc as pm
            import pytensor.tensor as pt

            point, values = pt.dvector(), [pt.dscalar() for _ in self.values]
            variable = self.variable(values)
            if job == "backward":
                model = pm.Model(model=None)
                transform = model.rvs_to_transforms[model.register_rv(variable, "prior")]
                result = transform.backward(point, *variable.owner.inputs) if transform else point
            else:
                result = (pm.logp if job == "density" else pm.icdf)(variable, point)
            _FUNCTIONS[self.form, job] = interpreted([point, *values], result)
        return _FUNCTIONS[self.form, job]

    def __str__(self) -> str:
        shown = _AS_WRITTEN.get(self.name, lambda *values: values)(*self.parameters)
        text = f"{self.name}({', '.join(f'{value:.4g}' for value in shown)})"
        bounds = " between {:.4g} and {:.4g}".format(*self.truncation) if self.truncation else ""
        return self.label or (self.name if self.opaque is not None else text + bounds)

    def state(self) -> State:
        if self.opaque is not None:
            raise InputError(
                f"A {self.name} prior cannot be saved, since a file holds only a prior's name and "
                "numbers. Fit with one of PyMC's continuous distributions, truncated if you like."
            )
        return {key: getattr(self, key) for key in ("name", "parameters", "truncation", "label")}

    @classmethod
    def restore(cls, state: State) -> Self:
        parameters, truncation = (
            tuple(map(float, state[key])) for key in ("parameters", "truncation")
        )
        kind = next((at for at in cls.__subclasses__() if at.__name__ == state["name"]), cls)
        return kind(str(state["name"]), parameters, truncation, str(state["label"]))


#: A distribution, or a number that fixes the parameter.
type Choice = Prior | float


def penalised_complexity(bound: float, where: str = "", odds: int = 20) -> Prior:
    """A variance whose root is exponential, and above `bound` once in `odds` times."""
    label = f"penalised complexity{where}: P(sd > {bound:.3g}) = {1 / odds:g}"
    return Prior("Weibull", (0.5, (bound / math.log(odds)) ** 2), label=label)


def exponential(mean: float, where: str = "") -> Prior:
    """For the field's variance and the nugget, which a small survey can hardly tell apart.

    It is level near 0. A peak there would give the field's variance to the nugget, which averages
    out over a district, and so make districts' intervals too narrow.
    """
    return Prior("Exponential", (mean,), label=f"exponential{where}: mean {mean:.3g}")


def default_prior(parameter: Parameter, scale: float) -> Prior | None:
    """For an option of a family or likelihood. `scale` is the size of a large effect."""
    if parameter.in_response_units:
        return penalised_complexity(1.5 * scale)
    return parameter.default and Prior(parameter.default[0], parameter.default[1:])


_FUNCTIONS: dict[tuple[Hashable, str], Callable[..., np.ndarray]] = {}
