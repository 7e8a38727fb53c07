"""The elements of one shape, mapped onto the plate."""

import numpy as np
import skfem

from sca_plate.toolkit import FloatArray, IntArray

from ..meshes import PlateMesh
from .shapes import QUAD, TRIANGLE


class Block:
    """e elements with k corners and q Gauss points each, numbered from `first`."""

    def __init__(self, mesh: skfem.Mesh, first: int) -> None:
        self.shape = QUAD if isinstance(mesh, skfem.MeshQuad) else TRIANGLE
        self.nodes: IntArray = mesh.t.T.astype(np.intp)  # (e, k)
        self.corners: FloatArray = mesh.p.T[self.nodes]  # (e, k, 2)
        self.elements = first + np.arange(len(self.nodes))
        self.local, weights = self.shape.quadrature
        self.values = self.shape.corner_functions(self.local)[0]  # (q, k)
        self.positions: FloatArray = self.values @ self.corners  # (e, q, 2)
        mapping = mesh.mapping()
        self.areas: FloatArray = mapping.detDF(self.local) * weights  # (e, q)
        self.to_plate: FloatArray = mapping.invDF(self.local).transpose(2, 3, 1, 0)
        """(e, q, 2, 2): turns a local gradient into one along x and y."""

    @property
    def gradients(self) -> FloatArray:
        """(e, q, 2, k): of the corner functions, along x and y."""
        return self.to_plate @ self.shape.corner_functions(self.local)[1]

    @property
    def edge_vectors(self) -> FloatArray:
        """(e, k, 2): from the start of each edge to its end."""
        start, end = self.shape.edges.T
        return self.corners[:, end] - self.corners[:, start]


def blocks_of(mesh: PlateMesh) -> tuple[Block, ...]:
    """The quads and the triangles, or those of them that the mesh has."""
    first, *rest = mesh.skfem_meshes()
    return (Block(first, 0), *(Block(other, first.nelements) for other in rest))
