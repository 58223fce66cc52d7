"""Classical kriging with no choices to make, as the Bayesian fit's checks use it."""

from typing import Any

from bayeskrig.classical._fitting import fit_measurements
from bayeskrig.classical._kriging import Kriging
from bayeskrig.classical._measurements import Measurements
from bayeskrig.classical._variogram import Variogram

_MOST_REML_ROWS, _MOST_GLOBAL_SITES, _NEIGHBORS = 1500, 3000, 60


def plug_in_kriging(rows: Measurements, **model: Any) -> tuple[Variogram, str, Kriging]:
    """A fitted variogram, its method (the best that is quick), and kriging with it."""
    method = "reml" if len(rows.values) <= _MOST_REML_ROWS else "least_squares"
    variogram = fit_measurements(rows, **model, method=method, quiet=True)
    neighbors = _NEIGHBORS if len(rows.coordinates) > _MOST_GLOBAL_SITES else None
    return variogram, method, Kriging(rows, variogram, neighbors=neighbors)
