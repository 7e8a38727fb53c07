"""The reader of VTK's XML files: grids and polygonal data in pieces, and lists of such files.

meshio reads only unstructured grids, keeps only their last piece, and drops several kinds of cell.
"""

import logging
import lzma
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, InputError, IntArray, VtkXml

from ...listing import Listing, cut_short, parsing, whole
from ..cell_lists import grid_points
from ..limits import MAX_INCLUDES, RunningSize, file_beside
from ..pieces import Titles, joined
from .cells import POLY_LINE, POLY_VERTEX, POLYGON, STRIP, Arrays, VtkCells, vtk_listing

logger = logging.getLogger(__name__)

# The kinds of polygonal cell, in the order in which cell data lists them.
_POLY_DATA = {"Verts": POLY_VERTEX, "Lines": POLY_LINE, "Polys": POLYGON, "Strips": STRIP}
_DATASETS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")


class _BoundedXml(VtkXml):
    """A VTK file that counts its own size and 4 bytes for each value against the mesh's limit."""

    def __init__(self, path: Path, size: RunningSize) -> None:
        size.add(path.stat().st_size)
        super().__init__(path.read_bytes())
        self.size = size

    def values(self, array: Element, rows: int) -> NDArray[Any]:
        self.size.add(4 * rows * VtkXml.components(array))
        return super().values(array, rows)


def read_vtk_xml(path: Path) -> Listing:
    with parsing("VTK's XML format", zlib.error, lzma.LZMAError, RuntimeError):
        pieces = list(_pieces(path, (), [], RunningSize()))
        alone = len(pieces) == 1
        return joined([(titles, _listing(file, piece, alone)) for titles, file, piece in pieces])


def _pieces(
    path: Path, titles: Titles, seen: list[Path], size: RunningSize
) -> Iterator[tuple[Titles, VtkXml, Element]]:
    """Yield the pieces of a file and of the files that it lists, with their blocks' names."""
    if path in seen or len(seen) > MAX_INCLUDES:
        raise InputError(
            f"it lists {path.name} twice, or more than {MAX_INCLUDES} files. Save it as one .vtu."
        )
    seen.append(path)
    file = _BoundedXml(path, size)
    kind = file.root.attrib["type"]
    if kind in _DATASETS:
        yield from ((titles, file, piece) for piece in file.root.iterfind(f"{kind}/Piece"))
        return
    entries = [entry for entry in file.root.iter() if entry.get("Source") or entry.get("file")]
    if not entries or "AMR" in kind or "Hierarchical" in kind:
        raise InputError(f"VTK's {kind!r} is not read, or is empty. Save the mesh as .vtu.")
    first = [entry for entry in entries if entry.get("timestep") == entries[0].get("timestep")]
    if len(first) < len(entries):
        logger.warning("The file has several time steps, and the first is used.")
    above = {file.root: titles}
    for parent in file.root.iter():
        for child in parent:
            above[child] = tuple(dict.fromkeys([*above[parent], child.get("name", "")]))
    for entry in first:
        source = file_beside(path, entry.get("Source") or entry.attrib["file"])
        yield from _pieces(source, above[entry], seen, size)


def _listing(file: VtkXml, piece: Element, alone: bool) -> Listing:
    if "Extent" in piece.attrib:
        low, high = whole(np.array(piece.attrib["Extent"].split(), float)).reshape(3, 2).T
        cells = VtkCells.grid(high - low + 1)
        points = _grid_points(file, piece, low, high - low + 1)
    else:
        points = _points(file, piece, int(piece.attrib["NumberOfPoints"]))
        cells = _listed_cells(file, piece)
    on_nodes = _integer_arrays(file, piece, "PointData", len(points))
    on_cells = _integer_arrays(file, piece, "CellData", len(cells.types))
    return vtk_listing(points, cells, on_nodes, on_cells, alone=alone)


def _points(file: VtkXml, piece: Element, count: int) -> FloatArray:
    return file.values(piece.findall("Points/DataArray")[0], count) if count else np.empty((0, 3))


def _grid_points(file: VtkXml, piece: Element, low: IntArray, counts: IntArray) -> FloatArray:
    if axes := piece.findall("Coordinates/DataArray"):
        pairs = zip(axes, counts.tolist(), strict=True)
        return grid_points([file.values(axis, count).ravel() for axis, count in pairs])
    image = file.root.find("ImageData")
    if image is None:
        return _points(file, piece, math.prod(counts.tolist()))
    defaults = {"Origin": "0 0 0", "Spacing": "1 1 1", "Direction": "1 0 0 0 1 0 0 0 1"}
    origin, spacing, direction = (np.array(image.get(*x).split(), float) for x in defaults.items())
    steps = low + grid_points([np.arange(count) for count in counts])
    return origin + (steps * spacing) @ direction.reshape(3, 3).T


def _listed_cells(file: VtkXml, piece: Element) -> VtkCells:
    parts = []
    for group, kind in {"Cells": None, **_POLY_DATA}.items():
        arrays = VtkXml.arrays(piece, group)
        if group == "Cells" and file.root.get("type") == "PolyData":
            continue
        if count := int(piece.get(f"NumberOf{group}", 0)):
            ends = whole(file.values(arrays["offsets"], count)).ravel()
            nodes = whole(file.values(arrays["connectivity"], int(ends[-1]))).ravel()
            types = np.full(count, kind) if kind else file.values(arrays["types"], count)
            parts.append(VtkCells(whole(types).ravel(), nodes, np.diff(ends, prepend=0)))
        elif f"NumberOf{group}" not in piece.attrib and "offsets" in arrays:
            raise cut_short(f"a piece has {group} and no NumberOf{group}")
    return VtkCells.chained(parts)


def _integer_arrays(file: VtkXml, piece: Element, group: str, rows: int) -> Arrays:
    return {
        name: file.values(array, rows)
        for name, array in VtkXml.arrays(piece, group).items()
        if rows and VtkXml.components(array) == 1 and "Float" not in array.attrib["type"]
    }
