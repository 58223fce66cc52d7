"""What NUTS would otherwise factorise at each step, tabulated over the covariance's shape."""

from bayeskrig._inference.pilot import Pilot
from bayeskrig._inference.tables.base import Table
from bayeskrig._inference.tables.likelihood import LikelihoodTable
from bayeskrig._inference.tables.weights import WeightTable

__all__ = ["LikelihoodTable", "Table", "WeightTable", "tabulate"]


def tabulate(pilot: Pilot) -> Table:
    """The table that this model's likelihood needs."""
    return (LikelihoodTable if pilot.problem.marginal else WeightTable)(pilot)
