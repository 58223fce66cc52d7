"""A user's own PyMC covariance, used as a family."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from bayeskrig._core.errors import InputError
from bayeskrig._core.math import Number
from bayeskrig._core.parts import class_name, find_class, plain_parameters
from bayeskrig._core.state import State
from bayeskrig._field.families.base import Family, practical_range

# What `Stationary` itself holds. The range replaces the length scale.
_INHERITED = ("input_dim", "active_dims", "ls")


@dataclasses.dataclass(frozen=True, repr=False)
class Borrowed(Family):
    """The shape of a `pm.gp.cov.Stationary`, rescaled to unit variance and practical range."""

    kind: str
    settings: State

    def __post_init__(self) -> None:
        import pymc as pm

        super().__post_init__()
        find_class(pm.gp.cov.Stationary, self.kind)  # so that `load` fails, rather than `predict`

    def __getstate__(self) -> State:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @classmethod
    def from_pymc(cls, covariance: object) -> Self | Family:
        """Wrap a stationary covariance, or a class of one."""
        import pymc as pm

        from bayeskrig._field.families.covariance import FamilyCovariance

        if isinstance(covariance, FamilyCovariance):
            return cast(Family, covariance.family)
        if isinstance(covariance, type) and issubclass(covariance, pm.gp.cov.Stationary):
            try:
                covariance = covariance(1, ls=1.0)
            except TypeError:
                raise InputError(
                    f"{covariance.__name__} needs settings of its own. Give an instance of it."
                ) from None
        if not isinstance(covariance, pm.gp.cov.Stationary):
            raise InputError(
                f"cov must be a family's name, a family such as bk.Matern(), or one "
                f"pm.gp.cov.Stationary, not {type(covariance).__name__}. Leave out any factor for "
                "the variance: the partial sill is a parameter of the model."
            )
        if np.unique(getattr(covariance.ls, "data", 1.0)).size > 1:
            raise InputError("A family has one range for all directions. Give a single ls.")
        settings = {
            name: value.data if hasattr(value, "unique_value") else value
            for name, value in vars(covariance).items()
            if name not in _INHERITED
        }
        if random := [name for name, value in settings.items() if hasattr(value, "owner")]:
            raise InputError(f"The covariance's {', '.join(random)} must be a fixed number.")
        return cls(class_name(type(covariance)), settings)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value}" for name, value in self.settings.items())
        return f"{self.kind.rpartition('.')[2]}({settings})"

    __str__ = __repr__

    def correlation(self, lag: Number) -> Number:
        if hasattr(lag, "owner"):
            return self._symbolic(self._scale * lag)
        return self._numeric(self._scale * np.ravel(lag).astype(float)).reshape(np.shape(lag))

    def _symbolic(self, distance: Number) -> Number:
        import pymc as pm
        import pytensor.tensor as pt

        covariance: Any = object.__new__(find_class(pm.gp.cov.Stationary, self.kind))
        pm.gp.cov.Stationary.__init__(covariance, 1, ls=1.0)
        vars(covariance).update(self.settings)
        # Through `full`, which is all that some covariances define.
        points = pt.concatenate([pt.zeros(1), distance.ravel()])[:, None]
        values = covariance.full(points, pt.zeros((1, 1)))[:, 0]
        return (values[1:] / values[0]).reshape(distance.shape)

    @cached_property
    def _numeric(self) -> Callable[[np.ndarray], np.ndarray]:
        import threading

        import pytensor
        import pytensor.tensor as pt

        distance = pt.dvector("distance")
        function = pytensor.function([distance], self._symbolic(distance), mode="FAST_COMPILE")
        lock = threading.Lock()  # a PyTensor function keeps its inputs in shared storage

        def evaluate(distances: np.ndarray) -> np.ndarray:
            with lock, np.errstate(all="ignore"):
                return function(distances)

        return evaluate

    @cached_property
    def _scale(self) -> float:
        return practical_range(self._numeric)

    def _check_dimensions(self, dimensions: int) -> None:
        """Look for a negative variance on lattices of several spacings."""
        side = {1: 200, 2: 16, 3: 7}.get(dimensions, 3)
        lattice = np.indices((side,) * dimensions).reshape(dimensions, -1).T
        distances = np.linalg.norm(lattice[:, None] - lattice[None], axis=-1)
        for spacing in (0.05, 0.15, 0.4, 0.75):
            least = np.linalg.eigvalsh(self.correlation(spacing * distances))[0]
            if not least > -1e-4:
                raise InputError(
                    f"{self} is not a valid covariance in {dimensions} dimensions (longitude and "
                    "latitude count as 3): it gives negative variances. Use another family."
                )

    def _state(self) -> State:
        plain_parameters(self, self.settings)
        return super()._state()
