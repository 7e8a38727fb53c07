"""The lines and points at which supports and loads act, where resultants are not smooth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from sca_plate.toolkit import FloatArray, IntArray

from ..fem.gauss_points import GaussPoints
from ..fem.layout import Layout
from ..fem.recovery import jumps, side_pairs
from ..meshes import Selection
from ..meshes.facets import unit
from .loads import LineLoad, Load, PointLoad
from .supports import Support

# A unit vector counts as constrained if its squared projection on the constrained directions passes
# this. Chosen below a half, so that a support along x constrains an edge at 45 degrees both ways.
CONSTRAINED = 0.4


@dataclass(frozen=True, eq=False)
class Attachments:
    """Finds where supports and loads act. A row of supported or loaded nodes counts as a line."""

    layout: Layout
    supports: Sequence[Support]
    loads: Sequence[Load]

    def kinks(self, points: GaussPoints) -> IntArray:
        """Return the interior edges (k, 2) along which a support or a load acts."""
        topology = self.layout.mesh.topology
        lines = self.loaded_lines + [x.edges for _, x in self._springs if not len(x.elements)]
        is_loaded = np.zeros(len(topology.points), bool)
        is_loaded[self.point_loads[1]] = True
        for _, where in self._springs:
            is_loaded[where.nodes] |= not (len(where.edges) or len(where.elements))
        # A row of point loads or springs is a line, unless it fills whole elements.
        in_rows = is_loaded[topology.sides].all(axis=1)
        in_rows &= ~np.isin(topology.side_element, topology.covered(np.flatnonzero(is_loaded)))
        sides = np.concatenate([self._without_diagonals(in_rows), *map(topology.sides_on, lines)])
        return np.vstack([self.borders(points), self._interior_edges(sides)])

    def borders(self, points: GaussPoints) -> IntArray:
        """Return the interior edges (k, 2) that bound rigid supports and jumps in temperature."""
        topology = self.layout.mesh.topology
        is_border = np.zeros(len(topology.sides), bool)
        sides = np.flatnonzero(self.is_constrained[topology.sides].all(axis=1))
        corners = topology.four_corners[topology.side_element[sides]]
        # A side is a border if a direction is constrained along it, but not over its element.
        along, over = (self.fixity(x, sides).min(axis=1) for x in (topology.sides[sides], corners))
        is_border[sides] = (along & ~over).any(axis=1)
        found = [self._without_diagonals(is_border)]
        heats = (x.temperatures for x in self.layout.patterns.values())
        for values in (column for each in heats if each is not None for column in each.T):
            pairs = side_pairs(topology)
            found.append(pairs[0, jumps(topology, pairs, points, values)])
        return self._interior_edges(np.concatenate(found))

    @cached_property
    def projectors(self) -> FloatArray:
        """(n, d, d): the projector on the directions that the supports constrain at each node."""
        basis, count = self.layout.constraints.held, self.layout.unknowns.count
        entries = (basis @ basis.T).tocoo()
        blocks = np.zeros((len(self.layout.mesh.points), count, count))
        blocks[entries.row // count, entries.row % count, entries.col % count] = entries.data
        return blocks

    @cached_property
    def is_constrained(self) -> NDArray[np.bool_]:
        """(n,): whether each node is constrained in any direction."""
        return np.trace(self.projectors, axis1=1, axis2=2) > 0

    def fixity(self, nodes: IntArray, sides: IntArray) -> NDArray[np.bool_]:
        """Return whether `nodes` (s, k) are constrained in four directions of s `sides`: (s, k, 4).

        The directions are the translations along the element's normal, outward from the side and
        along the side, and the rotation about the side.
        """
        topology, points = self.layout.mesh.topology, self.layout.mesh.points_in_space
        tangents = unit(np.diff(points[topology.sides[sides]], axis=1)[:, 0])
        normals = self.layout.basis.axes[topology.side_element[sides], 2]
        vectors = np.stack([normals, np.cross(tangents, normals), tangents, tangents], axis=1)
        is_rotation = np.arange(4)[:, None] == 3
        directions = self.layout.unknowns.generalised(vectors * ~is_rotation, vectors * is_rotation)
        rows = directions[:, None]
        return np.vecdot(rows @ self.projectors[nodes], rows) > CONSTRAINED

    @property
    def real_edges(self) -> IntArray:
        """(k, 2): the boundary edges, less those constrained as on a line of symmetry."""
        topology = self.layout.mesh.topology
        sides = np.flatnonzero(topology.on_boundary[topology.side_edge])
        fixity = self.fixity(topology.sides[sides], sides)
        # At a corner, the support of the next edge may constrain more.
        is_mirror = fixity[:, :, 1::2].all(axis=(1, 2)) & ~fixity[:, :, 0].all(axis=1)
        return topology.sides[sides[~is_mirror]]

    @cached_property
    def loaded_lines(self) -> list[IntArray]:
        """The edges (k, 2) of each line load."""
        return [self.layout.mesh.select(x.on).edges for x in self.loads if isinstance(x, LineLoad)]

    @cached_property
    def point_loads(self) -> tuple[list[PointLoad], IntArray]:
        """The point loads, and the node nearest to each."""
        loads = [each for each in self.loads if isinstance(each, PointLoad)]
        if not loads:
            return loads, np.empty(0, int)
        return loads, KDTree(self.layout.mesh.points).query([each.at for each in loads])[1]

    @cached_property
    def point_springs(self) -> FloatArray:
        """(n, 3): 1 for each translation that has a point spring, and otherwise 0."""
        sprung = np.zeros((len(self.layout.mesh.points), 3))
        for support, where in self._springs:
            if not (len(where.edges) or len(where.elements)):
                sprung[where.nodes] += [name in support.spring for name in "uvw"]
        return np.sign(sprung)

    @cached_property
    def _springs(self) -> list[tuple[Support, Selection]]:
        return [(each, self.layout.mesh.select(each.on)) for each in self.supports if each.spring]

    def _without_diagonals(self, is_on_line: NDArray[np.bool_]) -> IntArray:
        """Return the sides on lines, less the diagonals of triangles that cut a line's corner."""
        topology, quads = self.layout.mesh.topology, len(self.layout.mesh.quads)
        on_lines = np.bincount(topology.side_edge, is_on_line) > 0
        edges = topology.side_edge[4 * quads :].reshape(-1, 3)
        enclosed = np.flatnonzero((on_lines | topology.on_boundary)[edges].all(axis=1))
        longest = topology.longest_edges(quads + enclosed)
        return np.flatnonzero(is_on_line & ~np.isin(topology.side_edge, longest))

    def _interior_edges(self, sides: IntArray) -> IntArray:
        topology = self.layout.mesh.topology
        edges = np.unique(topology.side_edge[sides])
        return topology.edges[edges[~topology.on_boundary[edges]]]
