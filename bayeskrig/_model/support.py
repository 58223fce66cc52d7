"""From the predictor at places to that of a row: itself for a point, and a mean for a polygon."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bayeskrig._core.parameters import Values, split_name
from bayeskrig._core.progress import in_parallel
from bayeskrig._field.kriging.means import Loaded
from bayeskrig._field.kriging.nodes import Nodes
from bayeskrig._inputs import Survey
from bayeskrig._inputs.wording import listed
from bayeskrig._model.averaging import Averaging
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.simulation import Simulation
from bayeskrig._model.terms.base import ByDraw

_TOLERANCE = 0.01  # in standard deviations, of interpolation between nodes
_LINEARISED_DRAWS, _TOGETHER = 50, 100
_PARTS_A_RANGE, _MOST_COARSE = 3, 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class PointSupport:
    """The predictors here are those that `Likelihood._log_density` takes, `(rows, draws)`."""

    rows: Survey

    #: Whether rows vary as the variogram says, so that their empirical variogram means something.
    punctual = True

    def describe(self) -> list[str]:
        """Sentences for a paper's methods."""
        return []

    def warnings(self, values: Values) -> list[str]:
        """What to warn of under these parameters."""
        return []

    def as_drawn(self, posterior: Posterior) -> np.ndarray:
        """For the rows that were fitted."""
        return posterior.mean(Places.of_rows(self.rows))

    def held_out(self, posterior: Posterior, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Means and variances for other rows. One at a fitted site shares that site's effect."""
        rows = self.rows
        places = Places.new(posterior.survey, rows.coordinates[rows.site], rows.design)
        if not posterior.outcome.row_noise:
            places = posterior.recognised(places)
        result, batches = np.empty((2, len(places), len(posterior))), posterior.batches(places)
        moments = in_parallel(lambda batch: posterior.moments(places[batch], own=True), batches)
        for batch, both in zip(batches, moments, strict=True):
            result[:, batch] = both
        return result[0], (result[1] - posterior.row_noise).clip(min=0)

    def loading(self, posterior: Posterior) -> sparse.csr_array:
        """`(sites, footprint)`: the slope of each site's predictor in the field."""
        return sparse.eye_array(len(self.rows.coordinates), format="csr")

    def field_left_out(self, posterior: Posterior) -> tuple[ByDraw, ByDraw]:
        """As `Term.left_out`, for what the field adds to each site's predictor."""
        fields = posterior.outcome.fields
        return fields[0].left_out(posterior) if fields else (0.0, 0.0)


@dataclasses.dataclass(frozen=True, eq=False)
class AreaSupport(PointSupport):
    """Some rows are polygons, each a weighted mean of the inverse link over its parts."""

    punctual = False

    @property
    def _areas(self) -> np.ndarray:
        return np.flatnonzero(~self.rows.is_point)

    def describe(self) -> list[str]:
        parts = len(Places.of_parts(self.rows)) // len(self._areas)
        return [
            f"Of the rows, {len(self._areas):,} were polygons. The expected response of each was "
            f"a weighted mean of the inverse link over up to {parts} parts of it, with any nugget "
            "integrated out (disaggregation regression; Nandi et al. 2023)."
        ]

    def warnings(self, values: Values) -> list[str]:
        """Whether one point can stand for each part, at the shortest range that was found."""
        assert self.rows.areas is not None
        range_ = min(
            np.median(draws * values.get(name.replace("range", "ratio"), 1))
            for name, draws in values.items()
            if split_name(name)[0] == "range"
        )
        sides, unit = self.rows.areas.sides, f" {self.rows.space.unit}".rstrip()
        if (coarse := sides > range_ / _PARTS_A_RANGE).mean() <= _MOST_COARSE:
            return []
        return [
            f"The polygons of rows {listed(self.rows.table.index[self._areas[coarse]], 8)} are cut "
            f"into parts up to {sides.max():.3g}{unit} wide, which is coarse next to the range of "
            f"about {range_:.3g}{unit}. One point stands for each part, so the variogram and the "
            "map inside them are rough. Use smaller polygons, or fit fewer at a time: each then "
            "gets more parts."
        ]

    def _averaging(self, posterior: Posterior) -> Averaging:
        return Averaging.of(self.rows, posterior.likelihood._link, self._areas)

    def _by_draw(
        self, posterior: Posterior, at_parts: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """What `Averaging.predictor` takes, from `(parts, draws)` of the predictor."""
        averaging = self._averaging(posterior)
        for inside, effects, nugget in zip(
            at_parts.T, posterior.coefficients, posterior.values["nugget"], strict=True
        ):
            shifts = averaging.shifts(np.append(effects, 1), nugget)
            yield inside.reshape(averaging.weights.shape), shifts

    def _means(self, posterior: Posterior, at_parts: np.ndarray) -> np.ndarray:
        predictor = self._averaging(posterior).predictor
        return np.column_stack([predictor(*both) for both in self._by_draw(posterior, at_parts)])

    def as_drawn(self, posterior: Posterior) -> np.ndarray:
        predictors, parts = super().as_drawn(posterior), Places.of_parts(self.rows)
        for draws in np.array_split(np.arange(len(posterior)), len(posterior) // _TOGETHER + 1):
            some = posterior.take(draws)
            predictors[np.ix_(self._areas, draws)] = self._means(some, some.mean(parts))
        return predictors

    def held_out(self, posterior: Posterior, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """A polygon's is taken as normal, with the variance that joint draws of its parts show."""
        means, variances = super().held_out(posterior, seed)
        parts = Places.of_parts(self.rows)
        parts = Places.new(posterior.survey, parts.coordinates, parts.design)
        kriged, uncertainty = posterior.moments(parts)
        simulation, drawn = Simulation([posterior], [parts], seed), np.empty_like(kriged)
        for number, draws in enumerate(simulation.batches):
            drawn[:, draws] = simulation.batch(number, float)[0][1](slice(None))
        centres = self._means(posterior, kriged)
        errors = self._means(posterior, drawn) - centres
        sizes = uncertainty.reshape(len(centres), -1, len(posterior)).mean(axis=1) + 1e-100
        means[self._areas] = centres + errors.mean(axis=1, keepdims=True)
        variances[self._areas] = sizes * (errors.var(axis=1) / sizes.mean(axis=1))[:, None]
        return means, variances

    def loading(self, posterior: Posterior) -> sparse.csr_array:
        some, averaging = posterior.evenly(_LINEARISED_DRAWS), self._averaging(posterior)
        linearised = self._by_draw(some, some.mean(Places.of_parts(self.rows)))
        slopes = np.mean([averaging.loadings(*both) for both in linearised], axis=0)
        site, points = self.rows.site[self._areas], np.unique(self.rows.site[self.rows.is_point])
        slopes /= np.bincount(site)[site, None]
        entries = (
            np.append(site.repeat(slopes.shape[1]), points),
            np.append(averaging.sites, points),
        )
        shape = len(self.rows.coordinates), len(self.rows.footprint)
        return sparse.csr_array((np.append(slopes, np.ones(len(points))), entries), shape)

    def field_left_out(self, posterior: Posterior) -> tuple[ByDraw, ByDraw]:
        """Each polygon or point, given the others' linearised predictors.

        Given the field just across its border too, an area's mean would be nearly known, and
        importance sampling could not take its data out. What curvature adds stays as it was drawn.
        """
        field, (order, vecchia) = posterior.field, posterior.outcome.field.factor(posterior)
        loading, nodes = self.loading(posterior)[:, order], Nodes.of(field, _TOLERANCE)
        levels = loading @ field.site_effects(order)
        errors, log_variances = np.zeros((2, *levels.shape))
        for loaded, blend in zip(
            Loaded.each(vecchia, loading, nodes.parameter_sets), nodes.blend, strict=True
        ):
            precision, draws = np.linalg.inv(loaded.among), np.flatnonzero(blend)
            diagonal = precision.diagonal()[:, None]
            errors[:, draws] += blend[draws] * (precision @ levels[:, draws]) / diagonal
            log_variances -= blend * np.log(diagonal)
        return errors, field.partial_sill * np.exp(log_variances)


def support_of(rows: Survey) -> PointSupport:
    return (PointSupport if rows.areas is None else AreaSupport)(rows)
