"""Scalar parameters: where they can lie, what they are called, and how parts declare them."""

import dataclasses
import math

import numpy as np
import xarray as xr

from bayeskrig._core.math import Number, namespace

#: Parameters by name: an array of draws each, or a PyTensor scalar each.
type Values = dict[str, Number]


@dataclasses.dataclass(frozen=True)
class Support:
    """An interval, and PyMC's map between it and the whole line. An end may be symbolic."""

    low: Number = -math.inf
    high: Number = math.inf

    @property
    def _closed(self) -> list[bool]:
        return [hasattr(end, "owner") or np.isfinite(end).all() for end in (self.low, self.high)]

    def constrain(self, free: Number) -> tuple[Number, Number]:
        """The value, and the log of its derivative."""
        ops, (has_low, has_high) = namespace(free), self._closed
        if has_low and has_high:
            width = self.high - self.low
            slope = ops.log(width) - ops.softplus(free) - ops.softplus(-free)
            return self.low + width * ops.sigmoid(free), slope
        if has_low or has_high:
            return (self.low + ops.exp(free) if has_low else self.high - ops.exp(free)), free
        return free, 0 * free

    def unconstrain(self, value: Number) -> Number:
        """The inverse of `constrain`."""
        log, (has_low, has_high) = namespace(value).log, self._closed
        if has_low and has_high:
            return log(value - self.low) - log(self.high - value)
        if has_low or has_high:
            return log(value - self.low if has_low else self.high - value)
        return value

    def free(self, value: np.ndarray, margin: Number) -> np.ndarray:
        """`unconstrain`, for a value first moved at least `margin` inside."""
        margin = np.minimum(margin, (self.high - self.low) / 100)
        return self.unconstrain(np.clip(value, self.low + margin, self.high - margin))


POSITIVE, SHARE = Support(0.0), Support(0.0, 1.0)


@dataclasses.dataclass(frozen=True)
class Parameter:
    """An option of a family or likelihood that is sampled when it is None or a prior."""

    support: Support
    #: The default prior: a PyMC distribution's name, then its parameters as PyTensor orders them.
    default: tuple[str, *tuple[float, ...]] | None = None
    #: Any prior is cut to these values, past which the formula loses its digits.
    limits: tuple[float, float] | None = None
    #: Whether it is spread between rows, which one row a site cannot tell from the nugget.
    like_nugget: bool = False
    #: Whether it is a variance of the response, whose default prior is the nugget's.
    in_response_units: bool = False


def is_prior(value: object) -> bool:
    """Whether an option holds a PyMC distribution."""
    return hasattr(value, "owner")


def labelled(base: str, label: object) -> str:
    """The name of one element of a parameter that has several, such as `range[0]`."""
    return base if label is None else f"{base}[{label}]"


def split_name(name: str) -> tuple[str, str | None]:
    """The inverse of `labelled`."""
    base, bracket, label = name.partition("[")
    return base, label[:-1] if bracket else None


def scalar_values(posterior: xr.Dataset, flat: bool = True) -> Values:
    """Each element of each parameter by its full name; chain after chain, unless not `flat`."""
    values = {}
    for base, draws in posterior.data_vars.items():
        labels = draws[draws.dims[2]].values if draws.ndim > 2 else [None]
        columns = np.moveaxis(np.atleast_3d(draws.values), -1, 0)
        for label, column in zip(labels, columns, strict=True):
            values[labelled(str(base), label)] = column.ravel() if flat else column
    return values
