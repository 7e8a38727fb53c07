"""The lines across which resultants are not smooth, and the recovery estimate of a mesh's error.

A *corner* is one node of one element, and has the number of the side that starts there. Cutting
the mesh along those lines gives each side of the cut its own copy of a node: a *cut node*.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from ..meshes import PlateMesh
from ..meshes.surface import FOLD
from ..meshes.topology import Topology, edge_keys, incidence
from .elements.group import QUAD, TRIANGLE
from .gauss_points import GaussPoints

# A field that is uniform in each element, with at most this many values, jumps at every change.
# Chosen: larger values admit more regions, but cut up a smooth field that is given per element.
MOST_LEVELS = 16
# Any other field jumps where it changes this many times as much as it does nearby. Chosen above the
# ratio of a linear field, which is sqrt(3) against the change between a quad's Gauss points.
ABRUPT = 3.0
# Smallest jump, as a fraction of a field's range or in radians. Chosen to ignore rounded inputs.
SMALLEST_JUMP = 0.02
# The mass matrix divided by its row sums has eigenvalues from 1/9 to 1. Chebyshev's iteration on
# that range halves the error of the projection in each step, and needs no factorisation.
_CHEBYSHEV_ROOTS = (5 + 4 * np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 9


class Recovery:
    """The L2 projection of values at the g Gauss points on continuous fields of the cut mesh."""

    def __init__(self, mesh: PlateMesh, points: GaussPoints) -> None:
        # An element has as many Gauss points as corners, so the two are numbered alike.
        cut, counts = cut_nodes(mesh, points), mesh.topology.corner_counts
        values, nodes = [], []
        for shape, own in zip((QUAD, TRIANGLE), np.split(cut, [mesh.quads.size]), strict=True):
            table = shape.corner_functions(shape.gauss_points)[0]
            values.append(np.tile(table.ravel(), len(own) // len(table)))
            nodes.append(own.reshape(-1, len(table)).repeat(len(table), axis=0).ravel())
        starts = np.append(0, np.cumsum(counts.repeat(counts)))
        self._functions = sparse.csr_array((np.concatenate(values), np.concatenate(nodes), starts))
        weighted = self._functions.T.tocsr()
        weighted.data *= points.areas[weighted.indices]
        weighted.data /= weighted.sum(axis=1).repeat(np.diff(weighted.indptr))
        self._means, self._mass = weighted, weighted @ self._functions

    def residual(self, values: FloatArray) -> FloatArray:
        """Return `values` (g, ...) less their projection."""
        flat = values.reshape(len(values), -1)
        nodal = means = self._means @ flat
        for eigenvalue in _CHEBYSHEV_ROOTS:
            nodal = nodal + (means - self._mass @ nodal) / eigenvalue
        return (flat - self._functions @ nodal).reshape(values.shape)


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
