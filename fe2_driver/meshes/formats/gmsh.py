"""Gmsh 2.2 and 4.1, text and binary.

meshio keeps only an entity's first physical number, fails when some entities have none, and
loses the elements' own numbers.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sca_plate.toolkit import FloatArray, InputError, IntArray, read_text

from ..listing import ElementType, Listing, cut_short, missing_node, solid_element
from .limits import MAX_BYTES

# For each shape, the node count of each of Gmsh's element types.
_TYPES: dict[ElementType, dict[int, int]] = {
    "point": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 40: 16, 41: 20, 37: 25, 38: 36},
}
_SOLIDS = (*range(4, 8), *range(11, 15), *range(17, 20), *range(29, 34), 90, 91, 92, 93)
_DIMENSIONS = {"point": 0, "line": 1, "triangle": 2, "quad": 2}

# A shape, its physical numbers, and rows of an element's number followed by its nodes' numbers.
_Cells = tuple[ElementType, list[int], IntArray]


class _Numbers:
    """The numbers of one section, taken in turn."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self.binary = binary
        self.data = np.frombuffer(body, np.uint8) if binary else np.array(body.split(), float)

    def take(self, dtype: DTypeLike, count: int) -> NDArray[Any]:
        size = int(count) * (np.dtype(dtype).itemsize if self.binary else 1)
        if not 0 <= size <= len(self.data):
            raise cut_short("a section holds less than it announces")
        taken, self.data = self.data[:size], self.data[size:]
        return taken.view(dtype) if self.binary else taken.astype(dtype)

    def ints(self, count: int) -> list[int]:
        return self.take("<i4", count).tolist()

    def sizes(self, count: int) -> list[int]:
        return self.take("<i8", count).tolist()

    def finish(self) -> None:
        if self.data.tobytes().strip() if self.binary else len(self.data):
            raise cut_short("a section holds more than it announces")


def read_gmsh(path: Path) -> Listing:
    data = path.read_bytes()
    binary = bool(re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[: 2**16]))
    if not binary:
        data = read_text(path, MAX_BYTES).encode()
    if _section(data, "PartitionedEntities"):
        raise InputError("the mesh is partitioned. Save it from Gmsh without partitions.")
    try:
        with np.errstate(invalid="raise"):
            return _parse(data, binary)
    except InputError:
        raise
    except (ValueError, IndexError, ArithmeticError) as error:
        raise cut_short(str(error)[:80]) from None


def _parse(data: bytes, binary: bool) -> Listing:
    nodes, elements = _section(data, "Nodes"), _section(data, "Elements")
    if not nodes or not elements:
        raise cut_short(f"it has no ${'Elements' if nodes else 'Nodes'} section")
    version = _section(data, "MeshFormat").split()[0].decode()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"Gmsh format {version} is not read. Save the mesh in format 4.1 or 2.2.")
    if version.startswith("2"):
        numbers, points = _nodes_2(nodes, binary)
        cells = _elements_2(elements, binary)
    else:
        numbers, points = _nodes_4(_Numbers(nodes, binary))
        entities = _section(data, "Entities")
        physical = _entities_4(_Numbers(entities, binary)) if entities else {}
        cells = _elements_4(_Numbers(elements, binary), physical)
    return _listing(numbers, points, cells, _physical_names(data))


def _section(data: bytes, name: str) -> bytes:
    """What stands between `$name` and `$Endname`; nothing when there is no such section."""
    start = re.search(rf"\${name}[ \t\r]*\n".encode(), data)
    if not start:
        return b""
    end = data.find(f"$End{name}".encode(), start.end())
    if end < 0:
        raise cut_short(f"${name} has no $End{name}")
    return data[start.end() : end]


def _physical_names(data: bytes) -> dict[tuple[int, int], str]:
    text = _section(data, "PhysicalNames").decode(errors="replace")
    rows = re.findall(r'(?m)^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', text)
    return {(int(dimension), int(tag)): name for dimension, tag, name in rows if name}


def _listing(
    numbers: IntArray,
    points: FloatArray,
    cells: Iterator[_Cells],
    names: dict[tuple[int, int], str],
) -> Listing:
    known, first = np.unique(numbers, return_index=True)
    if len(known) < len(numbers):
        raise cut_short(f"node {np.delete(numbers, first)[0]} is defined twice")
    listing = Listing(points)
    listing.cell_sets.update({name: [] for name in names.values()})
    for shape, tags, rows in cells:
        found = np.searchsorted(known, rows[:, 1:]).clip(max=len(known) - 1)
        if (undefined := known[found] != rows[:, 1:]).any():
            raise missing_node(rows[undefined.any(axis=1), 0][0], rows[:, 1:][undefined][0])
        indices = listing.add(shape, first[found], rows[:, 0])
        # A sign on a physical number gives an orientation, and zero means none.
        for tag in (abs(tag) for tag in tags if tag):
            if name := names.get((_DIMENSIONS[shape], tag)):
                listing.cell_sets[name].append(indices)
            if str(tag) not in names.values():
                listing.cell_sets[str(tag)].append(indices)
    return listing


def _shape(kind: int, label: int) -> tuple[ElementType, int]:
    """The shape and node count of an element type."""
    for shape, counts in _TYPES.items():
        if kind in counts:
            return shape, counts[kind]
    if kind in _SOLIDS:
        raise solid_element(label, f"Gmsh type {kind}")
    raise InputError(
        f"element {label} has Gmsh type {kind}, which is not read. Mesh with triangles or quads "
        "of order 5 at most."
    )


def _nodes_2(section: bytes, binary: bool) -> tuple[IntArray, FloatArray]:
    count, body = section.lstrip().split(b"\n", 1)
    numbers = _Numbers(body, binary)
    if binary:
        records = numbers.take([("number", "<i4"), ("point", "<f8", 3)], int(count))
        return records["number"], records["point"]
    rows = numbers.take(float, 4 * int(count)).reshape(-1, 4)
    numbers.finish()
    return rows[:, 0].astype(int), rows[:, 1:]


def _elements_2(section: bytes, binary: bool) -> Iterator[_Cells]:
    count, body = section.lstrip().split(b"\n", 1)
    lines = (list(map(int, line.split())) for line in body.splitlines() if line.strip())
    groups = defaultdict(list)
    for label, kind, tag_count, *rest in _binary_rows_2(body, int(count)) if binary else lines:
        groups[kind, rest[0] if tag_count else 0].append([label, *rest[tag_count:]])
    if sum(map(len, groups.values())) != int(count):
        raise cut_short(f"$Elements does not hold the {int(count)} elements that it announces")
    for (kind, tag), rows in groups.items():
        shape, node_count = _shape(kind, rows[0][0])
        for row in rows:
            if len(row) != 1 + node_count:
                raise cut_short(f"element {row[0]} does not have {node_count} nodes")
        yield shape, [tag], np.array(rows, np.int64)


def _binary_rows_2(body: bytes, count: int) -> Iterator[list[int]]:
    """The elements, as a text file would list them."""
    numbers = _Numbers(body, binary=True)
    while count > 0:
        kind, size, tag_count = numbers.ints(3)
        width = 1 + tag_count + _shape(kind, numbers.data[:4].view("<i4")[0])[1]
        for label, *rest in numbers.take("<i4", size * width).reshape(size, width).tolist():
            yield [label, kind, tag_count, *rest]
        count -= size


def _entities_4(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    """The physical numbers of each entity, by its dimension and tag."""
    physical = {}
    for dimension, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            (tag,) = numbers.ints(1)
            numbers.take("<f8", 6 if dimension else 3)  # its bounding box
            physical[dimension, tag] = numbers.ints(*numbers.sizes(1))
            if dimension:
                numbers.ints(*numbers.sizes(1))  # the entities that bound it
    return physical


def _nodes_4(numbers: _Numbers) -> tuple[IntArray, FloatArray]:
    labels, points = [], []
    for _ in range(numbers.sizes(4)[0]):
        dimension, _, parametric = numbers.ints(3)
        (count,) = numbers.sizes(1)
        width = 3 + dimension * parametric
        labels.append(numbers.take("<i8", count))
        points.append(numbers.take("<f8", count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(labels), np.concatenate(points)


def _elements_4(numbers: _Numbers, physical: dict[tuple[int, int], list[int]]) -> Iterator[_Cells]:
    for _ in range(numbers.sizes(4)[0]):
        dimension, tag, kind = numbers.ints(3)
        (count,) = numbers.sizes(1)
        if count:
            first = numbers.take("<i8", 1)
            shape, node_count = _shape(kind, first[0])
            rows = np.append(first, numbers.take("<i8", count * (1 + node_count) - 1))
            yield shape, physical.get((dimension, tag), []), rows.reshape(count, -1)
    numbers.finish()
