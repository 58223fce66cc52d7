"""The table for a field that is integrated out."""

import numpy as np

from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import Values
from bayeskrig._field.interpolation import Basis, Radial
from bayeskrig._inference.tables.base import Table

_MOST_GRID_AXES, _MOST_GRID_SYSTEMS, _MANY_SITES = 4, 6e8, 2000
_MOST_RADIAL_TERMS = 2700
#: Between knots, by the number of axes.
_SPACINGS = {3: 0.6, 4: 0.75}


class LikelihoodTable(Table):
    """The Gaussian likelihood's log determinant and sums of squares."""

    ideal, most_improvements = 0.02, 6

    @property
    def tolerance(self) -> float:
        # The error swings from knot to knot, so it moves a posterior mean by much less than this.
        return self.ideal if self.plan.covariance.plain else 0.1

    def _around(self, cloud: np.ndarray) -> Basis:
        """A grid where it can be afforded: it follows bent ridges, and makes no false mode."""
        if self._axes <= _MOST_GRID_AXES:
            # A large survey pins most axes down, so that few knots serve them.
            reach, least = (6.0, 4) if len(self.plan.vecchia) > _MANY_SITES else (4.0, 7)
            margin = min(self._no_knots.margin, 0.8)
            spacing = _SPACINGS[int(self._axes)]
            grid = self._coarse_grid(self.pilot.variograms(reach), margin, least, spacing)
            if self._affords(grid):
                return grid
        return Radial.around(cloud, self._no_knots.limits)

    def _finer_around(self, values: Values) -> Basis | None:
        return finer if self._affords(finer := self.basis.refined()) else None

    def _affords(self, basis: Basis) -> bool:
        if isinstance(basis, Radial):
            return basis.terms <= _MOST_RADIAL_TERMS
        return len(basis.nodes) * len(self.plan.vecchia) <= _MOST_GRID_SYSTEMS

    def _exact(self, parameter_sets: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """The determinant, then a root of the products: log diagonal, and the rest in full.

        A root keeps interpolated sums of squares positive. Its scale keeps it level along the
        likelihood's ridge.
        """
        determinant, products = self.pilot.pseudo_data.site_quadratic_forms(parameter_sets, ratios)
        sites = len(self.plan.vecchia)
        scaled, identity = (
            products * np.exp(determinant / sites)[:, None, None],
            np.eye(len(products[0])),
        )
        scaled += 1e-13 * np.einsum("kii->k", scaled)[:, None, None] * identity
        roots = np.linalg.cholesky(scaled, upper=True)
        logs, rest = (
            np.log(np.einsum("kii->ki", roots)),
            (roots * (1 - identity)).reshape(len(parameter_sets), -1),
        )
        return np.column_stack([determinant - sites * np.log1p(ratios), logs, rest])

    @staticmethod
    def squares(row: Number, contrast: Number) -> Number:
        """The scaled sum of squares of a contrast of the columns; NumPy or PyTensor."""
        size = contrast.shape[0]
        white = namespace(row).exp(row[1 : 1 + size]) * contrast
        return ((white + (row[1 + size :].reshape((size, size)) * contrast).sum(axis=1)) ** 2).sum()

    def _tabulate(self, parameter_sets: np.ndarray, ratios: np.ndarray) -> None:
        exact, nodes = self._exact(parameter_sets, ratios), self.basis.nodes
        #: The determinant's trend along each axis, kept apart so that it goes on past the edge.
        #: Else the ridge of range and sill would end there in a cliff.
        self.trend = np.zeros(nodes.shape[1])
        if self.basis.ball is not None:
            self.trend = np.linalg.lstsq(nodes - nodes.mean(axis=0), exact[:, 0], rcond=1e-9)[0]
        exact[:, 0] -= nodes @ self.trend
        self.coefficients = self.basis.coefficients(exact)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return np.empty((1, 0, 0), np.float32), self.coefficients

    def _untabulated(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        exact = self._exact(*self._apart(points))
        exact[:, 0] -= points @ self.trend
        return np.empty((len(points), 0)), exact

    def _error(self, values: Values) -> float:
        sill, sites = values["partial_sill"] + values["nugget"], len(self.plan.vecchia)
        points = self.coordinates(values)
        tabulated = np.array([self._read(self.coefficients, point) for point in points])
        tabulated[:, 0] += points @ self.trend
        contrast = self.pilot.pseudo_data.contrast(self.pilot.effects()[0])

        def deviance(table: np.ndarray) -> np.ndarray:
            squares = np.array([self.squares(row, contrast) for row in table])
            return table[:, 0] + squares * np.exp(-table[:, 0] / sites) / sill

        return float(np.std(deviance(tabulated) - deviance(self._exact(*self._apart(points)))) / 2)
