"""What every likelihood is."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayeskrig._likelihoods.links import Link
from bayeskrig._parts import Part

if TYPE_CHECKING:
    from bayeskrig._inputs import Survey

#: Per-row values by name, as arrays or PyTensor variables that broadcast with the predictor.
type Rows = Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class Likelihood(Part):
    """How a row's response depends on its linear predictor."""

    #: What the input layer checks the response as.
    _kind: ClassVar[str]
    #: What the inverse link gives, in words.
    _quantity: ClassVar[str]
    _link: ClassVar[Link]

    def _rows(self, survey: "Survey") -> dict[str, np.ndarray]:
        """The per-row values that the other methods read."""
        raise NotImplementedError

    def _log_kernel(self, predictor: Any, rows: Rows) -> Any:
        """The part of the log density that changes while sampling; NumPy or PyTensor."""
        raise NotImplementedError

    def _log_constant(self, rows: Rows) -> Any:
        """The rest of the log density."""
        raise NotImplementedError

    def _log_density(self, predictor: Any, rows: Rows) -> Any:
        return self._log_kernel(predictor, rows) + self._log_constant(rows)

    def _empirical(self, rows: Rows) -> tuple[Any, Any]:
        """A finite estimate of the predictor from each row alone, and its rough variance."""
        raise NotImplementedError

    def _simulate(self, generator: np.random.Generator, predictor: Any, rows: Rows) -> Any:
        """Random responses."""
        raise NotImplementedError
