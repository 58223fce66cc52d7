"""What a class inherits but cannot do is refused by name."""

from collections.abc import Callable, Collection
from typing import Any, NoReturn

from bayeskrig._errors import InputError


def inheriting_only[Class: type](kept: Collection[str], reason: str) -> Callable[[Class], Class]:
    """Refuse every other public member of the base class, so that a new one is refused too."""

    def refusal(name: str, member: Any) -> Any:
        def refuse(*_: Any, **__: Any) -> NoReturn:
            raise InputError(f"{name} {reason}")

        # An InputError from a property would break `hasattr`, and tab completion with it.
        def lack(_: Any) -> NoReturn:
            raise AttributeError(f"{name} {reason}")

        return property(lack) if isinstance(member, property) else refuse

    def decorate(cls: Class) -> Class:
        for name, member in vars(cls.__mro__[1]).items():
            if not (name.startswith("_") or name in kept or name in vars(cls)):
                setattr(cls, name, refusal(name, member))
        return cls

    return decorate
