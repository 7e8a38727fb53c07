"""The reader of Exodus II, from Cubit, SEACAS or MOOSE. meshio drops its blocks and side sets."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ...listing import (
    CORNERS,
    SURFACES,
    ElementType,
    Listing,
    cut_short,
    one_piece,
    parsing,
    require_defined,
    solid_element,
    whole,
)
from ..cell_lists import add_polygons
from ..deck import warn_of_other_elements
from ..hdf5_items import StoredItem, padded_text
from .netcdf import read_netcdf
from .sides import Sides

logger = logging.getLogger(__name__)

_WANTED = (
    r"num_\w+|coord[xyz]?|(connect|ebepecnt|node_ns|elem_ss|side_ss|elem_els)\d+|elem_num_map"
    r"|(eb|ns|ss|els)_(prop1|names|status)|qa_records|assembly_entity\w+"
)
# Prefixes of the names of element types. Writers add various node counts and suffixes.
_SHAPES: dict[ElementType, str] = {
    "point": "SPH|CIR|PARTICLE|POINT|NODE",
    "line": "BAR|BEA|TRU|EDG|ROD|LINE|SPRING|STRAIGHT|SHELL_?LINE",
    "triangle": "TRI",
    "quad": "QUA|SHE",
}
_SOLIDS = "TET|HEX|WED|PYR|NFACED"
_NOT_READ = {
    "num_ed_blk": "edge blocks",
    "num_fa_blk": "face blocks",
    "num_edge_sets": "edge sets",
    "num_face_sets": "face sets",
    "assembly_entity": "assemblies",
}
# For each kind of set, the prefix of its tables and the dimension that counts them.
_TABLES = {
    "block": ("eb", "num_el_blk"),
    "nodeset": ("ns", "num_node_sets"),
    "sideset": ("ss", "num_side_sets"),
    "elemset": ("els", "num_elem_sets"),
}


@dataclass
class _ExodusSet:
    kind: str
    number: int
    name: str
    nodes: IntArray = field(default_factory=lambda: np.empty(0, int))
    cells: IntArray = field(default_factory=lambda: np.empty(0, int))

    def __str__(self) -> str:
        return f"{self.kind} {self.number}"


def read_exodus(path: Path) -> Listing:
    with parsing("Exodus II"):
        file = read_netcdf(path, _WANTED, ["elem_type"])
        _check_contents(file)
        listing = Listing(_points(file))
        blocks, types = _add_blocks(listing, file)
        sets = [*blocks, *_listed_sets(listing, file), *_side_sets(listing, file, types)]
        _name_sets(listing, sets)
        return listing


def _size(file: StoredItem, dimension: str) -> int:
    """Return a dimension's length. Exodus omits one of length zero, which netCDF cannot store."""
    return file[dimension].shape[0] if dimension in file else 0


def _check_contents(file: StoredItem) -> None:
    if "coord" not in file and "coordx" not in file:
        raise InputError(
            "this netCDF file has no Exodus coordinates at its top level. Export the mesh as "
            "Exodus II, with no change sets."
        )
    if _size(file, "num_elems_global") > _size(file, "num_elem"):
        raise one_piece("Give the mesh before decomposition, or join the pieces with SEACAS's epu.")
    for prefix, kind in _NOT_READ.items():
        if any(name.startswith(prefix) for name in file.members):
            logger.warning("The file's %s are not read. Use side sets or blocks instead.", kind)


def _points(file: StoredItem) -> FloatArray:
    if "coordx" in file:
        rows = [file[f"coord{axis}"].values for axis in "xyz"[: _size(file, "num_dim")]]
    else:
        rows = list(file["coord"].values)
    return np.column_stack(rows).astype(float)


def _entries(file: StoredItem, kind: str, array: str) -> Iterator[tuple[int, _ExodusSet, bool]]:
    """Yield each set of a kind: its position from 1, the empty set, and whether `array` exists."""
    prefix, dimension = _TABLES[kind]
    count = _size(file, dimension)
    numbers, names, status = (
        file.get(f"{prefix}_{x}").written for x in ("prop1", "names", "status")
    )
    for index in range(count):
        is_filled = f"{array}{index + 1}" in file
        if not is_filled and (status[index] == 1 if status is not None else numbers is None):
            raise cut_short(f"it lacks {array}{index + 1}")
        number = index + 1 if numbers is None else int(numbers[index])
        name = "" if names is None else padded_text(names[index].tobytes())
        yield index + 1, _ExodusSet(kind, number, name), is_filled
    if f"{array}{count + 1}" in file:
        raise cut_short(f"{dimension} does not count {array}{count + 1}")


def _add_blocks(listing: Listing, file: StoredItem) -> tuple[list[_ExodusSet], list[str]]:
    """Add the cells in the file's order. Return the blocks, and each added block's element type."""
    numbers = file.get("elem_num_map").written
    blocks, types = [], list[str]()
    others = Counter[str]()
    for position, block, is_filled in _entries(file, "block", "connect"):
        blocks.append(block)
        if not is_filled:
            continue
        connect = file[f"connect{position}"]
        kind, nodes = connect.text("elem_type").upper(), whole(connect.values) - 1
        sizes = whole(file[f"ebepecnt{position}"].values) if kind.startswith("NSI") else None
        indices = listing.cell_count + np.arange(len(nodes if sizes is None else sizes))
        labels = indices + 1 if numbers is None else whole(numbers[indices])
        if sizes is not None:
            block.cells = add_polygons(listing, nodes, sizes, labels)
        elif len(nodes):
            shape = _shape(kind, nodes.shape[1], listing.points.shape[1], labels[0])
            require_defined((nodes >= 0) & (nodes < len(listing.points)), nodes + 1, labels)
            block.cells = listing.add(shape, nodes, labels)
            if shape in ("point", "line"):
                others[kind] += len(nodes)
        types += [kind] * (len(listing.blocks) - len(types))
    if "num_elem" in file and listing.cell_count != _size(file, "num_elem"):
        raise cut_short(f"its blocks do not hold the {_size(file, 'num_elem')} elements declared")
    warn_of_other_elements(others)
    return blocks, types


def _shape(kind: str, node_count: int, dimension: int, label: int) -> ElementType:
    if re.match(_SOLIDS, kind):
        raise solid_element(label, kind)
    if re.fullmatch(r"SHELL\d*", kind):
        if node_count == 2 or (node_count, dimension) == (3, 2):  # the cross-section of a shell
            return "line"
        if node_count in (3, 6, 7):
            return "triangle"
    for shape, pattern in _SHAPES.items():
        if re.match(pattern, kind) and node_count >= CORNERS[shape]:
            return shape
    raise InputError(
        f"element {label} has the type {kind!r} and {node_count} nodes, which is not read. Export "
        "the plate as QUAD, TRI, SHELL or TRISHELL elements."
    )


def _members(file: StoredItem, array: str, count: int, owner: _ExodusSet) -> IntArray:
    """Return a set's indices. The file counts from 1 in storage order, ignoring its number maps."""
    members = whole(file[array].values).ravel() - 1
    if ((members < 0) | (members >= count)).any():
        raise cut_short(f"{owner} lists items that the mesh does not have")
    return members


def _listed_sets(listing: Listing, file: StoredItem) -> Iterator[_ExodusSet]:
    for position, found, is_filled in _entries(file, "nodeset", "node_ns"):
        if is_filled:
            found.nodes = _members(file, f"node_ns{position}", len(listing.points), found)
        yield found
    for position, found, is_filled in _entries(file, "elemset", "elem_els"):
        if is_filled:
            found.cells = _members(file, f"elem_els{position}", listing.cell_count, found)
        yield found


def _side_sets(listing: Listing, file: StoredItem, types: list[str]) -> list[_ExodusSet]:
    entries = list(_entries(file, "sideset", "elem_ss"))
    filled = {position: found for position, found, is_filled in entries if is_filled}
    listed = [
        np.stack([
            _members(file, f"elem_ss{position}", listing.cell_count, found),
            whole(file[f"side_ss{position}"].values),
        ])
        for position, found in filled.items()
    ]  # fmt: skip
    records = file.get("qa_records").written
    from_cubit = records is not None and b"CUBIT" in records.tobytes().upper()
    sides = Sides(listing, types, listed, from_cubit)
    for found, (elements, numbers) in zip(filled.values(), listed, strict=True):
        found.cells = sides.cells(elements, numbers, str(found))
    return [found for _, found, _ in entries]


def _name_sets(listing: Listing, sets: list[_ExodusSet]) -> None:
    """Name the sets. A bare name or number may mean sets of several kinds, if they agree."""
    named, numbered = defaultdict(list), defaultdict(list)
    for found in sets:
        named[str(found)].append(found)
        numbered[str(found.number)].append(found)
        if found.name and found.name != str(found):
            named[found.name].append(found)
    for name, members in (numbered | named).items():
        if len(members) == 1 or _agree(listing, members):
            listing.node_sets[name] += [found.nodes for found in members]
            listing.cell_sets[name] += [found.cells for found in members]
            listing.single_sets.update([name] if len(members) == 1 else [])
        elif name in named:
            listing.reserve(name)
            keys = " or ".join(repr(str(found)) for found in members)
            logger.warning("Different sets are called %r, so select %s instead.", name, keys)


def _agree(listing: Listing, sets: list[_ExodusSet]) -> bool:
    """Return whether the sets select at most one group of corner nodes, and one of elements."""
    faces = [block for block in listing.blocks if block.shape in SURFACES]
    is_corner, is_face = np.zeros(len(listing.points), bool), np.zeros(listing.cell_count, bool)
    for block in faces:
        is_corner[block.nodes[:, : CORNERS[block.shape]]] = is_face[block.indices] = True
    selections = set()
    for found in sets:
        lower = found.cells[~is_face[found.cells]]
        ends = [block.nodes[np.isin(block.indices, lower)].ravel() for block in listing.blocks]
        nodes = np.unique(np.concatenate([found.nodes, *ends]))
        selections.add(("nodes", nodes[is_corner[nodes]].tobytes()))
        selections.add(("elements", np.unique(found.cells[is_face[found.cells]]).tobytes()))
    return max(Counter(kind for kind, members in selections if members).values(), default=0) <= 1
