"""Fits the smooth surface that the flat elements of a shell approximate.

Flat faces are found first, and are left out. A *patch* is a cubic that passes through one node and
fits the two rings of elements around it. Where two surfaces meet without a fold, as a cylinder and
its head do, an element takes a nearby patch that lies wholly on its own side.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from .facets import tangent_axes, unit
from .surface import Surface
from .topology import components, incidence

Mask = NDArray[np.bool_]

# Elements whose normals differ by more than this many radians are never in one flat face, whatever
# the rounding of their nodes. Chosen, not fitted: it is the kink of a circle with 600 edges.
MAX_FLAT_KINK = 0.01
# An element takes another node's patch if its squared misfit is this many times smaller. Chosen,
# not fitted: on a smooth surface the node's own patch is the more accurate.
BETTER = 30.0
# A patch is not used if its squared misfit is above this fraction of a plane's. Chosen, not
# fitted: more would round creases, and less would leave coarse curved surfaces faceted.
MAX_MISFIT = 0.02
# The weights that hold a patch's terms at zero where its nodes do not determine them, as across a
# single row of elements. Chosen well below the terms' own weights, which are about 1.
_DAMPING = np.array([0, 0, 1e-6, 1e-6, 1e-6, 1e-3, 1e-3, 1e-3, 1e-3])
# Patches are fitted in batches of at most this many, which keeps their arrays in the cache.
_BATCH = 1024


class Patches(NamedTuple):
    """p surfaces `z = coefficients . (x, y, xx, xy, yy, xxx, xxy, xyy, yyy, zz, xz, yz)`."""

    origins: FloatArray
    """(p, 3)"""
    axes: FloatArray
    """(p, 3, 3): the rows give x, y and z, and are scaled so that the patch is about round."""
    coefficients: FloatArray
    """(p, 12)"""

    def levels(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the residual (p,) of each equation at a point (p, 3), and its gradient (p, 3)."""
        x, y, z = np.einsum("pij,pj->ip", self.axes, points - self.origins)
        a, b, xx, xy, yy, xxx, xxy, xyy, yyy, zz, xz, yz = self.coefficients.T
        mixed, across = xy + xxy * x + xyy * y, 1 - zz * z - xz * x - yz * y
        levels = x * (a + x * (xx + xxx * x) + y * mixed) + y * (b + y * (yy + yyy * y))
        by_x = a + x * (2 * xx + 3 * xxx * x) + y * (mixed + xxy * x) + xz * z
        by_y = b + y * (2 * yy + 3 * yyy * y) + x * (mixed + xyy * y) + yz * z
        return levels - z * across, np.einsum(
            "ip,pij->pj", [by_x, by_y, zz * z - across], self.axes
        )


class SurfaceFit:
    """The flat faces of a shell, and a patch for each element side that lies on a curved face."""

    def __init__(self, surface: Surface, rounding: float) -> None:
        self.topology = topology = surface.topology
        faces = _flat_faces(surface, rounding)
        first, second = faces[topology.side_element[surface.pairs]]
        joined = surface.pairs[:, surface.is_smooth & (first == second)]
        self.is_outline = _open_edges(surface, joined)
        """(edges,): whether an edge is on a boundary, a fold, a junction or a flat face's rim."""
        self.is_flat = faces[topology.side_element] >= 0
        """(sides,): whether a side belongs to a flat face."""
        self.sides = np.flatnonzero(~self.is_flat)
        """(s,): the sides that have a patch."""
        self.patches = Patches(np.empty((0, 3)), np.empty((0, 3, 3)), np.empty((0, 12)))
        """The patch of each of the `sides`."""
        if len(self.sides):
            self._choose_patches(surface, topology.joined_corners(joined), rounding)

    def _choose_patches(self, surface: Surface, numbers: IntArray, rounding: float) -> None:
        topology, sides = self.topology, self.sides
        _, first, nodes = np.unique(numbers[sides], return_index=True, return_inverse=True)
        elements = np.unique(topology.side_element[sides], return_inverse=True)[1]
        touches = incidence(nodes, elements)
        ring = sparse.csr_array(touches @ touches.T)
        normals = unit(touches @ surface.normals[np.unique(topology.side_element[sides])])
        points = topology.points[topology.sides[sides[first], 0]]
        patches, misfits, unevenness = _fit_patches(points, normals, ring @ ring)

        # A patch on an outline has too few nodes to reveal a misfit, so it is the last choice.
        is_outer = np.bincount(nodes, self.is_outline[topology.side_edge[sides]]) > 0
        scores = np.where(is_outer, np.inf, misfits + rounding**2)
        order = np.lexsort((misfits, scores))
        ranks = np.minimum.reduceat(order.argsort()[ring.indices], ring.indptr[:-1])
        starts = np.flatnonzero(np.diff(elements, prepend=-1))
        best = order[np.minimum.reduceat(ranks[nodes], starts)][elements]
        chosen = np.where(BETTER * scores[best] < scores[nodes], best, nodes)

        self.is_flat[sides] = unevenness[chosen] <= rounding**2
        is_used = ~self.is_flat[sides] & (misfits <= MAX_MISFIT * unevenness + rounding**2)[chosen]
        self.sides, self.patches = sides[is_used], Patches(*(x[chosen[is_used]] for x in patches))

    def project(
        self, wanted: Mask, rises: FloatArray, binormals: FloatArray, passes: int
    ) -> tuple[FloatArray, FloatArray]:
        """Move the middles of the `wanted` edges (edges,) onto the patches on both their sides.

        They start at `rises` (edges, 3), and do not move along `binormals` (edges, 3). Return the
        new rises, and the mean (edges, 3) of the patches' unit normals.
        """
        topology = self.topology
        rows = np.flatnonzero(wanted[topology.side_edge[self.sides]])
        edges, patches = (
            topology.side_edge[self.sides[rows]],
            Patches(*(x[rows] for x in self.patches)),
        )
        shares = 1 / np.bincount(edges)[edges]
        mean = sparse.csr_array((shares, (edges, np.arange(len(rows)))), (len(rises), len(rows)))
        start, end = topology.points[topology.edges[edges].T]
        # A patch may miss the edge's nodes a little, so the middle is to miss it by as much.
        targets = (patches.levels(start)[0] + patches.levels(end)[0]) / 2
        middles, binormals = (start + end) / 2, binormals[edges]
        for _ in range(passes):
            levels, gradients = patches.levels(middles + rises[edges])
            moves = gradients - binormals * np.vecdot(binormals, gradients)[:, None]
            rises = rises + mean @ (moves * ((targets - levels) / np.vecdot(moves, moves))[:, None])
        return rises, mean @ unit(gradients)


def _open_edges(surface: Surface, joined: IntArray) -> Mask:
    """Mask the edges (edges,) that are not just two element sides of a `joined` pair (2, p)."""
    is_open = np.ones(len(surface.topology.edges), bool)
    is_open[surface.topology.side_edge[joined[0]]] = False
    return is_open | (surface.topology.neighbour_counts > 2)


def _flat_faces(surface: Surface, rounding: float) -> IntArray:
    """Number the flat faces, and return that of each element (elements,), or -1.

    A face must have an inner node, since a row of elements along a cylinder is flat too.
    """
    topology = surface.topology
    a, b, c, d = topology.points[topology.four_corners.T]
    longest = np.maximum.reduceat(topology.lengths[topology.side_edge], topology.first_sides)
    tilts = 4 * rounding * longest / np.linalg.norm(np.cross(c - a, d - b), axis=1)
    first, second = elements = topology.side_element[surface.pairs]
    kinks = np.linalg.norm(surface.normals[first] - surface.normals[second], axis=1)
    is_level = surface.is_smooth & (kinks < np.minimum(tilts[first] + tilts[second], MAX_FLAT_KINK))
    is_inner = np.ones(len(topology.points), bool)
    is_inner[topology.edges[_open_edges(surface, surface.pairs[:, is_level])]] = False
    faces = components(elements[:, is_level], len(tilts))
    has_inner = np.bincount(faces[topology.side_element], is_inner[topology.sides[:, 0]]) > 0
    return np.where(has_inner[faces], faces, -1)


def _fit_patches(
    points: FloatArray, normals: FloatArray, rings: sparse.csr_array
) -> tuple[Patches, FloatArray, FloatArray]:
    """Fit a patch at each of the `points` (p, 3), to those that have weights in its row of `rings`.

    Also return the mean squared misfits (p,) of the patches and of planes, as lengths squared.
    """
    count = len(points)
    axes, gram = tangent_axes(normals), np.empty((count, 13, 13))
    sizes = np.diff(rings.indptr)
    widths = -(-sizes // 8) * 8
    for width in np.unique(widths):
        alike = np.flatnonzero(widths == width)
        for rows in np.array_split(alike, len(alike) // _BATCH + 1):
            is_entry = np.arange(width) < sizes[rows, None]
            entries = rings.indptr[rows, None] + np.arange(width) * is_entry
            offsets = points[rings.indices[entries]] - points[rows, None]
            axes[rows], gram[rows] = _moments(offsets, rings.data[entries] * is_entry, axes[rows])
    coefficients, misfits = _cubics(gram, axes)
    # The scaled x and y are orthonormal, so a plane's slopes are their products with z.
    unevenness = gram[:, 12, 12] - np.vecdot(gram[:, :2, 12], gram[:, :2, 12])
    scales = np.vecdot(axes[:, 2], axes[:, 2])
    return Patches(points, axes, coefficients), misfits / scales, unevenness / scales


def _moments(
    offsets: FloatArray, weights: FloatArray, axes: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the scaled axes of some patches, and the mean products of their 12 terms and z.

    Each patch has nodes at `offsets` (p, k, 3), with `weights` (p, k).
    """
    roots = np.sqrt(weights / weights.sum(axis=1, keepdims=True))
    local = axes @ offsets.mT * roots[:, None]
    (xx, xy), (_, yy) = np.moveaxis(local[:, :2] @ local[:, :2].mT, 0, -1)
    axes[:, 1] -= (xy / xx)[:, None] * axes[:, 0]
    axes /= np.sqrt([xx, yy - xy * xy / xx, xx + yy]).T[..., None]
    x, y, z = np.moveaxis(axes @ offsets.mT, 1, 0)
    u, v, w = roots * x, roots * y, roots * z
    xx, yy = u * x, v * y
    terms = np.stack(
        [u, v, xx, u * y, yy, xx * x, xx * y, yy * x, yy * y, w * z, w * x, w * y, w], 1
    )
    return axes, terms @ terms.mT


def _cubics(gram: FloatArray, axes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Solve the patches' normal equations. Return the coefficients (p, 12) and the misfits (p,).

    A circle of curvature k has `z = k (x^2 + z^2) / 2`. So the term in z^2 is set by the larger
    principal curvature, which makes the fit exact for a cylinder and a sphere.
    """
    sides = gram[:, :9, [12, 9]]
    solved = np.linalg.solve(gram[:, :9, :9] + np.diag(_DAMPING), sides)
    (xx, xy, _), (_, yy, _), (_, _, zz) = np.moveaxis(axes @ axes.mT, 0, -1)
    (of_z, of_zz), bend = solved[:, 2:5].T, np.zeros(len(gram))
    for _ in range(8):
        a, b, c = of_z - bend * of_zz
        mean = (a * xx + b * xy + c * yy) / 2
        product = (a * c - b * b / 4) * (xx * yy - xy * xy)
        bend = (mean + np.copysign(np.sqrt(np.maximum(mean**2 - product, 0)), mean)) / zz
    coefficients = np.zeros((len(gram), 12))
    coefficients[:, :9], coefficients[:, 9] = solved[..., 0] - bend[:, None] * solved[..., 1], bend
    (a, b), (_, c) = np.moveaxis(gram[:, [[12], [9]], [12, 9]] - sides.mT @ solved, 0, -1)
    return coefficients, np.maximum(a - 2 * b * bend + c * bend**2, 0)
