"""Conversions of a study's values to JSON, table entries, hashes and folder names."""

import hashlib
import io
import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from sca_plate import Section
from sca_plate.toolkit import Spec

Parameters = dict[str, Any]


def json_value(value: Any) -> Any:
    """Convert a value to types that JSON has. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Spec):
        tag = {value.tag: getattr(value, value.tag, None)} if value.tag else {}
        value = tag | {name: item for name, item in value if name in value.model_fields_set}
    if isinstance(value, Mapping):
        return {str(key): json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(json_value, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    return getattr(value, "__name__", None) or str(value)


def scalar(value: Any) -> Any:
    """Convert a value to one entry of a table. A list or a dictionary becomes its JSON text."""
    value = json_value(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def digest(value: Any) -> str:
    """Return a hash of a value, or of a function's code, that is the same in every process."""
    stream = io.BytesIO()
    _ReproduciblePickler(stream).dump(value)
    return hashlib.sha256(stream.getbuffer()).hexdigest()


def folder_names(variants: Iterable[Parameters]) -> list[str]:
    """Name each variant's folder after its values, so that adding variants renames no folder."""
    names, seen = [], Counter[str]()
    for parameters in variants:
        words = "_".join(map(_word, parameters.values()))
        start = re.sub(r"[^a-z0-9.+-]+", "_", words.lower())[:40].strip("_")
        name = f"{digest(_as_floats(parameters))[:10]}_{start}".rstrip("_.")
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}~{seen[name]}")
    return names


def _as_floats(value: Any) -> Any:
    """Convert numbers to floats and sort keys, so that equal values have the same hash."""
    if isinstance(value, Mapping):
        return [(str(key), _as_floats(value[key])) for key in sorted(value, key=str)]
    if isinstance(value, list | tuple):
        return list(map(_as_floats, value))
    return float(value) if is_number(value) else value


def is_number(value: Any) -> bool:
    """Return whether a value is a real number that is safely within the range of a float."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _word(value: Any) -> str:
    if is_number(value):
        return f"{value:.4g}"
    return str(value) if isinstance(value, str | bool) else ""


class _ReproduciblePickler(cloudpickle.Pickler):
    """A pickler for hashing, which omits what differs between processes, and line numbers."""

    def persistent_id(self, value: Any) -> Any:
        # Pickle writes equal strings differently if they are one object, so use integers.
        if isinstance(value, str):
            return int.from_bytes(b"s" + value.encode(errors="surrogatepass"))
        if isinstance(value, set | frozenset):
            return sorted(map(digest, value))
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, type):
            codes = [item.__code__ for item in vars(value).values() if hasattr(item, "__code__")]
            return [value.__qualname__, codes]
        if isinstance(value, Section):
            return [value.key, value.cell.materials]
        return None
