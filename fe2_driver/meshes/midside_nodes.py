"""Reads the curves of a mesh's edges from the extra nodes of second-order and higher elements."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from sca_plate.toolkit import FloatArray, IntArray

from .facets import unit
from .listing import CORNERS, ElementBlock
from .mesh import KnownCurves
from .orientation import FLATNESS
from .topology import edge_keys

logger = logging.getLogger(__name__)


def known_curves(
    points: FloatArray, blocks: list[ElementBlock], used: IntArray
) -> KnownCurves | None:
    """Return the curved edges of some blocks, or None if the blocks have no nodes on their sides.

    `points` (n, 2 or 3) are all the nodes of the file, and `used` are the sorted corner nodes.
    """
    points = np.pad(np.asarray(points, float), ((0, 0), (0, 3 - points.shape[1])))
    sides = np.vstack([_side_nodes(points, block) for block in blocks])
    sides = sides[np.isfinite(points[sides[:, 2]]).all(axis=1) & (sides[:, 0] != sides[:, 1])]
    if not len(sides):
        return None
    start, end, on_curve = points[sides.T]
    # A node need not be halfway along its side, so take the middle of the circle through all three.
    before, after, chords = on_curve - start, end - on_curve, end - start
    binormals = np.cross(before, after)
    halves = np.arctan2(np.linalg.norm(binormals, axis=1), np.vecdot(before, after))
    rises = np.cross(chords, unit(binormals)) / 2 * np.tan(halves / 2)[:, None]
    # A side that would be more than a semicircle has a misplaced node, and stays straight.
    is_curved = (halves > 1e-9) & (halves <= np.pi / 2)
    edges, middles = (
        np.searchsorted(used, sides[is_curved, :2]),
        (start + chords / 2 + rises)[is_curved],
    )
    first = np.unique(edge_keys(edges), return_index=True)[1]
    return KnownCurves(edges[first], middles[first])


def mapped_curves(
    curves: KnownCurves, points: FloatArray, flat: Callable[[FloatArray], FloatArray]
) -> KnownCurves:
    """Map curves into the plane of the corner nodes `points` (n, 3), and warn if they leave it."""
    rises = curves.middles - points[curves.edges].mean(axis=1)
    lost = np.vecdot(rises, rises) - np.vecdot(flat(rises), flat(rises))
    if (lost > (FLATNESS * np.ptp(points, axis=0).max()) ** 2).any():
        logger.warning(
            "Midside nodes lie up to %.3g off the plane of the corners, and are moved into it. To "
            "keep them, set `shell = true`.",
            lost.max() ** 0.5,
        )
    return replace(curves, middles=flat(curves.middles))


def _side_nodes(points: FloatArray, block: ElementBlock) -> IntArray:
    """Return the two corners of each side, and the node nearest to its middle, as rows (s, 3).

    All formats list the nodes on the sides before the inner ones, but in different orders.
    """
    count, width = CORNERS[block.shape], block.nodes.shape[1]
    if width < 2 * count:
        return np.empty((0, 3), np.int64)
    order = int(np.ceil(width**0.5 - 1 if count == 4 else (2 * width + 0.25) ** 0.5 - 1.5))
    corners, others = np.split(block.nodes[:, : count * order].astype(np.int64), [count], axis=1)
    following = np.roll(corners, -1, axis=1)
    start, end, nodes = (np.nan_to_num(points[x[:1000]]) for x in (corners, following, others))
    distances = np.linalg.norm(nodes[:, None] - (start + end)[:, :, None] / 2, axis=-1)
    columns = linear_sum_assignment((distances**2).sum(axis=0))[1]
    return np.stack([corners, following, others[:, columns]], axis=-1).reshape(-1, 3)
