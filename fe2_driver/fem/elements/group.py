"""The elements of one type, mapped onto the plate."""

from functools import cached_property
from typing import Self

import numpy as np
import skfem

from sca_plate.toolkit import FloatArray, IntArray

from ...meshes.facets import in_own_axes
from .reference import QUAD, TRIANGLE

_BY_ELEMENT = ("nodes", "axes", "places", "arms", "corners", "positions", "areas", "to_plate")


class ElementGroup:
    """e elements with k corners and q Gauss points each, numbered from `first`.

    Each element of a shell is flat, in `axes` (e, 3, 3) of its own. Those of a flat plate all have
    the plate's.
    """

    def __init__(self, points: FloatArray, nodes: IntArray, first: int, axes: FloatArray) -> None:
        self.reference = QUAD if nodes.shape[1] == 4 else TRIANGLE
        self.nodes, self.axes = nodes.astype(np.intp), axes
        self.places = points[nodes]
        """(e, k, 2 or 3): of the corners."""
        self.arms = in_own_axes(self.places, axes) if points.shape[1] == 3 else self.places
        """The same in the elements' axes. The third is a warped quad's distance from its plane."""
        self.corners = self.arms[..., :2]
        kind = skfem.MeshQuad if self.reference is QUAD else skfem.MeshTri
        apart = np.arange(nodes.size).reshape(nodes.shape)
        mesh = kind(self.corners.reshape(-1, 2).T.copy(), apart.T.copy(), sort_t=False)
        self.basis = skfem.CellBasis(mesh, self.reference.linear, intorder=2, disable_doflocs=True)
        """Of the corner functions, which interpolate each nodal unknown, element by element."""
        self.elements = first + np.arange(len(self.nodes))
        self.local: FloatArray = self.basis.X  # (2, q)
        self.values = self.reference.corner_functions(self.local)[0]  # (q, k)
        self.positions: FloatArray = self.values @ self.places  # (e, q, 2 or 3)
        self.areas: FloatArray = self.basis.dx  # (e, q)
        self.to_plate: FloatArray = self.basis.mapping.invDF(self.local).transpose(2, 3, 1, 0)
        """(e, q, 2, 2): maps a local gradient to one along x and y."""

    def part(self, elements: slice) -> Self:
        """Some of the elements, without a `basis`."""
        part = object.__new__(type(self))
        part.reference, part.local, part.values = self.reference, self.local, self.values
        vars(part).update({name: vars(self)[name][elements] for name in _BY_ELEMENT})
        return part

    @cached_property
    def gradients(self) -> FloatArray:
        """(e, q, 2, k): of the corner functions, along x and y."""
        return self.to_plate @ self.reference.corner_functions(self.local)[1]

    @cached_property
    def mean_gradients(self) -> FloatArray:
        """(e, k, 2)"""
        weights = self.areas / self.areas.sum(axis=1, keepdims=True)
        return np.einsum("eq,eqak->eka", weights, self.gradients)

    @cached_property
    def edge_vectors(self) -> FloatArray:
        """(e, k, 2): from the start of each edge to its end."""
        start, end = self.reference.edges.T
        return self.corners[:, end] - self.corners[:, start]
