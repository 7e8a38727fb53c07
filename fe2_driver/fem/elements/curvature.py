"""The membrane strain that lets the flat elements of a refined shell follow its curved surface.

On an irregular mesh, the membrane forces of flat facets do not quite balance a pressure. The
remainder bends a thin shell far more than the load itself does. It is the work of the membrane
forces on a strain that the facets leave out, which is proportional to their change of curvature.

Let z be the height of the surface above an element's plane, w the deflection, and I the
interpolation from the corners. Integrating the exact and the discrete virtual work by parts gives
the mean strain that makes them equal to the second order in the element's size:

    grad(I z) x grad(I w) - (z - I z) grad grad w - grad(z - I z) x grad(w - I w)

The first term replaces grad I(z grad w), which is what the rigid links of a warped quad give.
"""

import numpy as np

from sca_plate.toolkit import FloatArray

from .group import ElementGroup

# The second derivatives (3, 2, 2) of the deflection under a unit value of each curvature.
_HESSIANS = -np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 0.5], [0.5, 0]]])


def add_surface_curvature(strains: FloatArray, group: ElementGroup, rises: FloatArray) -> None:
    """Add that strain to B, `strains` (e, q, c, m), in the elements' axes.

    The `rises` (e, k, 3) lead from the middle of each side to the true surface.
    """
    bubbles, bubble_gradients = group.reference.bubble_functions(group.local)
    weights = group.areas / group.areas.sum(axis=1, keepdims=True)
    heights, warps = np.vecdot(rises, group.axes[:, None, 2]), group.arms[..., 2]
    gradients, positions = group.gradients, group.values @ group.corners
    # In these products, h is the component of curvature, and a and b are x or y.
    slopes = np.einsum("hab,ekb->ehka", _HESSIANS, group.corners)
    deflections = np.vecdot(slopes, group.corners[:, None]) / 2
    interpolated = np.einsum("eqak,ehk->ehqa", gradients, deflections)
    missed = np.einsum("hab,eqb->ehqa", _HESSIANS, positions) - interpolated
    of_warp = np.vecdot(gradients, warps[:, None, None]) * weights[..., None]
    of_rises = np.vecdot(group.to_plate @ bubble_gradients, heights[:, None, None])
    mean = of_warp.mT[:, None] @ interpolated - (of_rises * weights[..., None]).mT[:, None] @ missed
    mean -= np.vecdot(weights, heights @ bubbles.T)[:, None, None, None] * _HESSIANS
    mean -= (group.mean_gradients * warps[..., None]).mT[:, None] @ slopes
    coupling = np.stack(
        [mean[..., 0, 0], mean[..., 1, 1], mean[..., 0, 1] + mean[..., 1, 0]], axis=1
    )
    curvatures = np.einsum("eq,eqhm->ehm", weights, strains[:, :, 3:6])
    strains[:, :, :3] += (coupling @ curvatures)[:, None]
