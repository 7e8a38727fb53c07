"""Faults in the shapes of elements and in the way they join."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from sca_plate.toolkit import FloatArray, InputError, IntArray

from .topology import Topology

logger = logging.getLogger(__name__)

# Twice the area at a corner, over the square of the longest side.
_FLAT_CORNER = 1e-10
# A gap, over the length of the boundary edge beside it.
_TOUCHING = 1e-3


def anticlockwise(points: FloatArray, corners: IntArray, labels: NDArray[Any]) -> IntArray:
    """`corners` (n, 3) or (n, 4), each made anticlockwise. Refuses any that is not convex."""
    sides = points[np.roll(corners, -1, axis=1)] - points[corners]
    turns = _cross(np.roll(sides, 1, axis=1), sides)
    flat = np.abs(turns) <= _FLAT_CORNER * (sides**2).sum(axis=2).max(axis=1, keepdims=True)
    left_turns = (turns > 0).sum(axis=1)
    faults = {
        "degenerate: three of its corners lie in a line": flat.any(axis=1),
        "inverted: two of its sides cross": 2 * left_turns == corners.shape[1],
        "not convex, so it is inverted at one corner": left_turns % corners.shape[1] != 0,
    }
    for fault, found in faults.items():
        if found.any():
            first = found.argmax()
            raise InputError(
                f"element {labels[first]}, near {_position(points[corners[first]].mean(axis=0))}, "
                f"is {fault} ({found.sum()} in all). Move or reorder its nodes, or mesh again."
            )
    return np.where(left_turns[:, None] > 0, corners, np.roll(corners[:, ::-1], 1, axis=1))


def refuse_folds(topology: Topology, labels: NDArray[Any]) -> None:
    """Anticlockwise neighbours run along their edge in opposite senses, unless they overlap."""
    senses = np.sign(topology.sides[:, 1] - topology.sides[:, 0])
    balance = np.bincount(topology.side_edge, senses)
    folded = (np.abs(balance) > 1) | (topology.neighbour_counts > 2)
    if not folded.any():
        return
    # A flipped element overlaps all its neighbours, and each of those overlaps only it.
    overlaps = np.bincount(topology.side_element, folded[topology.side_edge])
    neighbours = np.bincount(topology.side_element, ~topology.on_boundary[topology.side_edge])
    worst = (overlaps / np.maximum(neighbours, 1)).argmax()
    centre = topology.points[topology.sides[topology.side_element == worst, 0]].mean(axis=0)
    raise InputError(
        f"element {labels[worst]}, near {_position(centre)}, is inverted: it overlaps its "
        "neighbour. Move its nodes, or mesh again."
    )


def warn_of_cuts(topology: Topology) -> None:
    """Warn of nodes that touch the boundary without being joined to it."""
    edges = topology.edges[topology.on_boundary]
    nodes = np.unique(edges)
    start, end = topology.points[edges.T]
    count = min(6, len(nodes))
    near = nodes[KDTree(topology.points[nodes]).query((start + end) / 2, count)[1]]
    along, offset = (end - start)[:, None], topology.points[near] - start[:, None]
    fraction = np.clip((offset * along).sum(axis=2) / (along**2).sum(axis=2), 0, 1)
    gap = np.linalg.norm(offset - fraction[..., None] * along, axis=2)
    foreign = (near != edges[:, :1]) & (near != edges[:, 1:])
    # The shortest edge at a node bounds the gap, so that slender elements pass.
    shortest = np.full(len(topology.points), np.inf)
    np.minimum.at(shortest, topology.edges, topology.lengths[:, None])
    loose = np.unique(near[foreign & (gap <= _TOUCHING * shortest[near])])
    if len(loose):
        logger.warning(
            "%d nodes, the first at %s, are coincident with another node or lie on another "
            "element's side without being joined to it, so the plate is cut there. Merge the "
            "nodes unless a crack is meant.",
            len(loose),
            _position(topology.points[loose[0]]),
        )


def _cross(a: FloatArray, b: FloatArray) -> FloatArray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _position(point: FloatArray) -> str:
    return f"({point[0]:.6g}, {point[1]:.6g})"
