"""From the arguments of `fit` to a checked model, before any sampling."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._api.reading import Asked, Formulas, read_outcomes
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.geometry import extent
from bayeskrig._field.covariance import Covariance
from bayeskrig._field.families import Borrowed
from bayeskrig._inference.plan import Plan, check_combination, choose_neighbors
from bayeskrig._inputs.names import match_column
from bayeskrig._inputs.wording import listed
from bayeskrig._model.defaults import choose_priors, level_and_scale
from bayeskrig._model.likelihoods import Normal
from bayeskrig._model.model import (
    EXACT,
    Model,
    Outcome,
    is_exact,
    on_all_sites,
    terms_of,
    without_absent,
)
from bayeskrig._model.priors.distribution import Prior
from bayeskrig._model.terms import Bym2, Field, Function

_MOST_SHARED_SITES = 5000


def specify(
    data: object,
    formula: Formulas,
    *,
    priors: Mapping[str, Any] | None = None,
    neighbors: int | str | None = None,
    **options: Any,
) -> tuple[Model, list[str]]:
    """The model, and notes on what was chosen for the user."""
    given = [*map(_with_noise, read_outcomes(data, formula, **options))]
    names, several = [asked.name for asked in given], len(given) > 1
    if several and (not isinstance(priors, Mapping | None) or not set(priors or ()) <= set(names)):
        raise InputError(
            f"With several outcomes, priors maps any of {listed(names)} to that outcome's priors, "
            f"as in {{{names[0]!r}: {{'range': pm.LogNormal.dist(4, 1)}}}}."
        )
    # A well-measured outcome is the better covariate, and ties keep the user's order.
    ordered = sorted(given, key=lambda asked: -_information(asked)) if several else given
    surveys = on_all_sites([asked.survey for asked in ordered])
    if several and (count := len(surveys[0].coordinates)) > _MOST_SHARED_SITES:
        raise InputError(
            f"Several outcomes may have at most {_MOST_SHARED_SITES:,} sites in all, and these "
            f"have {count:,}. Fit a region at a time, or pool close sites."
        )
    outcomes, notes, scales = [], list[str](), dict[str, float]()
    for asked, survey in zip(ordered, surveys, strict=True):
        own = priors if asked.name is None else (priors or {}).get(asked.name)
        outcome, decided = _outcome(
            dataclasses.replace(asked, survey=survey), own, neighbors, scales
        )
        outcomes.append(outcome)
        notes += map(outcome.headed, (*survey.notes, *decided))
        scales[str(asked.name)] = level_and_scale(survey, outcome.likelihood)[1]
    if several:
        counts = np.bincount(np.concatenate([np.unique(survey.site) for survey in surveys]))
        notes.append(
            f"Of {len(counts):,} sites, {(counts > 1).sum():,} have more than one outcome. The "
            f"outcomes are modelled in the order {listed(scales)}, the best measured first. A "
            "later one's range, sill and nugget are of what the earlier ones leave unexplained."
        )
    order = [outcome.name for outcome in outcomes]
    return Model(tuple(outcomes), tuple(map(order.index, names))), notes


def _with_noise(asked: Asked) -> Asked:
    """A nugget that the rows lack, or that outcomes or weighted rows share, is not noise."""
    survey = asked.survey
    at_points = survey.areas is None and survey.has_sites
    alone = at_points and asked.name is None and survey.weights is None
    if not asked.likelihood._marginal or alone:
        return asked
    if not at_points:
        note = (
            "Each row's error has the variance `noise`. If you know its standard deviation, give "
            "likelihood=bk.Normal(error=...)."
        )
    elif (
        len(survey.site) > len(survey.coordinates) or survey.weights is not None or survey.censored
    ):
        check_repeats(Covariance(asked.family, survey), without_nugget=False)
        note = "A site's rows share its nugget term, and differ by an error, `noise`."
    else:
        return dataclasses.replace(
            asked, likelihood=Normal(error=EXACT * float(survey.response.std()))
        )
    survey = dataclasses.replace(survey, notes=(*survey.notes, note))
    return dataclasses.replace(asked, survey=survey, likelihood=Normal(noise=None))


def _information(asked: Asked) -> float:
    """The number of sites, each counted by how well its rows measure its effect."""
    survey, likelihood = asked.survey, asked.likelihood
    errors = likelihood._empirical(likelihood._rows(survey))[1]
    precisions = np.bincount(survey.site, level_and_scale(survey, likelihood)[1] ** 2 / errors)
    return round(float((precisions / (1 + precisions)).sum()), 2)


def _outcome(
    asked: Asked,
    given: Mapping[str, object] | None,
    neighbors: int | str | None,
    earlier: Mapping[str, float],
) -> tuple[Outcome, list[str]]:
    """`earlier` holds the scale of each outcome before it."""
    survey, family, likelihood = asked.survey, asked.family, asked.likelihood
    covariance, notes = Covariance(family, survey), []
    check_combination(covariance, likelihood, several=asked.name is not None)
    covariance.attributes.check()
    for part in family._parts:
        part._check_dimensions(2 if part.anisotropic else covariance.dimensions)
        if isinstance(part, Borrowed):
            notes.append(f"{part} gives the shape; its length scale follows from the range.")
    if asked.name is not None and not earlier and isinstance(given, Mapping) and "loading" in given:
        raise InputError(
            f"{asked.name!r} is the best measured outcome, so it comes first and has no loading. "
            "Give that prior to another outcome."
        )
    count = choose_neighbors(neighbors, covariance, likelihood._marginal and not survey.censored)
    fields = [Field(family._sampling(), count, corrected=neighbors is None)] * survey.continuous
    districts = [Bym2.of(group, survey) for group in survey.formula.districts]
    functions = [Function.of(call, survey) for call in survey.formula.calls]
    names = [term.name for term in functions]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The formula has {twice[0]} twice. Keep one.")
    exact = asked.name is not None and is_exact(survey, likelihood)
    terms = terms_of(survey, likelihood, fields, functions, earlier, exact, districts)
    priors, decided = choose_priors(covariance, likelihood, terms, given, earlier)
    terms = without_absent(terms, priors)
    outcome = Outcome(survey, likelihood._sampling(), terms, priors, asked.name)
    Plan(outcome).check_size()
    _check_without_field(outcome)
    if (term := outcome.treatment) and not set(term.parameters) & set(given or ()):
        term.warn_about_timing(survey)
    notes += [note for term in terms for note in term.notes(survey)]
    if outcome.row_noise and survey.censored and priors.variogram["nugget"] == 0:
        raise InputError(
            "A censored row's chance of lying beyond its limit needs some noise, so the nugget "
            "cannot be 0. Let it be estimated, or give likelihood=bk.Normal(error=...)."
        )
    if outcome.row_noise:
        check_repeats(covariance, without_nugget=priors.variogram["nugget"] == 0)
    return outcome, notes + decided


def _check_without_field(outcome: Outcome) -> None:
    formula = outcome.survey.formula
    if outcome.fields:
        return
    if outcome.row_noise and outcome.priors.variogram["nugget"] == 0:
        raise InputError(
            "With cov=None the nugget is all the noise of a measurement, so it cannot be 0. For a "
            "known standard deviation, give likelihood=bk.Normal(error=...)."
        )
    if not (outcome.latent or any(isinstance(at, Prior) for at in outcome.priors.named.values())):
        raise InputError("With cov=None, this model has no parameter to estimate.")
    used = [*formula.trend_variables, *formula.group_variables]
    used += [formula.time] if formula.time and formula.rounds else []
    if formula.time and not match_column(used, formula.time) and not outcome.survey.rasters:
        warn(
            f"With cov=None only the formula makes estimates change with {formula.time!r}, and it "
            f"does not use it. Add a trend, + {formula.time}, or + (1 | {formula.time})."
        )


def check_repeats(covariance: Covariance, without_nugget: bool) -> None:
    """Measurements at one place must be free to differ, and should."""
    survey, first = covariance.survey, covariance.survey.first_rows
    if not without_nugget:
        repeated = len(survey.site) - len(first)
        alike = (survey.response == survey.response[first][survey.site]).all()
        if repeated > survey.copies and alike:
            warn(
                f"{repeated:,} rows repeat both the place and the value of another. Taken as "
                "measurements, they say that the nugget is 0. If they are copies, remove them."
            )
        return
    gaps, nearest = KDTree(covariance.sites).query(covariance.sites, k=[2])
    close = gaps[:, 0] < 1e-5 * extent(survey.positions) * (not covariance.timed)
    for twins in (
        first[survey.site],
        first[np.where(close, nearest[:, 0], range(len(first)))][survey.site],
    ):
        for row in np.flatnonzero(survey.response != survey.response[twins])[:1]:
            pair = [twins[row], row]
            labels, values = survey.table.index[pair], survey.response[pair]
            raise InputError(
                f"Rows {labels[0]} and {labels[1]} are at the same place, or all but, and have "
                f"different values ({values[0]:g} and {values[1]:g}), which a nugget of 0 makes "
                "impossible. Let the nugget be estimated, or average such rows."
            )
