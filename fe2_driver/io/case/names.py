"""Materials and cells by name."""

import reprlib
import unicodedata
from collections.abc import Mapping
from typing import Any

from sca_plate import CellSpec, Laminate, Layer, Material
from sca_plate.toolkit import InputError, suggest, under

from ..messages import holding_messages

_MATERIAL_KEYS = ("material", "yarn", "matrix", "core", "fibre")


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


class Names:
    """The tables of [materials] and [cells] as objects, each made once and when it is asked for."""

    def __init__(self, materials: Mapping[str, Any], cells: Mapping[str, Any]) -> None:
        self._tables = {"materials": materials, "cells": cells}
        self._made: dict[tuple[str, str], Any] = {}
        self._open: list[tuple[str, str]] = []

    def check_materials(self) -> None:
        for name in self._tables["materials"]:
            self.named("materials", name)

    def named(self, title: str, name: Any) -> Any:
        """A mistake in the table that is named stands under that table's own key."""
        place = title, known_name(name, self._tables[title], title)
        if place in self._open:
            raise InputError(f"[{title}.{place[1]}] would be made of itself. Name another.")
        if place not in self._made:
            self._open.append(place)
            try:
                self._made[place] = self._make(*place)
            except InputError as error:
                whole = error.under(*place)
                raise _ElsewhereError(whole.problem, whole.key) from None
            finally:
                self._open.pop()
        return self._made[place]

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
        """A copy of a table, or of its part under `key`, with objects in place of names."""
        with under(key):
            if isinstance(value, str) and key in _MATERIAL_KEYS:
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
        """Built once here, so that its mistakes stand under its own table. The result is kept."""
        spec = self.named("cells", name)
        try:
            # The stack that it belongs to gives its messages.
            with holding_messages():
                Laminate(layers=(Layer(cell=spec),)).build()
        except InputError as error:
            raise _ElsewhereError(
                error.problem, error.key.replace("layers.0.cell", f"cells.{name}", 1)
            ) from None
        return spec

    def _phase(self, value: Any, key: str) -> Any:
        if not isinstance(value, str):
            return value
        with under(key):
            name = known_name(value, {"void": "void", **self._tables["materials"]}, "materials")
            return self.named("materials", name) if name in self._tables["materials"] else "void"


class _ElsewhereError(InputError):
    """A mistake in another table, whose key is already complete."""

    def under(self, *parents: str | int) -> InputError:
        return self


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", str(name)).strip().casefold()
