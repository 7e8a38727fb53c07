"""Where the resultants have a kink or a jump, and the jumps elsewhere, which reveal a mesh's error.

A *corner* is a node as one element has it, and is numbered as the side that starts there. Cutting
the mesh along some edges gives each side of the cut its own copy of a node: a *cut node*.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from sca_plate.toolkit import FloatArray, IntArray

from ..meshes import PlateMesh
from ..meshes.surface import FOLD
from ..meshes.topology import Topology, components, edge_keys
from .bases import PlateBasis
from .gauss_points import GaussPoints

# A field that is uniform in each element and has at most this many values is a set of regions.
MOST_STEPS = 16
# Any other field jumps where it changes this many times as much as between the elements nearby.
# A linear field reaches 1.7 of the change within a quad, and 1 of that between neighbours.
ABRUPT = 3.0
# Changes below this fraction of a field's range, or this angle in radians, may be rounding.
SMALLEST_JUMP = 0.02


def recovery_residual(basis: PlateBasis, points: GaussPoints, values: FloatArray) -> FloatArray:
    """`values` (g, ...) less the nearest field that is continuous between the `cut_nodes`."""
    functions, flat = _corner_functions(basis, points), values.reshape(len(values), -1)
    weighted = functions.T @ sparse.diags_array(points.areas)
    nodal = splu((weighted @ functions).tocsc()).solve(weighted @ flat)
    return (flat - functions @ nodal).reshape(values.shape)


def _corner_functions(basis: PlateBasis, points: GaussPoints) -> sparse.csr_array:
    """(g, m), for the m `cut_nodes`."""
    blocks, cut = [], cut_nodes(basis.mesh, points)
    for group, own in zip(basis.groups, np.split(cut, [basis.groups[0].nodes.size]), strict=False):
        shape = (len(group.nodes), *group.values.shape)
        values, nodes = (
            np.broadcast_to(x, shape).ravel()
            for x in (group.values, own.reshape(len(group.nodes), 1, -1))
        )
        starts = np.arange(0, values.size + 1, shape[2])
        blocks.append(sparse.csr_array((values, nodes, starts), (len(starts) - 1, cut.max() + 1)))
    return sparse.vstack(blocks, format="csr")


def cut_nodes(mesh: PlateMesh, points: GaussPoints) -> IntArray:
    """(corners,): the cut node of each, once the mesh is cut wherever resultants are not smooth.

    That is along the `GaussPoints.kinks`, the borders of regions, folds and junctions, and where
    the elements' axes change abruptly.
    """
    topology = mesh.topology
    pairs = side_pairs(topology)
    elements = topology.side_element[pairs]
    is_cut = np.isin(topology.keys, edge_keys(points.kinks))[topology.side_edge[pairs[0]]]
    is_cut |= np.not_equal(*points.element_maxima(points.section_index)[elements])
    for values in (points.angles, points.offsets):
        is_cut |= jumps(topology, pairs, points, values)
    if mesh.is_shell:
        is_cut |= topology.sides[pairs[0], 0] != topology.sides[pairs[1], 1]
        for vectors in (points.axes[:, 0], points.axes[:, 2]):
            is_cut |= np.vecdot(*vectors[elements]) <= np.cos(FOLD)
            is_cut |= _is_abrupt(topology, pairs, vectors, np.zeros(len(vectors)))
    elif not is_cut.any():
        return topology.sides[:, 0]
    (first, second), following = pairs[:, ~is_cut], topology.following
    links = np.hstack([[first, following[second]], [following[first], second]])
    return components(links, len(following))


def side_pairs(topology: Topology) -> IntArray:
    """(2, p): the two sides on each edge that lies between exactly two elements."""
    sides = np.flatnonzero(topology.neighbour_counts[topology.side_edge] == 2)
    return sides[np.argsort(topology.side_edge[sides], kind="stable")].reshape(-1, 2).T


def outline_sides(topology: Topology, cut: IntArray) -> IntArray:
    """The sides on the boundary of a mesh whose corners have these `cut` nodes."""
    if np.array_equal(cut, topology.sides[:, 0]):
        return np.flatnonzero(topology.on_boundary[topology.side_edge])
    keys = edge_keys(np.column_stack([cut, cut[topology.following]]))
    _, edges, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.flatnonzero(counts[edges] == 1)


def jumps(
    topology: Topology, pairs: IntArray, points: GaussPoints, values: FloatArray
) -> NDArray[np.bool_]:
    """For each of the `side_pairs`: whether the `values` (g,) jump there."""
    if not (size := np.ptp(values)):
        return np.zeros(pairs.shape[1], bool)
    highest = points.element_maxima(values)
    within = highest + points.element_maxima(-values)
    if not within.any() and len(np.unique(highest)) <= MOST_STEPS:
        return np.not_equal(*highest[topology.side_element[pairs]])
    return _is_abrupt(topology, pairs, points.element_means(values)[:, None] / size, within / size)


def _is_abrupt(
    topology: Topology, pairs: IntArray, field: FloatArray, within: FloatArray
) -> NDArray[np.bool_]:
    """Whether a `field` (elements, k) changes far more across each pair of sides than beside it.

    On each side of the edge, the change is taken round the calmest of the element's other nodes,
    and is at least that `within` the element.
    """
    elements = topology.side_element[pairs]
    changes = field[elements[0]] - field[elements[1]]
    sizes = np.linalg.norm(changes, axis=1)
    is_abrupt = sizes > np.maximum(SMALLEST_JUMP, ABRUPT * within[elements].max(axis=0))
    own, following, nodes = np.flatnonzero(is_abrupt), topology.following, topology.sides[:, 0]
    if not len(own):
        return is_abrupt
    at_nodes = sparse.csr_array((np.ones(len(nodes)), (nodes, topology.side_element)))
    for sides in pairs[:, own]:
        third = following[following[sides]]
        fourth = np.where(following[third] == sides, third, following[third])
        nearby = []
        for corners in (third, fourth):
            round_it = at_nodes[nodes[corners]]
            rows = np.arange(len(own)).repeat(np.diff(round_it.indptr))
            others = field[round_it.indices] - field[topology.side_element[sides[rows]]]
            along = np.abs(np.vecdot(others, changes[own[rows]]))
            nearby.append(np.maximum.reduceat(along, round_it.indptr[:-1]) / sizes[own])
        is_abrupt[own] &= sizes[own] > ABRUPT * np.minimum(*nearby)
    return is_abrupt
