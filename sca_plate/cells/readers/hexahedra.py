"""Recovering a grid of voxels from a mesh of bricks, whatever its numbering and handedness."""

import math
from dataclasses import dataclass

import numpy as np

from ...toolkit import FloatArray, InputError, IntArray
from ..grid import check_grid

# Tolerances in voxels, chosen, not fitted, to allow for rounded coordinates: the distance of a node
# from its brick's face, the spread of the bricks' sizes, and the distance of a face from the grid.
_OFF_FACE, _UNEQUAL, _OFF_GRID = 1e-3, 0.01, 0.1
NOT_VOXELS = (
    "A volume or dry-fibre mesh follows the yarns, and cannot be used. Export a rectangular voxel "
    "mesh from TexGen, without octree refinement or smoothing."
)


@dataclass(frozen=True)
class BrickGrid:
    """The bounding box of a mesh's nodes, divided into equal voxels."""

    size: tuple[float, ...]
    shape: tuple[int, ...]
    voxels: IntArray  # (bricks,): the flat index of each brick in the grid
    has_all_nodes: bool


def brick_grid(points: FloatArray, bricks: IntArray) -> BrickGrid:
    """Find the grid of the nodes (n, 3), and the voxel of each of the bricks (m, 8)."""
    if not np.isfinite(points).all():
        raise InputError("a node has a coordinate that is not finite. Export the mesh again.")
    if bricks.min() < 0:
        raise ValueError("a node's index is negative")
    size, shape, indices, sides = zip(*(_axis(along, bricks) for along in points.T), strict=True)
    check_grid(shape)
    corners = np.sort(4 * sides[0] + 2 * sides[1] + sides[2], axis=1)
    if (corners != np.arange(8)).any():
        raise InputError(
            f"some elements are collapsed into wedges, and are not bricks. {NOT_VOXELS}"
        )
    voxels = np.ravel_multi_index(indices, shape)
    if np.bincount(voxels).max() > 1:
        raise InputError("two elements lie in the same voxel. Export the mesh again.")
    return BrickGrid(size, shape, voxels, len(points) >= math.prod(x + 1 for x in shape))


def _axis(coordinates: FloatArray, bricks: IntArray) -> tuple[float, int, IntArray, IntArray]:
    """Return an axis's length and voxel count, each brick's index, and each node's side, 0 or 1."""
    corners = coordinates[bricks]
    low, high = corners.min(axis=1, keepdims=True), corners.max(axis=1, keepdims=True)
    if (np.minimum(corners - low, high - corners) >= _OFF_FACE * (high - low)).any():
        if np.ptp(high - low) > _UNEQUAL * np.mean(high - low) or not np.ptp(corners):
            raise InputError(f"its elements are distorted, and are not equal voxels. {NOT_VOXELS}")
        raise InputError(
            "the grid is turned (rotated) or sheared: the edges of its elements do not lie along "
            "x, y and z. Export a rectangular voxel mesh of a domain that is not rotated, and "
            "rotate the cell with the plate's `angle`."
        )
    start, span = coordinates.min(), np.ptp(coordinates)
    count = round(span / np.mean(high - low))
    ends = (np.hstack([low, high]) - start) * (count / span)
    first = np.rint(ends[:, :1])
    if np.abs(ends - first - (0, 1)).max() > _OFF_GRID:
        raise InputError(f"the elements are not equal voxels of one grid. {NOT_VOXELS}")
    sides = (corners > (low + high) / 2).astype(np.int8)
    # TexGen writes six digits. Keeping those alone makes single and double precision agree.
    return float(f"{span:.6g}"), count, first[:, 0].astype(np.intp), sides
