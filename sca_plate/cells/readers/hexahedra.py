"""Recovering a grid of voxels from a mesh of bricks, whatever its numbering and handedness."""

from dataclasses import dataclass

import numpy as np

from ...toolkit import FloatArray, InputError, IntArray
from ..grid import check_grid


@dataclass(frozen=True)
class BrickGrid:
    """The box of a mesh's nodes, cut into equal voxels."""

    size: tuple[float, ...]
    shape: tuple[int, ...]
    voxels: IntArray
    """(bricks,): the flat index of each brick in the grid."""


def brick_grid(points: FloatArray, bricks: IntArray) -> BrickGrid:
    """The grid of the nodes (n, 3), and where the bricks (m, 8) lie in it."""
    if not np.isfinite(points).all():
        raise InputError("a node has a coordinate that is not finite. Export the mesh again.")
    size, shape, places = zip(*(_axis(along, bricks) for along in points.T), strict=True)
    check_grid(shape)
    voxels = np.ravel_multi_index(places, shape)
    if np.bincount(voxels).max() > 1:
        raise InputError("two elements lie in the same voxel. Export the mesh again.")
    return BrickGrid(size, shape, voxels)


def _axis(coordinates: FloatArray, bricks: IntArray) -> tuple[float, int, IntArray]:
    """The length of the grid, its count of voxels, and each brick's index, along one axis."""
    corners = coordinates[bricks]
    low, high = corners.min(axis=1, keepdims=True), corners.max(axis=1, keepdims=True)
    if (np.minimum(corners - low, high - corners) >= 1e-3 * (high - low)).any():
        raise InputError(
            "the grid is turned (rotated) or sheared: the edges of its elements do not lie along "
            "x, y and z. Export a rectangular voxel mesh of a domain that is not rotated, and "
            "rotate the cell with the plate's `angle`."
        )
    start, span = coordinates.min(), np.ptp(coordinates)
    count = round(span / np.mean(high - low))
    ends = (np.hstack([low, high]) - start) * (count / span)
    first = np.rint(ends[:, :1])
    if np.abs(ends - first - (0, 1)).max() > 0.1:
        raise InputError(
            "the elements are not equal voxels of one grid. Export a rectangular voxel mesh, "
            "without octree refinement."
        )
    # TexGen writes six digits. Keeping those alone makes single and double precision agree.
    return float(f"{span:.6g}"), count, first[:, 0].astype(np.intp)
