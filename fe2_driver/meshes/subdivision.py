"""Local refinement of a mesh, on its true surface.

The elements of the base mesh are divided into *leaves*. A quad is halved in either direction, so
that a boundary layer is refined only across its width, and a triangle is divided into four. A side
of a leaf may have one *hanging node*, which belongs to two smaller neighbours. The mesh that is
solved has none: each such leaf is replaced by transition elements. Only leaves are divided, and
never transitions, so the elements keep their quality at any depth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sca_plate.toolkit import FloatArray, IntArray

from .facets import quad_areas
from .mesh import Origin, PlateMesh
from .topology import Mask, edge_keys
from .true_shape import TrueShape, true_shape

# A quad is halved, and gets no transition, if a hanging node's side is this many times its height.
# Chosen above 2, so that a rhombus of 30 degrees passes. More would give very obtuse triangles.
MAX_ASPECT = 2.5

# The local coordinates of the corners of a quad and of a triangle, which repeats its last corner.
_CORNERS = np.array([[[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 0], [1, 0], [0, 1], [0, 1]]], float)
# A pattern lists the corners of the pieces of a leaf. 0 to 3 are the leaf's corners, 4 to 7 the
# middles of its sides, and 8 its centre. The sides of a triangle are 0, 1 and 3.
_HALVES = [[0, 4, 6, 3], [4, 1, 2, 6]], [[0, 1, 5, 7], [7, 5, 2, 3]]
_QUARTERS = [[0, 4, 7, 7], [4, 1, 5, 5], [7, 5, 2, 2], [5, 7, 4, 4]]
_WHOLE = [[0, 1, 2, 3]]
# The transitions of a triangle, by the side that has the hanging node.
_BISECTED = {
    0: [[0, 4, 2, 2], [4, 1, 2, 2]],
    1: [[0, 1, 5, 5], [0, 5, 2, 2]],
    3: [[0, 1, 7, 7], [1, 2, 7, 7]],
}
# The transitions of a quad with a hanging node on side 0, and on sides 0 and 1.
_FAN, _CORNER = (
    [[0, 4, 3, 3], [4, 2, 3, 3], [4, 1, 2, 2]],
    [[0, 4, 8, 3], [4, 1, 5, 8], [8, 5, 2, 3]],
)


@dataclass(frozen=True, eq=False)
class Subdivision:
    """A base mesh divided into e leaves. New nodes are appended, so nodes keep their numbers."""

    base: PlateMesh
    shape: TrueShape
    points: FloatArray
    """(n, 2 or 3): the nodes of the leaves. The `mesh` has these first, and may have more."""
    leaves: IntArray
    """(e, 4): the corner nodes. A triangle repeats its last."""
    parents: IntArray
    """(e,): the element of the base mesh that each leaf lies in."""
    local: FloatArray
    """(e, 4, 2): the coordinates of the corners in that element."""
    halved: IntArray
    """(2, m): the sorted keys of all edges that have been halved, and their middle nodes."""

    @classmethod
    def of(cls, mesh: PlateMesh, lines: Sequence[IntArray] = ()) -> Self:
        """Start from a mesh. `lines` are the edges (k, 2) of each line that the model uses."""
        topology, none = mesh.topology, np.empty((2, 0), np.int64)
        local = _CORNERS[(topology.corner_counts == 3).astype(int)]
        leaves, parents = topology.four_corners.astype(np.int64), np.arange(mesh.element_count)
        return cls(mesh, true_shape(mesh, lines), mesh.points, leaves, parents, local, none)

    def uniform(self) -> Self:
        """Return the subdivision with every element halved in both directions."""
        return self.split(np.ones((1, 2), bool), keeps_directions=True)

    def split(self, flags: Mask, *, keeps_directions: bool = False) -> Self:
        """Divide some elements of the `mesh`, and as many neighbours as it needs to conform.

        The `flags` (elements, 2) say whether to halve a quad's sides 0 and 2, and its sides 1 and
        3. Either flag divides a triangle, or takes the hanging nodes out of a transition. With
        `keeps_directions`, the flags of a transition apply to its leaf as they are.
        """
        owners, hanging = self._conforming[2], self._middles(self._sides) >= 0
        has_hanging = (hanging[:, :2] | hanging[:, 2:])[owners]
        is_transition = has_hanging.any(axis=1, keepdims=True) & (not keeps_directions)
        flags = np.where(is_transition, has_hanging & flags.any(axis=1, keepdims=True), flags)
        of_leaves = np.zeros((len(self.leaves), 2), bool)
        np.logical_or.at(of_leaves, owners, flags)
        return self._divided(of_leaves)._balanced()

    @property
    def _is_triangle(self) -> Mask:
        return self.leaves[:, 2] == self.leaves[:, 3]

    @cached_property
    def _sides(self) -> IntArray:
        """(e, 4, 2): the nodes at the start and the end of each side."""
        return np.stack([self.leaves, np.roll(self.leaves, -1, axis=1)], axis=-1)

    def _middles(self, edges: IntArray) -> IntArray:
        """Return the node (...) in the middle of each of the `edges` (..., 2), or -1 for none."""
        keys, (known, nodes) = edge_keys(edges.reshape(-1, 2)), self.halved
        rows = np.searchsorted(known, keys)
        is_known = np.append(known, -1)[rows] == keys
        return np.where(is_known, np.append(nodes, -1)[rows], -1).reshape(edges.shape[:-1])

    def _divided(self, flags: Mask) -> Self:
        """Divide the leaves by their `flags` (e, 2). A quad with both is halved twice."""
        is_quartered = self._is_triangle & (flags[:, 0] | flags[:, 1])
        first = flags[:, 0] & ~self._is_triangle
        second = flags[:, 1] & ~self._is_triangle
        sides = np.column_stack([first, second & ~first] * 2)
        sides[is_quartered] = True, True, False, True
        grown = self._with_middles(sides)
        chosen = ~(first | second | is_quartered), first, second & ~first, is_quartered
        patterns = zip(chosen, (_WHOLE, *_HALVES, _QUARTERS), strict=True)
        leaves, local, owners = grown._pieces([*patterns], np.full(len(flags), -1))
        divided = replace(grown, leaves=leaves, local=local, parents=self.parents[owners])
        again = (first & second)[owners, None] & np.array([False, True])
        return divided._divided(again) if again.any() else divided

    def _with_middles(self, sides: Mask) -> Self:
        """Add a node in the middle of each of some `sides` (e, 4), unless it has one."""
        leaf, side = np.nonzero(sides & (self._middles(self._sides) < 0))
        keys, first = np.unique(edge_keys(self._sides[leaf, side]), return_index=True)
        leaf, side = leaf[first], side[first]
        local = (self.local[leaf, side] + self.local[leaf, (side + 1) % 4]) / 2
        points = np.vstack([self.points, self.shape.positions(self.parents[leaf], local)])
        halved = np.hstack([self.halved, [keys, np.arange(len(self.points), len(points))]])
        return replace(self, points=points, halved=halved[:, halved[0].argsort()])

    def _pieces(
        self, patterns: Sequence[tuple[Mask, Sequence[Sequence[int]]]], centres: IntArray
    ) -> tuple[IntArray, FloatArray, IntArray]:
        """Apply each pattern to the leaves of its mask, whose centre nodes are `centres` (e,).

        Return the pieces' nodes (p, 4), their local coordinates (p, 4, 2) and their leaves (p,).
        """
        nodes = np.column_stack([self.leaves, self._middles(self._sides), centres])
        middles = (self.local + np.roll(self.local, -1, axis=1)) / 2
        local = np.hstack([self.local, middles, self.local.mean(axis=1, keepdims=True)])
        owners = np.concatenate([np.flatnonzero(x).repeat(len(each)) for x, each in patterns])
        corners = np.vstack([np.tile(each, (x.sum(), 1)) for x, each in patterns])
        order = owners.argsort(kind="stable")
        index = owners[order, None], corners[order]
        return nodes[index], local[index], owners[order]

    def _balanced(self) -> Self:
        """Divide leaves until a transition fits the hanging nodes of each."""
        while True:
            middles = self._middles(self._sides)
            hanging = middles >= 0
            halves = np.stack([self._sides, np.stack([middles, middles], axis=-1)], axis=-1)
            is_crowded = hanging & (self._middles(halves) >= 0).any(axis=2)
            start, end = np.moveaxis(self.points[self._sides], 2, 0)
            lengths = np.linalg.norm(end - start, axis=2)
            areas = quad_areas(self.points[self.leaves])[:, None]
            is_long = hanging & (lengths**2 > MAX_ASPECT * areas) & ~self._is_triangle[:, None]
            # A slender quad is first shortened, or its thin halves would spread across the mesh.
            is_short = is_crowded & (2 * areas > MAX_ASPECT * lengths**2)
            sides = (is_crowded & ~is_short) | np.roll(is_short, 1, axis=1) | is_long
            flags = sides.reshape(-1, 2, 2).any(axis=1)
            flags |= hanging.reshape(-1, 2, 2).all(axis=1)
            # Bisection could invert a thin triangle whose side rises by half its least height.
            rises = hanging * np.linalg.norm(self.points[middles] - (start + end) / 2, axis=2)
            is_bent = rises.max(axis=1) * lengths.max(axis=1) > areas[:, 0]
            flags[self._is_triangle & (is_bent | (hanging.sum(axis=1) > 1))] = True
            if not flags.any():
                return self
            self = self._divided(flags)

    @cached_property
    def _conforming(self) -> tuple[IntArray, FloatArray, IntArray]:
        """The `_pieces` that are the elements of the `mesh`, quads first."""
        hanging, is_quad = self._middles(self._sides) >= 0, ~self._is_triangle
        counts = hanging.sum(axis=1)
        patterns = [(counts == 0, _WHOLE)]
        patterns += [(~is_quad & hanging[:, side], each) for side, each in _BISECTED.items()]
        for side in range(4):
            starts = is_quad & hanging[:, side]
            patterns.append((starts & (counts == 1), _rotated(_FAN, side)))
            patterns.append((starts & hanging[:, (side + 1) % 4], _rotated(_CORNER, side)))
        nodes, local, owners = self._pieces(patterns, len(self.points) + (counts == 2).cumsum() - 1)
        order = (nodes[:, 2] == nodes[:, 3]).argsort(kind="stable")
        return nodes[order], local[order], owners[order]

    @cached_property
    def mesh(self) -> PlateMesh:
        """The conforming mesh. Its `select` gives the parts that the base mesh's sets cover."""
        nodes, local, owners = self._conforming
        has_centre = (self._middles(self._sides) >= 0).sum(axis=1) == 2
        centres = self.shape.positions(self.parents[has_centre], self.local[has_centre].mean(1))
        points, parents = np.vstack([self.points, centres]), self.parents[owners]
        following = np.roll(nodes, -1, axis=1)
        is_side = nodes != following
        elements, steps = parents[is_side.nonzero()[0]], (np.roll(local, -1, 1) - local)[is_side]
        middles, rises = local[is_side] + steps / 2, np.zeros((len(steps), points.shape[1]))
        # Out of a plane, the diagonals of a warped quad rise even if all its edges are straight.
        if self.shape.rises.any() or self.base.points_in_space[:, 2].any():
            rises = self.shape.positions(elements, self._over_chords(elements, middles, steps))
            rises -= (points[nodes[is_side]] + points[following[is_side]]) / 2
        origin = Origin(self.base, parents, self._base_edges(elements, middles), rises)
        return PlateMesh(points, nodes[is_side[:, 2]], nodes[~is_side[:, 2], :3], _origin=origin)

    def _over_chords(self, parents: IntArray, middles: FloatArray, steps: FloatArray) -> FloatArray:
        """Move the local `middles` (n, 2) of sides that span `steps` (n, 2) over their chords.

        In a distorted quad, a straight diagonal of the local coordinates is a curve in space.
        """
        topology, local = self.base.topology, middles.copy()
        own = steps.all(axis=1) & (topology.corner_counts[parents] == 4)
        a, b, c, d = np.moveaxis(topology.points[topology.four_corners[parents[own]]], 1, 0)
        twist, (s, t) = a - b + c - d, middles[own].T[..., None]
        tangents = np.stack([b - a + t * twist, d - a + s * twist], axis=1)
        offsets = twist * steps[own].prod(axis=1, keepdims=True) / 4
        local[own] += np.linalg.solve(tangents @ tangents.mT, tangents @ offsets[..., None])[..., 0]
        return local

    def _base_edges(self, parents: IntArray, local: FloatArray) -> IntArray:
        """Return the edge on which `local` points (n, 2) of base elements (n,) lie, or -1."""
        # Local coordinates are binary fractions, so these comparisons are exact.
        topology, (s, t) = self.base.topology, local.T
        of_quad = np.select([t == 0, s == 1, t == 1, s == 0], range(4), -1)
        of_triangle = np.select([t == 0, s + t == 1, s == 0], range(3), -1)
        sides = np.where(topology.corner_counts[parents] == 4, of_quad, of_triangle)
        edges = topology.side_edge[topology.first_sides[parents] + sides]
        return np.where(sides < 0, -1, edges)


def _rotated(pattern: Sequence[Sequence[int]], side: int) -> list[list[int]]:
    """Rotate a quad's pattern, so that what was on side 0 is on `side`."""
    return [[x if x == 8 else x // 4 * 4 + (x + side) % 4 for x in piece] for piece in pattern]
