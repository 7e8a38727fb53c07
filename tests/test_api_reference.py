"""Everything in the API reference has a description, and every parameter is in its `Args`.

The docstrings under fields exist only in the source, so that is what these tests read.
"""

import ast
import inspect
import re
import runpy
from collections import defaultdict
from functools import cache
from importlib import import_module
from itertools import zip_longest
from pathlib import Path
from typing import is_typeddict

import pytest

from sca_plate.toolkit import Spec

ROOT = Path(__file__).resolve().parents[1]
HOOK = runpy.run_path(str(ROOT / "docs" / "tools" / "api.py"))
PUBLIC = HOOK["public_objects"]()
FUNCTIONS = {value.__name__: value for value in PUBLIC.values() if inspect.isfunction(value)}
CLASSES = {
    value.__name__: value
    for value in [*PUBLIC.values(), *HOOK["returned_classes"]()]
    if inspect.isclass(value) and HOOK["is_ours"](value)
}
ALIASES_AND_CONSTANTS = [
    path
    for path, value in PUBLIC.items()
    if not inspect.ismodule(value) and path.rpartition(".")[2] not in FUNCTIONS | CLASSES
]


@cache
def statements(module):
    return ast.parse(Path(module.__file__).read_bytes()).body


def class_node(cls):
    body = statements(inspect.getmodule(cls))
    return next(n for n in body if isinstance(n, ast.ClassDef) and n.name == cls.__name__)


def assignments(body, prefix=""):
    """Each name that is assigned with this prefix, and the docstring under it or else ''."""
    for node, following in zip_longest(body, body[1:]):
        if isinstance(node, ast.Assign | ast.AnnAssign):
            target = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            is_text = isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
            if target.startswith(prefix):
                yield target.removeprefix(prefix), following.value.value if is_text else ""


def own_members(cls):
    body = class_node(cls).body
    yield from assignments(body)
    for node in body:
        if isinstance(node, ast.FunctionDef):
            yield node.name, ast.get_docstring(node) or ""
            if node.name == "__init__":
                yield from assignments(node.body, prefix="self.")


def ancestry(cls):
    """A class and its bases in our packages. A TypedDict does not remember its bases."""
    if not is_typeddict(cls):
        return list(filter(HOOK["is_ours"], cls.__mro__))
    bases = (getattr(inspect.getmodule(cls), base.id) for base in class_node(cls).bases)
    return [cls, *(each for base in filter(is_typeddict, bases) for each in ancestry(base))]


def descriptions(cls):
    """The docstring of each member that the reference shows. An override may inherit it."""
    found = defaultdict(str)
    for base in ancestry(cls):
        for name, text in own_members(base):
            found[name] = found[name] or text.strip()
    if issubclass(cls, Spec):
        return {name: found[name] for name in HOOK["input_members"](cls)}
    hidden = HOOK["internal_members"](cls)
    return {name: text for name, text in found.items() if name[0] != "_" and name not in hidden}


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def described_parameters(docstring):
    section = re.search(r"^Args:\n((?: .*\n?)+)", docstring, re.M)
    return re.findall(r"^ {4}\**(\w+): +\S", section[1], re.M) if section else []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_itself_and_its_parameters(name):
    docstring = inspect.getdoc(FUNCTIONS[name])
    assert docstring
    assert described_parameters(docstring) == parameters(FUNCTIONS[name])


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_itself_and_its_members(name):
    cls = CLASSES[name]
    assert ast.get_docstring(class_node(cls))
    assert [member for member, text in descriptions(cls).items() if not text] == []


@pytest.mark.parametrize("name", CLASSES)
def test_methods_describe_their_parameters(name):
    cls = CLASSES[name]
    docstrings = descriptions(cls)
    # As in the reference, a constructor without a docstring is generated or internal.
    if constructor := dict(own_members(cls)).get("__init__"):
        docstrings["__init__"] = constructor
    methods = {key: getattr(cls, key, None) for key in docstrings}
    expected = {
        key: parameters(method)
        for key, method in methods.items()
        if inspect.isfunction(method) or inspect.ismethod(method)
    }
    assert {key: described_parameters(docstrings[key]) for key in expected} == expected


@pytest.mark.parametrize("path", ALIASES_AND_CONSTANTS)
def test_an_alias_or_a_constant_has_a_description(path):
    package, _, name = path.rpartition(".")
    source = next(
        node.module
        for node in statements(import_module(package))
        if isinstance(node, ast.ImportFrom) and name in [alias.name for alias in node.names]
    )
    assert dict(assignments(statements(import_module(f".{source}", package))))[name].strip()


@pytest.mark.parametrize(
    ("name", "members"),
    [
        ("StaticSolver", "points expected_increments load_factor state"),
        ("InputError", "problem key under"),
        ("Stopwatch", "seconds running"),
    ],
)
def test_attributes_set_by_a_constructor_count_and_internal_members_do_not(name, members):
    assert set(descriptions(CLASSES[name])) == set(members.split())


@pytest.mark.parametrize("name", [name for name, cls in CLASSES.items() if is_typeddict(cls)])
def test_inherited_keys_count(name):
    assert descriptions(CLASSES[name]).keys() == CLASSES[name].__annotations__.keys()


def test_the_dictionaries_inside_summaries_are_in_the_reference():
    assert CLASSES.keys() >= {"CheckSummary", "Seconds", "VariantSummary"}
