"""Predict each fold from the rest, and score the result."""

import html
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._checks.folds import Fold
from bayeskrig._checks.predictive import denominators
from bayeskrig._checks.rivals import (
    LARGEST_R_HAT,
    MOST_DIVERGENT,
    Classical,
    NonSpatial,
    Refitted,
    is_poor,
    without_space,
)
from bayeskrig._checks.scores import overall, score_rows
from bayeskrig._errors import InputError, warn
from bayeskrig._inference.problem import Settings
from bayeskrig._inputs import Survey
from bayeskrig._inputs.wording import counted, listed
from bayeskrig._printing import printable
from bayeskrig._progress import progress_bar
from bayeskrig._record import Record


class CrossValidation:
    """How well held-out rows were predicted, as prevalences, rates or measurements.

    Attributes
    ----------
    scores : pandas.DataFrame
        A row a model: `"spatial"` (the fit's), `"non-spatial"` and `"classical"`.
    predictions : pandas.DataFrame
        The fit's model at each row, under the table's index: `fold`, `observed`, `prediction`,
        `variance`, `lower`, `upper`, `crps`, `error` (observed less predicted),
        `standardised_error`, `pit` and `log_density`.
    baselines : dict
        The same table for each of the other models.
    """

    def __init__(
        self, record: Record, folds: list[Fold], tables: dict[str, pd.DataFrame], interval: float
    ) -> None:
        self._record, self._folds, self._interval = record, folds, interval
        self._tested = np.sort(np.concatenate([fold.test for fold in folds]))
        scores = {name: overall(table, interval) for name, table in tables.items()}
        self.scores = pd.DataFrame.from_dict(scores, orient="index").rename_axis("model")
        self.baselines = dict(tables)
        self.predictions = self.baselines.pop("spatial")

    def plot(self, *, ax: Any = None) -> Any:
        """Observed against predicted, and each model's calibration, as a Matplotlib figure."""
        from bayeskrig._checks.figures import draw_calibration

        tables = {"spatial": self.predictions} | self.baselines
        return draw_calibration(self._record.posterior, tables, ax)

    def _site_densities(self, table: pd.DataFrame) -> np.ndarray:
        """Rows at one place rise and fall together, so standard errors count places."""
        survey = self._record.problem.survey
        return (
            table["log_density"]
            .groupby(survey.location[survey.site[self._tested]])
            .sum()
            .to_numpy()
        )

    def _lines(self) -> list[str]:
        lines = [
            f"{len(self._folds)}-fold cross-validation of {len(self.predictions):,} rows, "
            f"with {100 * self._interval:g}% intervals."
        ]
        for name, table in self.baselines.items():
            gains = self._site_densities(self.predictions) - self._site_densities(table)
            lines.append(
                f"Against the {name} model, the log density is {abs(gains.sum()):.1f} "
                f"{'higher (better)' if gains.sum() >= 0 else 'lower (worse)'}, with standard "
                f"error {np.sqrt(len(gains) * gains.var()):.1f}."
            )
        if self.baselines and (lacking := Classical.lacks(self._record.problem.survey)):
            lines.append(f"Classical kriging is not scored, since it has no {lacking}.")
        return lines

    def __repr__(self) -> str:
        return printable(
            "\n".join([*self._lines(), "", self.scores.to_string(float_format=_number)])
        )

    def _repr_html_(self) -> str:
        words = "<br>".join(map(html.escape, self._lines()))
        return f"<p>{words}</p>{self.scores.to_html(float_format=_number)}"


def _number(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 100 else f"{value:.4g}"


def run_folds(
    record: Record,
    folds: list[Fold],
    settings: Settings,
    interval: float,
    baselines: bool,
    progress: bool,
) -> CrossValidation:
    """Every model on the same folds."""
    problem, survey = record.problem, record.problem.survey
    _doubt_terms(survey, folds)
    refitted = {"spatial": Refitted(problem, settings)}
    models: dict[str, Any] = dict(refitted)
    if baselines:
        models["non-spatial"] = refitted["non-spatial"] = NonSpatial(
            without_space(problem), settings
        )
        if not Classical.lacks(survey):
            models["classical"] = Classical(problem)
    tables = {}
    with progress_bar("Cross-validating", len(folds) * len(models), progress) as bar:
        for name, model in models.items():
            try:
                tables[name] = _predictions(model, survey, folds, interval, settings.seed, bar)
            except InputError as error:
                if name == "spatial":
                    raise
                warn(f"The {name} model is left out of the scores, as it failed: {error}")
    for name, model in refitted.items():
        _doubt_sampling(name, model)
    return CrossValidation(record, folds, tables, interval)


def _predictions(
    model: Any, survey: Survey, folds: list[Fold], interval: float, seed: int, bar: Any
) -> pd.DataFrame:
    generator, sizes, parts = np.random.default_rng((seed, 1)), denominators(survey), []
    for fold, predictive in zip(folds, model.predict_each(folds), strict=True):
        part = score_rows(predictive, sizes[fold.test], interval, generator)
        part.insert(0, "fold", [fold.label] * len(part))
        parts.append(part.set_axis(fold.test))
        bar.update()
    table = pd.concat(parts).sort_index()
    return table.set_axis(survey.table.index[table.index])


def _doubt_terms(survey: Survey, folds: list[Fold]) -> None:
    terms = survey.columns.terms
    blind = np.any([np.ptp(terms[fold.train], axis=0) == 0 for fold in folds], axis=0)
    if (blind := blind & (np.ptp(terms, axis=0) > 0)).any():
        warn(
            f"The term {listed(np.array(survey.terms)[blind].tolist())} is constant in the "
            "rows that some fold is predicted from, so its prior decides. Merge rare categories."
        )


def _doubt_sampling(name: str, model: Refitted) -> None:
    if poor := sum(map(is_poor, model.convergence)):
        warn(
            f"{counted(poor, 'refit')} of the {name} model did not converge (R-hat above "
            f"{LARGEST_R_HAT}, or over {MOST_DIVERGENT:.0%} divergences), so its scores are "
            "rough. Ask for more draws, and see what fit.diagnose() says."
        )
