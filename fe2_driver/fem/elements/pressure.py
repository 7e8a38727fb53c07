"""Follower pressure (e, q) on the surface through the corners (e, k, 3) of shell elements."""

import numpy as np

from sca_plate.toolkit import FloatArray

from ..rotation_vectors import cross_matrices
from ..unknowns import SHELL
from .group import ElementGroup


def pressure_forces(group: ElementGroup, corners: FloatArray, pressures: FloatArray) -> FloatArray:
    """Return the corner forces (e, k, 3). They balance on a closed surface, even if it warps."""
    first, second = _tangents(group, corners)
    return group.values.T @ (np.cross(first, second) * (pressures * group.areas)[..., None])


def pressure_stiffness(
    group: ElementGroup, corners: FloatArray, pressures: FloatArray
) -> FloatArray:
    """Return the load stiffness (e, 6 k, 6 k): minus the derivative of `pressure_forces`."""
    first, second = cross_matrices(_tangents(group, corners))
    weights = (pressures * group.areas)[..., None] * group.values
    count, size = group.nodes.shape
    matrices = np.zeros((count, size, SHELL.count, size, SHELL.count))
    by_tangents = np.stack([second, -first], axis=2)
    matrices[:, :, :3, :, :3] = np.einsum(
        "eqi,eqaj,eqars->eirjs", weights, group.gradients, by_tangents, optimize=True
    )
    return matrices.reshape(count, size * SHELL.count, -1)


def _tangents(group: ElementGroup, corners: FloatArray) -> FloatArray:
    """Return the derivatives (2, e, q, 3) of the position along the element's x and y."""
    return np.moveaxis(group.gradients @ (corners - corners[:, :1])[:, None], 2, 0)
