"""The reader of XDMF 2 and 3. meshio reads only one grid, with no sets and no references."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..listing import Listing, cut_short, parsing, solid_element, whole
from .array_sets import add_array_sets, picked
from .cell_lists import grid_points
from .hdf5_items import copy_hdf5
from .limits import MAX_INCLUDE_DEPTH, MAX_INCLUDES, RunningSize, file_beside
from .numbers import Numbers
from .pieces import Titles, joined
from .vtk.cells import POLY_LINE, POLY_VERTEX, POLYGON, VtkCells, add_vtk_cells, elements_of

logger = logging.getLogger(__name__)

# By XDMF's type number: a pattern of its names, VTK's type number, and the node count or 0.
_TYPES = {
    1: ("polyvertex", POLY_VERTEX, 0),
    2: ("polyline", POLY_LINE, 0),
    3: ("polygon", POLYGON, 0),
    4: ("triangle", 5, 3),
    5: ("quadrilateral", 9, 4),
    34: ("edge_3", 21, 3),
    35: ("quad(rilateral)?_9", 28, 9),
    36: ("tri(angle)?_6", 22, 6),
    37: ("quad(rilateral)?_8", 23, 8),
}
_SOLIDS = {6, 7, 8, 9, 16, *range(38, 42), *range(48, 58), *range(64, 73)}
_XPATH_STEP = re.compile(r"(//?)(\w+|\*)((?:\[[^\]]*\])*)")
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u", "short": "i"}
_SIZES = {"char": 1, "uchar": 1, "short": 2}


def read_xdmf(path: Path) -> Listing:
    with parsing("XDMF"):
        document = _Document(path)
        domains = document.children(document.root, "Domain")
        if len(domains) != 1:
            raise InputError(f"it has {len(domains)} XDMF domains. Export the plate's mesh alone.")
        grids = list(_uniform_grids(document, domains[0], (), []))
        return joined([(titles, _listing(document, grid)) for titles, grid in grids])


def _setting(element: Element, name: str, default: str = "") -> str:
    """Return an attribute such as GridType in lower case. A file may call it plain Type."""
    return (element.get(name) or element.get("Type") or default).strip().lower()


def _not_read(what: str) -> InputError:
    return InputError(f"XDMF's {what} is not read. Open the file in ParaView, and save it as .vtu.")


class _Document:
    """An XDMF file, which resolves the references between its elements and reads its arrays."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.root = ElementTree.fromstring(path.read_bytes().lstrip())
        self._size = RunningSize()

    def children(self, parent: Element, tag: str) -> list[Element]:
        """Return the children with this tag, with includes and references resolved."""
        return [found for child in parent for found in self._followed(child, 0) if found.tag == tag]

    def values(self, item: Element) -> NDArray[Any]:
        """Read a DataItem's array, in the shape of its Dimensions."""
        if (kind := _setting(item, "ItemType", "uniform")) != "uniform":
            raise _not_read(f"DataItem of the type {kind!r}")
        is_plain = item.get("Major", "Row") == "Row" and item.get("Compression", "Raw") == "Raw"
        if len(item) or not is_plain:
            raise _not_read("DataItem with an include, column-major order or compression")
        shape = [int(word) for word in item.get("Dimensions", "").split()]
        text, form = (item.text or "").strip(), item.get("Format", "XML").upper()
        if form == "HDF":
            name, _, dataset = text.rpartition(":")
            values = copy_hdf5(file_beside(self.path, name.strip()), dataset.strip()).values
        elif form == "BINARY":
            order = ">" if item.get("Endian", "").lower() == "big" else "<"
            data = file_beside(self.path, text).read_bytes()[int(item.get("Seek", 0)) :]
            values = Numbers(data, order).take(_dtype(item), math.prod(shape))
        elif form == "XML":
            values, dtype = np.array(text.split(), float), _dtype(item)
            values = values.astype(dtype) if dtype.kind == "f" else whole(values)
        else:
            raise _not_read(f"format {form!r}")
        self._size.add(values.nbytes)
        if shape and math.prod(shape) != values.size:
            raise cut_short(f"a DataItem of the Dimensions {shape} holds {values.size} numbers")
        return values.reshape(shape or values.shape)

    def _followed(self, element: Element, depth: int) -> Iterator[Element]:
        if element.tag.endswith("}include"):
            if element.get("href"):
                raise _not_read("include of another file")
            pointer = element.attrib["xpointer"].strip()
            targets = self._selected(re.sub(r"^xpointer\((.*)\)$", r"\1", pointer))
        elif reference := element.get("Reference"):
            targets = self._selected((element.text or "") if reference == "XML" else reference)[:1]
        else:
            yield element
            return
        if not targets or depth > MAX_INCLUDE_DEPTH or (depth and len(targets) > 2):
            raise cut_short("a reference leads nowhere, or forms a cycle")
        for target in targets:
            yield from self._followed(target, depth + 1)

    def _selected(self, path: str) -> list[Element]:
        """Evaluate the subset of XPath that XDMF's writers use. ElementTree lacks `self::`."""
        path = path.strip()
        document = Element("")
        document.append(self.root)
        found = [document]
        if numbers := re.fullmatch(r"element\(([/\d]+)\)", path):
            path = re.sub(r"\d+", r"*[\g<0>]", numbers[1])
        if _XPATH_STEP.sub("", path):
            raise _not_read(f"path {path[:80]!r}")
        for slashes, tag, tests in _XPATH_STEP.findall(path):
            if slashes == "//":
                found = list(dict.fromkeys(each for parent in found for each in parent.iter()))
            found = [child for parent in found for child in _xpath_step(parent, tag, tests)]
        return found


def _xpath_step(parent: Element, tag: str, tests: str) -> list[Element]:
    found = [child for child in parent if tag in ("*", child.tag)]
    for test in map(str.strip, re.findall(r"\[([^\]]*)\]", tests)):
        if test.isdecimal():
            found = found[int(test) - 1 : int(test)]
        elif pair := re.fullmatch(r"""@(\w+)\s*=\s*["']([^"']*)["']""", test):
            found = [child for child in found if child.get(pair[1]) == pair[2]]
        elif re.fullmatch(r"self::\w+(\s+or\s+self::\w+)*", test):
            found = [child for child in found if child.tag in re.findall(r"::(\w+)", test)]
        else:
            raise _not_read(f"path with [{test[:80]}]")
    return found


def _may_be_integer(item: Element) -> bool:
    """Return whether a DataItem may hold integers. Writers often omit the type of HDF5 data."""
    kind = item.get("NumberType") or item.get("DataType")
    return kind.lower() != "float" if kind else item.get("Format", "").upper() == "HDF"


def _dtype(item: Element) -> np.dtype[Any]:
    kind = (item.get("NumberType") or item.get("DataType") or "float").lower()
    return np.dtype(f"{_KINDS[kind]}{_SIZES.get(kind) or int(item.get('Precision', 4))}")


def _uniform_grids(
    document: _Document, parent: Element, above: Titles, seen: list[Element]
) -> Iterator[tuple[Titles, Element]]:
    """Yield the uniform grids of the first time step, with their collections' names."""
    for grid in _first_time_step(document, parent):
        seen.append(grid)
        titles = (*above, grid.get("Name", ""))
        if len(above) > MAX_INCLUDE_DEPTH or len(seen) > MAX_INCLUDES:
            raise InputError(f"it has more than {MAX_INCLUDES} grids, or a cycle. Save it as .vtu.")
        kind = _setting(grid, "GridType", "collection" if "CollectionType" in grid.attrib else "")
        if kind in ("collection", "tree"):
            yield from _uniform_grids(document, grid, titles, seen)
        elif kind in ("uniform", ""):
            yield titles, grid
        else:
            raise _not_read(f"grid of the type {kind!r}")


def _first_time_step(document: _Document, parent: Element) -> list[Element]:
    grids = document.children(parent, "Grid")
    if parent.get("CollectionType", "").lower() == "temporal":
        first = grids[:1]
    else:
        times = {grid: time.get("Value") for grid in grids for time in grid.findall("Time")}
        start = next(iter(times.values()), None)
        first = [grid for grid in grids if times.get(grid, start) == start]
    if len(first) < len(grids):
        sources = [
            ["".join(part.itertext()).split() for part in document.children(grid, "Geometry")]
            for grid in (grids[0], grids[-1])
        ]
        if not sources[0] or sources[0] != sources[1]:
            logger.warning("The file has a mesh for each time step, and the first is used.")
    return first


def _part(document: _Document, grid: Element, tag: str) -> tuple[Element, list[NDArray[Any]]]:
    """Return a grid's Geometry or Topology element, and its arrays."""
    parts = document.children(grid, tag)
    if not parts:
        raise InputError(f"its grid {grid.get('Name', '')!r} has no {tag}. Export the whole mesh.")
    return parts[0], list(map(document.values, document.children(parts[0], "DataItem")))


def _listing(document: _Document, grid: Element) -> Listing:
    cells = _cells(*_part(document, grid, "Topology"))
    listing = Listing(_points(*_part(document, grid, "Geometry")))
    owners = add_vtk_cells(listing, cells)
    on_nodes, on_cells = _attributes(document, grid, len(listing.points), len(cells.types))
    on_cells = {name: values[owners] for name, values in on_cells.items()}
    add_array_sets(listing, on_nodes, on_cells, _tag_names(grid))
    for number, found in enumerate(document.children(grid, "Set")):
        name, kind = found.get("Name") or f"set {number}", _setting(found, "SetType", "node")
        if kind not in ("node", "cell"):
            logger.warning("The %s set %r is not read. Use a set of nodes.", kind, name)
            listing.reserve(name)
            continue
        members = whole(document.values(document.children(found, "DataItem")[0]))
        if kind == "node":
            listing.node_sets[name].append(picked(np.arange(len(listing.points)), members, name))
        else:
            chosen = picked(np.arange(len(cells.types)), members, name)
            listing.cell_sets[name].append(elements_of(chosen, owners))
    return listing


def _points(geometry: Element, arrays: list[NDArray[Any]]) -> FloatArray:
    kind = _setting(geometry, "GeometryType", "xyz")
    if kind in ("xy", "xyz"):
        (points,) = arrays
        # Some writers state a type that contradicts the array's shape, so trust the shape.
        points = points if points.shape[1:] in ((2,), (3,)) else points.reshape(-1, len(kind))
    elif kind in ("x_y", "x_y_z"):
        points = np.column_stack([axis.ravel() for axis in arrays])
    elif kind in ("vxvy", "vxvyvz"):
        points = grid_points(arrays)
    else:
        raise _not_read(f"geometry of the type {kind!r}")
    origin = np.array(geometry.get("Origin", "").split(), float)
    return points.astype(float) + (origin if len(origin) else 0)


def _cells(topology: Element, arrays: list[NDArray[Any]]) -> VtkCells:
    kind = _setting(topology, "TopologyType")
    counts = (topology.get("NumberOfElements") or topology.get("Dimensions", "")).split()
    if re.fullmatch(r"[23]d(s|rect|corect)mesh", kind):
        return VtkCells.grid([int(count) for count in reversed(counts)])
    if re.match("tet|pyr|wed|hex|polyhedron", kind):
        raise solid_element(0, kind)
    if "Order" in topology.attrib or not arrays:
        raise _not_read("topology with an Order or without a DataItem")
    values, count = whole(arrays[0]), math.prod(map(int, counts)) if counts else 0
    if kind == "mixed":
        cells = _mixed(values.ravel())
    else:
        found = [row for row in _TYPES.values() if re.fullmatch(row[0], kind)]
        if not found:
            raise _not_read(f"topology of the type {kind!r}")
        _, number, width = found[0]
        width = width or int(topology.get("NodesPerElement", 0))
        width = width or (values.size // count if count else values.shape[-1])
        cells = VtkCells.alike(number, values.reshape(-1, width))
    if count and kind != "mixed" and count not in (len(cells.types), values.size):
        raise cut_short(f"a topology does not hold the {count} cells that it declares")
    return cells._replace(nodes=cells.nodes - int(topology.get("BaseOffset", 0)))


def _mixed(values: IntArray) -> VtkCells:
    """Read a mixed topology: each cell's type, its node count if that varies, and its nodes."""
    listed, position = values.tolist(), 0
    types, sizes, heads = list[int](), [], list[int]()
    while position < len(listed):
        if (kind := listed[position]) in _SOLIDS:
            raise solid_element(len(types), f"XDMF type {kind}")
        if kind not in _TYPES:
            raise _not_read(f"cell type {kind}")
        _, number, size = _TYPES[kind]
        heads += [position] if size else [position, position + 1]
        types.append(number)
        sizes.append(size or max(listed[position + 1], 0))
        position = heads[-1] + 1 + sizes[-1]
    return VtkCells(np.array(types, int), np.delete(values, heads), np.array(sizes, int))


def _attributes(
    document: _Document, grid: Element, node_count: int, cell_count: int
) -> tuple[dict[str, NDArray[Any]], dict[str, NDArray[Any]]]:
    """Return the arrays on the nodes, and on the cells, that may define sets."""
    arrays: dict[str, dict[str, NDArray[Any]]] = {"node": {}, "cell": {}}
    for attribute in document.children(grid, "Attribute"):
        name, centre = attribute.get("Name", ""), attribute.get("Center", "node").lower()
        items = document.children(attribute, "DataItem")
        is_scalar = _setting(attribute, "AttributeType", "scalar") in ("scalar", "none", "globalid")
        if centre in ("grid", "other") or not is_scalar or not any(map(_may_be_integer, items)):
            continue
        values = document.values(items[0]).ravel()
        if len(values) == {"node": node_count, "cell": cell_count}.get(centre):
            arrays[centre][name] = values
        elif values.dtype.kind in "iu":
            logger.warning("The array %r gives no sets, as it is not on the nodes or cells.", name)
    return arrays["node"], arrays["cell"]


def _tag_names(grid: Element) -> dict[tuple[int, ...], str]:
    """Return the names of Gmsh's groups, which older meshio wrote in an Information element."""
    texts = [(each.text or "").strip() for each in grid.findall("Information")]
    return {
        (int(entry.text or 0), int(entry.attrib["dim"])): entry.attrib["key"]
        for text in texts
        if text.startswith("<main>")
        for entry in ElementTree.fromstring(text)
    }
