"""scikit-fem's bases on a plate and on its edges, and the integrals for loads and mass."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import skfem
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from ..meshes import PlateMesh
from ..meshes.facets import tangent_axes
from .elements.group import ElementGroup
from .elements.pressure import pressure_forces
from .elements.sides import side_normals
from .rotation_vectors import cross_matrices
from .unknowns import TRANSLATIONS, unknowns_of

_WEIGHTED = skfem.LinearForm(lambda test, given: given.density * test)


def by_node_blocks(blocks: FloatArray) -> sparse.bsr_array:
    """(d n, d n), with a block (n, d, d) for each node on its diagonal."""
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))


class PlateBasis:
    """The quads and the triangles together: n nodes, and g Gauss points element by element."""

    def __init__(self, mesh: PlateMesh, directions: FloatArray | None = None) -> None:
        """The x of a shell's elements is the projection of their `directions` (elements, 3)."""
        self.mesh, self.unknowns = mesh, unknowns_of(mesh)
        self.axes: FloatArray = np.broadcast_to(np.eye(3), (mesh.element_count, 3, 3))
        """(elements, 3, 3): the x, the y and the normal of each."""
        if mesh.is_shell:
            self.axes = tangent_axes(mesh.surface.normals, directions)
        self.groups = groups = tuple(
            ElementGroup(mesh.points, nodes, first, self.axes[first : first + len(nodes)])
            for nodes, first in ((mesh.quads, 0), (mesh.triangles, len(mesh.quads)))
            if len(nodes)
        )
        self.positions = np.concatenate([g.positions.reshape(g.areas.size, -1) for g in groups])
        self.areas = np.concatenate([group.areas.ravel() for group in groups])
        self.elements = np.concatenate([g.elements.repeat(len(g.values)) for g in groups])

    @property
    def normals(self) -> FloatArray:
        """(g, 3)"""
        return self.axes[self.elements, 2]

    @cached_property
    def side_normals(self) -> FloatArray:
        """(sides, 3): the axes about which the sides of a shell's elements bow."""
        return side_normals(self.mesh)

    def _by_group(self, values: FloatArray) -> Iterator[tuple[ElementGroup, FloatArray]]:
        """Each group, with its part (e, q) of some values (g,)."""
        parts = np.split(values, [self.groups[0].areas.size])
        for group, part in zip(self.groups, parts, strict=False):
            yield group, part.reshape(group.areas.shape)

    def nodal_integral(self, density: FloatArray) -> FloatArray:
        """(n,): the integral of a quantity per area (g,), times each node's function."""
        total = np.zeros(len(self.mesh.points))
        for group, part in self._by_group(density):
            if part.any():
                own = _WEIGHTED.assemble(group.basis, density=part)
                total += np.bincount(group.nodes.ravel(), own, len(total))
        return total

    def nodal_integrals(self, densities: FloatArray) -> FloatArray:
        """(n, k) for k quantities (g, k)."""
        return np.column_stack([self.nodal_integral(each) for each in densities.T])

    def pressure_forces(self, pressures: FloatArray, places: FloatArray) -> FloatArray:
        """(n, 3): of a pressure (g,) on a shell whose nodes are at these `places`."""
        forces = np.zeros_like(places)
        for group, part in self._by_group(pressures):
            np.add.at(forces, group.nodes, pressure_forces(group, places[group.nodes], part))
        return forces

    def lumped_mass(self, inertia: FloatArray) -> sparse.bsr_array:
        """(d n, d n), for a displacement that is linear along the normal.

        `inertia` (g, 3) holds the integrals of the density times 1, z and z^2 through the plate. A
        shell has the same rotary inertia about its normal, so its mass need not rotate.
        """
        mass, rotary = (self.nodal_integral(each)[:, None, None] for each in inertia.T[::2])
        count, rotations = self.unknowns.count, self.unknowns.rotations
        moments = self.nodal_integrals(inertia[:, 1:2] * self.normals)
        coupling = self.unknowns.rotation_axes @ cross_matrices(moments)
        blocks = np.zeros((len(self.mesh.points), count, count))
        blocks[:, TRANSLATIONS, TRANSLATIONS] = mass * np.eye(3)
        blocks[:, rotations, rotations] = rotary * np.eye(count - 3)
        blocks[:, rotations, TRANSLATIONS] = coupling
        blocks[:, TRANSLATIONS, rotations] = coupling.mT
        return by_node_blocks(blocks)


class EdgeBasis:
    """k edges, on the boundary or inside, each a line element along its own arc length.

    A `FacetBasis` would build the facets of the whole mesh, and invert the elements' mappings,
    which fails for a small element far from the origin.
    """

    def __init__(self, mesh: PlateMesh, edges: IntArray) -> None:
        self._nodes, self._node_count = edges.ravel(), len(mesh.points)
        ends = mesh.points[edges]
        arcs = np.linalg.norm(ends - ends[:, :1], axis=-1).reshape(1, -1)
        line = skfem.MeshLine1(arcs, np.arange(edges.size).reshape(-1, 2).T.copy())
        self._basis = skfem.CellBasis(line, skfem.ElementLineP1(), intorder=3)
        self.positions = np.dstack(
            [self._basis.interpolate(x) for x in ends.reshape(edges.size, -1).T]
        )
        """(k, q, 2 or 3): of the Gauss points."""

    def nodal_integral(self, density: FloatArray) -> FloatArray:
        """(n,): the integral of a quantity per length (k, q), times each node's function."""
        at_ends = _WEIGHTED.assemble(self._basis, density=density)
        return np.bincount(self._nodes, at_ends, self._node_count).astype(float)
