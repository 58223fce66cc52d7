"""An area's linear predictor: the link of the weighted mean of its parts' responses."""

import dataclasses
from typing import Self

import numpy as np

from bayeskrig._core.math import Number, namespace
from bayeskrig._inputs import Survey
from bayeskrig._model.likelihoods import IDENTITY, Link
from bayeskrig._model.likelihoods.links import LOG, LOGIT

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_EDGE = 1e-15


@dataclasses.dataclass(frozen=True, eq=False)
class Averaging:
    """Some area rows, in NumPy or PyTensor arrays, for one draw at a time.

    Nugget terms, and the fixed terms' scatter within a part, are integrated out as one normal term.
    """

    link: Link
    #: `(areas, parts)`: where each part is in the field's values, and its weight.
    sites: Number
    weights: Number
    #: `(areas, columns²)`, for the intercept, the coefficients and then the offset.
    scatter: Number
    #: A rule for the standard normal distribution.
    nodes: Number
    masses: Number

    @classmethod
    def of(cls, survey: Survey, link: Link, rows: np.ndarray, nugget: bool = True) -> Self:
        """For these of the survey's rows, all areas. Without a `nugget`, one node may do."""
        assert survey.areas is not None
        areas, chosen = survey.areas, np.searchsorted(survey.areas.rows, rows)
        fixed = len(survey.terms) + survey.formula.has_offset
        scatter = areas.scatter[chosen, :fixed, :fixed]
        ends = (1, int(not survey.formula.has_offset))
        rule = _NODES, _WEIGHTS / _WEIGHTS.sum()
        if link is IDENTITY or not (nugget or scatter.any()):
            rule = np.zeros(1), np.ones(1)
        return cls(
            link,
            areas.lay_out(survey.site)[1][chosen],
            areas.weights[chosen],
            np.pad(scatter, [(0, 0), ends, ends]).reshape(len(rows), -1),
            *rule,
        )

    @property
    def arrays(self) -> dict[str, Number]:
        return {name: values for name, values in vars(self).items() if name != "link"}

    def shifts(self, factors: Number, nugget: Number) -> Number:
        """Each area's shift at each node. `factors` is the intercept, the coefficients, then 1."""
        variance = nugget + self.scatter @ (factors[:, None] * factors).ravel()
        ops = namespace(variance)
        return ops.sqrt(ops.maximum(variance, 1e-12))[:, None] * self.nodes

    def inside(self, field: Number, trend: Number) -> Number:
        """`(areas, parts)` of field plus trend."""
        return (field[self.sites.ravel()] + trend).reshape(self.weights.shape)

    def predictor(self, inside: Number, shifts: Number) -> Number:
        """Each area's, from its parts' predictors and the nodes' shifts."""
        ops, link = namespace(inside), self.link
        if link is IDENTITY:
            return (inside * self.weights).sum(axis=1)
        if link is LOG:
            level = (ops.exp(inside) * self.weights).sum(axis=1)
            return ops.log(level * (ops.exp(shifts) * self.masses).sum(axis=1))
        # One exponential for each part and for each node, rather than for each pair.
        odds = ops.exp(shifts)[:, :, None] * ops.exp(inside)[:, None, :]
        chances = odds / (1 + odds) if link is LOGIT else -ops.expm1(-odds)
        mean = ((chances * self.weights[:, None, :]).sum(axis=2) * self.masses).sum(axis=1)
        log_absent = ops.log1p(-mean * (1 - _EDGE))
        return ops.log(mean) - log_absent if link is LOGIT else ops.log(-log_absent)

    def loadings(self, inside: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """`(areas, parts)`: the slope of `predictor` in each part's own; NumPy only."""
        steps = 1e-4 * np.eye(inside.shape[1])
        ahead, behind = (
            np.column_stack([self.predictor(inside + step, shifts) for step in sign * steps])
            for sign in (1, -1)
        )
        # Where the link saturates, the weights themselves keep an area from vanishing.
        return np.maximum((ahead - behind) / 2e-4, 1e-3 * self.weights)
