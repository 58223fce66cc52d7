"""Model parts that a file can hold by name and parameters, with no code."""

import dataclasses
import json
import re
from collections.abc import Collection, Iterator
from typing import ClassVar, Self

from bayeskrig._core.errors import InputError
from bayeskrig._core.parameters import Parameter, is_prior
from bayeskrig._core.state import State

_PROPER_NAMES = {
    "gaussian": "Gaussian",
    "normal": "Gaussian",
    "poisson": "Poisson",
    "matern": "Matérn",
    "student t": "Student-t",
    "beta ": "beta-",
    "zero ": "zero-",
}


def descendants[Base](base: type[Base]) -> Iterator[type[Base]]:
    """Every imported subclass of `base`; one redefined in a notebook comes latest first."""
    children: list[type[Base]] = type.__subclasses__(base)
    for child in reversed(children):
        yield child
        yield from descendants(child)


def class_name(kind: type) -> str:
    """A class's name in files: bare for ours, which may move, and with its module for others."""
    package = kind.__module__.partition(".")[0]
    return kind.__name__ if package == "bayeskrig" else f"{kind.__module__}.{kind.__name__}"


def find_class(base: type, name: str) -> type:
    """The imported subclass of `base` stored as `name`. Nothing is imported for a file."""
    known: list[type] = list(descendants(base))
    exact = [kind for kind in known if class_name(kind) == name]
    # A user's class may have moved, say from a notebook to a module.
    moved = [kind for kind in known if class_name(kind).endswith("." + name.rpartition(".")[2])]
    if exact:
        return exact[0]
    if len({class_name(kind) for kind in moved}) == 1:
        return moved[0]
    raise InputError(f"This fit uses the class {name}. Import or define it, then load again.")


def plain_parameters(owner: object, parameters: State) -> State:
    """`parameters` as JSON holds them, or a refusal."""
    try:
        return json.loads(json.dumps(parameters, default=lambda value: value.tolist()))
    except (TypeError, AttributeError):
        raise InputError(
            f"{type(owner).__name__} cannot be saved: its parameters ({', '.join(parameters)}) "
            "must be numbers, text or lists of them."
        ) from None


@dataclasses.dataclass(frozen=True)
class Part:
    """A frozen dataclass whose fields are all that it needs to be built again."""

    #: The options that may be sampled.
    _parameters: ClassVar[dict[str, Parameter]] = {}

    def __str__(self) -> str:
        shown = [
            f"{field.name}={'sampled' if field.name in self._sampled else repr(value)}"
            for field in sorted(dataclasses.fields(self), key=lambda field: bool(field.kw_only))
            for value in [getattr(self, field.name)]
            if field.name in self._sampled
            or (value is not None and (not field.kw_only or value != field.default))
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def _sampled(self) -> dict[str, Parameter]:
        return {
            name: parameter
            for name, parameter in self._parameters.items()
            if getattr(self, name) is None or is_prior(getattr(self, name))
        }

    def _in_words(self, told: Collection[str] = ()) -> tuple[str, str]:
        """Its name, and every option in use but those `told` elsewhere, for a report.

        A user's own class goes by ours that it extends.
        """
        ours = [kind for kind in type(self).__mro__ if kind.__module__.startswith("bayeskrig.")]
        kind = type(self) if Part in ours[0].__bases__ else ours[0]
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind.__name__).lower()
        name = re.sub("|".join(_PROPER_NAMES), lambda found: _PROPER_NAMES[found[0]], name)
        given = []
        for field in dataclasses.fields(self):
            option, value = field.name, getattr(self, field.name)
            words, unused = option.replace("_", " "), field.kw_only and value == field.default
            if option in self._sampled:
                given.append(f"{words} estimated")
            elif option in getattr(self, "_columns", ()):
                given.append(f"{words} from the column {value!r}")
            elif not (value is None or unused or option in told):
                given.append(
                    f"{words} = {value:g}" if isinstance(value, float) else f"{words} = {value}"
                )
        return name, f" ({', '.join(given)})" if given else ""

    def _sampling(self) -> Self:
        """This part without its priors, which the model keeps with all the others."""
        return dataclasses.replace(self, **dict.fromkeys(self._sampled)) if self._sampled else self

    def _state(self) -> State:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if hidden := [name for name in vars(self) if name not in fields and name[0] != "_"]:
            raise InputError(
                f"{type(self).__name__} cannot be saved, because {', '.join(hidden)} would be "
                "lost. Make the class a frozen dataclass with those fields."
            )
        return {"class": class_name(type(self)), "parameters": plain_parameters(self, fields)}

    @classmethod
    def _restore(cls, state: State) -> Self:
        return find_class(cls, state["class"])(**state["parameters"])
