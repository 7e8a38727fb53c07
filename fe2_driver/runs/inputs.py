"""A record of a run's inputs by dotted key, from which a resumed run learns what has changed."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sca_plate import Material, Section
from sca_plate.toolkit import FloatArray, InputError, Spec

from ..analyses import Analysis
from ..case.keys import case_key
from ..case.sections import PlannedSection
from ..fields import evaluate
from ..meshes import PlateMesh
from ..plate import Plate

_DIGEST = "sha256:"
_MAX_LISTED = 8

Entries = Iterator[tuple[str, str]]


def record_inputs(
    plate: Plate, analysis: Analysis, sections: Sequence[Section | PlannedSection | None]
) -> dict[str, str]:
    """Files, arrays and functions enter by their contents, so a case may be moved or retyped."""
    recorder = _Recorder(plate.geometry.points)
    inputs = {case_key(key): text for key, text in recorder.entries("", plate)}
    inputs.update(recorder.entries("analysis", analysis))
    for index, section in enumerate(sections):
        if section is None:
            continue
        key = f"regions.{index - 1}.cell" if index else "cell"
        inputs.update(recorder.entries("section", section.options))
        if isinstance(section, PlannedSection):
            inputs.update(recorder.entries(section.table, section.spec))
        else:
            inputs.update(recorder.entries(f"{key}.materials", section.cell.materials))
        inputs[key] = _DIGEST + section.key
    return inputs


def refuse_changes(before: Mapping[str, str], now: Mapping[str, str], folder: Path) -> None:
    changed = [key for key in {**before, **now} if before.get(key) != now.get(key)]
    if not changed:
        return
    changes = [_change(key, before.get(key), now.get(key)) for key in changed[:_MAX_LISTED]]
    more = f"; and {len(changed) - _MAX_LISTED} more" * (len(changed) > _MAX_LISTED)
    raise InputError(
        f"cannot resume the run in {folder}, because the case has changed: {'; '.join(changes)}"
        f"{more}. Undo the change, or start afresh without --resume."
    )


def _change(key: str, before: str | None, now: str | None) -> str:
    if before is None or now is None:
        return f"{key} was {'added' if before is None else 'removed'}"
    if before.startswith(_DIGEST) or now.startswith(_DIGEST):
        return f"the contents of {key} differ"
    return f"{key} was {before} and is now {now}"


class _Recorder:
    def __init__(self, nodes: FloatArray) -> None:
        self._nodes = nodes

    def entries(self, key: str, value: Any) -> Entries:
        if isinstance(value, Material) and value.name:
            yield key, json.dumps(value.name)
            key = f"materials.{value.name}"
        if isinstance(value, Spec):
            tag = {value.tag: getattr(value, value.tag, None)} if value.tag else {}
            value = tag | {name: getattr(value, name) for name in type(value).model_fields}
        if isinstance(value, tuple) and any(
            isinstance(item, Spec) or callable(item) for item in value
        ):
            value = dict(enumerate(value))
        if isinstance(value, Mapping):
            for name, item in value.items():
                yield from self.entries(f"{key}.{name}".removeprefix("."), item)
        elif not (value is None or isinstance(value, Section)):
            yield key, self._text(key, value)

    def _text(self, key: str, value: Any) -> str:
        if isinstance(value, Path):
            with value.open("rb") as file:
                return _DIGEST + hashlib.file_digest(file, "sha256").hexdigest()
        if isinstance(value, PlateMesh):
            sets = [
                part for item in value.sets.items() for part in (item[0], *vars(item[1]).values())
            ]
            return _digest(value.points, value.quads, value.triangles, *sets)
        if isinstance(value, np.ndarray):
            return _digest(value)
        if callable(value):
            return _digest(evaluate(value, self._nodes, key))
        text = json.dumps(value, default=str, ensure_ascii=False)
        return text if len(text) <= 200 else _digest(text)


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in map(np.ascontiguousarray, parts):
        digest.update(repr(part.shape).encode() + part.tobytes())
    return _DIGEST + digest.hexdigest()
