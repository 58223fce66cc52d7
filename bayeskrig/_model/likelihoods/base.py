"""What every likelihood is."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from bayeskrig._core.errors import InputError
from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Support, Values
from bayeskrig._core.parts import Part
from bayeskrig._inputs import Survey
from bayeskrig._model.likelihoods.links import IDENTITY, Link

#: Per-row values and sampled parameters by name, which broadcast with the predictor.
type Rows = Mapping[str, Number]

#: Among the rows' values, the log of the share of the inverse link that treatment leaves.
REMAINING = "log_remaining"
#: An increasing function of a predictor whose last axis is the draws.
type Curve = Callable[[np.ndarray], np.ndarray]

_ADDITIVE = ("response", "trials", "exposure")
_STEP, _REPEATS = 1e-2, 16


@dataclasses.dataclass(frozen=True)
class Likelihood(Part):
    """How a row's response depends on its linear predictor.

    An option in `_parameters` or `_known` reaches the formulas through `rows`, under its own name,
    whether it is a number, a column or sampled. One left at a default number is not there.
    """

    #: What the input layer checks the response as: "binomial", "poisson" or "gaussian".
    _kind: ClassVar[str]
    #: What the inverse link gives, in words.
    _quantity: ClassVar[str]
    #: Options that are a number or a column, and are never sampled.
    _known: ClassVar[dict[str, Support]] = {}
    #: Whether a row's people are independent, so that survey weights can count them unequally.
    _weighable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, value in self._given.items():
            if isinstance(value, numbers.Real):
                self._check_values(name, np.array([value], float), f"{name}={value:g}")
            elif not isinstance(value, str):
                kinds = "a number, a prior" if name in self._parameters else "a number"
                raise InputError(f"{name}= must be {kinds} or a column's name, not {value!r}.")

    @property
    def _link(self) -> Link:
        raise NotImplementedError

    def _log_kernel(self, predictor: Number, rows: Rows) -> Number:
        """The part of the log density that changes while sampling; NumPy or PyTensor."""
        raise NotImplementedError

    def _log_constant(self, rows: Rows) -> Number:
        """The rest of the log density."""
        raise NotImplementedError

    def _empirical(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """A finite estimate of the predictor from each row alone, and its rough variance.

        Sampled parameters may be missing from `rows`.
        """
        raise NotImplementedError

    def _simulate(self, generator: np.random.Generator, predictor: Number, rows: Rows) -> Number:
        """Random responses."""
        raise NotImplementedError

    def _check(self, survey: Survey, lowest: Values) -> None:
        """Refuse a survey that cannot be fitted. `lowest` holds each prior's 1% quantile."""

    def _explain(self, rows: Rows) -> list[str]:
        """Sentences for a paper's methods on what its options mean, as in `Term.explain`."""
        return []

    def _mean_factor(self, values: Values) -> Number:
        """The mean response over the inverse link of the predictor, for these parameters."""
        return None

    def _curve(self, values: Values) -> Curve | None:
        """What maps show of the predictor in these draws, if that is not its inverse link."""
        return None

    @property
    def _marginal(self) -> bool:
        """Whether rows are the field plus normal noise whose variance is the nugget."""
        return False

    def _log_density(self, predictor: Number, rows: Rows) -> Number:
        return self._log_kernel(predictor, rows) + self._log_constant(rows)

    @property
    def _given(self) -> dict[str, float | str]:
        """The options that are a number or a column."""
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        names = [name for name in (*self._parameters, *self._known) if name not in self._sampled]
        values = {name: getattr(self, name) for name in names}
        return {name: value for name, value in values.items() if _differs(value, defaults[name])}

    @property
    def _columns(self) -> dict[str, str]:
        """The table's columns that options name."""
        return {name: value for name, value in self._given.items() if isinstance(value, str)}

    def _rows(self, survey: Survey) -> dict[str, np.ndarray]:
        """The per-row values that the other methods read."""
        rows = {name: getattr(survey, name) for name in _ADDITIVE}
        for name, value in self._given.items():
            if isinstance(value, str):
                rows[name] = survey.column(value)
                self._check_values(name, rows[name], f"The column {value!r}", survey.table.index)
            else:
                rows[name] = np.full(len(survey.site), float(value))
        return {name: values for name, values in rows.items() if values is not None}

    def _pooled(self, rows: Rows, into: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Rows merged by the index `into`, roughly where their options differ."""
        counts = np.bincount(into, weights)
        sums = {name: np.bincount(into, weights * values) for name, values in rows.items()}
        additive = _ADDITIVE if self._kind != "gaussian" else ()
        return {name: total / (1 if name in additive else counts) for name, total in sums.items()}

    def _information(self, predictor: np.ndarray, rows: Rows) -> np.ndarray:
        """Fisher's information in each row, averaged over the columns of `predictor`.

        Where the noise is the nugget, it is counted in units of one over the nugget.
        """
        if self._marginal:
            return np.ones(len(predictor))
        # A measurement's unit is the user's, so the step follows the size of its error.
        error = np.median(self._empirical(rows)[1]) if self._link is IDENTITY else 1
        step = _STEP * np.sqrt(error)
        rows = {name: values[:, None] for name, values in rows.items()}
        generator = np.random.default_rng(0)
        curvatures: list[np.ndarray] = []
        while len(curvatures) < _REPEATS:
            rows["response"] = self._simulate(generator, predictor, rows)
            below, at, above = (self._log_kernel(predictor + h, rows) for h in (-step, 0, step))
            curvatures.append((2 * at - below - above).mean(axis=1) / step**2)
            # For the usual links the curvature does not depend on the response.
            if len(curvatures) == 2 and np.allclose(
                curvatures[0], curvatures[1], rtol=1e-4, atol=0
            ):
                break
        return np.mean(curvatures, axis=0).clip(min=1e-12)

    def _totals(self, summing: sparse.csr_array, responses: np.ndarray) -> np.ndarray:
        """Each site's total count, as integers by which ArviZ knows one, or its mean value."""
        totals = summing @ responses
        if self._kind == "gaussian":
            return totals / summing.sum(axis=1)[:, None]
        return np.minimum(totals, 2.0**62).round().astype(np.int64)

    def _check_values(
        self, name: str, values: np.ndarray, what: str, index: pd.Index | None = None
    ) -> None:
        support = self._known.get(name) or self._parameters[name].support
        wrong = np.flatnonzero(~((values > support.low) & (values <= support.high)))
        if wrong.size or not np.isfinite(values).all():
            at = wrong[0] if wrong.size else np.isinf(values).argmax()
            most = f" and at most {support.high:g}" if np.isfinite(support.high) else ""
            where = "" if index is None else f" Row {index[at]} has {values[at]:g}."
            hint = " Write 95% as 0.95." if support.high == 1 and values[at] > 1 else ""
            raise InputError(f"{what}: {name} must be above {support.low:g}{most}.{where}{hint}")


def _differs(value: object, default: object) -> bool:
    return not (value is default or (isinstance(value, numbers.Real) and value == default))
