"""Any value as JSON, as text, as a checksum, and in a folder's name."""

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


def plain(value: Any) -> Any:
    """What JSON can hold of a value. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Spec):
        tag = {value.tag: getattr(value, value.tag, None)} if value.tag else {}
        value = tag | {name: item for name, item in value if name in value.model_fields_set}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    return getattr(value, "__name__", None) or str(value)


def scalar(value: Any) -> Any:
    """A value for one cell of a table: a list or a table becomes its JSON text."""
    value = plain(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def digest(value: Any) -> str:
    """A checksum of a value or of a function's code, which is the same in every process."""
    stream = io.BytesIO()
    _SteadyPickler(stream).dump(value)
    return hashlib.sha256(stream.getbuffer()).hexdigest()


def folder_names(variants: Iterable[Parameters]) -> list[str]:
    """Names that follow the values, so that a variant keeps its folder when others are added."""
    names, seen = [], Counter[str]()
    for parameters in variants:
        words = "_".join(map(_word, parameters.values()))
        start = re.sub(r"[^a-z0-9.+-]+", "_", words.lower())[:40].strip("_")
        name = f"{digest(_as_floats(parameters))[:10]}_{start}".rstrip("_.")
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}~{seen[name]}")
    return names


def _as_floats(value: Any) -> Any:
    """So that neither 2 for 2.0 nor the order of keys makes a new variant."""
    if isinstance(value, Mapping):
        return [(str(key), _as_floats(value[key])) for key in sorted(value, key=str)]
    if isinstance(value, list | tuple):
        return list(map(_as_floats, value))
    return float(value) if is_number(value) else value


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _word(value: Any) -> str:
    if is_number(value):
        return f"{value:.4g}"
    return str(value) if isinstance(value, str | bool) else ""


class _SteadyPickler(cloudpickle.Pickler):
    """Leaves out what differs between processes, or when lines of a script move."""

    def persistent_id(self, value: Any) -> Any:
        # Pickle writes a string again or refers back to it, as it happens to be shared.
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
