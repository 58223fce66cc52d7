"""What NUTS would otherwise factorise at each step, tabulated over the correlation parameters."""

from collections.abc import Sequence

from bayeskrig._core.parameters import Values
from bayeskrig._inference.pilot import Pilot
from bayeskrig._inference.tables.base import NoTable, Table
from bayeskrig._inference.tables.correction import Correction
from bayeskrig._inference.tables.likelihood import LikelihoodTable
from bayeskrig._inference.tables.weights import WeightTable

__all__ = ["Correction", "LikelihoodTable", "Table", "Tables", "WeightTable"]


def _table(pilot: Pilot) -> Table:
    if not pilot.plan.outcome.fields:
        return NoTable(pilot)
    return (LikelihoodTable if pilot.plan.marginal else WeightTable)(pilot)


class Tables:
    """Each outcome's table, which the sampler treats as one. Draws are a list, an entry each."""

    def __init__(self, pilots: Sequence[Pilot]) -> None:
        self.each = [*map(_table, pilots)]
        self.corrections = {table: Correction(table) for table in self.each if table.plan.corrected}
        for table, correction in self.corrections.items():
            if table.plan.nugget_in_factor:  # others seldom need it, and wait for the draws to say
                correction.fill()

    @property
    def narrow(self) -> bool:
        """Whether the data pin every parameter down, which makes the posterior nearly normal."""
        return all(table.pilot.deviations.max(initial=0) < 0.45 for table in self.each)

    @property
    def last(self) -> bool:
        return any(table.last for table in self.each)

    def covers(self, draws: list[Values]) -> bool:
        return all(table.covers(own) for table, own in zip(self.each, draws, strict=True))

    def unsuited(self, draws: list[Values]) -> list[tuple[Table | Correction, Values]]:
        """Any tables; or once those are good, any corrections."""
        pairs = [*zip(self.each, draws, strict=True)]
        found: list[tuple[Table | Correction, Values]] = [
            (at, own) for at, own in pairs if not at.suits(own)
        ]
        if found or self.last:
            return found
        corrections = [(self.corrections[at], own) for at, own in pairs if at in self.corrections]
        return [(at, own) for at, own in corrections if not at.suits(own)]

    def neighbor_errors(self, draws: list[Values]) -> dict[int, float]:
        """By outcome, where it may matter: how far conditioning on neighbours moves a mean."""
        return {
            number: (self.corrections.get(table) or Correction(table)).error(own)
            for number, (table, own) in enumerate(zip(self.each, draws, strict=True))
            if table.plan.measured
        }
