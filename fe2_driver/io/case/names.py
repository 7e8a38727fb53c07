"""Resolves the names by which a case refers to its [materials] and [cells]."""

import reprlib
import unicodedata
from collections.abc import Mapping
from typing import Any

from sca_plate import CellSpec, Laminate, Layer, Material
from sca_plate.toolkit import InputError, suggest, under

from ..messages import withholding_messages

_MATERIAL_KEYS = ("material", "yarn", "matrix", "core", "fibre", "tape")


def known_name(name: Any, table: Mapping[str, Any], title: str) -> str:
    """Return the key of `table` that matches `name`, ignoring letter case."""
    if not isinstance(name, str):
        raise InputError(f"expected the name of one of [{title}], got {reprlib.repr(name)}.")
    matches = matching_names(name, table)
    if len(matches) != 1:
        raise InputError(f"there is no [{title}.{name}]. {suggest(name, table)}")
    return matches[0]


def matching_names(name: str, table: Mapping[str, Any]) -> list[str]:
    wanted = _normalised(name)
    return [name] if name in table else [key for key in table if _normalised(key) == wanted]


class Names:
    """Builds each entry of [materials] and [cells] once: materials at once, cells on first use."""

    def __init__(self, materials: Mapping[str, Any], cells: Mapping[str, Any]) -> None:
        self._tables = {"materials": materials, "cells": cells}
        self._made: dict[tuple[str, str], Any] = {}
        self._in_progress: list[tuple[str, str]] = []
        for name in materials:
            self.named("materials", name)

    def named(self, title: str, name: Any) -> Any:
        """Return the object of `[title.name]`. Its errors are reported under that table's key."""
        entry = title, known_name(name, self._tables[title], title)
        if entry in self._in_progress:
            raise InputError(f"[{title}.{entry[1]}] would contain itself. Refer to another entry.")
        if entry not in self._made:
            self._in_progress.append(entry)
            try:
                self._made[entry] = self._make(*entry)
            except InputError as error:
                whole = error.under(*entry)
                raise _FullKeyError(whole.problem, whole.key) from None
            finally:
                self._in_progress.pop()
        return self._made[entry]

    def _make(self, title: str, name: str) -> Material | CellSpec:
        table = self._tables[title][name]
        if title == "cells":
            return self.cell(table)
        if isinstance(table, Mapping):
            return Material.from_table({**self._resolved(table), "name": table.get("name") or name})
        material = Material.from_table(table)
        return material.replace(name=material.name or name)

    def cell(self, table: Any) -> CellSpec:
        return CellSpec.from_table(self._resolved(table))

    def _resolved(self, value: Any, key: str = "") -> Any:
        """Return a copy of `value`, whose key is `key`, with objects in place of names."""
        with under(key):
            if isinstance(value, str) and key in _MATERIAL_KEYS:
                is_cell = key == "material" and matching_names(value, self._tables["cells"])
                if is_cell and not matching_names(value, self._tables["materials"]):
                    raise InputError(f'{value!r} is a cell. Write cell = "{value}" in its place.')
                return self.named("materials", value)
            if isinstance(value, str) and key == "cell":
                return self._ply(known_name(value, self._tables["cells"], "cells"))
            if isinstance(value, list | tuple):
                return [self._resolved(item, str(i)) for i, item in enumerate(value)]
            if isinstance(value, Mapping):
                resolve = self._phase if key == "phases" else self._resolved
                return {name: resolve(item, str(name)) for name, item in value.items()}
            return value

    def _ply(self, name: str) -> CellSpec:
        """Return a cell that serves as a ply, after building it to report errors under its key."""
        spec = self.named("cells", name)
        try:
            # The laminate that contains this ply logs its messages later, and reuses the result.
            with withholding_messages():
                Laminate(layers=(Layer(cell=spec),)).build()
        except InputError as error:
            key = error.key.replace("layers.0.cell", f"cells.{name}", 1)
            raise _FullKeyError(error.problem, key) from None
        return spec

    def _phase(self, value: Any, key: str) -> Any:
        if not isinstance(value, str):
            return value
        with under(key):
            name = known_name(value, {"void": "void", **self._tables["materials"]}, "materials")
            return self.named("materials", name) if name in self._tables["materials"] else "void"


class _FullKeyError(InputError):
    """An error in a table that was referred to by name. Its key takes no further prefix."""

    def under(self, *parents: str | int) -> InputError:
        return self


def _normalised(name: str) -> str:
    return unicodedata.normalize("NFC", str(name)).strip().casefold()
