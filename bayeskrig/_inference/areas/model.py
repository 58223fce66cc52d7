"""The field and the rows' predictor in a PyMC model where rows are areas.

Large counts pin an area's mean far more tightly than any of its parts, which the sweep's guide
cannot express. So the field is drawn from its prior, and then moved in two steps that the pilot
fixes. Both have a constant Jacobian, so the posterior is the same for any pilot.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeskrig._inference.areas.pilot import AreaWorking
from bayeskrig._inference.groups import following_effects
from bayeskrig._inference.operations import Sweep, ToRows
from bayeskrig._inference.tables import WeightTable
from bayeskrig._inference.variables import shared
from bayeskrig._parameters import Values

#: A guide of this precision holds the sweep at given values, and so yields their prior density.
_PINNED = 1e22


@dataclasses.dataclass(frozen=True, eq=False)
class Steering:
    """The arrays of the two steps. `factors` is the effects, then 1."""

    #: `(units, parts)`: the pilot's loading, as sites and their slopes; and which units are areas.
    sites: Any
    slopes: Any
    areas: Any
    #: Changes in the field, a row each, then a row of zeros. For each unit, what shrinks the prior
    #: to the pilot's posterior, and for each factor, that posterior's mean.
    shrinking: Any
    #: Likewise for each area, a smooth change that moves its loading alone, by 1.
    lifting: Any
    #: `(areas, factors)`: the pilot's mean of each area's loading, and of its predictor.
    levels: Any
    expected: Any
    #: `(areas, area rows)` averages an area's rows; `(areas, areas)` is how far data hold each.
    pooling: Any
    gain: Any
    #: Every site, in order.
    places: Any

    @classmethod
    def of(cls, working: AreaWorking) -> Self:
        problem, model = working.problem, working.standin
        units, loaded = working.units, working.loaded
        sill, nugget = working.parameters["partial_sill"][0], working.parameters["nugget"][0]
        scale, among = model.noise(nugget) ** -0.5, sill * loaded.among
        ratios, axes = np.linalg.eigh(scale[:, None] * among * scale)
        roots, axes = np.sqrt(1 + ratios.clip(min=0)), scale[:, None] * axes
        inverse = axes / roots**2 @ axes.T
        # Each unit's value less its trend, as a linear function of the factors.
        residuals = model.unit_columns @ model.triangle
        residuals[:, :-1] *= -1

        areas, rows = np.flatnonzero(~units.is_point), units.area_rows
        gain = among[areas] @ inverse[:, areas]
        levels = among[areas] @ inverse @ residuals
        pooling = (areas[:, None] == units.of_row[rows]) * units.shares(working.precisions)[rows]
        constant = working.remainder + problem.offset
        loading = model.loading.toarray()
        sites = np.argsort(-loading, axis=1, kind="stable")[:, : working.slopes.shape[1]]

        def changes(columns: np.ndarray) -> np.ndarray:
            return np.pad(sill * loaded.across(columns).T, [(0, 1), (0, 0)])

        return cls(
            sites,
            np.take_along_axis(loading, sites, axis=1),
            areas,
            changes(np.hstack([-axes / (roots * (1 + roots)) @ axes.T, inverse @ residuals])),
            changes(inverse[:, areas] @ np.linalg.inv(gain)),
            levels,
            levels + pooling @ np.column_stack([problem.design, constant])[rows],
            pooling,
            gain,
            np.arange(loading.shape[1], dtype=np.uint32),
        )

    def _moved(self, field: Any, changes: Any, amounts: Any) -> Any:
        """`field + amounts @ changes`, by our own kernel, which copies no matrix."""
        return ToRows()(field, amounts, changes, self.places)

    def _loaded(self, field: Any) -> Any:
        return (field[self.sites.ravel()].reshape(self.slopes.shape) * self.slopes).sum(axis=1)

    def steer(self, prior: Any, factors: Any, predictor: Callable[[Any], Any]) -> Any:
        """The field for a draw from its prior. `predictor` gives the area rows' for a field."""
        field = self._moved(prior, self.shrinking, pt.concatenate([self._loaded(prior), factors]))
        # An area's predictor is not linear. The last step takes out what the curvature adds, along
        # `lifting`. It is a shear, because no move along `lifting` changes `reference`.
        gaps = self.levels @ factors - self._loaded(field)[self.areas]
        reference = self._moved(field, self.lifting, gaps)
        misses = self.expected @ factors - self.pooling @ predictor(reference)
        return self._moved(field, self.lifting, self.gain @ misses)


def area_latent(
    table: WeightTable,
    values: Values,
    effects: Any,
    table_terms: tuple[Any, Any],
    row_predictor: Callable[..., Any],
    sizes: list[int],
) -> tuple[dict[str, tuple[Any, int]], Any]:
    """Add the field and the points' nugget terms. Return them, and the rows' predictor.

    `row_predictor` takes every row as a point. `sizes` is extended.
    """
    problem, working = table.problem, table.pilot.working
    assert isinstance(working, AreaWorking)
    units, factors = working.units, pt.concatenate([effects, np.ones(1)])
    averaging = dataclasses.replace(units.averaging, **_shared(units.averaging.arrays))
    trend, shifts = averaging.trend(factors, values["nugget"])

    def over_areas(field: Any) -> Any:
        return averaging.predictor(averaging.inside(field, trend), shifts)

    steering = Steering(**_shared(vars(Steering.of(working))))
    field = _field(
        table, values, table_terms, lambda prior: steering.steer(prior, factors, over_areas)
    )
    latent = {"site_effect": (field, len(problem.chain))}
    sizes.append(len(problem.chain))
    predictor = row_predictor(problem, field, effects)
    if problem.has_nugget:  # an area's own term touches no row, and keeps its prior
        precisions = working.precisions * units.is_point[units.of_row]
        residuals = shared("standin", working.values + problem.offset) - predictor
        terms, by_row = following_effects(
            "nugget", values["nugget"], problem.order[problem.place], precisions, residuals
        )
        predictor += by_row
        sizes.append(len(units.places))
        latent["nugget_effect"] = terms, sizes[-1]
    return latent, predictor[shared("area_rows", units.area_rows)].set(over_areas(field))


def _shared(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name: shared(f"area_{name}", values) for name, values in arrays.items()}


def _field(
    table: WeightTable, values: Values, terms: tuple[Any, Any], steer: Callable[[Any], Any]
) -> Any:
    """Add the prior of `steer(field)`, as a density of the standard normal steps behind `field`."""
    count, (rows, blend) = len(table.problem.chain), terms
    tables = [
        shared("weight_table", table.weights),
        shared("variance_table", table.log_variances),
        shared("neighbors", table.neighbors),
    ]

    def swept(z: Any, shifts: Any, precision: float) -> Any:
        """At unit sill, with a guide that depends on no effect."""
        guide = shared("guide", np.outer([precision, 0, 0, 0], np.ones(count)))
        fixed = shared("variances", [1.0, 0.0]), shared("no_effects", np.empty(0))
        return Sweep()(z, blend, *fixed, shifts, rows, *tables, guide)

    z, root = pm.Flat("z", shape=(shared("z_size", count),)), pt.sqrt(values["partial_sill"])
    field = steer(root * swept(z, shared("no_shifts", np.empty((2, 0))), 0.0)[0])
    zeros = shared("zeros", np.zeros(count))
    pinned = swept(zeros, pt.stack([zeros, field / root]), _PINNED)[1][0]
    # The first sweep's Jacobian, and the constant that pinning takes off.
    log_variances = shared("log_variances", table.log_variances.sum(axis=1))[rows]
    constant = shared("unpinning", count * np.log(_PINNED))
    pm.Potential("field", pinned + ((blend * log_variances).sum() + constant) / 2)
    return field
