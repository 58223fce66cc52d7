"""Fitting variograms, and choosing among families."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayeskrig._core.arguments import finite, one_of
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.geometry import nearest_gap
from bayeskrig._field.families import Gaussian
from bayeskrig._inputs.accepted import ByRow, TableLike
from bayeskrig._inputs.wording import listed
from bayeskrig.classical._autocorrelation import moments, nearest_weights, site_residuals
from bayeskrig.classical._candidates import LONGEST_RANGE, Candidate
from bayeskrig.classical._empirical import Bins, bin_measurements
from bayeskrig.classical._kriging import Kriging
from bayeskrig.classical._least_squares import WEIGHTS, fit_least_squares
from bayeskrig.classical._likelihood import density, fit_likelihood, judge
from bayeskrig.classical._measurements import Measurements, Reading, read
from bayeskrig.classical._structures import FamilyLike
from bayeskrig.classical._variogram import Variogram, VariogramFit

_FAMILIES = ("exponential", "spherical", "matern", "gaussian")
_MOST_REML_ROWS, _MOST_GLOBAL_SITES, _NEIGHBORS = 1500, 3000, 60
_COLUMNS = ["distance", "semivariance", "pairs"]


def fit_variogram(
    data: TableLike,
    formula: str | None = None,
    family: FamilyLike = "auto",
    *,
    method: str = "least_squares",
    weights: str = "pairs_over_distance_squared",
    fixed: Mapping[str, float] | None = None,
    anisotropy: bool = False,
    width: float | None = None,
    cutoff: float | None = None,
    error_variance: ByRow = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> Variogram:
    """Fit a variogram. Starting values come from the data.

    Parameters
    ----------
    data, formula, error_variance, **reading
        A survey, as for `krige`. Or a table from `empirical_variogram`, followed by the family.
    family
        A family, `"power"`, a sum such as `"spherical + spherical"`, or a `Variogram` whose
        families and anisotropy to keep. Of a list, the fit under which the survey is likeliest
        is chosen. `"auto"` tries the exponential, spherical, Matérn and Gaussian families.
    method
        `"least_squares"` on the empirical variogram, `"ml"` (maximum likelihood), or `"reml"`.
    weights
        For least squares: `"pairs_over_distance_squared"`, `"equal"`, `"pairs"`, or
        `"inverse_variance"` (pairs over the squared fitted semivariance, iterated).
    fixed
        Values to hold, among `nugget`, `partial_sill`, `range`, `exponent`, `azimuth`, `ratio`.
    anisotropy
        Fit an azimuth and a ratio too.
    width, cutoff
        As for `empirical_variogram`.

    Returns
    -------
    Variogram
        Its `fit` holds `method`, `candidates`, `empirical` and, from a likelihood,
        `log_likelihood` and the drift's `coefficients`.

    Examples
    --------
    >>> variogram = fit_variogram(soil, "log(zinc) ~ 1", "spherical")
    >>> fit_variogram(empirical_variogram(soil, "log(zinc) ~ 1"), "spherical")
    """
    if not (isinstance(data, pd.DataFrame) and set(_COLUMNS) <= set(data)):
        rows = read(data, formula, reading, error_variance, min_sites=3)[1]
        return fit_measurements(
            rows, family, method, weights, fixed, anisotropy, width, cutoff, progress
        )
    needless = [*reading.values(), width, cutoff, error_variance]
    if method != "least_squares" or any(value is not None for value in needless):
        raise InputError(
            "An empirical variogram is fitted as it stands, by least squares. For other methods "
            "and options, give the survey itself."
        )
    if (finite("The empirical variogram", data[_COLUMNS]) < 0).any():
        raise InputError("The empirical variogram has negative values. Use fit_coregionalisation.")
    table = data[data["pairs"] > 0].copy()
    family = family if formula is None else formula
    variogram = _choose(None, table, family, method, weights, fixed, anisotropy)
    warn_about_structure(variogram, table)
    return variogram


def fit_measurements(
    rows: Measurements,
    family: FamilyLike = "auto",
    method: str = "least_squares",
    weights: str = WEIGHTS[0],
    fixed: Mapping[str, float] | None = None,
    anisotropy: bool = False,
    width: float | None = None,
    cutoff: float | None = None,
    progress: bool = False,
    quiet: bool = False,
) -> Variogram:
    """`fit_variogram` for measurements. `quiet` withholds the warnings about the result."""
    method = one_of("method", method, ("least_squares", "ml", "reml"))
    if len(rows.coordinates) < 3 or np.ptp(rows.residuals()) <= 1e-12 * np.abs(rows.values).max():
        raise InputError(
            "Fitting a variogram needs at least 3 sites, better 30, with values that are not "
            "constant and that the formula does not explain exactly."
        )
    if not rows.estimable.all():
        raise InputError(
            f"The drift is collinear: {listed(np.array(rows.terms)[~rows.estimable].tolist())} is "
            "the same at every site, or follows from the other terms. Take it out of the formula."
        )
    if method != "least_squares" and cutoff is None:
        cutoff = rows.extent * 1.01  # the likelihood sees every pair
    terms = family._structures if isinstance(family, Variogram) else ()
    directed = anisotropy or "ratio" in (fixed or {}) or any(term.ratio != 1 for term in terms)
    bins = Bins.of(rows, width, cutoff, np.arange(6) * 30 if directed else None, 15)
    table = bin_measurements(rows, bins, progress=progress)
    variogram = _choose(rows, table, family, method, weights, fixed, anisotropy, progress)
    if not quiet:
        warn_about_structure(variogram, table, rows)
        # Under the right variogram the mean square is 1, with a variance of 2 / rows.
        allowed = 1 + max(0.5, 4 * np.sqrt(2 / len(rows.values)))
        if method == "least_squares" and judge(rows, variogram).mean_square > allowed:
            warn(
                "Near sites differ far more than the fitted variogram allows, so kriging with it "
                "will be erratic and its variances too small. Use fit_variogram with "
                "method='reml', or with a smaller width=."
            )
    return variogram


def plug_in_kriging(rows: Measurements, **model: Any) -> tuple[Variogram, str, Kriging]:
    """For the Bayesian checks: a variogram, its method (the best that is quick), and kriging."""
    method = "reml" if len(rows.values) <= _MOST_REML_ROWS else "least_squares"
    variogram = fit_measurements(rows, **model, method=method, quiet=True)
    neighbors = _NEIGHBORS if len(rows.coordinates) > _MOST_GLOBAL_SITES else None
    return variogram, method, Kriging(rows, variogram, neighbors=neighbors)


def _choose(
    rows: Measurements | None,
    table: pd.DataFrame,
    family: FamilyLike,
    method: str,
    weights: str,
    fixed: Mapping[str, float] | None,
    anisotropy: bool,
    progress: bool = False,
) -> Variogram:
    """Fit each family, and return the best."""
    weights = one_of("weights", weights, WEIGHTS)
    families = family if isinstance(family, list | tuple) else [family]
    if not families or (isinstance(family, str) and family == "auto"):
        many = rows is not None and rows.positions.shape[1] > 3
        families = [name for name in _FAMILIES if not (many and name == "spherical")]
    apart = table["distance"][table["distance"] > 0]
    if apart.empty or not table["semivariance"].any():
        raise InputError("No sites within the cutoff differ in value. Raise cutoff=.")
    shortest, net = apart.min(), table
    if rows is not None:  # known errors are no part of the nugget
        net = table.assign(semivariance=table["semivariance"] - rows.error.mean())
        if method != "least_squares":
            shortest = min(shortest, nearest_gap(rows.positions))
    candidates = [Candidate(f, fixed or {}, anisotropy, (shortest, apart.max())) for f in families]

    fits = []
    for candidate in candidates:
        if rows is not None and method != "least_squares":
            fits.append(fit_likelihood(candidate, rows, net, method == "reml", progress))
        else:
            check_classes(candidate, table, anisotropy)
            fits.append(fit_least_squares(candidate, net, weights))
    if rows is not None and method == "least_squares" and len(fits) > 1:
        # Classes hide the shortest distances, where families differ most; the likelihood sees them.
        fits = [(variogram, -judge(rows, variogram).log_likelihood) for variogram, _ in fits]
    fits.sort(key=lambda fit: (_is_fragile(fit[0]), fit[1]))
    best, loss = fits[0]
    best.fit = VariogramFit(method, pd.DataFrame(fits, columns=["variogram", "criterion"]), table)
    if rows is not None and method != "least_squares":
        coefficients = pd.Series(density(rows, best, method == "reml").coefficients, rows.terms)
        if not best._bounded:
            coefficients = coefficients.drop("Intercept")  # a field with no sill has no mean
        best.fit = dataclasses.replace(best.fit, log_likelihood=-loss, coefficients=coefficients)
    return best


def _is_fragile(variogram: Variogram) -> bool:
    """Whether kriging would be singular: an infinitely smooth surface with no nugget."""
    smooth = all(isinstance(term.family, Gaussian) for term in variogram._structures)
    return smooth and variogram.nugget < 1e-6 * variogram.sill


def check_classes(candidate: Candidate, table: pd.DataFrame, anisotropy: bool) -> None:
    """Refuse an empirical variogram that cannot determine the candidate."""
    if len(table) < candidate.unknowns:
        raise InputError(
            f"The empirical variogram has {len(table)} classes with pairs, too few for "
            f"{candidate.unknowns} parameters. Raise cutoff=, lower width=, or add sites."
        )
    directions = (table["azimuth"] % 180).nunique() if "azimuth" in table else 0
    if directions < (3 if anisotropy else candidate.directed):
        raise InputError(
            "Anisotropy needs a directional empirical variogram, as from azimuth=[0, 45, 90, 135]."
        )


def warn_about_structure(
    variogram: Variogram, table: pd.DataFrame, rows: Measurements | None = None
) -> None:
    """Warn of a fit with no spatial structure, or with no sill in sight."""
    apart = table["distance"][table["distance"] > 0]
    shortest = apart.min() if rows is None else nearest_gap(rows.positions, 0.25)
    near, far = variogram([shortest, apart.max()])
    flat = near >= 0.95 * far
    if rows is not None and len(rows.coordinates) >= 20 and np.ptp(site_residuals(rows)) > 0:
        moran = moments(nearest_weights(rows.positions, 6), site_residuals(rows)).loc["moran"]
        flat |= moran["statistic"] - moran["expectation"] < 2 * np.sqrt(moran["variance"])
    if flat:
        warn(
            "The data show little or no spatial structure: near sites are about as different as "
            "far ones. The range is poorly known or below the site spacing, and a map will be "
            "nearly flat."
        )
    elif variogram._bounded and variogram.range > 0.99 * LONGEST_RANGE * apart.max():
        warn(
            "The variogram reaches no sill within the data, so the range and the sill mean little "
            "on their own. Consider a trend in the formula, or the power model."
        )
