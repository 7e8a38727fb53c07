"""The normal and the local axes of each flat element of a shell, from its corners (e, k, 3)."""

import numpy as np

from sca_plate.toolkit import FloatArray

# A direction within this angle of a normal counts as normal to the surface. Chosen, not fitted: at
# smaller angles the rounding of coordinates would decide where its projection points.
ALONG_NORMAL = np.radians(0.1)


def unit(vectors: FloatArray) -> FloatArray:
    """Normalise vectors along the last axis. A zero vector stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def bend_angles(sums: FloatArray) -> FloatArray:
    """Return the angle by which two unit vectors miss being opposite, from their sum (..., 3)."""
    return 2 * np.arcsin(np.minimum(np.linalg.norm(sums, axis=-1) / 2, 1))


def facet_normals(corners: FloatArray) -> FloatArray:
    """Return unit normals (e, 3) by the right-hand rule. A quad's is normal to both diagonals."""
    return unit(np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]))


def quad_areas(corners: FloatArray) -> FloatArray:
    """Return the areas (e,) of quads (e, 4, d). A triangle repeats its last corner."""
    a, b, c, d = np.moveaxis(np.pad(corners, ((0, 0), (0, 0), (0, 3 - corners.shape[2]))), 1, 0)
    return np.linalg.norm(np.cross(c - a, d - b), axis=1) / 2


def tangent_axes(normals: FloatArray, directions: FloatArray | None = None) -> FloatArray:
    """Return local axes (..., 3, 3), whose rows are x, y and the normal.

    Local x is the projection of `directions`, or of global x. Where that is along the normal, the
    global axis nearest to the surface is projected instead.
    """
    wanted = np.eye(3)[0] if directions is None else unit(directions)
    is_normal = np.abs(np.vecdot(wanted, normals)) > np.cos(ALONG_NORMAL)
    # The small offsets break ties in the order x, y, z, whatever the rounding.
    nearest = np.eye(3)[(np.abs(normals) + np.array([0.0, 0.01, 0.02])).argmin(axis=-1)]
    across = unit(np.cross(normals, np.where(is_normal[..., None], nearest, wanted)))
    return np.stack([np.cross(across, normals), across, normals], axis=-2)


def in_own_axes(corners: FloatArray, axes: FloatArray) -> FloatArray:
    """Return the corners (e, k, 3) in local axes about their mean. Only warping gives a z."""
    centres = np.einsum("eki->ei", corners)[:, None] / corners.shape[1]  # Faster than `mean`.
    return (corners - centres) @ axes.mT


def warping(quads: FloatArray) -> FloatArray:
    """Return each quad's warp (e,): the larger angle between its halves, over both diagonals."""
    sides = np.roll(quads, -1, axis=1) - quads
    normals = unit(np.cross(np.roll(sides, 1, axis=1), sides))
    return np.arccos(np.vecdot(normals[:, :2], normals[:, 2:]).min(axis=1).clip(-1, 1))
