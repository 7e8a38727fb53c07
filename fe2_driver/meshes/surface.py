"""How the elements of a shell continue each other: smooth pieces, folds, normals and curvature.

A *corner* is a node as one element has it. It is numbered as the side that starts there.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from .facets import ALONG_NORMAL, facet_normals, tangent_axes, unit
from .topology import Topology, components

# Elements that meet at more than this angle make a fold. With less, they stand for a curve.
FOLD = np.radians(35.0)


class Surface:
    def __init__(self, topology: Topology) -> None:
        self.topology, points = topology, topology.points
        self.normals = facet_normals(points[topology.four_corners])
        """(elements, 3)"""
        start, end = topology.sides.T
        self.outward = unit(
            np.cross(points[end] - points[start], self.normals[topology.side_element])
        )
        """(sides, 3): in the element's plane, and normal to the side."""
        on_edge = sparse.csr_array(
            (np.ones(len(start)), (np.arange(len(start)), topology.side_edge))
        )
        self.pairs: IntArray = np.array(sparse.triu(on_edge @ on_edge.T, 1).nonzero())
        """(2, p): every two sides that lie on one edge."""
        first, second = self.pairs
        self.kinks = 2 * np.arcsin(
            np.minimum(np.linalg.norm(self.outward[first] + self.outward[second], axis=1) / 2, 1)
        )
        """(p,): the angle by which one element turns away from the plane of the other."""
        self.agree = start[first] == end[second]
        """(p,): whether their normals are on the same side."""
        self.is_smooth = self.agree & (self.kinks < FOLD)

    def element_axes(self, directions: FloatArray | None) -> FloatArray:
        """Return each element's x, y and normal (elements, 3, 3). Its x follows its direction."""
        return tangent_axes(self.normals, directions)

    def angles_to(self, directions: FloatArray) -> FloatArray:
        """Return the angle (elements,) in degrees from each element's x to its direction."""
        return np.zeros(len(directions))

    def reversed_elements(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Those against the majority of their smooth piece, and those of a one-sided piece."""
        count, joined = len(self.normals), self.kinks < FOLD
        first, second = self.topology.side_element[self.pairs[:, joined]]
        # Each element has a top and a bottom. Its top goes on as its neighbour's top or bottom.
        crossed = count * ~self.agree[joined]
        links = np.hstack([[first, second + crossed], [first + count, second + count - crossed]])
        top, bottom = faces = components(links, 2 * count).reshape(2, count)
        votes = np.bincount(top, minlength=faces.max() + 1)
        # In a tie, the piece's first element decides.
        return 2 * votes[top] - (top > bottom) < 2 * votes[bottom], top == bottom

    def corner_groups(self, is_joined: NDArray[np.bool_]) -> IntArray:
        """(corners,): a number for each node of the mesh that is cut between all other `pairs`."""
        (first, second), following = self.pairs[:, is_joined], self.topology.following
        links = np.hstack([[first, following[second]], [following[first], second]])
        return components(links, len(following))

    @cached_property
    def smooth_nodes(self) -> IntArray:
        """The `corner_groups` of the mesh that is cut along its folds."""
        return self.corner_groups(self.is_smooth)

    @cached_property
    def corner_normals(self) -> FloatArray:
        """(corners, 3): the mean of the normals round the node, up to any fold."""
        own = self.normals[self.topology.side_element]
        sums = np.zeros_like(own)
        np.add.at(sums, self.smooth_nodes, own)
        return unit(sums)[self.smooth_nodes]

    @cached_property
    def curvatures(self) -> FloatArray:
        """(elements,): the largest turn of the normal per length, along any of its sides."""
        topology, normals = self.topology, self.corner_normals
        turns = np.linalg.norm(normals[topology.following] - normals, axis=1)
        return np.maximum.reduceat(
            turns / topology.lengths[topology.side_edge], topology.first_sides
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
