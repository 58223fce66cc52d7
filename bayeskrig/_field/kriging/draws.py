"""Posterior draws of one field, as kriging reads them."""

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayeskrig._core.parameters import Values
from bayeskrig._field.covariance import Covariance


@dataclasses.dataclass(frozen=True, eq=False)
class FieldDraws:
    """The parameters of each draw, and the field plus noise at the sites."""

    covariance: Covariance
    values: Values
    #: `(sites, draws)`, for some of the sites.
    site_effects: Callable[[np.ndarray], np.ndarray]
    #: The noise has the variance `noise` of its draw, over the `replicates` of its site.
    noise: np.ndarray
    replicates: np.ndarray

    def __len__(self) -> int:
        return len(self.noise)

    @property
    def partial_sill(self) -> np.ndarray:
        return self.values["partial_sill"]

    @cached_property
    def shapes(self) -> np.ndarray:
        return self.covariance.shapes(self.values)

    @cached_property
    def typical_shape(self) -> np.ndarray:
        return np.median(self.shapes, axis=0)

    @cached_property
    def by_shape(self) -> np.ndarray:
        """The order of draws in which like shapes are together."""
        return np.lexsort(self.shapes.T[::-1])

    @cached_property
    def ordered(self) -> bool:
        return bool((self.by_shape == np.arange(len(self))).all())

    def in_own_order(self, values: np.ndarray) -> np.ndarray:
        """From columns in the order `by_shape`."""
        return values if self.ordered else values.take(np.argsort(self.by_shape), axis=1)

    def metric(self, points: np.ndarray) -> np.ndarray:
        return self.covariance.metric(points, self.typical_shape)
