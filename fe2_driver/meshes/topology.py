"""How elements, edges and nodes hang together."""

import numpy as np

from sca_plate.toolkit import FloatArray, IntArray


def edge_keys(pairs: IntArray) -> IntArray:
    """One integer for each pair of nodes, the same in either order."""
    return (pairs.min(axis=1).astype(np.int64) << 32) | pairs.max(axis=1)


class Topology:
    """The sides of all elements, and the distinct edges that they lie on."""

    def __init__(self, points: FloatArray, quads: IntArray, triangles: IntArray) -> None:
        self.points = points
        self.corner_counts = np.repeat([4, 3], [len(quads), len(triangles)])
        # Sides run anticlockwise round their element, element after element.
        self.sides = np.concatenate(
            [np.stack([t, np.roll(t, -1, axis=1)], -1).reshape(-1, 2) for t in (quads, triangles)]
        )
        self.side_element = np.repeat(np.arange(len(self.corner_counts)), self.corner_counts)
        self.keys, first, self.side_edge, self.neighbour_counts = np.unique(
            edge_keys(self.sides), return_index=True, return_inverse=True, return_counts=True
        )
        self.edges = self.sides[first]
        self.on_boundary = self.neighbour_counts == 1
        self.lengths = np.hypot(*(points[self.edges[:, 1]] - points[self.edges[:, 0]]).T)

    def corner_mean(self, nodal: FloatArray) -> FloatArray:
        """The mean over each element's corners of a value per node."""
        return np.bincount(self.side_element, nodal[self.sides[:, 0]]) / self.corner_counts

    def covered(self, nodes: IntArray) -> IntArray:
        """The elements whose corners are all among `nodes`."""
        outside = np.ones(len(self.points))
        outside[nodes] = 0
        return np.flatnonzero(self.corner_mean(outside) == 0)

    def outline(self, elements: IntArray) -> IntArray:
        """The edges round a patch of elements."""
        return self.edges[self._touches(elements) == 1]

    def edges_along(self, nodes: IntArray) -> IntArray:
        """The edges of the lines that `nodes` trace, without short cuts between those lines.

        Nodes that fill an area and reach along the boundary give their boundary edges alone.
        """
        joined = np.isin(self.edges, nodes).all(axis=1)
        outer = joined & self.on_boundary
        covered = self.covered(nodes)
        is_quad = self.corner_counts[covered] == 4
        chords = self._longest_edges(covered[~is_quad])
        if outer.any() and (is_quad.any() or (self._touches(covered)[chords] == 2).any()):
            return self.edges[outer]
        short_cut = np.isin(self.edges, self.edges[outer]).all(axis=1)
        short_cut |= np.isin(np.arange(len(self.edges)), chords)
        return self.edges[outer | (joined & ~short_cut)]

    def _touches(self, elements: IntArray) -> IntArray:
        """How many of `elements` meet at each edge."""
        edges = self.side_edge[np.isin(self.side_element, elements)]
        return np.bincount(edges, minlength=len(self.edges))

    def _longest_edges(self, triangles: IntArray) -> IntArray:
        edges = self.side_edge[np.isin(self.side_element, triangles)].reshape(-1, 3)
        return edges[np.arange(len(edges)), self.lengths[edges].argmax(axis=1)]
