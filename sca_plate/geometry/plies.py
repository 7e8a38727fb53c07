"""The homogenisation of a cell as a ply: its constants inside a thick stack, and its hot spots."""

import logging
from typing import Any

import numpy as np

from ..cells.cell import Cell, expands, inelastic_phases
from ..cells.grid import VOID
from ..cells.stiffness import inertia
from ..full_field.solid_cell.stacked import StackedCell
from ..materials.axes import MIRROR_SIGNS
from ..materials.homogenised import PLY_LOADS, HomogenisedPly, StoredConstituent
from ..section import storage
from ..section.discretisation import check_memory, check_solid
from ..section.narrow_features import grid_warning
from ..section.options import SectionOptions
from ..stresses.hot_spots import cell_constituents, stress_maps
from ..stresses.screening import covering, trial_loads
from ..toolkit import InputError

logger = logging.getLogger(__name__)

_OPTIONS = SectionOptions(solid=True, theory="kirchhoff", method="fft")
# The most recently used plies are kept, since layers and the variants of a study often repeat one.
_REMEMBERED = 8
_plies: dict[str, HomogenisedPly] = {}


def homogenised_ply(cell: Cell) -> HomogenisedPly:
    """Return the elastic material that stands for a cell in a layer."""
    if inelastic_phases(cell):
        logger.warning(
            "A layer that is made from a cell stays elastic: its materials neither yield nor "
            "crack. The utilisation says when they would start to."
        )
    if warning := grid_warning(cell, cell.phases.shape):
        logger.warning("%s", warning)
    key = storage.digest(repr(storage.describe(cell, _OPTIONS)), storage.cell_arrays(cell))
    ply = _plies.pop(key, None) or _homogenise(cell)
    _plies[key] = ply
    for old in list(_plies)[:-_REMEMBERED]:
        _plies.pop(old, None)
    return ply


def _homogenise(cell: Cell) -> HomogenisedPly:
    if not (cell.phases[:, :, [0, -1]] != VOID).all(axis=2).any():
        raise InputError(
            "copies of this cell would not touch in a stack. Use it as the plate's cell."
        )
    solid = StackedCell(cell, _OPTIONS.components)
    try:
        check_solid(cell)
        check_memory(solid, _OPTIONS)
    except InputError as error:
        raise InputError(error.problem) from None
    fields, constrained = solid.solid_fields
    stiffness = solid.energy(fields) / cell.thickness
    compliance = np.linalg.inv(stiffness)
    thermal = np.tensordot(fields, solid.mesh.free_strain() * solid.weights, axes=2)
    free = compliance @ thermal / (len(solid.weights) * cell.thickness)
    unit = np.tensordot(np.vstack([compliance, free]), fields, axes=1)
    unit[6] += constrained
    trials = trial_loads(stiffness, PLY_LOADS)
    trials.loads[:, :6] = trials.loads[:, :6] @ stiffness
    faces, temperatures = solid.mesh.face_stresses(unit), np.eye(PLY_LOADS)[:, 6:]
    maps = stress_maps(solid.solved_cell, faces, trials, temperatures)
    values: dict[str, Any] = {}
    if all(material.density for material in cell.materials):
        values["density"] = inertia(cell)[0] / cell.thickness
    if expands(cell):
        values["expansion"] = free[:3]
    # Drop the coupling of transverse shear to the other strains, which a plate cannot represent.
    compliance *= np.outer(MIRROR_SIGNS, MIRROR_SIGNS) > 0
    return HomogenisedPly(
        compliances=((compliance + compliance.T) / 2).tolist(),
        free_strains=(free * (MIRROR_SIGNS > 0)).tolist(),
        parts=tuple(
            StoredConstituent.of(part, covering(own, part.criterion, trials))
            for part, own in zip(cell_constituents(cell), maps, strict=False)
        ),
        name=" and ".join(part.name for part in cell_constituents(cell)),
        **values,
    )
