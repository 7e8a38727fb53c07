"""The reader of Kratos .mdpa. meshio ignores numbers and sets, and reads loads as elements."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sca_plate.toolkit import InputError, read_text
from sca_plate.toolkit.decks import Line

from ..listing import (
    SURFACES,
    ElementType,
    Listing,
    cut_short,
    grouped,
    parsing,
    solid_element,
    whole,
)
from .deck import Role, plate_roles, warn_of_other_elements, warn_of_unread
from .limits import MAX_BYTES
from .numbers import NodeNumbers

_CELLS = ("Elements", "Geometries", "Conditions")
_KNOWN = (
    r"(SubModelPart)?(Nodes|Elements|Conditions|Geometries|Properties|Tables?)?"
    r"|((Sub)?ModelPart|Nodal|Elemental|Conditional)Data"
)
_SOLIDS = r"Tetra|Hexa|Prism|Pyramid"
_LINES = r"Line(?!ar)|Beam|Truss|Cable|Spring"
_SHELLS = r"Shell|Membrane|Plate|Triangle|Quadrilateral|Surface|2D\d"
# The first pattern that is found in a type's name gives its role.
_ROLES: dict[str, Role] = {
    "Axisym|Rigid|Interface": "other",
    "Shell|Plate": "shell",
    r"Triangle|Quadrilateral|^Element|2D\d": "plane stress",
    "": "substitute",
}
_MAX_NESTED_PARTS = 50  # bounds the work on a damaged file


class _Block(NamedTuple):
    """The rows of words between a Begin line and its End."""

    kind: str
    name: str  # an element type, or the name of a sub-model part
    parts: list[str]  # the full names of the sub-model parts that contain the block
    rows: list[list[str]]
    line: Line


def read_kratos(path: Path) -> Listing:
    with parsing("Kratos's format"):
        blocks = list(_blocks(read_text(path, MAX_BYTES)))
        table = np.array([row for x in blocks if x.kind == "Nodes" for row in x.rows], float)
        if table.shape[1:] != (4,):
            raise cut_short("it has no Nodes with a number and three coordinates")
        nodes = NodeNumbers(whole(table[:, 0]), table[:, 1:])
        listing = Listing(nodes.points, repeats_cells=True)
        cells = _add_cells(listing, nodes, blocks)
        for block in blocks:
            _add_to_parts(listing, block, nodes, cells)
        warn_of_unread((x.kind, x.line) for x in blocks if not re.fullmatch(_KNOWN, x.kind))
        return listing


def _add_to_parts(
    listing: Listing, block: _Block, nodes: NodeNumbers, cells: dict[str, dict[int, int]]
) -> None:
    """Add the nodes or cells that a block lists to the set of each part that contains it."""
    for name in block.parts:
        listing.reserve(name)
    of = block.kind.removeprefix("SubModelPart")
    if not (block.parts and block.rows and of in ("Nodes", *_CELLS)):
        return
    numbers = [int(word) for row in block.rows for word in row]
    if of == "Nodes":
        members = nodes.indices(np.array([numbers]), np.array([f"set {block.parts[0]}"])).ravel()
    else:
        members = np.array([cells[of][number] for number in numbers])
    sets = listing.node_sets if of == "Nodes" else listing.cell_sets
    for name in block.parts:
        sets[name].append(members[members >= 0])


def _blocks(text: str) -> Iterator[_Block]:
    stack: list[_Block] = []
    for number, row in enumerate(re.sub(r"//.*", "", text).split("\n"), 1):
        if not (words := row.split()):
            continue
        if words[0] == "Begin":
            name, parts = " ".join(words[2:]), stack[-1].parts if stack else []
            if words[1] == "SubModelPart":
                if len(parts) > _MAX_NESTED_PARTS:
                    raise InputError(f"parts are nested over {_MAX_NESTED_PARTS} deep. Use fewer.")
                parts = [*parts, ".".join([*parts[-1:], name])]
            stack.append(_Block(words[1], name, parts, [], Line(row, number, "")))
        elif not stack or (words[0] == "End" and words[1:] != [stack[-1].kind]):
            raise cut_short(f"{' '.join(words)[:40]!r} stands outside its block")
        elif words[0] == "End":
            yield stack.pop()
        else:
            stack[-1].rows.append(words)
    if stack:
        raise cut_short(f"its {stack[-1].kind[:40]} has no End")


def _add_cells(
    listing: Listing, nodes: NodeNumbers, blocks: list[_Block]
) -> dict[str, dict[int, int]]:
    """Add the cells, and return each kind's indices by number, with -1 for those left out."""
    tables, counts = [], Counter[tuple[Role, str]]()
    ordered = (block for kind in _CELLS for block in blocks if block.kind == kind and block.rows)
    for kind, name, _, words, _ in ordered:
        rows = whole(np.array(words, float))
        # A geometry has no property between its number and its nodes.
        labels, properties, numbers = rows[:, 0], rows[:, 1], rows[:, 2 - (kind == "Geometries") :]
        shape = _shape(name, kind, numbers.shape[1], labels[0])
        matches = (role for pattern, role in _ROLES.items() if re.search(pattern, name))
        role: Role = next(matches) if shape in SURFACES else "other"
        tables.append((kind, name, shape, role, labels, properties, numbers))
        if kind == "Elements" or (kind == "Geometries" and shape in SURFACES):
            counts[role, name] += len(labels)
    roles = plate_roles(counts)
    cells: dict[str, dict[int, int]] = {kind: {} for kind in _CELLS}
    faces, off_the_plate = set[frozenset[int]](), Counter[str]()
    for kind, name, shape, role, labels, properties, numbers in tables:
        is_kept = np.full(len(labels), shape not in SURFACES or role in roles)
        if shape in SURFACES and kind == "Conditions":
            is_kept = np.array([frozenset(row) in faces for row in numbers.tolist()])
            off_the_plate[name] += int((~is_kept).sum())
        elif shape in SURFACES and role in roles:
            faces.update(map(frozenset, numbers.tolist()))
        indices = np.full(len(labels), -1)
        listed = nodes.indices(numbers, labels)
        indices[is_kept] = listing.add(shape, listed[is_kept], labels[is_kept])
        cells[kind].update(zip(labels.tolist(), indices.tolist(), strict=True))
        if kind == "Elements":
            for number, members in grouped(properties, indices):
                listing.cell_sets[str(number)].append(members[members >= 0])
    warn_of_other_elements(+off_the_plate)
    return cells


def _shape(name: str, kind: str, count: int, label: int) -> ElementType:
    """Infer the shape from the type's name and node count, as Kratos has no fixed list of types."""
    is_condition = kind == "Conditions"
    if count in (1, 2):
        return "point" if count == 1 else "line"
    if re.search(_LINES, name) or (is_condition and re.search(r"2D\dN", name)):
        return "line"
    is_surface = is_condition or count == 3 or re.search(_SHELLS, name)
    if re.search(f"{_SOLIDS}|SolidShell", name) or (not is_surface and "3D" in name):
        raise solid_element(label, name)
    if not is_surface or count not in (3, 4, 6, 8, 9):
        raise InputError(
            f"element {label} has the type {name[:60]!r}, which is not read. Use shell elements."
        )
    return "triangle" if count in (3, 6) else "quad"
