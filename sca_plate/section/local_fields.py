"""The look inside a Gauss point: its fields on the 3-D cell."""

from dataclasses import dataclass, replace

import numpy as np

from ..cells.cell import Cell
from ..cells.stiffness import layer_stiffness
from ..full_field.cell_model import CellModel
from ..full_field.cell_state import CellState
from ..full_field.plate_cell.material_points import inelastic_phases, merge_voxels, thickness_rule
from ..toolkit import FloatArray


@dataclass(frozen=True)
class LocalFields:
    """The fields in the 3-D cell of one Gauss point, from `Microstate.local_fields`."""

    cell: Cell
    """The grid of nx by ny by nz voxels, with one slice for each integration point along z."""
    fields: dict[str, FloatArray]
    """The arrays by name, in the cell's axes.

    `stress` is (nx, ny, nz, 3), ordered xx, yy, xy. The others are (nx, ny, nz): the stress
    `von_mises`, the index `cluster`, and the laws' variables, such as `plastic_strain` and
    `damage`.
    """


def local_fields(cell: Cell, model: CellModel, state: CellState) -> LocalFields:
    """The fields of the one point in `state`."""
    layers, heights, weights = thickness_rule(cell)
    strains = model.law.cluster_strains(model.strains(state.strain, state.unknowns))
    stress = np.zeros((len(model.labels), len(layers), 3))
    for level, (layer, z) in enumerate(zip(layers, heights, strict=True)):
        strain = (strains[0, :3] + z * strains[0, 3:]).T
        for pixels, stiffness, _ in layer_stiffness(cell, layer):
            stress[pixels, level] = np.einsum("pab,pb->pa", stiffness, strain[model.labels[pixels]])

    fields: dict[str, FloatArray] = {"stress": stress}
    groups = zip(inelastic_phases(cell), model.law.groups, state.histories, strict=True)
    for phase, group, history in groups:
        owner = merge_voxels(cell, model.labels, phase)[1]
        voxels, points = owner >= 0, owner[owner >= 0]
        of_points = group.update(group.strains(strains), history, 0.0)[0]
        stress[voxels] = of_points[0].T[points]
        for name, values in group.material.fields(history).items():
            fields.setdefault(name, np.zeros(owner.shape))[voxels] = values[0, points]
    xx, yy, xy = np.moveaxis(stress, -1, 0)
    fields["von_mises"] = np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)
    fields["cluster"] = np.repeat(model.labels[:, None], len(layers), axis=1).astype(float)

    sliced = replace(
        cell,
        heights=cell.heights[0] + np.append(0.0, np.cumsum(weights)),
        phases=cell.phases[:, :, layers],
        fibres=None if cell.fibres is None else cell.fibres[:, :, layers],
    )
    grid = cell.phases.shape[:2]
    return LocalFields(sliced, {key: x.reshape(*grid, *x.shape[1:]) for key, x in fields.items()})
