"""`fit`, when it is given several formulas."""

from typing import Any

from bayeskrig._errors import InputError, noting_doubts, warn
from bayeskrig._inference.problem import Settings
from bayeskrig._outcomes.fit import JointFit
from bayeskrig._outcomes.record import JointRecord
from bayeskrig._outcomes.specification import specify_outcomes
from bayeskrig._printing import printable

_MOST_STORED_VALUES = 4e8


def fit_outcomes(data: Any, formulas: Any, settings: Settings, options: dict[str, Any]) -> JointFit:
    """`options` are the arguments of `fit` that describe the model."""
    with noting_doubts() as doubts:
        outcomes, notes = specify_outcomes(data, formulas, **options)
    values = outcomes.sites * len(outcomes.names) * settings.chains * (settings.draws or 0)
    if values > _MOST_STORED_VALUES:
        raise InputError(f"So many draws would take {12 * values / 1e9:,.0f} GB. Ask for fewer.")
    if settings.progress:
        print(printable("\n".join(notes)))

    from bayeskrig._outcomes.sampling import sample_outcomes

    sampled = sample_outcomes(outcomes, settings)
    for doubt in sampled.doubts:
        warn(doubt)
    record = JointRecord(
        outcomes, settings, sampled.idata, tuple(notes), (*doubts, *sampled.doubts)
    )
    return JointFit(record, sampled.model)
