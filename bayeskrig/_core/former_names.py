"""Modules that a released manual told users to import, under the names that they had then."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "bayeskrig._cli": "bayeskrig._api.command.arguments",
    "bayeskrig._likelihoods": "bayeskrig._model.likelihoods",
    "bayeskrig._likelihoods.links": "bayeskrig._model.likelihoods.links",
    "bayeskrig._math": "bayeskrig._core.math",
    "bayeskrig._parameters": "bayeskrig._core.parameters",
}


class FormerNames:
    """An entry of `sys.meta_path` that yields the very same module under its former name."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])
