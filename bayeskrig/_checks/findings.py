"""The checks of `diagnose`."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayeskrig._checks import correlation
from bayeskrig._checks.groups import given_own_effects
from bayeskrig._checks.leave_one_out import unreliable
from bayeskrig._checks.omitted import added_slope
from bayeskrig._checks.priors import normal_scores
from bayeskrig._checks.residuals import Residuals
from bayeskrig._checks.survey_design import UnusedWeights, totals
from bayeskrig._core.geometry import extent, nearest_gap
from bayeskrig._core.progress import single_threaded
from bayeskrig._field.families import Matern
from bayeskrig._inference.pilot import run_pilots
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.results import neighbor_attribute
from bayeskrig._inference.summaries import convergence, judged_priors, labels
from bayeskrig._inference.tables import Correction
from bayeskrig._inference.tables.weights import EmptyTable
from bayeskrig._inference.warnings import neighbor_finding
from bayeskrig._inputs.formula.parsing import quote
from bayeskrig._inputs.survey.times import pooled_years
from bayeskrig._inputs.wording import counted, distance, listed
from bayeskrig._model.likelihoods import as_likelihood
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.priors.collection import as_given
from bayeskrig._model.priors.distribution import Prior

#: What was found, and advice if the check failed. None if the check does not apply.
type Finding = tuple[str, str | None] | None

#: A test of the data fails below this p-value.
_LEVEL = 0.005
_WIDEST_RANGE = 20.0
_MOST_WIDTH, _MOST_SHIFT = 0.85, 1.5
_MOST_SUSPECTS, _LEAST_TAIL = 20, 2e-5
_MOST_UNRELIABLE = 0.1
#: A biased choice of sites is costly and hard to see, so it is held to 1% on each side.
_CHOICE_LEVEL, _LEAST_PLACES, _DENSITY_PLACES = 0.02, 20, 2000
_VARIANCES = "nugget", "partial_sill", "sill"
#: The likelihood that allows for more variation, by the kind of data.
_LOOSER = {"binomial": "beta_binomial", "poisson": "negative_binomial", "gaussian": "student_t"}


def _convergence(residuals: Residuals) -> Finding:
    found = convergence(residuals.whole)
    return f"{found}.", " ".join(found.troubles()) or None


def _range(residuals: Residuals) -> Finding:
    """Of a sum of families, the longest."""
    if np.ptp(residuals.posterior.values.get("range", 0)) == 0:
        return None
    positions = np.unique(residuals.survey.positions, axis=0)
    spacing, width = nearest_gap(positions), extent(positions)
    lower, median, upper = np.quantile(residuals.posterior.values["range"], [0.025, 0.5, 0.975])
    finding = (
        f"The range is between {_distance(residuals, lower)} and {_distance(residuals, upper)} "
        f"(95%); sites are about {_distance(residuals, spacing)} apart, and span "
        f"{_distance(residuals, width)}."
    )
    if median > width:
        return finding, (
            "The survey is too small to show where correlation ends, so do not quote the range or "
            "the sill, or map far outside the sites. Try a trend or covariates in the formula."
        )
    if median < spacing:
        return finding, (
            "Correlation ends before the next site, so the map says little between sites. Add "
            "covariates, or survey some sites in close pairs."
        )
    if upper > _WIDEST_RANGE * lower:
        return finding, (
            "The data cannot identify the range. Give it a prior from similar surveys, or add "
            "sites, some in close pairs."
        )
    return finding, None


def _priors(residuals: Residuals) -> Finding:
    """On the scale where a prior is N(0, 1), its shift follows from the posterior's mean and sd."""
    outcome = residuals.posterior.outcome
    draws, faults = as_given(outcome.priors, residuals.posterior.values), dict[str, list[str]]()
    free, shown = judged_priors(outcome), labels(outcome)
    for name, prior in free.items():
        lower, centre, upper = np.quantile(normal_scores(prior, draws[name]), [0.25, 0.5, 0.75])
        width = min((upper - lower) / (2 * special.ndtri(0.75)), _MOST_WIDTH)
        if width == _MOST_WIDTH and abs(centre) < 1:
            faults.setdefault("The data add little to the prior of", []).append(shown[name])
        elif abs(centre) * width / (1 - width**2) > _MOST_SHIFT or abs(centre) > 4:
            faults.setdefault("The data pull against the prior of", []).append(shown[name])
    if not faults:
        return ("The data outweigh every prior.", None) if free else None
    return " ".join(f"{words} {listed(names, 8)}." for words, names in faults.items()), (
        "See fit.plot.priors(), and check the units of any prior that you gave. Refit with other "
        "plausible priors=; if the decisions change, report both results."
    )


def _correlation(residuals: Residuals) -> Finding:
    if (found := residuals.correlation) is None:
        return None
    place = "At no distance are they"
    if len(found.too_alike):
        place = f"About {_distance(residuals, found.too_alike.iloc[0])} apart, they are"
    finding = (
        f"Moran's I of the residuals is {found.moran:.2f} (p = {found.p_value:.3f}). {place} more "
        "alike than chance allows."
    )
    if found.p_value > correlation.LEVEL and found.too_alike.empty:
        return finding, None
    remedy = 'Free any fixed range or sill, try cov="exponential"'
    if not residuals.survey.continuous:
        remedy = "Add a continuous field, or bym2() over smaller districts"
    return finding, (
        f"Near sites are wrong in the same direction. {remedy}, and look in "
        "fit.plot.residuals() for a missing covariate."
    )


def _dispersion(residuals: Residuals) -> Finding:
    scores = residuals.table["residual"]
    finding = f"Residuals have {np.mean(scores**2):.2f} times the variance expected."
    if stats.chi2.sf((scores**2).sum(), len(scores)) < _LEVEL:
        remedy = _to_loosen(residuals, "Add a covariate for what differs between them")
        if not residuals.survey.continuous:
            remedy = "Add an effect of the clusters, as in (1 | cluster)"
        return finding, (
            f"Sites vary more than the model allows, so its intervals are too narrow. {remedy}, "
            "and check for outlying sites."
        )
    if _scatter_within_sites(residuals) < _LEVEL:
        remedy = "Add what differs between a site's rows, such as age or time"
        finding += " But rows scatter too widely about their own site's value."
        return finding, f"{_to_loosen(residuals, remedy)}."
    return finding, None


def _to_loosen(residuals: Residuals, remedy: str) -> str:
    """With only those other remedies that the model does not already have."""
    priors = residuals.posterior.outcome.stated_priors
    fixed = [at for at in _VARIANCES if at in priors and not isinstance(priors[at], Prior)]
    freed = f", or let {listed(fixed)} be estimated" * bool(fixed)
    return remedy + freed + _or_try(residuals, _LOOSER[residuals.survey.kind])


def _or_try(residuals: Residuals, name: str) -> str:
    """Only a likelihood that extends the one in use is offered."""
    other, own = type(as_likelihood(name)), type(residuals.posterior.likelihood)
    return f', or try likelihood="{name}"' * (own in other.__bases__)


def _scatter_within_sites(residuals: Residuals) -> float:
    """How often a replicate is less probable than the data, given each site's own effect."""
    if residuals.posterior.outcome.row_noise:
        return 1.0
    posterior = residuals.posterior
    known = given_own_effects(posterior.evenly(min(len(posterior), 400)))
    replicate = {**known.values, "response": known.simulate(residuals.generator(3))[0]}
    observed, simulated = (
        known.likelihood._log_density(known.means, values).sum(axis=0)
        for values in (known.values, replicate)
    )
    return float(np.mean(simulated <= observed))


def _zeros(residuals: Residuals) -> Finding:
    if residuals.survey.kind == "gaussian":
        return None
    survey, expected = residuals.survey, residuals.expected["zeros"]
    count = round((survey.response == 0) @ survey.row_weights)
    variance = (residuals.expected["zeros squared"] - expected**2).sum()
    number = f"{expected.sum():,.{int(expected.sum() < 10)}f}"
    finding = f"The count is zero in {counted(count, 'row')}, and the model expects {number}."
    # The second term allows for skew, where few zeros are expected.
    if count - expected.sum() <= stats.norm.isf(_LEVEL) * np.sqrt(max(variance, 0)) + 1.5:
        return finding, None
    return finding, (
        "Check that no missing result was entered as 0. If some places cannot have the disease, "
        f"mark them with a covariate{_or_try(residuals, f'zero_inflated_{survey.kind}')}."
    )


def _outliers(residuals: Residuals) -> Finding:
    table = residuals.table
    limit = max(_LEVEL / len(table), _LEAST_TAIL)
    sizes = table["residual"].abs().to_numpy()
    suspects = np.flatnonzero(
        sizes > special.ndtri(1 - max(2.5 / residuals.weights.shape[1], limit))
    )
    suspects = suspects[np.argsort(residuals.elpd.elpd_i.values[suspects])][:_MOST_SUSPECTS]
    outlying = [site for site in suspects if residuals.tail(site, limit) < limit]
    odds = f"1 in {float(f'{1 / limit:.2g}'):,.0f}"
    if len(outlying) <= stats.binom.isf(2 * _LEVEL, len(table), limit):
        return f"Extreme results, rarer than {odds}, are no more common than chance allows.", None
    form = ".1%" if residuals.survey.kind == "binomial" else ".3g"
    shown = "; ".join(
        f"row {row.Index} ({row.observed:{form}}, where {row.prediction:{form}} is expected)"
        for row in table.iloc[outlying[:5], -5:].itertuples()
    )
    return f"Results rarer than {odds} at {_sites(residuals, len(outlying))}: {shown}.", (
        "Check their coordinates and results against the field records. If they are right, keep "
        "them, and see whether the map changes without them."
        + ' likelihood="student_t" gives them less weight.'
        * (residuals.survey.kind == "gaussian")
    )


def trend_in_time(posterior: Posterior) -> Finding:
    survey, formula = posterior.survey, posterior.survey.formula
    name, times, option = formula.time, survey.columns.time, ""
    if (years := pooled_years(survey)) is not None:
        name, times = str(years.name), years.fillna(years.mean()).to_numpy()
        option = f"time={name!r} and "
    if not name or not (found := added_slope(posterior, times, posterior.covariance.timed)):
        return None
    if found[1] >= _LEVEL:
        return f"No trend in {name!r} is clear ({_p(found[1])}).", None
    wanted = f"{formula.text} + {quote(name)}".replace("~ 1 + ", "~ ")
    return f"For each unit of {name!r}, {_change(posterior, *found)}.", (
        f"The model has no such trend, so its late maps are too {'low' if found[0] > 0 else 'high'}"
        f". Refit with {option}the term + {quote(name)}, as in {wanted!r}, and compare the "
        "forecasts of fit.cross_validate(3, future=True)."
    )


def preferential_sampling(posterior: Posterior) -> Finding:
    """If the choice of sites ignored the field, their density is just one more idle covariate."""
    survey = posterior.outcome.measured
    places = survey.positions[np.unique(survey.location, return_index=True)[1]]
    if not posterior.outcome.fields or survey.areas is not None or len(places) < _LEAST_PLACES:
        return None
    if np.log(KDTree(places).query(places, [3])[0]).std() < 0.2:  # random sites give 0.4
        return "Sites are spread evenly, so they crowd nowhere.", None
    width = min(np.median(posterior.values["range"]), extent(places) / 2) / 2
    others = np.random.default_rng(0).permutation(places)[:_DENSITY_PLACES]
    parts = np.array_split(places, len(places) // _DENSITY_PLACES + 1)
    density = np.hstack([Matern().correlation(cdist(at, others) / width).sum(1) for at in parts])
    found = added_slope(posterior, np.log2(density.clip(min=1))[survey.location[survey.site]])
    if found is None or found[1] >= _CHOICE_LEVEL:
        return found and (f"Crowded sites are not clearly unlike others ({_p(found[1])}).", None)
    side = "high" if found[0] > 0 else "low"
    return f"Where sites are twice as dense, {_change(posterior, *found)}.", (
        f"Sites crowd where the surface is {side}. If they were chosen for that, the map and "
        f"district means are too {side} where sites are few. Add what guided the choice, such as "
        "population or distance to rivers, as a covariate; or refit with only the sites that were "
        "drawn at random; or survey the gaps, with bk.regular_sites."
    )


def _change(posterior: Posterior, slope: float, p_value: float) -> str:
    link, side = posterior.likelihood._link.name, "higher" if slope > 0 else "lower"
    scale = f" on the {link} scale" * (link != "identity")
    return f"results are about {abs(slope):.2g} {side}{scale} ({_p(p_value)})"


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def _survey_total(residuals: Residuals) -> Finding:
    if residuals.survey.survey_design is None or residuals.survey.censored:
        return None
    model, direct = totals(residuals)
    if np.isnan(direct["variance"]):
        return None
    finding = (
        f"Over the population that the survey stands for, the model gives {model:.4g}; the direct "
        f"estimate is {direct['prediction']:.4g} (95% interval {direct['lower']:.4g} to "
        f"{direct['upper']:.4g})."
    )
    return finding, None if direct["lower"] <= model <= direct["upper"] else _to_add(residuals)


def _survey_weights(residuals: Residuals) -> Finding:
    survey = residuals.survey
    if survey.survey_design is None or survey.survey_design.weights is None:
        return None
    if (found := UnusedWeights.of(survey).test(residuals.row_means)) is None:
        return None
    score, p_value = found
    if p_value >= _LEVEL:
        return f"The weights do not predict the residuals ({_p(p_value)}).", None
    side = "higher" if score > 0 else "lower"
    finding = f"Where weights are larger, results are {side} than predicted ({_p(p_value)})."
    return finding, _to_add(residuals)


def _to_add(residuals: Residuals) -> str:
    return (
        "The map follows the sample rather than the population. Add "
        f"{UnusedWeights.of(residuals.survey).to_add()} to the formula. Then give aggregate the "
        "population's own mix, by population= with a raster of that variable, or by standardize=."
    )


def _neighbors(residuals: Residuals) -> Finding:
    """The fit's own estimate, or the same one made now."""
    record, outcome = residuals.whole, residuals.whole.outcome
    if not outcome.fields:
        return None
    if not outcome.field.approximated(outcome.survey):
        return "The model is exact: each site is conditioned on all others.", None
    [number] = record.shown
    error = record.idata["posterior"].attrs.get(neighbor_attribute(record.model, number))
    if error is None and Plan(outcome).measurable:
        with single_threaded():
            table = EmptyTable(run_pilots(record.model)[number])
            error = Correction(table).error(record.posterior.values)
    return neighbor_finding(outcome, error)


def _importance_sampling(residuals: Residuals) -> Finding:
    count, sites = unreliable(residuals.elpd), len(residuals.table)
    finding = (
        f"These checks' residuals are reliable at {sites - count:,} of {_sites(residuals, sites)} "
        f"(Pareto k is at most {residuals.elpd.good_k:.2f})."
    )
    advice = "Elsewhere they and fit.loo() are rough. Rely on fit.cross_validate()."
    return finding, advice if count > _MOST_UNRELIABLE * sites else None


def _sites(residuals: Residuals, count: int) -> str:
    """What is left out in turn, in the word that the fit's other counts leave free for it."""
    survey = residuals.survey
    if not survey.has_sites:
        return f"{counted(count, 'group')} of rows"
    return counted(count, "visit" if survey.formula.time else "site")


def _distance(residuals: Residuals, value: float) -> str:
    return distance(value, residuals.survey.space.unit)


CHECKS: dict[str, Callable[[Residuals], Finding]] = {
    "convergence": _convergence,
    "range": _range,
    "priors": _priors,
    "residual correlation": _correlation,
    "dispersion": _dispersion,
    "zeros": _zeros,
    "outliers": _outliers,
    "trend in time": lambda residuals: trend_in_time(residuals.posterior),
    "preferential sampling": lambda residuals: preferential_sampling(residuals.posterior),
    "survey total": _survey_total,
    "survey weights": _survey_weights,
    "neighbours": _neighbors,
    "leave-one-out": _importance_sampling,
}
