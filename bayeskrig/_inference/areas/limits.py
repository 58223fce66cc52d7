"""What cannot be done with areas, what is chosen for them, and what is doubted."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._covariance import Field
from bayeskrig._errors import InputError
from bayeskrig._inputs import Survey
from bayeskrig._inputs.wording import listed
from bayeskrig._likelihoods import Likelihood
from bayeskrig._likelihoods.links import PROBIT
from bayeskrig._parameters import Values, split_name

#: A step of the sampler costs polygons and point sites, times parts and point sites.
_MOST_POLYGONS, _MOST_SITES, _MOST_AREA_ROWS = 400, 1000, 2000
_PARTS_A_RANGE, _MOST_COARSE = 3, 0.1


def _refusal(subject: str, advice: str) -> InputError:
    return InputError(f"{subject} is not available where rows are polygons. {advice}")


def refuse_areas(survey: Survey, subject: str, advice: str) -> None:
    if survey.areas is not None:
        raise _refusal(subject, advice)


def check_inputs(table: pd.DataFrame, population: Any, inputs: dict[str, Any]) -> None:
    if inputs.get("time") is not None:
        raise _refusal("time=", "Fit one period at a time, or put the period in the formula.")
    if inputs.get("displacement") is not None:
        raise _refusal("displacement=", "Give each displaced point as a disc, with .buffer().")
    if isinstance(population, str) and population in table:
        raise InputError(
            "population= is a raster, which says where in a polygon people live. The column "
            f"{population!r} is probably meant as exposure= or trials=."
        )


def check_size(survey: Survey, polygons: int, sites: int, rows: int) -> None:
    """`sites` counts polygons and distinct points; `rows` counts the rows that are polygons."""
    if survey.formula.groups:
        advice = "For variation of each row's own, use the beta-binomial or negative binomial."
        raise _refusal("(1 | group)", advice)
    for count, most, what in (
        (polygons, _MOST_POLYGONS, "distinct polygons"),
        (sites, _MOST_SITES, "distinct polygons and points together"),
        (rows, _MOST_AREA_ROWS, "rows that are polygons"),
    ):
        if count > most:
            raise InputError(
                f"A survey with polygons may have at most {most:,} {what}, and this has "
                f"{count:,}. Fit a region at a time, or add up rows. If all the polygons are small "
                "next to the range, give each as a point: table.set_geometry(table.centroid)."
            )


def suited_to_areas(field: Field, likelihood: Likelihood, notes: list[str]) -> Likelihood:
    """The likelihood to use. A model that cannot be fitted to areas is refused."""
    if field.attributes.drivers or field.attributes.multipliers:
        raise _refusal("A family with varying= or by=", "Leave that option out.")
    if field.intrinsic or any(part._very_smooth for part in field.family._parts):
        raise _refusal(f"cov={field.family}", 'Use "exponential", or a Matérn with nu up to 2.5.')
    if likelihood._link is PROBIT:
        raise _refusal('link="probit"', 'Use "logit" or "cloglog".')
    if not likelihood._marginal:
        return likelihood
    notes.append(
        "Each row's error has the variance `noise`. If you know its standard deviation, give "
        "likelihood=bk.Normal(error=...)."
    )
    return dataclasses.replace(likelihood, noise=None)  # type: ignore[call-arg]


def why_no_nugget(survey: Survey) -> str:
    points = survey.is_point
    if not points.any():
        return "it averages out over a polygon, so only points can measure it"
    if survey.trials is not None and np.bincount(survey.site, survey.trials * points).max() == 1:
        return "one 0/1 result a site cannot measure it"
    return ""


def doubt_parts(survey: Survey, draws: Values) -> list[str]:
    """Whether one point can stand for each part, at the shortest range that was found."""
    if survey.areas is None:
        return []
    range_ = min(
        np.median(values * draws.get(name.replace("range", "ratio"), 1))
        for name, values in draws.items()
        if split_name(name)[0] == "range"
    )
    coarse = survey.areas.sides > range_ / _PARTS_A_RANGE
    if coarse.mean() <= _MOST_COARSE:
        return []
    unit, labels = f" {survey.space.unit}".rstrip(), survey.table.index[survey.areas.rows[coarse]]
    return [
        f"The polygons of rows {listed(labels, 8)} are cut into parts up to "
        f"{survey.areas.sides.max():.3g}{unit} wide, which is coarse next to the range of about "
        f"{range_:.3g}{unit}. One point stands for each part, so the variogram and the map inside "
        "them are rough. Use smaller polygons, or fit fewer at a time: each then gets more parts."
    ]
