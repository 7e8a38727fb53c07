"""Textiles modelled in TexGen."""

import logging
import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator

from ..cells.cell import Cell, CellSpec
from ..cells.grid import Mask, check_grid, even_heights
from ..cells.readers.files import INP, VTU, format_of, reading
from ..cells.readers.texgen_decks import read_inp
from ..cells.readers.texgen_meshes import TexGenMesh, read_vtu
from ..materials.base import AnyMaterial
from ..toolkit import FilePath, FloatArray, InputError, under

logger = logging.getLogger(__name__)

_READERS = {INP: read_inp, VTU: read_vtu}
# A margin of matrix above and below the yarns gets a warning from this fraction of the thickness.
# It lowers the moduli by as much. Chosen: less may be only the error of measuring it from voxels.
NOTABLE_MARGIN = 0.05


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
    def _check_format(cls, path: Path) -> Path:
        _format(path)
        return path

    def build(self) -> Cell:
        with under("file"):
            mesh = _READERS[_format(self.file)](self.file)
            with reading(self.file, "a voxel mesh from TexGen"):
                return self._cell(mesh)

    def _cell(self, mesh: TexGenMesh) -> Cell:
        _check_filled(mesh, self.file.name)
        shape, (length, width, thickness) = mesh.grid.shape, mesh.grid.size
        fibres = np.tile([1.0, 0.0, 0.0], (math.prod(shape), 1))
        phases = np.zeros(len(fibres), dtype=np.int8)
        yarn_voxels = mesh.grid.voxels[mesh.in_yarn]
        phases[yarn_voxels], fibres[yarn_voxels] = 1, mesh.fibres[mesh.in_yarn]
        # The number of copies along y after which a staggered domain lines up again.
        boxes = shape[0] // math.gcd(shape[0], mesh.stagger)
        check_grid((shape[0], boxes * shape[1], shape[2]))
        if boxes > 1:
            said = "%s is a staggered domain. The cell is %d copies along y, each moved along x."
            logger.info(said, self.file.name, boxes)
        phases = _repeated(phases.reshape(shape), mesh.stagger, boxes)
        fibres = _repeated(fibres.reshape(*shape, 3), mesh.stagger, boxes)
        _check_faces(phases == 1, fibres, self.file.name)
        _check_margin(mesh, self.file.name)
        _check_unread(mesh, self.file.name)
        try:
            return Cell(
                size=(length, boxes * width),
                heights=even_heights(thickness, shape[2]),
                phases=phases,
                materials=(self.matrix, self.yarn),
                fibres=fibres,
                yarn_fraction=phases.mean(),
            )
        except InputError as error:
            raise InputError(error.problem) from None


def _format(path: Path) -> str:
    fix = "It is neither .inp nor .vtu: name the voxel mesh that TexGen exports."
    return format_of(path, _READERS, fix)


def _check_filled(mesh: TexGenMesh, name: str) -> None:
    count = math.prod(mesh.grid.shape)
    if not mesh.in_yarn.any():
        raise InputError("it has no yarn elements. Export it with the yarns.")
    if len(mesh.in_yarn) == count:
        return
    if not mesh.in_yarn.all():
        raise InputError(
            f"it has matrix elements, but fills only {len(mesh.in_yarn):,} of its grid's "
            f"{count:,} voxels. Export a box, with both yarns and matrix or with the yarns alone."
        )
    logger.info("%s has the yarns alone, and `matrix` fills the rest of its box.", name)
    if not mesh.grid.has_all_nodes:
        logger.warning("%s lacks the matrix's nodes, so the cell ends at its yarns.", name)


def _check_margin(mesh: TexGenMesh, name: str) -> None:
    """Warn of a margin of matrix. The distances to the yarns show even one thinner than a voxel."""
    layers, thickness = mesh.grid.shape[2], mesh.grid.size[2]
    centres = (mesh.grid.voxels[mesh.in_yarn] % layers + 0.5) / layers
    depths = -mesh.distances[mesh.in_yarn] / thickness
    reach = depths if np.isfinite(depths).all() and depths.max() > 0 else 0.5 / layers
    filled = min((centres + reach).max(), 1) - max((centres - reach).min(), 0)
    if filled < 1 - NOTABLE_MARGIN:
        logger.warning(
            "In %s, the yarns span about %.3g of the domain's height of %.3g. The margin of matrix "
            "counts as thickness, which lowers the moduli and the fibre fraction. If the real ply "
            "has none, export a domain that ends at the yarns.",
            *(name, filled * thickness, thickness),
        )


def _check_unread(mesh: TexGenMesh, name: str) -> None:
    has_fractions = (mesh.fibre_fractions[mesh.in_yarn] > 0).any()
    if unread := ["moduli"] * mesh.has_moduli + ["fibre volume fractions"] * bool(has_fractions):
        said = "The %s in %s are not read. The cell has the constants of `yarn` and `matrix`."
        logger.warning(said, " and ".join(unread), name)


def _repeated(box: NDArray[Any], shift: int, count: int) -> NDArray[Any]:
    """Return `count` copies of a box along y, each moved along x by `shift` voxels more."""
    copies = (np.roll(box, index * shift, axis=0) for index in range(count))
    return box if count == 1 else np.concatenate(list(copies), axis=1)


def _check_faces(in_yarn: Mask, fibres: FloatArray, name: str) -> None:
    """Warn if yarns break off at the cell's faces, as in an export of only part of a unit cell."""
    for axis, letter in enumerate("xy"):
        # Yarns within 45° of this axis (a cosine of 0.7) change little between slices, and should
        # change no more across the face. The margins 1.5 and 0.02 are chosen, not fitted.
        layers = np.moveaxis(in_yarn & (np.abs(fibres[..., axis]) > 0.7), axis, 0)
        seam, *steps = (layers != np.roll(layers, 1, axis=0)).mean(axis=(1, 2))
        if len(steps) > 2 and seam > 1.5 * max(steps) + 0.02:
            logger.warning(
                "In %s, the yarns differ over %.0f %% of the two faces across %s. It is repeated "
                "as it is, so check that it is a whole unit cell.",
                *(name, 100 * seam, letter),
            )
