"""The rules of docs/architecture.md that a program can check."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# From the bottom up. A subpackage imports only from those before it.
LAYERS = {
    "sca_plate": [
        "toolkit",
        "paths",
        "materials",
        "cells",
        "solver",
        "full_field",
        "reduced",
        "stresses",
        "section",
        "geometry",
    ],
    "fe2_driver": [
        *("meshes", "linalg", "fem", "problem", "solvers", "results", "analyses", "io"),
        *("accuracy", "parallel", "jobs", "studies", "cli"),
    ],
}
MODULES = [file for package in LAYERS for file in (ROOT / package).rglob("*.py")]


def imports(file):
    """The dotted names that a module imports, also inside its functions."""
    package = ".".join(file.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", LAYERS)
def test_every_module_is_in_a_layer(package):
    entries = {path.stem for path in (ROOT / package).iterdir() if not path.name.startswith("_")}
    assert entries - {"py"} == set(LAYERS[package])


@pytest.mark.parametrize(("package", "layer"), [(p, x) for p in LAYERS for x in LAYERS[p]])
def test_no_import_runs_upward(package, layer):
    allowed = LAYERS[package][: LAYERS[package].index(layer) + 1]
    names = [name for file in (ROOT / package / layer).rglob("*.py") for name in imports(file)]
    own = [name for name in names if name.startswith(f"{package}.")]
    assert own
    assert [name for name in own if name.split(".")[1] not in allowed] == []


def test_only_the_papers_own_method_knows_the_kind_of_cell():
    files = (ROOT / "sca_plate" / "reduced").rglob("*.py")
    knowing = [f.parent.name for f in files if any("_cell." in name for name in imports(f))]
    assert knowing == ["uniform"]
