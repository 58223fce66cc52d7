"""The pilot and the table for a field in a user's own model, whose likelihood we cannot see."""

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._core.errors import InputError
from bayeskrig._core.geometry import extent
from bayeskrig._field.vecchia import Noise
from bayeskrig._inference.field import Stretch
from bayeskrig._inference.laplace import WorkingResponse
from bayeskrig._inference.mode import constrain, covariance_root, find_mode, first_guess
from bayeskrig._inference.pilot import Pilot, run_pilots
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.pseudo_data import PseudoData
from bayeskrig._inference.record import Record
from bayeskrig._inference.smoother import Smoother
from bayeskrig._inference.sweep import sweep, sweep_back
from bayeskrig._inference.tables.weights import EmptyTable, WeightTable
from bayeskrig._inputs import Survey
from bayeskrig._inputs.space import reproject

#: What the data of a site are taken to say with no pilot: between a few people and a hundred.
_USUAL_PRECISION, _NO_PRECISION = 1.0, 1e-8
_USUAL_EFFECT, _PAIRED_SHARE = 3.0, 0.5
#: A table over the whole prior is made only for few correlation parameters, and if it is small.
_MOST_AXES, _MOST_SITES_AT_TWO_AXES = 2, 1000


def prepare(plan: Plan, rough: Record | None) -> tuple[WeightTable, Stretch]:
    """Round the posterior that a rough fit suggests, or else over the prior."""
    sites = len(plan.order)
    if rough is None:
        nothing = _by_row(plan, plan.survey.response[plan.survey.first_rows], _NO_PRECISION)
        pilot = _pilot(nothing.pseudo_data, _by_row(plan, np.zeros(sites), _USUAL_PRECISION))
        axes, columns = len(plan.covariance.spacings) + plan.nugget_in_factor, np.ones((sites, 1))
        worthwhile = axes < _MOST_AXES or (axes == _MOST_AXES and sites <= _MOST_SITES_AT_TWO_AXES)
    else:
        values, precisions, columns = _site_data(plan.survey, rough)
        working = _by_row(plan, values, precisions)
        pilot, worthwhile = _pilot(working.pseudo_data, working), True
    table = WeightTable(pilot) if worthwhile else None
    if table is None or table.error(pilot.variograms()) > table.tolerance:
        table = EmptyTable(pilot)
    return table, _stretch(table, columns[plan.order])


def _stretch(table: WeightTable, columns: np.ndarray) -> Stretch:
    """Room for the field to give way to the user's intercept and slopes, which have these columns.

    `fit` moves the field along with them. Here `z` must move itself, and so far that NUTS would
    turn back long before. Shortening that one way is not enough, since NUTS turns when most
    directions do. So half of all are shortened with it, and the other half keep it going.
    """
    pilot, plan, values = table.pilot, table.plan, table.pilot.working.parameters
    sill, nugget, precisions = values["partial_sill"], values["nugget"], pilot.laplace[0]
    noise = Noise(nugget / sill, None, 1 / precisions, 1 / sill)
    products = plan.vecchia.quadratic_forms(columns, plan.covariance.parameter_sets(values), noise)
    information = products[1][0] / sill + columns.T @ columns / len(columns) / _USUAL_EFFECT**2
    sizes, axes = np.linalg.eigh(information)
    moves = (columns @ axes / np.sqrt(sizes.clip(min=1e-12 * sizes.max()))).T

    z, rows = np.zeros(plan.field_size), np.zeros(1, np.int64)
    variances = np.ravel([sill + nugget, 0 * sill] if plan.nugget_in_factor else [sill, nugget])
    arguments = (
        *(z, np.ones(1), variances, np.zeros(plan.design.shape[1]), np.empty((2, 0)), rows),
        *(*table.tangent(table.mode), table.neighbors, pilot.laplace),
    )
    state = sweep(*arguments)[2:]
    shifts = [sweep_back(*arguments, *state, precisions * move, np.zeros(1))[0] for move in moves]
    _, lengths, directions = np.linalg.svd(shifts, full_matrices=False)
    ranked, partners = np.argsort(directions[0]), np.arange(len(z))
    first, second = ranked[: len(z) - 1 : 2], ranked[1::2]
    partners[first], partners[second] = second, first
    pairs = Stretch(directions, lengths, partners, max(_PAIRED_SHARE * lengths[0], 1.0))
    remaining = pairs.in_pairs(np.array(shifts), 1 / pairs.paired)
    _, lengths, directions = np.linalg.svd(remaining, full_matrices=False)
    return pairs._replace(directions=directions, factors=(_PAIRED_SHARE * lengths).clip(min=1))


def _by_row(plan: Plan, values: np.ndarray, precisions: np.ndarray | float) -> WorkingResponse:
    """From pseudo-data by site."""
    site = plan.survey.site[plan.distinct]
    return WorkingResponse(plan, values[site], (precisions / np.bincount(site))[site], {})


def _pilot(for_parameters: PseudoData, working: WorkingResponse) -> Pilot:
    plan, mode = working.plan, find_mode(for_parameters, first_guess(for_parameters))
    parameters = constrain(plan, mode[None])[0]
    working = WorkingResponse(plan, working.values, working.precisions, parameters)
    smoothed = Smoother(plan, parameters).smooth(working.pseudo_data)
    root = covariance_root(for_parameters, mode)
    return Pilot(working, mode, root, smoothed.products, smoothed.laplace)


def _site_data(survey: Survey, rough: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By site: what the rough fit's rows say of its effect, how precisely, and their design."""
    if rough.shown[1:]:
        raise InputError(
            f"pilot= has several outcomes. Give one, as pilot=fit[{rough.names[0]!r}]."
        )
    theirs, site = rough.outcome.survey, _same_sites(survey, rough.outcome.survey)
    pilot = run_pilots(rough.model)[rough.shown[0]]
    plan, working = pilot.plan, pilot.working
    precisions = working.precisions
    if plan.marginal:  # half of its nugget is taken as the rows' noise
        precisions = precisions * 2 / (working.parameters["nugget"] + 1e-4 * np.var(working.values))
    effects = pilot.effects()[0]
    effects[1 + len(theirs.terms) : len(plan.priors.effects)] = 0  # what outcomes share is field
    at, count = site[theirs.site[plan.distinct]], len(survey.coordinates)
    totals = np.bincount(at, precisions, count) + _NO_PRECISION
    by_row = [working.values - plan.design @ effects, *plan.design.T[: 1 + len(theirs.terms)]]
    values, *columns = (np.bincount(at, precisions * each, count) / totals for each in by_row)
    design = np.column_stack(columns)
    return values, totals, design / (np.abs(design).max(axis=0) + 1e-100)


def _same_sites(survey: Survey, theirs: Survey) -> np.ndarray:
    """Our site for each of theirs. They may lack only those whose rows they left out."""
    count, found = len(survey.coordinates), np.zeros(0, int)
    if theirs.areas is None and theirs.coordinates.shape[1] == survey.coordinates.shape[1]:
        places = reproject(theirs.coordinates, theirs.space.crs, survey.space.crs)
        positions, reach = survey.space.positions(places), 1e-6 * extent(survey.positions)
        found = KDTree(survey.positions).query(np.nan_to_num(positions), 1, 0, 2, reach)[1]
    common = len(np.unique(found[found < count]))
    if not common or (found == count).any() or count - common > len(theirs.left_out):
        raise InputError(
            f"pilot= is a fit of other sites: it has {len(theirs.coordinates):,}, the field has "
            f"{count:,}, and {common:,} are in both. Fit it to the same table, with the same "
            "coords= and crs=, or leave it out."
        )
    return found
