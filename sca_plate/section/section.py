"""A cell made ready for a plate: its offline tensors, shared by all Gauss points."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..cells.cell import Cell, CellSpec
from ..cells.stiffness import inertia
from ..full_field.cell_model import CellModel
from ..full_field.plate_cell.material_points import inelastic_phases
from ..toolkit import FloatArray, InputError, Progress, Stopwatch, require_memory
from . import storage
from .cache import cached_model, content_key
from .microstate import Microstate
from .options import SectionOptions


@dataclass(frozen=True, eq=False)
class Section:
    """The immutable result of the offline stage. Made by `build_section` or `load_section`."""

    cell: Cell = field(repr=False)
    options: SectionOptions
    _model: CellModel = field(repr=False)
    offline_seconds: float = 0.0
    """The time that building or loading took, without imports and compilation."""

    @property
    def stiffness(self) -> FloatArray:
        """The elastic ABD-S, (8, 8); or (6, 6) for Kirchhoff."""
        return self._model.stiffness.copy()

    @property
    def is_linear(self) -> bool:
        return not self._model.law.groups

    @property
    def softens(self) -> bool:
        """Whether a law has damage, so that the tangent may be indefinite."""
        return self._model.law.softens

    @cached_property
    def key(self) -> str:
        """A hash of the cell, its materials and the options."""
        return content_key(self.cell, self.options)

    @property
    def bytes_per_point(self) -> int:
        """The memory that a microstate takes for each Gauss point."""
        model = self._model
        state = sum(values.nbytes for values in model.initial_state(1).arrays())
        return 2 * state + 4 * model.components * (model.unknown_count + 2 * model.components)

    def inertia(self) -> FloatArray:
        """(3,): the integrals through the thickness of the density times 1, z and z^2."""
        return inertia(self.cell)

    def microstate(self, n: int) -> Microstate:
        """The history of `n` unloaded Gauss points."""
        if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 0:
            raise InputError(f"{n!r} is not a number of Gauss points. Give a whole number.", "n")
        require_memory(
            int(n) * self.bytes_per_point,
            f"the history of {n:,} Gauss points",
            'Use a coarser mesh or fewer clusters; method = "fft" suits only a few points.',
        )
        return Microstate(self.cell, self._model, int(n))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file for `load_section`. It replaces nothing but another section."""
        storage.check_replaceable(Path(path))
        try:
            storage.write(Path(path), self.cell, self.options, self._model)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else error
            raise InputError(f"cannot write {path}: {reason}. Choose another place.") from None


def build_section(
    cell: Cell | CellSpec, *, cache: bool = True, progress: Progress | None = None, **options: Any
) -> Section:
    """Run the offline stage, or fetch it from the cache. `options` are as in `SectionOptions`."""
    chosen, voxels = SectionOptions(**options), _voxels(cell)
    softens = any(law.softens for law in inelastic_phases(voxels).values())
    if chosen.method == "modal" and softens and not voxels.is_laminate:
        raise InputError(
            '"modal" cannot follow cracks, and would overestimate the strength of a cell with '
            'damage by about a third. Use "sca".',
            "method",
        )
    model, seconds = cached_model(voxels, chosen, progress, cache)
    return Section(voxels, chosen, model, seconds)


def section_key(cell: Cell | CellSpec, **options: Any) -> str:
    """The `key` that `build_section` would give its section."""
    return content_key(_voxels(cell), SectionOptions(**options))


def load_section(path: str | os.PathLike[str]) -> Section:
    """Open a file written by `Section.save`."""
    with Stopwatch().running() as watch:
        cell, options, model = storage.read(Path(path))
    return Section(cell, options, model, watch.seconds)


def _voxels(cell: Cell | CellSpec) -> Cell:
    return cell if isinstance(cell, Cell) else CellSpec.from_table(cell).build()
