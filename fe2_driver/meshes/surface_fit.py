"""Fits the smooth surface that the flat elements of a shell approximate.

Flat faces are found first, and are left out. A *patch* is a cubic or a quadric that passes through
one node and fits the two rings of elements around it. Where two surfaces meet without a fold, as a
cylinder and its head do, an element takes a nearby patch that lies wholly on its own side.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from .curve_fit import MAX_ARC, fit_curves
from .facets import tangent_axes, unit
from .surface import Surface
from .topology import Mask, components, incidence

# Elements whose normals differ by more than this many radians are never in one flat face, whatever
# the rounding of their nodes. Chosen, not fitted: it is the kink of a circle with 600 edges.
MAX_FLAT_KINK = 0.01
# An element takes another node's patch if its squared misfit is this many times smaller. Chosen,
# not fitted: on a smooth surface the node's own patch is the more accurate.
BETTER = 30.0
# When patches are compared, this fraction of the squared cubic terms counts as misfit, since a
# cubic can hide a jump of curvature. Chosen with a cylinder and its hemispherical head.
CUBIC_PENALTY = 0.01
# A patch may spread over this many rings of elements. Chosen as one more than the two that it fits.
REACH = 3
# A patch is not used if its squared misfit is above this fraction of a plane's. Chosen with a
# coarse torus, which less leaves partly faceted. More would round creases.
MAX_MISFIT = 0.05
# The weights that hold a patch's cubic terms, and its others, at zero where its nodes do not
# determine them. Chosen well below the terms' own weights, which are about 1.
DAMPING, WEAK_DAMPING = 1e-3, 1e-6
# With these weights, the sums of the squared terms of each degree do not depend on the axes.
_SQUARES, _CUBES = np.array([[0, 0, 6, 3, 6, 0, 0, 0, 0], [0, 0, 0, 0, 0, 6, 2, 2, 6]]) / 6
# A quadric replaces a cubic if its squared misfit is below this fraction of the cubic's. Chosen so
# small that only a true quadric passes, such as a cone: elsewhere a cubic is the safer fit.
QUADRIC_MISFIT = 1e-3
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

    def at(self, rows: IntArray) -> "Patches":
        return Patches(*(x[rows] for x in self))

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
            self._choose_patches(surface, joined, rounding)

    def _choose_patches(self, surface: Surface, joined: IntArray, rounding: float) -> None:
        topology, sides = self.topology, self.sides
        numbers, elements = topology.joined_corners(joined), topology.side_element[sides]
        _, first, nodes = np.unique(numbers[sides], return_index=True, return_inverse=True)
        touches = incidence(nodes, elements)
        ring = sparse.csr_array(touches @ touches.T)
        normals = unit(touches @ surface.normals[: touches.shape[1]])
        points = topology.points[topology.sides[sides[first], 0]]
        is_inner = np.bincount(nodes, self.is_outline[topology.side_edge[sides]]) == 0
        patches, (misfits, cubics, unevenness) = _fit_patches(points, normals, ring @ ring)

        # A patch on an outline has too few nodes to reveal a misfit, so it is only used to
        # recognise a plane.
        scores = np.where(is_inner, misfits + CUBIC_PENALTY * cubics + rounding**2, np.inf)
        count = len(surface.normals)
        best, least = np.zeros(count, int), np.full(count, np.inf)
        takers, offers, offered = elements, nodes, scores[nodes]
        pairs = topology.side_element[np.hstack([joined, joined[::-1]])]
        for _ in range(REACH + 1):
            np.minimum.at(least, takers, offered)
            is_taken = offered == least[takers]
            best[takers[is_taken]] = offers[is_taken]
            # Offer each element its neighbours' patches, which must pass through its corners too.
            givers, takers = pairs[:, BETTER * least[pairs[0]] < least[pairs[1]]]
            offers, corners = best[givers], topology.points[topology.four_corners[takers].T]
            gaps = [
                x / np.linalg.norm(y, axis=1) for x, y in map(patches.at(offers).levels, corners)
            ]
            misses = np.mean(np.square(gaps), axis=0)
            is_near = misses <= MAX_MISFIT * unevenness[offers] + 4 * rounding**2
            takers, offers, offered = (
                x[is_near] for x in (takers, offers, scores[offers] + misses)
            )
        is_better = BETTER * least[elements] < scores[nodes]
        chosen = np.where(is_better, best[elements], nodes)
        is_close = misfits[chosen] <= MAX_MISFIT * unevenness[chosen] + rounding**2
        self.is_flat[sides] = unevenness[chosen] <= 4 * rounding**2
        is_used = is_close & is_inner[chosen] & ~self.is_flat[sides]
        self.sides, self.patches = sides[is_used], patches.at(chosen[is_used])

    def project(
        self, wanted: Mask, rises: FloatArray, binormals: FloatArray, passes: int
    ) -> tuple[FloatArray, FloatArray]:
        """Move the middles of the `wanted` edges (edges,) onto the patches on both their sides.

        They start at `rises` (edges, 3), and do not move along `binormals` (edges, 3). Return the
        new rises, and the mean (edges, 3) of the patches' unit normals.
        """
        topology = self.topology
        rows = np.flatnonzero(wanted[topology.side_edge[self.sides]])
        edges, patches = topology.side_edge[self.sides[rows]], self.patches.at(rows)
        weights = 1 / np.bincount(edges)[edges]
        mean = sparse.csr_array((weights, (edges, np.arange(len(rows)))), (len(rises), len(rows)))
        start, end = topology.points[topology.edges[edges].T]
        # A patch may miss the edge's nodes a little, so the middle is to miss it by as much.
        targets = (patches.levels(start)[0] + patches.levels(end)[0]) / 2
        middles, binormals = (start + end) / 2, binormals[edges]
        for _ in range(passes):
            levels, gradients = patches.levels(middles + rises[edges])
            moves = gradients - binormals * np.vecdot(binormals, gradients)[:, None]
            rises = rises + mean @ (moves * ((targets - levels) / np.vecdot(moves, moves))[:, None])
        # A patch that has no point near an edge's middle leaves it straight.
        is_sound = np.linalg.norm(rises, axis=1) < MAX_ARC * topology.lengths / 4
        return np.where(is_sound[:, None], rises, 0), mean @ unit(gradients)


def _open_edges(surface: Surface, joined: IntArray) -> Mask:
    """Mask the edges (edges,) that are not just two element sides of a `joined` pair (2, p)."""
    is_open = np.ones(len(surface.topology.edges), bool)
    is_open[surface.topology.side_edge[joined[0]]] = False
    return is_open | (surface.topology.neighbour_counts > 2)


def _flat_faces(surface: Surface, rounding: float) -> IntArray:
    """Number the flat faces, and return that of each element (elements,), or -1.

    A row of elements along a cylinder is flat too. So a face must have an inner node, or be a row
    that ends in straight edges.
    """
    topology = surface.topology
    # The angle by which rounded coordinates may tilt each element.
    tilts = 2 * rounding * topology.longest_sides / topology.areas
    first, second = elements = topology.side_element[surface.pairs]
    kinks = np.linalg.norm(surface.normals[first] - surface.normals[second], axis=1)
    is_level = surface.is_smooth & (kinks < np.minimum(tilts[first] + tilts[second], MAX_FLAT_KINK))
    is_inner = np.ones(len(topology.points), bool)
    is_inner[topology.edges[_open_edges(surface, surface.pairs[:, is_level])]] = False
    faces = components(elements[:, is_level], len(tilts))
    has_inner = np.bincount(faces[topology.side_element], is_inner[topology.sides[:, 0]]) > 0
    # Four triangles around a node of a twisted surface are flat too.
    has_inner &= np.bincount(faces, topology.corner_counts) > 4 * 3
    is_face = has_inner if has_inner.all() else has_inner | _ends_straight(surface, faces, rounding)
    return np.where(is_face[faces], faces, -1)


def _ends_straight(surface: Surface, faces: IntArray, rounding: float) -> Mask:
    """Mask the `faces` that reach boundaries or folds on opposite sides, all of them straight."""
    topology, count = surface.topology, faces.max() + 1
    is_open = _open_edges(surface, surface.pairs[:, surface.is_smooth])
    sides = np.flatnonzero(is_open[topology.side_edge])
    if not len(sides):
        return np.zeros(count, bool)
    is_curved = is_open.copy()
    curves = fit_curves(topology.points, topology.edges[is_open], is_open[is_open], rounding)
    is_curved[is_open] = curves.rises.any(axis=1)
    owners = faces[topology.side_element[sides]]
    nodes = np.unique(owners[:, None] * np.int64(len(topology.points)) + topology.sides[sides])
    # The two edges at a corner have only three nodes.
    is_across = np.bincount(nodes // len(topology.points), minlength=count) > 3
    return is_across & (np.bincount(owners, is_curved[topology.side_edge[sides]], count) == 0)


def _fit_patches(
    points: FloatArray, normals: FloatArray, rings: sparse.csr_array
) -> tuple[Patches, FloatArray]:
    """Fit a patch at each of the `points` (p, 3). Its row of `rings` weights the nearby points.

    Also return three mean squares (3, p), as lengths squared: a cubic's misfit, its cubic terms,
    and a plane's misfit.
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
    cubics = coefficients[:, :9] ** 2 @ _CUBES
    rows = np.flatnonzero(cubics > WEAK_DAMPING * unevenness)
    quadrics, remainders = _quadrics(gram[rows], coefficients[rows, 9])
    is_exact = remainders < QUADRIC_MISFIT * (misfits + CUBIC_PENALTY * cubics)[rows]
    coefficients[rows[is_exact]] = quadrics[is_exact]
    scales = np.vecdot(axes[:, 2], axes[:, 2])
    return Patches(points, axes, coefficients), np.array([misfits, cubics, unevenness]) / scales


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

    The term in z^2 is not free, but is the `circle_term` of the others.
    """
    sides, damping = gram[:, :9, [12, 9]], WEAK_DAMPING * _SQUARES + DAMPING * _CUBES
    solved = np.linalg.solve(gram[:, :9, :9] + np.diag(damping), sides)
    (of_z, of_zz), metrics = solved[:, 2:5].T, axes @ axes.mT
    bend: FloatArray = np.zeros(len(gram))
    for _ in range(8):  # Each pass gains a digit or more, if a patch spans less than 90 degrees.
        bend = circle_term(of_z - bend * of_zz, metrics)
    coefficients = np.zeros((len(gram), 12))
    coefficients[:, :9], coefficients[:, 9] = solved[..., 0] - bend[:, None] * solved[..., 1], bend
    (a, b), (_, c) = np.moveaxis(gram[:, [[12], [9]], [12, 9]] - sides.mT @ solved, 0, -1)
    misfits = a - 2 * b * bend + c * bend**2 - coefficients[:, :9] ** 2 @ damping
    return coefficients, np.maximum(misfits, 0)


def _quadrics(gram: FloatArray, bends: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Fit without the cubic terms. Return the coefficients (p, 12) and the misfits (p,).

    Where the nodes fit several quadrics, take the nearest to a term `bends` (p,) in z^2 alone.
    """
    terms = np.array([0, 1, 2, 3, 4, 9, 10, 11])
    damping = WEAK_DAMPING * np.where(terms < 9, WEAK_DAMPING, gram[:, 12, 12:])
    matrices = gram[:, terms[:, None], terms] + damping[:, None] * np.eye(8)
    sides = gram[:, terms, 12] + damping * np.outer(bends, terms == 9)
    coefficients = np.zeros((len(gram), 12))
    coefficients[:, terms] = np.linalg.solve(matrices, sides[..., None])[..., 0]
    residuals = np.column_stack([coefficients, -np.ones(len(gram))])
    misfits = np.vecdot(residuals, (gram @ residuals[..., None])[..., 0])
    # The equation for z has a pole where its terms in z add up to 1, which must be well outside.
    reaches = abs(coefficients[:, 9]) * np.sqrt(gram[:, 12, 12]) + np.hypot(*coefficients.T[10:])
    return coefficients, np.where(reaches < 0.5, misfits, np.inf)


def circle_term(squares: FloatArray, metrics: FloatArray) -> FloatArray:
    """Return the term in z^2 (p,) that turns paraboloids into cylinders or spheres.

    A circle of curvature k has `z = k (x^2 + z^2) / 2`, and k is the larger principal curvature.
    `squares` (3, p) are the terms in xx, xy and yy, and `metrics` (p, 3, 3) the products of the
    vectors that give x, y and z.
    """
    (a, b, c), ((xx, xy, _), (_, yy, _), (_, _, zz)) = squares, np.moveaxis(metrics, 0, -1)
    mean, product = (a * xx + b * xy + c * yy) / 2, (a * c - b * b / 4) * (xx * yy - xy * xy)
    return (mean + np.copysign(np.sqrt(np.maximum(mean**2 - product, 0)), mean)) / zz
