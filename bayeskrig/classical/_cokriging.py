"""Cokriging, and fitting its model."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg

from bayeskrig._core.arguments import finite, one_of
from bayeskrig._core.errors import InputError, saying_once
from bayeskrig._inputs.accepted import TableLike, Where
from bayeskrig.classical._candidates import Candidate
from bayeskrig.classical._coregionalisation import Coregionalisation
from bayeskrig.classical._empirical import Bins, bin_measurements
from bayeskrig.classical._fitting import check_classes
from bayeskrig.classical._kriging import TARGETS, surveyed_site
from bayeskrig.classical._least_squares import WEIGHTS, best_sizes, class_weights, columns, search
from bayeskrig.classical._measurements import (
    Measurements,
    Reading,
    averaging,
    read_targets,
    with_intercept,
)
from bayeskrig.classical._solver import Neighbourhood, Problem, RightSide, covariances, predict
from bayeskrig.classical._structures import FamilyLike
from bayeskrig.classical._summaries import Summary
from bayeskrig.classical._variables import cross_covariance, read_variables, shared_sites, stack

_ENOUGH_SHARED_SITES = 30


@saying_once()
def cokrige(
    data: TableLike | Sequence[TableLike],
    formulas: Sequence[str],
    where: Where,
    model: Coregionalisation,
    *,
    mean: ArrayLike | None = None,
    neighbors: int | None = None,
    target: str = "surveyed",
    resolution: float | None = None,
    thresholds: float | Sequence[float] = (),
    interval: float = 0.95,
    scale: str = "response",
    progress: bool = True,
    **reading: Unpack[Reading],
) -> xr.Dataset:
    """Predict the first variable from all of them.

    Parameters not listed here, and the result, are those of `krige`.

    Parameters
    ----------
    data, formulas
        One table, or a list with one for each formula. The sites may differ between variables.
        A variable's rows at one site are averaged.
    model
        A `Coregionalisation` with the variables in the order of the formulas.
    mean
        Each variable's known mean, for simple cokriging.
    neighbors
        How many nearest sites of each variable to use.
    """
    survey, variables = read_variables(data, formulas, reading)
    if not isinstance(model, Coregionalisation) or len(model.nugget) != len(variables):
        raise InputError(f"Cokriging needs a Coregionalisation of the {len(variables)} variables.")
    summary = Summary.of(survey.formula.response, thresholds, interval, survey.kind, scale)
    target = one_of("target", target, TARGETS)
    targets = read_targets(survey, where, reading, resolution)
    known = np.zeros(len(variables)) if mean is None else finite("mean", mean)
    constant = all(rows.terms == ("Intercept",) for rows in variables)
    if mean is not None and (known.shape != (len(variables),) or not constant):
        raise InputError("mean= needs a number for each variable, and formulas such as 'z ~ 1'.")

    places = np.vstack([rows.coordinates for rows in variables])
    everywhere = Measurements.plain(survey.space, places, np.zeros(len(places)))
    lengths = [len(rows.coordinates) for rows in variables]
    variable = np.repeat(range(len(lengths)), lengths)
    counts = np.concatenate([np.bincount(rows.site) for rows in variables])
    site = surveyed_site(everywhere, everywhere.positions)
    points = np.column_stack([model._points(survey.space, places), variable, site, counts])
    values = np.concatenate([averaging(r.site) @ r.values for r in variables]) - known[variable]
    drift = linalg.block_diag(*(averaging(rows.site) @ rows.drift for rows in variables))
    own_drift = with_intercept(targets.design, survey.intercept)
    own_drift = np.pad(own_drift, ((0, 0), (0, drift.shape[1] - own_drift.shape[1])))
    terms = slice(None if mean is None else 0)

    # A target is the first variable at a new site, at a surveyed one, or averaged without end.
    tags = np.tile([0.0, -1.0, np.inf if target == "surface" else 1.0], (len(targets), 1))
    if target == "surveyed":
        own = surveyed_site(variables[0], targets.positions)
        tags[:, 1] = surveyed_site(everywhere, targets.positions)
        tags[own >= 0, 1:] = points[own[own >= 0], -2:]
    wanted = np.hstack([model._points(survey.space, targets.coordinates), tags])
    request = RightSide(
        targets.positions,
        own_drift[:, terms],
        model._paired(wanted, wanted),
        lambda chosen, index: covariances(model, wanted[chosen], points, index),
    )
    nearby = [
        Neighbourhood(rows.positions, np.arange(length), neighbors, None, first)
        for rows, length, first in zip(variables, lengths, np.cumsum([0, *lengths]), strict=False)
    ]
    problem = Problem(model, points, np.zeros(len(points)), drift[:, terms])
    local = () if all(each.holds_all for each in nearby) else nearby
    prediction, variance, _ = predict(problem, values[None], request, local, progress)
    results = summary.variables(prediction[0] + known[0], variance)
    attrs = {"formula": survey.formula.text, "variogram": repr(model), "target": target}
    return summary.dataset(targets, results, **attrs)


def fit_coregionalisation(
    data: TableLike | Sequence[TableLike],
    formulas: Sequence[str],
    family: FamilyLike = "spherical",
    *,
    fixed: Mapping[str, float] | None = None,
    width: float | None = None,
    cutoff: float | None = None,
    **reading: Unpack[Reading],
) -> Coregionalisation:
    """Fit a valid linear model of coregionalisation, by weighted least squares.

    `data` and `formulas` are as for `cokrige`, and the rest as for `fit_variogram`; `fixed` may
    hold `range`. Ranges come from the variables' own variograms. The matrices are then fitted to
    all variograms and cross-variograms at once, with no negative eigenvalue. Two variables that
    share under 30 sites are fitted by their cross-covariance.
    """
    variables = read_variables(data, formulas, reading, min_sites=3)[1]
    bins = Bins.of(stack(variables), width, cutoff)
    scales = np.array([rows.residuals().std() for rows in variables])
    tables = {}
    for i, j in itertools.combinations_with_replacement(range(len(variables)), 2):
        table = _empirical(variables[i], variables[j], bins)
        tables[i, j] = table.assign(semivariance=table["semivariance"] / (scales[i] * scales[j]))

    own = [tables[i, i] for i in range(len(variables))]
    candidate = Candidate(family, fixed or {}, False, (bins.width / 2, bins.cutoff))
    if not candidate.bounded or set(fixed or {}) - {"range"}:
        raise InputError("A coregionalisation needs families with a sill, and can fix only range.")
    for table in own:
        check_classes(candidate, table, anisotropy=False)
    weighted = [(table, class_weights(table, WEIGHTS[0])) for table in own]
    shape = search(candidate, lambda at: sum(best_sizes(candidate, at, *t)[1] for t in weighted))
    matrices = _fit_matrices(candidate, shape, tables, len(variables))
    # Cross terms just inside their limit keep the cokriging system regular.
    matrices *= np.outer(scales, scales) * (0.999 + 0.001 * np.eye(len(scales)))
    return Coregionalisation._of(matrices, candidate.structures(shape))


def _empirical(first: Measurements, second: Measurements, bins: Bins) -> pd.DataFrame:
    """A variogram or a cross-variogram; `floating` where it is known only up to a constant."""
    if first is second:
        return bin_measurements(first, bins).assign(floating=False)
    rows, other = shared_sites(first, second)
    if len(other) >= _ENOUGH_SHARED_SITES:
        return bin_measurements(rows, bins, other=other).assign(floating=False)
    table = cross_covariance(first, second, bins)
    if (table["distance"] > 0).sum() < 3:
        raise InputError("Two variables have almost no sites within the cutoff of each other.")
    return table.assign(semivariance=-table["covariance"], floating=True)


def _fit_matrices(
    candidate: Candidate, shape: np.ndarray, tables: dict[tuple[int, int], pd.DataFrame], count: int
) -> np.ndarray:
    """The nugget's and each structure's matrix, by accelerated projected gradient descent."""
    size = len(candidate.held)
    curvature, pull = np.empty((size, size, count, count)), np.empty((size, count, count))
    for (i, j), table in tables.items():
        both = np.column_stack([columns(candidate, shape, table), table["semivariance"]])
        weights = class_weights(table, WEIGHTS[0])
        if table["floating"].any():
            both[:, 0] = table["distance"] > 0
            both -= np.average(both, axis=0, weights=weights)
        products = (both.T * weights) @ both
        curvature[..., i, j] = curvature[..., j, i] = products[:-1, :-1]
        pull[:, i, j] = pull[:, j, i] = products[:-1, -1]
    step = 1 / np.linalg.eigvalsh(curvature.T).max()
    matrices = ahead = np.zeros_like(pull)
    for k in range(5000):
        moved = ahead - step * (np.einsum("klij,lij->kij", curvature, ahead) - pull)
        eigenvalues, vectors = np.linalg.eigh(moved)
        previous, matrices = matrices, (vectors * eigenvalues.clip(0)[:, None]) @ vectors.mT
        ahead = matrices + k / (k + 3) * (matrices - previous)
    return (matrices + matrices.mT) / 2
