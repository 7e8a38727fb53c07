"""The membrane strain that lets the flat elements of a refined shell follow its curved surface.

On an irregular mesh, the membrane forces of flat facets do not quite balance a pressure at the
nodes. The remainder dents a thin shell, and may bend it far more than the load itself does. With
the strain of shallow-shell theory, grad z x grad w, a uniform membrane force balances at each node.
Here z is the height of the true surface above an element's plane, and w the deflection.

A side that rises above the plane also moves sideways when it rotates. That term cancels between
neighbours, and keeps a rigid rotation free of strain. Only the mean over the element is added.
"""

import numpy as np

from sca_plate.toolkit import FloatArray

from ..unknowns import DEFLECTION, PLATE
from .group import ElementGroup


def curvature_strains(group: ElementGroup, rises: FloatArray) -> FloatArray:
    """Return the operator (e, 3, 5 k) from a plate's unknowns to the strain, in element axes.

    The `rises` (e, k, 3) lead from the middle of each side to the true surface.
    """
    weights = (group.areas / group.areas.sum(axis=1, keepdims=True))[..., None, None]
    heights, warps = np.vecdot(rises, group.axes[:, None, 2]), group.arms[..., 2]
    of_sides = group.to_plate @ group.reference.bubble_functions(group.local)[1]
    of_sides = weights * of_sides * heights[:, None, None]
    slopes = (of_sides + weights * group.gradients * warps[:, None, None]).sum(axis=3)
    # The mean of the displacement gradient (e, 2, 2, k, 5), for each unknown of each corner.
    mean = np.zeros((len(warps), 2, 2, warps.shape[1], PLATE.count))
    mean[..., DEFLECTION] = np.einsum("eqa,eqbk->eabk", slopes, group.gradients)[..., None]
    of_sides = of_sides.sum(axis=1)
    arms = (of_sides + np.roll(of_sides, 1, axis=2)) / 2
    # A warped quad's rigid links add a mean strain of their own. The slopes include the warp, so
    # that strain is taken out here.
    arms += group.mean_gradients.mT * warps[:, None]
    mean[..., PLATE.rotations] = arms[:, :, None, :, None] * np.eye(2)[:, None]
    rows = np.stack([mean[:, 0, 0], mean[:, 1, 1], mean[:, 0, 1] + mean[:, 1, 0]], axis=1)
    return rows.reshape(len(rows), 3, -1)
