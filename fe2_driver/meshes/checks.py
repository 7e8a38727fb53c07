"""Checks of the shapes of elements, and of the way they are joined."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from sca_plate.toolkit import FloatArray, InputError, IntArray

from .facets import facet_normals, in_own_axes, tangent_axes, warping
from .surface import Surface
from .topology import Topology, position_text

logger = logging.getLogger(__name__)

# The thresholds below are chosen, not fitted. A usable mesh is far above the first three.
# A corner is degenerate if the cross product of its sides is below this times the longest side^2.
_FLAT_CORNER = 1e-10
# A node touches a boundary edge if their gap is below this fraction of the node's shortest edge.
_TOUCHING = 1e-3
# Neighbouring elements of a shell overlap if they enclose less than this angle.
_OVERLAP = np.radians(0.1)
# A quad warped by more gives a warning. A lower limit would also flag coarse but sound meshes.
WARPED = np.radians(15.0)


def require_convex(
    points: FloatArray, corners: IntArray, labels: NDArray[Any]
) -> NDArray[np.bool_]:
    """Refuse elements that are not convex, and return which ones run clockwise.

    `corners` is (n, 3) or (n, 4). A shell's element is seen from its normal, so is anticlockwise.
    """
    plane = points[corners]
    if points.shape[1] == 3:
        # A quad whose sides cross may have no normal, and then takes that of three corners.
        normals = facet_normals(plane)
        normals = np.where(normals.any(axis=1, keepdims=True), normals, facet_normals(plane[:, :3]))
        plane = in_own_axes(plane, tangent_axes(normals))
    sides = np.roll(plane, -1, axis=1) - plane
    before = np.roll(sides, 1, axis=1)
    crosses = before[..., 0] * sides[..., 1] - before[..., 1] * sides[..., 0]
    flat = np.abs(crosses) <= _FLAT_CORNER * (sides**2).sum(axis=2).max(axis=1, keepdims=True)
    left_bends = (crosses > 0).sum(axis=1)
    faults = {
        "degenerate: three of its corners lie in a line": flat.any(axis=1),
        "inverted: two of its sides cross": 2 * left_bends == corners.shape[1],
        "not convex, so it is inverted at one corner": left_bends % corners.shape[1] != 0,
    }
    for fault, found in faults.items():
        if found.any():
            first = found.argmax()
            position = position_text(points[corners[first]].mean(axis=0))
            raise InputError(
                f"element {labels[first]}, near {position}, is {fault} ({found.sum()} "
                "in all). Move or reorder its nodes, or mesh again."
            )
    return left_bends == 0


def check_shell(surface: Surface, labels: NDArray[Any]) -> None:
    """Refuse shell elements that overlap, and warn of warped quads."""
    topology = surface.topology
    if (is_doubled := surface.kinks > np.pi - _OVERLAP).any():
        overlaps = np.bincount(topology.side_element[surface.pairs[:, is_doubled].ravel()])
        raise _inverted(topology, labels, int(overlaps.argmax()))
    angles = warping(topology.points[topology.four_corners[topology.corner_counts == 4]])
    if count := (angles > WARPED).sum():
        logger.warning(
            "%d quads are badly warped, and less accurate for it. The worst is element %s, near "
            "%s, by %.0f degrees. Refine the mesh there, or split them into triangles.",
            count,
            labels[angles.argmax()],
            position_text(topology.centres[angles.argmax()]),
            np.degrees(angles.max()),
        )


def refuse_overlaps(topology: Topology, labels: NDArray[Any]) -> None:
    """Refuse overlaps in a flat mesh: two anticlockwise elements that run one way on an edge."""
    senses = np.sign(topology.sides[:, 1] - topology.sides[:, 0])
    balance = np.bincount(topology.side_edge, senses)
    folded = (np.abs(balance) > 1) | (topology.neighbour_counts > 2)
    if not folded.any():
        return
    # A flipped element overlaps all its neighbours, and each of those overlaps only it.
    overlaps = np.bincount(topology.side_element, folded[topology.side_edge])
    neighbours = np.bincount(topology.side_element, ~topology.on_boundary[topology.side_edge])
    raise _inverted(topology, labels, int((overlaps / np.maximum(neighbours, 1)).argmax()))


def _inverted(topology: Topology, labels: NDArray[Any], element: int) -> InputError:
    return InputError(
        f"element {labels[element]}, near {position_text(topology.centres[element])}, is inverted: "
        "it overlaps its neighbour. Move its nodes, or mesh again."
    )


def warn_of_cuts(topology: Topology) -> None:
    """Warn of nodes that touch the boundary without being joined to it."""
    edges = topology.edges[topology.on_boundary]
    if not len(edges):
        return
    # On a shell, test interior nodes too: the edge of a stiffener may touch the middle of a skin.
    nodes = np.unique(edges if topology.points.shape[1] == 2 else topology.edges)
    start, end = topology.points[edges.T]
    count = min(6, len(nodes))  # An edge's two ends, a duplicate of each, and two more.
    near = nodes[KDTree(topology.points[nodes]).query((start + end) / 2, count)[1]]
    along, offset = (end - start)[:, None], topology.points[near] - start[:, None]
    fraction = np.clip((offset * along).sum(axis=2) / (along**2).sum(axis=2), 0, 1)
    gap = np.linalg.norm(offset - fraction[..., None] * along, axis=2)
    foreign = (near != edges[:, :1]) & (near != edges[:, 1:])
    # Compare the gap with the node's shortest edge, so that slender elements give no warning.
    shortest = np.full(len(topology.points), np.inf)
    np.minimum.at(shortest, topology.edges, topology.lengths[:, None])
    if len(loose := np.unique(near[foreign & (gap <= _TOUCHING * shortest[near])])):
        logger.warning(
            "%d nodes, the first at %s, are coincident with another node or lie on another "
            "element's side without being joined to it, so the plate is cut there. Merge the "
            "nodes unless a crack is intended.",
            len(loose),
            position_text(topology.points[loose[0]]),
        )
