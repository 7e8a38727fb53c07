"""How freely each side of a shell's triangles may curve in the plane of its element."""

import logging

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from ...meshes import PlateMesh
from ...meshes.topology import position_text

logger = logging.getLogger(__name__)

# Side curvature locks a curved shell of coarse elements, so it is halved where curvature times
# side length squared reaches this many thicknesses, and fades with the fourth power beyond.
# Chosen: smaller values lock less, but make a curved shell's membrane stiffer in its plane.
LOCKING_RISE = 0.8
# Largest squared slenderness of triangles beside quads, as a mean over the shell, that gives no
# warning. It lies between two random mixes: 2 with equal sides, which raise the frequency of an
# I-beam by 2.5 %, and 7 with sides of 4:1, which raise it by a third.
MIXED_SLENDERNESS = 3.0


def side_curvature_factors(
    mesh: PlateMesh, thicknesses: FloatArray, is_constrained: NDArray[np.bool_]
) -> FloatArray:
    """Return a factor for each side of each element: 1 if it curves freely, 0 if it is straight.

    Both arrays have one value for each side. A side stays straight if it borders a quad or if
    supports constrain it. Elements that meet smoothly get the same factor on their common side.
    """
    topology, surface = mesh.topology, mesh.surface
    edges, rises = topology.side_edge, np.zeros(len(topology.edges))
    own = (surface.curvatures[topology.side_element] * topology.lengths[edges] ** 2) / thicknesses
    np.maximum.at(rises, edges, own)
    factors = 1 / (1 + (rises / LOCKING_RISE) ** 4)
    factors[edges[: 4 * len(mesh.quads)]] = 0
    factors = factors[edges] * ~is_constrained
    pairs = surface.pairs[:, surface.is_smooth]
    np.minimum.at(factors, pairs, factors[pairs[::-1]])
    return factors


def warn_of_triangles_beside_quads(mesh: PlateMesh, areas: FloatArray) -> None:
    """Warn if straight sides beside quads stiffen many slender triangles. Areas are (elements,)."""
    topology, first = mesh.topology, 4 * len(mesh.quads)
    edges, own = topology.side_edge[first:].reshape(-1, 3), areas[len(mesh.quads) :]
    slenderness = topology.lengths[edges].max(axis=1) ** 2 / (2 * own)
    weights = own * slenderness**2 * np.isin(edges, topology.side_edge[:first]).any(axis=1)
    if weights.sum() > MIXED_SLENDERNESS * areas.sum():
        logger.warning(
            "Slender triangles border quads, as at %s, and make the shell too stiff wherever it "
            "bends in its plane. Use one shape of element there, or sides of about equal length.",
            position_text(topology.centres[len(mesh.quads) + weights.argmax()]),
        )
