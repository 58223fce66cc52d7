"""The likelihood of estimates whose sampling variances are known."""

import dataclasses
import math
from typing import ClassVar

import numpy as np
import pandas as pd

from bayeskrig._core.arguments import one_of
from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import POSITIVE, Values
from bayeskrig._inputs import Survey
from bayeskrig._inputs.tables.values import read_numbers
from bayeskrig._inputs.wording import counted, first_rows
from bayeskrig._model.likelihoods.base import Likelihood, Rows
from bayeskrig._model.likelihoods.links import IDENTITY, LOG, LOGIT, Link

_QUANTITIES = {LOGIT: "prevalence", LOG: "rate", IDENTITY: "value"}
_LINKS = {link.name: link for link in _QUANTITIES}
#: A variance below this share of the largest is a zero with rounding in it.
_ROUNDING = 1e-14


@dataclasses.dataclass(frozen=True, kw_only=True)
class DirectEstimate(Likelihood):
    """Estimates with known sampling variances, as from `bk.direct`: the Fay-Herriot model.

    On the link's scale an estimate is normal about its predictor, with the variance that the
    delta method gives.

    Parameters
    ----------
    variance
        The sampling variance on the response's own scale: a column, or a number.
    link
        `"logit"` for a prevalence, `"log"` for a rate, or `"identity"` for a mean.

    Examples
    --------
    >>> smoothing = bk.DirectEstimate(variance="variance")
    """

    variance: float | str = "variance"
    link: str = "logit"

    _kind = "gaussian"
    _known: ClassVar = {"variance": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("link", self.link, _LINKS)

    @property
    def _link(self) -> Link:
        return _LINKS[self.link]

    @property
    def _quantity(self) -> str:  # type: ignore[override]
        return _QUANTITIES[self._link]

    @property
    def _given(self) -> dict[str, float | str]:
        return {"variance": self.variance}

    def _transformed(self, response: Number) -> tuple[Number, Number]:
        """The response on the link's scale, and the link's slope there."""
        if self._link is IDENTITY:
            return response, 1 + 0 * response
        ops = namespace(response)
        if self._link is LOG:
            return ops.log(response), 1 / response
        return ops.log(response) - ops.log1p(-response), 1 / (response * (1 - response))

    def _rows(self, survey: Survey) -> dict[str, np.ndarray]:
        """With `error`, on the link's scale, which replicates of the response leave as it is."""
        rows, (low, high) = super()._rows(survey), self._link.bounds
        response, variance = (
            pd.Series(values, survey.table.index, name=name)
            for name, values in [("estimate", survey.response), ("variance", rows["variance"])]
        )
        if (wrong := (survey.response <= low) | (survey.response >= high)).any():
            raise InputError(
                f"With the {self.link} link, an estimate must be above {low:g}"
                f"{' and below 1' * (high == 1)}: {first_rows(wrong, response)}. Write 12% as "
                '0.12, and for a mean give link="identity".'
            )
        error = np.sqrt(rows["variance"]) * self._transformed(survey.response)[1]
        if (wrong := error**2 < _ROUNDING * np.median(error**2)).any():
            raise InputError(
                f"These variances are 0 but for rounding: {first_rows(wrong, variance)}. A domain "
                "with one cluster has no variance that can be measured. Leave its cell empty."
            )
        return rows | {"error": error}

    def _log_kernel(self, predictor: Number, rows: Rows) -> Number:
        return -0.5 * ((self._transformed(rows["response"])[0] - predictor) / rows["error"]) ** 2

    def _log_constant(self, rows: Rows) -> Number:
        slope = self._transformed(rows["response"])[1]
        return np.log(slope / rows["error"]) - 0.5 * math.log(2 * math.pi)

    def _empirical(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        return self._transformed(rows["response"])[0], rows["error"] ** 2

    def _simulate(self, generator: np.random.Generator, predictor: Number, rows: Rows) -> Number:
        inside = np.nextafter(self._link.bounds, self._link.bounds[::-1])
        return np.clip(self._link.inverse(generator.normal(predictor, rows["error"])), *inside)

    def _explain(self, rows: Rows) -> list[str]:
        carried = ", carried to that scale by the delta method" * (self._link is not IDENTITY)
        return [
            "On the link's scale each estimate was normal about its predictor, with a sampling "
            f"variance that was taken as known{carried} (Fay and Herriot 1979)."
        ]

    def _check(self, survey: Survey, lowest: Values) -> None:
        estimates = survey.left_out.get(survey.formula.response)
        if estimates is None or self._link is IDENTITY:
            return
        if count := int(np.isin(read_numbers(estimates)[0], self._link.bounds).sum()):
            warn(
                f"The estimate is at its bound in {counted(count, 'row')} that the model left out. "
                "Those are the most extreme domains, so its results are pulled away from the "
                "bound. To use them, fit the survey's own rows, with design=."
            )
