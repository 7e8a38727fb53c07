"""A record of a run's inputs by dotted key, from which a resumed run learns what has changed.

The record holds what the user stated. Derived data, such as the voxels of a hole, may differ in the
version that resumes the run. That does no harm, because it continues with the saved sections.
"""

import hashlib
import json
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from sca_plate import Cell, Material, Section, Voxels, section_key
from sca_plate.toolkit import FloatArray, InputError, Spec

from ..analyses import Analysis, Steps
from ..fem.gauss_points import GaussPoints
from ..meshes import PlateMesh
from ..problem.accuracy import Accuracy
from ..problem.fields import evaluate
from ..problem.plate import Plate, function_values
from ..results.plate import Results
from .case.planned_sections import PlannedSection, Sections, saved_sections
from .case.reader import case_key

logger = logging.getLogger(__name__)

# Prefixes of the entries that stand for one large value, a list of files and a function.
_DIGEST, _FILES, _SAMPLES = "sha256:", "files:", "samples:"
# The relative difference up to which two functions' samples count as equal. Chosen to lie well
# above rounding, which differs from one machine to the next.
_SAME_SAMPLES = 1e-11
# The default shear factor of version 0.1, which it recorded as if the case had given it.
_OLD_SHEAR_FACTOR = 5 / 6


class RunInputs:
    """A run's inputs. Files, arrays and functions count by content, so a case may be moved."""

    def __init__(
        self, plate: Plate, analysis: Analysis, sections: Sections, accuracy: Accuracy | None = None
    ) -> None:
        self._plate, self._sections, self._has_target = plate, sections, accuracy is not None
        self.contents: dict[str, str] = {}
        """Every input that the results depend on, as text by dotted key."""
        self._names: dict[str, str] = {}
        self._functions: dict[str, Callable[..., Any]] = {}
        # Keys that the record of an earlier version may lack.
        self._optional: set[str] = set()
        for name in Plate.model_fields:
            self._add(case_key(name), getattr(plate, name), _is_default(plate, name))
        if isinstance(analysis, Steps):
            self._add("steps", analysis.steps)
        else:
            self._add("analysis", analysis)
        for index, section in enumerate(sections):
            if section is not None:
                self._add_section(_cell_key(index), section)
        if accuracy:
            # `minutes` is left out, so that a resumed run may be given more or less time.
            self._add("accuracy.target", accuracy.target)
            if any(x and "solid" in x.options.model_fields_set for x in sections):
                self._add("accuracy.keeps_solid", True)
            if curves := plate.mesh and plate.mesh._curves:
                self._add("plate.mesh.midside_nodes", curves.middles)

    @property
    def record(self) -> dict[str, str]:
        """The entries that are saved with the results: `contents`, and the names of the cells."""
        return self.contents | self._names

    def changes(self, before: Mapping[str, str], saved: Results, is_finished: bool) -> list[str]:
        """List how these inputs differ from those of a `saved` run, whose record is `before`."""
        now = self.record
        keys = [key for key in {**before, **now} if self._differs(key, before, now.get(key))]
        # Version 0.1 skipped some sets of a mesh file, so its hash of the same file may differ.
        is_in_doubt = keys == ["plate.mesh"] and _is_version_01(before) and not is_finished
        if is_in_doubt and self._fits_results(saved):
            logger.warning(
                "The mesh's sets are not those that version 0.1 read when it began this run. Its "
                "nodes, elements and supports fit the saved results. If you have edited a set, "
                "start afresh."
            )
            keys = []
        changes = [_change(key, before.get(key), now.get(key)) for key in keys]
        if self._has_target:  # The saved sections and mesh are refined, and cannot be compared.
            return changes or [
                f"the contents of {key} differ"
                for key, x in zip(map(_cell_key, count()), self._sections, strict=False)
                if not _is_self_contained(getattr(x, "spec", None))
                and before.get(key) != now.get(key)
            ]
        return changes or list(self._changed_sections(saved.points))

    def warn_of_resuming(self, points: GaussPoints) -> None:
        """Warn of how a saved run, with these Gauss points, may differ from a new one."""
        saved: Any = self._sections
        if not self._has_target:
            saved = saved_sections(self._plate, self._sections, points)
        pairs = [(a, b) for a, b in zip(saved, self._sections, strict=True) if a and b]
        laws = (type(material) for _, now in pairs for material in now.cell.materials)
        if own := sorted({law.__name__ for law in laws if not _is_built_in(law)}):
            logger.warning(
                "The code of your own material law (%s) is not compared with that of the saved "
                "run. If you have edited it since, start afresh without --resume.",
                ", ".join(own),
            )
        if any(_yielding_layers(now) > _yielding_layers(before) for before, now in pairs):
            logger.warning(
                "In the version that began this run, a layer that is made from a cell stayed "
                "elastic, and it does so here. Start afresh without --resume to let it yield."
            )
        if kept := sorted({words for pair in pairs for words in _kept_from_version_01(*pair)}):
            logger.warning(
                "Version 0.1 began this run, which keeps that version's %s. Start afresh without "
                "--resume for more accurate results.",
                " and ".join(kept),
            )

    def _fits_results(self, saved: Results) -> bool:
        """Return whether saved results have this mesh, and meet its supports to within rounding.

        Any other change of supports, loads or regions shows up as a lack of equilibrium.
        """
        layout = self._plate.layout
        if not saved.increments or _digest(*_arrays(layout.mesh)) != _digest(*_arrays(saved.mesh)):
            return False
        found = saved.displacements.reshape(len(saved.increments), -1)
        prescribed = layout.loading(layout.unit_factors, None).prescribed
        off = (found - np.outer(saved.load_factor, prescribed)) @ layout.constraints.held
        return bool(np.abs(off).max(initial=0) <= 1e-9 * np.abs(found).max(initial=0))

    def _add_section(self, key: str, section: Section | PlannedSection) -> None:
        self._add("section", section.options)
        if isinstance(section, PlannedSection):
            self._add(section.table, section.spec)
            self._names[f"{key}.name"] = json.dumps(section.table)
            self._optional.add(f"{key}.name")
        else:
            self._add(f"{key}.materials", section.cell.materials)
        is_new = section.cell.plies or any(x.is_homogenised for x in section.cell.materials)
        digest = _cell_digest(section.cell, section.options) if is_new else section.key
        self.contents[key] = _DIGEST + digest

    def _add(self, key: str, value: Any, is_default: bool = False) -> None:
        if isinstance(value, Material) and value.is_homogenised and (cell := vars(value)["cell"]):
            self._add(f"{key}.cell", cell, is_default=True)
            value = _as_elastic(value)
        if isinstance(value, Material) and value.name:
            self.contents[key] = json.dumps(value.name)
            key = f"materials.{value.name}"
        if isinstance(value, tuple) and any(isinstance(x, Spec) or callable(x) for x in value):
            value = dict(enumerate(value))
        if isinstance(value, Spec):
            if value.tag:
                self._add(f"{key}.{value.tag}", getattr(value, value.tag, None))
            for name in type(value).model_fields:
                self._add(f"{key}.{name}", getattr(value, name), _is_default(value, name))
        elif isinstance(value, Mapping):
            for name, item in value.items():
                self._add(f"{key}.{name}", item)
        elif isinstance(value, Cell):
            self.contents[key] = _DIGEST + _cell_digest(value)
        elif callable(value):
            self._functions[key] = value
            self.contents[key] = _SAMPLES + _signature(function_values(self._plate, value))
        elif not (value is None or isinstance(value, Section)):
            self.contents[key] = _text(value)
            self._optional.update([key] if is_default else [])

    def _differs(self, key: str, record: Mapping[str, str], now: str | None) -> bool:
        before = record.get(key)
        if key == "section.shear_factor" and now is None and _is_version_01(record):
            return before != _text(_OLD_SHEAR_FACTOR)
        if before == now or before is None or now is None:
            return before != now and not (before is None and key in self._optional)
        if key in map(_cell_key, range(len(self._sections))):
            # A section's hash may differ between versions. It shows a change only if the saved run
            # had this hash under another key, which means that cells have been swapped.
            return now in record.values()
        if now.startswith(_SAMPLES) and before.startswith(_SAMPLES):
            old, new = (json.loads(each.removeprefix(_SAMPLES)) for each in (before, now))
            return not np.allclose(old, new, rtol=0, atol=_SAME_SAMPLES * new[0])
        # Version 0.1 recorded functions at all nodes, and a list of images by its absolute names.
        if now.startswith(_SAMPLES):
            return before != self._digest_at_nodes(key)
        return before.startswith(_FILES) or not now.startswith(_FILES)

    def _digest_at_nodes(self, key: str) -> str | None:
        try:
            return _digest(evaluate(self._functions[key], self._plate.geometry.points, key))
        except InputError:
            return None

    def _changed_sections(self, points: GaussPoints) -> Iterator[str]:
        """Yield the changes that the record cannot show, by comparing with the saved sections."""
        saved = saved_sections(self._plate, self._sections, points)
        for index, (now, before) in enumerate(zip(self._sections, saved, strict=True)):
            if now is None or before is None:
                continue
            spec = now.spec if isinstance(now, PlannedSection) else None
            # Every version has recorded the hash of a single file of voxels.
            is_recorded_scan = type(spec) is Voxels and isinstance(spec.file, Path)
            is_same = (
                _is_self_contained(spec)
                or _unrefined_key(now) == _unrefined_key(before)
                or _matches_version_01(before, now)
            )
            if _laws(now) != _laws(before) or not (is_same or is_recorded_scan):
                yield f"the contents of {_cell_key(index)} differ"
            elif not is_same:
                logger.warning(
                    "The file of %s is unchanged, but the version that began this run read other "
                    "voxels from it, and the run goes on with those. Start afresh to correct them.",
                    _cell_key(index),
                )


def _is_version_01(record: Mapping[str, str]) -> bool:
    return "section.solid" not in record


def _arrays(mesh: PlateMesh) -> tuple[Any, ...]:
    return mesh.points, mesh.quads, mesh.triangles


def _cell_key(index: int) -> str:
    return f"regions.{index - 1}.cell" if index else "cell"


def _is_default(spec: Spec, name: str) -> bool:
    value, default = getattr(spec, name), type(spec).model_fields[name].default
    return type(value) is type(default) and bool(value == default)


def _is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("sca_plate.")


def _is_self_contained(spec: Any) -> bool:
    """Return whether the record holds everything that a cell is made from.

    It does not for a built section (None), a user's own code, or a file, which may name others.
    """
    layers = (each for key in ("layers", "bottom", "top") for each in getattr(spec, key, ()))
    is_built_in = _is_built_in(type(spec)) and not hasattr(spec, "file")
    return is_built_in and all(_is_self_contained(each.cell) for each in layers if each.cell)


def _unrefined_key(section: Section | PlannedSection) -> str:
    """Return the `key` that a section would have without a tolerance or any refinement."""
    return _cell_digest(section.cell, dict(section.options) | {"tolerance": None})


def _cell_digest(cell: Cell, options: Any = ()) -> str:
    """Return a `section_key` without what earlier versions did not have: the cell's `plies`, and
    all that a layer holds of its own cell beyond the elastic constants and hot spots."""
    if cell.plies or any(each.is_homogenised for each in cell.materials):
        cell = replace(cell, plies=None, materials=tuple(map(_as_elastic, cell.materials)))
    return section_key(cell, **dict(options))


def _as_elastic(material: Material) -> Material:
    if not material.is_homogenised:
        return material
    keys = "name", "density", "expansion", "compliances", "free_strains", "parts"
    return Material.from_table({"law": "homogenised"} | {x: getattr(material, x) for x in keys})


def _matches_version_01(before: Section, now: Section | PlannedSection) -> bool:
    """Return whether version 0.1 would have built `before` from the inputs of `now`. That version
    had a default shear factor, and rounded each cut voxel to a whole one or to void."""
    old, new = before.cell, now.cell
    if old.phases.shape != new.phases.shape:
        return False
    is_cut = np.zeros(new.phases.shape, bool) if new.fill is None else new.fill % 1 > 0
    phases = np.where(is_cut & (old.phases < 0), old.phases, new.phases)
    if not np.array_equal(phases, old.phases):
        return False
    rounded = replace(new, phases=phases, fill=None, layer_voxels=None)
    options = dict(now.options) | {"shear_factor": now.options.shear_factor or _OLD_SHEAR_FACTOR}
    return section_key(rounded, **options) == before.key


def _kept_from_version_01(before: Section, now: Section | PlannedSection) -> Iterator[str]:
    cell, options = now.cell, now.options
    if before.cell.fill is None and cell.fill is not None and (cell.fill % 1).any():
        yield "whole pixels at the edges of holes"
    # A sheet that is uniform through its thickness still has a shear factor of 5/6.
    is_layered = any(x is not None and np.ptp(x, axis=2).any() for x in (cell.phases, cell.fibres))
    has_old_factor = before.options.shear_factor and not options.shear_factor
    if has_old_factor and is_layered and options.theory == "mindlin":
        yield "shear factor of 5/6"


def _yielding_layers(section: Section | PlannedSection) -> int:
    return sum(each.is_homogenised and each.is_inelastic for each in section.cell.materials)


def _laws(section: Section | PlannedSection) -> set[str]:
    return {type(_as_elastic(material)).__name__ for material in section.cell.materials}


def _change(key: str, before: str | None, now: str | None) -> str:
    if before is None or now is None:
        return f"{key} was {'added' if before is None else 'removed'}"
    if any(text.startswith((_DIGEST, _FILES, _SAMPLES)) for text in (before, now)):
        return f"the contents of {key} differ"
    return f"{key} was {before} and is now {now}"


def _text(value: Any) -> str:
    if isinstance(value, Path):
        with value.open("rb") as file:
            return _DIGEST + hashlib.file_digest(file, "sha256").hexdigest()
    if isinstance(value, tuple) and any(isinstance(item, Path) for item in value):
        return _FILES + _digest(*map(_text, value))
    if isinstance(value, PlateMesh):
        sets = [part for item in value.sets.items() for part in (item[0], *vars(item[1]).values())]
        return _digest(*_arrays(value), *sets)
    if isinstance(value, np.ndarray):
        return _digest(value)
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 200 else _digest(text)


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in map(np.ascontiguousarray, parts):
        digest.update(repr(part.shape).encode() + part.tobytes())
    return _DIGEST + digest.hexdigest()


def _signature(values: FloatArray) -> str:
    """Summarise values by their norm and three sums with fixed pseudo-random weights."""
    # PCG64's raw bits are the same in every version of NumPy, unlike a `Generator`'s numbers.
    weights = np.random.PCG64(0).random_raw((3, len(values))) / 2**64 - 0.5
    sums = (weights * values).sum(axis=1)
    return json.dumps([float(np.linalg.norm(values)), *map(float, sums)])
