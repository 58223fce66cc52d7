"""Imports point back along the flow of data, and the public surface is documented."""

import ast
import collections
import dataclasses
import graphlib
import inspect
import re
from pathlib import Path

import pytest

import bayeskrig as bk
from bayeskrig._report.plots import Plots

ROOT = Path(__file__).parents[1]

#: A part may import itself and earlier parts.
LAYERS = (
    "_core _inputs _field _model classical _inference _prediction _figures _checks _report _api"
)
LAYER_OF = {
    part: depth for depth, part in enumerate([*LAYERS.split(), "extend", "__main__", "__init__"])
}

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "bayeskrig").rglob("*.py"))
}


def imported(node):
    """Modules imported anywhere: inside functions, and for typing, too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "Imports are absolute."
        for alias in node.names:
            inner = f"{node.module}.{alias.name}"
            yield inner if inner in SOURCES else node.module
    else:
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


IMPORTS = {
    name: set(imported(ast.parse(path.read_text(encoding="utf-8"))))
    for name, path in SOURCES.items()
}


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


def part_of(module):
    name = module.partition(".")[2] or "__init__"
    parts = [part for part in LAYER_OF if within(name, part)]
    assert parts, f"Give {module} a place in LAYERS, and in docs/architecture.md."
    return max(parts, key=len)


def reached_from(package):
    """Everything that the package's modules import, however indirectly."""
    reached, waiting = {"bayeskrig"}, {module for module in SOURCES if within(module, package)}
    while waiting:
        reached.add(module := waiting.pop())
        waiting |= (IMPORTS.get(module, set()) | {module.rpartition(".")[0]}) - reached
    return reached


def test_imports_in_functions_and_for_types_count():
    source = "if TYPE_CHECKING:\n import a\ndef f():\n from bayeskrig import _api"
    assert set(imported(ast.parse(source))) == {"a", "bayeskrig._api"}


def test_no_two_classes_have_one_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES.values()]
    classes = [at for tree in trees for at in ast.walk(tree) if isinstance(at, ast.ClassDef)]
    counts = collections.Counter(at.name.lstrip("_") for at in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_modules_form_no_cycle():
    graphlib.TopologicalSorter(IMPORTS).prepare()  # its CycleError names the modules


def test_imports_point_back_along_the_flow():
    forward = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in sorted(others & SOURCES.keys())
        if part_of(other) != part_of(module)
        and LAYER_OF[part_of(other)] >= LAYER_OF[part_of(module)]
    ]
    assert forward == []


@pytest.mark.parametrize(
    ("part", "unknown"),
    [
        ("classical", "bayeskrig._field.vecchia bayeskrig._field.kriging"),
        ("_inputs", "pymc pytensor"),
        ("_field.families", "bayeskrig._inputs nutpie"),
        ("_model.likelihoods", "bayeskrig._field"),
        ("_inference", "matplotlib"),
        ("_prediction", "bayeskrig._inference.sampling nutpie"),
    ],
)
def test_a_part_knows_nothing_of(part, unknown):
    reached = reached_from(f"bayeskrig.{part}")
    assert [name for name in reached if any(within(name, at) for at in unknown.split())] == []


def public_objects():
    for module in (bk, bk.classical):
        for name in set(module.__all__) - {"__version__"}:
            yield f"{module.__name__}.{name}", getattr(module, name)


def test_every_public_name_has_its_own_docstring():
    members = [
        (f"{kind.__name__}.{name}", member)
        for kind in (bk.Fit, Plots)
        for name, member in inspect.getmembers(kind)
        if not name.startswith("_")
    ]
    lacking = [
        name
        for name, value in [*public_objects(), *members]
        if not value.__doc__
        # A dataclass with no docstring is given its signature as one.
        or (dataclasses.is_dataclass(value) and value.__doc__.startswith(f"{value.__name__}("))
    ]
    assert lacking == []


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert [name for name in bk.__all__ if f"bayeskrig.{name}" not in listed] == ["__version__"]


def test_help_shows_the_methods_of_a_fit_as_methods():
    methods = [value for _, value in inspect.getmembers(bk.Fit, inspect.isfunction)]
    assert {next(iter(inspect.signature(at).parameters)) for at in methods if at.__doc__} == {
        "self"
    }
