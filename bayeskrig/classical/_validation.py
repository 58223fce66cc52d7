"""Leave-one-out validation."""

import dataclasses
from typing import Unpack

import numpy as np
import pandas as pd

from bayeskrig._core.arguments import as_seed, whole_number
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.progress import single_threaded
from bayeskrig._inputs.accepted import ByRow, TableLike
from bayeskrig.classical._autocorrelation import nearest_weights, statistics
from bayeskrig.classical._krige import as_model
from bayeskrig.classical._kriging import Kriging, Mean
from bayeskrig.classical._measurements import Reading, averaging, read
from bayeskrig.classical._turning_bands import draw_fields
from bayeskrig.classical._variogram import VariogramLike


@dataclasses.dataclass(frozen=True, eq=False)
class Validation:
    """How well each row is predicted from the other sites. An error is observed less predicted."""

    #: `observed`, `prediction`, `variance`, `error` and `standardised_error` of each row.
    table: pd.DataFrame = dataclasses.field(repr=False)
    mean_error: float
    rmse: float
    mean_absolute_error: float
    mean_squared_standardised_error: float
    #: Moran's I of the standardised errors, and its two-sided p-value under the variogram.
    moran: float
    p_value: float


def leave_one_out(
    data: TableLike,
    formula: str | None = None,
    variogram: VariogramLike = "auto",
    *,
    mean: Mean = None,
    neighbors: int | None = None,
    error_variance: ByRow = None,
    draws: int = 199,
    seed: int | np.random.Generator | None = 0,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> Validation:
    """Predict each site's rows from all other sites, in closed form.

    Parameters not listed here are those of `krige`. Counts are judged as empirical logits or log
    rates. With `neighbors`, each site is kriged from its own neighbourhood instead.

    Parameters
    ----------
    draws, seed
        Neighbouring errors are negatively correlated even under the right variogram, so shuffling
        them would be no test. Their Moran's I is instead ranked among those of this many surveys
        simulated from the variogram. With `draws=0` there is no test.

    Returns
    -------
    Validation
        `mean_error`, `rmse`, `mean_absolute_error`, `mean_squared_standardised_error` (near 1 if
        the variances are right), `moran` and its `p_value`, and a `table` of the rows.
    """
    rows = read(data, formula, reading, error_variance, min_sites=3)[1]
    kriging = Kriging(rows, as_model(variogram, rows), mean, neighbors)
    values, random = rows.values[None], np.random.default_rng(as_seed(seed))
    if draws := whole_number("draws", draws, 0, 9999):
        points = kriging.model._points(rows.space, rows.coordinates)
        fields = draw_fields(kriging.model, points, draws, random, lines=200, progress=progress)
        noise = np.sqrt(kriging.row_noise) * random.standard_normal((draws, len(rows.site)))
        simulated = fields[:, rows.site] + noise + rows.drift @ kriging.coefficients
        values = np.vstack([values, simulated])
    with single_threaded():
        prediction, variance = held_out(kriging, values, progress)

    known = np.isfinite(variance)
    if not known.any():
        raise InputError("No site can be left out: the drift needs them all. Use fewer terms.")
    if not known.all():
        warn(
            f"{np.count_nonzero(~known)} rows have no prediction, because a term of the formula "
            "rests on their site alone. The scores leave them out."
        )
    errors = values - prediction
    standardised = errors / np.sqrt(variance)
    columns = values[0], prediction[0], variance, errors[0], standardised[0]
    names = "observed", "prediction", "variance", "error", "standardised_error"
    table = pd.DataFrame(dict(zip(names, columns, strict=True)), rows.index)

    sites, site = np.unique(rows.site[known], return_inverse=True)
    moran = np.full(len(values), np.nan)
    if len(sites) > 2:
        weights = nearest_weights(rows.positions[sites], min(6, len(sites) // 2))
        by_site = (averaging(site) @ standardised[:, known].T).T
        moran = np.array([statistics(weights, each)[0] for each in by_site])
    tail = min((moran >= moran[0]).mean(), (moran <= moran[0]).mean())
    return Validation(
        table,
        mean_error=float(table["error"].mean()),
        rmse=float((table["error"] ** 2).mean() ** 0.5),
        mean_absolute_error=float(table["error"].abs().mean()),
        mean_squared_standardised_error=float((table["standardised_error"] ** 2).mean()),
        moran=float(moran[0]),
        p_value=float(min(2 * tail, 1)) if draws and tail else np.nan,
    )


def held_out(
    kriging: Kriging, values: np.ndarray, progress: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's prediction without its site, for each row of `values`, and its variance."""
    rows, group = kriging.rows, kriging.group
    if kriging.neighbourhoods:
        others = [each.without_nearest() for each in kriging.neighbourhoods]
        request = kriging.at_points(rows.coordinates[rows.site], rows.drift, "new_site")
        prediction, variance, _ = kriging.solve(request, values, progress, others)
        return prediction, variance + rows.error

    # The data's block of the inverse kriging matrix is `rootᵀ root`.
    system, observed = kriging.problem.system(), kriging.observed(values)
    root = system.inverse_factor - system.basis @ (system.basis.T @ system.inverse_factor)
    scores = observed @ root.T @ root
    errors, variance = np.full(observed.shape, np.nan), np.full(len(root), np.nan)
    for members in pd.Series(kriging.site).groupby(kriging.site).indices.values():
        precision = root[:, members].T @ root[:, members]
        least = 1e-12 * np.square(system.inverse_factor[:, members]).sum(axis=0).min()
        if np.linalg.eigvalsh(precision)[0] > least:
            covariance = np.linalg.inv(precision)
            errors[:, members] = scores[:, members] @ covariance
            variance[members] = covariance.diagonal()
    prediction = (observed - errors)[:, group] + rows.drift @ kriging.coefficients
    return prediction, (variance - kriging.problem.noise)[group] + kriging.row_noise
