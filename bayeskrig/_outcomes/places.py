"""The same cells or points for every outcome, each with its own covariates."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._errors import InputError, noting_doubts
from bayeskrig._inputs import Survey, Targets
from bayeskrig._inputs.covariates import as_mapping
from bayeskrig._inputs.where import MapPlan, plan_targets, rasters_among, shared_out
from bayeskrig._outcomes.specification import doubt_unused, used_by


def common_targets(
    surveys: Sequence[Survey], where: Any, covariates: Any, **reading: Any
) -> list[Targets]:
    """A map follows the outcome with the most rasters. A place needs every outcome's covariates."""
    given = as_mapping(covariates)
    with noting_doubts():  # so that each is raised once
        doubt_unused(given, [survey.formula for survey in surveys])
        codes = shared_out(reading.pop("missing", None), [survey.formula for survey in surveys])
        plans: list[Any] = [
            plan_targets(at, where, covariates=used_by(at.formula, given), missing=own, **reading)
            for at, own in zip(surveys, codes, strict=True)
        ]
        if isinstance(plans[0], MapPlan):
            extent = max(plans, key=lambda plan: len(rasters_among(plan.sources))).extent
            grid = extent.whole()
            plans = [dataclasses.replace(plan, extent=extent).on(grid) for plan in plans]
    active = np.all([targets.layout.active for targets in plans], axis=0)
    if not active.any():
        raise InputError("There is no cell or point with the covariates of every outcome.")
    layout = dataclasses.replace(plans[0].layout, active=active)
    kept = [active[targets.layout.active] for targets in plans]
    return [
        Targets(targets.space, targets.coordinates[keep], targets.design[keep], layout)
        for targets, keep in zip(plans, kept, strict=True)
    ]


def between_sites(survey: Survey) -> Targets:
    """The sites, and a point beside each, all with the mean covariates."""
    sites = survey.coordinates
    beside = sites + (np.roll(sites, 1, axis=0) - sites) / 4
    points = np.vstack([sites, beside])
    design = np.tile(survey.design.mean(axis=0), (len(points), 1))
    return Targets.at_points(survey.space, points, design, pd.RangeIndex(len(points)))
