"""The table for a field that is integrated out."""

from typing import Any

import numpy as np

from bayeskrig._inference.tables.base import Table
from bayeskrig._interpolation import Basis, Radial
from bayeskrig._math import namespace
from bayeskrig._parameters import Values

_MOST_GRID_AXES, _MOST_GRID_SITES = 4, 2000
_MOST_RADIAL_TERMS = 2700


class LikelihoodTable(Table):
    """The Gaussian likelihood's log determinant and sums of squares."""

    ideal, most_improvements = 0.02, 6

    @property
    def tolerance(self) -> float:
        # The error swings from knot to knot, so it moves a posterior mean by much less than this.
        return self.ideal if self.problem.field.plain else 0.1

    def _around(self, cloud: np.ndarray) -> Basis:
        # A small survey's posterior has bent ridges, which a grid follows best.
        if self._axes <= _MOST_GRID_AXES and len(self.problem.chain) <= _MOST_GRID_SITES:
            return self._coarse_grid(self.pilot.variograms(4.0), min(self._no_knots.margin, 0.8))
        return Radial.around(cloud, self._no_knots.limits)

    def _finer_around(self, values: Values) -> Basis | None:
        finer = self.basis.refined()
        return None if isinstance(finer, Radial) and finer.terms > _MOST_RADIAL_TERMS else finer

    def _exact(self, shapes: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """The determinant, then a root of the products: log diagonal, and the rest in full.

        A root keeps interpolated sums of squares positive. Its scale keeps it level along the
        likelihood's ridge.
        """
        determinant, products = self.pilot.standin.site_forms(shapes, ratios)
        sites = len(self.problem.chain)
        scaled, identity = (
            products * np.exp(determinant / sites)[:, None, None],
            np.eye(len(products[0])),
        )
        scaled += 1e-13 * np.einsum("kii->k", scaled)[:, None, None] * identity
        roots = np.linalg.cholesky(scaled, upper=True)
        logs, rest = (
            np.log(np.einsum("kii->ki", roots)),
            (roots * (1 - identity)).reshape(len(shapes), -1),
        )
        return np.column_stack([determinant - sites * np.log1p(ratios), logs, rest])

    @staticmethod
    def squares(row: Any, contrast: Any) -> Any:
        """The scaled sum of squares of a contrast of the columns; NumPy or PyTensor."""
        size = contrast.shape[0]
        white = namespace(row).exp(row[1 : 1 + size]) * contrast
        return ((white + (row[1 + size :].reshape((size, size)) * contrast).sum(axis=1)) ** 2).sum()

    def _tabulate(self, shapes: np.ndarray, ratios: np.ndarray) -> None:
        self.coefficients = self.basis.coefficients(self._exact(shapes, ratios))

    def _error(self, values: Values) -> float:
        sill, sites = values["partial_sill"] + values["nugget"], len(self.problem.chain)
        points = self.coordinates(values)
        tabulated = np.array([self._read(self.coefficients, point) for point in points])
        contrast = self.pilot.standin.contrast(self.pilot.effects()[0])

        def deviance(table: np.ndarray) -> np.ndarray:
            squares = np.array([self.squares(row, contrast) for row in table])
            return table[:, 0] + squares * np.exp(-table[:, 0] / sites) / sill

        return float(np.std(deviance(tabulated) - deviance(self._exact(*self._apart(points)))) / 2)
