"""The connections between the elements, edges and nodes of a mesh."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sca_plate.toolkit import FloatArray, IntArray

from .facets import quad_areas

Mask = NDArray[np.bool_]


def edge_keys(pairs: IntArray) -> IntArray:
    """Return one integer for each pair of nodes (k, 2), which does not depend on their order."""
    return (np.minimum(*pairs.T).astype(np.int64) << 32) | np.maximum(*pairs.T)


def incidence(rows: IntArray, columns: IntArray) -> sparse.csr_array:
    """Return the sparse matrix that counts how often each pair of a row and a column occurs."""
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)))


def components(links: IntArray, count: int) -> IntArray:
    """Label the connected component of each of `count` items, given the linked pairs (2, p)."""
    graph = sparse.csr_array((np.ones(links.shape[1]), tuple(links)), (count, count))
    return connected_components(graph, directed=False)[1]


def position_text(point: ArrayLike, digits: int = 6) -> str:
    """Format a point as "(1, 2.5)". A coordinate that is only rounding error is printed as 0."""
    values = np.asarray(point, float)
    values = np.where(np.abs(values) > 1e-12 * np.abs(values).max(), values, 0.0)
    return f"({', '.join(f'{x:.{digits}g}' for x in values)})"


class Topology:
    """A mesh's connections. A *side* belongs to one element; coincident sides are one *edge*."""

    def __init__(self, points: FloatArray, quads: IntArray, triangles: IntArray) -> None:
        self.points = points
        self.corner_counts = np.repeat([4, 3], [len(quads), len(triangles)])
        # Sides run anticlockwise around their element, element after element.
        self.sides = np.concatenate(
            [np.stack([t, np.roll(t, -1, axis=1)], -1).reshape(-1, 2) for t in (quads, triangles)]
        )
        self.side_element = np.repeat(np.arange(len(self.corner_counts)), self.corner_counts)
        self.keys, self.edge_side, self.side_edge, self.neighbour_counts = np.unique(
            edge_keys(self.sides), return_index=True, return_inverse=True, return_counts=True
        )
        self.edges = self.sides[self.edge_side]
        self.on_boundary = self.neighbour_counts == 1
        self.lengths = np.linalg.norm(points[self.edges[:, 1]] - points[self.edges[:, 0]], axis=1)
        self.first_sides = np.cumsum(self.corner_counts) - self.corner_counts

    @cached_property
    def following(self) -> IntArray:
        """(sides,): the index of the next side around the same element."""
        following = np.arange(1, len(self.sides) + 1)
        following[self.first_sides + self.corner_counts - 1] = self.first_sides
        return following

    @cached_property
    def four_corners(self) -> IntArray:
        """(elements, 4): the corner nodes, with a triangle's last corner repeated."""
        return self.sides[self._four_sides(), 0]

    @cached_property
    def four_edges(self) -> IntArray:
        """(elements, 4): the edge that starts at each of the `four_corners`."""
        return self.side_edge[self._four_sides()]

    def _four_sides(self) -> IntArray:
        return self.first_sides[:, None] + np.minimum(np.arange(4), self.corner_counts[:, None] - 1)

    @cached_property
    def centres(self) -> FloatArray:
        """The mean of each element's corners."""
        return np.column_stack([self.corner_mean(x) for x in self.points.T])

    @cached_property
    def areas(self) -> FloatArray:
        """(elements,): the area of each element."""
        return quad_areas(self.points[self.four_corners])

    @cached_property
    def longest_sides(self) -> FloatArray:
        """(elements,): the length of each element's longest side."""
        return np.maximum.reduceat(self.lengths[self.side_edge], self.first_sides)

    def joined_corners(self, pairs: IntArray) -> IntArray:
        """Number the node at the start of each side, if elements meet only at `pairs` (2, p)."""
        (first, second), following = pairs, self.following
        links = np.hstack([[first, following[second]], [following[first], second]])
        return components(links, len(following))

    def nodes_of(self, numbers: IntArray) -> IntArray:
        """Return the mesh's node for each number that `joined_corners` has given."""
        nodes = np.arange(numbers.max() + 1)
        nodes[numbers] = self.sides[:, 0]
        return nodes

    def sides_on(self, edges: IntArray) -> IntArray:
        """Return the indices of all element sides that lie on the given edges (k, 2)."""
        return np.flatnonzero(np.isin(self.keys, edge_keys(edges))[self.side_edge])

    def corner_mean(self, nodal: FloatArray) -> FloatArray:
        """Average a nodal value over the corners of each element."""
        return np.bincount(self.side_element, nodal[self.sides[:, 0]]) / self.corner_counts

    def covered(self, nodes: IntArray) -> IntArray:
        """Return the elements whose corners are all among `nodes`."""
        outside = np.ones(len(self.points))
        outside[nodes] = 0
        return np.flatnonzero(self.corner_mean(outside) == 0)

    def corners_of(self, elements: IntArray) -> IntArray:
        return np.unique(self.four_corners[elements])

    def outline(self, elements: IntArray) -> IntArray:
        """Return the edges (k, 2) around a patch of elements."""
        return self.edges[self.touches(elements) == 1]

    def edges_along(self, nodes: IntArray) -> IntArray:
        """Return the edges (k, 2) of the lines that `nodes` form, without diagonals between lines.

        If the nodes fill an area that reaches the boundary, return only its boundary edges.
        """
        joined = np.isin(self.edges, nodes).all(axis=1)
        outer = joined & self.on_boundary
        covered = self.covered(nodes)
        is_quad = self.corner_counts[covered] == 4
        chords = self.longest_edges(covered[~is_quad])
        if outer.any() and (is_quad.any() or (self.touches(covered)[chords] == 2).any()):
            return self.edges[outer]
        short_cut = np.isin(self.edges, self.edges[outer]).all(axis=1)
        short_cut |= np.isin(np.arange(len(self.edges)), chords)
        return self.edges[outer | (joined & ~short_cut)]

    def touches(self, elements: IntArray) -> IntArray:
        """Count how many of `elements` meet at each edge."""
        edges = self.side_edge[np.isin(self.side_element, elements)]
        return np.bincount(edges, minlength=len(self.edges))

    def longest_edges(self, triangles: IntArray) -> IntArray:
        edges = self.side_edge[self.first_sides[triangles, None] + np.arange(3)]
        return edges[np.arange(len(edges)), self.lengths[edges].argmax(axis=1)]
