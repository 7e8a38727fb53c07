"""The reader of Exodus II, from Cubit, SEACAS or MOOSE. meshio drops its blocks and side sets."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sca_plate.toolkit import InputError, IntArray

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
# For each kind of set: the prefix of its tables, the dimension that counts the sets, and the prefix
# of each set's array of members.
_TABLES = {
    "block": ("eb", "num_el_blk", "connect"),
    "nodeset": ("ns", "num_node_sets", "node_ns"),
    "sideset": ("ss", "num_side_sets", "elem_ss"),
    "elemset": ("els", "num_elem_sets", "elem_els"),
}


@dataclass
class _ExodusSet:
    kind: str
    number: int
    name: str
    position: int  # from 1, as in the names of the set's arrays
    stored: StoredItem | None  # the array of members, which an empty set lacks
    nodes: IntArray = field(default_factory=lambda: np.empty(0, int))
    cells: IntArray = field(default_factory=lambda: np.empty(0, int))

    def __str__(self) -> str:
        return f"{self.kind} {self.number}"


@parsing("Exodus II")
def read_exodus(path: Path) -> Listing:
    file = read_netcdf(path, _WANTED, ["elem_type"])
    _check_contents(file)
    if "coordx" in file:
        rows = [file[f"coord{axis}"].values for axis in "xyz"[: _size(file, "num_dim")]]
    else:
        rows = list(file["coord"].values)
    listing = Listing(np.column_stack(rows).astype(float))
    types = _add_blocks(listing, file, blocks := list(_sets(file, "block")))
    for found in (node_sets := list(_sets(file, "nodeset"))):
        found.nodes = _members(found, len(listing.points))
    for found in (element_sets := list(_sets(file, "elemset"))):
        found.cells = _members(found, listing.cell_count)
    _name_sets(listing, [*blocks, *node_sets, *element_sets, *_side_sets(listing, file, types)])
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


def _sets(file: StoredItem, kind: str) -> Iterator[_ExodusSet]:
    """Yield the sets of one kind, whose `nodes` and `cells` are not yet filled in."""
    prefix, dimension, array = _TABLES[kind]
    count = _size(file, dimension)
    tables = (file.get(f"{prefix}_{table}") for table in ("prop1", "names", "status"))
    numbers, names, status = (table.written for table in tables)
    for index in range(count):
        stored = file.members.get(f"{array}{index + 1}")
        if not stored and (status[index] == 1 if status is not None else numbers is None):
            raise cut_short(f"it lacks {array}{index + 1}")
        number = index + 1 if numbers is None else int(numbers[index])
        name = "" if names is None else padded_text(names[index].tobytes())
        yield _ExodusSet(kind, number, name, index + 1, stored)
    if f"{array}{count + 1}" in file:
        raise cut_short(f"{dimension} does not count {array}{count + 1}")


def _add_blocks(listing: Listing, file: StoredItem, blocks: list[_ExodusSet]) -> list[str]:
    """Add the cells in the file's order, and return the element type of each added block."""
    numbers, types, others = file.get("elem_num_map").written, list[str](), Counter[str]()
    for block in blocks:
        if not block.stored:
            continue
        kind, nodes = block.stored.text("elem_type").upper(), whole(block.stored.values) - 1
        sizes = whole(file[f"ebepecnt{block.position}"].values) if kind.startswith("NSI") else None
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
    return types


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


def _members(found: _ExodusSet, count: int) -> IntArray:
    """Return a set's indices. The file counts from 1 in storage order, ignoring its number maps."""
    members = whole(found.stored.values if found.stored else []).ravel() - 1
    if ((members < 0) | (members >= count)).any():
        raise cut_short(f"{found} lists items that the mesh does not have")
    return members


def _side_sets(listing: Listing, file: StoredItem, types: list[str]) -> list[_ExodusSet]:
    sets = list(_sets(file, "sideset"))
    filled = [found for found in sets if found.stored]
    listed = [
        np.stack([_members(x, listing.cell_count), whole(file[f"side_ss{x.position}"].values)])
        for x in filled
    ]
    records = file.get("qa_records").written
    from_cubit = records is not None and b"CUBIT" in records.tobytes().upper()
    sides = Sides(listing, types, listed, from_cubit)
    for found, (elements, numbers) in zip(filled, listed, strict=True):
        found.cells = sides.cells(elements, numbers, str(found))
    return sets


def _name_sets(listing: Listing, sets: list[_ExodusSet]) -> None:
    """Name the sets. Sets of several kinds share a name or number only if they agree."""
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
