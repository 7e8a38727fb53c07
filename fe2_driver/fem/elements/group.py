"""The elements of one type, mapped onto the plate."""

import numpy as np
import skfem

from sca_plate.toolkit import FloatArray, IntArray

from .reference import QUAD, TRIANGLE


class ElementGroup:
    """e elements with k corners and q Gauss points each, numbered from `first`."""

    def __init__(self, mesh: skfem.Mesh, first: int) -> None:
        self.reference = QUAD if isinstance(mesh, skfem.MeshQuad) else TRIANGLE
        self.basis = skfem.CellBasis(mesh, self.reference.linear, intorder=2, disable_doflocs=True)
        """Of the corner functions, which interpolate each nodal unknown."""
        self.nodes: IntArray = self.basis.element_dofs.T.astype(np.intp)  # (e, k)
        self.corners: FloatArray = mesh.p.T[self.nodes]  # (e, k, 2)
        self.elements = first + np.arange(len(self.nodes))
        self.local: FloatArray = self.basis.X  # (2, q)
        self.values = self.reference.corner_functions(self.local)[0]  # (q, k)
        self.positions: FloatArray = self.values @ self.corners  # (e, q, 2)
        self.areas: FloatArray = self.basis.dx  # (e, q)
        self.to_plate: FloatArray = self.basis.mapping.invDF(self.local).transpose(2, 3, 1, 0)
        """(e, q, 2, 2): maps a local gradient to one along x and y."""

    @property
    def gradients(self) -> FloatArray:
        """(e, q, 2, k): of the corner functions, along x and y."""
        return self.to_plate @ self.reference.corner_functions(self.local)[1]

    @property
    def edge_vectors(self) -> FloatArray:
        """(e, k, 2): from the start of each edge to its end."""
        start, end = self.reference.edges.T
        return self.corners[:, end] - self.corners[:, start]
