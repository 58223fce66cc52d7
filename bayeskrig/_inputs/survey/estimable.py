"""Which rows of a survey can be used, and whether they can support the model asked of them."""

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.wording import counted, first_rows, listed


def leave_out(
    table: pd.DataFrame, causes: dict[str, np.ndarray]
) -> tuple[np.ndarray, pd.DataFrame, str]:
    """The rows to keep, the others with the first cause that applies, and a sentence on them."""
    cause = np.select(list(causes.values()), range(len(causes)), default=-1)
    out = cause >= 0
    left_out = table[out].rename(columns={"reason": "reason (in the table)"})
    left_out["reason"] = pd.array(np.array(list(causes))[cause[out]], dtype="string")
    counts = np.bincount(cause[out], minlength=len(causes))
    parts = "; ".join(f"{n:,} with {why}" for why, n in zip(causes, counts, strict=True) if n)
    account = f"Left out {out.sum():,} of {counted(len(table), 'row')}: {parts}." if parts else ""
    if out.all():
        raise InputError(f"The survey has no row that can be used. {account}".strip())
    return np.flatnonzero(~out), left_out, account


def check_design(design: np.ndarray, formula: Formula, used: pd.DataFrame, fitting: bool) -> None:
    columns = formula.split(design)
    named = [*zip(formula.terms, design.T, strict=False), ("offset", columns.offset)]
    for term, column in (*named, *columns.arguments.items()):
        if not np.isfinite(column).all():
            wrong = first_rows(~np.isfinite(column), *(used[name] for name in used))
            raise InputError(
                f"The term {term} is not a finite number in {wrong}. Change the transform, "
                "as in log(value + 1), or correct those rows."
            )
    for group, levels in formula.groups.items():
        if len(levels) < 2:
            raise InputError(f"(1 | {group}) has one level, {listed(levels)}. Take it out.")
    if formula.time is not None and not np.ptp(design[:, -1]):
        raise InputError(f"{formula.time!r} is {design[0, -1]:g} in every row. Leave time= out.")
    if not formula.terms:
        return
    design = columns.terms
    needed = len(formula.terms) + formula.intercept + fitting
    if len(design) < needed:
        raise InputError(
            f"The formula needs at least {needed} rows, and the survey has {len(design)}. "
            "Use fewer terms."
        )
    centred = design - design.mean(axis=0) if formula.intercept else design
    lengths = np.linalg.norm(centred, axis=0)
    if (constant := lengths <= 1e-13 * np.linalg.norm(design, axis=0)).any():
        raise InputError(
            f"The term {listed(np.array(formula.terms)[constant].tolist())} is constant over the "
            "survey, so its effect cannot be estimated. Take it out of the formula."
        )
    triangle = np.linalg.qr(centred / lengths, mode="r")
    for index in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)[:1]:
        weights = np.linalg.solve(triangle[:index, :index], triangle[:index, index])
        others = [formula.terms[other] for other in np.flatnonzero(np.abs(weights) > 1e-6)]
        raise InputError(
            f"The term {formula.terms[index]!r} is collinear with {listed(others)}, so their "
            "effects cannot be told apart. Take one of them out of the formula."
        )


def check_information(survey: Survey) -> None:
    """Refuse, or warn of, a response that says nothing about variation in space."""
    name = survey.formula.response
    if survey.kind == "gaussian":
        if np.ptp(survey.response) == 0:
            raise InputError(
                f"{name!r} is constant: it is {survey.response[0]:g} in every row. A variogram "
                "needs values that differ between sites."
            )
        return
    nothing = not survey.response.any()
    if nothing or (survey.trials is not None and (survey.response == survey.trials).all()):
        warn(
            f"{name!r} has no {'positive' if nothing else 'negative'} anywhere, so the data say "
            "nothing about variation in space and the prior decides the variogram."
        )
