"""The same cells or points for every outcome, each with its own covariates."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Unpack

from bayeskrig._core.errors import InputError, collecting_warnings, warn
from bayeskrig._inputs.accepted import Covariates, Where
from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.names import match_column
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.targets.targets import Targets
from bayeskrig._inputs.targets.variables import rasters_among, shared_out
from bayeskrig._inputs.targets.where import MapPlan, Placing, plan_targets, prepare_targets
from bayeskrig._inputs.wording import listed


def used_by[Source](formula: Formula, covariates: Mapping[str, Source]) -> dict[str, Source]:
    """Those of the covariates that a formula reads."""
    used = {match_column(covariates, name) for name in formula.needs}
    return {name: source for name, source in covariates.items() if name in used}


def warn_about_unused(covariates: Mapping[str, object], formulas: Sequence[Formula]) -> None:
    used = {name for formula in formulas for name in used_by(formula, covariates)}
    if unused := [name for name in covariates if name not in used]:
        warn(f"No formula uses {listed(unused)} of covariates=.")


def common_targets(
    surveys: Sequence[Survey], where: Where, covariates: Covariates, **placing: Unpack[Placing]
) -> list[Targets]:
    """A map follows the outcome with the most rasters. A place needs every outcome's covariates."""
    if len(surveys) == 1:
        return [prepare_targets(surveys[0], where, covariates=covariates, **placing)]
    given, formulas = as_mapping(covariates), [survey.formula for survey in surveys]
    codes = shared_out(placing.get("missing"), formulas)
    with collecting_warnings():  # so that each is raised once
        warn_about_unused(given, formulas)
        plans: list = []
        for survey, own in zip(surveys, codes, strict=True):
            used, placing["missing"] = used_by(survey.formula, given), own
            plans.append(plan_targets(survey, where, covariates=used, **placing))
        if isinstance(plans[0], MapPlan):
            extent = max(plans, key=lambda plan: len(rasters_among(plan.sources))).extent
            grid = extent.whole()
            plans = [dataclasses.replace(plan, extent=extent).on(grid) for plan in plans]
    if not len((plans := Targets.in_common(plans))[0]):
        raise InputError("There is no cell or point with the covariates of every outcome.")
    return plans
