"""What the user is told about regions that cannot be estimated as they are."""

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.geometry import extent
from bayeskrig._inputs import Survey
from bayeskrig._inputs.names import match_column
from bayeskrig._inputs.regions.labelled import Regions
from bayeskrig._inputs.regions.lattice import Lattice
from bayeskrig._inputs.regions.weights import Weights
from bayeskrig._model.likelihoods.links import LOG
from bayeskrig._model.posterior import Posterior
from bayeskrig._prediction.districts.covariates import CellDesign

_SLIVER = 0.01


def warn_about_weights(regions: Regions, weights: Weights, measure: str) -> None:
    empty, off = weights.totals == 0, weights.unreached > 1 - 1e-9
    if empty.all():
        raise InputError(
            "The population raster has nobody in any region. Check the area and the CRS of both."
        )
    if off.any():
        warn(f"These regions are off the population raster, and NaN: {regions.named(off)}.")
    if (empty & ~off).any():
        warn(f"These regions have no {measure}, and are NaN: {regions.named(empty & ~off)}.")
    if (partly := ~empty & (weights.unreached > _SLIVER)).any():
        warn(
            f"The population raster ends inside {regions.named(partly)}. Nobody beyond its edge "
            "is counted."
        )


def warn_about_covariates(
    regions: Regions, weights: Weights, design: CellDesign, measure: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each region's share of weight with borrowed covariates, and whether it is off the map."""
    totals = np.where(weights.totals > 0, weights.totals, np.nan)
    borrowed, remote = (weights.matrix @ part / totals for part in (design.borrowed, design.remote))
    if (off := remote > 0.5).any():
        warn(
            f"These regions have most of their {measure} off the covariate rasters, and are NaN: "
            f"{regions.named(off)}."
        )
    # An outline never quite matches a raster's coast, but people are always accounted for.
    least = 0 if measure == "population" else _SLIVER
    if (filled := ~off & ((borrowed > least) | (remote > 0))).any():
        warn(
            f"Up to {100 * borrowed[filled].max():.2g}% of the {measure} of "
            f"{regions.named(filled)} is in cells with no usable covariate value (no data, a "
            "category not surveyed, or a term such as log(0)). They take the nearest cell's "
            "values, and the intervals do not allow for that. "
            "The column `imputed` has each region's share."
        )
    return borrowed, off


def warn_about_offset(posterior: Posterior, design: np.ndarray) -> bool:
    """Whether an offset has turned rates into counts, whose weighted mean is seldom wanted."""
    formula = posterior.survey.formula
    counts = posterior.likelihood._link is LOG and bool(formula.split(design).offset.any())
    counts &= posterior.survey.trials is None
    if counts:
        warn(
            f"With the offset of {formula.text!r} the map is of expected counts, and weighting "
            "those by people or area gives neither a rate nor cases. For those, make the offset 0 "
            "with covariates=, such as {'people': 1} for offset(log(people)), and give population=."
        )
    return counts


def warn_about_groups(regions: Regions, survey: Survey, sources: dict[str, object]) -> None:
    """A user who fitted `(1 | district)` expects each district's own effect."""
    for name in survey.formula.group_variables:
        if name not in sources and match_column(regions.table, name):
            warn(
                f"The regions' column {name!r} is a group in the formula, but a region does not "
                "take its own effect: estimates are averaged over all groups, and their intervals "
                f"leave that effect out. To count it, give covariates={{{name!r}: the regions}}."
            )


def warn_about_distance(
    regions: Regions, weights: Weights, survey: Survey, lattice: Lattice
) -> None:
    positions = lattice.positions(weights.cells, survey.space)
    near = KDTree(survey.positions).query(positions)[0] < extent(survey.positions)
    if survey.continuous and (far := (weights.totals > 0) & (weights.matrix @ near == 0)).any():
        warn(
            "These regions are farther from the survey than it is wide, so their estimates are "
            f"extrapolated: {regions.named(far)}. Check their CRS, and the order of x and y."
        )
