"""A MkDocs hook that fills the pages of docs/api/ with mkdocstrings directives.

A page asks for the names in a package's `__all__` with `<!-- api: PACKAGE -->`, and for the
classes that those return with `<!-- api: returned -->`. No internal module is named here, so code
can move without a change to the manual. mkdocs.yml also loads the two griffe extensions here.
"""

import dataclasses
import inspect
import json
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from typing import Any, get_args, get_origin, is_typeddict

from pydantic import BaseModel

from sca_plate.toolkit import Spec

try:
    from griffe import Extension
except ImportError:  # The tests read this file without the `docs` extra.
    Extension = object

PACKAGES = ("sca_plate", "sca_plate.toolkit", "fe2_driver", "fe2_driver.meshes")
# Members that have no underscore, and yet are only for the solvers and jobs. They are listed under
# the name of a class, and are left out of its subclasses too.
INTERNAL = {
    "Analysis": {"needs", "start", "yields"},
    "GaussPoints": {"cell_period", "in_cell_axes", "in_element_axes"},
    "Plate": {"layout"},
    "PlateMesh": {"require_coordinates", "surface", "topology"},
    "Section": {"caveats_under"},
    "StaticSolver": {"completed", "hand_over", "modes", "step_modes", "summary"},
}


class InheritDocstrings(Extension):
    """Gives an overriding method or attribute without a docstring the one of its base class."""

    def on_class(self, *, cls: Any, **_: Any) -> None:
        for name, member in cls.members.items():
            if not (name.startswith("_") or member.docstring):
                inherited = (base.members[name] for base in cls.mro() if name in base.members)
                member.docstring = next((m.docstring for m in inherited if m.docstring), None)


class HideInternalValues(Extension):
    """Drops `= field(...)`, and the expressions that `__init__` assigns, which are not defaults."""

    def on_attribute(self, *, attr: Any, **_: Any) -> None:
        if attr.labels == {"instance-attribute"} or str(attr.value).startswith("field("):
            attr.value = None


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"<!-- api: ([\w.]+) -->", lambda match: reference(match[1]), markdown)


def reference(subject: str) -> str:
    """The Markdown that replaces the marker of a package, or that of the returned classes."""
    if subject == "returned":
        return "\n".join(
            directive(f"{cls.__module__}.{cls.__qualname__}", cls, heading=cls.__name__)
            for cls in returned_classes()
        )
    return "\n".join(entry(subject, name) for name in import_module(subject).__all__)


def entry(package: str, name: str) -> str:
    """A name's documentation or, if that stands on another page, a link to it."""
    path, public = f"{package}.{name}", public_objects()
    if inspect.ismodule(public[path]):
        return f"## `{path}`\n\nSee [its own page]({name}.md).\n"
    first = next(p for p in public if p.endswith(f".{name}") and public[p] is public[path])
    if first != path:
        return f"## `{path}`\n\nThe same as [`{first}`][{first}].\n"
    return directive(path, public[path], heading=path)


def directive(path: str, value: Any, heading: str) -> str:
    options: dict[str, Any] = {"heading": heading, "toc_label": path.rpartition(".")[2]}
    if inspect.isclass(value):
        documented = [*public_objects().values(), ValueError, RuntimeError]
        options |= {
            "show_bases": all(base in documented for base in value.__bases__),
            # Constructors without a docstring are generated or internal.
            "merge_init_into_class": "__init__" in vars(value) and bool(value.__init__.__doc__),
        }
        if issubclass(value, Spec):
            options["members"] = input_members(value)
        elif hidden := internal_members(value):
            options["filters"] = ["!^_", *(f"!^{name}$" for name in sorted(hidden))]
    return f"::: {path}\n    options: {json.dumps(options)}\n"


def public_objects() -> dict[str, Any]:
    """Everything that users can import, by its dotted name."""
    modules = map(import_module, PACKAGES)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def internal_members(cls: type) -> set[str]:
    return {name for base in cls.__mro__ for name in INTERNAL.get(base.__name__, ())}


def input_members(cls: type[Spec]) -> list[str]:
    """The fields of an input class, inherited ones included, and then its other public members."""
    # What all inputs inherit from Spec is documented once, there.
    owners = [base for base in cls.__mro__ if base is cls or (is_ours(base) and base is not Spec)]
    names = [name for base in owners for name in (*inspect.get_annotations(base), *vars(base))]
    decorators = cls.__pydantic_decorators__
    hidden = {*internal_members(cls), *decorators.field_validators, *decorators.model_validators}
    hidden |= {*dir(BaseModel), *(() if cls is Spec else vars(Spec))}
    others = [name for name in names if name not in hidden and not name.startswith("_")]
    others.sort(key=lambda name: callable(getattr(cls, name, None)))
    return list(dict.fromkeys([*cls.model_fields, *others]))


def is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] in PACKAGES


def returned_classes() -> list[type]:
    """Our classes that have no public name, but that a public call or attribute leads to."""
    found = list(public_objects().values())
    public_count = len(found)
    for value in found:  # The list grows, so that returned classes are searched in their turn.
        for annotation in result_annotations(value):
            for cls in classes_in(annotation):
                if is_ours(cls) and cls not in found:
                    found.append(cls)
    return sorted(found[public_count:], key=lambda cls: cls.__name__)


def result_annotations(value: Any) -> Iterator[Any]:
    """The type that a function returns, or those of a class's methods, properties and fields."""
    if inspect.isfunction(value):
        yield evaluated(inspect.get_annotations(value).get("return"), value)
    if not inspect.isclass(value):
        return
    if is_typeddict(value):
        yield from inspect.get_annotations(value).values()
    shown = input_members(value) if issubclass(value, Spec) else dir(value)
    shown = set(shown) - internal_members(value)
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    yield from (evaluated(field.type, value) for field in fields if not field.name.startswith("_"))
    for name, member in inspect.getmembers_static(value):
        if name == "__next__" or (name in shown and not name.startswith("_")):
            yield from result_annotations(function_of(member))


def function_of(member: Any) -> Any:
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return member.__func__ if isinstance(member, classmethod | staticmethod) else member


def evaluated(annotation: Any, owner: Any) -> Any:
    """An annotation, with a quoted one looked up in the module of its function or class."""
    if not isinstance(annotation, str):
        return annotation
    try:
        return eval(annotation, vars(import_module(owner.__module__)))
    except NameError:  # A name that only type checkers import, such as pandas.
        return None


def classes_in(annotation: Any) -> Iterator[type]:
    """The classes that an annotation mentions, such as `Substep` in `tuple[Substep, ...]`."""
    if inspect.isclass(cls := get_origin(annotation) or annotation):
        yield cls
    for argument in get_args(annotation):
        yield from classes_in(argument)
