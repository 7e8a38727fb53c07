"""Materials and cells by name."""

import reprlib
import unicodedata
from collections.abc import Mapping
from typing import Any

from sca_plate import Material
from sca_plate.toolkit import InputError, suggest, under

_MATERIAL_KEYS = ("material", "yarn", "matrix", "core")


def known_name(name: Any, table: Mapping[str, Any], title: str) -> str:
    """The key of `table` that `name` stands for, whatever its letter case."""
    if not isinstance(name, str):
        raise InputError(f"expected the name of one of [{title}], got {reprlib.repr(name)}.")
    matches = matching_names(name, table)
    if len(matches) != 1:
        raise InputError(f"there is no [{title}.{name}]. {suggest(name, table)}")
    return matches[0]


def matching_names(name: str, table: Mapping[str, Any]) -> list[str]:
    return [name] if name in table else [key for key in table if _plain(key) == _plain(name)]


def with_materials(value: Any, materials: Mapping[str, Material], key: str = "") -> Any:
    """A copy of a cell's table, or of its part under `key`, with materials in place of names."""
    with under(key):
        if key in _MATERIAL_KEYS and isinstance(value, str):
            return materials[known_name(value, materials, "materials")]
        if isinstance(value, list | tuple):
            return [with_materials(item, materials, str(i)) for i, item in enumerate(value)]
        if isinstance(value, Mapping):
            resolve = _phase if key == "phases" else with_materials
            return {name: resolve(item, materials, str(name)) for name, item in value.items()}
        return value


def _phase(value: Any, materials: Mapping[str, Material], key: str) -> Any:
    if not isinstance(value, str):
        return value
    choices = {"void": "void", **materials}
    with under(key):
        return choices[known_name(value, choices, "materials")]


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", str(name)).strip().casefold()
