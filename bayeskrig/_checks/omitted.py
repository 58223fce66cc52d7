"""The coefficient that a column would get if it were added to the formula, with no refit.

It is generalised least squares under the fit's own covariance. So a column that is itself smooth
in space, such as the density of sites, gets the wide standard error that it deserves.
"""

import dataclasses

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from bayeskrig._core.parameters import split_name
from bayeskrig._inputs.survey.sampling import numbered
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.support import support_of
from bayeskrig._model.terms import Function
from bayeskrig.classical._measurements import averaging

_DRAWS, _MOST_CELLS, _CELLS_TO_ADJUST = 200, 1500, 300
_ADJUSTED = "range", "time_range", "partial_sill", "nugget"


def added_slope(
    posterior: Posterior, column: np.ndarray, adjust: bool = False
) -> tuple[float, float] | None:
    """The slope and its two-sided p-value; None if the formula has the column already.

    A field can stretch until it mimics the column. `adjust` lets it shrink back, by REML.
    """
    survey, posterior = posterior.survey, posterior.at_most(_DRAWS)
    values, precisions = _as_measurements(posterior)
    # The rows of a cell share every random effect. A large survey gives a sample of its places.
    cell = numbered(len(column), survey.site * survey.has_sites, *survey.columns.groups.T)
    first = np.unique(cell, return_index=True)[1]
    ranks = np.random.default_rng(0).random(len(survey.location))[survey.location[survey.site]]
    first = first[np.argsort(ranks[first])[:_MOST_CELLS]]
    cell = pd.Index(cell[first]).get_indexer(pd.Index(cell))
    rows = np.flatnonzero(cell >= 0)
    cell, precisions, places = cell[rows], precisions[rows], Places.of_rows(survey, rows)

    bases = [at.matrix(places) for at in posterior.outcome.terms if isinstance(at, Function)]
    terms = np.hstack([places.columns.terms, *bases])
    terms = (terms - terms[0]) / np.ptp(terms, axis=0).clip(1e-100)
    terms = linalg.orth(np.column_stack([np.ones(len(rows)), terms]), 1e-8)
    pair = np.column_stack([column[rows], values[rows]])
    pair -= terms @ (terms.T @ pair)
    size, unit = np.linalg.norm(pair, axis=0)
    if size <= 1e-3 * column.std() * len(rows) ** 0.5 or len(rows) < terms.shape[1] + 3:
        return None
    columns = np.column_stack([unit * terms, unit / size * pair[:, 0], pair[:, 1]])
    means, errors = averaging(cell, precisions) @ columns, 1 / np.bincount(cell, precisions)
    within = (columns - means[cell]).T * precisions @ (columns - means[cell])

    def factored(shifts: np.ndarray, count: int) -> tuple[float, np.ndarray]:
        """The covariance's log determinant, and the root of the columns' products under it."""
        factors, cells = dict(zip(_ADJUSTED, np.exp(shifts), strict=True)), first[:count]
        shifted = {k: at * factors.get(split_name(k)[0], 1) for k, at in posterior.values.items()}
        covariance = np.diag(errors[:count])
        for term, owner, weight in dataclasses.replace(posterior, values=shifted).summands:
            square = 1 if weight is None else np.mean(weight**2)
            covariance += square * term.prior_covariance(owner, Places.of_rows(survey, cells))
        products = within + means[:count].T @ np.linalg.solve(covariance, means[:count])
        products += 1e-8 * np.eye(len(products))  # some cells may lack a rare category
        return np.linalg.slogdet(covariance)[1], linalg.cholesky(products)

    def deviance(shifts: np.ndarray) -> float:
        determinant, root = factored(shifts, _CELLS_TO_ADJUST)
        *pivots, squares = root.diagonal() ** 2
        return determinant + np.log(pivots).sum() + squares + shifts @ shifts

    shifts = np.zeros(len(_ADJUSTED))
    if adjust:
        shifts = optimize.minimize(deviance, shifts, bounds=[(-4, 4)] * len(shifts), tol=1e-4).x
    (precision, score), (_, rest) = factored(shifts, _MOST_CELLS)[1][-2:, -2:]
    # Rows may vary more than the model allows, as those of pooled years do.
    excess = max(rest**2 / (len(rows) - terms.shape[1] - 1), 1)
    return score / precision * unit / size, 2 * special.ndtr(-abs(score) / np.sqrt(excess))


def _as_measurements(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The normal measurement of each row's predictor that acts as the row does; its precision."""
    survey, likelihood = posterior.survey, posterior.likelihood
    predictor, rows = support_of(survey).as_drawn(posterior), posterior.row_values(survey)
    precisions = likelihood._information(predictor, posterior.median_rows)
    step = 1e-4 * (predictor.std() or 1)
    above, below = (likelihood._log_density(predictor + at, rows) for at in (step, -step))
    unit = rows["nugget"] if likelihood._marginal else 1  # as `_information` counts
    values = (predictor + unit * (above - below) / (2 * step * precisions[:, None])).mean(axis=1)
    return values - survey.columns.offset, precisions / np.median(unit) * survey.row_weights
