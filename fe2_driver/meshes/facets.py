"""The plane and the axes of each element of a shell, from its corners (e, k, 3)."""

import numpy as np

from sca_plate.toolkit import FloatArray

# A direction within this angle of a normal has no projection that rounding leaves alone.
ALONG_NORMAL = np.radians(0.1)


def unit(vectors: FloatArray) -> FloatArray:
    """Along the last axis. A zero vector stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def facet_normals(corners: FloatArray) -> FloatArray:
    """(e, 3), by the right-hand rule. A warped quad's is normal to both its diagonals."""
    return unit(np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]))


def tangent_axes(normals: FloatArray, directions: FloatArray | None = None) -> FloatArray:
    """(..., 3, 3): rows x, y and the normal, with x the projection of `directions`, or of x.

    Where that is along the normal, the global axis nearest to the surface stands in: y before z.
    """
    wanted = np.broadcast_to(
        np.eye(3)[0] if directions is None else unit(directions), normals.shape
    )
    is_normal = np.abs(np.vecdot(wanted, normals)) > np.cos(ALONG_NORMAL)
    nearest = np.eye(3)[(np.abs(normals) + np.array([0.0, 0.01, 0.02])).argmin(axis=-1)]
    across = unit(np.cross(normals, np.where(is_normal[..., None], nearest, wanted)))
    return np.stack([np.cross(across, normals), across, normals], axis=-2)


def in_own_axes(corners: FloatArray, axes: FloatArray) -> FloatArray:
    """(e, k, 3), from the mean of the corners. The last coordinate is zero unless a quad is
    warped."""
    return (corners - corners.mean(axis=1, keepdims=True)) @ axes.mT


def warping(quads: FloatArray) -> FloatArray:
    """(e,): the larger angle between the two triangles on either side of a diagonal."""
    sides = np.roll(quads, -1, axis=1) - quads
    normals = unit(np.cross(np.roll(sides, 1, axis=1), sides))
    return np.arccos(np.vecdot(normals[:, :2], normals[:, 2:]).min(axis=1).clip(-1, 1))
