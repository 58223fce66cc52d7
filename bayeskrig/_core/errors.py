"""The package's one error and one warning."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_NOT_THE_USERS = (_PACKAGE + os.sep, contextlib.__file__.removesuffix(".py"))
_gathering: ContextVar[list[str] | None] = ContextVar("gathering", default=None)
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class BayeskrigWarning(UserWarning):
    """Something about the input or the result that deserves a look."""


def warn(message: str) -> None:
    """Raise a `BayeskrigWarning` that points at the user's own line."""
    if (messages := _gathering.get()) is not None:
        messages.append(message)
    else:
        warnings.warn(message, BayeskrigWarning, stacklevel=2, skip_file_prefixes=_NOT_THE_USERS)


@contextlib.contextmanager
def saying_once(said: set[str] | None = None) -> Iterator[set[str]]:
    """Within this, each topic is warned of once. Unless `said` is given, an outer use goes on."""
    said = _said.get() if said is None else said
    token = _said.set(topics := set() if said is None else said)
    try:
        yield topics
    finally:
        _said.reset(token)


def already_said(topic: str) -> bool:
    return topic in (_said.get() or ())


def warn_once(topic: str, message: str) -> None:
    """`warn`, for a matter that one call may meet in several places and word differently."""
    with saying_once() as said:
        if topic not in said:
            said.add(topic)
            warn(message)


@contextlib.contextmanager
def gathered() -> Iterator[list[str]]:
    """Hold back what this thread warns of. Unlike `catch_warnings`, it is safe among threads."""
    messages: list[str] = []
    token = _gathering.set(messages)
    try:
        yield messages
    finally:
        _gathering.reset(token)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Collect our warnings, whatever the user's filters, and then pass each warning on once."""
    warned: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught, saying_once():
            warnings.simplefilter("always", BayeskrigWarning)
            yield warned
    finally:
        for each in caught:
            if not issubclass(each.category, BayeskrigWarning):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif str(each.message) not in warned:
                warned.append(str(each.message))
                warn(warned[-1])
