"""The stress at the true edges of holes, which lie between the centres of the pixels.

The stress falls steeply away from an edge, and scatters from one cut pixel to the next. So a
quadratic is fitted to the pixels round each pixel beside a hole, and is evaluated at the edge.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..cells.cell import Cell, voxel_fill
from ..cells.stiffness import common_stack
from ..toolkit import FloatArray, IntArray

# The constants of the fit are chosen. benchmarks/stresses.py compares the resulting peak stress
# with that of a mesh that follows the hole.
# The radius of the fit, and how far it reaches from the edge into the hole, both in pixels. The
# second limit keeps the far side of the hole out of the fit.
RADIUS, BEHIND = 4.2, 1.5
# A cut pixel is strained too little, so it is weighted by this power of its solid fraction.
FILL_POWER = 4
# Regularises the slopes and the curvatures that a narrow ligament leaves undetermined.
RIDGE = np.diag([0, 1e-3, 1e-3, 1e-2, 1e-2, 1e-2])


def perforation(cell: Cell) -> FloatArray | None:
    """Return the solid fractions (nx, ny) of a perforated stack, or None for any other cell."""
    fill = voxel_fill(cell).max(axis=2)
    return None if fill.all() or not common_stack(cell) else fill


def pixels_across_holes(fill: FloatArray) -> float:
    """Return the narrowest hole's width in pixels: the diameter of its largest inscribed circle."""
    is_void = np.tile(fill < 0.5, (3, 3))
    holes, (nx, ny) = ndimage.label(is_void)[0], fill.shape
    own = np.setdiff1d(holes[nx : 2 * nx, ny : 2 * ny], [0])
    return 2 * float(np.min(ndimage.maximum(ndimage.distance_transform_edt(is_void), holes, own)))


def edge_extrapolation(cell: Cell) -> Callable[[FloatArray], FloatArray]:
    """Return a function that gives each pixel beside a hole the stress at the hole's edge.

    The function takes and returns one layer's stresses (pixels, ...). It changes nothing unless the
    cell is a perforated stack with cut pixels, which say where the edges are.
    """
    if cell.fill is None or (fill := perforation(cell)) is None:
        return lambda stress: stress
    # Sobel's operator gives 8 times the gradient.
    slopes = np.array([ndimage.sobel(fill, axis, mode="wrap") for axis in (0, 1)]) / 8
    sizes, is_solid = np.hypot(*slopes), fill > 0.5
    normals = np.moveaxis(slopes / np.where(sizes > 0, sizes, 1), 0, -1)
    is_inside = np.all([np.roll(is_solid, x, axis) for x in (1, -1) for axis in (0, 1)], axis=0)
    # The slope is 0.5 beside a straight edge. Below the chosen 0.2, its direction is unreliable.
    positions = np.argwhere(is_solid & ~is_inside & (sizes > 0.2))

    def flat(offsets: IntArray) -> IntArray:
        indices = np.moveaxis(positions[:, None] + offsets, -1, 0)
        return np.ravel_multi_index(tuple(indices), fill.shape, "wrap")

    # Three pixels across the edge hold 1.5 pixels of solid if the edge is at the middle one's
    # centre. Any excess is the distance to the edge, along that axis.
    normal = normals[*positions.T]
    axis = np.eye(2, dtype=int)[np.abs(normal).argmax(axis=1)]
    depth = fill.ravel()[flat(axis[:, None] * np.array([[-1], [0], [1]]))].sum(axis=1)
    edge = normal * ((1.5 - depth) * np.abs(normal).max(axis=1))[:, None]
    offsets = np.indices((2 * int(RADIUS) + 1,) * 2).reshape(2, -1).T - int(RADIUS)
    fractions = fill.ravel()[neighbours := flat(offsets)]
    shifts = normals.reshape(-1, 2)[neighbours] * (1 - fractions[..., None]) / 2
    centroids = offsets + shifts - edge[:, None]
    u = np.vecdot(centroids, normal[:, None])
    v = np.vecdot(centroids, normal[:, None, ::-1] * [1, -1])
    window = np.maximum(1 - (u * u + v * v) / RADIUS**2, 0) ** 2
    importance = fractions**FILL_POWER * window * (u > -BEHIND)
    terms = np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=1)
    weighted = terms * importance[:, None]
    weights = np.linalg.solve(weighted @ terms.mT + RIDGE, weighted)[:, 0]
    pixels = np.ravel_multi_index(tuple(positions.T), fill.shape)

    def extrapolate(stress: FloatArray) -> FloatArray:
        result = stress.copy()
        result[pixels] = np.einsum("en,en...->e...", weights, stress[neighbours])
        return result

    return extrapolate
