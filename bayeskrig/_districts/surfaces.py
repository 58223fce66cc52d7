"""Joint draws at the cells. This is the only place where districts meet the model."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._districts.lattice import Lattice, keys
from bayeskrig._districts.periods import Period
from bayeskrig._inputs.space import reproject
from bayeskrig._parameters import labelled
from bayeskrig._prediction import mixture
from bayeskrig._prediction.posterior import Posterior


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """The points that are simulated, which of them carry weight, and those ones' design."""

    points: np.ndarray
    weighted: np.ndarray
    design: np.ndarray

    @classmethod
    def of(
        cls, posterior: Posterior, lattice: Lattice, around: np.ndarray, periods: Sequence[Period]
    ) -> Self:
        """The cells `around`, once for each period."""
        field, points, weighted = posterior.field, [], []
        coordinates = reproject(lattice.centres(around), lattice.crs, posterior.survey.space.crs)
        for number, period in enumerate(periods):
            own = period.weights.cells
            # A cell with no weight may have no covariates, and the covariance may read them.
            nearest = KDTree(own).query(around)[1] if field.attributes.names else slice(0)
            points.append(field.points(coordinates, period.design[nearest]))
            weighted.append(number * len(around) + np.searchsorted(keys(around), keys(own)))
        design = np.vstack([period.design for period in periods])
        return cls(np.vstack(points), np.concatenate(weighted), design)


@dataclasses.dataclass(frozen=True, eq=False)
class Surfaces:
    """A batch of draws: their numbers, their parameters, and their field at every point."""

    draws: np.ndarray
    posterior: Posterior
    cells: Cells
    field: np.ndarray

    def predictor(self, chunk: slice) -> np.ndarray:
        """`(cells, draws)` of the linear predictor, without a nugget term, at weighted cells."""
        trend = self.posterior.trend(self.cells.design[chunk])
        return self.field[self.cells.weighted[chunk]] + trend

    def means(self, chunk: slice) -> np.ndarray:
        """The mean over a cell's many communities, with nugget terms and groups of their own."""
        posterior, predictor = self.posterior, self.predictor(chunk)
        own = np.zeros_like(predictor, float) + posterior.own_variance(self.cells.design[chunk])
        link, factor = posterior.likelihood._link, posterior.mean_factor
        means = mixture.moments(predictor.reshape(-1, 1), own.reshape(-1, 1), link)[0]
        return means.reshape(predictor.shape) * (1 if factor is None else factor)


def shortest_range(posterior: Posterior) -> float:
    """What cells should be small next to: the least over structures, directions and sites."""
    field, values = posterior.field, posterior.values
    factor = np.ones(len(field.sites))
    for driver in field.attributes.drivers:
        slope = np.median(values[labelled("range_slope", driver)])
        factor *= np.exp(slope * field.sites[:, field.column("driver", driver)])
    minor = [values[s.name("range")] * values.get(s.name("ratio"), 1) for s in field.structures]
    return float(np.median(minor, axis=1).min() * factor.min())
