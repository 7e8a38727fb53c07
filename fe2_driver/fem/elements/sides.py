"""Which sides of a shell's triangles bow in their plane, on which neighbours must agree."""

import logging

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from ...meshes import PlateMesh
from ...meshes.facets import unit
from ...meshes.topology import position_text

logger = logging.getLogger(__name__)

# Bows lock a curved shell once its elements rise by about this many thicknesses.
LOCKING_RISE = 0.8
# The limit on the squared slenderness of triangles beside quads, as a mean over the whole shell. A
# random mix has about 2 with equal sides and 7 with sides of 4:1. These raise the frequency of an
# I-beam by 2.5 % and by a third.
MIXED_SLENDERNESS = 3.0


def side_normals(mesh: PlateMesh) -> FloatArray:
    """(sides, 3): the normal of each side's element, or the mean of two that meet smoothly.

    Two elements bow their side about the same axis, or an even hoop force would bend a drum.
    """
    normals = mesh.surface.normals[mesh.topology.side_element]
    pairs = mesh.surface.pairs[:, mesh.surface.is_smooth]
    np.add.at(normals, pairs, normals[pairs[::-1]])
    return unit(normals)


def side_curvature_factors(
    mesh: PlateMesh, thicknesses: FloatArray, is_held: NDArray[np.bool_]
) -> FloatArray:
    """As `BowedSides.shares`. All three arrays cover the sides of all elements."""
    topology, surface = mesh.topology, mesh.surface
    edges, rises = topology.side_edge, np.zeros(len(topology.edges))
    own = (surface.curvatures[topology.side_element] * topology.lengths[edges] ** 2) / thicknesses
    np.maximum.at(rises, edges, own)
    shares = 1 / (1 + (rises / LOCKING_RISE) ** 4)
    shares[edges[: 4 * len(mesh.quads)]] = 0
    shares = shares[edges] * ~is_held
    pairs = surface.pairs[:, surface.is_smooth]
    np.minimum.at(shares, pairs, shares[pairs[::-1]])
    return shares


def warn_of_triangles_beside_quads(mesh: PlateMesh, areas: FloatArray) -> None:
    """A side shared with a quad stays straight, which stiffens a slender triangle.

    `areas` has the area of each element.
    """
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
