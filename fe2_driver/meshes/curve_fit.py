"""Finds which edges of a boundary, a fold or another line are chords of a smooth curve.

An *end* is one node of one edge: edge `i` has the ends `2 i` and `2 i + 1`. Each end proposes the
circle through its edge and the next edge of the line. An edge stays straight unless more nodes
confirm one of its two circles, so corners and straight runs are kept.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from .facets import bend_angles, unit
from .surface import FOLD
from .topology import Mask, components, incidence

# The largest angle of a circle that one edge may span. Chosen between the 51.4 degrees of a hole
# with seven edges, which is Gmsh's coarsest, and the 53.1 of a chamfer on a square grid.
MAX_ARC = np.radians(52.0)
# Two circles are the same if their rises differ by less than this fraction, and two tangents if
# they differ by this fraction of the edge's arc. Chosen, not fitted: more would round some zigzags.
SAME = 0.02
# Along a curve that is no circle, the rises from an edge's two ends may differ by this fraction of
# the larger. Chosen, not fitted: less would leave flats on a coarse ellipse.
SIMILAR = 0.7
# A curve that is no circle needs the first number of nodes in a row on a boundary or a fold, and
# the second on any other line. Chosen above the two of a chamfer, and above what a zigzag through
# an irregular mesh has by chance.
MIN_NODES = 3, 6


class Curves(NamedTuple):
    """The curves along k edges."""

    rises: FloatArray
    """(k, 3): the vector from the middle of each chord to its curve."""
    is_exact: Mask
    """(k,): whether the edge is confirmed as a part of a circle or of a straight run."""
    binormals: FloatArray
    """(k, 3): the unit normal of the plane in which the line bends there, or zero."""


def fit_curves(points: FloatArray, edges: IntArray, is_outline: Mask, rounding: float) -> Curves:
    """Fit curves to `edges` (k, 2) between `points` (n, 3) that have errors of up to `rounding`.

    Edges of the shape's own outline, which are boundaries and folds, continue only each other.
    """
    ends = np.arange(edges.size)
    nodes, far = edges.ravel(), ends ^ 1
    chords = points[nodes[far]] - points[nodes]
    lengths, along = np.linalg.norm(chords, axis=1), unit(chords)
    is_outline = is_outline.repeat(2)
    partner = _partners(2 * nodes + is_outline, along)
    kinks = bend_angles(along + along[partner])
    binormals = unit(np.cross(along, along[partner]))
    outward = np.cross(along, binormals)
    # By the inscribed angle theorem, half an edge's arc is the angle at its circle's third node.
    halves = np.arctan2(lengths * np.sin(kinks), lengths[partner] + lengths * np.cos(kinks))
    heights = lengths / 2 * np.tan(np.minimum(halves, MAX_ARC) / 2)
    rises = heights[:, None] * outward
    noise = rounding * (1 + lengths / lengths[partner])
    is_corner = np.maximum(halves, halves[partner]) > MAX_ARC / 2
    is_corner |= kinks > MAX_ARC
    is_straight = (heights <= noise) & ~is_corner
    is_bent = ~is_straight & ~is_corner
    mismatch = np.linalg.norm(rises - rises[far], axis=1) - noise - noise[far]
    mismatch /= np.maximum(heights, heights[far]) + noise

    # A circle is confirmed if, beyond both its edges, the line goes on along it, along its tangent
    # as after a fillet, or at a right angle as at a plane of symmetry. An outline may also have
    # three edges on one circle between any corners, which a zigzag would too often have by chance.
    goes_on = is_bent & is_bent[far] & (mismatch < SAME)
    tangents = np.cos(halves)[:, None] * along - np.sin(halves)[:, None] * outward
    onward = along[partner[far]]
    misses = np.minimum(np.linalg.norm(tangents - onward, axis=1), abs(np.vecdot(tangents, onward)))
    fits = goes_on | (misses < 2 * SAME * halves)
    on_circle = is_bent & (fits & fits[partner] | goes_on & is_corner[far[partner]] & is_outline)
    on_circle |= on_circle[partner]
    on_circle |= goes_on & on_circle[far]
    on_circle |= on_circle[partner]
    is_arc = on_circle | on_circle[far]

    # Any other curve is a run of nodes with similar curvatures. It stops where an arc ends.
    ends_arc = is_arc & ~on_circle & (mismatch > 5 * SAME)
    is_gentle = is_bent & (kinks < FOLD) & ~ends_arc & ~ends_arc[partner]
    is_linked = is_gentle & is_gentle[far] & (mismatch < SIMILAR)
    runs = components(np.hstack([[ends, partner], np.array([ends, far])[:, is_linked]]), len(ends))
    on_curve = is_gentle & (np.bincount(runs)[runs] >= 2 * np.where(is_outline, *MIN_NODES))
    is_inflection = is_straight & on_curve[far] & on_curve[far[partner]]
    is_straight &= ~is_inflection
    is_exact = is_arc | is_straight | is_straight[far]

    weights = np.where(is_exact, on_circle, on_curve | is_inflection).reshape(-1, 2, 1)
    means = (weights * rises.reshape(-1, 2, 3)).sum(axis=1) / np.maximum(weights.sum(axis=1), 1)
    gentler = ends[::2] + np.where(is_bent, kinks, np.inf).reshape(-1, 2).argmin(axis=1)
    return Curves(means, is_exact[::2], (binormals * is_bent[:, None])[gentler])


def _partners(nodes: IntArray, along: FloatArray) -> IntArray:
    """Pair the ends at each node that continue each other best. An end left over gets itself."""
    ends = np.arange(len(nodes))
    at_node = incidence(ends, np.unique(nodes, return_inverse=True)[1])
    first, second = sparse.coo_array(at_node @ at_node.T).coords
    order = np.lexsort((np.vecdot(along[first], along[second]), first))
    best = second[order[np.searchsorted(first[order], ends)]]
    return np.where(best[best] == ends, best, ends)
