"""Design-based estimates: weighted ratios with linearised variances, and no model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayeskrig._core.arguments import probability
from bayeskrig._core.errors import InputError, gathered, warn
from bayeskrig._inputs.accepted import TableLike
from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.formula.parsing import formula_sides
from bayeskrig._inputs.names import find_column, is_surely_named, match_column
from bayeskrig._inputs.survey.estimable import leave_out
from bayeskrig._inputs.survey.response import Response, read_response
from bayeskrig._inputs.survey.sampling import Sample, SurveyDesign, matched, numbered, read_sample
from bayeskrig._inputs.survey.suspects import Suspects
from bayeskrig._inputs.survey.weights import warn_about_weights
from bayeskrig._inputs.tables.codes import Kind
from bayeskrig._inputs.tables.missing import MissingCodes
from bayeskrig._inputs.tables.reading import read_tables, settled
from bayeskrig._inputs.wording import counted, listed

#: A standard error below this share of the estimate is rounding.
_ROUNDING = 1e-11


def direct(
    data: TableLike,
    response: str,
    *,
    design: SurveyDesign | None = None,
    by: str | Sequence[str] | None = None,
    trials: str | int | None = None,
    interval: float = 0.95,
    missing: MissingCodes = None,
) -> pd.DataFrame:
    """Each domain's weighted prevalence or mean, with its design-based variance and no model.

    Parameters
    ----------
    data
        The whole survey, as for `fit`. Choose a part of it with `by`, rather than by removing rows.
    response
        A column of results, of counts of positives or of measurements; or an expression such as
        `"I(haz < -2)"`.
    design
        The weights, strata and clusters. By default, a simple random sample of rows.
    by
        The column, or columns, of the domains. They may cut across strata and clusters.
    trials
        The column of numbers examined, for rows of counts.
    interval
        The confidence between `lower` and `upper`. A prevalence's is made on the logit scale.
    missing
        Codes for "no value", by column: `{"result": [9]}`.

    Returns
    -------
    pandas.DataFrame
        A row a domain: the `by` columns, `prediction`, `variance`, `lower`, `upper`, `rows`,
        `clusters` and `design_effect`. Where the sample cannot measure a variance, as in a domain
        with one cluster or no positives, it is NaN and a warning names the domain.

    Examples
    --------
    >>> villages = bk.example_survey().survey
    >>> bk.direct(villages, "positive", trials="examined")
    """
    interval = probability("interval", interval)
    [table] = read_tables([data], missing)
    if not len(table):
        raise InputError("The survey has no rows.")
    wanted = [] if by is None else by if isinstance(by, list | tuple) else [by]
    names = [*dict.fromkeys(find_column(table, name, "by=") for name in wanted)]
    stated = matched(SurveyDesign() if design is None else design, table)
    outcome = _read_outcome(table, response, trials)
    causes = outcome.unusable()
    causes |= {f"no value for {name!r}": table[name].isna().to_numpy() for name in names}
    sample = read_sample(stated, table, ~np.any([*causes.values()], axis=0))
    rows, _, account = leave_out(table[[]], causes | {"a weight of 0": sample.weights == 0})
    if account:
        warn(f"{account}{outcome.blank_for_zero()}")
    if design is None:
        people = outcome.denominator is None or outcome.denominator.max() == 1
        warn_about_weights(table, [response, *names], people)

    domain = np.full(len(table), -1)
    domain[rows] = numbered(len(rows), *(table[name].iloc[rows] for name in names))
    labels = pd.DataFrame(table[names]).iloc[rows[np.unique(domain[rows], return_index=True)[1]]]
    sizes = np.ones(len(table)) if outcome.denominator is None else outcome.denominator.to_numpy()
    values, share = outcome.response.to_numpy(), outcome.kind == "binomial"
    found = estimate(sample, domain, values, sizes, share, interval)
    if taken := [name for name in names if name in found]:
        raise InputError(f"The result has a column {listed(taken)} of its own. Rename that of by=.")
    found = pd.concat([labels.reset_index(drop=True), found], axis=1)
    found = found.sort_values(names, key=_sortable, ignore_index=True) if names else found
    _warn_about_strata(sample, rows, table[stated.strata] if stated.strata else None)
    _warn_about_domains(found, names, share)
    found.attrs = {"interval": interval}
    return found


def estimate(
    sample: Sample,
    domain: np.ndarray,
    values: np.ndarray,
    sizes: np.ndarray,
    share: bool,
    interval: float = 0.95,
) -> pd.DataFrame:
    """Each domain's weighted `values` over its weighted `sizes`. `share` says that it is in [0, 1].

    Rows of the domain -1 are in none, but their clusters count among those that were drawn.
    """
    drawn, inside = _clusters_drawn(sample), domain >= 0
    weights, stratum, cluster = (column[inside] for column in sample)
    domain, values, sizes = domain[inside], values[inside], sizes[inside]
    totals = np.bincount(domain, weights * sizes)
    mean = np.bincount(domain, weights * values) / totals
    errors = values - mean[domain] * sizes
    # A piece is a domain's part of a cluster, and a layer its part of a stratum.
    piece, layer = (numbered(len(domain), domain, unit) for unit in (cluster, stratum))
    scores, piece_layer = np.bincount(piece, weights * errors / totals[domain]), _by(piece, layer)
    count, present = drawn[_by(layer, stratum)], np.bincount(piece_layer)
    centre = np.bincount(piece_layer, scores) / count * (count > 1)
    squares = np.bincount(piece_layer, (scores - centre[piece_layer]) ** 2)
    squares += (count - present) * centre**2
    variance = np.bincount(_by(layer, domain), squares * count / np.maximum(count - 1, 1))
    clusters = np.bincount(_by(piece, domain))
    variance[(clusters < 2) | (variance <= (_ROUNDING * mean) ** 2)] = np.nan

    freedom = np.maximum(clusters - np.bincount(_by(layer, domain)), 1)
    reach = np.outer([-1, 1], special.stdtrit(freedom, (1 + interval) / 2) * np.sqrt(variance))
    spread = mean * (1 - mean) if share else np.bincount(domain, weights * errors**2) / totals
    ends = special.expit(special.logit(mean) + reach / spread) if share else mean + reach
    columns = {"prediction": mean, "variance": variance, "lower": ends[0], "upper": ends[1]}
    columns |= {"rows": np.bincount(domain), "clusters": clusters}
    effect = variance / spread * (np.bincount(domain, sizes) - 1)
    return pd.DataFrame(columns | {"design_effect": effect})


def _by(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value that each group's rows share."""
    shared = np.empty(group.max() + 1, values.dtype)
    shared[group] = values
    return shared


def _clusters_drawn(sample: Sample) -> np.ndarray:
    """In each stratum."""
    known = sample.cluster >= 0
    return np.bincount(_by(sample.cluster[known], sample.stratum[known]))


def _sortable(column: pd.Series) -> pd.Series:
    return column.astype(str) if column.dtype == object else column


def _read_outcome(table: pd.DataFrame, response: str, trials: str | int | None) -> Response:
    if not isinstance(response, str) or "~" in response or not response.strip():
        raise InputError(
            f"The response must be a column's name, not {response!r:.80}. Name domains in by=."
        )
    formula = Formula(f"{formula_sides(f'{response} ~ 1', [*table])[0]} ~ 1")
    if formula.censored:
        raise InputError("A direct estimate needs every value, so it takes no censored() response.")
    used = [match_column(table, name) for name in formula.response_variables]
    counts, suspects = is_surely_named(response, "positives"), Suspects(settled(table))
    spare = [name for name in table if counts and name not in used]
    suspects.add(Kind.VALUE, used)
    with suspects.explaining(table):
        with gathered() as doubts:  # whose advice is on a model's likelihood
            outcome = read_response(
                table, formula, spare, kind=None, trials=trials, exposure=None, recognised=False
            )
        suspects.add_outcome(outcome)
        outcome.check()
    suspects.warn(suspects.find(table))
    values = outcome.response
    if trials is None and outcome.sources:
        warn(f"{outcome.note} Give trials= to confirm that, or trials=1 if a row is a person.")
    if doubts and (counts or values.nunique() <= 4):
        warn(
            f"{response!r} runs from {values.min():g} to {values.max():g}, so the estimate is its "
            "mean and not a prevalence. For that, give trials= with counts, or results as 0 and 1."
        )
    return outcome


def _warn_about_strata(sample: Sample, rows: np.ndarray, labels: pd.Series | None) -> None:
    lonely = rows[_clusters_drawn(sample)[sample.stratum[rows]] == 1]
    if labels is not None and len(lonely):
        warn(
            f"These strata have one cluster: {listed(labels.iloc[lonely].unique().tolist(), 8)}. "
            "Each is compared with the domain's mean rather than with its own, which tends to "
            "overstate the variance. To avoid that, merge each with a like stratum."
        )


def _warn_about_domains(found: pd.DataFrame, names: list[str], share: bool) -> None:
    if (lacking := found[found["variance"].isna()]).empty:
        return
    causes = {
        "one cluster": lacking["clusters"] == 1,
        "no positives": share & (lacking["prediction"] == 0),
        "no negatives": share & (lacking["prediction"] == 1),
    }
    cause = np.select([*causes.values()], [*causes], "clusters that do not differ")
    labels = np.array(
        [", ".join(map(str, row)) or "all rows" for row in lacking[names].to_numpy(object)]
    )
    parts = (f"{why} in {listed(labels[cause == why].tolist(), 8)}" for why in np.unique(cause))
    warn(
        f"The sample cannot measure the variance of {counted(len(lacking), 'estimate')}, so it and "
        f"the interval are NaN: {'; '.join(parts)}. Merge domains, or fit a model to the rows."
    )
