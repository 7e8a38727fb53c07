"""The reader of legacy VTK, in text and binary. meshio reads no POLYDATA, and drops some cells."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, InputError, read_text

from ...listing import Listing, cut_short, parsing, whole
from ..cell_lists import grid_points
from ..limits import MAX_BYTES
from ..numbers import Numbers
from .cells import EMPTY, POLY_LINE, POLY_VERTEX, POLYGON, STRIP, VtkCells, vtk_listing

_SIGNED = {"char": 1, "signed_char": 1, "short": 2, "int": 4, "long": 8, "vtkidtype": 4}
_SIGNED |= {f"vtktypeint{8 * size}": size for size in (1, 2, 4, 8)}
_TYPES = {name: f"i{size}" for name, size in _SIGNED.items()}
_TYPES |= {f"unsigned_{name}": f"u{size}" for name, size in _SIGNED.items()}
_TYPES |= {f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)}
_TYPES |= {"float": "f4", "double": "f8", "bit": "u1"}
# The kinds of polygonal cell, in the order in which cell data lists them.
_POLY_DATA = {
    "VERTICES": POLY_VERTEX,
    "LINES": POLY_LINE,
    "POLYGONS": POLYGON,
    "TRIANGLE_STRIPS": STRIP,
}
# The number of components of the arrays whose header gives only a name and a type.
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_WIDTHS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_WORD = re.compile(rb"\s*(\S*)")


class _Cursor:
    """Reads words and arrays one after another, starting after the three header lines."""

    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = read_text(path, MAX_BYTES).encode()
        heading = re.match(rb"(?i)\W*# *vtk[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)", data)
        if not heading:
            raise InputError("it does not start as a VTK file does. Export it again.")
        self.data, self.position = data, heading.end()
        self.is_binary = heading[1].upper() == b"BINARY"

    def word(self) -> str:
        """Read the next word, which is empty at the end of the file."""
        found = _WORD.match(self.data, self.position)
        assert found
        self.position = found.end()
        return found[1].decode(errors="replace")

    def count(self) -> int:
        return int(self.word())

    def has_count(self) -> bool:
        """Return whether a number follows on this line."""
        return self.data[self.position : self.position + 80].lstrip(b" \t")[:1].isdigit()

    def line(self) -> bytes:
        start = self.position
        self.position = self.data.find(b"\n", start) + 1 or len(self.data)
        return self.data[start : self.position].strip()

    def takes(self, keyword: str) -> bool:
        """Consume `keyword` if it is the next word, and return whether it was."""
        start = self.position
        if self.word().upper() != keyword:
            self.position = start
        return self.position != start

    def array(self, kind: str, rows: int, width: int = 1) -> NDArray[Any]:
        count = rows * width
        if min(rows, width) < 0 or max(count, width) > 8 * len(self.data):  # 1 bit for each value
            raise cut_short("an array holds less than it declares")
        if kind.lower() in ("string", "utf8_string"):
            values = self._skip_strings(count)
        elif kind.lower() not in _TYPES:
            raise InputError(f"arrays of the type {kind[:40]!r} are not read. Save it as .vtu.")
        else:
            values = (self._binary if self.is_binary else self._text)(kind.lower(), count)
        if self.takes("METADATA"):
            self._skip_metadata(width)
        return values

    def _skip_metadata(self, width: int) -> None:
        """Skip to the blank line that ends the metadata. A component's name may be blank too."""
        self.line()
        while line := self.line():
            for _ in range(width if line.upper() == b"COMPONENT_NAMES" else 0):
                self.line()

    def _binary(self, kind: str, count: int) -> NDArray[Any]:
        self.line()
        numbers = Numbers(memoryview(self.data)[self.position :], ">")
        values = numbers.take(_TYPES[kind], -(-count // 8) if kind == "bit" else count)
        self.position += values.nbytes
        return np.unpackbits(values)[:count] if kind == "bit" else values

    def _text(self, kind: str, count: int) -> NDArray[Any]:
        found = re.compile(rb"(?:\s*+\S++){%d}+" % count).match(self.data, self.position)
        if not found:
            raise cut_short("an array holds less than it declares")
        self.position = found.end()
        values = np.array(found[0].split(), float)
        # Some scripts write fractions under an integer type.
        is_whole = _TYPES[kind][0] != "f" and (values == values.astype(np.int64)).all()
        return values.astype(np.int64 if is_whole else "f4" if kind == "float" else float)

    def _skip_strings(self, count: int) -> NDArray[Any]:
        self.line()
        for _ in range(count):
            if self.is_binary:
                # A string's length comes first, and its top two bits give that field's size.
                size = 8 >> (self.data[self.position] >> 6)
                length = int.from_bytes(self.data[self.position : self.position + size])
                self.position += size + length % 2 ** (8 * size - 2)
            else:
                self.line()
        return np.zeros(count, np.float16)


@parsing("VTK's legacy format")
def read_vtk_legacy(path: Path) -> Listing:
    cursor = _Cursor(path)
    kind, geometry, cell_lists = "", dict[str, NDArray[Any]](), dict[str, VtkCells]()
    data: dict[str, dict[str, NDArray[Any]]] = {"POINT_DATA": {}, "CELL_DATA": {}}
    arrays, rows = dict[str, NDArray[Any]](), 0  # of the current section of point or cell data
    while keyword := cursor.word().upper():
        if keyword in geometry or keyword in cell_lists:
            raise cut_short(f"it has {keyword} twice")
        if keyword == "DATASET":
            kind = cursor.word().upper()
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            geometry[keyword] = np.array([cursor.word() for _ in range(3)], float)
        elif keyword == "POINTS" or re.fullmatch("[XYZ]_COORDINATES", keyword):
            count, width = cursor.count(), 3 if keyword == "POINTS" else 1
            geometry[keyword] = cursor.array(cursor.word(), count, width)
        elif keyword == "CELL_TYPES":
            geometry[keyword] = cursor.array("int", cursor.count())
        elif keyword == "CELLS" or keyword in _POLY_DATA:
            cell_lists[keyword] = _cells(cursor, _POLY_DATA.get(keyword, EMPTY))
        elif keyword in data:
            arrays, rows = data[keyword], cursor.count()
        else:
            found = _data_arrays(cursor, keyword, rows)
            arrays.update((unquote(name), values) for name, values in found if len(values) == rows)
    if kind == "POLYDATA":
        cells = VtkCells.chained([cell_lists[key] for key in _POLY_DATA if key in cell_lists])
    elif kind == "UNSTRUCTURED_GRID":
        cells = cell_lists["CELLS"]._replace(types=whole(geometry["CELL_TYPES"]))
    else:
        cells = VtkCells.grid(whole(geometry["DIMENSIONS"]))
    return vtk_listing(_points(kind, geometry), cells, *data.values(), alone=True)


def _points(kind: str, geometry: dict[str, NDArray[Any]]) -> FloatArray:
    if kind == "STRUCTURED_POINTS":
        steps = grid_points([np.arange(count) for count in geometry["DIMENSIONS"]])
        spacing = geometry.get("SPACING", geometry.get("ASPECT_RATIO", 1))
        return geometry.get("ORIGIN", 0) + steps * spacing
    if kind == "RECTILINEAR_GRID":
        axes = [geometry[f"{axis}_COORDINATES"] for axis in "XYZ"]
        if list(map(len, axes)) != geometry["DIMENSIONS"].tolist():
            raise cut_short("its coordinates do not match its DIMENSIONS")
        return grid_points(axes)
    return geometry["POINTS"].reshape(-1, 3)


def _cells(cursor: _Cursor, kind: int) -> VtkCells:
    """Read a list of cells. Version 5 has offsets, and earlier ones a count before each cell."""
    count, size = cursor.count(), cursor.count()
    if cursor.takes("OFFSETS"):
        sizes = np.diff(whole(cursor.array(cursor.word(), count)))
        if not cursor.takes("CONNECTIVITY"):
            raise cut_short("OFFSETS has no CONNECTIVITY")
        return VtkCells(np.full(len(sizes), kind), whole(cursor.array(cursor.word(), size)), sizes)
    values = whole(cursor.array("int", size))
    listed, heads = values.tolist(), [0]
    while heads[-1] < size:
        heads.append(heads[-1] + 1 + max(listed[heads[-1]], 0))
    if heads.pop() != size or len(heads) != count:
        raise cut_short("it does not hold the cells that it declares")
    return VtkCells(np.full(count, kind), np.delete(values, heads), values[heads])


def _data_arrays(cursor: _Cursor, keyword: str, rows: int) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the name and values of each array under a keyword of point, cell or field data."""
    name = cursor.word()
    if keyword == "FIELD":
        for _ in range(cursor.count()):
            if (name := cursor.word()) != "NULL_ARRAY":
                width, count = cursor.count(), cursor.count()
                yield name, cursor.array(cursor.word(), count, width)
    elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
        count = cursor.count() * (rows if keyword == "COLOR_SCALARS" else 4)
        values = cursor.array("unsigned_char" if cursor.is_binary else "float", count)
        if keyword == "COLOR_SCALARS":  # VTK writes any active array of bytes as colours
            yield name, values if cursor.is_binary else whole(np.rint(255 * values))
    elif keyword == "SCALARS":
        kind, width = cursor.word(), cursor.count() if cursor.has_count() else 1
        if cursor.takes("LOOKUP_TABLE"):
            cursor.word()
        yield name, cursor.array(kind, rows, width)
    elif keyword in _WIDTHS or keyword == "TEXTURE_COORDINATES":
        width = _WIDTHS.get(keyword) or cursor.count()
        yield name, cursor.array(cursor.word(), rows, width)
    else:
        raise InputError(f"expected a VTK keyword, got {keyword[:40]!r}. Save the mesh as .vtu.")
