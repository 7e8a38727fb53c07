"""What a box or a circle really covers, where it cuts through elements or edges."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, IntArray

from .facets import unit
from .on import Area, Circle
from .topology import Topology

# Sample positions along a cut edge. 40 give its length to half a step, or about 1 %.
_SAMPLES = (np.arange(40) + 0.5) / 40
# An edge continues a line if it deviates by less than 30 degrees. Chosen, not fitted: it must
# accept the edges of a curve, and reject those that branch off.
_STRAIGHT = np.cos(np.radians(30))
# Cut elements are quartered until this many pieces lie on an outline. Chosen, not fitted: more give
# a smaller error in the covered area, and take longer in proportion.
_MOST_PIECES = 5000
# A bound only: after this many halvings a piece is a billionth of its element.
_MOST_HALVINGS = 30
# (4, 4, 4): the corners of each quarter of a quad, as weights on the quad's corners.
_QUARTERS = (np.eye(4)[:, None] + np.eye(4)) / 2
_QUARTERS[np.arange(4), [2, 3, 0, 1]] = 1 / 4
# The integrals of the products of two corner functions over the unit square.
_PRODUCTS = np.array([np.roll([4, 2, 1, 2], k) for k in range(4)]) / 36


def least_distances(area: Area, corners: FloatArray) -> FloatArray:
    """Return a lower bound (e,) on the `Area.distances` within each of some quads (e, 4, d)."""
    own = corners[..., : len(area.centre)]
    return area.distances(np.clip(area.centre, own.min(axis=1), own.max(axis=1)))


def covered(topology: Topology, areas: Sequence[Area], tolerance: float) -> FloatArray:
    """Integrate the shape functions of the `four_corners` over what some areas cover: (e, 4).

    The integrals of an element add up to its covered area. A box as thin as a line covers nothing.
    """
    elements = np.arange(len(topology.four_corners))
    integrals = np.zeros((len(elements), 4))
    # Each corner of a piece has the values of its element's four functions, and then its position.
    functions = np.broadcast_to(np.eye(4), (len(elements), 4, 4))
    pieces = np.dstack([functions, topology.points[topology.four_corners]])
    for halvings in range(_MOST_HALVINGS + 1):
        corners = pieces[..., 4:]
        # An area is convex, so it contains a piece if it contains the corners.
        is_in = np.min([x.distances(corners).max(axis=1) for x in areas], axis=0) <= tolerance
        is_cut = ~is_in & (np.min([least_distances(x, corners) for x in areas], 0) <= tolerance)
        is_last = is_cut.sum() > _MOST_PIECES or halvings == _MOST_HALVINGS or not is_cut.any()
        fractions = 1.0 * is_in
        if is_last:
            fractions[is_cut] = np.max(
                [_fractions(x, corners[is_cut], tolerance) for x in areas], 0
            )
        own = fractions > 0
        # The Jacobian of a flat piece is linear, so its values at the corners define it.
        sides = np.roll(corners[own], -1, axis=1) - corners[own]
        sides = np.pad(sides, ((0, 0), (0, 0), (0, 3 - sides.shape[2])))
        jacobians = np.linalg.norm(np.cross(np.roll(sides, 1, axis=1), sides), axis=-1)
        weights = fractions[own, None] * jacobians @ _PRODUCTS
        np.add.at(integrals, elements[own], np.einsum("pk,pkf->pf", weights, pieces[own, :, :4]))
        if is_last:
            break
        pieces = (_QUARTERS @ pieces[is_cut, None]).reshape(-1, *pieces.shape[1:])
        elements = elements[is_cut].repeat(4)
    # A line that pierces a shell covers only a square with sides of a few times the tolerance.
    return integrals * (integrals.sum() > (10 * tolerance) ** 2)


def _fractions(area: Area, corners: FloatArray, tolerance: float) -> FloatArray:
    """Estimate the fraction (p,) of each small piece (p, 4, d) that lies in an area."""
    if isinstance(area, Circle):
        return 1.0 * (area.distances(corners.mean(axis=1)) <= 0)
    # A box's side may cut a whole row of pieces alike, so that their errors would not cancel.
    low, high = corners.min(axis=1), corners.max(axis=1)
    overlaps = np.ptp(area.corners[:, None].clip(low, high), axis=0)
    along = np.divide(overlaps, high - low, out=np.ones_like(low), where=high - low > tolerance)
    return along.prod(axis=1) * (least_distances(area, corners) <= tolerance)


def crossed(distances: FloatArray, edges: IntArray, tolerance: float) -> NDArray[np.bool_]:
    """Return whether an outline passes between the ends of each edge, from nodal `distances`."""
    ends = distances[edges]
    return (ends.min(axis=1) < -tolerance) & (ends.max(axis=1) > tolerance)


def edges_on(topology: Topology, circle: Circle, tolerance: float) -> IntArray:
    """Return the edges (k, 2) that follow a circle. There are none if it cuts any edge."""
    distances = circle.distances(topology.points)
    is_on = (np.abs(distances) <= tolerance)[topology.edges].all(axis=1)
    # An edge between two elements within the circle is a chord.
    is_on &= topology.touches(topology.covered(np.flatnonzero(distances <= tolerance))) < 2
    return topology.edges[is_on & ~crossed(distances, topology.edges, tolerance).any()]


def lengths(
    topology: Topology, area: Area, tolerance: float, edges: IntArray
) -> tuple[float, float]:
    """Return the length of the selected `edges` (k, 2), and of their lines within an area."""
    points, both_ways = topology.points, np.vstack([edges, edges[:, ::-1]])
    selected = float(np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1).sum())
    # Find the direction at each end of a line, and the edges that leave the area from there.
    ends = both_ways[np.bincount(edges.ravel())[both_ways[:, 1]] == 1]
    onward = np.zeros_like(points)
    onward[ends[:, 1]] = points[ends[:, 1]] - points[ends[:, 0]]
    leaving = np.vstack([topology.edges, topology.edges[:, ::-1]])
    is_outside = area.distances(points) > tolerance
    leaving = leaving[np.isin(leaving[:, 0], ends[:, 1]) & is_outside[leaving[:, 1]]]
    start, along = points[leaving[:, 0]], points[leaving[:, 1]] - points[leaving[:, 0]]
    length = np.linalg.norm(along, axis=1)
    is_straight = np.vecdot(along, unit(onward[leaving[:, 0]])) > _STRAIGHT * length
    samples = start[:, None] + _SAMPLES[:, None] * along[:, None]
    fraction = (area.distances(samples) <= tolerance).mean(axis=1)
    beyond = np.zeros(len(points))
    np.maximum.at(beyond, leaving[:, 0], is_straight * fraction * length)
    return selected, selected + float(beyond.sum())
