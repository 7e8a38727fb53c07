"""Cells from lists of varying length, and from structured grids."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..listing import CORNERS, ElementBlock, Listing, cut_short, polygon_element, solid_element
from .limits import check_size

_GRID_BYTES = 8 * (3 + 4)  # for each node of a grid: three coordinates, and a quad's four corners


def add_ragged(
    listing: Listing, shapes: NDArray[np.str_], nodes: IntArray, sizes: IntArray, labels: IntArray
) -> IntArray:
    """Append n cells and return their indices (n,). Cell i takes the next `sizes[i]` `nodes`."""
    if (sizes < 0).any() or (sizes > len(nodes)).any() or sizes.sum() != len(nodes):
        raise cut_short("its cells do not have the nodes that they declare")
    indices = listing.cell_count + np.arange(len(sizes))
    starts = np.cumsum(sizes) - sizes
    for shape, count in CORNERS.items():
        for size in np.unique(sizes[shapes == shape]):
            chosen = np.flatnonzero((shapes == shape) & (sizes == size))
            if size < count:
                raise cut_short(f"element {labels[chosen[0]]} is a {shape} of {size} nodes")
            rows = nodes[starts[chosen, None] + np.arange(size)]
            listing.blocks.append(ElementBlock(shape, rows, labels[chosen], indices[chosen]))
    listing.cell_count += len(sizes)
    return indices


def add_polygons(
    listing: Listing, nodes: IntArray, sizes: IntArray, labels: IntArray | None, order: int = 1
) -> IntArray:
    """Append polygons that have `order` nodes for each corner, and return their indices."""
    labels = listing.cell_count + np.arange(len(sizes)) if labels is None else labels
    if (wrong := ~np.isin(sizes, (3 * order, 4 * order))).any():
        raise polygon_element(labels[wrong.argmax()], sizes[wrong.argmax()] // order)
    shapes = np.where(sizes == 3 * order, "triangle", "quad")
    return add_ragged(listing, shapes, nodes, sizes, labels)


def grid_quads(counts: Sequence[int]) -> IntArray:
    """Return the quads (n, 4) of a grid of `counts` nodes. The first axis varies fastest."""
    sides = [int(count) for count in counts if count != 1]
    if min(sides, default=1) < 1:
        raise cut_short(f"its grid has {min(sides)} nodes along an axis")
    if len(sides) > 2:
        raise solid_element(0, "a brick of a structured grid")
    if len(sides) < 2:
        raise InputError("its structured grid has no area. Mesh the plate's surface.")
    check_size(_GRID_BYTES * math.prod(sides))
    first = np.arange(math.prod(sides)).reshape(sides[::-1])[:-1, :-1].ravel()
    return first[:, None] + np.array([0, 1, sides[0] + 1, sides[0]])


def grid_points(axes: Sequence[NDArray[Any]]) -> FloatArray:
    """Return the nodes of a structured grid, the first axis fastest, from each axis's values."""
    check_size(_GRID_BYTES * math.prod(axis.size for axis in axes))
    grids = np.meshgrid(*axes[::-1], indexing="ij")[::-1]
    return np.column_stack([grid.ravel() for grid in grids]).astype(float)
