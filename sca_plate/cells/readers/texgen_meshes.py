"""A TexGen export as a grid of voxels, in any numbering or handedness, and its .vtu reader."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ...toolkit import FloatArray, InputError, IntArray, VtkXml
from ..grid import Mask, check_grid
from .files import read_whole, reading

_VTK_BRICKS = (11, 12)  # VTK_VOXEL and VTK_HEXAHEDRON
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


@dataclass(frozen=True)
class TexGenMesh:
    """The elements of an export, which may leave out the matrix."""

    grid: BrickGrid
    in_yarn: Mask  # (bricks,)
    fibres: FloatArray  # (bricks, 3)
    fibre_fractions: FloatArray  # (bricks,): positive where the file gives one
    distances: FloatArray  # (bricks,): from the centre to the yarn's surface; negative if given
    stagger: int = 0  # the voxels by which the next periodic copy along y is shifted along x
    has_moduli: bool = False


def read_vtu(path: Path) -> TexGenMesh:
    with reading(path, "a VTK unstructured grid"):
        file = VtkXml(read_whole(path))
        pieces = [_piece(file, piece) for piece in file.root.iterfind("UnstructuredGrid/Piece")]
        points, bricks, yarns, fibres, *optional = zip(*pieces, strict=True)
        starts = np.cumsum([0, *map(len, points)])
        bricks = tuple(each + start for each, start in zip(bricks, starts, strict=False))
        grid = brick_grid(np.vstack(points).astype(float), np.vstack(bricks))
        fractions, distances = map(np.concatenate, optional)
        in_yarn = is_yarn(np.concatenate(yarns))
        return TexGenMesh(grid, in_yarn, np.vstack(fibres), fractions, distances)


def _piece(file: VtkXml, piece: Element) -> tuple[NDArray[Any], ...]:
    count = int(piece.attrib["NumberOfCells"])
    cells, data = VtkXml.arrays(piece, "Cells"), VtkXml.arrays(piece, "CellData")
    if not np.isin(file.values(cells["types"], count), _VTK_BRICKS).all():
        raise InputError(f"its cells are not all 8-node bricks (hexahedra). {NOT_VOXELS}")
    for name in ("YarnIndex", "Orientation"):
        if name not in data:
            raise InputError(f"it has no cell array {name}. Export a voxel mesh from TexGen.")
    points = file.values(piece.findall("Points/DataArray")[0], int(piece.attrib["NumberOfPoints"]))
    return (
        points.reshape(len(points), 3),
        file.values(cells["connectivity"], 8 * count).reshape(count, 8).astype(np.intp),
        file.values(data["YarnIndex"], count).reshape(count),
        file.values(data["Orientation"], count).reshape(count, 3),
        *(
            file.values(data[name], count).reshape(count) if name in data else np.zeros(count)
            for name in ("VolumeFraction", "SurfaceDistance")
        ),
    )


def is_yarn(yarns: FloatArray) -> Mask:
    if not ((yarns >= -1) & (yarns % 1 == 0)).all():
        raise InputError("a yarn's index is not a whole number from -1 up. Export it again.")
    return yarns >= 0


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
    # TexGen writes six digits. Rounding to six makes single and double precision agree.
    return float(f"{span:.6g}"), count, first[:, 0].astype(np.intp), sides
