"""Imports point back along the flow of data, and the public surface is documented."""

import ast
import dataclasses
import graphlib
import inspect
import re
from pathlib import Path

import pytest

import bayeskrig as bk
from bayeskrig._plots import Plots

ROOT = Path(__file__).parents[1]

#: A part may import itself and earlier layers. A module belongs to the longest name that fits.
LAYERS = [
    "_version _errors _math _geometry _compiled _dependencies _printing",
    "_bar",
    "_arguments _files _parameters _progress",
    "_parts",
    "_inputs _families _likelihoods _interpolation",
    "_covariance _distributed",
    "_sequential _geotiff classical",
    "_inference _prediction _example",
    "_record _districts _distributed.maps",
    "_areas _summary _design _figures",
    "_specification",
    "_checks _cross_check",
    "_plots _report",
    "_fit",
    "_outcomes _comparison",
    "_fitting _loading",
    "_command _flags",
    "_cli",
    "__main__ __init__",
]
LAYER_OF = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "bayeskrig").rglob("*.py"))
}


def imported(node):
    """Modules imported at run time, inside functions too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "Imports are absolute."
        for alias in node.names:
            inner = f"{node.module}.{alias.name}"
            yield inner if inner in SOURCES else node.module
    else:
        typing_only = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for child in node.orelse if typing_only else ast.iter_child_nodes(node):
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
    reached, waiting = set(), {module for module in SOURCES if within(module, package)}
    while waiting:
        reached.add(module := waiting.pop())
        waiting |= (IMPORTS.get(module, set()) | {module.rpartition(".")[0]}) - reached
    return reached


def test_imports_in_functions_count_and_those_for_types_do_not():
    source = "if TYPE_CHECKING:\n import a\nelse:\n import b\ndef f():\n from bayeskrig import _fit"
    assert set(imported(ast.parse(source))) == {"b", "bayeskrig._fit"}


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
        ("classical", "bayeskrig._inference bayeskrig._prediction bayeskrig._sequential"),
        ("_inputs", "pymc pytensor"),
        ("_families", "bayeskrig._inputs nutpie"),
        ("_likelihoods", "bayeskrig._inputs bayeskrig._families"),
        ("_inference", "bayeskrig._record matplotlib"),
        ("_prediction", "bayeskrig._inference nutpie"),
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
    # mkdocstrings does not follow a function that is bound in the class by assignment.
    methods = [value for name, value in vars(bk.Fit).items() if not name.startswith("_")]
    homes = [f"{at.__module__}.{at.__name__}" for at in methods if inspect.isfunction(at)]
    assert [
        home for home in homes if not within(home, "bayeskrig._fit") and home not in listed
    ] == []
