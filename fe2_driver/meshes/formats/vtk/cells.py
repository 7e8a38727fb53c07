"""Cells by VTK's type numbers. Some types, such as a triangle strip, hold many elements."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ...listing import Listing, cut_short, one_piece, polygon_element, solid_element, whole
from ..array_sets import add_array_sets
from ..cell_lists import add_ragged, grid_quads

logger = logging.getLogger(__name__)

EMPTY, POLY_VERTEX, POLY_LINE, STRIP, POLYGON, PIXEL, QUAD = 0, 2, 4, 6, 7, 8, 9
_QUADRATIC_POLYGON = 36
# For each shape, the node count of each VTK type, or 0 if the count varies.
_TYPES = {
    "point": {1: 1, POLY_VERTEX: 0},
    "line": {3: 2, POLY_LINE: 0, 21: 3, 35: 4, 68: 0, 75: 0},
    "triangle": {5: 3, STRIP: 0, 22: 6, 34: 7, 69: 0, 76: 0},
    "quad": {PIXEL: 4, QUAD: 4, 23: 8, 28: 9, 30: 6, 70: 0, 77: 0},
}
_SOLIDS = {*range(10, 17), *range(24, 28), 29, 31, 32, 33, 37, 41, 42}
_SOLIDS |= {*range(71, 75), *range(78, 82)}
# The types that are chains of elements, with the node count of each element.
_CHAINS = {POLY_VERTEX: 1, POLY_LINE: 2, STRIP: 3}
# The bits of vtkGhostType.
_DUPLICATE, _HIDDEN_POINT, _HIDDEN_CELL = 1, 2, 8 | 32

Arrays = Mapping[str, NDArray[Any]]


class VtkCells(NamedTuple):
    """n cells, with their `types` (n,) and node counts `sizes` (n,), and all `nodes` in a row."""

    types: IntArray
    nodes: IntArray
    sizes: IntArray

    @classmethod
    def alike(cls, kind: int, rows: IntArray) -> "VtkCells":
        return cls(np.full(len(rows), kind), rows.ravel(), np.full(len(rows), rows.shape[1]))

    @classmethod
    def grid(cls, counts: Any) -> "VtkCells":
        return cls.alike(QUAD, grid_quads(counts))

    @classmethod
    def chained(cls, parts: list["VtkCells"]) -> "VtkCells":
        none = cls.alike(EMPTY, np.empty((0, 0), int))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


def vtk_listing(
    points: FloatArray, cells: VtkCells, on_nodes: Arrays, on_cells: Arrays, *, alone: bool
) -> Listing:
    """Convert one piece of a mesh. Ghost cells are dropped, or refused if the piece is `alone`."""
    on_nodes, on_cells = dict(on_nodes), dict(on_cells)
    _check_sizes(cells)
    if any(len(values) != len(cells.types) for values in on_cells.values()):
        raise cut_short("an array does not have one value for each cell")
    flags = whole(on_cells.pop("vtkGhostType", np.zeros(len(cells.types)))).ravel()
    is_ghost = (flags & _DUPLICATE > 0) | (np.ravel(on_cells.pop("vtkGhostLevels", 0)) > 0)
    if alone and is_ghost.any():
        raise one_piece("Give the file that lists the pieces, such as the .pvtu.")
    is_hidden = flags & _HIDDEN_CELL > 0
    if "vtkGhostType" in on_nodes:
        hides = whole(on_nodes.pop("vtkGhostType")).ravel()[cells.nodes] & _HIDDEN_POINT > 0
        is_hidden[np.repeat(np.arange(len(flags)), cells.sizes)[hides]] = True
    if is_hidden.any():
        logger.warning("%d cells that the file marks as hidden are left out.", is_hidden.sum())
    listing = Listing(points.astype(float))
    kept = cells._replace(types=np.where(is_ghost | is_hidden, EMPTY, cells.types))
    owners = add_vtk_cells(listing, kept)
    add_array_sets(listing, on_nodes, {name: values[owners] for name, values in on_cells.items()})
    return listing


def add_vtk_cells(listing: Listing, cells: VtkCells) -> IntArray:
    """Append the cells' elements, and return the index in `cells` that each came from."""
    _check_sizes(cells)
    shapes = _shapes(cells)
    types, nodes, sizes = cells
    widths = np.select([types == kind for kind in _CHAINS], list(_CHAINS.values()), sizes)
    counts = np.where(types == EMPTY, 0, (sizes - widths + 1).clip(0))
    owners, steps = _expanded(counts)
    element, offsets = _expanded(widths[owners])
    # A pixel lists its corners row by row, and every other triangle of a strip runs backwards.
    kinds = types[owners[element]]
    offsets ^= (kinds == PIXEL) & (offsets > 1)
    offsets ^= (kinds == STRIP) & (offsets < 2) & (steps[element] % 2 == 1)
    listed = nodes[((np.cumsum(sizes) - sizes)[owners] + steps)[element] + offsets]
    # A strip turns a corner by repeating a node.
    is_kept = np.ones(len(owners), bool)
    triangles = listed[kinds == STRIP].reshape(-1, 3)
    is_kept[types[owners] == STRIP] = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    owners = owners[is_kept]
    add_ragged(listing, shapes[owners], listed[is_kept[element]], widths[owners], owners)
    return owners


def elements_of(cells: IntArray, owners: IntArray) -> IntArray:
    """Return the elements that came from `cells`, given the `owners` from `add_vtk_cells`."""
    starts, ends = (np.searchsorted(owners, cells, side) for side in ("left", "right"))
    groups, offsets = _expanded(ends - starts)
    return starts[groups] + offsets


def _check_sizes(cells: VtkCells) -> None:
    types, nodes, sizes = cells
    is_possible = (sizes >= 0) & (sizes <= len(nodes))
    if types.shape != sizes.shape or not is_possible.all() or sizes.sum() != len(nodes):
        raise cut_short("its cells do not have the nodes that they declare")


def _expanded(counts: IntArray) -> tuple[IntArray, IntArray]:
    """Return each item's group and its index in that group, for groups of `counts` items."""
    groups = np.repeat(np.arange(len(counts)), counts)
    return groups, np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]


def _shapes(cells: VtkCells) -> NDArray[np.str_]:
    shapes = np.full(len(cells.types), "", "U8")
    for kind in np.unique(cells.types[cells.types != EMPTY]).tolist():
        chosen = np.flatnonzero(cells.types == kind)
        sizes = cells.sizes[chosen]
        if kind in _SOLIDS:
            raise solid_element(chosen[0], f"VTK type {kind}")
        if kind in (POLYGON, _QUADRATIC_POLYGON):
            corners = sizes if kind == POLYGON else sizes // 2
            if (wrong := ~np.isin(corners, (3, 4))).any():
                raise polygon_element(chosen[wrong][0], corners[wrong][0])
            shapes[chosen] = np.where(corners == 3, "triangle", "quad")
            continue
        shape = next((shape for shape, counts in _TYPES.items() if kind in counts), None)
        if not shape:
            raise InputError(
                f"element {chosen[0]} has VTK type {kind}, which is not read. Mesh with triangles "
                "or quads."
            )
        if (count := _TYPES[shape][kind]) and (sizes != count).any():
            raise cut_short(f"element {chosen[sizes != count][0]} does not have {count} nodes")
        shapes[chosen] = shape
    return shapes
