"""Do the Bayesian predictor and classical cokriging agree, given the same parameters?"""

import dataclasses
import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeskrig._errors import gathered
from bayeskrig._inputs import Targets
from bayeskrig._outcomes.posterior import Mixed
from bayeskrig._prediction.maps import over_targets
from bayeskrig._prediction.tiles import GLOBAL_SITES
from bayeskrig._printing import printable
from bayeskrig._sequential import JITTER
from bayeskrig.classical import Coregionalisation, cokrige

DRAWS = 200
# In predictive standard deviations. Past `GLOBAL_SITES` the Bayesian side kriges tile by tile.
_TOLERANCE, _TILED_TOLERANCE = 0.01, 0.1
_MOST_TARGETS, _MOST_GLOBAL_SITES, _NEIGHBORS = 100, 1000, 200


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class JointCrossCheck:
    """A fit of several outcomes against classical cokriging.

    Attributes
    ----------
    arithmetic : pandas.DataFrame
        For each outcome's mean and standard deviation, the predictors' largest difference in
        predictive standard deviations, and the tolerance.
    """

    arithmetic: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether the arithmetic agrees."""
        return bool(self.arithmetic["passed"].all())

    @property
    def verdict(self) -> str:
        """The answer, in words."""
        largest, tolerance = self.arithmetic.iloc[:, :2].max()
        gap = f"{largest:.2g} standard deviations (tolerance {tolerance:g})"
        both = "with the same parameters, the Bayesian predictor and classical cokriging"
        if self.passed:
            return f"The arithmetic passed: {both} agree within {gap}."
        return (
            f"The cross-check FAILED: {both} differ by up to {gap}. Do not use these maps. Try "
            'cov="exponential", which is the best conditioned, and please report the failure.'
        )

    def __repr__(self) -> str:
        return printable(f"{textwrap.fill(self.verdict, 100)}\n\n{self.arithmetic.to_string()}")


def cross_check(posteriors: Mapping[str, Mixed], targets: Mapping[str, Targets]) -> JointCrossCheck:
    """For each outcome in `targets`, at short, middling and long ranges of its own part."""
    rows = {}
    for name, whole in targets.items():
        posterior = posteriors[name]
        some = np.unique(np.linspace(0, len(whole) - 1, _MOST_TARGETS).astype(int))
        points = Targets.at_points(
            whole.space, whole.coordinates[some], whole.design[some], pd.Index(some)
        )
        ours = np.empty((2, len(some), len(posterior)))
        for batch, moments in over_targets(posterior, points, "new_site", lambda _, *both: both):
            ours[:, batch] = moments
        ours[0] -= posterior.trend(points.design)
        ordered = [posterior, *(other for key, other in posteriors.items() if key != name)]
        errors = []
        for draw in posterior.parts[-1].by_shape[[DRAWS // 10, DRAWS // 2, -DRAWS // 10]]:
            mean, variance = _classical(ordered, draw, points)
            gaps = [ours[0, :, draw] - mean, np.sqrt(ours[1, :, draw]) - np.sqrt(variance)]
            errors.append(gaps / np.sqrt(variance + 1e-3 * posterior.partial_sill[draw]))
        rows[name, "mean"], rows[name, "standard deviation"] = np.abs(errors).max(axis=(0, 2))
    tiled = len(posterior.survey.coordinates) > GLOBAL_SITES
    largest, tolerance = pd.Series(rows), _TILED_TOLERANCE if tiled else _TOLERANCE
    columns = {
        "largest difference": largest,
        "tolerance": tolerance,
        "passed": largest <= tolerance,
    }
    return JointCrossCheck(pd.DataFrame(columns))


def _classical(
    posteriors: list[Mixed], draw: int, points: Targets
) -> tuple[np.ndarray, np.ndarray]:
    """Simple cokriging of the first outcome, from one draw of every outcome's site effects."""
    models, last = [], max(posteriors, key=lambda posterior: len(posterior.parts))
    for at, part in enumerate(last.parts):
        column = [each.weights[at, draw] if at < len(each.parts) else 0.0 for each in posteriors]
        products, sill = np.outer(column, column), part.partial_sill[draw]
        nugget = (part.nugget[draw] + JITTER * sill) * products
        models.append(
            Coregionalisation(
                part.family, range=part.range[draw], partial_sill=sill * products, nugget=nugget
            )
        )
    positions = posteriors[0].survey.positions
    axes = list("xyz"[: positions.shape[1]])
    effects = {
        f"effect_{at}": each.site_effects(np.arange(len(positions)))[:, draw]
        for at, each in enumerate(posteriors)
    }
    with gathered():  # doubts about these made-up tables are not the user's
        result = cokrige(
            pd.DataFrame(positions, columns=axes).assign(**effects),
            [f"{name} ~ 1" for name in effects],
            pd.DataFrame(points.positions, columns=axes),
            sum(models[1:], models[0]),
            mean=np.zeros(len(effects)),
            neighbors=_NEIGHBORS if len(positions) > _MOST_GLOBAL_SITES else None,
            target="new_site",
            coords=axes,
            progress=False,
        )
    return result["prediction"].values, result["variance"].values
