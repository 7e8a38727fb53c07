"""Changes to a case by dotted key, for `--set` and for studies."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sca_plate.toolkit import InputError

from .names import matching_names
from .text import MAX_DEPTH, parse_toml

LISTS = ("regions", "supports", "loads", "steps")
"""The tables that a case file repeats, in double brackets."""

_PART = r"""(?:"[^"]*"|'[^']*'|[^."'=\[\]][^.=\[\]]*)"""
_KEY = re.compile(rf"{_PART}(?:\.{_PART})*")


def parse_setting(setting: str) -> tuple[str, Any]:
    """Return the key and the value of `KEY=VALUE`. The value is TOML or an unquoted word."""
    key = _KEY.match(setting)
    rest = setting[key.end() :].strip() if key else ""
    text = rest[1:].strip()
    if not (key and rest.startswith("=") and text):
        raise InputError(f"expected KEY=VALUE, as in cell.holes.0.diameter=2.5, got {setting!r}.")
    try:
        return key[0].strip(), parse_toml(f"value = {text}")["value"]
    except InputError as error:
        raise error.under(key[0]) from None
    except ValueError:
        if text[0] in "[{":
            raise InputError(
                f"{text!r} is not a TOML list or table. Close its brackets and quote its words; "
                "the shell needs quotes around the whole setting.",
                key[0],
            ) from None
        return key[0].strip(), _unquoted_value(text)


def _unquoted_value(word: str) -> Any:
    """Read a value that is valid in Python but not in TOML, such as .5 or True, or else a word."""
    try:
        return float(word)
    except ValueError:
        return {"True": True, "False": False}.get(word, word)


def with_value(tables: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """Return a copy of `tables` with `value` at a dotted key. Missing tables are created."""
    title, *rest = key_parts(key)
    named = tables.get(title)
    if rest and title in ("materials", "cells") and isinstance(named, Mapping):
        # Ignore letter case, or setting `Steel` would add an unused material beside `steel`.
        rest[0] = next(iter(matching_names(rest[0], named)), rest[0])
    return _with_value(tables, [title, *rest], value, is_top=True)


def key_parts(key: str) -> list[str]:
    parts = [re.sub(r"""^(["'])(.*)\1$""", r"\2", part) for part in re.findall(_PART, key)]
    if not _KEY.fullmatch(key) or len(parts) > MAX_DEPTH:
        raise InputError(f"{key[:200]!r} is not a dotted key, such as cell.holes.0.diameter.")
    return parts


def _with_value(container: Any, parts: list[str], value: Any, is_top: bool = False) -> Any:
    if not parts:
        return value
    first, *rest = parts
    try:
        if isinstance(container, Mapping):
            missing: Any = [] if first in LISTS and is_top else {}
            return {**container, first: _with_value(container.get(first, missing), rest, value)}
        items = _as_list(container, first)
        index = int(first)
        items[index : index + 1] = [_with_value([*items, {}][index], rest, value)]
        return items
    except InputError as error:
        raise error.under(first) from None


def _as_list(container: Any, index: str) -> list[Any]:
    """Return a copy of a list, after checking that `index` is in it or just past its end."""
    if isinstance(container, str) or not isinstance(container, Sequence | np.ndarray):
        problem = f"there is no such key inside the value {container!r}. Set the whole value."
        raise InputError(problem)
    if not re.fullmatch("[0-9]{1,9}", index) or int(index) > len(container):
        raise InputError(f"this list has {len(container)} items. Name one by its index, from 0.")
    return list(container)
