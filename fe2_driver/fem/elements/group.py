"""The reference quad and triangle, and the elements of one shape as mapped onto the mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import skfem

from sca_plate.toolkit import FloatArray, IntArray

from ...meshes.facets import in_own_axes

_BY_ELEMENT = ("nodes", "axes", "vertices", "arms", "corners", "positions", "areas", "to_plate")


@dataclass(frozen=True)
class ReferenceElement:
    """The shape functions of an element with k corners, evaluated at `local` positions (2, q)."""

    mesh_type: type[skfem.Mesh]
    linear: skfem.Element
    """The corner functions, which interpolate the nodal unknowns."""
    quadratic: skfem.Element
    """The element whose mid-side functions serve as edge bubbles."""
    tangential: skfem.Element
    """The element that interpolates transverse shear from its integrals along the edges."""

    @property
    def edges(self) -> IntArray:
        """(k, 2): the corners at the start and the end of each edge."""
        return np.array(self.linear.refdom.facets)

    @cached_property
    def gauss_points(self) -> FloatArray:
        """(2, q): the local positions of the Gauss points."""
        return skfem.quadrature.get_quadrature(self.linear.refdom, 2)[0]

    def corner_functions(self, local: FloatArray) -> tuple[FloatArray, ...]:
        """Return the values (q, k) and the local gradients (q, 2, k) of the corner functions."""
        return _tabulate(self.linear, local, range(len(self.edges)))

    def bubble_functions(self, local: FloatArray) -> tuple[FloatArray, ...]:
        """Return the values (q, k) and local gradients (q, 2, k) of the bubbles, 1 at mid-side."""
        return _tabulate(self.quadratic, local, range(len(self.edges), 2 * len(self.edges)))

    def edge_fields(self, local: FloatArray) -> FloatArray:
        """Return vector fields (q, 2, k) whose integral is 1 along one edge and 0 along others."""
        start, end = self.linear.refdom.p.T[self.edges.T]
        on_edges, _ = _tabulate(self.tangential, (start + end).T / 2, range(len(start)))
        fields, _ = _tabulate(self.tangential, local, range(len(start)))
        return fields / np.einsum("kik,ki->k", on_edges, end - start)


def _tabulate(element: skfem.Element, local: FloatArray, which: range) -> tuple[FloatArray, ...]:
    values, derivatives = zip(*(element.lbasis(local, i) for i in which), strict=True)
    return np.array(values).T, np.array(derivatives).T


QUAD = ReferenceElement(
    skfem.MeshQuad, skfem.ElementQuad1(), skfem.ElementQuadS2(), skfem.ElementQuadN1()
)
TRIANGLE = ReferenceElement(
    skfem.MeshTri, skfem.ElementTriP1(), skfem.ElementTriP2(), skfem.ElementTriN1()
)


class ElementGroup:
    """The geometry of e elements with k corners and q Gauss points each, numbered from `first`.

    Each element is flat. Its `axes` (e, 3, 3) are its x, its y and its normal, which on a flat
    plate are the global axes.
    """

    def __init__(self, points: FloatArray, nodes: IntArray, first: int, axes: FloatArray) -> None:
        self.reference = reference = QUAD if nodes.shape[1] == 4 else TRIANGLE
        self.nodes, self.axes = nodes.astype(np.intp), axes
        self.vertices = points[nodes]
        """(e, k, 2 or 3): the global coordinates of the corners."""
        self.arms = in_own_axes(self.vertices, axes[..., : points.shape[1]])
        """(e, k, 3): the corners in the element's axes, from its centre. z is 0 unless it warps."""
        self.corners = self.arms[..., :2]
        apart = np.arange(nodes.size).reshape(nodes.shape).T.copy()
        mesh = reference.mesh_type(self.corners.reshape(-1, 2).T.copy(), apart, sort_t=False)
        self.basis = skfem.CellBasis(mesh, reference.linear, intorder=2, disable_doflocs=True)
        """The corner functions, on a mesh in which no two elements have a node in common."""
        self.elements = first + np.arange(len(self.nodes))
        self.local: FloatArray = self.basis.X  # (2, q)
        self.values = reference.corner_functions(self.local)[0]  # (q, k)
        self.positions: FloatArray = self.values @ self.vertices  # (e, q, 2 or 3)
        self.areas: FloatArray = self.basis.dx  # (e, q)
        self.to_plate: FloatArray = self.basis.mapping.invDF(self.local).transpose(2, 3, 1, 0)
        """(e, q, 2, 2): the inverse Jacobian, which maps a local gradient to one along x and y."""

    def part(self, elements: slice) -> Self:
        """Return a group that is a view of some of the elements. It has no `basis`."""
        part = object.__new__(type(self))
        part.reference, part.local, part.values = self.reference, self.local, self.values
        vars(part).update({name: vars(self)[name][elements] for name in _BY_ELEMENT})
        return part

    @cached_property
    def gradients(self) -> FloatArray:
        """(e, q, 2, k): the gradients of the corner functions along the element's x and y."""
        return self.to_plate @ self.reference.corner_functions(self.local)[1]

    @cached_property
    def mean_gradients(self) -> FloatArray:
        """(e, k, 2): the mean of the `gradients` over each element."""
        weights = self.areas / self.areas.sum(axis=1, keepdims=True)
        return np.einsum("eq,eqak->eka", weights, self.gradients)

    @property
    def chords(self) -> FloatArray:
        """(e, k, 2): the vector along each side, from its corner to the next."""
        return np.roll(self.corners, -1, axis=1) - self.corners

    @cached_property
    def edge_vectors(self) -> FloatArray:
        """(e, k, 2): the vector from the start of each edge to its end."""
        start, end = self.reference.edges.T
        return self.corners[:, end] - self.corners[:, start]
