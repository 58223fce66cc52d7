"""Likelihoods for positives out of a number examined."""

import dataclasses
from typing import ClassVar

import numpy as np
from scipy.special import gammaln

from bayeskrig._core.arguments import one_of
from bayeskrig._core.conflicts import INFLATION, refuse_conflicts
from bayeskrig._core.errors import InputError
from bayeskrig._core.math import Number, namespace
from bayeskrig._core.parameters import POSITIVE, SHARE, Parameter, Values
from bayeskrig._inputs import Survey
from bayeskrig._model.likelihoods.base import REMAINING, Likelihood, Rows
from bayeskrig._model.likelihoods.inflation import ZeroInflated
from bayeskrig._model.likelihoods.links import LOGIT, OF_PROBABILITY, Link
from bayeskrig._model.likelihoods.poisson import DISPERSION, LEAST_DISPERSION

TINY = 1e-290


@dataclasses.dataclass(frozen=True, kw_only=True)
class Binomial(Likelihood):
    """Positives out of those examined. Maps show true prevalence in individuals.

    Parameters
    ----------
    sensitivity, specificity
        Of the test: a number, a PyMC `.dist()`, or a column where surveys used different tests.
    pool_size
        The individuals in each pool, as a number or a column. The response then counts positive
        pools, and a pool is positive if any member is.
    link
        `"logit"`, `"probit"` or `"cloglog"`.

    Examples
    --------
    >>> test = bk.Binomial(sensitivity=pm.Beta.dist(90, 10), specificity=0.98)
    """

    sensitivity: Number = 1.0
    specificity: Number = 1.0
    pool_size: float | str = 1
    link: str = "logit"

    _kind = "binomial"
    _quantity = "prevalence"
    _parameters: ClassVar = {"sensitivity": Parameter(SHARE), "specificity": Parameter(SHARE)}
    _known: ClassVar = {"pool_size": POSITIVE}
    _weighable = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("link", self.link, OF_PROBABILITY)

    @property
    def _link(self) -> Link:
        return OF_PROBABILITY[self.link]

    def _log_states(self, predictor: Number, rows: Rows) -> tuple[Number, Number]:
        """The log chances that a person is truly positive, and truly negative."""
        assert self._link.log_chances is not None
        return self._link.log_chances(predictor)

    def _predictor_at(self, share: np.ndarray, rows: Rows) -> np.ndarray:
        """Where this share of people is truly positive."""
        return self._link.forward(share)

    def _log_chances(self, predictor: Number, rows: Rows) -> tuple[Number, Number]:
        """Of a positive and of a negative result."""
        ops = namespace(predictor)
        present, absent = self._log_states(predictor, rows)
        if REMAINING in rows:
            cured = -ops.expm1(rows[REMAINING]) * ops.exp(present)
            present, absent = present + rows[REMAINING], ops.log(ops.exp(absent) + cured + TINY)
            absent = ops.minimum(absent, 0.0) if "pool_size" in rows else absent
        if "pool_size" in rows:
            absent = rows["pool_size"] * absent
            present = ops.log(TINY - ops.expm1(absent))
        if "sensitivity" not in rows and "specificity" not in rows:
            return present, absent
        found, cleared = rows.get("sensitivity", 1.0), rows.get("specificity", 1.0)
        present, absent = ops.exp(present), ops.exp(absent)
        positive = found * present + (1 - cleared) * absent
        return ops.log(positive + TINY), ops.log((1 - found) * present + cleared * absent + TINY)

    def _log_kernel(self, predictor: Number, rows: Rows) -> Number:
        positives, trials = rows["response"], rows["trials"]
        plain = not rows.keys() & {"pool_size", "sensitivity", "specificity", REMAINING}
        if plain and self._link is LOGIT:
            return positives * predictor - trials * namespace(predictor).softplus(predictor)
        positive, negative = self._log_chances(predictor, rows)
        return positives * positive + (trials - positives) * negative

    def _log_constant(self, rows: Rows) -> Number:
        positives, trials = rows["response"], rows["trials"]
        return gammaln(trials + 1) - gammaln(positives + 1) - gammaln(trials - positives + 1)

    def _empirical(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        size = rows["trials"] + 1
        apparent = (rows["response"] + 0.5) / size
        found, cleared = rows.get("sensitivity", 1.0), rows.get("specificity", 1.0)
        true = np.clip((apparent + cleared - 1) / (found + cleared - 1), 0.5 / size, 1 - 0.5 / size)
        true = -np.expm1(np.log1p(-true) / rows.get("pool_size", 1))
        if REMAINING in rows:  # few positives after a steep fall say little of what went before
            true = np.minimum(true * np.exp(-rows[REMAINING]), np.maximum(true, 0.9))
        estimate = self._predictor_at(true, rows)
        ahead, behind = (np.exp(self._log_chances(estimate + at, rows)[0]) for at in (1e-3, -1e-3))
        return estimate, apparent * (1 - apparent) / size / ((ahead - behind) / 2e-3) ** 2

    def _simulate(self, generator: np.random.Generator, predictor: Number, rows: Rows) -> Number:
        chance = np.minimum(np.exp(self._log_chances(predictor, rows)[0]), 1.0)
        return generator.binomial(np.asarray(rows["trials"]).astype(np.int64), chance)

    def _explain(self, rows: Rows) -> list[str]:
        pools = "A pool was positive if any member was, and prevalence is that in individuals."
        errors = (
            "The chance of a positive result allowed for the test's errors (Rogan and Gladen "
            "1978), so estimates are of true prevalence."
        )
        imperfect = bool(rows.keys() & Binomial._parameters)
        return [pools] * ("pool_size" in rows) + [errors] * imperfect

    def _check(self, survey: Survey, lowest: Values) -> None:
        rows = self._rows(survey) | lowest
        total = np.min(rows.get("sensitivity", 1.0) + rows.get("specificity", 1.0))
        if total <= 1:
            sampled = " at the low end of the priors" * bool(lowest.keys() & Binomial._parameters)
            raise InputError(
                f"Sensitivity plus specificity is {total:.3g}{sampled}, so the test may be no "
                "better than chance, and says nothing of prevalence. Their sum must be above 1."
            )
        if np.min(rows.get("pool_size", 1)) < 1:
            raise InputError(f"pool_size={self.pool_size!r} is below 1. A pool has a member.")
        of_rows = not self._weighable and self._sampled.keys() - Binomial._parameters.keys()
        if of_rows and survey.sizes.max() == 1:
            raise InputError(
                f"{type(self).__name__} needs rows with several examined, and each row here is one "
                "result. Use bk.Binomial(), or count the results by site."
            )


@dataclasses.dataclass(frozen=True, kw_only=True)
class BetaBinomial(Binomial):
    """`Binomial` with prevalence that varies between rows, by a beta distribution.

    Parameters
    ----------
    dispersion
        `1 / (alpha + beta)`: a number, a prior, or by default sampled. Results within a row have
        the correlation `dispersion / (1 + dispersion)`.
    """

    dispersion: Number = None
    _parameters: ClassVar = Binomial._parameters | {"dispersion": DISPERSION}
    _weighable = False

    def _shapes(self, predictor: Number, rows: Rows) -> list[Number]:
        exp, dispersion = namespace(predictor).exp, rows["dispersion"] + LEAST_DISPERSION
        return [exp(log) / dispersion + TINY for log in self._log_chances(predictor, rows)]

    def _log_kernel(self, predictor: Number, rows: Rows) -> Number:
        (alpha, beta), gammaln = self._shapes(predictor, rows), namespace(predictor).gammaln
        positives, trials = rows["response"], rows["trials"]
        seen = gammaln(alpha + positives) + gammaln(beta + (trials - positives))
        seen -= gammaln(alpha + beta + trials)
        return seen - (gammaln(alpha) + gammaln(beta) - gammaln(alpha + beta))

    def _simulate(self, generator: np.random.Generator, predictor: Number, rows: Rows) -> Number:
        chance = generator.beta(*self._shapes(predictor, rows))
        return generator.binomial(np.asarray(rows["trials"]).astype(np.int64), chance)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ZeroInflatedBinomial(ZeroInflated, Binomial):
    """`Binomial`, except that in a share of rows the infection is absent. Maps count those too.

    Parameters
    ----------
    zero_inflation
        That share: a number, a prior, or by default sampled.
    """

    _parameters: ClassVar = Binomial._parameters | ZeroInflated._parameters

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_conflicts({INFLATION, *self._given, *self._sampled})
