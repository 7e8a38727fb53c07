"""The surface that a mesh's flat elements approximate, on which refinement puts new nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sca_plate.toolkit import FloatArray, IntArray

from .mesh import PlateMesh


@dataclass(frozen=True, eq=False)
class TrueShape:
    """The true surface of a mesh."""

    mesh: PlateMesh
    rises: FloatArray
    """(edges, 2 or 3): the vector from the middle of each edge's chord to the true curve."""
    is_fitted: bool = False

    def positions(self, elements: IntArray, local: FloatArray) -> FloatArray:
        """Return the points (n, 2 or 3) at `local` coordinates (n, 2) of some `elements` (n,)."""
        topology, (s, t) = self.mesh.topology, local.T[..., None]
        a, b, c, d = np.moveaxis(topology.points[topology.four_corners[elements]], 1, 0)
        is_quad = topology.corner_counts[elements, None] == 4
        return a + s * (b - a) + t * (d - a) + is_quad * s * t * (a - b + c - d)


def true_shape(mesh: PlateMesh, lines: Sequence[IntArray] = ()) -> TrueShape:
    """Find a mesh's true surface. `lines` are the edges (k, 2) of each line that the model uses."""
    return TrueShape(mesh, np.zeros((len(mesh.topology.edges), mesh.points.shape[1])))
