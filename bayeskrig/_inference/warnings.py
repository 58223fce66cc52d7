"""What a user should hear about a posterior, beyond its convergence."""

import numpy as np

from bayeskrig._core.geometry import nearest_gap
from bayeskrig._core.parameters import Values
from bayeskrig._inference.pilot import Pilot
from bayeskrig._inference.plan import NEIGHBORS, Plan
from bayeskrig._inference.tables import Table
from bayeskrig._inference.tables.correction import MOST_SHIFT
from bayeskrig._inputs.wording import counted, distance
from bayeskrig._model.model import Outcome
from bayeskrig._model.support import support_of

# In log likelihood: about the 5% level of a likelihood-ratio test with two parameters.
_LEAST_GAIN = 3.0
#: A nugget over the partial sill at which distant sites begin to count.
_NOISY = 0.05


def warn_about_structure(pilot: Pilot, draws: Values) -> list[str]:
    """Whether any of the posterior's variograms explains the data better than none at all."""
    plan = pilot.plan
    if plan.start is not None:  # a refit, and the whole survey's fit has said so
        return []
    if coarse := support_of(plan.survey).warnings(draws):
        return coarse
    if uncorrected := _warn_about_noise(plan, draws):
        return uncorrected
    if plan.covariance.intrinsic or not plan.priors.free.keys() & plan.priors.variogram.keys() - {
        "nugget"
    }:
        return []
    chosen = np.linspace(0, len(draws["range"]) - 1, 24).astype(int)
    spatial = {name: values[chosen] for name, values in draws.items()}
    sills = np.quantile(draws["partial_sill"] + draws["nugget"], [0.001, 0.999])
    nuggets = np.geomspace(sills[0] / 4, sills[1], 24)
    independent = spatial | {"partial_sill": 1e-9 * nuggets, "nugget": nuggets}
    score = pilot.pseudo_data.log_likelihood
    needed = score(independent).max() + _LEAST_GAIN
    batches = ({name: values[at::3] for name, values in spatial.items()} for at in range(3))
    if any(score(batch).max() >= needed for batch in batches):
        return []
    positions = np.unique(plan.survey.positions, axis=0)
    spacing = nearest_gap(positions)
    return [
        "The data show no clear spatial correlation, so between sites the map is nearly flat, "
        "apart from the other terms. Either there is no spatial structure, or its range is below "
        f"the spacing of the sites (about {distance(spacing, plan.survey.space.unit)}), "
        "or the survey is too small to show it. More sites, some in close pairs, would tell."
    ]


def _warn_about_noise(plan: Plan, draws: Values) -> list[str]:
    """Noise makes distant sites count, and a very large survey gets no correction for them."""
    if plan.measurable or not (plan.marginal and plan.outcome.fields and plan.survey.areas is None):
        return []
    field = plan.outcome.field
    noisy = np.median(draws["nugget"] / draws["partial_sill"]) > _NOISY
    return [
        f"Each site is conditioned on {field.neighbors} neighbours, and so many sites get no "
        "correction for the rest. With this much noise, the parameters may be off by a posterior "
        f"standard deviation or more. Compare a fit with neighbors={2 * field.neighbors}."
    ] * bool(noisy and field.corrected and field.approximated(plan.survey))


def neighbor_finding(outcome: Outcome, error: float | None) -> tuple[str, str | None]:
    """What `Correction.error` means, if there is one, and any advice."""
    field, corrected = outcome.field, Plan(outcome).corrected
    finding = f"Each site is conditioned on {counted(field.neighbors, 'neighbour')}"
    advice = "Refit without neighbors=, so that the fit chooses, or with more."
    if error is None:
        finding += ". For so many sites, or for areas, the effect of that is not measured."
        return finding, advice if field.neighbors < NEIGHBORS else None
    finding += (
        f"{', corrected for the rest as needed' * corrected}. That moves the parameters by about "
        f"{error:.2f} of their posterior standard deviations."
    )
    if corrected:
        advice = (
            "A closer fit would take too long. Read the parameters' intervals with that margin, "
            "or use a plain exponential or Matérn family."
        )
    elif field.corrected:
        advice = f"Refit with neighbors={2 * field.neighbors}, or with a rougher family."
    return finding, advice if error > MOST_SHIFT else None


def warn_about_neighbors(outcome: Outcome, error: float) -> list[str]:
    finding, advice = neighbor_finding(outcome, error)
    return [f"{finding} {advice}"] if advice else []


def warn_about_table(table: Table, draws: Values) -> list[str]:
    """How a table that will not be improved again falls short."""
    outside, error = table.outside(draws).mean(), table.error(draws)
    verdict = "the variogram is approximate" if error < 1 else "the results may be wrong"
    advice = (
        "Give the range a narrower prior, or use a rougher family."
        if table.plan.covariance.plain
        else "Give the field's parameters narrower priors, or use a field with fewer of them."
    )
    return [
        f"The sampler's tables are not exact for this fit: {outside:.1%} of draws lie past their "
        f"edge, and the log density is off by about {error:.2g}, so {verdict}. {advice}"
    ]
