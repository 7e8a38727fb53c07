"""The lines across which resultants are not smooth, and the recovery estimate of a mesh's error.

A *corner* is one node of one element, and has the number of the side that starts there. Cutting
the mesh along those lines gives each side of the cut its own copy of a node: a *cut node*.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from sca_plate.toolkit import FloatArray, IntArray

from ..meshes import PlateMesh
from ..meshes.surface import FOLD
from ..meshes.topology import Topology, edge_keys, incidence
from .bases import PlateBasis
from .gauss_points import GaussPoints

# A field that is uniform in each element, with at most this many values, jumps at every change.
# Chosen: larger values admit more regions, but cut up a smooth field that is given per element.
MOST_LEVELS = 16
# Any other field jumps where it changes this many times as much as it does nearby. Chosen above the
# ratio of a linear field, which is sqrt(3) against the change between a quad's Gauss points.
ABRUPT = 3.0
# Smallest jump, as a fraction of a field's range or in radians. Chosen to ignore rounded inputs.
SMALLEST_JUMP = 0.02


def recovery_residual(basis: PlateBasis, points: GaussPoints, values: FloatArray) -> FloatArray:
    """Return `values` (g, ...) less their L2 projection on continuous fields of the cut mesh."""
    functions, flat = _corner_functions(basis, points), values.reshape(len(values), -1)
    weighted = functions.T @ sparse.diags_array(points.areas)
    nodal = splu((weighted @ functions).tocsc()).solve(weighted @ flat)
    return (flat - functions @ nodal).reshape(values.shape)


def _corner_functions(basis: PlateBasis, points: GaussPoints) -> sparse.csr_array:
    """Return the values (g, m) at the Gauss points of the shape functions of the m cut nodes."""
    blocks, cut = [], cut_nodes(basis.mesh, points)
    for group, own in zip(basis.groups, np.split(cut, [basis.groups[0].nodes.size]), strict=False):
        shape = (len(group.nodes), *group.values.shape)
        values = np.broadcast_to(group.values, shape).ravel()
        nodes = np.broadcast_to(own.reshape(shape[0], 1, -1), shape).ravel()
        starts = np.arange(0, values.size + 1, shape[2])
        blocks.append(sparse.csr_array((values, nodes, starts), (len(starts) - 1, cut.max() + 1)))
    return sparse.vstack(blocks, format="csr")


def cut_nodes(mesh: PlateMesh, points: GaussPoints) -> IntArray:
    """Cut the mesh wherever resultants are not smooth, and return the cut node of each corner.

    The cuts follow the `GaussPoints.kinks`, borders of regions, folds, junctions, and lines where
    the elements' axes change abruptly.
    """
    topology = mesh.topology
    pairs = side_pairs(topology)
    elements = topology.side_element[pairs]
    is_cut = np.isin(topology.keys, edge_keys(points.kinks))[topology.side_edge[pairs[0]]]
    is_cut |= np.not_equal(*points.element_maxima(points.section_index)[elements])
    for values in (points.angles, points.offsets):
        is_cut |= jumps(topology, pairs, points, values)
    # Neighbours whose normals are on opposite faces run along their edge in the same direction.
    is_cut |= topology.sides[pairs[0], 0] != topology.sides[pairs[1], 1]
    for vectors in (points.axes[:, 0], points.axes[:, 2]):
        if (vectors != vectors[0]).any():
            is_cut |= np.vecdot(*vectors[elements]) <= np.cos(FOLD)
            is_cut |= _is_abrupt(topology, pairs, vectors, np.zeros(len(vectors)))
    if not is_cut.any() and topology.neighbour_counts.max() <= 2:
        return mesh.surface.smooth_nodes
    return topology.joined_corners(pairs[:, ~is_cut])


def side_pairs(topology: Topology) -> IntArray:
    """Return the two sides (2, p) on each edge that lies between exactly two elements."""
    sides = np.flatnonzero(topology.neighbour_counts[topology.side_edge] == 2)
    return sides[np.argsort(topology.side_edge[sides], kind="stable")].reshape(-1, 2).T


def outline_sides(topology: Topology, cut: IntArray) -> IntArray:
    """Return the sides on the *outline* of a cut mesh: its boundary and both sides of each cut."""
    if np.array_equal(cut, topology.sides[:, 0]):
        return np.flatnonzero(topology.on_boundary[topology.side_edge])
    keys = edge_keys(np.column_stack([cut, cut[topology.following]]))
    _, edges, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.flatnonzero(counts[edges] == 1)


def jumps(
    topology: Topology, pairs: IntArray, points: GaussPoints, values: FloatArray
) -> NDArray[np.bool_]:
    """Return whether the `values` (g,) jump across each of the `side_pairs`."""
    if not (size := np.ptp(values)):
        return np.zeros(pairs.shape[1], bool)
    highest = points.element_maxima(values)
    within = highest + points.element_maxima(-values)
    if not within.any() and len(np.unique(highest)) <= MOST_LEVELS:
        return np.not_equal(*highest[topology.side_element[pairs]])
    return _is_abrupt(topology, pairs, points.element_means(values)[:, None] / size, within / size)


def _is_abrupt(
    topology: Topology, pairs: IntArray, field: FloatArray, within: FloatArray
) -> NDArray[np.bool_]:
    """Return whether a `field` (elements, k) changes far more across each edge than beside it.

    The change must be `ABRUPT` times the change `within` each of the two elements, and `ABRUPT`
    times the change among the elements around one of its nodes that is not on the edge.
    """
    elements = topology.side_element[pairs]
    changes = field[elements[0]] - field[elements[1]]
    sizes = np.linalg.norm(changes, axis=1)
    is_abrupt = sizes > np.maximum(SMALLEST_JUMP, ABRUPT * within[elements].max(axis=0))
    own, following, nodes = np.flatnonzero(is_abrupt), topology.following, topology.sides[:, 0]
    if not len(own):
        return is_abrupt
    at_nodes = incidence(nodes, topology.side_element)
    for sides in pairs[:, own]:
        third = following[following[sides]]
        fourth = np.where(following[third] == sides, third, following[third])
        nearby = []
        for corners in (third, fourth):
            around = at_nodes[nodes[corners]]
            rows = np.arange(len(own)).repeat(np.diff(around.indptr))
            others = field[around.indices] - field[topology.side_element[sides[rows]]]
            along = np.abs(np.vecdot(others, changes[own[rows]]))
            nearby.append(np.maximum.reduceat(along, around.indptr[:-1]) / sizes[own])
        is_abrupt[own] &= sizes[own] > ABRUPT * np.minimum(*nearby)
    return is_abrupt
