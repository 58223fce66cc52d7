"""The pilot where there is no field: a linear mixed model of the pseudo-data, by sparse algebra."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bayeskrig._core.parameters import Values
from bayeskrig._field.icar import factorise, log_determinant
from bayeskrig._inference.laplace import LaplaceApproximation, WorkingResponse, tamed
from bayeskrig._inference.plan import Block, Plan
from bayeskrig._inference.pseudo_data import Forms, PseudoData, Solve
from bayeskrig._inference.smoother import Smoothed
from bayeskrig._model.terms import Bym2

_DRAWS = 32
_RIDGE = 1e-8  # gives an autoregression a level, which its constraint then takes away


class FineEffects(NamedTuple):
    """The parts of the blocks that are not columns, end to end, each at unit variance."""

    blocks: list[Block]
    #: What takes them to the rows, a root of their prior precision, and their sums that are 0.
    loading: sparse.csr_array
    root: sparse.csr_array
    sums: sparse.csr_array

    @classmethod
    def of(cls, plan: Plan) -> Self:
        blocks, rows = [at for at in plan.blocks if not at.wide], len(plan.place)
        # One that touches no row stands in where there is no block.
        parts = [(sparse.csr_array((rows, 1)), sparse.eye_array(1), sparse.csr_array((0, 1)))]
        for block in blocks:
            each = sparse.eye_array(block.levels, format="csr")
            if isinstance(block.term, Bym2):
                parts.append((each[block.codes], block.term.icar.root, block.term.icar.sums))
            parts.append((each[block.codes], each, each[:0]))
        loadings, *diagonal = zip(*parts, strict=True)
        joined = (sparse.block_diag(matrices, "csr") for matrices in diagonal)
        return cls(blocks, sparse.hstack(loadings, "csr"), *joined)

    def scales(self, values: Values) -> np.ndarray:
        """Their standard deviations' multipliers, a row for each set of parameters."""
        parts = [(part, at.levels) for at in self.blocks for part in at.term.variances(values)]
        variances, sizes = zip((0 * values["nugget"], 1), *parts, strict=True)
        return np.sqrt(np.column_stack(variances)).repeat(sizes, axis=1)


@dataclasses.dataclass(frozen=True)
class MixedPseudoData(PseudoData):
    """With the fine effects integrated out exactly."""

    fine_effects: FineEffects

    @cached_property
    def _sums_of_products(self) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        """Their prior precision, what the rows add to it, and the columns' scores."""
        _, loading, root, _ = self.fine_effects
        weighted = loading.T * self.precisions
        prior = root.T @ root + _RIDGE * sparse.eye_array(root.shape[1])
        return prior, sparse.csr_array(weighted @ loading), weighted @ self._basis[0]

    def solve(self, scales: np.ndarray, scores: np.ndarray) -> tuple[float, np.ndarray]:
        """The log determinant of their posterior precision, and their mean for scores."""
        (prior, information, _), sums = self._sums_of_products, self.fine_effects.sums
        factor = factorise(prior + information * scales * scales[:, None])
        free, moves = factor.solve(scores), factor.solve(sums.T.toarray())
        among = sums @ moves
        determinant = log_determinant(factor) + np.linalg.slogdet(among)[1]
        return determinant, free - moves @ np.linalg.solve(among, sums @ free)

    def quadratic_forms(self, values: Values, solve: Solve | None = None) -> Forms:
        distinct, which = np.unique(self.fine_effects.scales(values), axis=0, return_inverse=True)
        determinants, products = [], []
        for scales in distinct:
            scores = scales[:, None] * self._sums_of_products[2]
            determinant, means = self.solve(scales, scores)
            determinants.append(determinant)
            products.append(np.eye(scores.shape[1]) - scores.T @ means)
        return np.array(determinants)[which], np.array(products)[which]


@dataclasses.dataclass(frozen=True, eq=False)
class MixedWorkingResponse(WorkingResponse):
    """The working rows of a model with no field."""

    fine_effects: FineEffects

    @classmethod
    def of(cls, working: WorkingResponse) -> Self:
        given = working.plan, working.values, working.precisions, working.parameters
        return cls(*given, FineEffects.of(working.plan))

    @property
    def fine(self) -> list[Block]:
        return []  # none is counted as noise

    @cached_property
    def pseudo_data(self) -> MixedPseudoData:
        return MixedPseudoData(self.plan, self.values, self.precisions, self.fine_effects)

    def _approximator(self, parameters: Values) -> Callable[..., LaplaceApproximation]:
        return MixedWorkingResponse._settled

    def _settled(self) -> LaplaceApproximation:
        """The rows' variances are those of a few draws, each a mean for perturbed scores."""
        plan, model, (_, loading, root, _) = self.plan, self.pseudo_data, self.fine_effects
        products, random = model.quadratic_forms(self.parameters)[1][0], np.random.default_rng(0)
        trend = plan.design @ model.effects(products, self.parameters)[0]
        [scales] = self.fine_effects.scales(self.parameters)
        loading, roots = loading * scales, np.sqrt(self.precisions)
        scores = [loading.T @ (self.precisions * (self.values - trend))]
        for _ in range(_DRAWS):
            errors = loading.T @ (roots * random.normal(size=len(roots)))
            scores.append(errors + root.T @ random.normal(size=root.shape[0]))
        mean, *draws = model.solve(scales, np.column_stack(scores))[1].T
        variances = sum(((loading @ draw) ** 2 for draw in draws), 0 * trend) / _DRAWS
        smoothed = Smoothed(np.empty(0), variances, products, np.empty((0, 0)))
        moments = tamed(plan, trend + loading @ mean, variances + 1e-6 / self.precisions.mean())
        return LaplaceApproximation(self, smoothed, *moments, [])
