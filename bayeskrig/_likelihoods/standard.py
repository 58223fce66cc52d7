"""The built-in likelihoods."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammaln

from bayeskrig._likelihoods.base import Likelihood, Rows
from bayeskrig._likelihoods.links import IDENTITY, LOG, LOGIT
from bayeskrig._math import namespace

if TYPE_CHECKING:
    from bayeskrig._inputs import Survey


@dataclasses.dataclass(frozen=True)
class Binomial(Likelihood):
    """Positives out of those examined, with a logit link. Maps show prevalence."""

    _kind = "binomial"
    _quantity = "prevalence"
    _link = LOGIT

    def _rows(self, survey: "Survey") -> dict[str, np.ndarray]:
        return {"response": survey.response, "trials": np.asarray(survey.trials)}

    def _log_kernel(self, predictor: Any, rows: Rows) -> Any:
        softplus = namespace(predictor).softplus
        return rows["response"] * predictor - rows["trials"] * softplus(predictor)

    def _log_constant(self, rows: Rows) -> Any:
        positives, trials = rows["response"], rows["trials"]
        return gammaln(trials + 1) - gammaln(positives + 1) - gammaln(trials - positives + 1)

    def _empirical(self, rows: Rows) -> tuple[Any, Any]:
        positives, negatives = rows["response"] + 0.5, rows["trials"] - rows["response"] + 0.5
        return np.log(positives / negatives), 1 / positives + 1 / negatives

    def _simulate(self, generator: np.random.Generator, predictor: Any, rows: Rows) -> Any:
        trials = np.asarray(rows["trials"]).astype(np.int64)
        return generator.binomial(trials, self._link.inverse(predictor))


@dataclasses.dataclass(frozen=True)
class Poisson(Likelihood):
    """Counts over an exposure, with a log link. Maps show the rate per unit of exposure."""

    _kind = "poisson"
    _quantity = "rate per unit of exposure"
    _link = LOG

    def _rows(self, survey: "Survey") -> dict[str, np.ndarray]:
        return {"response": survey.response, "exposure": np.asarray(survey.exposure)}

    def _log_kernel(self, predictor: Any, rows: Rows) -> Any:
        return rows["response"] * predictor - rows["exposure"] * namespace(predictor).exp(predictor)

    def _log_constant(self, rows: Rows) -> Any:
        return rows["response"] * np.log(rows["exposure"]) - gammaln(rows["response"] + 1)

    def _empirical(self, rows: Rows) -> tuple[Any, Any]:
        count = rows["response"] + 0.5
        return np.log(count / rows["exposure"]), 1 / count

    def _simulate(self, generator: np.random.Generator, predictor: Any, rows: Rows) -> Any:
        return generator.poisson(rows["exposure"] * self._link.inverse(predictor))


@dataclasses.dataclass(frozen=True)
class Normal(Likelihood):
    """Measurements, `likelihood="gaussian"`. The nugget is the noise of each row."""

    _kind = "gaussian"
    _quantity = "value"
    _link = IDENTITY

    # The model adds "nugget" to the rows: it is a parameter, not data.
    def _rows(self, survey: "Survey") -> dict[str, np.ndarray]:
        return {"response": survey.response}

    def _log_kernel(self, predictor: Any, rows: Rows) -> Any:
        noise, log = rows["nugget"], namespace(predictor).log
        return -0.5 * ((rows["response"] - predictor) ** 2 / noise + log(noise))

    def _log_constant(self, rows: Rows) -> Any:
        return -0.5 * np.log(2 * np.pi)

    def _empirical(self, rows: Rows) -> tuple[Any, Any]:
        return rows["response"], np.zeros_like(rows["response"])

    def _simulate(self, generator: np.random.Generator, predictor: Any, rows: Rows) -> Any:
        return generator.normal(predictor, np.sqrt(rows["nugget"]))
