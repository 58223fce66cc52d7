"""Every package that the source imports is declared, and is used by its public interface."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in (ROOT / "bayeskrig").rglob("*.py")
}
WATCHED = {"arviz", "arviz_stats", "llvmlite", "numba", "nutpie", "pymc", "pytensor"}
#: Their modules that are meant for others' use. Look in a package's manual before adding one.
PUBLIC = WATCHED | {
    *("arviz_stats.base", "llvmlite.ir", "numba.core.event", "numba.extending", "numba.types"),
    *("nutpie.compiled_pyfunc", "pymc.distributions.shape_utils", "pymc.distributions.transforms"),
    *("pymc.gp.cov", "pytensor.compile", "pytensor.compile.mode", "pytensor.gradient"),
    *("pytensor.graph", "pytensor.link.numba.dispatch", "pytensor.tensor"),
    *("pytensor.compile.builders", "pytensor.graph.replace", "pytensor.graph.traversal"),
    *("pytensor.raise_op", "pytensor.tensor.random.type", "pytensor.tensor.sharedvar"),
}


def imports(node):
    """Each dotted name that is imported at run time, and the name that it is bound to."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from ((prefix + at.name, at.asname or at.name.split(".")[0]) for at in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def private_uses(source):
    tree = ast.parse(source)
    watched = [(name, bound) for name, bound in imports(tree) if name.split(".")[0] in WATCHED]
    found = [name for name, _ in watched if not {name, name.rpartition(".")[0]} & PUBLIC]
    paths = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    paths = [path for path in paths if path.split(".")[0] in {bound for _, bound in watched}]
    paths += [name for name, _ in watched]
    return found + [path for path in paths if re.search(r"\._[a-zA-Z]", path)]


@pytest.mark.parametrize(
    "source",
    [
        "from nutpie.compile_pymc import CompiledPyMCModel",
        "def f():\n from pymc.distributions.transforms import _default_transform",
        "from numba.core import caching",
        "import pymc as pm\npm.distributions.transforms._default_transform()",
    ],
)
def test_private_uses_are_found(source):
    assert private_uses(source)


def test_no_module_imports_a_private_name():
    """Not even `_core.private`, which looks them up behind its checks."""
    assert {name: uses for name, source in SOURCES.items() if (uses := private_uses(source))} == {}


def test_every_imported_package_is_declared():
    def plain(name):
        return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared, providers = set(map(plain, project["dependencies"])), packages_distributions()
    used = {name.split(".")[0] for at in SOURCES.values() for name, _ in imports(ast.parse(at))}
    # IPython is imported only by a process that is already running in it.
    used -= {*sys.stdlib_module_names, "bayeskrig", "IPython"}
    assert {name for name in used if not declared & set(map(plain, providers[name]))} == set()
