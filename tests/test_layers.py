"""No module reaches for another's private names. import-linter holds the order of the layers."""

import ast
from pathlib import Path

import pytest

import pysmooth as ps

PACKAGE = Path(ps.__file__).parent


def is_private(name):
    # A named tuple's _replace is public, in spite of its underscore.
    return name.startswith("_") and not name.startswith("__") and name != "_replace"


def foreign_private_names(source):
    """Return the private names that a module imports or reads, but never defines."""
    defined, used = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Attribute):
            on_self = isinstance(node.value, ast.Name) and node.value.id == "self"
            (defined if on_self and isinstance(node.ctx, ast.Store) else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom) and node.module != "pysmooth":  # has the layers
            used |= {alias.name for alias in node.names}
    return sorted(filter(is_private, used - defined))


def test_no_module_uses_the_private_members_of_another():
    modules = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    found = {path: foreign_private_names(source) for path, source in modules.items()}
    assert len(found) > 100
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("from pysmooth._design.bases import _cubic_splines", ["_cubic_splines"]),
        ("def f(fit): return fit._fitted", ["_fitted"]),
        ("class A(B):\n def f(self): return self._inherited", ["_inherited"]),
        ("class A:\n def f(self, other): self._own = other._own", []),
    ],
)
def test_the_search_finds_them(source, names):
    assert foreign_private_names(source) == names
