"""Compares what a box selects, which is whole elements or edges, with what it really covers."""

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, IntArray

from .facets import unit
from .topology import Topology

# Sample positions along each side of a cut element. 40 give its area to half a step, or about 1 %.
_SAMPLES = (np.arange(40) + 0.5) / 40
# An edge continues a line if it deviates by less than 30 degrees. Chosen, not fitted: it must
# accept the edges of a curve, and reject those that branch off.
_STRAIGHT = np.cos(np.radians(30))


def areas(topology: Topology, bounds: FloatArray, elements: IntArray) -> tuple[float, float]:
    """Return the area of the selected `elements`, and of the plate between `bounds` (2, d)."""
    corners = topology.points[topology.four_corners]
    in_space = np.pad(corners, ((0, 0), (0, 0), (0, 3 - corners.shape[2])))
    a, b, c, d = np.moveaxis(in_space, 1, 0)
    whole = np.linalg.norm(np.cross(c - a, d - b), axis=1) / 2
    is_inside = inside(corners, bounds).all(axis=1)
    is_near = ((corners.max(axis=1) >= bounds[0]) & (corners.min(axis=1) <= bounds[1])).all(axis=1)
    a, b, c, d = (x[is_near & ~is_inside, None, None] for x in (a, b, c, d))
    s, t = _SAMPLES[:, None, None], _SAMPLES[:, None]
    twist = a - b + c - d
    positions = a + s * (b - a) + t * (d - a) + s * t * twist
    weights = np.linalg.norm(np.cross(b - a + t * twist, d - a + s * twist), axis=-1)
    cut = (weights * inside(positions[..., : corners.shape[2]], bounds)).mean(axis=(1, 2))
    return float(whole[elements].sum()), float(whole[is_inside].sum() + cut.sum())


def lengths(topology: Topology, bounds: FloatArray, edges: IntArray) -> tuple[float, float]:
    """Return the length of the selected `edges` (k, 2), and of their lines up to the `bounds`."""
    points, both_ways = topology.points, np.vstack([edges, edges[:, ::-1]])
    selected = float(np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1).sum())
    # Find the direction at each end of a line, and the edges that leave the box from there.
    ends = both_ways[np.bincount(edges.ravel())[both_ways[:, 1]] == 1]
    onward = np.zeros_like(points)
    onward[ends[:, 1]] = points[ends[:, 1]] - points[ends[:, 0]]
    leaving = np.vstack([topology.edges, topology.edges[:, ::-1]])
    leaving = leaving[np.isin(leaving[:, 0], ends[:, 1]) & ~inside(points, bounds)[leaving[:, 1]]]
    start, along = points[leaving[:, 0]], points[leaving[:, 1]] - points[leaving[:, 0]]
    length = np.linalg.norm(along, axis=1)
    is_straight = np.vecdot(along, unit(onward[leaving[:, 0]])) > _STRAIGHT * length
    fraction = inside(start[:, None] + _SAMPLES[:, None] * along[:, None], bounds).mean(axis=1)
    beyond = np.zeros(len(points))
    np.maximum.at(beyond, leaving[:, 0], is_straight * fraction * length)
    return selected, selected + float(beyond.sum())


def inside(positions: FloatArray, bounds: FloatArray) -> NDArray[np.bool_]:
    return ((positions >= bounds[0]) & (positions <= bounds[1])).all(axis=-1)
