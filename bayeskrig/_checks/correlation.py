"""Are near sites' residuals more alike than shuffled ones?

Under the right model neighbouring leave-one-out residuals tend to be opposed, so both tests are
one-sided: they look for likeness alone.
"""

import dataclasses
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from bayeskrig._core.geometry import extent
from bayeskrig.classical._autocorrelation import nearest_weights, statistics

LEAST_SITES = 10
#: The false-alarm rate of each test.
LEVEL = 0.005
_SHUFFLES, _NEAREST = 999, 6
_CLASSES, _LEAST_PAIRS, _MOST_SITES = 8, 20, 800


@dataclasses.dataclass(frozen=True, eq=False)
class Correlation:
    """Moran's I, and the variogram with an envelope that holds for all its classes at once."""

    moran: float
    p_value: float
    #: `distance`, `semivariance`, and the envelope's `lower` and `upper`.
    variogram: pd.DataFrame

    @classmethod
    def of(cls, positions: np.ndarray, values: np.ndarray, generator: np.random.Generator) -> Self:
        weights = nearest_weights(positions, min(_NEAREST, len(values) // 3))
        moran = statistics(weights, values)[0]
        higher = sum(
            statistics(weights, generator.permutation(values))[0] >= moran for _ in range(_SHUFFLES)
        )
        some = generator.permutation(len(values))[:_MOST_SITES]
        variogram = _envelope(positions[some], values[some], generator)
        return cls(moran, (higher + 1) / (_SHUFFLES + 1), variogram)

    @property
    def too_alike(self) -> pd.Series:
        """The distances at which the variogram is below its envelope."""
        return self.variogram.query("semivariance < lower")["distance"]


def _envelope(
    positions: np.ndarray, values: np.ndarray, generator: np.random.Generator
) -> pd.DataFrame:
    pairs = KDTree(positions).query_pairs(extent(positions) / 3, output_type="ndarray")
    distances = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    # Classes grow with distance, as what a model misses is mostly at short range.
    ends = np.unique(np.round(len(pairs) * (np.arange(1, _CLASSES) / _CLASSES) ** 2).astype(int))
    classes = np.split(np.argsort(distances), ends[ends >= _LEAST_PAIRS]) if len(pairs) else []
    shuffled = generator.permuted(np.tile(values[:, None], _SHUFFLES), axis=0)
    columns, semivariances = np.column_stack([values, shuffled]), []
    for members in classes:
        links = sparse.csr_array((np.ones(len(members)), pairs[members].T), (len(values),) * 2)
        squares = (links.sum(axis=0) + links.sum(axis=1)) @ columns**2
        products = (columns * (links @ columns)).sum(axis=0)
        semivariances.append((squares / 2 - products) / len(members))
    # Logarithms make short classes, whose semivariances are skewed, comparable with long ones.
    logs = np.log(np.reshape(semivariances, (len(classes), _SHUFFLES + 1)))
    centre, deviation = logs.mean(axis=1), logs.std(axis=1)
    scores = (logs.T - centre) / deviation
    table = {
        "distance": [distances[members].mean() for members in classes],
        "semivariance": np.exp(logs[:, 0]),
        "lower": np.exp(centre + deviation * np.quantile(scores.min(axis=1, initial=0), LEVEL)),
        "upper": np.exp(centre + deviation * np.quantile(scores.max(axis=1, initial=0), 1 - LEVEL)),
    }
    return pd.DataFrame(table)
