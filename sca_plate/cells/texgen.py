"""Textiles modelled in TexGen."""

import math
from pathlib import Path
from typing import ClassVar

import numpy as np
from pydantic import field_validator

from ..materials.base import AnyMaterial
from ..toolkit import FilePath, InputError, under
from .cell import Cell, CellSpec
from .grid import even_heights
from .readers.guard import reading
from .readers.texgen_files import TexGenMesh, read_inp, read_vtu

_READERS = {".inp": read_inp, ".vtu": read_vtu}


class TexGen(CellSpec):
    """A cell from a voxel export of TexGen. Only the geometry and fibre directions are read."""

    kind: ClassVar[str] = "texgen"

    file: FilePath
    """A `.vtu` file, or an `.inp` file with its `.ori` and `.eld` in the same folder."""
    yarn: AnyMaterial
    """The `Material` of the yarns. Its axis 1 follows the fibres."""
    matrix: AnyMaterial
    """The `Material` of all other voxels."""

    @field_validator("file")
    @classmethod
    def _check_suffix(cls, path: Path) -> Path:
        if path.suffix.lower() not in _READERS:
            raise InputError(
                f"{path} is neither .inp nor .vtu. Name the voxel mesh that TexGen exports."
            )
        return path

    def build(self) -> Cell:
        with under("file"):
            mesh = _READERS[self.file.suffix.lower()](self.file)
            with reading(self.file, "a voxel mesh from TexGen"):
                return self._cell(mesh)

    def _cell(self, mesh: TexGenMesh) -> Cell:
        shape, (*size, thickness) = mesh.grid.shape, mesh.grid.size
        count = math.prod(shape)
        if len(mesh.in_yarn) < count and not mesh.in_yarn.all():
            raise InputError(
                f"it has matrix elements, but fills only {len(mesh.in_yarn):,} of its grid's "
                f"{count:,} voxels. Export both yarns and matrix, or the yarns alone."
            )
        if not mesh.in_yarn.any():
            raise InputError("it has no yarn elements. Export it with the yarns.")
        yarn_voxels = mesh.grid.voxels[mesh.in_yarn]
        phases = np.zeros(count, dtype=np.int8)
        phases[yarn_voxels] = 1
        fibres = np.tile([1.0, 0.0, 0.0], (count, 1))
        fibres[yarn_voxels] = mesh.fibres[mesh.in_yarn]
        try:
            return Cell(
                size=(size[0], size[1]),
                heights=even_heights(thickness, shape[2]),
                phases=phases.reshape(shape),
                materials=(self.matrix, self.yarn),
                fibres=fibres.reshape(*shape, 3),
                yarn_fraction=phases.mean(),
            )
        except InputError as error:
            raise InputError(error.problem) from None
