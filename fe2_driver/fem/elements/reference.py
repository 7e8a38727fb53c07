"""The reference quad and triangle, with k corners and k edges, from scikit-fem's elements."""

from dataclasses import dataclass

import numpy as np
import skfem

from sca_plate.toolkit import FloatArray, IntArray


@dataclass(frozen=True)
class ReferenceElement:
    """The functions of an element, evaluated at q local positions (2, q)."""

    linear: skfem.Element
    """Interpolates the nodal unknowns."""
    quadratic: skfem.Element
    """Its mid-side functions are the edge bubbles."""
    tangential: skfem.Element
    """Interpolates transverse shear from its integrals along the edges."""
    locks_without_bubbles: bool

    @property
    def edges(self) -> IntArray:
        """(k, 2): the corners at the start and the end of each edge."""
        return np.array(self.linear.refdom.facets)

    def corner_functions(self, local: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Values (q, k) and local gradients (q, 2, k)."""
        return _tabulate(self.linear, local, range(len(self.edges)))

    def bubble_gradients(self, local: FloatArray) -> FloatArray:
        """(q, 2, k), local. Each bubble is 1 at the middle of its edge."""
        return _tabulate(self.quadratic, local, range(len(self.edges), 2 * len(self.edges)))[1]

    def edge_fields(self, local: FloatArray) -> FloatArray:
        """(q, 2, k): vectors whose integral is 1 along their own edge, and 0 along the others."""
        start, end = self.linear.refdom.p.T[self.edges.T]
        on_edges, _ = _tabulate(self.tangential, (start + end).T / 2, range(len(start)))
        fields, _ = _tabulate(self.tangential, local, range(len(start)))
        return fields / np.einsum("kik,ki->k", on_edges, end - start)


def _tabulate(
    element: skfem.Element, local: FloatArray, functions: range
) -> tuple[FloatArray, FloatArray]:
    values, derivatives = zip(*(element.lbasis(local, i) for i in functions), strict=True)
    return np.array(values).T, np.array(derivatives).T


QUAD = ReferenceElement(skfem.ElementQuad1(), skfem.ElementQuadS2(), skfem.ElementQuadN1(), False)
TRIANGLE = ReferenceElement(skfem.ElementTriP1(), skfem.ElementTriP2(), skfem.ElementTriN1(), True)
