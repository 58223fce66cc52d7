"""Predict each fold from the rest, and score the result."""

import html
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayeskrig._checks.baselines import (
    LARGEST_R_HAT,
    MOST_DIVERGENT,
    Classical,
    NonSpatial,
    Refitted,
    is_poor,
    without_space,
)
from bayeskrig._checks.folds import Fold
from bayeskrig._checks.predictive import Predictive
from bayeskrig._checks.scores import overall, score_rows
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.printing import printable
from bayeskrig._core.progress import progress_bar
from bayeskrig._inference.convergence import Convergence
from bayeskrig._inference.plan import Settings
from bayeskrig._inference.record import Record
from bayeskrig._inputs import Survey
from bayeskrig._inputs.wording import counted, listed
from bayeskrig._model.model import Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeskrig._figures.panels import AxesLike, Width


class CrossValidation:
    """How well held-out rows were predicted, as prevalences, rates or measurements.

    Attributes
    ----------
    scores : pandas.DataFrame
        A row a model: `"spatial"` (the fit's), `"non-spatial"` and `"classical"`. `bias` is the
        mean of predicted less observed. `mae`, `rmse` and `crps`, the error of the whole predictive
        distribution, should be low, and `log_density` high. `coverage` is the share of rows inside
        their interval, and `pit_coverage` the same with ties broken at random.
        `standardised_mean` and `standardised_rms`, of error over predictive sd, should be 0 and 1.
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

    def plot(self, *, ax: "AxesLike" = None, width: "Width" = None) -> "Figure":
        """Observed against predicted, and each model's calibration, as a Matplotlib figure."""
        from bayeskrig._checks.figures import draw_calibration
        from bayeskrig._figures.panels import Sheet

        tables = {"spatial": self.predictions} | self.baselines
        return draw_calibration(self._record.posterior, tables, Sheet.of(ax, width))

    def _site_densities(self, table: pd.DataFrame) -> np.ndarray:
        """Rows at one place rise and fall together, so standard errors count places."""
        survey = self._record.survey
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
        if self.baselines and (lacking := Classical.lacks(self._record.survey)):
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
    folds: list[list[Fold]],
    settings: Settings,
    interval: float,
    baselines: bool,
    progress: bool,
) -> list[CrossValidation]:
    """For each outcome shown, every model on the same folds."""
    spatial, results = Refitted(record.model, settings), []
    steps = len(folds) * (1 + 2 * baselines * len(record.shown))
    with progress_bar("Cross-validating", steps, progress) as bar:
        for at in record.shown:
            _warn_about_terms(record.model.outcomes[at].survey, [fold[at] for fold in folds])
        refits = list(_counted(spatial.refit_each(folds), bar))
        for at, one in zip(record.shown, record.each, strict=True):
            own = [fold[at] for fold in folds if len(fold[at].test)]
            if not own:
                raise InputError(f"No fold has a row of {one.names[0]!r} to predict.")
            score = partial(_predictions, one.survey, own, interval, settings.seed)
            tables = {"spatial": score(each[at] for each in refits)}
            for name, model in _baselines(one.outcome, settings).items() if baselines else ():
                try:
                    tables[name] = score(_counted(model.predict_each(own), bar))
                except InputError as error:
                    warn(f"The {name} model is left out of the scores, as it failed: {error}")
                _warn_about_sampling(name, getattr(model, "convergence", ()))
            results.append(CrossValidation(one, own, tables, interval))
    _warn_about_sampling("spatial", spatial.convergence)
    return results


def _baselines(outcome: Outcome, settings: Settings) -> dict[str, NonSpatial | Classical]:
    if not (outcome.fields or outcome.survey.formula.districts):  # it is its own baseline
        return {}
    classical = {} if Classical.lacks(outcome.survey) else {"classical": Classical(outcome)}
    return {"non-spatial": NonSpatial(without_space(outcome), settings)} | classical


def _counted[Item](items: Iterable[Item], bar: tqdm) -> Iterator[Item]:
    for item in items:
        yield item
        bar.update()


def _predictions(
    survey: Survey,
    folds: list[Fold],
    interval: float,
    seed: int,
    predictives: Iterable[Predictive | None],
) -> pd.DataFrame:
    generator, parts = np.random.default_rng((seed, 1)), []
    for fold, predictive in zip(folds, filter(None, predictives), strict=True):
        part = score_rows(predictive, survey.sizes[fold.test], interval, generator)
        part.insert(0, "fold", [fold.label] * len(part))
        parts.append(part.set_axis(fold.test))
    table = pd.concat(parts).sort_index()
    return table.set_axis(survey.table.index[table.index])


def _warn_about_terms(survey: Survey, folds: list[Fold]) -> None:
    terms = survey.columns.terms
    blind = np.any([np.ptp(terms[fold.train], axis=0) == 0 for fold in folds], axis=0)
    if (blind := blind & (np.ptp(terms, axis=0) > 0)).any():
        warn(
            f"The term {listed(np.array(survey.terms)[blind].tolist())} is constant in the "
            "rows that some fold is predicted from, so its prior decides. Merge rare categories."
        )


def _warn_about_sampling(name: str, runs: Iterable[Convergence]) -> None:
    if poor := sum(map(is_poor, runs)):
        warn(
            f"{counted(poor, 'refit')} of the {name} model did not converge (R-hat above "
            f"{LARGEST_R_HAT}, or over {MOST_DIVERGENT:.0%} divergences), so its scores are "
            "rough. Ask for more draws, and see what fit.diagnose() says."
        )
