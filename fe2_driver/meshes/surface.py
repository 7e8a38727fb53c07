"""The surface that a mesh's elements form: its smooth pieces, folds, normals and curvature.

A *corner* is one node of one element. It has the index of the element's side that starts there.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from .facets import ALONG_NORMAL, facet_normals, tangent_axes, unit
from .topology import Topology, components

# Elements that meet at more than this angle form a fold, and otherwise approximate a curved
# surface. Chosen, not fitted: a cylinder of 12 elements (30 degrees) is smooth, a 45-degree chamfer
# is not.
FOLD = np.radians(35.0)


class Surface:
    """The normals of a shell's elements, and the angles at which the elements meet."""

    def __init__(self, topology: Topology) -> None:
        self.topology, points = topology, topology.points
        self.normals = facet_normals(points[topology.four_corners])
        """(elements, 3): the unit normal of each element."""
        start, end = topology.sides.T
        self.outward = unit(
            np.cross(points[end] - points[start], self.normals[topology.side_element])
        )
        """(sides, 3): the outward unit normal of each side, in its element's plane."""
        on_edge = sparse.csr_array(
            (np.ones(len(start)), (np.arange(len(start)), topology.side_edge))
        )
        self.pairs: IntArray = np.array(sparse.triu(on_edge @ on_edge.T, 1).nonzero())
        """(2, p): every pair of element sides that lie on the same edge."""
        first, second = self.pairs
        self.kinks = 2 * np.arcsin(
            np.minimum(np.linalg.norm(self.outward[first] + self.outward[second], axis=1) / 2, 1)
        )
        """(p,): the angle in radians between the elements of each pair, 0 if they are coplanar."""
        self.agree = start[first] == end[second]
        """(p,): whether the normals of each pair point to the same side of the surface."""
        self.is_smooth = self.agree & (self.kinks < FOLD)

    def element_axes(self, directions: FloatArray | None) -> FloatArray:
        """Return each element's x, y and normal (elements, 3, 3). Its x follows its direction."""
        return tangent_axes(self.normals, directions)

    def angles_to(self, directions: FloatArray) -> FloatArray:
        """Return the angle (elements,) in degrees from each element's x to its direction."""
        return np.zeros(len(directions))

    def reversed_elements(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return two masks: elements that oppose their smooth piece, and one-sided pieces."""
        count, joined = len(self.normals), self.kinks < FOLD
        first, second = self.topology.side_element[self.pairs[:, joined]]
        # Link each element's top and bottom faces to the neighbours' faces that continue them.
        crossed = count * ~self.agree[joined]
        links = np.hstack([[first, second + crossed], [first + count, second + count - crossed]])
        top, bottom = faces = components(links, 2 * count).reshape(2, count)
        votes = np.bincount(top, minlength=faces.max() + 1)
        # In a tie, the piece's first element decides.
        return 2 * votes[top] - (top > bottom) < 2 * votes[bottom], top == bottom

    @cached_property
    def smooth_nodes(self) -> IntArray:
        """(corners,): the node of each corner, in the mesh that is cut along its folds."""
        (first, second), following = self.pairs[:, self.is_smooth], self.topology.following
        links = np.hstack([[first, following[second]], [following[first], second]])
        return components(links, len(following))

    @cached_property
    def corner_normals(self) -> FloatArray:
        """(corners, 3): the mean normal of the elements round a node, without crossing a fold."""
        own = self.normals[self.topology.side_element]
        sums = np.zeros_like(own)
        np.add.at(sums, self.smooth_nodes, own)
        return unit(sums)[self.smooth_nodes]

    @cached_property
    def curvatures(self) -> FloatArray:
        """(elements,): the largest rotation of the normal per length, along any of the sides."""
        topology, normals = self.topology, self.corner_normals
        rotations = np.linalg.norm(normals[topology.following] - normals, axis=1)
        return np.maximum.reduceat(
            rotations / topology.lengths[topology.side_edge], topology.first_sides
        )


class FlatSurface(Surface):
    """The x-y plane, so that code for shells also serves a flat plate, at almost no cost.

    It has no folds, so it lists no `pairs` of sides and has no `outward` vectors.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology, count = topology, len(topology.corner_counts)
        self.normals = np.broadcast_to([0.0, 0.0, 1.0], (count, 3))
        self.corner_normals = np.broadcast_to(self.normals[0], (len(topology.sides), 3))
        self.smooth_nodes, self.curvatures = topology.sides[:, 0], np.zeros(count)
        self.pairs, self.kinks = np.empty((2, 0), int), np.empty(0)
        self.agree = self.is_smooth = np.empty(0, bool)

    def element_axes(self, directions: FloatArray | None) -> FloatArray:
        """Return the global axes for every element, whatever its direction."""
        return np.broadcast_to(np.eye(3), (len(self.normals), 3, 3))

    def angles_to(self, directions: FloatArray) -> FloatArray:
        """Return the angle in degrees from x to each direction, or NaN if that is along z."""
        angles = np.degrees(np.arctan2(directions[:, 1], directions[:, 0]))
        return np.where(np.abs(unit(directions)[:, 2]) > np.cos(ALONG_NORMAL), np.nan, angles)
