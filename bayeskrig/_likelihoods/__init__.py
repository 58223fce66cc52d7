"""Likelihoods: log density, link and simulation, with no notion of space."""

from typing import Any

from bayeskrig._errors import InputError
from bayeskrig._likelihoods.base import Likelihood, Rows
from bayeskrig._likelihoods.links import IDENTITY, Link
from bayeskrig._likelihoods.standard import Binomial, Normal, Poisson

__all__ = [
    "IDENTITY",
    "Binomial",
    "Likelihood",
    "Link",
    "Normal",
    "Poisson",
    "Rows",
    "as_likelihood",
]

_BY_NAME: dict[str, type[Likelihood]] = {
    "binomial": Binomial,
    "poisson": Poisson,
    "gaussian": Normal,
}
_SYNONYMS = {"bernoulli": "binomial", "normal": "gaussian"}


def as_likelihood(choice: Any) -> Likelihood:
    """The likelihood meant by a name or an object."""
    if isinstance(choice, type) and issubclass(choice, Likelihood):
        choice = choice()
    if isinstance(choice, Likelihood):
        return choice
    name = choice.strip().lower() if isinstance(choice, str) else ""
    name = _SYNONYMS.get(name, name)
    if name not in _BY_NAME:
        raise InputError(
            f"There is no likelihood {choice!r}. Choose from {', '.join(map(repr, _BY_NAME))}, "
            "or give an object such as bk.Binomial()."
        )
    return _BY_NAME[name]()
