"""Extra zeros, for any likelihood of counts."""

import dataclasses
from typing import ClassVar

import numpy as np

from bayeskrig._core.errors import InputError
from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import SHARE, Parameter, Values
from bayeskrig._model.likelihoods.base import Likelihood, Rows


@dataclasses.dataclass(frozen=True, kw_only=True)
class ZeroInflated(Likelihood):
    """Goes before a likelihood whose log constant is 0 for a count of 0."""

    zero_inflation: Number = None
    _parameters: ClassVar = {"zero_inflation": Parameter(SHARE, ("Beta", 1.0, 3.0))}
    _weighable = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._given.get("zero_inflation") == 1 or "zero_inflation" in self._columns:
            raise InputError("zero_inflation= must be one number below 1, or a prior.")

    def _log_kernel(self, predictor: Number, rows: Rows) -> Number:
        ops, share = namespace(predictor), rows["zero_inflation"]
        present = ops.log1p(-share) + super()._log_kernel(predictor, rows)
        absent = ops.log(share)
        return ops.where(rows["response"] > 0, present, absent + ops.softplus(present - absent))

    def _simulate(self, generator: np.random.Generator, predictor: Number, rows: Rows) -> Number:
        counts = super()._simulate(generator, predictor, rows)
        return counts * (generator.random(np.shape(counts)) >= rows["zero_inflation"])

    def _explain(self, rows: Rows) -> list[str]:
        return [
            *super()._explain(rows),
            "A share of rows, the zero inflation, was zero whatever its predictor (Lambert 1992), "
            "and estimates are means over all places, those included.",
        ]

    def _mean_factor(self, values: Values) -> Number:
        share: Number = values.get("zero_inflation", self.zero_inflation)
        return 1 - share
