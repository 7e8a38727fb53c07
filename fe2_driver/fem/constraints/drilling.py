"""The rotation about a shell's normal, which supports and springs leave free.

Shell theory has no such unknown. The elements tie it to the membrane's own rotation with an
artificial stiffness, and a triangle's sides curve with it, so holding it would lock the membrane.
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

# The most by which the normal of a smooth piece's element misses that of the surface.
LEAN = FOLD / 2


def node_normals(mesh: PlateMesh) -> FloatArray:
    """(n, 3), and zero on folds, where every rotation bends one of the faces."""
    nodes, corners = mesh.topology.sides[:, 0], mesh.surface.corner_normals
    normals = np.zeros_like(mesh.points)
    normals[nodes] = corners
    normals[nodes[np.abs(np.vecdot(normals[nodes], corners)) < np.cos(LEAN)]] = 0
    return normals


def drilling_axes(mesh: PlateMesh, is_held: NDArray[np.bool_]) -> FloatArray:
    """(n, d): at each node, the unit rotation to leave free among some held unknowns (n, d).

    It is the held rotation nearest to the normal, and zero if there is none to free. The rotations
    that remain held are about tangents of the surface.
    """
    axes = np.zeros(is_held.shape)
    if not (mesh.is_shell and is_held[:, SHELL.rotations].any()):
        return axes
    moves, turns = np.hsplit(is_held, 2)
    normals = node_normals(mesh)
    cosines = np.linalg.norm(normals * turns, axis=1)
    # An axis oblique to the normal is a real boundary condition if a displacement is held with it,
    # or if it is a tangent elsewhere along the same line.
    is_oblique, nodes = cosines > np.sin(LEAN), np.flatnonzero(turns.any(axis=1))
    if not is_oblique[nodes[normals[nodes].any(axis=1)]].all():
        in_area = mesh.topology.corners_of(mesh.topology.covered(nodes))
        is_oblique &= np.isin(np.arange(len(normals)), in_area)
    is_free = (cosines > np.cos(LEAN)) | (is_oblique & ~moves.any(axis=1))
    # On a plane of symmetry the membrane does not rotate, and a half model must equal the whole.
    is_free &= ~((moves != turns).all(axis=1) & (moves.sum(axis=1) == 1))
    axes[is_free, SHELL.rotations] = unit(normals * turns)[is_free]
    return axes


def spring_matrix(mesh: PlateMesh, stiffnesses: FloatArray) -> sparse.csr_array:
    """(d n, d n): springs (d n,) on the unknowns, without their hold on the drilling rotation."""
    by_node = unknowns_of(mesh).by_node(stiffnesses)
    if not (axes := drilling_axes(mesh, by_node > 0)).any():
        return sparse.diags_array(stiffnesses, format="csr")
    kept = np.eye(SHELL.count) - axes[:, :, None] * axes[:, None]
    matrix = by_node_blocks(kept * by_node[:, None] @ kept).tocsr()
    matrix.eliminate_zeros()
    return matrix
