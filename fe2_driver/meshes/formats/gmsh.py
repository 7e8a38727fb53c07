"""The reader of Gmsh formats 1, 2, 4.0 and 4.1, in text and binary.

meshio keeps only an entity's first physical number, fails when some entities have none, and loses
the elements' own numbers.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sca_plate.toolkit import FloatArray, InputError, IntArray, read_text

from ..listing import (
    DIMENSIONS,
    ElementType,
    Listing,
    cut_short,
    one_piece,
    parsing,
    solid_element,
    whole,
)
from .hdf5_items import padded_text
from .limits import MAX_BYTES
from .numbers import NodeNumbers, Numbers

logger = logging.getLogger(__name__)

# For each shape, the node count of each of Gmsh's element types, up to order 10.
_TYPES: dict[ElementType, dict[int, int]] = {
    "point": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}
    | {42: 28, 43: 36, 44: 45, 45: 55, 46: 66, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    "quad": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 40: 16, 41: 20, 37: 25, 38: 36}
    | {47: 49, 48: 64, 49: 81, 50: 100, 51: 121, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40},
}
_SOLIDS = {*range(4, 8), *range(11, 15), *range(17, 20), *range(29, 34), 35}
_SOLIDS |= {*range(71, 84), *range(87, 133), 136, 137}
# Gmsh may give the part of a physical group in one partition a group of its own.
_PART_OF_GROUP = re.compile(r"_part\{\d+\}_physical\{([\d,]+)\}_dim\{\d\}")
_SAVE_WHOLE = "Save it from Gmsh with Mesh.PartitionSplitMeshFiles = 0."

# A shape, its physical numbers, and rows of an element's number followed by its nodes' numbers.
_Cells = tuple[ElementType, list[int], IntArray]
_Nodes = tuple[IntArray, FloatArray]
_Key = tuple[int, int]  # the dimension and the tag of an entity or a physical group
# An entity's physical numbers and, if it is in a partition, the dimension and tag of its parent.
_Entity = tuple[list[int], tuple[int, ...]]
_VERSIONS = (2.0, 2.1, 2.2, 4.0, 4.1)
_FORMAT_1 = {"NOD": "Nodes", "NOE": "Nodes", "ELM": "Elements"}
_READ = "MeshFormat|PhysicalNames|(Partitioned)?Entities|(Parametric)?Nodes|Elements"
# Sections that change neither the mesh nor its groups.
_UNUSED = (
    "Comments?|GhostElements|Periodic(Nodes)?|Parametrizations|(Node|Element|ElementNode)Data"
    "|InterpolationScheme"
)
_START = re.compile(rb"\$(\w+)[ \t\r]*\n")


def read_gmsh(path: Path) -> Listing:
    with parsing("Gmsh's format"):
        file = _Sections(path)
        if not file.bodies["Elements"] and not file.bodies["Nodes"] and file.bodies["Entities"]:
            raise InputError("the file holds a geometry with no mesh. Mesh it in 2-D, and save it.")
        nodes = [part for body in file.bodies["Nodes"] for part in _nodes(file, body, False)]
        nodes += [part for x in file.bodies["ParametricNodes"] for part in _nodes(file, x, True)]
        if not nodes or not file.bodies["Elements"]:
            raise cut_short(f"it has no {'$Elements section' if nodes else 'nodes'}")
        numbers, points = map(np.concatenate, zip(*nodes, strict=True))
        cells = _elements_2(file, path) if file.version < 4 else _elements_4(file)
        return _listing(file, NodeNumbers(numbers, points), cells)


class _Sections:
    """The contents of a file's sections. A section may repeat, so `bodies` lists them by name."""

    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        if not re.search(rb"(?m)^\$MeshFormat\s+\S+\s+1\s", data[: 2**20]):
            data = read_text(path, MAX_BYTES).encode()
        self.bodies = _split(data)
        self.version, self.byte_order, self.size_type = 1.0, "", "u8"
        if headers := self.bodies["MeshFormat"]:
            self._read_header(headers[0])
        elif not re.search(rb"\$ELM\s", data):
            raise cut_short("it has no $MeshFormat section")
        if unknown := [name for name in self.bodies if not re.fullmatch(_READ, name)]:
            logger.warning("These sections are not Gmsh's, and are skipped: %s.", unknown[:20])

    def numbers(self, body: bytes) -> Numbers:
        return Numbers(body, self.byte_order)

    def physical_names(self) -> dict[_Key, str]:
        """Return the groups' names by dimension and number. Format 2.0 gives no dimension."""
        names = {}
        for body in self.bodies["PhysicalNames"]:
            lines = list(filter(None, map(bytes.strip, body.splitlines())))[1:]
            rows = [re.fullmatch(rb'(?:(\d)\s+)?-?(\d+)\s+"?(.*?)"?', line) for line in lines]
            if not all(rows):
                raise cut_short("$PhysicalNames has a line with no number and name")
            for dimension, tag, name in (row.groups() for row in rows if row and row[3].strip()):
                for each in [int(dimension)] if dimension else range(3):
                    names[each, int(tag)] = padded_text(name)
        return names

    def _read_header(self, header: bytes) -> None:
        line, _, one = header.lstrip().partition(b"\n")
        version, binary, size = line.split()
        self.version = float(version)
        if self.version not in _VERSIONS:
            raise InputError(
                f"Gmsh format {self.version:g} is not read. Save the mesh in format 4.1 or 2.2."
            )
        if int(binary):
            self.byte_order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}[one[:4]]
            # `size` is the bytes of a count from format 4.1 on, and of a coordinate before that.
            if self.version == 4.1:
                self.size_type = {4: "u4", 8: "u8"}[int(size)]
            elif int(size) != 8:
                raise InputError("its coordinates are not 8-byte floats. Save the mesh as text.")


def _split(data: bytes) -> defaultdict[str, list[bytes]]:
    """Split the file into sections in order, since a comment may look like a section's start."""
    bodies, position, unclosed = defaultdict(list), 0, set()
    while start := _START.search(data, position):
        name = start[1].decode()
        end_tag = f"$END{name}" if name in _FORMAT_1 else f"$End{name}"
        end = -1 if name in unclosed else data.find(end_tag.encode(), start.end())
        if re.fullmatch(_UNUSED, name):
            unclosed.update([name] if end < 0 else [])
        elif end < 0:
            raise cut_short(f"${name[:40]} has no {end_tag[:44]}")
        else:
            bodies[_FORMAT_1.get(name, name)].append(data[start.end() : end])
        position = start.end() if end < 0 else end + len(end_tag)
    if unclosed:
        logger.warning("$%s has no end. Check that the file is not truncated.", min(unclosed))
    return bodies


def _listing(file: _Sections, nodes: NodeNumbers, cells: Iterator[_Cells]) -> Listing:
    listing, names = Listing(nodes.points, gmsh_version=file.version), file.physical_names()
    listing.cell_sets.update({name: [] for name in names.values()})
    taken = set(names.values())
    for shape, tags, rows in cells:
        indices = listing.add(shape, nodes.indices(rows[:, 1:], rows[:, 0]), rows[:, 0])
        dimension = DIMENSIONS[shape]
        # A sign on a physical number gives an orientation, and zero means none.
        groups = [abs(tag) for tag in tags]
        for tag in tags:
            if part := _PART_OF_GROUP.fullmatch(names.get((dimension, tag), "")):
                groups += map(int, part[1].split(","))
        for tag in filter(None, groups):
            if name := names.get((dimension, tag)):
                listing.cell_sets[name].append(indices)
            if str(tag) not in taken:
                listing.cell_sets[str(tag)].append(indices)
    if names and not any(listing.cell_sets.values()):
        logger.warning(
            "The file names physical groups, but no element is in one, as when Gmsh saves format 2 "
            "with Mesh.SaveAll. Save it in format 4.1."
        )
    return listing


def _shape(kind: int, label: int) -> tuple[ElementType, int]:
    """Return the shape and node count of a Gmsh element type."""
    for shape, counts in _TYPES.items():
        if kind in counts:
            return shape, counts[kind]
    if kind in _SOLIDS:
        raise solid_element(label, f"Gmsh type {kind}")
    raise InputError(
        f"element {label} has Gmsh type {kind}, which is not read. Mesh with triangles or quads."
    )


def _counted(body: bytes) -> tuple[int, bytes]:
    """Split off the count of items, a line of text that starts a section before format 4."""
    count, _, rest = body.lstrip().partition(b"\n")
    return int(count), rest


def _nodes(file: _Sections, body: bytes, parametric: bool) -> Iterator[_Nodes]:
    if file.version < 4:
        count, body = _counted(body)
    if file.version == 1:  # format 1 shows parametric nodes only by their extra columns
        parametric = len(body.lstrip().partition(b"\n")[0].split()) > 4
    numbers = file.numbers(body)
    if file.version >= 4:
        yield from _nodes_4(file, numbers)
    elif not parametric:
        yield _node_rows(numbers, count, 3)
    else:
        for _ in range(count):
            yield _node_rows(numbers, 1, 3)
            dimension, _tag = numbers.integers("i4", 2).tolist()
            numbers.take("f8", dimension % 3)  # a node in a volume has no parameters
    numbers.finish()


def _node_rows(numbers: Numbers, count: int, width: int) -> _Nodes:
    """Read rows of a node's number and `width` coordinates, which start with x, y and z."""
    if numbers.byte_order:
        records = numbers.take([("number", "i4"), ("point", "f8", width)], count)
        return whole(records["number"]), records["point"][:, :3]
    rows = numbers.take("f8", (1 + width) * count).reshape(count, 1 + width)
    return whole(rows[:, 0]), rows[:, 1:4]


def _blocks_4(file: _Sections, numbers: Numbers) -> Iterator[tuple[int, int, int, int]]:
    """Yield each block's entity dimension, entity tag, kind and number of items."""
    block_count = numbers.integers(file.size_type, 4 if file.version > 4 else 2)[0]
    for _ in range(block_count):
        first, second, kind = numbers.integers("i4", 3).tolist()
        count = numbers.one(file.size_type)
        yield (first, second, kind, count) if file.version > 4 else (second, first, kind, count)


def _nodes_4(file: _Sections, numbers: Numbers) -> Iterator[_Nodes]:
    for dimension, _, parametric, count in _blocks_4(file, numbers):
        if parametric not in (0, 1) or (parametric and dimension not in range(4)):
            raise cut_short("a block of nodes has an impossible heading")
        width = 3 + dimension % 3 * parametric
        if file.version == 4:
            yield _node_rows(numbers, count, width)
        else:
            labels = numbers.integers(file.size_type, count)
            yield labels, numbers.take("f8", count * width).reshape(count, width)[:, :3]


def _elements_2(file: _Sections, path: Path) -> Iterator[_Cells]:
    """Read the elements of formats 1 and 2. The tags are group, entity, a count and partitions."""
    groups, partitions = defaultdict(list), set()
    for body in file.bodies["Elements"]:
        for label, kind, tag_count, *rest in _rows_2(file, *_counted(body)):
            groups[kind, rest[0] if tag_count else 0].append([label, *rest[tag_count:]])
            partitions.update(rest[3:tag_count])
    # A positive number is the partition that owns an element, and a negative one has its ghost.
    if len(owners := [number for number in partitions if number > 0]) == 1:
        if min(partitions) < 0 or path.stem.endswith(f"_{owners[0]}"):
            raise one_piece(_SAVE_WHOLE)
        logger.warning("All elements are in partition %d. Check that the mesh is whole.", *owners)
    for (kind, tag), rows in groups.items():
        shape, node_count = _shape(kind, rows[0][0])
        for row in rows:
            if len(row) != 1 + node_count:
                raise cut_short(f"element {row[0]} does not have {node_count} nodes")
        yield shape, [tag], np.array(rows, np.int64)


def _rows_2(file: _Sections, count: int, body: bytes) -> Iterator[list[int]]:
    """Yield each element as a row of format 2: number, type, count of tags, tags and nodes."""
    if file.byte_order:
        yield from _binary_rows_2(file.numbers(body), count)
        return
    lines = [line for line in body.splitlines() if line.strip()]
    if len(lines) != count:
        raise cut_short(f"$Elements does not hold the {count} elements that it declares")
    for line in lines:
        row = list(map(int, line.split()))
        # Format 1 has two tags, and then the count of the nodes.
        yield row if file.version > 1 else [*row[:2], 2, *row[2:4], *row[5:]]


def _binary_rows_2(numbers: Numbers, count: int) -> Iterator[list[int]]:
    while count > 0:
        kind, size, tag_count = numbers.take("i4", 3).tolist()
        if size:
            label = numbers.take("i4", 1)
            width = 1 + tag_count + _shape(kind, label[0])[1]
            rows = np.append(label, numbers.take("i4", size * width - 1)).reshape(size, width)
            yield from ([label, kind, tag_count, *rest] for label, *rest in rows.tolist())
        count -= size
    numbers.finish()


def _entities_4(file: _Sections) -> dict[_Key, _Entity]:
    entities = {}
    for section in ("Entities", "PartitionedEntities"):
        for numbers in map(file.numbers, file.bodies[section]):
            if in_partitions := section != "Entities":
                numbers.one(file.size_type)  # the count of partitions
                numbers.take("i4", 2 * numbers.one(file.size_type))  # the ghost entities
            for dimension, count in enumerate(numbers.integers(file.size_type, 4)):
                for _ in range(count):
                    tag = numbers.one("i4")
                    entities[dimension, tag] = _entity(file, numbers, dimension, in_partitions)
            numbers.finish()
    return entities


def _entity(file: _Sections, numbers: Numbers, dimension: int, in_partitions: bool) -> _Entity:
    parent = tuple(numbers.integers("i4", 2).tolist()) if in_partitions else ()
    if in_partitions:
        numbers.take("i4", numbers.one(file.size_type))
    numbers.take("f8", 6 if dimension or file.version == 4 else 3)  # its bounding box
    physical = numbers.integers("i4", numbers.one(file.size_type)).tolist()
    if dimension:
        numbers.take("i4", numbers.one(file.size_type))  # the entities that bound it
    # An interface between partitions may carry the physical numbers of the entity that it cuts.
    return [] if parent and parent[0] != dimension else physical, parent


def _elements_4(file: _Sections) -> Iterator[_Cells]:
    entities, meshed = _entities_4(file), set()
    label_type = file.size_type if file.version > 4 else "i4"
    for numbers in map(file.numbers, file.bodies["Elements"]):
        for dimension, tag, kind, count in _blocks_4(file, numbers):
            meshed.add((dimension, tag))
            if count:
                first = numbers.integers(label_type, 1)
                shape, node_count = _shape(kind, first[0])
                rows = np.append(first, numbers.integers(label_type, count * (1 + node_count) - 1))
                physical, _ = entities.get((dimension, tag), ([], ()))
                yield shape, physical, rows.reshape(count, -1)
        numbers.finish()
    _check_partitions_4(entities, meshed)


def _check_partitions_4(entities: dict[_Key, _Entity], meshed: set[_Key]) -> None:
    """Refuse one file of a split mesh, which lists all entities but only its own elements."""
    surfaces = [(key in meshed, *entity) for key, entity in entities.items() if key[0] == 2]
    saved = [(physical, parent) for is_saved, physical, parent in surfaces if is_saved and parent]
    parents, saves_all = {parent for _, parent in saved}, not any(tags for tags, _ in saved)
    for is_saved, physical, parent in surfaces:
        if parent and not is_saved and (physical or parent in parents or (saved and saves_all)):
            raise one_piece(_SAVE_WHOLE)
