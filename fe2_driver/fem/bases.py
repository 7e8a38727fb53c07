"""scikit-fem bases on the elements and on edges, which integrate loads and the lumped mass."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import skfem
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from ..meshes import PlateMesh
from ..meshes.facets import unit
from .elements.group import ElementGroup
from .elements.pressure import pressure_forces
from .rotation_vectors import cross_matrices
from .unknowns import TRANSLATIONS, unknowns_of

_WEIGHTED = skfem.LinearForm(lambda test, given: given.density * test)


def by_node_blocks(blocks: FloatArray) -> sparse.bsr_array:
    """Return the block-diagonal matrix (d n, d n) that has one block (n, d, d) for each node."""
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))


class PlateBasis:
    """All elements of a mesh with n nodes. The g Gauss points are listed element by element."""

    def __init__(self, mesh: PlateMesh, directions: FloatArray | None = None) -> None:
        """Map the elements. A shell element's x is the projection of `directions` (elements, 3)."""
        self.mesh, self.unknowns = mesh, unknowns_of(mesh)
        self.axes = mesh.surface.element_axes(directions)
        """(elements, 3, 3): the x axis, the y axis and the normal of each element."""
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
        """(g, 3): the element's normal at each Gauss point."""
        return self.axes[self.elements, 2]

    @cached_property
    def side_normals(self) -> FloatArray:
        """(sides, 3): the element's normal, or the mean of two that meet smoothly at the side.

        Both must curve their side about the same axis, or a uniform hoop force would bend a drum.
        """
        surface = self.mesh.surface
        normals = surface.normals[self.mesh.topology.side_element]
        pairs = surface.pairs[:, surface.is_smooth]
        np.add.at(normals, pairs, normals[pairs[::-1]])
        return unit(normals)

    def _by_group(self, values: FloatArray) -> Iterator[tuple[ElementGroup, FloatArray]]:
        """Yield each group with its part (e, q) of some values (g,)."""
        parts = np.split(values, [self.groups[0].areas.size])
        for group, part in zip(self.groups, parts, strict=False):
            yield group, part.reshape(group.areas.shape)

    def nodal_integral(self, density: FloatArray) -> FloatArray:
        """Integrate a quantity per area (g,) times each node's shape function, to give (n,)."""
        total = np.zeros(len(self.mesh.points))
        for group, part in self._by_group(density):
            if part.any():
                own = _WEIGHTED.assemble(group.basis, density=part)
                total += np.bincount(group.nodes.ravel(), own, len(total))
        return total

    def nodal_integrals(self, densities: FloatArray) -> FloatArray:
        """Apply `nodal_integral` to k quantities (g, k), to give (n, k)."""
        return np.column_stack([self.nodal_integral(each) for each in densities.T])

    def pressure_forces(self, pressures: FloatArray, points: FloatArray) -> FloatArray:
        """Return the nodal forces (n, 3) of a pressure (g,), with the nodes at `points` (n, 3)."""
        forces = np.zeros_like(points)
        for group, part in self._by_group(pressures):
            np.add.at(forces, group.nodes, pressure_forces(group, points[group.nodes], part))
        return forces

    def lumped_mass(self, inertia: FloatArray) -> sparse.bsr_array:
        """Return the mass matrix (d n, d n), for a displacement that is linear along the normal.

        `inertia` (g, 3) has the integrals of the density times 1, z and z^2 through the thickness.
        A shell gets the same rotary inertia about all axes, so that it does not change on rotation.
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
    """Line elements on k edges, on the boundary or inside, each along its own arc length.

    A `FacetBasis` would build the facets of the whole mesh, and invert the elements' mappings,
    which fails for a small element far from the origin.
    """

    def __init__(self, mesh: PlateMesh, edges: IntArray) -> None:
        self._nodes, self._node_count = edges.ravel(), len(mesh.points)
        ends = mesh.points[edges]
        arcs = np.linalg.norm(ends - ends[:, :1], axis=-1).reshape(1, -1)
        line = skfem.MeshLine1(arcs, np.arange(edges.size).reshape(-1, 2).T.copy())
        self._basis = skfem.CellBasis(line, skfem.ElementLineP1(), intorder=3)
        coordinates = ends.reshape(edges.size, -1).T
        self.positions = np.dstack([self._basis.interpolate(x) for x in coordinates])
        """(k, q, 2 or 3): the global coordinates of the Gauss points."""

    def nodal_integral(self, density: FloatArray) -> FloatArray:
        """Integrate a quantity per length (k, q) times each node's shape function, to give (n,)."""
        at_ends = _WEIGHTED.assemble(self._basis, density=density)
        return np.bincount(self._nodes, at_ends, self._node_count).astype(float)
