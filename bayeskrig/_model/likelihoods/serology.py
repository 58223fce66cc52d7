"""The catalytic model, in which people gain antibodies at the force of infection."""

import dataclasses
import math
import numbers
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import POSITIVE, Parameter, Values
from bayeskrig._inputs import Survey
from bayeskrig._inputs.names import column_of
from bayeskrig._inputs.tables.ages import read_ages, warn_about_units
from bayeskrig._inputs.wording import first_rows
from bayeskrig._model.likelihoods.base import Curve, Likelihood, Rows
from bayeskrig._model.likelihoods.binomial import TINY, Binomial
from bayeskrig._model.likelihoods.links import CLOGLOG, LOG

#: In years. A row at the age of 0 then has a slope, though it says next to nothing.
_LEAST_AGE = 1e-6
#: Below this many expected events in a band, a series has more digits than the formula.
_FEW = 1e-4


@dataclasses.dataclass(frozen=True)
class Seroprevalence(Binomial):
    """Antibody results by age. The predictor is the log of the force of infection, which maps show.

    With a force `f` and a reversion `r`, both per year, the share that is seropositive at the age
    `a` is `f / (f + r) · (1 - exp(-(f + r) · a))`.

    Parameters
    ----------
    age
        A column of ages in years, or of bands such as `5-9`; or the two columns of the bands' ends.
        Ages are taken as given, and as spread evenly between a band's ends.
    reversion
        The rate per year at which antibodies are lost: a number, a prior, or None to sample it.
    sensitivity, specificity
        Of the test: a number, a PyMC `.dist()`, or a column where surveys used different tests.

    Examples
    --------
    >>> waning = bk.Seroprevalence(age=("age_min", "age_max"), reversion=None, specificity=0.98)
    """

    age: str | tuple[str, str] = "age"
    reversion: Number = dataclasses.field(default=0, kw_only=True)
    # These two are not options here.
    pool_size: ClassVar[int] = 1  # type: ignore[misc]
    link: ClassVar[str] = "cloglog"  # type: ignore[misc]

    _link = LOG
    _quantity = "force of infection per year"
    _parameters: ClassVar = Binomial._parameters | {
        "reversion": Parameter(POSITIVE, ("LogNormal", math.log(0.02), 1.5))
    }
    _known: ClassVar = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.age, list | tuple) and [*map(type, self.age)] == [str, str]:
            object.__setattr__(self, "age", tuple(self.age))  # a file holds it as a list
        elif not isinstance(self.age, str):
            raise InputError(
                'age= must name a column, or two as in ("age_min", "age_max"), not '
                f"{self.age!r:.80}."
            )

    @property
    def _age_columns(self) -> dict[str, str]:
        if isinstance(self.age, str):
            return {"age": self.age}
        return {"age[0]": self.age[0], "age[1]": self.age[1]}

    @property
    def _columns(self) -> dict[str, str]:
        return super()._columns | self._age_columns

    def _ages(self, survey: Survey) -> list[pd.Series]:
        names = self._age_columns.values()
        return [column_of(survey.table, name, "age=") for name in names]

    def _rows(self, survey: Survey) -> dict[str, np.ndarray]:
        youngest, oldest = read_ages(self._ages(survey))
        bands = {"band": oldest - youngest} if (oldest > youngest).any() else {}
        return super()._rows(survey) | {"age": youngest.clip(_LEAST_AGE)} | bands

    def _pooled(self, rows: Rows, into: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Merged rows are one band, with the mean of their people's ages and about their spread."""
        people, band = weights * rows["trials"], rows.get("band", 0.0)
        middle = rows["age"] + band / 2
        mean, square = (
            np.bincount(into, people * at) / np.bincount(into, people)
            for at in (middle, middle**2 + band**2 / 12)
        )
        half = np.minimum(np.sqrt(3 * (square - mean**2).clip(0)), mean)
        return super()._pooled(rows, into, weights) | {"age": mean - half, "band": 2 * half}

    def _log_states(self, predictor: Number, rows: Rows) -> tuple[Number, Number]:
        ops = namespace(predictor)
        predictor = ops.minimum(ops.maximum(predictor, -100.0), 100.0)
        force = ops.exp(predictor)
        rate = force + rows["reversion"] if "reversion" in rows else force
        # The log chance that neither infection nor reversion has had its turn.
        untouched = -rate * rows["age"]
        if "band" in rows:
            events = rate * rows["band"]
            many = ops.maximum(events, _FEW / 2)
            within = ops.log(-ops.expm1(-many) / many)
            untouched = untouched + ops.where(events < _FEW, events * (events / 24 - 0.5), within)
        touched = ops.log(TINY - ops.expm1(untouched))
        if "reversion" not in rows:
            return touched, untouched
        absent = ops.log(rows["reversion"] + force * ops.exp(untouched) + TINY)
        return predictor + touched - ops.log(rate), absent - ops.log(rate)

    def _predictor_at(self, share: np.ndarray, rows: Rows) -> np.ndarray:
        """By bisection, between forces of about 1e-10 and 150 a year."""
        predictor, wanted = np.full(np.shape(share), -9.0), np.log(share)
        for step in 7.0 / 2 ** np.arange(18):
            predictor = predictor + step * np.sign(wanted - self._log_states(predictor, rows)[0])
        return predictor

    def _explain(self, rows: Rows) -> list[str]:
        lost = "were lost at a constant rate, the reversion" if "reversion" in rows else "lasted"
        return [
            "The predictor was the log force of infection, taken as constant over each life. "
            "Seroprevalence rose with age by the catalytic model (Muench 1959), in which "
            f"antibodies {lost}.",
            *["Ages were taken as spread evenly within each band."] * ("band" in rows),
            *super()._explain(rows),
        ]

    def _check(self, survey: Survey, lowest: Values) -> None:
        super()._check(survey, lowest)
        youngest, oldest = read_ages(columns := self._ages(survey))
        warn_about_units(str(columns[-1].name), youngest.min(), oldest.max())
        if (wrong := (oldest == 0) & (survey.response > 0)).any():
            raise InputError(
                f"Nobody can have been infected by the age of 0: {first_rows(wrong, *columns)}. "
                "For ages in completed years, add 0.5 to all. Leave out infants whose antibodies "
                "may be their mother's."
            )
        if "reversion" in self._sampled and not np.ptp(youngest + oldest):
            warn(
                "Every row has the same age, so the data cannot tell reversion from a lower force "
                "of infection, and its prior decides. Survey several ages, or fix reversion=."
            )


@dataclasses.dataclass(frozen=True, kw_only=True)
class AtAge(Likelihood):
    """Stands in for a `Seroprevalence` while maps show the true seroprevalence at one age."""

    age: float
    reversion: float | None

    _link = CLOGLOG  # on whose scale the curve is nearly straight

    @classmethod
    def of(cls, likelihood: Likelihood, age: object) -> Self:
        if not isinstance(likelihood, Seroprevalence):
            raise InputError(
                "age= is for a fit with bk.Seroprevalence. For an age in the formula, give "
                "covariates={'age': 5}."
            )
        if not isinstance(age, numbers.Real) or not 0 < float(age) < math.inf:
            raise InputError(f"age= must be one number of years, above 0, not {age!r:.80}.")
        if isinstance(likelihood.reversion, str):
            raise InputError("age= needs one reversion for every place, and this fit has a column.")
        return cls(age=float(age), reversion=likelihood.reversion)

    @property
    def _quantity(self) -> str:  # type: ignore[override]
        return f"seroprevalence at age {self.age:g}"

    def _curve(self, values: Values) -> Curve:
        reversion: Number = values.get("reversion", self.reversion)

        def seroprevalence(predictor: np.ndarray) -> np.ndarray:
            force = np.exp(predictor.clip(-100, 100))
            rate = force + reversion
            return force / rate * -np.expm1(-self.age * rate)

        return seroprevalence
