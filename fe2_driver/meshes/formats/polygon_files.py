"""The readers of OBJ and OFF. meshio lacks OFF's quads, and OBJ's groups and relative numbers."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from sca_plate.toolkit import InputError, read_text

from ..listing import Listing, cut_short, parsing
from .array_sets import add_array_sets
from .limits import MAX_BYTES
from .vtk.cells import POLY_LINE, POLY_VERTEX, POLYGON, VtkCells, add_vtk_cells, elements_of

_OBJ_CELLS = {"p": POLY_VERTEX, "l": POLY_LINE, "f": POLYGON, "fo": POLYGON}
_OBJ_APPEARANCE = r"v[tnp]|s|mg|mtllib|maplib|usemap|bevel|[cd]_interp|lod|(shadow|trace)_obj"


def read_obj(path: Path) -> Listing:
    points, rows, kinds, group_numbers = list[list[str]](), list[list[int]](), [], []
    current: dict[str, list[str]] = {"g": [], "o": [], "usemtl": []}
    members, group_number = defaultdict(list), -1
    with parsing("OBJ"):
        for keyword, *words in _rows(path):
            if keyword == "v":
                points.append(words[:3])  # a weight or a colour may follow
            elif keyword in _OBJ_CELLS:
                for name in (name for names in current.values() for name in names):
                    members[name].append(len(rows))
                numbers = [int(word.partition("/")[0]) for word in words]
                rows.append([n - 1 if n >= 0 else len(points) + n for n in numbers])
                kinds.append(_OBJ_CELLS[keyword])
                group_numbers.append(group_number)
            elif keyword in current:
                current[keyword] = words if keyword == "g" else [" ".join(words)]
                group_number += keyword == "g"
            elif not re.fullmatch(_OBJ_APPEARANCE, keyword):
                raise InputError(
                    f"the OBJ statement {keyword[:40]!r} is not read. Export polygons, with no "
                    "free-form curves or surfaces."
                )
        listing = Listing(np.array(points, float))
        owners = add_vtk_cells(listing, _cells(kinds, rows))
    add_array_sets(listing, {}, {"obj:group_ids": np.array(group_numbers, int)[owners]})
    for name, cells in members.items():
        listing.cell_sets[name] = [elements_of(np.array(cells), owners)]
    listing.single_sets.update(members)
    return listing


def read_off(path: Path) -> Listing:
    with parsing("OFF"):
        heading, *lines = _rows(path)
        # The keyword is optional, and the counts may follow it on its line.
        kind = re.match(r"(ST)?C?N?(4?n?)OFF", heading[0])
        counts = " ".join(heading)[kind.end() if kind else 0 :].split() or lines.pop(0)
        if (kind and kind[2]) or counts == ["BINARY"]:
            raise InputError("binary OFF, and OFF outside 3-D, are not read. Export it as text.")
        node_count, cell_count = map(int, counts[:2])
        if len(lines) != node_count + cell_count or min(node_count, cell_count) < 0:
            raise cut_short("it does not hold the nodes and faces that it declares")
        # Colours may follow the coordinates of a node, and the nodes of a face.
        listing = Listing(np.array([words[:3] for words in lines[:node_count]], float))
        rows = [[int(words[i + 1]) for i in range(int(words[0]))] for words in lines[node_count:]]
        kinds = [{1: POLY_VERTEX, 2: POLY_LINE}.get(len(row), POLYGON) for row in rows]
        add_vtk_cells(listing, _cells(kinds, rows))
        return listing


def _rows(path: Path) -> list[list[str]]:
    """Return the words of each non-empty line, without comments and with continued lines joined."""
    text = re.sub(r"#.*", "", read_text(path, MAX_BYTES)).replace("\\\n", " ")
    return list(filter(None, map(str.split, text.split("\n"))))


def _cells(kinds: list[int], rows: list[list[int]]) -> VtkCells:
    nodes = np.array([node for row in rows for node in row], int)
    return VtkCells(np.array(kinds, int), nodes, np.array(list(map(len, rows)), int))
