"""The drilling rotation, about a shell's normal, which supports and springs leave free.

Shell theory has no such unknown. The elements tie it to the membrane's own rotation with an
artificial stiffness, and it curves a triangle's sides, so constraining it would lock the membrane.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray

from ...meshes import PlateMesh
from ...meshes.facets import unit
from ...meshes.surface import FOLD
from ..bases import by_node_blocks
from ..unknowns import SHELL, unknowns_of

# Largest angle between an element's normal and that of the smooth surface. Elements that meet
# smoothly differ by at most FOLD, and the surface's normal lies halfway between them.
MAX_TILT = FOLD / 2


def node_normals(mesh: PlateMesh) -> FloatArray:
    """Return the normal (n, 3) at each node, or zero on a fold, where any rotation bends a face."""
    nodes, corners = mesh.topology.sides[:, 0], mesh.surface.corner_normals
    normals = np.zeros((len(mesh.points), 3))
    normals[nodes] = corners
    normals[nodes[np.abs(np.vecdot(normals[nodes], corners)) < np.cos(MAX_TILT)]] = 0
    return normals


def drilling_axes(mesh: PlateMesh, is_constrained: NDArray[np.bool_]) -> FloatArray:
    """Return the unit rotation (n, d) to release at each node, among constrained unknowns (n, d).

    It is the constrained rotation nearest to the normal, or zero if there is none to release. The
    rotations that remain constrained are about tangents of the surface.
    """
    axes, unknowns = np.zeros(is_constrained.shape), unknowns_of(mesh)
    constrained_axes = unknowns.rotation_axes[is_constrained[:, unknowns.rotations].any(axis=0)]
    if not (mesh.surface.normals @ constrained_axes.T).any():
        return axes  # These axes are tangent to every element, as on any flat plate.
    translations, rotations = np.hsplit(is_constrained, 2)
    normals = node_normals(mesh)
    cosines = np.linalg.norm(normals * rotations, axis=1)
    # An axis oblique to the normal is a real boundary condition if a displacement is constrained
    # with it, or if it is tangent to the surface elsewhere along the same line.
    is_oblique, nodes = cosines > np.sin(MAX_TILT), np.flatnonzero(rotations.any(axis=1))
    if not is_oblique[nodes[normals[nodes].any(axis=1)]].all():
        in_area = mesh.topology.corners_of(mesh.topology.covered(nodes))
        is_oblique &= np.isin(np.arange(len(normals)), in_area)
    is_free = (cosines > np.cos(MAX_TILT)) | (is_oblique & ~translations.any(axis=1))
    # A plane of symmetry constrains one translation and the two other rotations. It keeps both,
    # so that a half model equals the whole.
    is_free &= ~((translations != rotations).all(axis=1) & (translations.sum(axis=1) == 1))
    axes[is_free, SHELL.rotations] = unit(normals * rotations)[is_free]
    return axes


def spring_matrix(mesh: PlateMesh, stiffnesses: FloatArray) -> sparse.csr_array:
    """Return the matrix of springs (d n,) on the unknowns, less their drilling stiffness."""
    by_node = unknowns_of(mesh).by_node(stiffnesses)
    if not (axes := drilling_axes(mesh, by_node > 0)).any():
        return sparse.diags_array(stiffnesses, format="csr")
    kept = np.eye(SHELL.count) - axes[:, :, None] * axes[:, None]
    matrix = by_node_blocks(kept * by_node[:, None] @ kept).tocsr()
    matrix.eliminate_zeros()
    return matrix
