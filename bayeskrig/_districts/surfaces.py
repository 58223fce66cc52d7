"""Joint draws at the cells. This is the only place where districts meet the model."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from bayeskrig._prediction import mixture
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.simulation import joint_fields


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """The positions that are simulated, which of them carry weight, and those ones' design."""

    positions: np.ndarray
    weighted: np.ndarray
    design: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Surfaces:
    """A batch of draws: their numbers, their parameters, and their field at every position."""

    draws: np.ndarray
    posterior: Posterior
    cells: Cells
    field: np.ndarray

    def predictor(self, chunk: slice) -> np.ndarray:
        """`(cells, draws)` of the linear predictor, without a nugget term, at weighted cells."""
        trend = self.posterior.trend(self.cells.design[chunk])
        return self.field[self.cells.weighted[chunk]] + trend

    def means(self, chunk: slice) -> np.ndarray:
        """The mean over a cell's many communities, each with a nugget term of its own."""
        predictor, link = self.predictor(chunk), self.posterior.likelihood._link
        nugget = np.tile(self.posterior.nugget, len(predictor))[:, None]
        return mixture.moments(predictor.reshape(-1, 1), nugget, link)[0].reshape(predictor.shape)


def draw_surfaces(
    posterior: Posterior, cells: Cells, seed: int, progress: bool
) -> Iterator[Surfaces]:
    for draws, field in joint_fields(posterior, cells.positions, seed, progress):
        yield Surfaces(draws, posterior.take(draws), cells, field)
        del field  # before the next batch is made


def typical_range(posterior: Posterior) -> float:
    """The distance that cells should be small next to."""
    return float(np.median(posterior.range))
